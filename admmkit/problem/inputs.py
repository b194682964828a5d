"""A caller's Φ, y and loss, checked and put in one form, with the way back to the caller's x."""

from typing import Any

import numpy as np

from admmkit.arrays import Indices, Vector, as_pairs, brief, is_all, plain_shape
from admmkit.groups import entries_of
from admmkit.losses import Loss, SquaredLoss
from admmkit.losses.base import on_entries
from admmkit.losses.multinomial import MultinomialLoss, SoftmaxRows
from admmkit.memory import fits
from admmkit.operators.channels import as_columns, for_channels, matrix_and_channels, row_by_row
from admmkit.operators.maps import EPSILON, Identity, LinearMap, Matrix, compose, multiplied_out
from admmkit.operators.parts import declared_dims
from admmkit.operators.user import Operand
from admmkit.penalties.base import Composition, Penalty, dims_of
from admmkit.penalties.hidden import reading, revealed
from admmkit.penalties.shaped import check_shapes, for_columns
from admmkit.problem import checks
from admmkit.problem.columns import rounding_of, weighted_mean
from admmkit.problem.intercept import Intercept

# A solve takes at least so many products for each column of y. Fewer columns than the second
# number are not stepped together.
_PRODUCTS_PER_COLUMN, _FEWEST_COLUMNS = 20, 9


