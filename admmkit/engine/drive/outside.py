"""Hold the answer of a working set to the stopping rule of the whole task.

θ is kept, and the terms split −Φᵀθ among themselves on all columns. If they can, the set's own
gap carries over. Where they cannot, the error that is left shows which columns are missing.
"""

from dataclasses import replace

import numpy as np

from admmkit.arrays import Mask, Vector
from admmkit.engine.certify.correction import Correction
from admmkit.engine.certify.estimate import estimated_bound
from admmkit.engine.certify.gap import DualBounds
from admmkit.engine.certify.refinement import can_refine, refined, resplit
from admmkit.engine.certify.rule import contradicts_estimate, is_certified, wanted_bound
from admmkit.engine.certify.sweeps import DualSweeps
from admmkit.engine.model.dual import DualPoint
from admmkit.engine.model.goal import Goal, Status
from admmkit.engine.model.split import Split
from admmkit.engine.model.task import Task
from admmkit.engine.state import Outcome
from admmkit.engine.tangent.lagrangian import AugmentedLagrangian
from admmkit.engine.tangent.metric import Metric
from admmkit.operators.design import Design

_MOST_SWEEPS, _STUCK, _CG_STEPS = 40, 0.9, 200


def judge_whole(
    task: Task, outcome: Outcome, goal: Goal, picked: tuple[Mask, Design], needs_proof: bool
) -> Vector | None:
    """None if the whole task has converged, and else each entry's error.

    `picked` is the set, with its columns. The outcome's bound is the set's own, if it has one,
    and its gradient covers the set alone. Both are replaced by those of the whole task, as are the
    multipliers of its state.
    """
    point, state, dual = outcome.point, outcome.state, outcome.dual
    assert dual is not None and state.rho is not None
    rho, loss_rho = state.rho, state.loss_rho
    wanted, is_solved = wanted_bound(point, goal.tol), outcome.status is Status.CONVERGED
    column_norms = np.zeros(point.x.size)  # Outside the set they would take a pass over Φ.
    column_norms[picked[0]] = picked[1].column_norms
    bounds = None if task.without_dual else DualBounds(task, column_norms)
    if bounds and needs_proof and is_solved and outcome.bound is None and can_refine(task):
        bound, dual, error = refined(bounds, point, dual, rho, loss_rho, wanted, picked)
    else:
        dual = replace(dual, gradient=task.design.Phi.adjoint(dual.theta))
        if bounds and needs_proof:
            bound, dual, error = resplit(bounds, point, dual, rho, wanted)
        else:
            dual, error = _swept(task, dual, rho)
            bound = bounds.shared(point, dual) if bounds else None
    state.multipliers, state.theta, state.gradient = dual.multipliers(), dual.theta, dual.gradient
    is_plausible = is_solved and not contradicts_estimate(point, bound, goal.tol)
    if bounds and bound is None:
        correction = Correction(bounds, None, goal.tol)
        bound = (correction.bound(point, dual, rho, loss_rho, _CG_STEPS) or [-np.inf])[0]
    outcome.bound = max(bound, bounds.trivial()) if bounds and bound is not None else None
    if is_certified(point, outcome.bound, goal.tol):
        return None
    if is_plausible and not needs_proof and _estimate(task, outcome, dual, wanted) >= wanted:
        return None
    return np.abs(error)


def _swept(task: Task, dual: DualPoint, rho: float) -> tuple[DualPoint, Vector]:
    sweeps = DualSweeps(task.blocks, dual.anchors, dual.gradient, 1 / rho, dual.multipliers())
    size = sweeps.accelerated(2)
    for _ in range(0 if sweeps.is_exact else _MOST_SWEEPS // 2):
        before, size = size, sweeps.accelerated(2)
        if (
            size > _STUCK * before
            or np.abs(sweeps.error).max() < 1e-3 * np.abs(dual.gradient).max()
        ):
            break
    return DualPoint(dual.theta, dual.gradient, *sweeps.duals_and_anchors()), sweeps.error


def _estimate(task: Task, outcome: Outcome, dual: DualPoint, wanted: float) -> float:
    split, state = Split(task), outcome.state
    assert state.rho is not None
    multipliers = dual.multipliers()
    multipliers += [np.zeros(b.A.shape[0]) for b in split.blocks[len(multipliers) :]]
    if split.loss:
        multipliers[-1], split.loss.weight = dual.theta, state.loss_weight or 1.0
    metrics = [Metric(block, state.rho * block.weight) for block in split.blocks]
    phi = AugmentedLagrangian(split, metrics, np.concatenate(multipliers), outcome.point.x)
    squares = task.design.column_squares
    # The penalties are as stiff as a column is long, or a small one would hide what it can gain.
    stiffness = state.rho * len(task.blocks) * np.minimum(squares / task.design.curvature, 1.0)
    diagonal = squares * (metrics[-1].base if split.loss else 1.0) + stiffness
    inverse = 1 / np.where(diagonal > 0, diagonal, state.rho)
    return estimated_bound(phi, lambda gradient: inverse * gradient, wanted, 0)
