"""The first iterate of a run, cold or warm, and the state that it leaves for the next."""

from collections.abc import Callable

import numpy as np

from admmkit.arrays import Vector
from admmkit.engine.certify.sweeps import DualSweeps
from admmkit.engine.methods.admm import Admm
from admmkit.engine.model.blocks import Block
from admmkit.engine.model.split import Split
from admmkit.engine.model.task import Task
from admmkit.engine.state import State
from admmkit.kernels.vectors import combine, norm
from admmkit.linsolve.base import BuiltInSolver
from admmkit.operators.maps import Gather, Identity

_SWEEPS, _SETTLING_STEPS = 200, 6
_WORST_START = 4.0


def is_one_prox(task: Task) -> bool:
    """Whether the answer is simply the prox of y."""
    plain = [task.design.Phi, *(block.A for block in task.blocks)]
    return task.loss is None and len(plain) <= 2 and all(isinstance(A, Identity) for A in plain)


def is_misleading(task: Task, loss: float) -> bool:
    """Whether a warm start with this loss is so much worse than x = 0 that a cold one is nearer."""
    is_worse = loss > _WORST_START * abs(task.loss_at_zero())
    return is_worse and task.penalty_at(np.zeros(task.design.Phi.shape[1])) < np.inf


def first_iterate(
    split: Split, solver_for: Callable[[Split], BuiltInSolver], rho: float, state: State | None
) -> Admm:
    if is_one_prox(split.task):
        admm = Admm(split, solver_for, 1.0, split.task.y.copy())
    else:
        admm = Admm(split, solver_for, rho, _first_s(split, rho, state))
    admm.solver.start_from(None if state is None else state.x)
    return admm


def _first_s(split: Split, rho: float, state: State | None) -> Vector:
    task = split.task
    if state is None:
        return np.zeros(split.size)
    s, theta = split.image(state.x), state.theta
    multipliers = carried_multipliers(task, state)
    if theta is None or theta.size != task.y.size:
        curvature = rho * split.loss.weight if split.loss else 1.0
        theta = task.loss_gradient(split.Phi.forward(state.x), curvature)
    if multipliers is None:
        multipliers = fitted_multipliers(task, state.x, theta, 1 / rho)
    for multiplier, (block, at) in zip(multipliers, split.parts, strict=False):
        combine(1.0, s[at], 1 / (rho * block.weight), multiplier, s[at])
    for block, at in split.parts:
        if isinstance(block.A, Gather) and not isinstance(block.A, Identity):
            _settle_zero_rows(block, s[at], np.flatnonzero(block.A.indices < 0), rho)
    if split.loss:
        s[split.places[-1]] += theta / (rho * split.loss.weight)
    return s


def last_state(admm: Admm, x: Vector, natural_rho: float) -> State:
    """What a later run needs to go on from this one, whose iterate stands for x."""
    split, blocks = admm.split, admm.split.task.blocks
    return State(
        x,
        admm.multipliers()[: len(blocks)],
        values=[block.value(block.image(x)) for block in blocks],
        theta=admm.loss_multiplier(),
        rho=natural_rho if split.task.is_least_squares else admm.rho,
        loss_weight=split.loss.weight if split.loss else None,
        natural_rho=natural_rho,
        lane_factors=tuple(lane.weight / lane.planned for lane in split.lanes),
    )


def _settle_zero_rows(block: Block, s: Vector, rows: Vector, rho: float) -> None:
    """Find the multipliers of the rows that a working set holds at zero.

    They stand for the whole stretch that was cut out, so those of the full problem do not fit.
    """
    z, stride, last = np.empty(s.size), np.ones(rows.size), np.zeros(rows.size)
    for _ in range(_SETTLING_STEPS if rows.size else 0):
        block.prox_into(s, 1 / rho, z)
        if not z[rows].any():
            return
        stride = np.where(z[rows] * last > 0, 2 * stride, 1.0)  # A fused row moves slowly.
        last = z[rows]
        s[rows] -= stride * last


def carried_multipliers(task: Task, state: State) -> list[Vector] | None:
    """The state's multipliers, rescaled as each block's weight has been, if they fit the task."""
    if [m.size for m in state.multipliers] != [block.A.shape[0] for block in task.blocks]:
        return None
    if not state.values:
        return state.multipliers
    carried = []
    for block, multiplier, before in zip(task.blocks, state.multipliers, state.values, strict=True):
        now = block.value(block.image(state.x))
        is_rescaled = 0 < before < np.inf and 0 < now < np.inf and now != before
        carried.append(multiplier * (now / before) if is_rescaled else multiplier)
    return carried


def fitted_multipliers(task: Task, x: Vector, theta: Vector, step: float) -> list[Vector]:
    """Multipliers that about balance the gradient θ of the loss at x."""
    zeros = [np.zeros(block.A.shape[0]) for block in task.blocks]
    sweeps = DualSweeps.at(task.blocks, x, task.design.Phi.adjoint(theta), step, zeros)
    for _ in range(_SWEEPS):
        before = sweeps.error.copy()
        sweeps.sweep()
        if sweeps.is_exact or norm(sweeps.error - before) <= 0.01 * norm(sweeps.error):
            break
    return sweeps.multipliers
