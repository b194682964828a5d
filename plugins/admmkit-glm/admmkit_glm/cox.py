"""Cox's partial likelihood, for times to an event that may be censored."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

import admmkit as ak
from admmkit_glm.risk_sets import RiskSets


@dataclass(frozen=True, eq=False, repr=False)
class CoxLoss(ak.RowWeighted):
    r"""Half the deviance of Cox's proportional hazards, where y holds the times.

    With p = Φx + offset, this is
    :math:`\sum_{i \text{ has an event}} w_i (\log \sum_{y_j \ge y_i} w_j e^{p_j} - p_i)`,
    less its lower bound. That bound is 0 without ties and weights. Only the order of the times
    matters, and a constant added to p changes nothing, so there is no need for an intercept.

    Parameters
    ----------
    event : array_like, optional
        For each row, 1 or True if its time is that of an event, and 0 or False if it is censored.
        Without it, a time is censored if it has a minus sign. y then holds all that is known of a
        row, so that scikit-learn's searches can split it.
    ties : {"breslow", "efron"}
        How events at one time are counted. Breslow's way, the formula above, leaves all of them at
        risk. Efron's takes them out by equal parts, which is less biased where ties are many.
    offset : float or array_like, optional
        One number, or one for each row or entry of y.
    weights : array_like, optional
        One for each row. Under Breslow's ties, a weight of 2 is the same as a repeated row.
    """

    event: Any = None
    _: KW_ONLY
    ties: str = "breslow"
    offset: Any = None
    weights: Any = None
    row_data = ("event", "offset")
    is_additive = False
    ignores_shift = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.ties, str) or self.ties not in ("breslow", "efron"):
            raise ValueError(f'CoxLoss\'s ties must be "breslow" or "efron", not {self.ties!r}.')
        if self.event is not None:
            given = np.asarray(self.event)
            if (is_wrong := (given != 0) & (given != 1)).any():
                raise ValueError(
                    "CoxLoss's event must hold 1 for an event and 0 for a censored time, but it "
                    f"has {given[is_wrong].tolist()[0]!r}. Pass status == the code of an event."
                )

    def prepare(self, y: np.ndarray) -> np.ndarray:
        if y.dtype.kind == "c":
            raise ValueError("CoxLoss needs a real Phi and a real y, but one is complex.")
        if self.event is not None and np.any(y < 0):
            raise ValueError(
                f"For CoxLoss y must hold times of at least 0, but it has {y.min():g}. If a minus "
                "sign marks a censored time, leave out event."
            )
        if not self._is_event(y).any():
            raise ValueError("For CoxLoss every time is censored. Give rows that have an event.")
        return y

    def value(self, prediction: np.ndarray, y: np.ndarray) -> float:
        return self._risk_sets(y).likelihood(prediction + self._shift)[0]

    def gradient(self, prediction: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self._risk_sets(y).likelihood(prediction + self._shift)[1]

    def curvature(self, prediction: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self._risk_sets(y).likelihood(prediction + self._shift)[2]

    def mean(self, prediction: np.ndarray) -> np.ndarray:
        """The hazard, relative to that of a prediction of 0. It falls as the times rise."""
        return np.exp(prediction)

    def conjugate(self, u: np.ndarray, y: np.ndarray) -> float:
        return self._risk_sets(y).conjugate(u) - float(np.sum(u * self._shift))

    def dual_norm(self, u: np.ndarray, y: np.ndarray) -> float:
        return self._risk_sets(y).dual_norm(u)

    @property
    def _shift(self) -> Any:
        return 0.0 if self.offset is None else self.offset

    def _is_event(self, y: np.ndarray) -> np.ndarray:
        if self.event is None:
            return ~np.signbit(y)
        return np.broadcast_to(np.asarray(self.event, dtype=bool), np.shape(y))

    def _risk_sets(self, y: np.ndarray) -> RiskSets:
        """A solve asks again and again about one y, so the last y's are kept."""
        last = vars(self).get("_last")
        if last is None or not np.array_equal(last[0], y):
            y = np.array(y, dtype=float)
            weights = np.broadcast_to(1.0 if self.weights is None else self.weights, y.shape)
            last = y, RiskSets(np.abs(y), self._is_event(y), weights, self.ties == "efron")
            object.__setattr__(self, "_last", last)
        return last[1]
