"""A caller's Φ, y and loss, checked and put in one form, with the way back to the caller's x."""

from copy import copy
from typing import Any, Self

import numpy as np

from admmkit.arrays import Indices, Vector, as_pairs, brief, is_all, plain_shape
from admmkit.engine.drive.together import FEWEST
from admmkit.groups import entries_of
from admmkit.losses import Loss, SquaredLoss
from admmkit.losses.base import on_entries
from admmkit.losses.multinomial import MultinomialLoss, SoftmaxRows
from admmkit.memory import fits
from admmkit.operators.channels import as_columns, for_channels, matrix_and_channels, row_by_row
from admmkit.operators.maps import EPSILON, Identity, LinearMap, Matrix, compose
from admmkit.operators.parts import declared_dims
from admmkit.operators.user import Operand
from admmkit.penalties.base import Composition, Penalty, dims_of
from admmkit.penalties.hidden import reading, revealed
from admmkit.penalties.shaped import check_shapes
from admmkit.problem import checks
from admmkit.problem.columns import rounding_of, weighted_mean
from admmkit.problem.intercept import Intercept

# A solve takes at least so many products for each column of y.
_PRODUCTS_PER_COLUMN = 20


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
        self._gives_b, joint = flag(intercept, "intercept"), flag(joint, "joint")
        self.loss, self._is_real = checks.loss(loss), real
        self.has_classes = isinstance(self.loss, MultinomialLoss)
        self._is_joint, self._has_Phi = joint or self.has_classes, Phi is not None
        y, repeats, adjoint_tol = self._as_array(y), 1, checks.adjoint_tol(adjoint_tol)
        if Phi is None:
            dims = self._image_shape = dims_of(penalty)
            operand = Operand(Identity(y.size if self._is_image(y) else len(y)), "Phi")
        else:
            operand, repeats = matrix_and_channels(Phi)
            if not isinstance(operand, Operand):
                operand = Operand(operand, "Phi", check_entries=False, adjoint_tol=adjoint_tol)
            dims, self._image_shape = declared_dims(Phi, "dims"), declared_dims(Phi, "dimsd")
        m, n = operand.shape[0] * repeats, operand.shape[1] * repeats
        checks.shapes((m, n), y.shape, self._is_image(y), self._has_Phi)
        self._could_be_complex = operand.takes_complex or (
            y.dtype.kind == "c" and not operand.gives_complex
        )
        self.is_single, self.is_complex = operand.is_single, self._is_complex_under(penalty)
        as_map, gives_complex = operand.as_map(self.is_complex, y.dtype.kind == "c")
        self.has_exact_adjoint = operand.has_exact_adjoint
        self._widths = 1 + gives_complex, 1 + self.is_complex
        self.Phi = for_channels(as_map, repeats, self._widths)
        self._form = self._form_of(y)
        self._one_x = plain_shape(dims) if self._is_image(y) and dims else (n,)
        self._take(y)
        centres = intercept or (self.loss.ignores_shift and self._has_Phi and not self._is_joint)
        self.projection = None if centres or self._is_joint else self._finite_projection()
        if self.projection is None and operand is not Phi:  # A ready operand has been checked.
            operand.check_entries()

        self.channels = self.y.shape[1] if self._is_joint else 1
        self.problem_shape = self.shape if self._is_joint else self._one_x
        self._intercept = self._centre_columns(rounding_of(Phi)) if centres else None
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

    def with_y(self, y: Any) -> Self | None:
        """For another y, with the same `Phi`. None if that y needs other unknowns or other rows."""
        if self._form_of(y := self._as_array(y)) != self._form:
            return None
        other = copy(self)
        other._take(y)
        other.projection = None
        return other

    def suits(self, penalty: Penalty) -> bool:
        """Whether this penalty gives the unknowns the shape and the kind that the first one did."""
        if self._is_complex_under(penalty) != self.is_complex:
            return False
        if not self._has_Phi and dims_of(penalty) != self._image_shape:
            return False
        return revealed(penalty, self.n_penalised, self.is_complex)[0] == self._n_hidden

    def _as_array(self, y: Any) -> Vector:
        return self.loss.prepare(checks.data(y)) if self.has_classes else checks.data(y)

    def _is_image(self, y: Vector) -> bool:
        """Whether y is one problem in the N-d shape of Φ's output."""
        has_channels = self.has_classes if self._has_Phi else self._is_joint and y.ndim == 2
        return y.shape == self._image_shape and not has_channels

    def _form_of(self, y: Vector) -> tuple[Any, ...]:
        """What of y decides the unknowns of a problem. The number of problems does not."""
        is_image = self._is_image(y)
        are_columns = y.ndim <= 2 and not (is_image or self._is_joint)
        return y.dtype.kind, is_image, y.shape[:1] if are_columns else y.shape

    def _is_complex_under(self, penalty: Penalty) -> bool:
        """Whether x is complex: as Φ or y are, unless something asks for a real x."""
        if self._is_real or not self._could_be_complex:
            return False
        terms = map(Composition.of, penalty.terms)
        return not any(term.penalty.real_only and not term.operators for term in terms)

    def _take(self, y: Vector) -> None:
        """Set all that depends on y. Least squares with an intercept takes its means out."""
        width = self._widths[0]
        self._columns_shape = () if self._is_image(y) else y.shape[1:]
        self.shape = (*self._one_x, *self._columns_shape)
        columns = y.reshape(self.Phi.shape[0] // width, -1)
        self.y = columns.astype(complex if width == 2 else float, copy=False)
        self.loss_weights = checks.row_weights(self.loss, y, self.y.shape[1])
        self._level: Any = 0.0
        if self._gives_b and type(self.loss) is SquaredLoss:
            pairs = zip(np.where(self.weights > 0, self.y, 0).T, self.weights.T, strict=True)
            means = np.array([weighted_mean(*pair) for pair in pairs])
            self.y, self._level = self.y - means, as_columns(as_pairs(means), means.size, width)

    def _finite_projection(self) -> Vector | None:
        """Φᵀy, if it meets every entry of Φ and is finite. That saves a pass to check them."""
        y = np.ascontiguousarray(as_pairs(self.y[:, 0]))
        if not isinstance(self.Phi, Matrix) or self.loss_weights is not None or not is_all(y):
            return None
        with np.errstate(all="ignore"):
            projection = self.Phi.adjoint(y)
        return projection if is_all(np.isfinite(projection)) else None

    def _centre_columns(self, rounding: Any) -> Intercept:
        suffices = type(self.loss) is SquaredLoss and self.fits_all_rows and self.shares_weights
        suffices = suffices or (self.loss.ignores_shift and self.channels == 1)
        found = Intercept(self.Phi, self.weights.mean(axis=1), self._widths[0], suffices, rounding)
        self.Phi = found.Phi
        return found

    @property
    def weights(self) -> Vector:
        """One for each entry of y."""
        given = 1.0 if self.loss_weights is None else self.loss_weights
        return np.broadcast_to(given, self.y.shape)

    @property
    def is_centred(self) -> bool:
        """Whether there is an intercept that no unknown stands for, as the means of y give it."""
        return self._gives_b and self._intercept is not None and not self._intercept.extra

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

    @property
    def is_better_stored(self) -> bool:
        """Whether y has so many columns that multiplying an operator out takes fewer products."""
        Phi, count = self.Phi, self.y.shape[1]
        is_operator = Phi.matrix is None and not Phi.has_entries and Phi.precision == EPSILON
        pays = count > FEWEST and min(Phi.shape) <= _PRODUCTS_PER_COLUMN * count
        return is_operator and pays and fits(32.0 * Phi.shape[0] * Phi.shape[1])

    def split(self, x: Vector, intercept: Any = None) -> list[Vector]:
        """Each problem's unknowns, for a caller's x and, if that is known, b."""
        count, (out_width, width) = self.y.shape[1], self._widths
        flat = np.array(x, dtype=complex if self.is_complex else float, order="C").ravel()
        columns = as_columns(as_pairs(flat), count, width)
        if self._intercept is not None:
            if intercept is not None:
                b = np.full(count, intercept, complex if out_width == 2 else float)
                intercept = as_columns(as_pairs(b), count, out_width)
            columns = self._intercept.join(columns, intercept, self._level)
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
            columns, b = self._intercept.split(columns, self._level)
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
