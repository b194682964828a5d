"""With no Φ and one block on x itself, the answer is that block's prox of y.

What the prox takes off y is the dual point, so its gap takes no further solve.
"""

import numpy as np

from admmkit.engine.certify.gap import ROUNDING, DualBounds
from admmkit.engine.certify.rule import is_certified
from admmkit.engine.methods.start import is_one_prox
from admmkit.engine.model.goal import Goal
from admmkit.engine.model.point import Point
from admmkit.engine.model.task import Task
from admmkit.engine.monitor import Monitor
from admmkit.engine.state import Outcome, State
from admmkit.kernels.vectors import dot
from admmkit.operators.maps import EPSILON


def prox_solution(task: Task, goal: Goal, monitor: Monitor) -> Outcome | None:
    """The prox, if its gap proves it, since it may be inexact. That counts as an iteration."""
    if not (task.blocks and is_one_prox(task)) or task.without_dual:
        return None
    block, y = task.blocks[0], task.y
    duals, x = block.atom_duals(y, 1.0)
    value, multiplier = block.value(x), sum(duals[1:], duals[0])
    point = Point(x, task.loss_at(x) + value)
    if not point.objective < np.inf:
        return None
    # The duals hold the rounding of y, also in directions that a seminorm leaves free.
    bound = DualBounds(task, 1.0).value(point, -multiplier, duals, ROUNDING * EPSILON * dot(y, y))
    if not is_certified(point, bound, goal.tol):
        return None
    status = monitor.count_shortcut(x, point.objective)
    notes = ["x-update: none, as x is one prox of y"]
    return Outcome(point, status, bound, State(x, [multiplier], [value]), notes)
