"""A point of the dual problem, which may still miss its equation."""

from dataclasses import dataclass

import numpy as np

from admmkit.arrays import Vector
from admmkit.engine.methods.admm import Admm
from admmkit.engine.model.blocks import Block
from admmkit.kernels.vectors import combine
from admmkit.operators.maps import Identity


@dataclass
class DualPoint:
    """θ for the loss and λ for each atom, which should have Φᵀθ + Σ Aᵢᵀλᵢ = 0.

    Attributes
    ----------
    gradient : ndarray
        Φᵀθ.
    duals : list of list of ndarray
        For each of the task's blocks, its atoms' λ.
    anchors : list of ndarray
        For each block, the z at which those are subgradients.
    """

    theta: Vector
    gradient: Vector
    duals: list[list[Vector]]
    anchors: list[Vector]

    @staticmethod
    def of(admm: Admm) -> "DualPoint":
        split, task = admm.split, admm.split.task
        parts = split.parts[: len(task.blocks)]
        duals = [b.atom_duals(admm.s[at], 1 / (admm.rho * b.weight))[0] for b, at in parts]
        theta = admm.loss_multiplier()
        anchors = [admm.z[at].copy() for _, at in parts]
        return DualPoint(theta, split.Phi.adjoint(theta), duals, anchors)

    def multipliers(self) -> list[Vector]:
        """Each block's λ, as a fresh array."""
        return [sum(duals[1:], duals[0].copy()) for duals in self.duals]

    def pull(self, blocks: list[Block]) -> Vector:
        """Σ Aᵢᵀλᵢ."""
        total = np.zeros(self.gradient.size)
        for block, duals in zip(blocks, self.duals, strict=True):
            joint = sum(duals[1:], duals[0])
            part = joint if isinstance(block.A, Identity) else block.A.adjoint(joint)
            combine(1.0, total, 1.0, part, total)
        return total

    def error(self, blocks: list[Block]) -> Vector:
        """e = Φᵀθ + Σ Aᵢᵀλᵢ."""
        total = self.pull(blocks)
        combine(1.0, total, 1.0, self.gradient, total)
        return total
