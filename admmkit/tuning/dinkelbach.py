"""Dinkelbach's search for the largest ratio of gain to cost, within one time limit."""

import warnings
from collections.abc import Callable
from typing import Any, Self

from admmkit.engine.result import ConvergenceWarning, Result
from admmkit.penalties.base import Penalty
from admmkit.problem.solving import Problem
from admmkit.progress import progress_bar
from admmkit.tuning.series import Deadline, uninterrupted

#: The tolerances of the first solves, and of the last.
ROUGH, FINE = 1e-6, 1e-13
#: The answer is raised by this share, to be on the side where the penalty is zero.
MARGIN = 2e-7
_MOST_STEPS, _MOST_ITERATIONS = 60, 5000


class RatioSearch:
    """Runs the solves of one search for `lambda_max`, and shows them.

    Attributes
    ----------
    is_in_doubt : bool
        Whether the answer may be too low.
    """

    def __init__(self, time_limit: Any, progress: bool) -> None:
        self.deadline, self.is_in_doubt = Deadline(time_limit), False
        self._bar = progress_bar(desc="lambda_max", unit=" solves") if progress else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        if self._bar is not None:
            self._bar.close()

    def solve(self, problem: Problem, penalty: Penalty, **options: Any) -> Result:
        result = uninterrupted(problem.solve(penalty, time_limit=self.deadline.left, **options))
        self.is_in_doubt |= result.status == "time_limit"
        if self._bar is not None:
            self._bar.update()
        return result

    def largest(
        self, problem: Problem, penalty: Penalty,
        gain_and_cost: Callable[[Result, float], tuple[float, float]],
        guess: float, least: float, tol: float,
    ) -> float:  # fmt: skip
        """The largest gain/cost, where solving for ``t * penalty`` finds one above t if any is.

        A solution whose cost, times t, is below `least` is rounding noise.
        """
        best, t, result = 0.0, guess, None
        for _ in range(_MOST_STEPS):
            result = self.solve(
                problem, t * penalty, tol=tol, max_iter=_MOST_ITERATIONS, warm_start=result
            )
            gain, cost = gain_and_cost(result, t)
            ratio = gain / cost if t * cost > least else 0.0
            if result.status == "time_limit":
                best = max(best, ratio) or guess
                break
            if ratio > best * (1 + 1e-9):
                tol = FINE if ratio < best * (1 + 1e-3) else tol
                best = t = ratio
            elif not best:
                if t < 1e-12 * guess:
                    return 0.0
                t /= 10
            elif tol == ROUGH:
                tol = FINE
            else:
                is_settled = result.converged or result.iterations < _MOST_ITERATIONS
                if is_settled or (
                    result.gap is not None and result.gap <= 1e-10 * result.objective
                ):
                    return best * (1 + MARGIN)
                break
        self.is_in_doubt = True
        return best

    def warn_if_in_doubt(self, top: float) -> None:
        if self.is_in_doubt:
            limit = f" within time_limit={self.deadline.time_limit:g} s" * (not self.deadline.left)
            warnings.warn(
                f"lambda_max did not converge{limit}, so the true value may be above {top:.6g}. "
                "Raise it until the penalty is zero at the solution.",
                ConvergenceWarning,
                stacklevel=4,
            )
