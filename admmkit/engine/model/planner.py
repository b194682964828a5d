"""Turn a sum of penalties into as few blocks as exact proxes allow."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from admmkit.arrays import Vector, brief, plain_shape
from admmkit.engine.model.blocks import Atom, Block
from admmkit.engine.model.merging import merged
from admmkit.kernels.vectors import dot
from admmkit.operators import probes
from admmkit.operators.grid import GridDifferences
from admmkit.operators.maps import (
    Gather,
    Identity,
    LinearMap,
    OnEntries,
    compact,
    compose,
    simplest,
)
from admmkit.operators.user import Operand
from admmkit.penalties.base import Composition, Penalty
from admmkit.values import Value, same

# An operator with so few entries is multiplied out, which reveals any structure that it has.
_SMALL_OPERATOR = 200**2
# So many of its first entries tell most matrices apart.
_SAMPLE = 16


@dataclass(eq=False)
class _Product:
    """The `map` x ↦ operator(inner(x)). A `guess` pairs the operator's map with its stand-in."""

    operator: Any
    inner: LinearMap
    map: LinearMap
    gives_complex: bool
    guess: tuple[LinearMap, LinearMap] | None

    def holds_at(self, x: Vector) -> bool:
        if self.guess is None:
            return True
        return probes.agrees_at(self.guess[0], self.guess[1].matrix, self.inner.forward(x))


class Planner:
    """Plans penalties on one x. It remembers the last plan's operators, which are costly to probe.

    Parameters
    ----------
    n : int
        The length of x.
    is_complex : bool
        Whether x is complex.
    """

    def __init__(self, n: int, is_complex: bool) -> None:
        self._n, self._is_complex = n, is_complex
        self._identity = Identity(n * (1 + is_complex))
        # The products in the latest plan and in the one before, by what is quick to compare.
        self._known: dict[Hashable, list[_Product]] = {}
        self._earlier: dict[Hashable, list[_Product]] = {}
        self._latest: tuple[Hashable, list[list[Block]]] = None, []
        self._may_guess = True

    def confirm(self, x: Vector) -> bool:
        """Whether the user's own operators give at x what the blocks' matrices do.

        If not, the answer belongs to another problem. Blocks planned after that use no guesses.
        """
        if all(product.holds_at(x) for products in self._known.values() for product in products):
            return True
        self._known, self._latest, self._may_guess = {}, (None, []), False
        return False

    def plans(self, penalties: Iterable[Penalty], key: Hashable) -> list[list[Block]]:
        """The blocks of each penalty. A `key` other than None that is the last one's gets those."""
        if key is None or key != self._latest[0]:
            self._earlier, self._known, self._latest = self._known, {}, (None, [])
            self._latest = key, list(map(self._blocks, penalties))
            self._earlier = {}
        return self._latest[1]

    def blocks(self, penalty: Penalty) -> list[Block]:
        return self.plans([penalty], None)[0]

    def _blocks(self, penalty: Penalty) -> list[Block]:
        chains = merged(list(self._atoms(penalty, 1.0, self._identity, self._is_complex)))
        return [Block(c.atoms, c.A, balancing_weight(c.A), _label(c.A)) for c in chains]

    def _atoms(
        self, penalty: Penalty, scale: float, A: LinearMap, is_complex: bool
    ) -> Iterator[tuple[Atom, LinearMap]]:
        """The atoms of scale·penalty(Ax), where Ax is complex or not."""
        for term in penalty.terms:
            if isinstance(term, Composition):
                if term.scale:
                    inner, inner_is_complex = A, is_complex
                    for operator in reversed(term.operators):
                        inner, inner_is_complex = self._after(operator, inner, inner_is_complex)
                    yield from self._atoms(
                        term.penalty, scale * term.scale, inner, inner_is_complex
                    )
                continue
            size = A.shape[0] // (1 + is_complex)
            if not size:
                continue
            expanded = term.expand(size, is_complex)
            if expanded is not term:
                yield from self._atoms(expanded, scale, A, is_complex)
            elif (absorbed := self._absorbed(term, A, is_complex)) is not None:
                yield from self._atoms(absorbed, scale, self._identity, False)
            elif term.real_only and is_complex:
                raise ValueError(f"{brief(term)} needs real input. Pass real=True.")
            else:
                yield Atom(term, scale, is_complex), A

    def _absorbed(self, term: Penalty, A: LinearMap, is_complex: bool) -> Penalty | None:
        if is_complex or self._is_complex or isinstance(A, Gather):
            return None
        return term.absorb(A.matrix) if scipy.sparse.issparse(A.matrix) else None

    def _after(self, operator: Any, inner: LinearMap, is_complex: bool) -> tuple[LinearMap, bool]:
        """x ↦ operator(inner(x)), and whether that is complex."""
        key = id(inner), is_complex, _fingerprint(operator)
        known = self._known.setdefault(key, [])
        candidates = known + self._earlier.get(key, [])
        product = next((p for p in candidates if _same_operator(p.operator, operator)), None)
        product = product or self._product(operator, inner, is_complex)
        if product not in known:
            known.append(product)
        return product.map, product.gives_complex

    def _product(self, operator: Any, inner: LinearMap, is_complex: bool) -> _Product:
        size = inner.shape[0] // (1 + is_complex)
        if operator.shape[1] != size:
            raise ValueError(
                f"The penalty's operator has shape {plain_shape(operator.shape)}, but is applied "
                f"to {size} entries. In p @ A, A needs one column for each entry of x."
            )
        outer, gives_complex = Operand(operator, "The penalty's operator").as_map(is_complex)
        takes_a_guess = not (_is_known(outer) or _is_small(outer))
        revealed = outer if takes_a_guess and not self._may_guess else _revealed(outer)
        guess = (outer, revealed) if takes_a_guess and revealed is not outer else None
        product = compose(revealed, inner)
        if isinstance(product, Identity) and gives_complex == self._is_complex:
            product = self._identity
        return _Product(operator, inner, product, gives_complex, guess)


