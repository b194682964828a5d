"""Penalties that are sums over the entries."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from admmkit.arrays import NO_INTEGERS, Mask, Vector, as_numbers, as_pairs, as_weights, is_any
from admmkit.kernels import proxes, shrink
from admmkit.kernels.threads import is_short, spread
from admmkit.penalties.base import NOTHING, Jacobian, Penalty, Pieces, ProxKernel, Reweigh
from admmkit.penalties.fusion import fusion_from
from admmkit.penalties.group import SizedGroups
from admmkit.penalties.weighted import Sized, Weighted, span_of, subset


@dataclass(frozen=True, eq=False, repr=False)
class Entrywise(Weighted):
    """A penalty whose weights, one for each entry, may have the shape of x."""

    def __post_init__(self) -> None:
        given = self.weight
        if (
            not isinstance(given, np.ndarray | list | tuple)
            or as_numbers(given, f"{type(self).__name__}'s weight").ndim < 2
        ):
            return super().__post_init__()
        flat = as_weights(np.ravel(given), f"{type(self).__name__}'s weight")
        object.__setattr__(self, "weight", np.reshape(flat, np.shape(given)))

    @property
    def weight_shape(self) -> tuple[int, ...] | None:
        return self.weight.shape if np.ndim(self.weight) > 1 else None

    @property
    def dims(self) -> tuple[int, ...] | None:
        """A matrix of weights has a column for each problem, but a volume is one problem."""
        return self.weight.shape if np.ndim(self.weight) > 2 else None


@dataclass(frozen=True, eq=False, repr=False)
class L1(Entrywise):
    r"""The lasso penalty, :math:`\sum_j w_j |x_j|`.

    Parameters
    ----------
    weight : float or array_like
        One weight, or one for each entry, flat or in the shape of x. Zero leaves an entry free, and
        infinity pins it to 0.

    Notes
    -----
    The prox is soft thresholding, :math:`v_j \max(1 - t w_j / |v_j|, 0)`, which keeps the phase
    of a complex entry.
    """

    def expand(self, n: int, is_complex: bool) -> Penalty:
        weights = self._weights(n, "entries")
        if not is_any(weights):
            return NOTHING
        if is_complex:
            return SizedGroups("L1", weights, np.arange(n + 1), None, is_complex)
        return SizedL1(weights)


@dataclass(frozen=True, eq=False, repr=False)
class SizedL1(Sized):
    weights: Vector
    name = "L1"

    @property
    def depends_on(self) -> frozenset[str]:
        return frozenset({"signs"})

    @property
    def preserves(self) -> frozenset[str]:
        return frozenset({"signs", "order"} if self.weights.size == 1 else {"signs"})

    def value(self, z: Vector) -> float:
        return shrink.weighted_absolute_sum(z, self.weights)

    def prox_into(self, v: Vector, step: float, out: Vector) -> None:
        if is_short(v.size // 2):
            proxes.soft_threshold(v, step, self.weights, NO_INTEGERS, out)
        else:
            spread(shrink.soft_threshold, v.size, v.size // 2, v, self.weights, step, out)

    def prox_kernel(self) -> ProxKernel:
        return proxes.soft_threshold, self.weights, NO_INTEGERS

    def pieces(self, n: int) -> Pieces:
        return Pieces(proxes.soft_threshold, self.weights[:, None])

    def absorb(self, matrix: Any) -> Penalty | None:
        return fusion_from(self.weights, matrix)

    def dual_norm(self, u: Vector) -> float:
        return shrink.largest_ratio(u, self.weights)

    def dual_span(self, n: int) -> Any:
        return span_of(self.weights, n)

    def jacobian(self, v: Vector, step: float) -> Jacobian:
        return Jacobian((np.abs(v) >= step * self.weights).astype(float))

    def restrict(self, kept: Mask) -> Penalty:
        return SizedL1(subset(self.weights, kept))

    def in_units(self, units: Vector) -> Penalty:
        return SizedL1(self.weights * units)

    def reweighted(self, z: Vector, reweigh: Reweigh) -> Penalty:
        weights = reweigh(np.broadcast_to(self.weights, z.size), np.abs(z))
        return L1(weights).expand(z.size, False)


@dataclass(frozen=True, eq=False, repr=False)
class SquaredL2(Entrywise):
    r"""The ridge penalty, :math:`\tfrac12 \sum_j w_j |x_j|^2`.

    Parameters
    ----------
    weight : float or array_like
        One weight, or one for each entry, flat or in the shape of x. Zero leaves an entry free, and
        infinity pins it to 0.

    Notes
    -----
    The prox is :math:`v_j / (1 + t w_j)`.
    """

    def expand(self, n: int, is_complex: bool) -> Penalty:
        weights = self._weights(n, "entries")
        return SizedSquares(weights) if is_any(weights) else NOTHING


@dataclass(frozen=True, eq=False, repr=False)
class SizedSquares(Sized):
    weights: Vector
    name = "SquaredL2"

    @property
    def preserves(self) -> frozenset[str]:
        return frozenset({"signs", "order", "direction"} if self.weights.size == 1 else {"signs"})

    def value(self, z: Vector) -> float:
        return 0.5 * shrink.weighted_absolute_sum(np.abs(z) ** 2, self.weights)

    def prox_into(self, v: Vector, step: float, out: Vector) -> None:
        np.multiply(v, 1 / (1 + step * self.weights), out=out)

    def prox_kernel(self) -> ProxKernel:
        return proxes.damp, self.weights, NO_INTEGERS

    def pieces(self, n: int) -> Pieces:
        return Pieces(proxes.damp, self.weights[:, None])

    def ridge(self) -> Vector:
        return self.weights

    def conjugate(self, u: Vector) -> float:
        inverses = 1 / np.where(self.weights > 0, self.weights, np.inf)
        return 0.5 * shrink.weighted_absolute_sum(np.abs(u) ** 2, inverses)

    def dual_span(self, n: int) -> Any:
        return span_of(self.weights, n)

    def jacobian(self, v: Vector, step: float) -> Jacobian:
        slopes = np.broadcast_to(1 / (1 + step * self.weights), v.size)
        return Jacobian(np.repeat(slopes, as_pairs(v).size // v.size))

    def restrict(self, kept: Mask) -> Penalty:
        return SizedSquares(subset(self.weights, kept))

    def in_units(self, units: Vector) -> Penalty:
        return SizedSquares(self.weights * units**2)
