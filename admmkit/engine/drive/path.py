"""Go on from one solved scale of a penalty to smaller ones, without setting up a solve for each.

A path is warm-started solves. This only spares them their set-up, where that outweighs their steps.
"""

from collections.abc import Iterator
from itertools import repeat

from admmkit.engine.drive.engine import Engine
from admmkit.engine.drive.together import Follower, Pilot, can_lead, solve_together
from admmkit.engine.methods.batch import FEWEST
from admmkit.engine.model.goal import Goal, Status
from admmkit.engine.model.outcome import Outcome, Way
from admmkit.engine.monitor import Monitor


def smaller_scales(
    engine: Engine, pilot: Pilot, factors: list[float], goal: Goal, monitor: Monitor
) -> Iterator[tuple[Outcome, int] | None]:
    """The converged outcome and the steps for the first few `factors` on the pilot's penalty.

    None stands for one that is left to a solve of its own. All share the monitor's time limit.
    """
    if triangular := engine.reduction(Way.TRIANGULAR, pilot.task):
        pilot = pilot._replace(task=triangular.task)
    task = pilot.task
    if descent := engine.descent(task, goal, monitor, pilot.state):
        yield from descent.follow(factors, monitor.max_iter)
    # The scales of a batch share one ρ, which suits them all only if there is a single block.
    elif len(factors) >= FEWEST and len(task.blocks) == 1 and can_lead(pilot.state):
        followers = [Follower(task.y, factor) for factor in factors]
        found = solve_together(engine, pilot, followers, goal.tol, monitor)
        proven = [pair if pair[0].status is Status.CONVERGED else None for pair in found]
        yield from proven
        if 2 * proven.count(None) >= len(proven):  # Another batch would do no better.
            yield from repeat(None, len(factors) - len(proven))
