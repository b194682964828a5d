"""The best fit within the structure of a solution, by Newton steps that its response preconditions.

The response moves x only within that structure. It still holds the terms' curvature, which a refit
drops, so CG takes one step where the terms are flat, as an ℓ₁ norm is, and a few for groups.
"""

from collections.abc import Callable
from contextlib import suppress
from itertools import islice

import numpy as np

from admmkit.arrays import Vector
from admmkit.engine.model.task import Task
from admmkit.engine.tangent.curvature import GradientCurvature
from admmkit.kernels.vectors import dot
from admmkit.linsolve.pcg import Breakdown, pcg

_MOST_NEWTON_STEPS, _MOST_CG_STEPS, _MOST_HALVINGS = 50, 200, 40
# A step that promises this share of the loss is made of rounding.
_NOTHING = 1e-14
# A direction that the terms resist so many times more than the loss does counts as held.
_LONGEST_STEP = 1e4


def best_within(task: Task, x: Vector, respond: Callable[[Vector], Vector]) -> tuple[Vector, bool]:
    """The least of a smooth loss over x plus the range of `respond`, and whether it was reached."""
    Phi = task.design.Phi
    prediction = Phi.forward(x)
    loss = task.loss_at(prediction)
    least_fall = _NOTHING * abs(loss)
    for _ in range(_MOST_NEWTON_STEPS):
        gradient = Phi.adjoint(task.loss_slope(prediction))
        d = _newton_step(task, prediction, gradient, respond, least_fall)
        if task.loss is None or -dot(gradient, d) <= least_fall:
            return x + d, True
        change = Phi.forward(d)
        for length in 0.5 ** np.arange(_MOST_HALVINGS):
            if (lower := task.loss_at(prediction + length * change)) < loss:
                break
        else:
            return x, True
        x, prediction, loss = x + length * d, prediction + length * change, lower
    return x, False


def _newton_step(
    task: Task, prediction: Vector, gradient: Vector, respond: Callable[[Vector], Vector],
    least_fall: float,
) -> Vector:  # fmt: skip
    Phi, C = task.design.Phi, task.loss and GradientCurvature(task.loss_slope, prediction, 1.0)

    def apply(d: Vector) -> Vector:
        return Phi.adjoint(C.times(Phi.forward(d))) if C else Phi.normal(d)

    d, kept = np.zeros(gradient.size), np.zeros(gradient.size)
    with suppress(Breakdown):  # Only the part of the gradient across the structure is left.
        for step in islice(pcg(apply, respond, d, -gradient), _MOST_CG_STEPS):
            if step.length > _LONGEST_STEP:
                break
            kept[:] = d
            if step.fall <= least_fall:
                break
    return kept
