"""Make a dual point's error e small at the cost of its square, where all terms act on x itself.

1. The terms can take no part of e along the runs on which x is free to move. So the loss takes it,
   by a Newton step d on the tangent there: θ ← θ − C₀Φd.
2. The terms split −Φᵀθ again, by sweeps that keep each λ a subgradient near its anchor.
3. If a little of e is left, the entries that hold it are freed too, and both steps are repeated.

The bound that follows holds whether or not the runs were the right ones.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from admmkit.arrays import Mask, Vector, is_any
from admmkit.budget import OVERHEAD, Budget
from admmkit.engine.certify.gap import DualBounds
from admmkit.engine.certify.rooms import ignores_shifts, loss_room, without_shifts
from admmkit.engine.certify.sweeps import DualSweeps
from admmkit.engine.model.blocks import Block
from admmkit.engine.model.dual import DualPoint, PrimalDual
from admmkit.engine.model.point import Point
from admmkit.engine.model.task import Task
from admmkit.engine.reduce.units import unit_groups
from admmkit.engine.tangent.backend import USUAL_CG_STEPS
from admmkit.engine.tangent.structure import Basis, free_runs
from admmkit.engine.tangent.tangent import Tangent
from admmkit.kernels.vectors import dot
from admmkit.linsolve.pcg import Step
from admmkit.operators.design import Design
from admmkit.operators.maps import Gather

#: The step of the sweeps, as a multiple of ADMM's. A short one holds each dual on its face.
SHORT_STEP = 1e-3
# Sweeps come in batches, and end once a batch leaves this share of e.
_BATCH, _MOST_BATCHES, _STUCK = 5, 40, 0.8
# Entries that hold this share of the largest error are freed, up to so many times.
_WRONG, _MOST_PASSES = 0.02, 6
# Under a loss that ignores shifts, CG is slow beyond this many free entries for each of θ's.
_CROWDED = 0.6
# For the price: about how many sweeps it takes, and how many products a stored tangent is worth.
_USUAL_SWEEPS, _USUAL_PRODUCTS = 30, 10
# The work of a pass in Python, beside its solve and its sweeps.
_PER_PASS = 40 * OVERHEAD


class Refined(NamedTuple):
    """The bound, or None if the terms cannot share the error that is left, and its dual point."""

    bound: float | None
    dual: DualPoint
    error: Vector


class Picked(NamedTuple):
    """A support that holds x, with its columns of Φ, which are quicker to read than all."""

    support: Mask
    design: Design


def can_refine(task: Task) -> bool:
    return all(isinstance(block.A, Gather) for block in task.blocks)


def refinement_cost(task: Task) -> float:
    """About the work of `refined`."""
    Phi, size = task.design.Phi, sum(block.A.shape[0] for block in task.blocks)
    products = _USUAL_PRODUCTS if isinstance(Phi.matrix, np.ndarray) else USUAL_CG_STEPS
    sweeps = _USUAL_SWEEPS if len(task.blocks) > 1 else 1
    return _PER_PASS + products * Phi.cost + sweeps * (40.0 * size + OVERHEAD)


def refined(
    bounds: DualBounds, point: Point, iterate: PrimalDual, wanted: float, budget: Budget,
    picked: Picked | None = None,
) -> Refined:  # fmt: skip
    """Reach for the bound `wanted`. The dual point's gradient need only be right where x ≠ 0."""
    task, design, x, dual = bounds.task, bounds.task.design, point.x, iterate.dual
    whole = Picked(np.ones(x.size, dtype=bool), design)
    support, part = picked or whole
    free, is_first = free_runs(task, x, dual)
    room = None
    if task.loss:
        room = loss_room(task.loss, part.Phi.forward(x[support]), dual.theta, iterate.loss_rho)
    is_shift_free = ignores_shifts(room)
    is_crowded = is_shift_free and free.sum() > _CROWDED * dual.theta.size
    if is_crowded:  # Settle for a bound of first order.
        free = bounds.unshared
    allowed = max(point.objective - wanted, 0.0)
    accuracy = 0.1 * allowed / (abs(point.objective) or 1.0) * float(np.abs(dual.gradient).max())
    # Where the terms cannot take what is left, CG must go on to the rounding level.
    limits = (accuracy, allowed) if bounds.can_share else (0.0, abs(point.objective))
    dual, error, gap = _released(task, dual, x), dual.error(task.blocks), np.inf
    step = SHORT_STEP / iterate.rho
    for _ in range(_MOST_PASSES):
        budget.charge(_PER_PASS + design.Phi.cost)
        support, part = whole if is_any(free & ~support) else (support, part)
        basis = Basis.of_runs(free[support], (is_first | np.roll(~support, 1))[support])
        theta, is_too_many = dual.theta, basis.count > dual.theta.size
        if basis.count and not is_too_many:
            error = without_shifts(error, design.Phi, free) if is_shift_free else error
            tangent = Tangent.on(basis, part, room, budget)
            theta = theta - _absorbed(tangent, basis.adjoint(error[support]), *limits)
        dual = replace(dual, theta=theta, gradient=design.Phi.adjoint(theta))
        bound, dual, error = resplit(task, bounds, point, dual, step, wanted, budget)
        if bound is None or bound >= wanted or is_crowded or is_too_many:
            break
        # Give up if the loss cannot afford the rest, or if the rest is not what keeps the gap open.
        is_dear = dot(error, error) > allowed * bounds.curvature * iterate.loss_rho
        before, gap, largest = gap, point.objective - bound, np.abs(error).max()
        if is_dear or largest <= accuracy or gap > before or not budget.affords(0.0):
            break
        wrong = np.abs(error) > _WRONG * largest
        free, is_first = free | wrong, is_first | wrong | np.roll(wrong, 1)
    return Refined(bound, dual, error)


