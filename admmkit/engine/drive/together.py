"""Step many like problems together, until the gap of each proves it or its steps run out.

They share Φ and the blocks. Each has its own y, and its own factor on the penalty.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from admmkit.arrays import Indices, Vector
from admmkit.engine.certify.gap import DualBounds
from admmkit.engine.drive.checks import BatchChecks
from admmkit.engine.drive.engine import Engine
from admmkit.engine.drive.rule import LAG
from admmkit.engine.methods.batch import FEWEST, BatchAdmm
from admmkit.engine.methods.compiled import compiled_proxes
from admmkit.engine.model.goal import Status
from admmkit.engine.model.outcome import Outcome, Way
from admmkit.engine.model.split import Split
from admmkit.engine.model.task import Task
from admmkit.engine.monitor import Monitor
from admmkit.engine.state import State
from admmkit.operators.maps import Gather

# A batch has about so many entries of state, which keeps its history in the cache. But products
# are fast only from the second number of problems on.
_ENTRIES, _LEAST_WIDTH = 2**15, 32
# A problem leaves its batch after this many times the pilot's steps, plus the second number.
_PATIENCE, _EXTRA_STEPS = 3, 50
# Of the scales of a path, one in so many goes first.
_STRIDE = 4


class Pilot(NamedTuple):
    """A task that has been proven alone, with the state and the steps that it ended on."""

    task: Task
    state: State
    steps: int


class Follower(NamedTuple):
    """The pilot's task for this y, with `factor` times its penalty, and any start of its own."""

    y: Vector
    factor: float = 1.0
    start: State | None = None


def can_lead(state: State) -> bool:
    """Whether the state is that of ADMM on all of Φ, so that its ρ may serve a batch."""
    return state.rho is not None and state.working_set is None


def solve_together(
    engine: Engine, pilot: Pilot, followers: list[Follower], tol: float, monitor: Monitor
) -> list[tuple[Outcome, int]]:
    """The outcome and the steps of the first few followers, or of none if there can be no batch.

    Only an outcome that has converged is final. The others have steps left to go on alone.
    """
    task, Phi = pilot.task, pilot.task.design.Phi
    most = min(_PATIENCE * pilot.steps + _EXTRA_STEPS, monitor.max_iter - 1)
    has_fast_products = isinstance(Phi, Gather) or Phi.matrix is not None
    if Way.BATCH not in engine.ways or task.loss or not has_fast_products or most < 1:
        return []
    scaling = engine.reduction(Way.EQUILIBRATED, task)
    task = scaling.task if scaling else task
    split, bounds = Split(task), DualBounds(task, task.design.column_norms)
    proxes = compiled_proxes(split)
    if proxes is None or not bounds.can_share:
        return []
    solver, rho = engine.solver(split), pilot.state.rho or 1.0
    if (solve := solver.for_rows(rho)) is None:
        return []
    ys, factors, starts = zip(*followers[: max(_ENTRIES // split.size, _LEAST_WIDTH)], strict=True)
    admm = BatchAdmm(split, proxes, solve, rho, np.array(ys), np.array(factors))
    nearby = scaling.narrow(pilot.state) if scaling else pilot.state
    admm.start(admm.rows_that_gain(nearby.x), nearby)
    for row, start in enumerate(starts):
        if start is not None:
            admm.start(np.array([row]), scaling.narrow(start) if scaling else start)
    tasks = [
        Task(task.design, y, None, [b.times(f) for b in task.blocks] if f != 1 else task.blocks)
        for y, f in zip(ys, factors, strict=True)
    ]
    monitor.renew_iterations(len(tasks) * monitor.max_iter)
    with np.errstate(all="ignore"):  # A problem that overflows says so when it goes alone.
        checks, found = BatchChecks(admm, tasks, bounds, tol), dict[int, Outcome]()
        for rows in _stages(admm, np.array(factors)):
            found |= _run(admm, rows, checks, tol, most, monitor)
        outcomes = [found[row] for row in range(len(tasks))]
        mean = sum(outcome.point.objective for outcome in outcomes) / len(outcomes)
        monitor.record(mean, *admm.mean_residuals, admm.rho)
    route = {
        Way.ADMM: f"x-update: {solver.description}",
        Way.BATCH: "columns of y stepped together",
    }
    for outcome in outcomes:
        outcome.route, outcome.state.natural_rho = route, pilot.state.natural_rho
    outcomes = list(map(scaling.widen, outcomes)) if scaling else outcomes
    return list(zip(outcomes, admm.steps.tolist(), strict=True))


def _stages(admm: BatchAdmm, factors: Vector) -> Iterator[Indices]:
    """The rows to run, in turn. Along a path a few go first, and the rest start between them."""
    rows = np.arange(factors.size)
    if rows.size < _STRIDE * FEWEST or not np.all(np.diff(factors) < 0):
        yield rows
        return
    is_first = (rows % _STRIDE == 0) | (rows == rows[-1])
    yield rows[is_first]
    rest = rows[~is_first]
    above = rest - rest % _STRIDE
    below = np.minimum(above + _STRIDE, rows[-1])
    share = (factors[rest] - factors[below]) / (factors[above] - factors[below])
    admm.s[rest] = admm.s[below] + share[:, None] * (admm.s[above] - admm.s[below])
    yield rest


def _run(
    admm: BatchAdmm, rows: Indices, checks: BatchChecks, tol: float, most: int, monitor: Monitor
) -> dict[int, Outcome]:
    """A row rests once its residual promises a proof, and goes on if the check finds none."""
    outcomes, enough = dict[int, Outcome](), np.full(len(admm.y), tol / LAG)
    while rows.size:
        active = rows
        while active.size and not monitor.limit:
            admm.step(active)
            monitor.count(active.size, admm.rho, admm.x[0].copy)
            active = active[((admm.dual_residuals > enough) & (admm.steps < most))[active]]
        for row, outcome in zip(rows.tolist(), checks.outcomes(rows), strict=True):
            outcomes[row], point, enough[row] = outcome, outcome.point, 0.0
            if outcome.status is not Status.CONVERGED and outcome.bound is not None:
                allowed, gap = tol * abs(point.objective), point.objective - outcome.bound
                if gap > allowed:
                    enough[row] = admm.dual_residuals[row] * allowed / gap / LAG
        rows = rows[(enough[rows] > 0) & (admm.steps[rows] < most) & (not monitor.limit)]
    return outcomes