def _fingerprint(operator: Any) -> Hashable:
    """Equal for the same operators, and seldom for others, so that few have to be compared."""
    if type(operator) is Gather:
        return operator.indices[:_SAMPLE].tobytes()
    if scipy.sparse.issparse(operator):
        return operator.indices[:_SAMPLE].tobytes(), operator.data[:_SAMPLE].tobytes()
    if isinstance(operator, np.ndarray):
        return operator[:1].tobytes()
    return id(type(operator) if isinstance(operator, Value) else operator)


def _same_operator(a: Any, b: Any) -> bool:
    if type(a) is type(b) is Gather:
        return a.shape == b.shape and np.array_equal(a.indices, b.indices)
    return a is b or same(a, b)


def _revealed(A: LinearMap) -> LinearMap:
    """A as a sparse matrix, where it is one and that is cheap to find."""
    if isinstance(A, Gather):
        return A
    if isinstance(A.matrix, np.ndarray):
        return simplest(compact(A.matrix))
    if _is_known(A):
        return A
    if not _is_small(A):
        return A if (stencil := probes.stencil_matrix(A)) is None else simplest(stencil)
    is_read_by_adjoint = A.shape[0] < A.shape[1]  # Which need not be exact.
    return (
        A if is_read_by_adjoint and not probes.is_matrix_of(A, A.explicit) else simplest(A.explicit)
    )


def _is_known(A: LinearMap) -> bool:
    return isinstance(A, GridDifferences) or A.matrix is not None


def _is_small(A: LinearMap) -> bool:
    return A.shape[0] * A.shape[1] <= _SMALL_OPERATOR


def balancing_weight(A: LinearMap) -> float:
    """The ω that gives the columns of √ω·A a mean square of 1, whatever A's units."""
    if isinstance(A, Gather):
        return 1.0
    if isinstance(A, OnEntries):
        return balancing_weight(A.outer)
    if not _is_known(A):
        probe = probes.noise(A.shape[1])
        image = A.forward(probe)
        level = dot(image, image) / dot(probe, probe)
    else:
        squares = probes.gram_diagonal(A)
        level = squares.sum() / max(np.count_nonzero(squares), 1)
    # A power of two, so that probing noise cannot spoil K = κI for an orthogonal A.
    return float(2.0 ** -np.round(np.log2(level))) if level else 1.0


def _label(A: LinearMap) -> str:
    if isinstance(A, Identity):
        return "x"
    if isinstance(A, Gather):
        return f"a selection of {A.shape[0]} entries"
    if isinstance(A, GridDifferences):
        return f"the differences of a {'×'.join(map(str, A.dims))} grid"
    kind = "dense matrix" if isinstance(A.matrix, np.ndarray) else "sparse matrix"
    return f"a {A.shape[0]}×{A.shape[1]} {'operator' if A.matrix is None else kind}"


def describe(blocks: list[Block]) -> str:
    """The split in words."""
    lines = [f"{len(blocks)} block{'s' * (len(blocks) != 1)}"]
    for block in blocks:
        names = " then ".join(brief(atom.penalty) for atom in block.atoms)
        merged = ", merged into one exact prox," * (len(block.atoms) > 1)
        weight = f", with ω = {block.weight:g}" * (block.weight != 1)
        lines.append(f"  {names}{merged} on {block.label}{weight}")
    return "\n".join(lines)
