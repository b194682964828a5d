"""What every change of variables offers."""

from collections.abc import Callable

from admmkit.arrays import Vector
from admmkit.engine.model.goal import Goal
from admmkit.engine.model.outcome import Outcome
from admmkit.engine.model.task import Task
from admmkit.engine.monitor import Monitor
from admmkit.engine.state import State

Solve = Callable[[Task, Goal, Monitor, State | None, float | None], Outcome]


class Reduction:
    """An easier `task`, with the maps between its variables and those of the original.

    By default the variables are the same.
    """

    task: Task

    def narrow(self, state: State) -> State:
        """A state of the original, as one of `task`."""
        return state

    def widen_x(self, x: Vector) -> Vector:
        return x

    def widen(self, outcome: Outcome) -> Outcome:
        """An outcome of `task`, as one of the original."""
        return outcome

    def solved_by(
        self, solve: Solve, goal: Goal, monitor: Monitor, start: State | None, rho: float | None
    ) -> Outcome:
        """Solve `task`, while the caller and its callback see only the original."""
        with monitor.seen_through(self.widen_x):
            return self.widen(solve(self.task, goal, monitor, start and self.narrow(start), rho))
