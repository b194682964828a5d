"""Φ, y and the loss in one form, for the work that is done between solves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from admmkit.arrays import Indices, Vector, as_pairs
from admmkit.engine.result import Result
from admmkit.kernels.vectors import norm
from admmkit.losses import Loss, SquaredLoss
from admmkit.losses.base import RowWeighted
from admmkit.operators.maps import LinearMap, Matrix
from admmkit.operators.probes import gram_diagonal
from admmkit.problem.inputs import Inputs

_GRADIENT_STEPS = 100
# Columns whose lengths are within this factor of the typical one keep their units.
_ALIKE = 30.0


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
        return self._slope_by_prox(prediction)[0]

    def _slope_by_prox(self, prediction: Vector) -> tuple[Vector, float]:
        """θ, and an s so short that the loss hardly bends along sθ."""
        value, theta = self.loss.value(prediction, self.y), np.zeros_like(self.y)
        if not value:
            return theta, 0.0

        def change(theta: Vector) -> Vector:
            return (prediction - self.loss.prox(prediction + step * theta, self.y, step)) / step

        # This suits a loss of the residual. Under a link, it may be far too long.
        step = 1e-5 * norm(as_pairs(prediction - self.y)) ** 2 / abs(value) or 1e-5
        for _ in range(_GRADIENT_STEPS):
            theta = change(0 * theta)
            if norm(as_pairs(change(theta))) <= 1e-3 * norm(as_pairs(theta)):
                break
            step /= 30
        for _ in range(_GRADIENT_STEPS):
            theta += (last := change(theta))
            if norm(as_pairs(last)) <= 1e-10 * norm(as_pairs(theta)):
                break
        return theta, step

    def is_at_kink(self, x: Vector) -> bool:
        """Whether the slope of the loss jumps near x, as that of |r| does at a residual of zero."""
        prediction = self.predict(x)
        if type(self.loss) is SquaredLoss or self.loss.gradient(prediction, self.y) is not None:
            return False
        theta, step = self._slope_by_prox(prediction)
        nudge = step * norm(as_pairs(theta)) / theta.size**0.5
        above, below = (self.slope(prediction + side * nudge) / self.weights for side in (1, -1))
        return bool(np.any(np.abs(above - below) > 0.02 * np.abs(above).max()))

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

    @cached_property
    def units(self) -> Vector:
        """For each real unknown, how many times longer its column is than is typical, if many."""
        width = 1 + self.is_complex
        lengths = np.sqrt(gram_diagonal(self.Phi).reshape(-1, width).mean(axis=1))
        ratios = lengths / np.median(lengths[lengths > 0]) if lengths.any() else lengths
        is_unlike = (ratios > _ALIKE) | ((ratios > 0) & (ratios < 1 / _ALIKE))
        units = np.repeat(np.where(is_unlike, ratios, 1.0), self.channels * width)
        return np.append(units, np.ones(self.n * width - units.size))  # For hidden unknowns.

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
        return [Column(self.whole, *problem) for problem in self.problems(rows)]
