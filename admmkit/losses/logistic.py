"""The logistic loss."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import entr, expit

from admmkit.arrays import Vector, brief
from admmkit.kernels.logistic import logistic_prox
from admmkit.losses.base import DUAL_ROUNDING, RowWeighted, require_real
from admmkit.penalties.base import Jacobian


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
        return self._total(np.logaddexp(0, -_signs(y) * prediction))

    def prox(self, v: Vector, y: Vector, step: float) -> Vector:
        signs = _signs(y)
        return signs * logistic_prox(signs * v, np.full(v.size, step * self._weights))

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
    return np.where(y > 0, 1.0, -1.0)
