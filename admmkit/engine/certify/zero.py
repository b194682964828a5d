"""Recognise an objective that is zero to rounding, of which no relative error can be small.

It is held against the variation of the data, and never against their level: on a high level,
rounding can be as large as all that there is to fit.
"""

import numpy as np

from admmkit.arrays import Vector
from admmkit.engine.certify.gap import ROUNDING
from admmkit.engine.model.task import Task
from admmkit.kernels.vectors import dot, norm
from admmkit.operators.maps import EPSILON
from admmkit.operators.probes import noise

# An objective may count as zero only below this share of what the variation alone would cost.
_NEGLIGIBLE = 1e-6


def negligible_objective(task: Task) -> float:
    """The largest objective that may count as zero."""
    y, n = task.loss_target(), task.design.Phi.shape[1]
    variation = _without(y, [np.ones(y.size), task.design.Phi.forward(np.ones(n))])
    if norm(variation) <= ROUNDING * EPSILON * norm(y):  # Flat data have no other scale.
        variation = y
    with np.errstate(all="ignore"):
        losses = abs(task.loss_at(y - variation)), abs(task.loss_at_zero())
    if (loss := min((each for each in losses if each > 0), default=0.0)) < np.inf and loss:
        return _NEGLIGIBLE * loss
    x = noise(n) * norm(variation) / task.design.curvature**0.5  # The loss is a constraint.
    return _NEGLIGIBLE * sum(block.value_if_feasible(block.image(x)) for block in task.blocks)


def _without(y: Vector, directions: list[Vector]) -> Vector:
    """The least that is left of y once its part along one of the directions is taken out."""
    rests = [y]
    for direction in directions:
        rest, square = y, dot(direction, direction)
        for _ in range(2 if 0 < square < np.inf else 0):  # The second pass takes the rounding.
            rest = rest - dot(direction, rest) / square * direction
        rests.append(rest)
    return min(rests, key=norm)
