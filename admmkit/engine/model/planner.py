"""Turn a sum of penalties into as few blocks as exact proxes allow."""

from collections.abc import Iterator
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
from admmkit.values import same

# An operator with so few entries is multiplied out, which reveals any structure that it has.
_SMALL_OPERATOR = 200**2


class Planner:
    """Plans penalties on one x. It remembers their operators, which are costly to probe.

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
        self._known: list[tuple[Any, LinearMap, LinearMap, bool]] = []
        # For each operator that a guessed matrix stands in for: its map, the guess and its input.
        self._guesses: list[tuple[LinearMap, LinearMap, LinearMap]] = []
        self._may_guess = True

    def confirm(self, x: Vector) -> bool:
        """Whether the user's own operators give at x what the blocks' matrices do.

        If not, the answer belongs to another problem. Blocks planned after that use no guesses.
        """
        if all(probes.agrees_at(A, G.matrix, inner.forward(x)) for A, G, inner in self._guesses):
            return True
        self._known, self._guesses, self._may_guess = [], [], False
        return False

    def blocks(self, penalty: Penalty) -> list[Block]:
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
        for known, known_inner, product, gives_complex in self._known:
            if known_inner is inner and _same_operator(known, operator):
                return product, gives_complex
        size = inner.shape[0] // (1 + is_complex)
        if operator.shape[1] != size:
            raise ValueError(
                f"The penalty's operator has shape {plain_shape(operator.shape)}, but is applied "
                f"to {size} entries. In p @ A, A needs one column for each entry of x."
            )
        outer, gives_complex = Operand(operator, "The penalty's operator").as_map(is_complex)
        takes_a_guess = not (_is_known(outer) or _is_small(outer))
        revealed = outer if takes_a_guess and not self._may_guess else _revealed(outer)
        if takes_a_guess and revealed is not outer:
            self._guesses.append((outer, revealed, inner))
        product = compose(revealed, inner)
        if isinstance(product, Identity) and gives_complex == self._is_complex:
            product = self._identity
        self._known.append((operator, inner, product, gives_complex))
        return product, gives_complex


def _same_operator(a: Any, b: Any) -> bool:
    if type(a) is type(b) is Gather:
        return a.shape == b.shape and np.array_equal(a.indices, b.indices)
    return a is b or (not hasattr(a, "matvec") and same(a, b))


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
