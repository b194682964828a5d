"""Recognise an objective that has no minimiser, because it only tends to 0 as x grows.

That is the logistic loss on separable classes. No relative gap can close there, however long the
run. The certificate is x itself: along its ray the penalty stays 0, and the loss dies away.
"""

import numpy as np

from admmkit.arrays import Vector
from admmkit.engine.model.task import Task
from admmkit.operators.maps import EPSILON

# The ray is followed until x itself is lost in the rounding of its multiple.
_DOUBLINGS = 52


def is_unbounded(task: Task, x: Vector) -> bool:
    """Whether the objective falls towards 0 along the ray through x, and never gets there."""
    if task.loss is None or task.loss.penalty.is_constraint:
        return False
    far = 2.0**_DOUBLINGS
    with np.errstate(all="ignore"):
        if task.penalty_at(far * x) != 0:
            return False
        prediction = task.design.Phi.forward(x)
        if task.loss_at(far * prediction) != 0:
            return False
        # A loss that does reach 0, as a hinge does, drops there from above the rounding level.
        # One that only tends to 0 sinks far below that level before it underflows.
        negligible = EPSILON**4 * task.loss_at_zero()
        values = (task.loss_at(2.0**k * prediction) for k in range(_DOUBLINGS))
        return any(0 < value < negligible < np.inf for value in values) and not task.penalty_at(x)
