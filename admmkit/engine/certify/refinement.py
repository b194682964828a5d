"""Make a dual point's error e small at the cost of its square, where all terms act on x itself.

1. The terms can take no part of e along the segments on which x is free to move. So the loss takes
   it: with a basis B of those, θ ← θ − ΦB·d, where BᵀΦᵀΦB·d = Bᵀe. That is a Newton step.
   If there are more segments than rows, the terms' own curvature takes part in it.
2. The terms split −Φᵀθ again, by sweeps that keep each λ a subgradient near its anchor.
3. If a little of e is left, the entries that hold it are freed too, and both steps are repeated.

The bound that follows holds whether or not the segments were the right ones.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from admmkit.arrays import Mask, Vector, is_any
from admmkit.engine.certify.correction import curvatures
from admmkit.engine.certify.gap import DualBounds
from admmkit.engine.certify.sweeps import DualSweeps
from admmkit.engine.model.blocks import Atom, Block
from admmkit.engine.model.dual import DualPoint
from admmkit.engine.model.point import Point
from admmkit.engine.model.task import Task
from admmkit.engine.reduce.units import unit_groups
from admmkit.engine.tangent.coupled import CoupledRoom
from admmkit.engine.tangent.segments import Segments, absorbed, bent, can_factorise
from admmkit.kernels.vectors import dot
from admmkit.linsolve.cg import never
from admmkit.operators.design import Design
from admmkit.operators.maps import Gather

# The step of the sweeps, as a multiple of ADMM's. A short one holds each dual on its face.
_STEP = 1e-3
# Sweeps come in batches, and end once a batch leaves this share of e.
_BATCH, _MOST_BATCHES, _STUCK = 5, 40, 0.8
# Entries that hold this share of the largest error are freed, up to so many times.
_WRONG, _MOST_PASSES = 0.02, 6
# A coupled room is singular, and CG is slow beyond this many free entries for each of θ's.
_CROWDED = 0.6
# About how many sweeps and CG steps it takes, for the price.
_USUAL_STEPS = 30


class Refined(NamedTuple):
    """The bound, or None if the terms cannot share the error that is left, and its dual point."""

    bound: float | None
    dual: DualPoint
    error: Vector


def can_refine(task: Task) -> bool:
    return all(isinstance(block.A, Gather) for block in task.blocks)


def refinement_work(task: Task) -> float:
    """About what `refined` costs, in entries of a dense matrix-vector product."""
    Phi, size = task.design.Phi, sum(block.A.shape[0] for block in task.blocks)
    products = 10 if isinstance(Phi.matrix, np.ndarray) else 2 * _USUAL_STEPS
    sweeps = _USUAL_STEPS if len(task.blocks) > 1 else 1
    return 4e6 + products * Phi.cost + sweeps * (40.0 * size + 1e5)


def refined(
    bounds: DualBounds, point: Point, dual: DualPoint, rho: float, loss_rho: float, wanted: float,
    picked: tuple[Mask, Design] | None = None, must_stop: Callable[[], bool] = never,
) -> Refined:  # fmt: skip
    """Reach for the bound `wanted`. The dual point's gradient need only be right where x ≠ 0.

    `picked` is a support that holds x, with its columns, which are quicker to read than all.
    """
    task, design, x = bounds.task, bounds.task.design, point.x
    free, is_first = _free_entries(task, x, dual), np.ones(x.size, dtype=bool)
    if any("order" in atom.penalty.depends_on for atom in task.atoms):
        is_first[1:] = x[1:] != x[:-1]
    whole = np.ones(x.size, dtype=bool), design
    support, part = picked or whole
    room: Vector | CoupledRoom | None = None
    if task.loss is not None:
        at = task.loss, part.Phi.forward(x[support]), dual.theta, loss_rho
        room = CoupledRoom.of(*at) or curvatures(*at)
    # With nearly as many free entries as θ has, settle for a bound of first order.
    is_crowded = isinstance(room, CoupledRoom) and free.sum() > _CROWDED * dual.theta.size
    if is_crowded:
        free = bounds.without_taker
    allowed = max(point.objective - wanted, 0.0)
    accuracy = 0.1 * allowed / (abs(point.objective) or 1.0) * float(np.abs(dual.gradient).max())
    dual, error = released(task, dual, x), dual.error(task.blocks)
    gap, may_bend = np.inf, room is None and any(map(_is_curved, task.atoms))
    for _ in range(_MOST_PASSES):
        support, part = whole if is_any(free & ~support) else (support, part)
        follows_gap = np.roll(~support, 1)
        segments, theta = Segments(free[support], (is_first | follows_gap)[support]), dual.theta
        if isinstance(room, CoupledRoom):
            error = room.within_reach(design.Phi, error, free)
        is_too_many = segments.count > theta.size  # For the loss alone.
        bends = is_too_many and may_bend and can_factorise(part, segments)
        if segments.count and not is_too_many:
            limits = accuracy * bounds.can_share, 2 * allowed * loss_rho if room is None else np.inf
            theta = theta - absorbed(part, segments, error[support], room, *limits, must_stop)
        elif bends:
            move = np.zeros(x.size)
            stiffness = _stiffness(task, dual, rho)[support][:, support]
            move[support] = bent(part, segments, error[support], stiffness)
            theta = theta - part.Phi.forward(move[support])
            pairs = zip(task.blocks, dual.anchors, strict=True)
            dual = replace(dual, anchors=[z - block.image(move) for block, z in pairs])
        dual = DualPoint(theta, design.Phi.adjoint(theta), dual.duals, dual.anchors)
        bound, dual, error = resplit(bounds, point, dual, rho, wanted)
        if bound is None or bound >= wanted or is_crowded or (is_too_many and not bends):
            break
        # Give up if the loss cannot afford the rest, or if the rest is not what keeps the gap open.
        wrong = np.abs(error) > _WRONG * np.abs(error).max()
        is_dear = dot(error, error) > allowed * bounds.curvature * loss_rho
        before, gap = gap, point.objective - bound
        if is_dear or np.abs(error).max() <= accuracy or gap > before or must_stop():
            break
        free, is_first = free | wrong, is_first | wrong | np.roll(wrong, 1)
    return Refined(bound, dual, error)


def resplit(
    bounds: DualBounds, point: Point, dual: DualPoint, rho: float, wanted: float
) -> Refined:
    """Sweep until the bound reaches `wanted`, or until no more can be gained."""
    blocks, allowed = bounds.task.blocks, point.objective - wanted
    # Rounding in a large column must not push the duals about.
    error, rounding = dual.error(blocks), bounds.rounding(dual)
    gradient = dual.gradient - np.minimum(np.maximum(error, -rounding), rounding)
    sweeps = DualSweeps(blocks, dual.anchors, gradient, _STEP / rho, dual.multipliers())
    size = next_look = gap = looked_at = np.inf
    for batch in range(_MOST_BATCHES):
        before, size = size, sweeps.accelerated(_BATCH)
        is_last = sweeps.is_exact or not 0 < size < _STUCK * before or batch == _MOST_BATCHES - 1
        if is_last or size <= next_look:
            dual = DualPoint(dual.theta, dual.gradient, *sweeps.duals_and_anchors())
            bound = bounds.shared(point, dual)
            earlier, gap = gap, np.inf if bound is None else point.objective - bound
            # The gap falls in step with e, down to a floor that only a better θ can lower.
            is_at_floor = size < looked_at / 4 and gap > 0.8 * earlier
            if is_last or gap <= allowed or is_at_floor:
                break
            next_look, looked_at = min(2 * allowed / gap, 0.2) * size, size
    return Refined(bound, dual, sweeps.error)


def released(task: Task, dual: DualPoint, x: Vector) -> DualPoint:
    """With anchors that are zero where other blocks have made x so, lest they hold a dual there."""
    pairs = zip(task.blocks, dual.anchors, strict=True)
    return replace(dual, anchors=[_released(block, z, x) for block, z in pairs])


def _released(block: Block, anchor: Vector, x: Vector) -> Vector:
    is_zero = block.image(x) == 0
    for atom in block.atoms:
        if "direction" in atom.penalty.depends_on:  # Zeroing part of a group would turn its dual.
            groups = unit_groups(atom, anchor.size)
            is_zero = np.bincount(groups, ~is_zero)[groups] == 0
    return np.where(is_zero, 0.0, anchor)


def _stiffness(task: Task, dual: DualPoint, rho: float) -> Any:
    """The terms' Hessian along the directions that they leave free, as a sparse matrix."""
    total, step = scipy.sparse.csr_array((dual.gradient.size,) * 2), _STEP / rho
    for block, z, u in zip(task.blocks, dual.anchors, dual.multipliers(), strict=True):
        for atom in (atom for atom in block.atoms if _is_curved(atom)):
            slopes, U, signs = atom.penalty.jacobian(atom.view(z + step * u), step * atom.scale)
            taken_off = scipy.sparse.diags_array(1 - slopes)
            if U is not None:
                U = scipy.sparse.csr_array(U)
                taken_off = taken_off - (U * signs) @ U.T
            total = total + block.A.matrix.T @ taken_off @ block.A.matrix / step
    return scipy.sparse.csr_array(total)


def _is_curved(atom: Atom) -> bool:
    is_flat = atom.penalty.is_constraint or atom.penalty.depends_on & {"signs", "order"}
    return atom.penalty.declares("jacobian") and not is_flat


def _free_entries(task: Task, x: Vector, dual: DualPoint) -> Mask:
    """The entries that no term holds at zero or at a bound."""
    free = x != 0
    for block, duals in zip(task.blocks, dual.duals, strict=True):
        for atom, u in zip(block.atoms, duals, strict=False):
            if atom.penalty.is_constraint:
                free &= block.A.adjoint(np.abs(u)) == 0
    return free
