"""Columns of unit variance, under which a penalty treats them alike whatever their units.

With s the columns' standard deviations, the unknowns are w = s·x, for the matrix Φ/s. A term that
pulls towards zero is applied to w. Constraints and centres are the caller's statements about x, so
they are converted.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pylops
import scipy.sparse

from admmkit.arrays import Vector, brief, plain_shape
from admmkit.operators.maps import EPSILON
from admmkit.operators.parts import declared_dims, is_operator
from admmkit.operators.probes import noise
from admmkit.operators.user import apply_chain, as_matrix, require_finite_matrix
from admmkit.penalties.base import NOTHING, Composition, Penalty, dims_of
from admmkit.penalties.centred import Around, Centred
from admmkit.penalties.hidden import hides_unknowns, revealed
from admmkit.penalties.leaves import bounds_of, is_entrywise, leaves_of, nearest_finite, picked_by
from admmkit.penalties.units import in_units
from admmkit.problem.columns import constant_columns, deviations_of, rounding_of

# An operator gives up one column for each product.
_MOST_PRODUCTS = 20_000


def standardized(Phi: Any, weights: Vector, has_intercept: bool) -> tuple[Any, Vector]:
    """Φ over the weighted standard deviation of each column, and those deviations.

    Φ is not centred, so a sparse one stays sparse. A constant column has the deviation 1.
    """
    rounding = rounding_of(Phi)
    if is_operator(Phi):
        deviations = _of_operator(Phi, weights, rounding)
        return _Divided(Phi, deviations), deviations
    matrix = as_matrix(Phi, "Phi")
    require_finite_matrix(matrix, "Phi")
    deviations, is_constant = _of_matrix(matrix, weights, rounding)
    if has_intercept and is_constant.any():  # The copy will not remember Φ's precision.
        return _flattened(matrix * (1 / deviations), is_constant, weights), deviations
    return matrix * (1 / deviations), deviations


def _of_matrix(matrix: Any, weights: Vector, rounding: Any) -> tuple[Vector, Vector]:
    deviations = deviations_of(matrix, weights)
    is_constant = constant_columns(matrix, weights, rounding)
    return np.where(is_constant | (deviations == 0), 1.0, deviations), is_constant


def _flattened(matrix: Any, is_constant: Vector, weights: Vector) -> Any:
    """The matrix, with its constant columns exactly so."""
    row = int(weights.argmax())
    if isinstance(matrix, np.ndarray):
        matrix[:, is_constant] = matrix[row, is_constant]
        return matrix
    matrix = scipy.sparse.csr_array(matrix)
    levels = matrix[[row]].toarray()[0]
    matrix.data = np.where(is_constant[matrix.indices], levels[matrix.indices], matrix.data)
    return matrix


def _of_operator(Phi: Any, weights: Vector, rounding: float) -> Vector:
    if (n := Phi.shape[1]) > _MOST_PRODUCTS:
        raise ValueError(
            f"standardize would take one product for each of the operator's {n} columns. Give Phi "
            "as a matrix, or scale it yourself and leave out standardize."
        )
    columns = (np.reshape(Phi.matvec(np.eye(1, n, j)[0]), (-1, 1)) for j in range(n))
    return np.array([_of_matrix(column, weights, rounding)[0][0] for column in columns], float)


class _Divided(pylops.LinearOperator):
    """An operator with each column divided by a number."""

    def __init__(self, whole: Any, divisors: Vector) -> None:
        m, n = plain_shape(whole.shape)
        super().__init__(
            dtype=np.dtype(getattr(whole, "dtype", None) or float),
            dims=declared_dims(whole, "dims") or (n,),
            dimsd=declared_dims(whole, "dimsd") or (m,),
            clinear=getattr(whole, "clinear", True),
        )
        self.whole, self._divisors = whole, divisors

    def _matvec(self, x: Vector) -> Vector:
        return np.ravel(self.whole.matvec((x / self._divisors).astype(x.dtype)))

    def _rmatvec(self, residual: Vector) -> Vector:
        back = np.ravel(self.whole.rmatvec(residual))
        return (back / self._divisors).astype(back.dtype)


@dataclass(frozen=True, eq=False, repr=False)
class Standardized(Penalty):
    """One of the caller's terms, as a penalty on w."""

    term: Penalty
    deviations: Vector

    @property
    def is_constraint(self) -> bool:  # type: ignore[override]
        return self.term.is_constraint

    @property
    def real_only(self) -> bool:  # type: ignore[override]
        inner = Composition.of(self.term)
        return inner.penalty.real_only and not inner.operators

    @property
    def dims(self) -> tuple[int, ...] | None:
        return dims_of(self.term)

    def expand(self, n: int, is_complex: bool) -> Penalty:
        # Joint columns of x share the deviation of their row.
        return _on_scaled(
            self.term, np.repeat(self.deviations, n // self.deviations.size), is_complex
        )

    def declares(self, method: str) -> bool:
        return hides_unknowns(self.term) if method == "with_hidden" else super().declares(method)

    def with_hidden(self, n: int, is_complex: bool) -> tuple[int, Penalty]:
        return revealed(self.expand(n, is_complex), n, is_complex)

    def scaled(self, factor: float) -> Penalty:
        return Standardized(self.term.scaled(factor), self.deviations)

    def __repr__(self) -> str:
        return repr(self.term)


def _on_scaled(penalty: Penalty, s: Vector, is_complex: bool) -> Penalty:
    """The penalty on w = s·x that stands for `penalty` on x."""
    total: Penalty = NOTHING
    for term in penalty.terms:
        if isinstance(term, Composition):
            places = picked_by(term.operators, s.size)
            if places is None:
                total += _behind_operator(term, s, is_complex)
                continue
            for part in map(Composition.of, _on_scaled(term.penalty, s[places], is_complex).terms):
                operators = part.operators + term.operators
                total += Composition(term.scale * part.scale, part.penalty, operators)
            continue
        expanded = term.expand(s.size, is_complex)  # This checks the sizes, too.
        if isinstance(term, Around | Centred):
            total += _on_scaled(term.penalty, s, is_complex).around(s * term.centre)
        elif expanded is not term:
            total += _on_scaled(expanded, s, is_complex)
        else:
            total += _leaf_on_scaled(term, s, is_complex)
    return total


def _leaf_on_scaled(leaf: Penalty, s: Vector, is_complex: bool) -> Penalty:
    like = np.zeros(s.size, complex if is_complex else float)
    if leaf.is_constraint and is_entrywise(leaf, s.size):
        return leaf if "signs" in leaf.depends_on else in_units(leaf, 1 / s)
    if not leaf.is_constraint and _keeps_domain(leaf, like, s):
        return _around_own_centre(leaf, s, like)
    pull, constraint = _pull_and_constraint(leaf, like)
    return pull + constraint @ scipy.sparse.diags_array(1 / s)


def _around_own_centre(leaf: Penalty, s: Vector, like: Vector) -> Penalty:
    """A plugin may hold a centre, where its long proxes of zero come to rest. That is converted.

    One that only pushes, as a linear cost does, has no centre, and stays in the caller's units.
    """
    if not np.any(leaf.prox(like.copy(), 1.0)):
        return leaf
    near, far = (np.asarray(leaf.prox(like.copy(), step)) for step in (1e20, 1e30))
    if np.allclose(near, far, rtol=1e-9, atol=0):
        return leaf.around((s - 1) * far)
    return leaf @ scipy.sparse.diags_array(1 / s)


def _behind_operator(term: Composition, s: Vector, is_complex: bool) -> Penalty:
    """Ax has no standard units, so a term with a centre there is left wholly in the caller's."""
    total: Penalty = NOTHING
    x, back = np.zeros(s.size, complex if is_complex else float), scipy.sparse.diags_array(1 / s)
    for leaf in leaves_of(term, x):
        pull: Penalty = NOTHING
        kept = leaf.penalty
        if not isinstance(kept, Centred):
            pull, kept = _pull_and_constraint(kept, apply_chain(leaf.operators, x))
        if pull.terms:
            total += Composition(leaf.scale, pull, leaf.operators)
        if kept.terms:
            total += Composition(leaf.scale, kept, leaf.operators) @ back
    return total


def _probes(like: Vector) -> list[Vector]:
    return [(side * noise(like.size)).astype(like.dtype) for side in (1, -1)]


def _keeps_domain(leaf: Penalty, like: Vector, s: Vector) -> bool:
    """Whether it is finite at the same points in any units, as one that pins entries to 0 is."""
    outside = (z for z in _probes(like) if leaf.value(z) == np.inf)
    return all(leaf.value(s * nearest_finite(leaf, z)) < np.inf for z in outside)


def _pull_and_constraint(leaf: Penalty, like: Vector) -> tuple[Penalty, Penalty]:
    """A penalty with a prox, as the sum of a finite one and a constraint."""
    if leaf.is_constraint:
        return NOTHING, leaf
    if all(leaf.value(z) < np.inf for z in _probes(like)):
        return leaf, NOTHING
    if not leaf.declares("reweighted"):
        raise ValueError(
            f"{brief(leaf)} is both a penalty and a constraint, which standardize must treat "
            "apart. Write the constraint as a term of its own, such as Box(0, 0) @ A."
        )
    return (
        leaf.reweighted(like, lambda weights, _: np.where(np.isinf(weights), 0.0, weights)),
        leaf.reweighted(like, lambda weights, _: np.where(np.isinf(weights), np.inf, 0.0)),
    )


def landmarks(penalty: Penalty, like: Vector) -> list[Vector]:
    """The bounds and centres of the entries of a flat x, with NaN or infinity for none."""
    marks = [] if like.dtype.kind == "c" else list(bounds_of(penalty, like.size))
    for leaf in leaves_of(penalty, like):
        if not isinstance(leaf.penalty, Centred):
            continue
        if (places := picked_by(leaf.operators, like.size)) is not None:
            marks.append(np.full_like(like, np.nan))
            marks[-1][places] = leaf.penalty.centre
    return marks


def snapped(x: Vector, marks: list[Vector]) -> Vector:
    """x, put back on the landmarks that the change of units has moved it off by rounding."""
    for mark in marks:
        x = np.where(np.abs(x - mark) <= 8 * EPSILON * np.abs(x), mark, x)
    return x
