"""The logistic loss."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import entr, expit

from admmkit.arrays import NO_INTEGERS, Vector, brief
from admmkit.kernels import losses
from admmkit.kernels.threads import spread
from admmkit.losses.base import DUAL_ROUNDING, RowWeighted, require_real
from admmkit.penalties.base import Jacobian, ProxKernel


@dataclass(frozen=True, eq=False, repr=False)
class LogisticLoss(RowWeighted):
    r"""Logistic regression, :math:`\sum_i w_i \log(1 + e^{-y_i p_i})`, where p = Φx.

    The labels y are 0 and 1, or −1 and 1. The formula reads 0 as −1. A y between 0 and 1 is a
    proportion, whose row counts as that share of a 1 and the rest of a 0. For binomial data, give
    the numbers of trials as `weights`.

    Parameters
    ----------
    weights : array_like, optional
        One factor for each row's loss.
    offset : float or array_like, optional
        Log-odds that are added to p: one number, or one for each row or entry of y.
    """

    weights: Any = field(default=None, kw_only=True)
    offset: Any = field(default=None, kw_only=True)
    row_data = ("offset",)

    def prepare(self, y: Vector) -> Vector:
        """Labels as −1 and 1, and proportions as they are."""
        require_real(self, y)
        if np.all(np.abs(y) == 1) or np.all((y == 0) | (y == 1)):
            return (y > 0) * 2.0 - 1.0
        if not np.all((y >= 0) & (y <= 1)):
            raise ValueError(
                "For LogisticLoss y must hold 0 and 1, or -1 and 1, or proportions from 0 to 1, "
                f"not {brief(np.unique(y).tolist())}. Pass y == positive_label."
            )
        return y

    def value(self, prediction: Vector, y: Vector) -> float:
        odds = prediction + self._offset  # This form is several times faster than `logaddexp`.
        return self._total(np.log1p(np.exp(-np.abs(odds))) + odds * ((odds > 0) - _shares(y)))

    def gradient(self, prediction: Vector, y: Vector) -> Vector:
        odds = prediction + self._offset  # This form keeps the digits of a confident row.
        doubt = np.copysign(_doubt(odds), odds)
        return self._weights * (~np.signbit(odds) - _shares(y) - doubt)

    def curvature(self, prediction: Vector, y: Vector) -> Vector:
        doubt = _doubt(prediction + self._offset)
        return self._weights * doubt * (1 - doubt)

    def mean(self, prediction: Vector) -> Vector:
        return expit(prediction)

    def prox(self, v: Vector, y: Vector, step: float) -> Vector:
        v, out = np.array(v, dtype=float), np.empty(np.size(v))
        if v.shape != np.shape(y):  # The kernel checks no index.
            raise ValueError(f"v has shape {v.shape}, but y has {np.shape(y)}. They must agree.")
        spread(losses.logistic_rows, v.size, 30 * v.size, v, float(step), self._reals(y), out)
        return out

    def prox_kernel(self, y: Vector) -> ProxKernel:
        return losses.logistic, self._reals(y), NO_INTEGERS

    def _reals(self, y: Vector) -> Vector:
        offsets = np.broadcast_to(self._offset, np.size(y))
        return np.concatenate([self._with_rows(_shares(y)), offsets])

    def conjugate(self, u: Vector, y: Vector) -> float:
        shares, slopes = _shares(y), u / self._weights
        chances = np.array([shares + slopes, (1 - shares) - slopes])  # Of a 1, and of a 0.
        if chances.min() < -DUAL_ROUNDING:
            return np.inf
        entropies = entr(np.clip(chances, 0, 1)).sum(axis=0)
        return -self._total(entropies) - float(np.sum(u * self._offset))

    def dual_norm(self, u: Vector, y: Vector) -> float:
        slopes = u / self._weights
        sizes, room = np.abs(slopes), np.abs((slopes > 0) - _shares(y))
        largest = float(np.max(sizes / np.where(room > 0, room, np.inf)))
        return np.inf if np.any(sizes[room == 0] > DUAL_ROUNDING * max(largest, 1)) else largest

    def jacobian(self, v: Vector, y: Vector, step: float) -> Jacobian:
        return Jacobian(1 / (1 + step * LogisticLoss.curvature(self, self.prox(v, y, step), y)))


def _doubt(odds: Vector) -> Vector:
    """The chance of the less likely label."""
    ratio = np.exp(-np.abs(odds))
    return ratio / (1 + ratio)


def _shares(y: Vector) -> Vector:
    return np.maximum(y, 0.0)
