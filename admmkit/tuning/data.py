"""Φ, y and the loss in one form, for the work that is done between solves."""

from dataclasses import dataclass

import numpy as np

from admmkit.arrays import Indices, Vector, as_pairs
from admmkit.kernels.vectors import norm
from admmkit.losses import Loss, SquaredLoss
from admmkit.losses.base import RowWeighted
from admmkit.operators.maps import LinearMap
from admmkit.problem.inputs import Inputs

_GRADIENT_STEPS = 100


@dataclass(frozen=True)
class Column:
    """One column of y on some `rows`, with the loss for them. Here x is in real pairs."""

    Phi: LinearMap
    rows: Indices
    y: Vector
    loss: Loss

    @property
    def weights(self) -> Vector:
        weights = self.loss.weights if isinstance(self.loss, RowWeighted) else None
        return np.broadcast_to(1.0 if weights is None else weights, self.rows.size)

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
        step = 1e-5 * norm(as_pairs(prediction - self.y)) ** 2 / abs(value) or 1e-5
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

    @property
    def weights(self) -> Vector:
        """One for each entry of y."""
        return np.broadcast_to(
            1.0 if self.loss_weights is None else self.loss_weights, self.y.shape
        )

    def columns(self, rows: Indices | None = None) -> list[Column]:
        """Each problem on `rows`, or on all of them, without the rows of zero weight."""
        columns = []
        for k, (y, weights) in enumerate(zip(self.y.T, self.weights.T, strict=True)):
            kept = np.flatnonzero(weights) if rows is None else rows[weights[rows] > 0]
            if isinstance(self.loss, RowWeighted):
                loss = self.loss.for_column(self.y.shape, k, kept).with_weights(weights[kept])
            else:
                loss = self.loss if rows is None else self.loss.select(kept)
            target = np.asarray(loss.prepare(y[kept]), dtype=y.dtype)
            columns.append(Column(self.Phi, kept, target, loss))
        return columns
