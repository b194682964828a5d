"""Solve a window as one batch of ADMM, on the columns that its last scale has shown to matter."""

from dataclasses import replace

from admmkit.engine.drive.engine import Engine
from admmkit.engine.drive.together import Follower, Pilot, solve_together
from admmkit.engine.model.goal import Evidence, Goal, Status
from admmkit.engine.model.task import Task
from admmkit.engine.monitor import Monitor
from admmkit.engine.path.window import Answer, Window
from admmkit.engine.reduce.restriction import Restriction
from admmkit.engine.state import State
from admmkit.operators.design import Design

_ROUGH = Goal(1e-3, Evidence.GUESS)


def scout(engine: Engine, task: Task, start: State, factor: float, monitor: Monitor) -> Pilot:
    """A rough solve for `factor` times the penalty, which finds its columns and a ρ."""
    scaled = replace(task, blocks=[task.blocks[0].times(factor)])
    outcome = engine.solve(scaled, _ROUGH, monitor, start, None)
    if outcome.status is Status.INTERRUPTED:  # A solve swallows Ctrl-C, but a path must stop.
        raise KeyboardInterrupt
    return Pilot(scaled, outcome.state, monitor.iterations)


def by_admm(
    engine: Engine, window: Window, last: Pilot, factors: list[float], tol: float, monitor: Monitor
) -> list[Answer]:
    """The answers for these factors, of which `last` has scouted the last, if a batch can be."""
    part = Restriction(last.task, window.support, Design(window.design.Phi), last.state.multipliers)
    pilot = Pilot(part.task, part.narrow(last.state), last.steps)
    followers = [Follower(part.task.y, factor / factors[-1]) for factor in factors]
    found = solve_together(engine, pilot, followers, tol, monitor)
    return [Answer(outcome.point.x, outcome.state.theta, steps) for outcome, steps in found]
