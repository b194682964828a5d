"""The Poisson loss, for counts."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import kl_div, wrightomega, xlog1py

from admmkit.arrays import Vector, brief
from admmkit.losses.base import DUAL_ROUNDING, RowWeighted, require_real
from admmkit.penalties.base import Jacobian

_EPSILON, _TINY = np.finfo(float).epsneg, np.finfo(float).tiny


@dataclass(frozen=True, eq=False, repr=False)
class PoissonLoss(RowWeighted):
    r"""Half the Poisson deviance, :math:`\sum_i w_i (μ_i - y_i + y_i \log(y_i / μ_i))`.

    This is the negative log-likelihood of counts y with means μ, less its value at μ = y, so it is
    never negative. The counts need not be whole numbers.

    Parameters
    ----------
    link : {"log", "identity"}
        With ``"log"``, μ = exp(Φx + offset), as in Poisson regression. With ``"identity"``,
        μ = Φx + offset, as in photon counting, and the loss is infinite where μ is negative.
    offset : float or array_like, optional
        One number, or one for each row or entry of y: the logarithm of the exposure under the log
        link, and the background under the identity link.
    weights : array_like, optional
        One factor for each row's loss.

    Examples
    --------
    >>> import admmkit as ak
    >>> years = np.array([1.0, 2.0, 5.0])
    >>> fit = ak.solve(np.ones((3, 1)), [2, 3, 11], None, loss=PoissonLoss(offset=np.log(years)))
    >>> np.exp(fit.x).round(2)  # Events a year.
    array([2.])
    """

    link: str = "log"
    offset: Any = None
    weights: Any = None
    row_data = ("offset",)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.link, str) or self.link not in _LINKS:
            raise ValueError(
                f'PoissonLoss\'s link must be "log" or "identity", not {brief(self.link)}.'
            )

    @property
    def is_in_units_of_y(self) -> bool:
        return self.link == "identity"

    def mean(self, prediction: Vector) -> Vector:
        return np.exp(prediction) if self.link == "log" else prediction

    def prepare(self, y: Vector) -> Vector:
        require_real(self, y)
        if np.any(y < 0):
            raise ValueError(
                f"For PoissonLoss y must hold counts of at least 0, but it has {y.min():g}. "
                "If a background was subtracted, add it back, and pass it as the offset of "
                'PoissonLoss("identity").'
            )
        return y

    def value(self, prediction: Vector, y: Vector) -> float:
        with np.errstate(over="ignore"):
            return self._total(_LINKS[self.link].value(prediction + self._offset, y))

    def gradient(self, prediction: Vector, y: Vector) -> Vector | None:
        slopes = _LINKS[self.link].gradient(prediction + self._offset, y)
        return None if slopes is None else self._weights * slopes

    def curvature(self, prediction: Vector, y: Vector) -> Vector:
        return self._weights * _LINKS[self.link].curvature(prediction + self._offset, y)

    def prox(self, v: Vector, y: Vector, step: float) -> Vector:
        return _LINKS[self.link].prox(v, self._offset, y, step * self._weights)

    def conjugate(self, u: Vector, y: Vector) -> float:
        link, slopes = _LINKS[self.link], u / self._weights
        if link.dual_norm(slopes, y) > 1 + DUAL_ROUNDING:
            return np.inf
        plain = self._total(link.conjugate(slopes, y))
        return plain - float(np.sum(u * self._offset))

    def dual_norm(self, u: Vector, y: Vector) -> float:
        return _LINKS[self.link].dual_norm(u / self._weights, y)

    def jacobian(self, v: Vector, y: Vector, step: float) -> Jacobian:
        return Jacobian(_LINKS[self.link].prox_slope(v + self._offset, y, step * self._weights))


class _LogLink:
    """One row's loss as a function of η = log μ. The step t includes the row's weight."""

    def value(self, eta: Vector, y: Vector) -> Vector:
        is_seen = y > 0
        excess = eta - np.log(np.where(is_seen, y, 1.0))
        # This form does not cancel where μ is near a large count.
        return np.where(is_seen, y, 1.0) * np.where(is_seen, np.expm1(excess) - excess, np.exp(eta))

    def gradient(self, eta: Vector, y: Vector) -> Vector | None:
        return np.exp(eta) - y

    def curvature(self, eta: Vector, y: Vector) -> Vector:
        return np.exp(eta)

    def prox(self, v: Vector, offset: Any, y: Vector, t: Any) -> Vector:
        pull = self._pull(v + offset, y, t)
        # The two forms are equal, and each is used where the other would cancel.
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(pull > 1, np.log(pull / t) - offset, v + (t * y - pull))

    def prox_slope(self, v: Vector, y: Vector, t: Any) -> Vector:
        return 1 / (1 + self._pull(v, y, t))

    def _pull(self, v: Vector, y: Vector, t: Any) -> Vector:
        """t·μ at the prox, where η + t·μ = v + t·y. Wright's ω(b) solves ω + log ω = b."""
        with np.errstate(divide="ignore"):
            return wrightomega(v + t * y + np.log(t))

    def conjugate(self, u: Vector, y: Vector) -> Vector:
        mean, is_seen = np.maximum(y + u, 0.0), y > 0
        seen = np.where(is_seen, y, mean + _TINY)
        # μ·log μ − y·log y, in a form that does not cancel where μ is near a large count.
        growth = np.maximum(is_seen * u / seen, _EPSILON - 1)
        return np.maximum(u, -y) * np.log(seen) + mean * np.log1p(growth) - u

    def dual_norm(self, u: Vector, y: Vector) -> float:
        with np.errstate(divide="ignore", invalid="ignore"):  # 0/0 sets no limit.
            return float(np.fmax.reduce(-u / np.abs(y), initial=0.0))


class _IdentityLink:
    """One row's loss as a function of μ. The step t includes the row's weight."""

    def value(self, mean: Vector, y: Vector) -> Vector:
        return np.maximum(kl_div(y, mean), 0.0)

    def gradient(self, mean: Vector, y: Vector) -> Vector | None:
        return 1 - y / mean if np.all(mean > 0) else None

    def curvature(self, mean: Vector, y: Vector) -> Vector:
        return y / np.where(mean > 0, mean, np.inf) ** 2

    def prox(self, v: Vector, offset: Any, y: Vector, t: Any) -> Vector:
        return self._mean(v + offset, y, t)[0] - offset

    def prox_slope(self, v: Vector, y: Vector, t: Any) -> Vector:
        mean, root = self._mean(v, y, t)
        return mean / np.where(root > 0, root, 1.0)

    def _mean(self, v: Vector, y: Vector, t: Any) -> tuple[Vector, Vector]:
        """The larger root of μ² − (v − t)μ − t·y, and the distance between the two roots."""
        b = v - t
        root = np.hypot(b, 2 * np.sqrt(t * y))
        far = (root + np.abs(b)) / 2  # The size of the root that does not cancel.
        return np.where(b >= 0, far, t * y / np.where(far > 0, far, 1.0)), root

    def conjugate(self, u: Vector, y: Vector) -> Vector:
        return -xlog1py(y, -np.minimum(u, 1.0))

    def dual_norm(self, u: Vector, y: Vector) -> float:
        return float(np.max(u, initial=0.0))


_LINKS: dict[str, _LogLink | _IdentityLink] = {"log": _LogLink(), "identity": _IdentityLink()}
