"""Answers that one pass of the proxes finds. One that its gap proves counts as an iteration."""

from itertools import accumulate, pairwise

import numpy as np

from admmkit.arrays import is_any
from admmkit.engine.certify.gap import ROUNDING, DualBounds
from admmkit.engine.methods.start import is_one_prox
from admmkit.engine.model.dual import DualPoint
from admmkit.engine.model.goal import Goal
from admmkit.engine.model.outcome import Outcome, Way
from admmkit.engine.model.point import Point, is_certified
from admmkit.engine.model.task import Task
from admmkit.engine.monitor import Monitor
from admmkit.engine.state import State
from admmkit.kernels.vectors import dot, norm
from admmkit.operators.maps import EPSILON, Identity, Matrix

#: Beyond this range, the squares that a prox takes could vanish or overflow.
RANGE = 1e100


def could_be_zero(task: Task) -> bool:
    """Whether Φ is stored, the loss squared, and each term a norm of x."""
    are_on_x = all(isinstance(block.A, Identity) for block in task.blocks)
    is_stored = isinstance(task.design.Phi, Matrix)
    return not task.loss and is_stored and are_on_x and all(a.is_seminorm for a in task.atoms)


def zero_solution(task: Task, goal: Goal, monitor: Monitor) -> Outcome | None:
    """x = 0, if the weights are so large.

    That holds just if Φᵀy is a sum of points of the norms' dual balls. The prox of a norm takes
    such a point off its argument, so it is enough that the proxes, in turn, leave nothing of Φᵀy.
    """
    left = [task.design.project(task.y)]
    for atom in task.atoms:
        left.append(atom.prox(left[-1], 1.0))
    if is_any(left[-1]) or not 1 / RANGE < norm(left[0]) < RANGE:
        return None
    point = Point(np.zeros(left[0].size), task.loss_at_zero())
    taken_off = [before - after for before, after in pairwise(left)]
    ends = accumulate((len(block.atoms) for block in task.blocks), initial=0)
    dual = DualPoint(-task.y, -left[0], [taken_off[i:j] for i, j in pairwise(ends)], [])
    bound = DualBounds(task, 0.0).value(point, dual.theta, taken_off, 0.0)
    state = State(point.x, dual.multipliers(), theta=dual.theta)
    route = {Way.ZERO: "x-update: none, as the proxes show that x = 0"}
    return _if_proven(point, bound, state, route, goal, monitor)


def has_one_prox(task: Task) -> bool:
    """Whether the answer is the prox of y, with a dual to prove it by, since it may be inexact."""
    return bool(task.blocks) and is_one_prox(task) and not task.without_dual


def prox_solution(task: Task, goal: Goal, monitor: Monitor) -> Outcome | None:
    """The prox of y. What it takes off y is the dual point."""
    block, y = task.blocks[0], task.y
    duals, x = block.atom_duals(y, 1.0)
    value, multiplier = block.value(x), sum(duals[1:], duals[0])
    point = Point(x, task.loss_at(x) + value)
    # The duals hold the rounding of y, also in directions that a seminorm leaves free.
    bound = DualBounds(task, 1.0).value(point, -multiplier, duals, ROUNDING * EPSILON * dot(y, y))
    route = {Way.ONE_PROX: "x-update: none, as x is one prox of y"}
    return _if_proven(point, bound, State(x, [multiplier], [value]), route, goal, monitor)


def _if_proven(
    point: Point, bound: float, state: State, route: dict[Way, str], goal: Goal, monitor: Monitor
) -> Outcome | None:
    if not (point.objective < np.inf and is_certified(point, bound, goal.tol)):
        return None
    return Outcome(point, monitor.count_shortcut(point.x, point.objective), bound, state, route)
