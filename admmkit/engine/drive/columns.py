"""Solve for every column of y: one alone, then a batch with the ρ that it has found, and so on."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from admmkit.engine.drive.engine import Engine
from admmkit.engine.drive.together import FEWEST, Follower, Pilot, can_lead, solve_together
from admmkit.engine.model.goal import Goal, Status
from admmkit.engine.model.outcome import Outcome
from admmkit.engine.model.point import is_certified
from admmkit.engine.model.task import Task
from admmkit.engine.monitor import Monitor
from admmkit.engine.state import State


class ColumnSolver:
    """Solves tasks, each from its own start, to one goal.

    A given `rho` replaces the usual starting value of those that go alone.
    """

    def __init__(self, engine: Engine, goal: Goal, monitor: Monitor, rho: float | None) -> None:
        self._engine, self._goal, self._monitor, self._rho = engine, goal, monitor, rho
        self._done: list[Outcome] = []
        self._is_stopped, self._may_batch, self._log_rhos = False, True, list[float]()

    def solve(self, tasks: Sequence[Task], starts: list[State | None]) -> list[Outcome]:
        """An outcome for each task. Once stopped, each that is left takes one step."""
        done, monitor = self._done, self._monitor
        first = tasks[0]
        is_shared = all(t.design is first.design and t.blocks is first.blocks for t in tasks)
        pairs = zip(tasks, starts, strict=True)
        followers = [Follower(task.y, start=start) for task, start in pairs] if is_shared else []
        while (k := len(done)) < len(tasks):
            before, start = monitor.iterations, starts[k]
            # A pilot starts cold, or it would only hand on the last ρ.
            if start is None and k and is_shared and not (self._log_rhos and self._may_batch):
                start = _neighbour(tasks[k], done[-1])
            self._alone(tasks[k], start, monitor.max_iter)
            if len(followers) - k > FEWEST and self._shows_the_way(done[-1]):
                pilot = Pilot(tasks[k], done[-1].state, monitor.iterations - before)
                self._batch(pilot, followers[k + 1 :])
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
        """Whether a column has been proven in a way that the next may follow, unobserved."""
        monitor = self._monitor
        if not self._may_batch or self._is_stopped or monitor.limit or monitor.has_callback:
            return False
        return can_lead(pilot.state) and is_certified(pilot.point, pilot.bound, self._goal.tol)

    def _batch(self, pilot: Pilot, followers: list[Follower]) -> None:
        """Solve the first few followers, if their steps can be taken together."""
        # One run leaves ρ only within a factor of a few of the best.
        self._log_rhos.append(np.log(pilot.state.rho or 1.0))
        pilot = pilot._replace(
            state=replace(pilot.state, rho=float(np.exp(np.mean(self._log_rhos))))
        )
        try:
            found = solve_together(self._engine, pilot, followers, self._goal.tol, self._monitor)
        except KeyboardInterrupt:
            first = followers[0]
            self._done.append(self._interrupted(replace(pilot.task, y=first.y), first.start))
            return
        self._may_batch = 2 * sum(o.status is Status.CONVERGED for o, _ in found) > len(found)
        for follower, (outcome, steps) in zip(followers, found, strict=False):
            if outcome.status is Status.CONVERGED:
                self._done.append(outcome)
            else:
                start = outcome.state if outcome.point.objective < np.inf else None
                self._alone(
                    replace(pilot.task, y=follower.y), start, self._monitor.max_iter - steps
                )


def _neighbour(task: Task, last: Outcome) -> State | None:
    """The last column's state, if its x is a better answer to `task` than zero is."""
    x = last.state.x
    if last.state.theta is None or not task.loss_of(x) + task.penalty_at(x) < task.loss_at_zero():
        return None
    return replace(last.state, theta=None, gradient=None)
