"""How much a term curves at a point of its own argument z, as a positive semidefinite matrix C.

For a prox with the derivative J at the step 1/σ, the term's Moreau envelope has C = σ(I − J).
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from admmkit.arrays import Vector
from admmkit.engine.tangent.jacobian import block_jacobian
from admmkit.engine.tangent.metric import Metric
from admmkit.kernels.vectors import combine
from admmkit.operators.maps import EPSILON


@dataclass
class Curvature:
    """C = diag(`diagonal`), plus U·diag(w)·Uᵀ for each (U, w) of `low_ranks`."""

    diagonal: Vector
    low_ranks: list[tuple[Any, Vector]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._transposes = [U.T for U, _ in self.low_ranks]  # A sparse one is slow to make.

    @staticmethod
    def of_prox(metric: Metric, v: Vector) -> "Curvature":
        """Of a block at the argument v of its prox."""
        slopes, factors = block_jacobian(metric.scaled, v / metric.units, 1 / metric.base)
        if np.ndim(metric.units):
            factors = [(U * np.reshape(1 / metric.units, (-1, 1)), signs) for U, signs in factors]
        low_ranks = [(U, np.broadcast_to(-metric.base * signs, U.shape[1])) for U, signs in factors]
        return Curvature(metric.sigma * (1 - slopes), low_ranks)

    def scaled(self, factor: float) -> "Curvature":
        return Curvature(factor * self.diagonal, [(U, factor * w) for U, w in self.low_ranks])

    def times(self, u: Vector) -> Vector:
        """Cu, as a fresh array, for a vector or for several columns."""
        total = (self.diagonal * u.T).T
        for (U, weights), transpose in zip(self.low_ranks, self._transposes, strict=True):
            total += U @ (weights * (transpose @ u).T).T
        return total


class DifferencedCurvature(Curvature):
    """C by a directional difference of the prox, which takes any penalty at any size.

    A product has about half the digits, and `diagonal` is only σ, which bounds C.
    """

    def __init__(self, metric: Metric, v: Vector, z: Vector) -> None:
        super().__init__(np.broadcast_to(metric.sigma, v.size))
        self._metric, self._v, self._z = metric, v, z
        self._length = EPSILON**0.5 * (_largest(v) or 1.0)

    def times(self, u: Vector) -> Vector:
        h, out = self._length / (_largest(u) or 1.0), np.empty(u.size)
        combine(1.0, self._v, h, u, out)
        self._metric.prox_into(out, out)
        out -= self._z
        combine(1.0, u, -1 / h, out, out)
        out *= self._metric.sigma
        return out


class GradientCurvature(Curvature):
    """The Hessian of a smooth term at z, by central differences of its `gradient`."""

    def __init__(self, gradient: Callable[[Vector], Vector], z: Vector, typical: float) -> None:
        super().__init__(np.broadcast_to(typical, z.size))
        self._gradient, self._z = gradient, z
        self._length = EPSILON ** (1 / 3) * max(_largest(z), 1.0)

    def times(self, u: Vector) -> Vector:
        h = self._length / (_largest(u) or 1.0)
        return (self._gradient(self._z + h * u) - self._gradient(self._z - h * u)) / (2 * h)


def _largest(v: Vector) -> float:
    return float(max(v.max(), -v.min()))
