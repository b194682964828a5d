"""Search the weights along one line at a time, for the least score.

A point holds one integer for each tuned term: the factor on its weight, in steps of a logarithmic
lattice. On a lattice, lines that cross share their solves.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.optimize

from admmkit.arrays import Vector
from admmkit.engine.result import Result

Point: TypeAlias = tuple[float, ...]
#: A solve, or only its x.
Fit: TypeAlias = Result | Vector

DECADE = 8
_STRIDE = DECADE // 2
# No weight goes further than this from its balancing factor, where the columns are alike.
_REACH = 5 * DECADE
# A level stretch ends a walk only this far below or above the balancing factor. Nearer, it may
# be the wrong plateau: the one where a term does nothing, or the one where it is already zero.
_LEVEL_BELOW, _LEVEL_ABOVE = 2 * DECADE, DECADE
# Lowering all weights together often gains a trifle for ever, so it must gain more to count.
_COMMON_SLACK = 4
_MOST_SWEEPS = 4
_WORTH_A_SWEEP = 0.02
# Scores that agree to this share differ by rounding, which must not choose between them.
_TIE = 1e-8
#: Scores this close, relatively, differ only by the tolerance of their solves.
SOLVE_ERROR = 1e-4
# A root is found to this share of a step, which is 0.1% of the weight.
_ROOT_STEP = 3e-3


class Score(NamedTuple):
    """Lower is better. It is infinite for a fit so near to interpolation that it cannot be judged.

    Differences are measured against `size`, which is that of the mean unless it is given. No
    larger weights can score less than the `floor`.
    """

    mean: float
    standard_error: float
    given_size: float | None = None
    floor: float = -np.inf
    parts: tuple[float, ...] = ()

    @staticmethod
    def of(parts: list[float] | Vector) -> "Score":
        """The mean of the scores of some parts of the rows."""
        error = np.std(parts, ddof=1) / len(parts) ** 0.5 if len(parts) > 1 else 0.0
        return Score(float(np.mean(parts)), float(error), parts=tuple(parts))

    def is_plainly_above(self, other: "Score") -> bool:
        """By three standard errors. What the same rows add to both scores cancels in those."""
        error = other.standard_error
        if len(self.parts) == len(other.parts) > 1:
            error = Score.of(np.subtract(self.parts, other.parts)).standard_error
        return self.mean - other.mean > max(3 * error, other.slack)

    @property
    def size(self) -> float:
        return abs(self.mean) if self.given_size is None else self.given_size

    @property
    def slack(self) -> float:
        """A difference from this score that is too small to act on."""
        return max(1e-3 * self.size, 0.05 * self.standard_error)


#: The points tried on one line, in ascending order.
Line: TypeAlias = dict[Point, Score]


class Search:
    """Moves `point` downhill from `centre`, where each term balances the loss at the fit `start`.

    ``judge(point, starts)`` makes one fit from each of `count` starts, and scores them.
    ``entries(fit)`` gives the two points at which the last and the first column of Φ would enter
    beside that fit. No walk may end before it has crossed them.
    """

    def __init__(
        self, judge: Callable[[Point, list[Fit]], tuple[list[Fit], Score]], centre: Point,
        start: Fit, count: int, entries: Callable[[Fit], tuple[Point, Point]],
        report: Callable[[float], None],
    ) -> None:  # fmt: skip
        self._judge, self._report = judge, report
        self._centre = self.point = centre
        self._axes = list(np.eye(len(centre), dtype=int))
        self._together = np.ones(len(centre), dtype=int)
        self._scores: dict[Point, Score] = {}
        self._least = np.inf
        # Only the best and the latest fits are kept, as starts: all would not fit in memory.
        self._best_fits: list[Fit] = [x_of(start)] * count
        self._latest_fits = self._best_fits
        self._entries = entries
        self._last_entry, self._first_entry = entries(start)
        # In whole decades, so that the chance differences of like columns add nothing.
        spread = np.subtract(self._first_entry, self._last_entry) // DECADE * DECADE
        self._reach = _REACH + spread

    @property
    def best_fit(self) -> Fit:
        """The first fit at the best point."""
        return self._best_fits[0]

    def minimise(self) -> list[Line]:
        """Move to the best point that can be found, and return each term's last line."""
        self._descend(self._together)
        as_given = (0,) * len(self.point)
        if len(self.point) > 1:
            if np.abs(self._centre).max() <= _REACH // 2:
                self.point = min(self.point, as_given, key=self._score)
            for _ in range(_MOST_SWEEPS):
                before = self._score(self.point)
                for direction in [*self._axes, self._together]:
                    self._descend(direction)
                if before.mean - self._score(self.point).mean <= _WORTH_A_SWEEP * before.size:
                    break
        return [self._refine(axis) for axis in self._axes]

    def simplify(self) -> list[Line]:
        """Raise all weights together for as long as the score is within one standard error."""
        best = self._score(self.point)
        limit = best.mean + best.standard_error
        line = self._line(self._together)
        self.point = max(point for point, score in line.items() if score.mean <= limit)
        for stride in (_STRIDE // 2, _STRIDE // 4):
            higher = _moved(self.point, self._together, stride)
            if higher < max(line) and self._score(higher).mean <= limit:
                self.point = higher
        return [self._line(axis) for axis in self._axes]

    def find_zero(self) -> list[Line]:
        """Move to where a score that rises with the one weight is zero. The line has its sizes."""
        (centre,), (reach,) = self._centre, self._reach
        side = -1 if self._score(self.point).mean > 0 else 1
        (entry,) = self._last_entry if side < 0 else self._first_entry
        for far in centre + side * np.arange(_STRIDE, reach + 1, _STRIDE):
            near = far - side * _STRIDE
            before, now = (self._score((steps,)) for steps in (near, far))
            if side * now.mean >= 0:
                scipy.optimize.brentq(lambda s: self._score((s,)).mean, near, far, xtol=_ROOT_STEP)
                break
            is_far = side * (far - entry) >= 0 and abs(far - centre) >= _LEVEL_BELOW
            if is_far and abs(now.mean - before.mean) <= SOLVE_ERROR * now.size:
                break
        line = {
            point: score._replace(mean=abs(score.mean)) for point, score in self._scores.items()
        }
        self.point, self._best_fits = min(line, key=line.__getitem__), self._latest_fits
        return [dict(sorted(line.items()))]

    def _descend(self, direction: np.ndarray) -> None:
        """Move to the largest weights that are nearly the best, as small ones are slow."""
        line = self._line(direction)
        best, is_common = min(line.values()), direction.all()
        limit = best.mean + best.slack * (_COMMON_SLACK if is_common else 1)
        if is_common or line[self.point].mean > limit:
            # Where all terms are zero, no single one can leave, so stay below that plateau.
            below_top = line[max(line)].mean - SOLVE_ERROR * best.size
            limit = min(limit, below_top) if is_common and best.mean < below_top else limit
            self.point = max(point for point, score in line.items() if score.mean <= limit)

    def _refine(self, axis: np.ndarray) -> Line:
        """Move to the best point of a line, looking closer until both its neighbours are worse."""
        line = self._line(axis)

        def lowest() -> Point:
            least = min(line.values())
            tied = [point for point in line if line[point].mean <= least.mean + _TIE * least.size]
            return self.point if self.point in tied else min(tied)

        while True:
            self.point, self._latest_fits = lowest(), self._best_fits
            known = {int(axis @ np.subtract(p, self.point)): s.mean for p, s in line.items()}
            if not (steps := _next_look(known)):
                break
            nearer = _moved(self.point, axis, steps)
            line[nearer] = self._score(nearer)
        return dict(sorted(line.items()))

    def _line(self, direction: np.ndarray) -> Line:
        """Walk up and then down from `point`, each way until nothing better can be expected."""
        line = {self.point: self._score(self.point)}
        for side in (1, -1):
            self._walk(line, direction, side)
        # Points that earlier lines have paid for come free.
        ends = min(line), max(line)
        for steps in range(max(np.subtract(ends[1], ends[0]))):
            if (known := _moved(ends[0], direction, steps)) in self._scores:
                line[known] = self._scores[known]
        return dict(sorted(line.items()))

    def _walk(self, line: Line, direction: np.ndarray, side: int) -> None:
        """Add to `line` the points above `point`, or below it if `side` is −1."""
        self._latest_fits = self._best_fits
        point, now, is_down = self.point, line[self.point].mean, side < 0

        def beyond(mark: Any) -> np.ndarray:
            """How far each weight that moves has gone past its own in `mark`."""
            return side * np.subtract(point, mark)[direction > 0]

        while is_down or line[point].floor <= min(line.values()).mean:
            point = _moved(point, direction, side * _STRIDE)
            if beyond(self._centre + side * self._reach).min() > 0:
                return
            line[point] = self._score(point)
            best, before, now = min(line.values()), now, line[point].mean
            if now == np.inf:
                if is_down:
                    return
                continue
            is_falling = now < before - best.slack
            is_worse = (
                before > best.mean and now > best.mean + best.standard_error and not is_falling
            )
            is_level = abs(now - before) <= best.slack
            if is_down:
                # Small weights are dear, so on the way down two rises are enough, or one plain one.
                is_worse |= now > before > best.mean + best.slack
                is_worse |= now > before and line[point].is_plainly_above(best)
                is_level &= beyond(self._centre).max() >= _LEVEL_BELOW
                if (is_worse or is_level) and beyond(self._last_entry).min() >= 0:
                    return
            else:
                is_level &= beyond(self._centre).max() >= _LEVEL_ABOVE
                if is_worse or (is_level and beyond(self._first_entry).min() >= 0):
                    return

    def _score(self, point: Point) -> Score:
        if point not in self._scores:
            fits, score = self._judge(point, self._latest_fits)
            self._latest_fits, self._scores[point] = fits, score
            if score.mean < self._least:
                self._least, self._best_fits = score.mean, self._latest_fits
                self._last_entry, self._first_entry = self._entries(fits[0])
            self._report(self._least)
        return self._scores[point]


def x_of(fit: Fit) -> Vector:
    return fit.x if isinstance(fit, Result) else fit


def _next_look(known: dict[int, float]) -> int:
    """Where to look next, given the scores at so many steps from the best, or 0 if nowhere.

    That is the free point nearest to the bottom of a parabola through the best and its neighbours.
    """
    below = max((steps for steps in known if steps < 0), default=0)
    above = min((steps for steps in known if steps > 0), default=0)
    left, right = (known[steps] - known[0] for steps in (below, above))
    bottom = (below + above) / 2
    if below and above and 0 < (bend := left * above - right * below) < np.inf:
        bottom = (left * above**2 - right * below**2) / (2 * bend)
    free = [steps for steps in range(below + 1, above) if steps]
    return min(free, key=lambda steps: abs(steps - bottom), default=0)


def _moved(point: Point, direction: np.ndarray, steps: int) -> Point:
    return tuple((point + steps * direction).tolist())
