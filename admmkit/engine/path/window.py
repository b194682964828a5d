"""A few neighbouring scales of a task, with x held at zero outside one set of columns."""

from typing import Any, NamedTuple

import numpy as np

from admmkit.arrays import Mask, Vector
from admmkit.engine.certify.gap import DualBounds
from admmkit.engine.model.blocks import Block
from admmkit.engine.model.task import Task
from admmkit.operators.design import Design
from admmkit.operators.maps import Gather, Identity


class Solved(NamedTuple):
    """A point of the path: the factor on the penalty, x, and the gradient of the loss there."""

    factor: float
    x: Vector
    gradient: Vector


class Answer(NamedTuple):
    """For one scale: x on a window's columns, the gradient θ of the loss near Φx, and the steps."""

    x: Vector
    theta: Any
    steps: int


class Window:
    """The columns `support` of a task with one block, whose Φ is `design`.

    Attributes
    ----------
    at, norms : ndarray
        The indices of those columns, and their norms.
    step : float
        A length for a gradient step.
    bounds : DualBounds
        Of the whole task.
    """

    def __init__(self, task: Task, support: Mask, design: Design) -> None:
        self.task, self.support, self.design = task, support, design
        self.at, self.step = np.flatnonzero(support), 1 / design.curvature
        self.norms = np.broadcast_to(design.column_norms, self.at.size)
        self.bounds = DualBounds(task, self.widened(self.norms))

    def widened(self, x: Vector) -> Vector:
        whole = np.zeros(self.support.size)
        whole[self.at] = x
        return whole


def prox_on_x(block: Block, v: Vector, step: float) -> Vector:
    """On all of x, where an entry that the block does not read is free."""
    z = v.copy()
    if isinstance(block.A, Identity):
        block.prox_into(v, step, z)
    elif isinstance(block.A, Gather):
        part = block.A.forward(v)
        block.prox_into(part, step, part)
        z[block.A.indices] = part
    return z


def onward(trail: list[Solved], factor: float) -> Solved:
    """The point on the line through the last two answers, with the zeros of the last."""
    old, new = trail[-2:] if len(trail) > 1 else trail * 2
    ahead = (factor - new.factor) / (new.factor - old.factor) if new.factor != old.factor else 0.0
    x = new.x + ahead * (new.x - old.x) * (new.x != 0)
    return Solved(factor, x, new.gradient + ahead * (new.gradient - old.gradient))
