"""The Gamma loss, for positive amounts whose spread grows with their mean."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from scipy.special import wrightomega, xlog1py

import admmkit as ak


@dataclass(frozen=True, eq=False, repr=False)
class GammaLoss(ak.RowWeighted):
    r"""Half the Gamma deviance, :math:`\sum_i w_i (y_i / μ_i - 1 - \log(y_i / μ_i))`.

    The link is the logarithm: μ = exp(Φx + offset).

    Parameters
    ----------
    offset : float or array_like, optional
        One number, or one for each row or entry of y.
    weights : array_like, optional
        One factor for each row's loss, such as the number of claims of which y is the mean.
    """

    _: KW_ONLY
    offset: Any = None
    weights: Any = None
    row_data = ("offset",)

    def prepare(self, y: np.ndarray) -> np.ndarray:
        if y.dtype.kind == "c":
            raise ValueError("GammaLoss needs a real Phi and a real y, but one is complex.")
        if np.any(y <= 0):
            raise ValueError(
                f"For GammaLoss y must be positive, but it has {y.min():g}. Give such rows zero "
                "weight, or use PoissonLoss, which allows zeros."
            )
        return y

    def value(self, prediction: np.ndarray, y: np.ndarray) -> float:
        excess = self._exact_fit(y) - prediction
        with np.errstate(over="ignore"):
            return float(np.sum(self._factors * (np.expm1(excess) - excess)))

    def gradient(self, prediction: np.ndarray, y: np.ndarray) -> np.ndarray:
        return -self._factors * np.expm1(self._exact_fit(y) - prediction)

    def curvature(self, prediction: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self._factors * np.exp(self._exact_fit(y) - prediction)

    def mean(self, prediction: np.ndarray) -> np.ndarray:
        return np.exp(prediction)

    def prox(self, v: np.ndarray, y: np.ndarray, step: float) -> np.ndarray:
        t, exact = step * self._factors, self._exact_fit(y)
        with np.errstate(divide="ignore", invalid="ignore"):
            # Wright's ω(b) solves ω + log ω = b, as t·y/μ does at the prox.
            pull = wrightomega(exact - v + t + np.log(t))
            # The two forms are equal, and each is used where the other would cancel.
            return np.where(pull > 1, exact - np.log(pull / t), v + (pull - t))

    def jacobian(self, v: np.ndarray, y: np.ndarray, step: float) -> ak.Jacobian:
        return ak.Jacobian(1 / (1 + step * self.curvature(self.prox(v, y, step), y)))

    def conjugate(self, u: np.ndarray, y: np.ndarray) -> float:
        if self.dual_norm(u, y) > 1 + 1e-13:  # More than rounding.
            return np.inf
        slopes = np.minimum(u / self._factors, 1.0)
        terms = slopes * (self._exact_fit(y) + 1) + xlog1py(1 - slopes, -slopes)
        return float(np.sum(self._factors * terms))

    def dual_norm(self, u: np.ndarray, y: np.ndarray) -> float:
        return float(np.max(u / self._factors, initial=0.0))

    @property
    def _factors(self) -> Any:
        return 1.0 if self.weights is None else self.weights

    def _exact_fit(self, y: np.ndarray) -> np.ndarray:
        """The prediction at which μ = y."""
        return np.log(y) if self.offset is None else np.log(y) - self.offset
