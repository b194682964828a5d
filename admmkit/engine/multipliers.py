"""Find the multipliers that go with a given x."""

import numpy as np

from admmkit.arrays import Vector
from admmkit.engine.blocks import Block
from admmkit.engine.split import Task
from admmkit.kernels.vectors import combine, dot, norm
from admmkit.operators.maps import Gather, Identity, LinearMap
from admmkit.operators.probes import noise


def loss_gradient(task: Task, prediction: Vector, curvature: float) -> Vector:
    """A subgradient of the loss near `prediction`, given about how curved the loss is."""
    if task.loss is None:
        return prediction - task.y
    step = 1e-6 / curvature
    return (prediction - task.loss.prox(prediction, step)) / step


class Descent:
    """The proximal gradient step w = prox(x − step·∇f) of the whole penalty.

    x is optimal just where w = x, and the multipliers of this prox are then those of the problem.
    They are found by ascent on the dual, one block at a time, which for one block on x itself is
    exact at once.

    Attributes
    ----------
    w : ndarray
        x − step·(∇f + Σ Aᵢᵀλᵢ).
    multipliers : list of ndarray
        λᵢ for each block, updated in place.
    """

    def __init__(
        self, blocks: list[Block], x: Vector, gradient: Vector, step: float,
        multipliers: list[Vector],
    ) -> None:  # fmt: skip
        self._blocks, self.step, self.multipliers = blocks, step, multipliers
        self._steps = [step * _norm_squared(block.A) for block in blocks]
        self.x, self.gradient, self.w = x, gradient, x - step * gradient
        for block, multiplier in zip(blocks, multipliers, strict=True):
            combine(1.0, self.w, -step, block.A.adjoint(multiplier), self.w)
        self.is_exact = len(blocks) == 1 and isinstance(blocks[0].A, Identity)
        self.states: list[tuple[Vector, float]] = []
        self._z: list[Vector] = []

    def sweep(self) -> None:
        """Update each block once. `states` then holds each block's prox argument and ρ."""
        self.states, self._z = [], []
        for block, multiplier, t in zip(self._blocks, self.multipliers, self._steps, strict=True):
            v = block.A.forward(self.w)
            combine(1.0, v, t, multiplier, v)
            z = np.empty(v.size)
            block.prox_into(v, t, z)
            self.states.append((v, 1 / t))
            self._z.append(z)
            updated = (v - z) / t
            if isinstance(block.A, Identity):
                self.w = z.copy()
            else:
                combine(1.0, self.w, self.step, block.A.adjoint(multiplier - updated), self.w)
            multiplier[:] = updated

    def slackness(self) -> float:
        """By how much the multipliers fail to be subgradients at x, in units of the objective."""
        total = 0.0
        for block, multiplier, z in zip(self._blocks, self.multipliers, self._z, strict=True):
            image = block.image(self.x)
            total += block.value(image) - block.value(z) - dot(multiplier, image - z)
        return total

    def disagreement(self) -> Vector:
        """For each entry, how far the last sweep's proxes were from x."""
        pairs = zip(self._blocks, self._z, strict=True)
        return np.sum([b.A.adjoint(np.abs(z - b.image(self.x))) for b, z in pairs], axis=0)


def _norm_squared(A: LinearMap) -> float:
    """‖A‖², from a little above."""
    if isinstance(A, Gather):
        return float(np.max(A.counts)) or 1.0
    v = noise(A.shape[1])
    for _ in range(8):
        v = A.normal(v / (norm(v) or 1.0))
    return 1.1 * norm(v) or 1.0
