"""Losses that are functions of the residual r = Φx − y, which may be complex."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse

from admmkit.arrays import NO_INTEGERS, Vector, as_number, as_pairs
from admmkit.kernels import losses
from admmkit.losses.base import Loss, RowWeighted
from admmkit.penalties.base import Jacobian, ProxKernel


@dataclass(frozen=True, eq=False, repr=False)
class SquaredLoss(RowWeighted):
    r"""Least squares, :math:`\tfrac12 \sum_i w_i |r_i|^2`. This is the default loss.

    Parameters
    ----------
    weights : array_like, optional
        One weight for each row, or for each entry of y. Give a missing sample the weight 0; its
        y may then be NaN.
    """

    weights: Any = None
    is_in_units_of_y = True

    def value(self, prediction: Vector, y: Vector) -> float:
        return 0.5 * self._total(np.abs(prediction - y) ** 2)

    def prox(self, v: Vector, y: Vector, step: float) -> Vector:
        return y + (v - y) / (1 + step * self._weights)

    def gradient(self, prediction: Vector, y: Vector) -> Vector:
        return self._weights * (prediction - y)

    def curvature(self, prediction: Vector, y: Vector) -> Vector:
        return np.full(np.shape(prediction), self._weights)


@dataclass(frozen=True, eq=False, repr=False)
class HuberLoss(RowWeighted):
    r"""Huber's loss: :math:`\tfrac12 |r_i|^2` up to δ, and :math:`δ|r_i| - δ^2/2` beyond it.

    Parameters
    ----------
    delta : float
        The size of residual, in the units of y, above which a row counts as an outlier.
    weights : array_like, optional
        One factor for each row's loss.
    """

    delta: float
    weights: Any = field(default=None, kw_only=True)
    is_in_units_of_y = True

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "delta", as_number(self.delta, "delta", positive=True))

    def value(self, prediction: Vector, y: Vector) -> float:
        size = np.abs(prediction - y)
        clipped = np.minimum(size, self.delta)
        return self._total(clipped * (size - clipped / 2))

    def gradient(self, prediction: Vector, y: Vector) -> Vector:
        r = prediction - y
        return self._weights * r * (self.delta / np.maximum(np.abs(r), self.delta))

    def curvature(self, prediction: Vector, y: Vector) -> Vector:
        return self._weights * (np.abs(prediction - y) <= self.delta)

    def _shrinkage(self, r: Vector, step: float) -> tuple[Vector, Vector]:
        """The factor by which the prox scales each residual, and which are outliers."""
        t, size = step * self._weights, np.abs(r)
        knee = self.delta * (1 + t)
        outlying = size > knee
        return np.where(
            outlying, 1 - t * self.delta / np.maximum(size, knee), 1 / (1 + t)
        ), outlying

    def prox(self, v: Vector, y: Vector, step: float) -> Vector:
        return y + (v - y) * self._shrinkage(v - y, step)[0]

    def prox_kernel(self, y: Vector) -> ProxKernel | None:
        if y.dtype.kind == "c":
            return None
        return losses.huber, self._with_rows(y, self.delta), NO_INTEGERS

    def conjugate(self, u: Vector, y: Vector) -> float:
        return _inner(u, y) + float(np.sum(np.abs(u) ** 2 / (2 * self._weights)))

    def dual_norm(self, u: Vector, y: Vector) -> float:
        return float(np.max(np.abs(u) / self._weights)) / self.delta

    def jacobian(self, v: Vector, y: Vector, step: float) -> Jacobian:
        return _radial_jacobian(v - y, *self._shrinkage(v - y, step))


@dataclass(frozen=True, eq=False, repr=False)
class AbsoluteLoss(RowWeighted):
    r"""Least absolute deviations, :math:`\sum_i w_i |r_i|`.

    Parameters
    ----------
    weights : array_like, optional
        One factor for each row's loss.
    """

    weights: Any = field(default=None, kw_only=True)
    is_in_units_of_y = True

    def value(self, prediction: Vector, y: Vector) -> float:
        return self._total(np.abs(prediction - y))

    def _shrinkage(self, r: Vector, step: float) -> Vector:
        t = step * self._weights
        return 1 - t / np.maximum(np.abs(r), t)

    def prox(self, v: Vector, y: Vector, step: float) -> Vector:
        return y + (v - y) * self._shrinkage(v - y, step)

    def prox_kernel(self, y: Vector) -> ProxKernel | None:
        if y.dtype.kind == "c":
            return None
        return losses.pinball, self._with_rows(y, 1.0, 1.0), NO_INTEGERS

    def conjugate(self, u: Vector, y: Vector) -> float:
        return _inner(u, y)

    def dual_norm(self, u: Vector, y: Vector) -> float:
        return float(np.max(np.abs(u) / self._weights))

    def jacobian(self, v: Vector, y: Vector, step: float) -> Jacobian:
        factor = self._shrinkage(v - y, step)
        return _radial_jacobian(v - y, factor, factor > 0)


@dataclass(frozen=True, eq=False, repr=False)
class NoiseBall(Loss):
    r"""The constraint :math:`\|r\|_2 \le` `radius`, for basis pursuit.

    The objective is then the penalty alone, and the constraint is met to the tolerance of the
    solve, relative to :math:`\|y\|_2`.

    Parameters
    ----------
    radius : float
        The norm of the noise. Zero asks for Φx = y.
    """

    radius: float
    is_constraint = True
    is_in_units_of_y = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "radius", as_number(self.radius, "radius"))

    def value(self, prediction: Vector, y: Vector) -> float:
        rounding = 1e-14 * (_length(y) + self.radius)
        return 0.0 if _length(prediction - y) <= self.radius + rounding else np.inf

    def prox(self, v: Vector, y: Vector, step: float) -> Vector:
        distance = _length(v - y)
        return np.array(v) if distance <= self.radius else y + (v - y) * (self.radius / distance)

    def conjugate(self, u: Vector, y: Vector) -> float:
        return _inner(u, y) + self.radius * _length(u)

    def jacobian(self, v: Vector, y: Vector, step: float) -> Jacobian:
        r = as_pairs(v - y)
        distance = _length(r)
        if distance <= self.radius:
            return Jacobian(np.full(r.size, float(self.radius > 0)))
        factor = self.radius / distance
        return Jacobian(np.full(r.size, factor), r[:, None] / distance, -factor)


def _inner(a: Vector, b: Vector) -> float:
    return float(np.vdot(a, b).real)


def _length(a: Vector) -> float:
    return _inner(a, a) ** 0.5


def _radial_jacobian(r: Vector, factor: Vector, sliding: Vector) -> Jacobian:
    """The derivative of r ↦ factor·r, which has slope 1 along r where it is `sliding`."""
    if r.dtype.kind != "c":
        return Jacobian(np.where(sliding, 1.0, factor))
    directions = as_pairs(np.where(sliding, r / np.where(sliding, np.abs(r), 1), 0))
    parts = directions, np.arange(2 * r.size) // 2, np.arange(2 * r.size + 1)
    return Jacobian(np.repeat(factor, 2), scipy.sparse.csr_array(parts), 1 - factor)
