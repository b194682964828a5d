"""A block at a solution: the zeros and ties that it keeps, and how it curves along them."""

from typing import NamedTuple

import numpy as np

from admmkit.arrays import Vector
from admmkit.engine.model.blocks import Block
from admmkit.engine.model.split import Split
from admmkit.engine.tangent.curvature import Curvature, DifferencedCurvature
from admmkit.engine.tangent.metric import Metric
from admmkit.engine.tangent.structure import Basis, Snapper
from admmkit.kernels.vectors import dot
from admmkit.operators.maps import LinearMap
from admmkit.operators.probes import noise

# σ is this many times a term's curvature. The bias is its inverse, and rounding grows with it.
_STIFF = 2.0**23
# A derivative by differences has half the digits, so it takes a σ of only so many ρ.
_STIFF_IF_DIFFERENCED = 2.0**5
# A term whose curvature reaches this share of σ counts as holding x to a subspace.
_HOLDS = 1e-3
# Multipliers shrink by this share, so that at a kink what is zero or tied stays so.
_INWARD = 1e-6
# The share of its largest entry by which the argument of a prox is moved, to see what stays.
_NUDGE = 1e-9


class Term(NamedTuple):
    """A block's envelope at σ. If it `holds` Ax to a subspace, a multiplier makes it exact."""

    A: LinearMap
    C: Curvature
    sigma: float
    holds: bool


class Anchor(NamedTuple):
    """A z, a subgradient of the block there, and about the block's ρ."""

    block: Block
    z: Vector
    dual: Vector
    rho: float

    @staticmethod
    def near(block: Block, x: Vector, dual: Vector, rho: float) -> "Anchor":
        """For an x and a λ that only nearly belong together. Any σ then finds the same z."""
        z, v = np.empty(dual.size), block.image(x) + dual / rho
        block.prox_into(v, 1 / rho, z)
        return Anchor(block, z, (1 - _INWARD) * rho * (v - z), rho)

    def nudged(self, seed: int) -> Vector:
        """How the prox follows a random nudge, which shows the zeros and ties that it keeps."""
        v = self.z + self.dual / self.rho
        moved = v + _NUDGE * (np.abs(v).max() or 1.0) * (2 + noise(v.size, seed))
        for each in (v, moved):
            self.block.prox_into(each, 1 / self.rho, each)
        moved -= v
        if self.block.fuses:  # Among millions of neighbours, two move alike by chance.
            moved[1:] *= 1 + np.cumsum((np.diff(moved) == 0) & (np.diff(v) != 0))
        return moved

    def term(self, A: LinearMap, is_factorised: bool, is_preconditioned: bool) -> Term:
        """On the moves that A maps to z, with the σ that suits the way in which H is solved."""
        if not self.block.declares("jacobian"):
            sigma = self.rho * (_STIFF_IF_DIFFERENCED if is_factorised else 1.0)
            return Term(A, self._curvature(sigma, is_factorised), sigma, True)
        sigma, probe = self.rho * _STIFF, A.forward(noise(A.shape[1]))
        C = self._curvature(sigma)
        pull = C.times(probe)
        largest = np.abs(pull).max() / (np.abs(probe).max() or 1.0)
        mean = dot(pull, probe) / (dot(probe, probe) or 1.0)
        # Multipliers make iterations dearer, so those leave a few stiff directions to σ alone.
        holds = bool((largest if is_factorised else mean) > _HOLDS * sigma)
        if holds and not (is_factorised or is_preconditioned):
            sigma = self.rho
        elif largest < _HOLDS * self.rho:  # Rounding would swamp it, or has.
            sigma = max(largest * _STIFF, self.rho)
        else:
            return Term(A, C, sigma, holds)
        return Term(A, self._curvature(sigma), sigma, holds)

    def _curvature(self, sigma: float, is_stored: bool = True) -> Curvature:
        metric, v = Metric(self.block, sigma), self.z + self.dual / sigma
        if is_stored:
            return Curvature.of_prox(metric, v)
        metric.prox_into(v, z := np.empty(v.size))
        return DifferencedCurvature(metric, v, z)


def basis_at(split: Split, anchors: list[Anchor]) -> Basis:
    """Of the moves of x that keep the zeros and ties of the task's blocks, whose anchors lead."""
    moved = np.ones(split.size)
    for k in range(len(split.task.blocks)):
        moved[split.places[k]] = anchors[k].nudged(k)
    return Snapper(split).basis(moved)
