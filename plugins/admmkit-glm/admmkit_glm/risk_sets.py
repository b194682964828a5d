"""Who is at risk at each event, and the partial likelihood and its conjugate over those sets."""

from contextlib import suppress

import numba
import numpy as np
from scipy.special import rel_entr, xlogy

# A dual point may miss its equations by this share of the events' weight, which is rounding.
_ROUNDING = 1e-12
_EPSILON = float(np.finfo(float).eps)


class RiskSets:
    """The rows from the latest time to the earliest, so that each risk set is a leading stretch.

    Set k has the events of one time, of total weight dₖ. It gives the likelihood nₖ terms,
    (dₖ/nₖ)·log(Rₖ + c·Eₖ) for c = 1/nₖ, …, 1. There Eₖ sums w·eᵖ over those events, and Rₖ over
    the rest of the set. For Breslow nₖ is 1, and for Efron it is the number of the events.
    """

    def __init__(
        self, times: np.ndarray, is_event: np.ndarray, weights: np.ndarray, is_efron: bool
    ) -> None:
        is_event = is_event & (weights > 0)
        moments = np.unique(-times[is_event])
        order = np.flatnonzero((weights > 0) & (-times <= moments.max(initial=-np.inf)))
        self._size, self._order = times.size, order[np.argsort(-times[order], kind="stable")]
        self._ends = np.searchsorted(-times[self._order], moments, side="right")
        self._starts = self._ends - np.diff(self._ends, prepend=0)
        self._weights, self._is_event = weights[self._order].astype(float), is_event[self._order]
        self._observed = self._weights * self._is_event
        self._deaths = self._by_set(self._observed)
        tied = self._by_set(self._is_event.astype(np.int64))
        self._counts = tied if is_efron else np.ones_like(tied)

    def _by_set(self, values: np.ndarray) -> np.ndarray:
        """Totals over the rows that each set adds to the one before."""
        return np.add.reduceat(values, self._starts)

    def likelihood(self, p: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The loss at p, its gradient, and the diagonal of its Hessian."""
        if np.shape(p) != (self._size,):  # The kernel checks no index.
            raise ValueError(f"prediction has shape {np.shape(p)}, but y has {self._size} times.")
        rows = self._order, self._weights, self._is_event
        return _likelihood(np.asarray(p, float), *rows, self._ends, self._deaths, self._counts)

    def dual_norm(self, u: np.ndarray) -> float:
        """The least t for which u/t is a limit of gradients, to within rounding.

        No row then expects fewer events than none, and no set gets fewer from the earlier ones.
        The last set has no earlier ones, and a row that is in no set expects nothing.
        """
        inside = u[self._order]
        earlier = np.cumsum(self._by_set(inside))
        never_at_risk = np.abs(np.delete(u, self._order))
        misses = np.concatenate([-inside[~self._is_event], -earlier, earlier[-1:], never_at_risk])
        largest = np.max(-(inside / self._weights)[self._is_event])
        return float(np.max([largest, misses.max() / (_ROUNDING * self._deaths.sum()), 0.0]))

    def conjugate(self, u: np.ndarray) -> float:
        """A gradient is each row's expected events μ less its observed ones, so u gives μ.

        The conjugate is the negative entropy of the way in which the events are shared out among
        their risk sets to give μ. As the sets are nested, that splits into one term for each.
        """
        if not self.dual_norm(u) <= 1 + _ROUNDING:
            return np.inf
        inside, deaths = u[self._order], self._deaths
        expected = np.maximum(inside + self._observed, 0.0)
        # What each set gets from the events before its own.
        earlier = np.append(np.maximum(np.cumsum(self._by_set(inside))[:-1], 0.0), 0.0)
        total = earlier + deaths
        value = xlogy(expected, expected / self._weights).sum()
        value += (rel_entr(earlier, total) + rel_entr(deaths, total)).sum()
        if self._counts.max() > 1:
            value += self._efron_excess(self._by_set(expected * self._is_event), earlier)
        return float(value)

    def _efron_excess(self, dying: np.ndarray, earlier: np.ndarray) -> float:
        """What Efron's terms add to the conjugate, given the μ of each set's own events.

        That is a maximum over q = E/(R + E), at which q·earlier + Σ (d/n)·cq/(1 − q + cq) = dying.
        The left side is convex in q, so Newton's steps from above the root are monotone.
        """
        sets = np.repeat(np.arange(dying.size), self._counts)
        c = (np.cumsum(self._counts)[sets] - np.arange(sets.size)) / self._counts[sets]
        shares, total = (self._deaths / self._counts)[sets], earlier + self._deaths
        dying = np.minimum(dying, total)
        q = np.minimum(dying / (earlier + np.bincount(sets, shares * c)), 1 - _EPSILON)
        for _ in range(100):
            left = 1 - (1 - c) * q[sets]
            miss = q * (earlier + np.bincount(sets, shares * c / left)) - dying
            fall = np.maximum(miss, 0.0) / (earlier + np.bincount(sets, shares * c / left**2))
            q = q - fall
            if np.all(fall <= 1e-9 * q):  # The error that is left is its square.
                break
        divergence = rel_entr(dying, q * total) + rel_entr(total - dying, (1 - q) * total)
        return float(shares @ np.log(c / (1 - (1 - c) * q[sets])) - divergence.sum())


@numba.njit(nogil=True, error_model="numpy")
def _likelihood(
    p: np.ndarray, order: np.ndarray, weights: np.ndarray, is_event: np.ndarray,
    ends: np.ndarray, deaths: np.ndarray, counts: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray]:  # fmt: skip
    """Each set's risks are in units of its largest eᵖ, so that none overflows or vanishes."""
    risks, shrinks = np.empty(order.size), np.ones(ends.size)
    # For each set, Σ (d/n)·cʲ/(R + cE)ʲ for j = 1 and 2: with c for its events, and without.
    hazards, squares = np.zeros((ends.size, 2)), np.zeros((ends.size, 2))
    value, rest, top, start = 0.0, 0.0, -np.inf, 0
    for k, end in enumerate(ends):
        last_top, dying = top, 0.0
        for i in range(start, end):
            top = max(top, p[order[i]])
        if top > last_top:
            shrinks[k] = np.exp(last_top - top)
            rest *= shrinks[k]
        for i in range(start, end):
            risks[i] = weights[i] * np.exp(p[order[i]] - top)
            if is_event[i]:
                dying += risks[i]
                value += weights[i] * (top - p[order[i]])
            else:
                rest += risks[i]
        share = deaths[k] / counts[k]
        for term in range(counts[k]):
            c = (term + 1) / counts[k]
            at_risk = rest + c * dying
            value += share * np.log(at_risk / (c * deaths[k]))
            part = 1 / at_risk
            hazards[k, 0] += share * part
            hazards[k, 1] += share * part * c
            squares[k, 0] += share * part**2
            squares[k, 1] += share * (part * c) ** 2
        rest, start = rest + dying, end

    gradient, curvature = np.zeros(p.size), np.zeros(p.size)
    hazard = square = 0.0  # Over the earlier times.
    for k in range(ends.size - 1, -1, -1):
        for i in range(ends[k - 1] if k else 0, ends[k]):
            kind = int(is_event[i])
            expected = risks[i] * (hazard + hazards[k, kind])
            gradient[order[i]] = expected - kind * weights[i]
            curvature[order[i]] = max(expected - risks[i] ** 2 * (square + squares[k, kind]), 0.0)
        hazard = (hazard + hazards[k, 0]) * shrinks[k]
        square = (square + squares[k, 0]) * shrinks[k] ** 2
    return value, gradient, curvature


# A read-only install with no home has nowhere to cache, and under NUMBA_DISABLE_JIT nothing to.
with suppress(RuntimeError, AttributeError):
    _likelihood.enable_caching()
