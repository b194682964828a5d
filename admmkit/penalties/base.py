"""The `Penalty` protocol, and the algebra that builds sums of compositions from it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Number
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from admmkit.arrays import Indices, Mask, Vector, as_number, as_numbers, brief, plain_shape
from admmkit.operators.user import apply_chain, as_operand
from admmkit.values import Value, code

ProxKernel: TypeAlias = tuple[Callable[..., None], Any, Any]
#: From the weights and sizes of a penalty's parts to their new weights.
Reweigh: TypeAlias = Callable[[Vector, Vector], Vector]


class Jacobian(NamedTuple):
    """The derivative of a prox, as diag(`diagonal`) + U·diag(`signs`)·Uᵀ.

    Attributes
    ----------
    diagonal : ndarray
        One number for each entry.
    factors : sparse matrix, ndarray or None
        U, with a row for each entry.
    signs : ndarray or float
        One number for each column of U, or one for all.
    """

    diagonal: Vector
    factors: Any = None
    signs: Vector | float = 1.0


class Pieces(NamedTuple):
    """A penalty as a sum over disjoint pieces of its vector, each with a compiled prox.

    Attributes
    ----------
    kernel : callable
        As for `Penalty.prox_kernel`, but it is given one piece's entries, in ascending order.
    reals : array_like
        The kernel's parameters, with one row for each piece, or one row for all.
    integers : array_like
        Further parameters, which all pieces share.
    labels : array_like, optional
        The number of each entry's piece, or -1 if the penalty leaves that entry alone. By default
        each entry is a piece.
    """

    kernel: Callable[..., None]
    reals: Any
    integers: Any = ()
    labels: Any = None

    def as_arrays(self, n: int) -> Pieces:
        """With the arrays that kernels take. Their sizes are checked, as kernels check no index."""
        labels = np.arange(n) if self.labels is None else np.asarray(self.labels, dtype=np.int64)
        reals = np.array(self.reals, dtype=np.float64, order="C", ndmin=2)
        count = labels.max(initial=-1) + 1
        if labels.shape != (n,) or reals.ndim > 2 or not (len(reals) == 1 or len(reals) >= count):
            raise ValueError(
                f"Pieces needs {n} labels, and reals with one row or {count}, but their shapes are "
                f"{labels.shape} and {reals.shape}."
            )
        return Pieces(self.kernel, reals, np.array(self.integers, dtype=np.int64).ravel(), labels)


class Penalty(Value):
    """A convex function g of a vector. Subclass it, and write `value` and `prox`.

    Penalties combine as ``p + q``, ``sum([...])``, ``c * p``, and ``p @ A`` for x ↦ p(Ax).
    ``p.around(c)`` is x ↦ p(x − c), ``p.on(where)`` is x ↦ p(x[where]), and ``p(x)`` is the value.

    All other methods and attributes are optional. Each one declares something that the engine
    can use, for a plugin just as for a built-in penalty, and
    :func:`admmkit.testing.check_penalty` tests whatever is declared. The vectors passed in are
    flat, float64 or (when x is complex) complex128, and must not be changed.

    Attributes
    ----------
    is_constraint : bool
        g is 0 on a convex set and infinite elsewhere, so that its prox is a projection.
    real_only : bool
        g is defined for real vectors alone. Applied to x itself, it makes x real.
    depends_on : frozenset of str
        What alone decides the subgradients of g: the ``"signs"`` of the entries, the ``"order"``
        of neighbouring entries, or the ``"direction"`` of the whole vector. That is, a subgradient
        at z is one at every point that keeps or collapses that trait of z.
    preserves : frozenset of str
        Which of those traits the prox keeps or collapses, but never reverses. Where
        ``p.depends_on & q.preserves`` is not empty, q's prox after p's is the prox of ``p + q``.

    Notes
    -----
    A penalty on an image or a volume may have an attribute ``dims``, as PyLops operators do. With
    no Φ, a y of that shape is then one problem, and not one for each column.
    """

    is_constraint = False
    real_only = False

    # NumPy leaves `np.float64(2) * p` to the penalty.
    __array_ufunc__ = None

    @property
    def depends_on(self) -> frozenset[str]:
        return frozenset()

    @property
    def preserves(self) -> frozenset[str]:
        return frozenset()

    def value(self, z: Vector) -> float:
        """g(z), which may be infinite."""
        return self._expanded(z)(z)

    def prox(self, v: Vector, step: float) -> Vector:
        """The z that minimises step·g(z) + ½‖z − v‖²."""
        v = np.ascontiguousarray(as_numbers(v, "v")).ravel()
        return self._expanded(v).prox(v, as_number(step, "step", positive=True))

    def prox_into(self, v: Vector, step: float, out: Vector) -> None:
        """Write the prox to `out`, which may be `v` itself. Override it to save an allocation."""
        z = np.asarray(self.prox(v.copy(), step))
        if z.shape != v.shape or (z.dtype.kind == "c" and v.dtype.kind != "c"):
            raise ValueError(
                f"The prox of {brief(self)} returned {z.dtype} of shape {z.shape} for {v.dtype} of "
                f"shape {v.shape}. It must return an array like its input."
            )
        if not np.isfinite(z).all() and np.isfinite(v).all():
            raise ValueError(
                f"The prox of {brief(self)} returned NaN or infinity for finite input. Mend it, "
                "also at zero; admmkit.testing.check_penalty finds such faults."
            )
        out[:] = z

    def prox_kernel(self) -> ProxKernel | None:
        """The prox as compiled code, which lets a small problem take its steps outside Python.

        Returns
        -------
        kernel : callable
            A ``numba.njit`` function ``kernel(v, step, reals, integers, out)`` that does what
            `prox_into` does and returns nothing. `out` may be `v`, so read an entry before writing
            it. Complex entries come as (real, imaginary) pairs.
        reals, integers : array_like
            The penalty's parameters: flat, and possibly empty. The kernel gets them as float64
            and int64 arrays.
        """
        return None

    def pieces(self, n: int) -> Pieces | None:
        """How g splits over the entries, or over disjoint groups, of a real vector of length `n`.

        Declaring this lets the engine solve by sweeps over the coordinates.
        """
        return None

    def ridge(self) -> Vector:
        """For g(z) = ½Σ wⱼ|zⱼ − cⱼ|², with any centre c: the weights w, or one weight for all.

        Declaring this puts g into the x-update, so that even a stiff one takes no iterations.
        """
        raise NotImplementedError

    def expand(self, n: int, is_complex: bool) -> Penalty:
        """An equal penalty for vectors of length `n`, called once before each solve.

        Check sizes here, and prepare what depends on them. The answer may be a sum of other
        penalties composed with operators; then `value` and `prox` need not be written at all.
        """
        return self

    def with_hidden(self, n: int, is_complex: bool) -> tuple[int, Penalty]:
        """For g(z) = min over h of G(z, h): the length of h, and G as a penalty on z followed by h.

        A solve then finds h along with x, so that g's own `value` and `prox` are not called.
        """
        raise NotImplementedError

    def absorb(self, matrix: Any) -> Penalty | None:
        """A penalty that equals ``self @ matrix`` (real, CSR), or None.

        Its prox takes over the matrix, or a factor of it, and it is then composed with the rest.
        """
        return None

    def dual_norm(self, u: Vector) -> float:
        """The least t for which g*(u/t) is finite, or a number above it.

        For a norm or seminorm that is max ⟨u, z⟩ subject to g(z) ≤ 1, and no `conjugate` is
        needed. Declaring either gives the solve a duality gap.
        """
        raise NotImplementedError

    def conjugate(self, u: Vector) -> float:
        """g*(u) = max ⟨u, z⟩ − g(z), which may be infinite."""
        raise NotImplementedError

    def dual_span(self, n: int) -> Any:
        """A sparse matrix whose rows span the directions in which a dual point may move.

        For a seminorm, its null space is what g leaves free; `dual_norm` is then only given
        vectors in the span of the rows. None, the default, stands for the identity.
        """
        return None

    def jacobian(self, v: Vector, step: float) -> Jacobian:
        """The derivative of the prox at v, for Newton steps on hard problems.

        A complex entry counts as two real ones, side by side. Without this method, small
        problems use finite differences.
        """
        raise NotImplementedError

    def reach(self, support: Mask) -> Mask:
        """The entries that `restrict` must keep when only `support` may be non-zero."""
        return support

    def restrict(self, kept: Mask) -> Penalty:
        """The penalty on ``z[kept]`` that equals g(z) for every z that is zero off the support.

        `kept` includes the `reach` of that support. Declaring this lets the engine solve on a
        working set of columns.
        """
        raise NotImplementedError

    def in_units(self, units: Vector) -> Penalty:
        """z ↦ g(units·z), with a prox of its own, for one positive unit an entry.

        The units are equal within each of the `unit_groups`. Declaring this lets the engine
        equilibrate the columns of Φ, or the rows of A, that the penalty acts on.
        """
        raise NotImplementedError

    def unit_groups(self, n: int) -> Indices:
        """A label for each entry, equal where `in_units` needs one unit. By default all differ."""
        return np.arange(n)

    def reweighted(self, z: Vector, reweigh: Reweigh) -> Penalty:
        """For g = Σ wₖ·aₖ(z), with norms aₖ: the same sum with the weights ``reweigh(w, a)``.

        Call `reweigh` once, with arrays of the weights and of the sizes aₖ(z). Declaring this lets
        `solve_reweighted` give g a concave form.
        """
        raise NotImplementedError

    def around(self, centre: Any) -> Penalty:
        """z ↦ g(z − centre), which pulls towards `centre` as g does towards zero.

        So ``p.around(b) @ A`` is p(Ax − b), and ``(p @ A).around(c)`` is p(A(x − c)). The centre
        is one number, or one for each entry.
        """
        from admmkit.penalties.centred import Around, as_centre  # It builds on this module.

        centre = as_centre(centre)
        return sum((Around(term, centre) for term in self.terms), NOTHING)

    def on(self, where: Any) -> Penalty:
        """x ↦ g(x[where]), which leaves the other entries free and keeps g's exact prox.

        `where` holds indices, a slice, a mask, or the names of a data frame's columns. It counts
        the entries of x row by row. The penalty sees them in the order given, so its weights and
        groups count from the first of them.
        """
        from admmkit.penalties.selected import On, as_where  # It builds on this module.

        where = as_where(where)
        return sum((On(term, where) for term in self.terms), NOTHING)

    def scaled(self, factor: float) -> Penalty:
        """``factor * self``. Override it to fold the factor into a weight."""
        return Composition(factor, self, ())

    @property
    def terms(self) -> tuple[Penalty, ...]:
        """The summands, so that ``sum(p.terms) == p``."""
        return (self,)

    def declares(self, method: str) -> bool:
        """Whether the optional `method` is written. A wrapper may answer for what it wraps."""
        return getattr(type(self), method) is not getattr(Penalty, method)

    def _expanded(self, z: Any) -> Penalty:
        expanded = self.expand(int(np.size(z)), bool(np.iscomplexobj(z)))
        if expanded is self:
            raise TypeError(
                f"{type(self).__name__} needs both methods value(self, z) and prox(self, v, step)."
            )
        return expanded

    def __call__(self, x: Any) -> float:
        z = as_numbers(x, "x")
        if z.ndim == 2 and z.shape != dims_of(self):  # One problem a column, as in `solve`.
            from admmkit.penalties.shaped import for_columns  # It builds on this module.

            each = for_columns(self, *z.shape) or [self] * z.shape[1]
            return float(sum(p(column) for p, column in zip(each, z.T, strict=True)))
        z = np.ascontiguousarray(z).ravel()
        expanded = self.expand(z.size, z.dtype.kind == "c")
        return float(self.value(z) if expanded is self else expanded(z))

    def __add__(self, other: Any) -> Penalty:
        if isinstance(other, Penalty):
            terms = self.terms + other.terms
            return terms[0] if len(terms) == 1 else Sum(terms)
        if isinstance(other, Number) and other == 0:  # `sum` starts from 0.
            return self
        raise TypeError(f"Only penalties can be added to a penalty, not {brief(other)}.")

    __radd__ = __add__

    def __mul__(self, factor: Any) -> Penalty:
        if not isinstance(factor, Number) and getattr(factor, "shape", None) != ():
            raise TypeError(
                f"A penalty can be multiplied only by a number, not by {brief(factor)}. Give "
                "several weights as its first argument, and compose it with an operator by p @ A."
            )
        return self.scaled(as_number(factor, "The scale of a penalty"))

    __rmul__ = __mul__

    def __matmul__(self, operator: Any) -> Penalty:
        operand = as_operand(operator)
        terms = tuple(Composition.of(term).then(operand) for term in self.terms)
        return terms[0] if len(terms) == 1 else Sum(terms)


@dataclass(frozen=True, eq=False, repr=False)
class Composition(Penalty):
    """x ↦ scale · penalty(A₁ A₂ ⋯ x)."""

    scale: float
    penalty: Penalty
    operators: tuple[Any, ...]

    @staticmethod
    def of(term: Penalty) -> Composition:
        return term if isinstance(term, Composition) else Composition(1.0, term, ())

    def then(self, operator: Any) -> Composition:
        if self.operators and self.operators[-1].shape[1] != operator.shape[0]:
            raise ValueError(
                f"An operator of shape {plain_shape(self.operators[-1].shape)} cannot follow one "
                f"of shape {plain_shape(operator.shape)}. In p @ A @ B, A needs a column for each "
                "row of B."
            )
        return Composition(self.scale, self.penalty, (*self.operators, operator))

    def scaled(self, factor: float) -> Penalty:
        inner = Composition.of(self.penalty.scaled(factor * self.scale))
        if inner.scale == 1 and not self.operators:
            return inner.penalty
        return Composition(inner.scale, inner.penalty, self.operators)

    def value(self, z: Vector) -> float:
        image = apply_chain(self.operators, z)
        return self.scale * self.penalty(image) if self.scale else 0.0

    def prox(self, v: Vector, step: float) -> Vector:
        if self.operators:
            raise _no_closed_form(self)
        return self.penalty.prox(v, step * self.scale) if self.scale else np.array(v)

    def __repr__(self) -> str:
        head = repr(self.penalty) if self.scale == 1 else f"{self.scale!r} * {self.penalty!r}"
        return " @ ".join([head, *map(code, self.operators)])


@dataclass(frozen=True, eq=False, repr=False)
class Sum(Penalty):
    """A sum of penalties, none of them a sum."""

    summands: tuple[Penalty, ...]

    @property
    def terms(self) -> tuple[Penalty, ...]:
        return self.summands

    def scaled(self, factor: float) -> Penalty:
        return Sum(tuple(term.scaled(factor) for term in self.summands))

    def value(self, z: Vector) -> float:
        return float(sum(term(z) for term in self.summands))

    def prox(self, v: Vector, step: float) -> Vector:
        if self.summands:
            raise _no_closed_form(self)
        return np.array(v)

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.summands)) or "0"


#: The penalty that is zero everywhere.
NOTHING = Sum(())


def dims_of(penalty: Penalty) -> tuple[int, ...] | None:
    """The N-d shape that some term expects x to have, if any does."""
    for term in penalty.terms:
        first = (term.penalty, *term.operators)[-1] if isinstance(term, Composition) else term
        dims = getattr(first, "dims", None)
        if isinstance(dims, tuple | list) and len(dims) > 1:
            return tuple(dims)
    return None


def _no_closed_form(penalty: Penalty) -> NotImplementedError:
    return NotImplementedError(
        f"{brief(penalty)} has no closed-form prox. Compute it as solve(None, v, step * penalty).x."
    )
