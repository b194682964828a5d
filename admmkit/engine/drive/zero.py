"""Recognise at once that the weights are so large that the answer is x = 0.

That holds just if Φᵀy is a sum of points of the norms' dual balls. The prox of a norm takes such a
point off its argument, so it is enough that the proxes, one after another, leave nothing of Φᵀy.
"""

from itertools import accumulate, pairwise

import numpy as np

from admmkit.arrays import is_any
from admmkit.engine.model.goal import Goal
from admmkit.engine.model.point import Point
from admmkit.engine.model.task import Task
from admmkit.engine.monitor import Monitor
from admmkit.engine.state import Outcome, State
from admmkit.kernels.vectors import dot, norm
from admmkit.operators.maps import EPSILON, Identity, Matrix

# Beyond this range, the squares that a prox takes could vanish or overflow.
_RANGE = 1e100


def zero_solution(task: Task, goal: Goal, monitor: Monitor) -> Outcome | None:
    """x = 0 with its gap, if one pass of the proxes proves it. That counts as an iteration."""
    if task.loss or not isinstance(task.design.Phi, Matrix):
        return None
    atoms = task.atoms
    are_on_x = all(isinstance(block.A, Identity) for block in task.blocks)
    if not (are_on_x and all(atom.is_seminorm for atom in atoms)):
        return None
    left = [task.design.project(task.y)]
    for atom in atoms:
        left.append(atom.prox(left[-1], 1.0))
    if is_any(left[-1]) or not 1 / _RANGE < norm(left[0]) < _RANGE:
        return None
    # A prox that iterates may take off too much. Shrinking every dual by t to make up for it
    # leaves a gap of (1 − t)² times the objective.
    sizes = [atom.dual_norm(a - b) for atom, (a, b) in zip(atoms, pairwise(left), strict=True)]
    relative_gap = sum(max(size - 1, 0.0) for size in sizes) ** 2 + 12 * EPSILON
    point = Point(np.zeros(left[0].size), 0.5 * dot(task.y, task.y))
    if not (relative_gap <= goal.tol and point.objective < np.inf):
        return None
    status = monitor.count_shortcut(point.x, point.objective)
    ends = accumulate((len(block.atoms) for block in task.blocks), initial=0)
    state = State(point.x, [left[i] - left[j] for i, j in pairwise(ends)], theta=-task.y)
    notes = ["x-update: none, as the proxes show that x = 0"]
    return Outcome(point, status, (1 - relative_gap) * point.objective, state, notes)
