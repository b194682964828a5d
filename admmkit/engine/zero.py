"""Recognise at once that the weights are so large that the answer is x = 0.

That holds just if Φᵀy is a sum of points of the norms' dual balls. The prox of a norm takes such a
point off its argument, so it is enough that the proxes, one after another, leave nothing of Φᵀy.
"""

import numpy as np

from admmkit.arrays import is_any
from admmkit.engine.candidate import Candidate
from admmkit.engine.goal import Goal, Status
from admmkit.engine.monitor import Monitor
from admmkit.engine.split import Task
from admmkit.engine.state import Outcome, State
from admmkit.kernels.vectors import dot
from admmkit.operators.maps import Identity, Matrix


def zero_solution(task: Task, goal: Goal, monitor: Monitor) -> Outcome | None:
    """x = 0 with its gap, if one pass of the proxes proves it. That counts as an iteration."""
    if task.loss or not isinstance(task.design.Phi, Matrix):
        return None
    if not all(isinstance(block.A, Identity) for block in task.blocks):
        return None
    stages = [task.design.project(task.y)]
    for atom in task.atoms:
        stages.append(atom.prox(stages[-1], 1.0))
    if is_any(stages[-1]) or not all(atom.is_seminorm for atom in task.atoms):
        return None
    sizes, multipliers, k = [1.0], [], 0
    for block in task.blocks:
        multipliers.append(stages[k] - stages[k + len(block.atoms)])
        for atom in block.atoms:  # A prox that iterates may have taken off too much.
            sizes.append(atom.dual_norm(stages[k] - stages[k + 1]))
            k += 1
    point = Candidate(np.zeros(stages[0].size), 0.5 * dot(task.y, task.y))
    share = (
        sum(sizes) - sum(min(size, 1.0) for size in sizes)
    ) ** 2 + 12 * task.design.Phi.precision
    if not (share <= goal.tol and point.objective < np.inf):
        return None
    monitor.count(1, 1.0, point.x.copy)
    monitor.record(point.objective, 0.0, 0.0, 1.0)
    state = State(point.x, multipliers, theta=-task.y)
    notes = ["x-update: none, as the proxes show that x = 0"]
    return Outcome(point, Status.CONVERGED, share * point.objective, state, notes)
