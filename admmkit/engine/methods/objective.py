"""The objective and the feasibility of an x near ADMM's iterate."""

import numpy as np

from admmkit.arrays import Vector
from admmkit.engine.methods.admm import Admm
from admmkit.engine.model.blocks import Block
from admmkit.engine.model.point import Point
from admmkit.engine.model.task import Task
from admmkit.engine.tangent.structure import with_structure_of
from admmkit.kernels.vectors import dot, norm
from admmkit.operators.maps import Gather, magnitudes

# An entry of Ax is known to this many units in the last place of the terms that it sums.
_PRODUCT_ROUNDING = 64.0
# Rounding in Ax can only matter once the residual is below this share of x.
_SETTLED = 1e-9
# A weight stands for infinity if rounding alone would cost this share of the loss at x = 0.
_OVERWHELMING = 1e-7


def evaluate(admm: Admm, x: Vector, is_own: bool = False) -> Point:
    """The objective and the feasibility of x, which `is_own` if it equals ADMM's."""
    split, is_own = admm.split, is_own or x is admm.x
    objective = violation = undershoot = 0.0
    if split.loss is None:
        objective = admm.misfit() if is_own else split.task.design.misfit(x, split.task.y)
    for block, at in split.parts:
        image = admm.prediction() if is_own and block is split.loss else block.image(x)
        value = block.value(image)
        if not isinstance(block.A, Gather) and admm.residual <= _SETTLED * norm(x):
            value = _without_rounding(split.task, block, x, image, admm.z[at], value)
        if value == np.inf:
            rho = admm.rho * block.weight
            feasible = block.nearest_feasible(image, 1 / rho)
            value, miss = block.value_if_feasible(feasible), np.abs(image - feasible)
            data = split.task.loss_target() if block is split.loss else None
            violation = max(violation, _violation(block, x, feasible, miss, data))
            undershoot += rho * dot(miss, np.abs(admm.s[at] - admm.z[at]))
        objective += value
    return Point(x, objective, violation, undershoot)


def _without_rounding(
    task: Task, block: Block, x: Vector, image: Vector, z: Vector, value: float
) -> float:
    """The block's `value`, less what a weight that stands for infinity makes of rounding in Ax."""
    if (z.all() and not block.fuses) or value == np.inf:
        return value
    rounding = _PRODUCT_ROUNDING * block.A.precision * magnitudes(block.A, x)
    exact = block.value(with_structure_of(block, z, image, rounding))
    scale = task.loss_at_zero()
    scale = scale if scale < np.inf else exact or np.inf
    return exact if value - exact > _OVERWHELMING * scale else value


def _violation(
    block: Block, x: Vector, feasible: Vector, miss: Vector, data: Vector | None
) -> float:
    """`data` is given for the loss's block."""
    terms = magnitudes(block.A, x)
    beyond = miss - _PRODUCT_ROUNDING * block.A.precision * terms
    rows = beyond > 0
    bounds, terms = np.abs(feasible[rows]), np.maximum(terms, miss)[rows]
    if data is not None:  # Its set lies around y, which terms that cancel may far exceed.
        bounds = np.maximum(bounds, np.abs(data[rows]))
        sizes = np.maximum(bounds, np.minimum(terms, np.abs(feasible).max() or np.inf))
    else:
        sizes = np.where(bounds > 0, bounds, terms)
    return float(np.max(beyond[rows] / sizes, initial=0.0))
