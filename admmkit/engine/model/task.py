"""What the engine is asked to minimise."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from admmkit.arrays import Vector, as_pairs
from admmkit.engine.model.blocks import Atom, Block
from admmkit.kernels.vectors import squared_distance
from admmkit.operators.design import Design
from admmkit.penalties.base import NOTHING


@dataclass
class Task:
    """Minimise loss(Φx) + Σ blocks. A `loss` of None stands for ½‖Φx − y‖².

    Attributes
    ----------
    units : ndarray or None
        If the task has been equilibrated, the caller's x is `units`·x.
    """

    design: Design
    y: Vector
    loss: Atom | None
    blocks: list[Block]
    units: Vector | None = None

    @property
    def atoms(self) -> list[Atom]:
        return [atom for block in self.blocks for atom in block.atoms]

    @property
    def is_least_squares(self) -> bool:
        return not (self.blocks or self.loss)

    @property
    def is_quadratic(self) -> bool:
        """Whether the loss and all terms are sums of squares, so that one solve would do."""
        return not self.loss and all(block.ridge is not None for block in self.blocks)

    @property
    def without_dual(self) -> list[Atom]:
        """The terms that stand in the way of a duality gap. Under an unmatched adjoint, all do."""
        terms = self.atoms + ([self.loss] if self.loss else [])
        if not self.design.has_exact_adjoint:
            return terms or [Atom(NOTHING)]
        return [atom for atom in terms if not atom.has_dual]

    def loss_at(self, prediction: Vector) -> float:
        if self.loss is None:
            return 0.5 * squared_distance(prediction, self.y)
        return self.loss.value(prediction)

    def loss_of(self, x: Vector) -> float:
        """The loss at Φx, by the cheapest road."""
        if self.loss is None:
            return self.design.misfit(x, self.y)
        return self.loss.value(self.design.Phi.forward(x))

    def loss_at_zero(self) -> float:
        return self.loss_at(np.zeros(self.y.size))

    def penalty_at(self, x: Vector) -> float:
        return sum(block.value(block.image(x)) for block in self.blocks)

    def loss_slope(self, prediction: Vector) -> Any:
        """The exact gradient of the loss at `prediction`, or None if the loss gives none."""
        if self.loss is None:
            return prediction - self.y
        gradient = getattr(self.loss.penalty, "gradient", None)
        slope = gradient and gradient(self.loss.view(prediction))
        return None if slope is None else as_pairs(slope)

    def loss_curvature(self, prediction: Vector) -> Any:
        """A diagonal for the loss's Hessian, which may hold zeros, or None if it has none."""
        if self.loss is None:
            return np.ones(prediction.size)
        curvature = getattr(self.loss.penalty, "curvature", None)
        return curvature and curvature(self.loss.view(prediction))

    def loss_target(self) -> Vector:
        """A prediction that fits the data closely. That is y, if y is in its units."""
        return self.y if self.loss is None else as_pairs(self._at_data.target)

    def loss_typical_curvature(self) -> float | None:
        """One number for the loss's curvature, if it has a gradient and y is of other units."""
        return 1.0 if self.loss is None else self._at_data.typical_curvature

    @property
    def _at_data(self) -> Any:
        assert self.loss is not None
        return self.loss.penalty

    def loss_gradient(self, prediction: Vector, curvature: float) -> Vector:
        """A subgradient of the loss near `prediction`, given about how curved the loss is."""
        slope = self.loss_slope(prediction)
        if self.loss is None or (slope is not None and np.isfinite(slope).all()):
            return slope
        step = 1e-6 / curvature
        return (prediction - self.loss.prox(prediction, step)) / step