def _absorbed(tangent: Tangent, error: Vector, accuracy: float, most_fall: float) -> Vector:
    """The change of θ that takes `error` away, but for `accuracy` in each entry.

    It lowers the bound by as much as the step lowers the objective. So CG gives up, with no change,
    once that fall exceeds `most_fall`.
    """
    fall = 0.0

    def is_done(step: Step, residual: Vector) -> bool:
        nonlocal fall
        fall += step.fall
        return fall > most_fall or np.abs(residual).max() <= accuracy

    d = tangent.solve(error, is_done)
    return tangent.loss_response(0 * d if fall > most_fall else d)


def resplit(
    task: Task, bounds: DualBounds | None, point: Point, dual: DualPoint, step: float,
    wanted: float, budget: Budget,
) -> Refined:  # fmt: skip
    """Sweep until the bound reaches `wanted`, or until no more can be gained."""
    blocks, allowed, gradient = task.blocks, point.objective - wanted, dual.gradient
    if bounds:  # Rounding in a large column must not push the duals about.
        error, rounding = dual.error(blocks), bounds.rounding(dual)
        gradient = gradient - np.minimum(np.maximum(error, -rounding), rounding)
    sweeps = DualSweeps(blocks, dual.anchors, gradient, step, dual.multipliers())
    size = next_look = gap = looked_at = np.inf
    for batch in range(_MOST_BATCHES):
        before, size = size, sweeps.accelerated(_BATCH)
        budget.charge(sweeps.work * (1 if sweeps.is_exact else _BATCH))
        is_last = sweeps.is_exact or not 0 < size < _STUCK * before or batch == _MOST_BATCHES - 1
        if is_last or size <= next_look:
            dual = DualPoint(dual.theta, dual.gradient, *sweeps.duals_and_anchors())
            bound = bounds.shared(point, dual) if bounds else None
            earlier, gap = gap, np.inf if bound is None else point.objective - bound
            # The gap falls in step with e, down to a floor that only a better θ can lower.
            is_at_floor = size < looked_at / 4 and gap > 0.8 * earlier
            if is_last or gap <= allowed or is_at_floor:
                break
            next_look, looked_at = min(2 * allowed / gap, 0.2) * size, size
    return Refined(bound, dual, sweeps.error)


def _released(task: Task, dual: DualPoint, x: Vector) -> DualPoint:
    """With anchors that are zero where other blocks have made x so, lest they hold a dual there."""
    pairs = zip(task.blocks, dual.anchors, strict=True)
    return replace(dual, anchors=[np.where(_is_zero(block, x), 0.0, z) for block, z in pairs])


def _is_zero(block: Block, x: Vector) -> Mask:
    is_zero = block.image(x) == 0
    for atom in block.atoms:
        if "direction" in atom.penalty.depends_on:  # Zeroing part of a group would turn its dual.
            groups = unit_groups(atom, is_zero.size)
            is_zero = np.bincount(groups, ~is_zero)[groups] == 0
    return is_zero
