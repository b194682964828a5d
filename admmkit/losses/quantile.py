"""The quantile loss."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from admmkit.arrays import NO_INTEGERS, Vector, as_number
from admmkit.kernels import losses
from admmkit.losses.base import RowWeighted, require_real
from admmkit.penalties.base import Jacobian, ProxKernel


@dataclass(frozen=True, eq=False, repr=False)
class QuantileLoss(RowWeighted):
    r"""Quantile regression, :math:`\sum_i w_i \max(q r_i, (q - 1) r_i)`, where r = y − Φx.

    About a share q of the rows then lie below the fit. At q = ½ this is half of `AbsoluteLoss`.

    Parameters
    ----------
    quantile : float
        q, strictly between 0 and 1.
    weights : array_like, optional
        One factor for each row's loss.
    """

    quantile: float
    weights: Any = None
    is_in_units_of_y = True

    def __post_init__(self) -> None:
        super().__post_init__()
        quantile = as_number(self.quantile, "quantile", positive=True)
        if quantile >= 1:
            raise ValueError(
                f"quantile must be below 1, not {quantile:g}. Give a share, such as 0.9 for the "
                "90th percentile."
            )
        object.__setattr__(self, "quantile", quantile)

    def prepare(self, y: Vector) -> Vector:
        require_real(self, y)
        return y

    def value(self, prediction: Vector, y: Vector) -> float:
        r = y - prediction
        return self._total(np.maximum(self.quantile * r, (self.quantile - 1) * r))

    def prox(self, v: Vector, y: Vector, step: float) -> Vector:
        t = step * self._weights
        return np.clip(y, v - t * (1 - self.quantile), v + t * self.quantile)

    def prox_kernel(self, y: Vector) -> ProxKernel:
        return losses.pinball, self._with_rows(y, self.quantile, 1 - self.quantile), NO_INTEGERS

    def conjugate(self, u: Vector, y: Vector) -> float:
        return float(u @ y)

    def dual_norm(self, u: Vector, y: Vector) -> float:
        slopes = u / self._weights
        return float(max(slopes.max() / (1 - self.quantile), -slopes.min() / self.quantile))

    def jacobian(self, v: Vector, y: Vector, step: float) -> Jacobian:
        return Jacobian((self.prox(v, y, step) != y).astype(float))
