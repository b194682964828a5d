"""Follow a path in windows, where one block holds all the terms and Φ is dense.

The scales of a window share a set of columns, those foreseen for the last of them. One matrix
product then gives the gradients of their answers on all columns, and the gap judges each. The
first that it does not prove shows which columns were missing, or else is left to a usual solve.
"""

from dataclasses import replace

import numpy as np

from admmkit.arrays import Mask, Vector
from admmkit.engine.drive.engine import Engine
from admmkit.engine.model.dual import DualPoint
from admmkit.engine.model.goal import Status
from admmkit.engine.model.outcome import Outcome
from admmkit.engine.model.point import Point, is_certified
from admmkit.engine.model.task import Task
from admmkit.engine.monitor import Monitor
from admmkit.engine.path.by_admm import by_admm, scout
from admmkit.engine.path.by_newton import by_newton, suits_newton
from admmkit.engine.path.window import Answer, Solved, Window, onward, prox_on_x
from admmkit.engine.state import State
from admmkit.operators.columns import Columns
from admmkit.operators.maps import Gather, Matrix

# The most scales in a window. Newton's steps work up to theirs, as they need a trail to go by.
_WIDEST_BY_NEWTON, _WIDEST_BY_ADMM = 8, 16
# A window takes the columns that would enter under a gradient this much steeper.
_FORESIGHT = 1.04


def follow(
    engine: Engine, task: Task, start: State, factors: Vector, tol: float, limits: Monitor
) -> list[tuple[Outcome, int]]:
    """The outcomes and steps for the first few of these falling `factors` on the task's penalty.

    `start` is the task's own answer. Each outcome is proven, within the `limits`.
    """
    if not _has_one_prox(task):
        return []
    is_by_newton = suits_newton(task, start.x)
    if not is_by_newton and (task.loss or start.working_set is None):
        return []
    Phi, columns = task.design.Phi, Columns(task.design)
    found: list[tuple[Outcome, int]] = []
    trail = [Solved(1.0, start.x, Phi.adjoint(task.loss_slope(Phi.forward(start.x))))]
    widest = _WIDEST_BY_NEWTON if is_by_newton else _WIDEST_BY_ADMM
    width, required = 1 if is_by_newton else widest, np.zeros(start.x.size, dtype=bool)
    while (ahead := factors[len(found) :][:width].tolist()) and not limits.is_out_of_time:
        end, last = onward(trail, ahead[-1]), None
        if not is_by_newton:
            last = scout(engine, task, start, end.factor, limits.another())
            if last.state.gradient is None:  # A working set no longer pays.
                break
            end = Solved(end.factor, last.state.x, last.state.gradient)
        support = required | (start.x != 0) | _in_use(task, end, 1 / columns.curvature)
        if not support.any():
            break
        window = Window(task, support, columns.design(support))
        if last is None:
            answers = by_newton(window, trail, ahead, tol, limits.max_iter)
        else:
            answers = by_admm(engine, window, last, ahead, tol, limits.another())
        proven, missing = _judged(window, start, ahead, answers, tol)
        if not (proven or missing.any()):
            break
        for factor, (outcome, _) in zip(ahead, proven, strict=False):
            start = outcome.state
            assert start.gradient is not None
            trail = [trail[-1], Solved(factor, start.x, start.gradient)]
        found += proven
        width = min(2 * len(proven) or 1, widest)
        required = missing if proven else missing | support
    return found


def _has_one_prox(task: Task) -> bool:
    """Whether Φ is dense and real, and the penalty one prox with a dual, on entries of x."""
    Phi, blocks = task.design.Phi, task.blocks
    if not (isinstance(Phi, Matrix) and Phi.is_dense) or task.design.is_complex:
        return False
    if len(blocks) != 1 or task.without_dual or not isinstance(A := blocks[0].A, Gather):
        return False
    return bool(np.max(A.counts) <= 1 and A.indices.min() >= 0)


def _in_use(task: Task, near: Solved, step: float) -> Mask:
    """The entries in use at a point near the path, or that would be under a steeper gradient."""
    move = -step * _FORESIGHT * near.gradient
    return (near.x != 0) | (prox_on_x(task.blocks[0], move, step * near.factor) != 0)


def _judged(
    window: Window, start: State, factors: list[float], answers: list[Answer], tol: float
) -> tuple[list[tuple[Outcome, int]], Mask]:
    """The outcomes up to the first answer that is not proven, and the columns that it lacked."""
    task, step, proven = window.task, window.step, list[tuple[Outcome, int]]()
    thetas = np.array([answer.theta for answer in answers]).reshape(-1, task.y.size)
    gradients = task.design.Phi.adjoint_of_rows(thetas)
    working_set = None if start.working_set is None else window.support
    for factor, answer, gradient in zip(factors, answers, gradients, strict=False):
        block, x = task.blocks[0].times(factor), window.widened(answer.x)
        value, v = block.value(block.image(x)), x - step * gradient
        point = Point(x, task.loss_at(window.design.Phi.forward(answer.x)) + value)
        dual = DualPoint(answer.theta, gradient, [block.atom_duals(block.image(v), step)[0]], [])
        bound = window.bounds.of(replace(task, blocks=[block])).shared(point, dual)
        if not (point.objective < np.inf and is_certified(point, bound, tol)):
            return proven, (prox_on_x(block, v, step) != 0) & ~window.support
        state = replace(
            start, x=x, multipliers=dual.multipliers(), values=[value], theta=answer.theta,
            gradient=gradient, working_set=working_set,
        )  # fmt: skip
        proven.append((Outcome(point, Status.CONVERGED, bound, state, {}), answer.steps))
    return proven, np.zeros(window.support.size, dtype=bool)
