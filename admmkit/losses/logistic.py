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

    The labels y are 0 and 1, or −1 and 1. The formula reads 0 as −1.

    Parameters
    ----------
    weights : array_like, optional
        One factor for each row's loss.
    """

    weights: Any = field(default=None, kw_only=True)

    def prepare(self, y: Vector) -> Vector:
        require_real(self, y)
        labels = set(np.unique(y).tolist())
        if not (labels <= {0, 1} or labels <= {-1, 1}):
            raise ValueError(
                f"For LogisticLoss y must hold 0 and 1, or -1 and 1, not {brief(sorted(labels))}. "
                "Pass y == positive_label."
            )
        return _signs(y)

    def value(self, prediction: Vector, y: Vector) -> float:
        margins = _signs(y) * prediction  # This form is several times faster than `logaddexp`.
        return self._total(np.log1p(np.exp(-np.abs(margins))) - np.minimum(margins, 0))

    def prox(self, v: Vector, y: Vector, step: float) -> Vector:
        v, out = np.array(v, dtype=float), np.empty(np.size(v))
        if v.shape != np.shape(y):  # The kernel checks no index.
            raise ValueError(f"v has shape {v.shape}, but y has {np.shape(y)}. They must agree.")
        spread(losses.logistic_rows, v.size, 30 * v.size, v, float(step), self._with_rows(y), out)
        return out

    def prox_kernel(self, y: Vector) -> ProxKernel:
        return losses.logistic, self._with_rows(y), NO_INTEGERS

    def gradient(self, prediction: Vector, y: Vector) -> Vector | None:
        signs = _signs(y)
        return -self._weights * signs * expit(-signs * prediction)

    def curvature(self, prediction: Vector, y: Vector) -> Vector:
        doubt = expit(-np.abs(prediction))
        return self._weights * doubt * (1 - doubt)

    def mean(self, prediction: Vector) -> Vector:
        return expit(prediction)

    def conjugate(self, u: Vector, y: Vector) -> float:
        doubt = -_signs(y) * u / self._weights  # The probability given to the wrong label.
        if doubt.min() < -DUAL_ROUNDING or doubt.max() > 1 + DUAL_ROUNDING:
            return np.inf
        doubt = np.clip(doubt, 0, 1)
        return -self._total(entr(doubt) + entr(1 - doubt))

    def dual_norm(self, u: Vector, y: Vector) -> float:
        doubt = -_signs(y) * u / self._weights
        return np.inf if doubt.min() < -DUAL_ROUNDING * max(doubt.max(), 1) else float(doubt.max())

    def jacobian(self, v: Vector, y: Vector, step: float) -> Jacobian:
        prediction = self.prox(v, y, step)
        return Jacobian(1 / (1 + step * self._weights * expit(prediction) * expit(-prediction)))


def _signs(y: Vector) -> Vector:
    return (y > 0) * 2.0 - 1.0
