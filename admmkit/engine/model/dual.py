"""A point of the dual problem, which may still miss its equation, and an iterate that has one."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from admmkit.arrays import Vector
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

    @property
    def of_atoms(self) -> list[Vector]:
        """The λ, atom by atom."""
        return [u for duals in self.duals for u in duals]

    @property
    def atom_anchors(self) -> list[Vector]:
        return [z for duals, z in zip(self.duals, self.anchors, strict=True) for _ in duals]

    def with_duals(self, of_atoms: list[Vector]) -> "DualPoint":
        each = iter(of_atoms)
        nested = [[next(each) for _ in block] for block in self.duals]
        return DualPoint(self.theta, self.gradient, nested, self.anchors)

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


class PrimalDual(NamedTuple):
    """An iterate of any method, as plain data.

    Attributes
    ----------
    x : ndarray
        The method's own, which need not have the zeros and ties of the answer.
    rho, loss_rho : float
        How far the λ, and θ, move for a unit change in their z: ADMM's penalty parameters.
    prediction : ndarray or None
        Φx, if that is at hand.
    """

    x: Vector
    dual: DualPoint
    rho: float
    loss_rho: float = 1.0
    prediction: Vector | None = None
