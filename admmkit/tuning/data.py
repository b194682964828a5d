"""Φ, y and the loss in one form, for the work that is done between solves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from admmkit.arrays import Indices, Vector, as_pairs
from admmkit.engine.result import Result
from admmkit.kernels.vectors import norm
from admmkit.losses import Loss, SquaredLoss
from admmkit.losses.base import AtData, RowWeighted
from admmkit.operators.maps import LinearMap, Matrix
from admmkit.problem.inputs import Inputs

_GRADIENT_STEPS = 100


@dataclass(frozen=True)
class Column:
    """One problem on some `rows` of its flat y, with the loss for them. x holds its unknowns."""

    Phi: LinearMap
    rows: Indices
    y: Vector
    loss: Loss

    @property
    def weights(self) -> Vector:
        weights = self.loss.weights if isinstance(self.loss, RowWeighted) else None
        return np.broadcast_to(1.0 if weights is None else weights, self.rows.size)

    @cached_property
    def target(self) -> Vector:
        """A prediction that fits the data closely. That is y, if y is in its units."""
        return AtData(self.loss, self.y).target

    def on_its_rows(self) -> "Column":
        """The same, with a copy of just those rows of a dense Φ, for many predictions."""
        if not isinstance(self.Phi.matrix, np.ndarray) or self.y.dtype.kind == "c":
            return self
        return Column(
            Matrix(self.Phi.matrix[self.rows]), np.arange(self.rows.size), self.y, self.loss
        )

    def predict(self, x: Vector) -> Vector:
        return self.Phi.forward(x).view(self.y.dtype)[self.rows]

    def pull_back(self, residual: Vector) -> Vector:
        """The adjoint of `predict`, where no row is repeated."""
        whole = np.zeros(self.Phi.shape[0])
        whole.view(self.y.dtype)[self.rows] = residual
        return self.Phi.adjoint(whole)

    def value(self, x: Vector) -> float:
        return float(self.loss.value(self.predict(x), self.y))

    def slope(self, prediction: Vector) -> Vector:
        """A subgradient θ of the loss f at p, which solves prox_sf(p + sθ) = p for any s."""
        if type(self.loss) is SquaredLoss:
            return self.weights * (prediction - self.y)
        if (gradient := self.loss.gradient(prediction, self.y)) is not None:
            return gradient
        value, theta = self.loss.value(prediction, self.y), np.zeros_like(self.y)
        if not value:
            return theta
        step = 1e-5 * norm(as_pairs(prediction - self.target)) ** 2 / abs(value) or 1e-5
        for _ in range(_GRADIENT_STEPS):
            change = (prediction - self.loss.prox(prediction + step * theta, self.y, step)) / step
            theta += change
            if norm(as_pairs(change)) <= 1e-10 * norm(as_pairs(theta)):
                break
        return theta

    def descent(self, x: Vector) -> Vector:
        """Minus the gradient of the loss with respect to x."""
        return -self.pull_back(self.slope(self.predict(x)))


class Data(Inputs):
    """The arguments of `solve`, from which rows can be picked."""

    fits_all_rows = False

    @cached_property
    def whole(self) -> LinearMap:
        """The map from one problem's unknowns to all its entries of y."""
        return self.for_problem(self.Phi)

    @property
    def targets(self) -> Vector:
        """y as a splitter takes it, with classes as labels."""
        return self.y.argmax(axis=1) if self.has_classes else self.y.squeeze()

    def weight_of(self, rows: Indices) -> float:
        """The weight of the measurements in `rows`. A row of probabilities is one measurement."""
        return float(self.weights[rows].sum()) / (self.channels if self.has_classes else 1)

    def unknowns_of(self, fit: Result | Vector) -> list[Vector]:
        return self.split(fit.x, fit.intercept) if isinstance(fit, Result) else self.split(fit)

    def columns(self, rows: Indices | None = None) -> list[Column]:
        """Each problem on `rows`, or on all of them, without the entries of zero weight."""
        channels, columns = self.channels, []
        rows = np.arange(len(self.y)) if rows is None else rows
        entries = (rows[:, None] * channels + np.arange(channels)).ravel()
        for first in range(0, self.y.shape[1], channels):
            y, weights = (a[:, first : first + channels].ravel() for a in (self.y, self.weights))
            kept = entries[weights[entries] > 0]
            loss = self.loss_on(first, kept, weights[kept])
            target = np.asarray(loss.prepare(y[kept]), dtype=y.dtype)
            columns.append(Column(self.whole, kept, target, loss))
        return columns
