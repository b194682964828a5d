"""Solve for every column of y: one alone, then a batch with the ρ that it has found, and so on."""

from dataclasses import replace

import numpy as np

from admmkit.engine.batch.checks import BatchChecks
from admmkit.engine.batch.steps import BatchAdmm
from admmkit.engine.batch.together import run_together
from admmkit.engine.goal import Goal, Status
from admmkit.engine.monitor import Monitor
from admmkit.engine.solve import Engine
from admmkit.engine.state import Outcome, State
from admmkit.engine.step.compiled import compiled_proxes
from admmkit.engine.step.split import Split
from admmkit.engine.stopping.gap import DualBounds
from admmkit.engine.stopping.rule import is_certified
from admmkit.engine.task import Task
from admmkit.operators.maps import Gather

# A batch has about so many entries of state, which keeps its history in the cache. But products
# are fast only from the second number of columns on, and below the third a batch gains nothing.
_ENTRIES, _LEAST_WIDTH, _FEWEST = 2**15, 32, 8
# A column leaves its batch after this many times the steps of the one alone, plus the second.
_PATIENCE, _EXTRA_STEPS = 3, 50


class ColumnSolver:
    """Solves tasks that have the same blocks, each from its own start, to one goal.

    A given `rho` replaces the usual starting value of those that go alone.
    """

    def __init__(self, engine: Engine, goal: Goal, monitor: Monitor, rho: float | None) -> None:
        self._engine, self._goal, self._monitor, self._rho = engine, goal, monitor, rho
        self._done: list[Outcome] = []
        self._is_stopped, self._may_batch, self._log_rhos = False, True, list[float]()

    def solve(self, tasks: list[Task], starts: list[State | None]) -> list[Outcome]:
        """An outcome for each task. Once stopped, each that is left takes one step."""
        done, monitor = self._done, self._monitor
        is_shared = all(task.design is tasks[0].design for task in tasks)
        while (k := len(done)) < len(tasks):
            before, start = monitor.iterations, starts[k]
            if start is None and k and is_shared and not self._log_rhos:
                start = _neighbour(tasks[k], done[-1])
            self._alone(tasks[k], start, monitor.max_iter)
            if is_shared and len(tasks) - k > _FEWEST and self._shows_the_way(done[-1]):
                most = _PATIENCE * (monitor.iterations - before) + _EXTRA_STEPS
                self._batch(tasks[k + 1 :], starts[k + 1 :], min(most, monitor.max_iter - 1))
        return done

    def _alone(self, task: Task, start: State | None, most: int) -> None:
        monitor = self._monitor
        monitor.renew_iterations(1 if self._is_stopped else most)
        try:
            outcome = self._engine.solve(task, self._goal, monitor, start, self._rho)
        except KeyboardInterrupt:
            if not self._done:
                raise
            outcome = self._interrupted(task, start)
        self._done.append(outcome)
        # The column may have converged at the very step at which the callback asked to stop.
        self._is_stopped |= Status.CALLBACK in (outcome.status, monitor.limit)
        self._is_stopped |= outcome.status is Status.INTERRUPTED

    def _interrupted(self, task: Task, start: State | None) -> Outcome:
        self._monitor.renew_iterations(1)
        outcome = self._engine.solve(task, self._goal, self._monitor, start, self._rho)
        self._is_stopped = True
        return replace(outcome, status=Status.INTERRUPTED)

    def _shows_the_way(self, pilot: Outcome) -> bool:
        """Whether ADMM on all of Φ has proven a column, and the next may follow unobserved."""
        monitor = self._monitor
        if not self._may_batch or self._is_stopped or monitor.limit or monitor.has_callback:
            return False
        is_by_admm = pilot.state.rho is not None and pilot.state.working_set is None
        return is_by_admm and is_certified(pilot.point, pilot.bound, self._goal.tol)

    def _batch(self, tasks: list[Task], starts: list[State | None], most: int) -> None:
        """Solve the first few tasks, if their steps can be taken together and that has paid."""
        try:
            outcomes, steps = self._together(tasks, starts, most)
        except KeyboardInterrupt:
            self._done.append(self._interrupted(tasks[0], starts[0]))
            return
        self._may_batch = 2 * sum(o.status is Status.CONVERGED for o in outcomes) >= len(outcomes)
        for task, outcome, taken in zip(tasks, outcomes, steps, strict=False):
            if outcome.status is Status.CONVERGED:
                self._done.append(outcome)
            else:
                start = outcome.state if outcome.point.objective < np.inf else None
                self._alone(task, start, self._monitor.max_iter - taken)

    def _together(
        self, tasks: list[Task], starts: list[State | None], most: int
    ) -> tuple[list[Outcome], list[int]]:
        """The outcomes of one batch, and the steps of each. Both are empty if there can be none."""
        pilot, monitor, Phi = self._done[-1], self._monitor, tasks[0].design.Phi
        has_fast_products = isinstance(Phi, Gather) or isinstance(Phi.matrix, np.ndarray)
        if tasks[0].loss or not has_fast_products or most < 1:
            return [], []
        scaling = self._engine.scaling(tasks[0])
        first = scaling.task if scaling else tasks[0]
        split, bounds = Split(first), DualBounds(first, first.design.column_norms)
        proxes = compiled_proxes(split)
        if proxes is None or not bounds.can_share:
            return [], []
        if not (solver := self._engine.solver(split)).solves_rows:
            return [], []
        tasks = tasks[: max(_ENTRIES // split.size, _LEAST_WIDTH)]
        tasks = [Task(first.design, task.y, None, first.blocks, first.units) for task in tasks]
        # One run leaves ρ only within a factor of a few of the best.
        self._log_rhos.append(np.log(pilot.state.rho or 1.0))
        rho = float(np.exp(np.mean(self._log_rhos)))
        admm = BatchAdmm(split, proxes, solver, rho, np.array([task.y for task in tasks]))
        nearby = scaling.scaled_state(pilot.state) if scaling else pilot.state
        admm.start(admm.rows_that_gain(nearby.x), nearby)
        for row, start in enumerate(starts[: len(tasks)]):
            if start is not None:
                admm.start(row, scaling.scaled_state(start) if scaling else start)
        checks = BatchChecks(admm, tasks, bounds, self._goal.tol)
        monitor.renew_iterations(len(tasks) * monitor.max_iter)
        with np.errstate(all="ignore"):  # A column that overflows says so when it goes alone.
            outcomes = run_together(admm, checks, self._goal.tol, most, monitor)
        total = sum(outcome.point.objective for outcome in outcomes)
        monitor.record(total / len(tasks), *admm.mean_residuals, admm.rho)
        notes = [f"x-update: {solver.description}", "columns of y stepped together"]
        for outcome in outcomes:
            outcome.notes, outcome.state.natural_rho = notes, pilot.state.natural_rho
        return list(map(scaling.unscaled, outcomes)) if scaling else outcomes, admm.steps.tolist()


def _neighbour(task: Task, last: Outcome) -> State | None:
    """The last column's state, if its x is a better answer to `task` than zero is."""
    x = last.state.x
    if last.state.rho is None or not task.loss_of(x) + task.penalty_at(x) < task.loss_at_zero():
        return None
    return replace(last.state, theta=None, gradient=None)
