"""The point that a run would return: the current one if it converges, and else the best so far."""

import numpy as np

from admmkit.arrays import Vector, is_any
from admmkit.engine.methods.admm import Admm
from admmkit.engine.methods.objective import evaluate
from admmkit.engine.methods.progress import Progress, Tracker
from admmkit.engine.model.point import FEASIBLE, Point
from admmkit.engine.tangent.structure import Snapper
from admmkit.kernels.vectors import norm


class Answer:
    """Follows one run from check to check.

    Attributes
    ----------
    latest : Point
        Of the last check.
    snapped_x : ndarray
        Its x with all the zeros and ties of the proxes, even where they made it worse.
    """

    latest: Point
    snapped_x: Vector

    def __init__(self, admm: Admm, tol: float, start: Vector | None) -> None:
        self._admm, self._tol, self._start = admm, tol, start
        self._snap = Snapper(admm.split)
        self._best: Point | None = None

    def check(self, tracker: Tracker, is_last: bool) -> tuple[Point, Progress]:
        """The point that the current iterate stands for, and the progress."""
        point = self._snapped()
        self.snapped_x = point.x
        progress = tracker.measure(point.objective)
        is_soon_outdone = self._admm.steps == 1 and not is_last
        if not (is_soon_outdone or self._is_close(point, progress.lagrangian)):
            point = self._unless_harmful(point)
            progress = progress._replace(primal_excess=abs(point.objective - progress.lagrangian))
        self.latest = point
        if self._best is None or point.rank(self._tol) <= self._best.rank(self._tol):
            self._best = point
        return point, progress

    def current_x(self) -> Vector:
        return self._unless_harmful(self._snapped()).x.copy()

    def final(self, is_converged: bool) -> Point:
        """A run that was stopped falls back on the best that it has seen, its start included."""
        point = self.latest
        if not is_converged and self._best is not None:
            seen = [self._best]
            if self._start is not None:
                seen.append(evaluate(self._admm, self._snap.within_bounds(self._start.copy())))
            point = min(seen, key=lambda each: each.rank(self._tol))
        elif self._best is not None and self._is_far_better(self._best, point):
            point = self._best  # Near an optimum of 0, the objective is all rounding.
        return self._zero_if_better(point)

    def _is_far_better(self, point: Point, other: Point) -> bool:
        return point.rank(self._tol) < (1.0, other.objective - self._tol * abs(other.objective))

    def _is_close(self, point: Point, lagrangian: float) -> bool:
        """Whether snapping can have done no harm that matters."""
        is_feasible = point.infeasibility(self._tol) <= 1
        return is_feasible and point.objective - lagrangian <= self._tol * abs(point.objective) / 2

    def _snapped(self) -> Point:
        admm, task = self._admm, self._admm.split.task
        x = self._snap(admm.x, admm.z)
        point = evaluate(admm, x, is_own=np.array_equal(x, admm.x))  # Whose Φx may be at hand.
        if point.infeasibility(self._tol) <= 1:
            return point
        # A row whose entries all tend to 0 is met only once they are 0.
        least = FEASIBLE * self._tol * norm(task.loss_target())
        matters = np.abs(point.x) * task.design.column_norms > least
        if not is_any(point.x[~matters]):
            return point
        cleared = evaluate(admm, self._snap.within_bounds(point.x * matters))
        return cleared if cleared.infeasibility(self._tol) <= 1 else point

    def _unless_harmful(self, snapped: Point) -> Point:
        """`snapped`, or ADMM's own x if that is better by more than a small share of `tol`."""
        plain = evaluate(self._admm, self._snap.within_bounds(self._admm.x))
        favour = FEASIBLE * self._tol * abs(plain.objective)
        handicapped = plain._replace(objective=plain.objective + favour)
        if snapped.rank(self._tol) <= handicapped.rank(self._tol):
            return snapped
        return plain._replace(x=plain.x.copy())

    def _zero_if_better(self, point: Point) -> Point:
        """x = 0 if that is no worse: at the least weight that gives it, x only tends to it."""
        split = self._admm.split
        as_good = point.objective * (1 + 4 * split.Phi.precision)
        if split.task.loss_at_zero() > as_good or not is_any(point.x):
            return point
        zero = evaluate(self._admm, np.zeros(point.x.size))
        return zero if zero.objective <= as_good and not zero.violation else point
