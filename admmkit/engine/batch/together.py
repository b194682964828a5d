"""Step many columns of y together, until the gap of each proves it or its steps run out."""

import numpy as np

from admmkit.engine.batch.checks import BatchChecks
from admmkit.engine.batch.steps import BatchAdmm
from admmkit.engine.goal import Status
from admmkit.engine.monitor import Monitor
from admmkit.engine.state import Outcome
from admmkit.engine.stopping.rule import LAG


def run_together(
    admm: BatchAdmm, checks: BatchChecks, tol: float, most: int, monitor: Monitor
) -> list[Outcome]:
    """The outcome of each row after at most `most` steps. Only those that converge are final.

    A row rests once its residual promises a proof. When all rest they are checked, and those
    whose gap is still too wide go on.
    """
    count, outcomes = len(admm.y), dict[int, Outcome]()
    enough, rows = np.full(count, tol / LAG), np.arange(count)
    while rows.size:
        active = rows
        while active.size and not monitor.limit:
            admm.step(active)
            monitor.count(active.size, admm.rho, admm.x[0].copy)
            active = active[(admm.dual_residuals[active] > enough[active])]
            active = active[admm.steps[active] < most]
        for row, outcome in zip(rows.tolist(), checks.outcomes(rows), strict=True):
            outcomes[row], point, enough[row] = outcome, outcome.point, 0.0
            if outcome.status is not Status.CONVERGED and outcome.bound is not None:
                allowed, gap = tol * abs(point.objective), point.objective - outcome.bound
                if gap > allowed:
                    enough[row] = admm.dual_residuals[row] * allowed / gap / LAG
        rows = rows[(enough[rows] > 0) & (admm.steps[rows] < most) & (not monitor.limit)]
    return [outcomes[row] for row in range(count)]
