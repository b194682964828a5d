"""Hold the answer of a working set to the stopping rule of the whole task.

θ is kept, and the terms split −Φᵀθ among themselves on all columns. If they can, the set's own
gap carries over. Where they cannot, the error that is left shows which columns are missing.
"""

from dataclasses import replace

import numpy as np

from admmkit.arrays import Vector
from admmkit.budget import UNNOTICED, Budget
from admmkit.engine.certify.certifier import Certifier
from admmkit.engine.certify.gap import DualBounds
from admmkit.engine.certify.refinement import Picked, can_refine
from admmkit.engine.model.dual import PrimalDual
from admmkit.engine.model.goal import Status
from admmkit.engine.model.outcome import Outcome
from admmkit.engine.model.task import Task
from admmkit.engine.monitor import Monitor
from admmkit.engine.tangent.backend import matrix_free


def judge_whole(
    task: Task, outcome: Outcome, tol: float, picked: Picked, needs_proof: bool, monitor: Monitor
) -> Vector | None:
    """None if the whole task has converged, and else each entry's error.

    The outcome's bound is the set's own, if it has one, and its gradient covers the set alone.
    Both are replaced by those of the whole task, as are the multipliers of its state.
    """
    point, state, dual = outcome.point, outcome.state, outcome.dual
    assert dual is not None
    column_norms = np.zeros(point.x.size)  # Outside the set they would take a pass over Φ.
    column_norms[picked.support] = picked.design.column_norms
    bounds = None if task.without_dual else DualBounds(task, column_norms)
    budget = Budget(monitor.is_overdue)
    budget.credit = np.inf  # There is no other way to judge the columns outside.
    certifier = Certifier(task, tol, budget, bounds=bounds)
    iterate = PrimalDual(point.x, dual, state.rho or 1.0, state.loss_rho)
    is_solved = outcome.status is Status.CONVERGED
    if bounds and needs_proof and is_solved and outcome.bound is None and can_refine(task):
        dual, error = certifier.refine(point, iterate, picked)
    else:
        dual = replace(dual, gradient=task.design.Phi.adjoint(dual.theta))
        dual, error = certifier.resplit(point, iterate._replace(dual=dual), needs_proof)
    state.multipliers, state.theta, state.gradient = dual.multipliers(), dual.theta, dual.gradient
    iterate = iterate._replace(dual=dual)
    if bounds and certifier.bound == -np.inf and not bounds.can_share:
        backend = matrix_free(certifier.split)
        budget.limit_to(max(4 * backend.cost, UNNOTICED))
        certifier.correct(point, iterate, backend)
        budget.credit = np.inf
    certifier.bound_by_zero()
    outcome.bound = certifier.bound
    if certifier.proves(point):
        return None
    may_estimate = is_solved and not needs_proof and not certifier.contradicts(point)
    if may_estimate and certifier.estimate(point, iterate, 0) >= point.wanted_bound(tol):
        return None
    return np.abs(error)