class Inputs:
    """The arguments of `solve` that say what is measured. The penalty only decides x's form.

    A *problem* is a column of y, or all of them if they are joint. Its *unknowns* are its part of
    x, row by row, then any that stand for the intercept, and then any that the penalty hides, as
    one vector of real pairs.

    Attributes
    ----------
    Phi : LinearMap
        For one column of y. On real pairs, where x or y is complex.
    y : ndarray
        With one row for each of Φ's. It may be the caller's.
    loss_weights : ndarray or None
        As one column, or one for each of y's.
    projection : ndarray or None
        Φᵀ times the first column of y, if checking Φ has computed it.
    channels : int
        How many columns of y make one problem.
    n, n_penalised : int
        How many unknowns a problem has, and how many of them belong to x.
    shape, problem_shape : tuple of int
        Of x, and of one problem's part of it, as the caller gets them.
    dims : tuple of int
        The N-d shape of the unknowns, where Φ or the penalty has one.
    is_complex, is_single : bool
        Whether x is complex, and whether Φ works in single precision.
    """

    #: Whether each fit uses all rows, so that under least squares the means fix the intercept.
    fits_all_rows = True

    def __init__(
        self, Phi: Any, y: Any, penalty: Penalty, loss: Any, real: bool = False,
        intercept: bool = False, joint: bool = False, adjoint_tol: float | None = None,
    ) -> None:  # fmt: skip
        intercept, joint = flag(intercept, "intercept"), flag(joint, "joint")
        self.loss, y = checks.loss(loss), checks.data(y)
        self.has_classes = isinstance(self.loss, MultinomialLoss)
        if self.has_classes:
            y, joint = self.loss.prepare(y), True
        repeats, adjoint_tol = 1, checks.adjoint_tol(adjoint_tol)
        if Phi is None:
            dims = dims_of(penalty)
            is_image = y.shape == dims and not (joint and y.ndim == 2)
            operand = Operand(Identity(y.size if is_image else len(y)), "Phi")
        else:
            operand, repeats = matrix_and_channels(Phi)
            if not isinstance(operand, Operand):
                operand = Operand(operand, "Phi", check_entries=False, adjoint_tol=adjoint_tol)
            dims = declared_dims(Phi, "dims")
            is_image = y.shape == declared_dims(Phi, "dimsd") and not self.has_classes
        m, n = operand.shape[0] * repeats, operand.shape[1] * repeats
        checks.shapes((m, n), y.shape, is_image, has_Phi=Phi is not None)
        self.is_single, self.is_complex = operand.is_single, _is_complex(operand, y, penalty, real)
        as_map, gives_complex = operand.as_map(self.is_complex, y.dtype.kind == "c")
        self.has_exact_adjoint = operand.has_exact_adjoint
        self._widths = 1 + gives_complex, 1 + self.is_complex
        self.Phi = for_channels(as_map, repeats, self._widths)
        self.y = y.reshape(m, -1).astype(complex if gives_complex else float, copy=False)
        self.loss_weights = checks.row_weights(self.loss, y, self.y.shape[1])
        centres = intercept or (self.loss.ignores_shift and Phi is not None and not joint)
        self.projection = None if centres or joint else self._finite_projection()
        if self.projection is None and operand is not Phi:  # A ready operand has been checked.
            operand.check_entries()

        self.channels = self.y.shape[1] if joint else 1
        self._columns_shape = () if is_image else y.shape[1:]
        self.shape = plain_shape(dims) if is_image and dims else (n, *self._columns_shape)
        self.problem_shape = self.shape if is_image or joint else (n,)
        self._intercept = self._with_intercept(rounding_of(Phi)) if centres else None
        self._gives_b = intercept
        self.n_penalised = n * self.channels
        self._n_measured = self.Phi.shape[1] * self.channels // self._widths[1]
        self._n_hidden = revealed(penalty, self.n_penalised, self.is_complex)[0]
        self.n = self._n_measured + self._n_hidden
        self.projection = None if self._n_hidden else self.projection
        if self.n > self.n_penalised:
            dims = (self.n,)
        elif self.channels > 1:
            dims = self.shape
        elif not dims or len(dims) == 1:
            dims = dims_of(penalty) or (n,)
        self.dims = plain_shape(dims)

    def _finite_projection(self) -> Vector | None:
        """Φᵀy, if it meets every entry of Φ and is finite. That saves a pass to check them."""
        y = np.ascontiguousarray(as_pairs(self.y[:, 0]))
        if not isinstance(self.Phi, Matrix) or self.loss_weights is not None or not is_all(y):
            return None
        with np.errstate(all="ignore"):
            projection = self.Phi.adjoint(y)
        return projection if is_all(np.isfinite(projection)) else None

    def _with_intercept(self, rounding: Any) -> Intercept:
        """Centre Φ, and under the squared loss y."""
        weights, is_squared = self.weights, type(self.loss) is SquaredLoss
        level: Any = 0.0
        if is_squared:
            pairs = zip(np.where(weights > 0, self.y, 0).T, weights.T, strict=True)
            means = np.array([weighted_mean(*pair) for pair in pairs])
            self.y, level = self.y - means, as_columns(as_pairs(means), means.size, self._widths[0])
        suffices = is_squared and self.fits_all_rows and self.shares_weights
        suffices = suffices or (self.loss.ignores_shift and self.channels == 1)
        found = Intercept(
            self.Phi, weights.mean(axis=1), self._widths[0], level, suffices, rounding
        )
        self.Phi = found.Phi
        return found

    @property
    def weights(self) -> Vector:
        """One for each entry of y."""
        given = 1.0 if self.loss_weights is None else self.loss_weights
        return np.broadcast_to(given, self.y.shape)

    @property
    def shares_weights(self) -> bool:
        """Whether all columns of y have the same weights."""
        weights = self.loss_weights
        return weights is None or weights.shape[1] == 1 or is_all(weights == weights[:, :1])

    def for_problem(self, Phi: LinearMap) -> LinearMap:
        """Some rows of `self.Phi`, as a map of one problem's unknowns."""
        Phi = for_channels(Phi, self.channels, self._widths)
        if not self._n_hidden:
            return Phi
        measured = compose(Phi, reading(Phi.shape[1], 0, 0, self.n * self._widths[1]))
        measured.tally = Phi.tally
        return measured

    def loss_on(self, first: int, entries: Indices, weights: Vector | None) -> Loss:
        """The loss for some `entries` of the problem that starts at the column `first` of y."""
        if self.has_classes:
            return SoftmaxRows(self.channels, weights=weights)
        rows, channels = np.divmod(entries, self.channels)
        return on_entries(self.loss, self.y.shape, rows, first + channels, weights)

    def problems(self, rows: Indices | None = None) -> list[tuple[Indices, Vector, Loss]]:
        """Each problem's entries of y in `rows` that have weight, their values, and the loss."""
        channels, found = self.channels, []
        rows = np.arange(len(self.y)) if rows is None else rows
        entries = entries_of(rows, channels)
        for first in range(0, self.y.shape[1], channels):
            y, weights = (a[:, first : first + channels].ravel() for a in (self.y, self.weights))
            kept = entries[weights[entries] > 0]
            loss = self.loss_on(first, kept, weights[kept])
            found.append((kept, np.asarray(loss.prepare(y[kept]), dtype=y.dtype), loss))
        return found

    def restated(self, penalty: Penalty) -> Penalty:
        """The penalty on x as one on the unknowns."""
        check_shapes(penalty, self.problem_shape)
        count, penalty = revealed(penalty, self.n_penalised, self.is_complex)
        if count > self._n_hidden:
            raise ValueError(
                f"penalty hides {count} unknowns, but the problem was set up for {self._n_hidden}. "
                "Set it up with a penalty of this kind."
            )
        if self.n == self.n_penalised:
            return penalty
        return penalty @ reading(self.n_penalised, self._n_measured, count, self.n)

    def penalties(self, penalty: Penalty) -> list[Penalty]:
        """`restated`, once for all problems, or once for each if they have weights of their own."""
        count = self.y.shape[1] // self.channels
        each = for_columns(penalty, self.n_penalised, count) if count > 1 else None
        return [self.restated(penalty) for penalty in each or [penalty]]

    def store_operator(self) -> None:
        """Multiply an operator out, if y has so many columns that this takes fewer products."""
        Phi, count = self.Phi, self.y.shape[1]
        is_operator = Phi.matrix is None and not Phi.has_entries and Phi.precision == EPSILON
        pays = count >= _FEWEST_COLUMNS and min(Phi.shape) <= _PRODUCTS_PER_COLUMN * count
        if is_operator and pays and fits(32.0 * Phi.shape[0] * Phi.shape[1]):
            self.Phi = multiplied_out(Phi)

    def split(self, x: Vector, intercept: Any = None) -> list[Vector]:
        """Each problem's unknowns, for a caller's x and, if that is known, b."""
        count, (out_width, width) = self.y.shape[1], self._widths
        flat = np.array(x, dtype=complex if self.is_complex else float, order="C").ravel()
        columns = as_columns(as_pairs(flat), count, width)
        if self._intercept is not None:
            if intercept is not None:
                b = np.full(count, intercept, complex if out_width == 2 else float)
                intercept = as_columns(as_pairs(b), count, out_width)
            columns = self._intercept.join(columns, intercept)
        each = [row_by_row(columns, width)] if self.channels > 1 else columns.T
        return [np.append(unknowns, np.zeros(self._n_hidden * width)) for unknowns in each]

    def joined(self, unknowns: list[Vector]) -> tuple[Vector, Any]:
        """The caller's x and b, from each problem's unknowns."""
        out_width, width = self._widths
        unknowns = [each[: self._n_measured * width] for each in unknowns]
        if self._intercept is None and len(unknowns) == 1:
            return self.present(unknowns[0].copy()).reshape(self.shape), 0.0
        columns = np.hstack([as_columns(each, self.channels, width) for each in unknowns])
        intercept: Any = 0.0
        if self._intercept is not None:
            columns, b = self._intercept.split(columns)
            b = row_by_row(b, out_width).view(self.y.dtype)
            b = b - b.mean() if self.has_classes else b  # A common shift changes no probability.
            if self._gives_b:
                intercept = b if self._columns_shape else b.item()
        return self.present(row_by_row(columns, width)).reshape(self.shape), intercept

    def present(self, x: Vector) -> Vector:
        """A vector of real pairs, as the caller's kind of number."""
        return x.view(complex) if self.is_complex else x


def flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {brief(value)}.")
    return bool(value)


def _is_complex(operand: Operand, y: Vector, penalty: Penalty, real: bool) -> bool:
    """Whether x is complex: as Φ or y are, unless something asks for a real x."""
    could_be = operand.takes_complex or (y.dtype.kind == "c" and not operand.gives_complex)
    if real or not could_be:
        return False
    terms = map(Composition.of, penalty.terms)
    return not any(term.penalty.real_only and not term.operators for term in terms)
