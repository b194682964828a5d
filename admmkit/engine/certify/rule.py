"""The one rule: a solve has converged when its point is feasible and its gap is within `tol`.

Where a term has no dual, or a proof is not affordable, an estimate of the bound may stand in.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from admmkit.engine.certify.estimate import estimated_bound
from admmkit.engine.certify.infeasible import is_infeasible
from admmkit.engine.certify.proof import Prover
from admmkit.engine.certify.refinement import can_refine
from admmkit.engine.certify.unbounded import is_unbounded
from admmkit.engine.methods.admm import Admm
from admmkit.engine.methods.progress import Progress
from admmkit.engine.model.dual import DualPoint
from admmkit.engine.model.goal import Evidence, Goal, Status
from admmkit.engine.model.point import Point, evaluate
from admmkit.engine.tangent.hessian import Hessian
from admmkit.engine.tangent.lagrangian import AugmentedLagrangian
from admmkit.engine.tangent.metric import Metric
from admmkit.kernels.vectors import dot, norm
from admmkit.operators.channels import stored_channels
from admmkit.operators.maps import EPSILON
from admmkit.operators.probes import noise

# A proof is affordable where Newton's method, which can force one, is within reach: for up to so
# many unknowns, or a sparse state up to this long. A dense Φ under terms on x may be larger.
_MOST_UNKNOWNS, _LONGEST_SPARSE = 2500, 20_000
# Elsewhere a proof is still tried if it costs no more than this, about a thirtieth of a second.
_CHEAP = 1e8
#: A first-order gap is about this many times the relative dual residual.
LAG = 3.0
# No gap resolves less than about this many units in the last place of a product.
_FINEST_GAP = 1e3
# Checks without progress at the rounding level, before giving up.
_PATIENCE = 6
_GUESSES = (Evidence.GUESS, Evidence.GUESS_AND_DUAL)
# An objective can be zero to rounding only if it is below this share of its usual size.
_NEGLIGIBLE = 1e-6


def wanted_bound(point: Point, tol: float) -> float:
    """The least lower bound on the optimum that shows `point` to be within `tol` of it."""
    return point.objective + point.undershoot - tol * abs(point.objective)


def is_certified(point: Point, bound: float | None, tol: float) -> bool:
    """Whether the point is feasible, and `bound` proves it to be within `tol`."""
    if bound is None or point.infeasibility(tol) > 1:
        return False
    is_too_good = max(point.undershoot, bound - point.objective) > tol * abs(point.objective)
    return bound >= wanted_bound(point, tol) and not is_too_good


def is_affordable(hessian: Hessian, tol: float) -> bool:
    """Whether a solve should wait for a proof, given that its terms have duals."""
    split = hessian.split
    if tol < _FINEST_GAP * split.precision:
        return False
    matrix = channels.base.matrix if (channels := stored_channels(split.Phi)) else split.Phi.matrix
    is_dense = isinstance(matrix, np.ndarray) and can_refine(split.task)
    if split.n <= _MOST_UNKNOWNS or is_dense:
        return hessian.work < np.inf
    return split.size <= _LONGEST_SPARSE and hessian.is_sparse and hessian.work < np.inf


def contradicts_estimate(point: Point, first_order: float | None, tol: float) -> bool:
    """Whether a first-order gap is too wide, as it lags the true excess by about a square root."""
    widest = min(30 * tol**0.5, max(0.1, tol)) * abs(point.objective)
    return first_order is not None and widest < point.objective - first_order < np.inf


class StoppingRule:
    """Judges the iterates of one run.

    Attributes
    ----------
    prover : Prover or None
        None if a term has no dual.
    shortfall : float
        By about what factor the residual must still fall.
    lag : float
        How many times too wide a gap of first order was at the last check, if the run waited for
        nothing else. Otherwise 0.
    """

    def __init__(
        self, admm: Admm, goal: Goal, hessian: Hessian, is_overdue: Callable[[], bool]
    ) -> None:
        self._admm, self._goal, self._hessian = admm, goal, hessian
        has_dual = goal.evidence not in _GUESSES and not admm.split.task.without_dual
        self.prover = Prover(admm, hessian, goal.tol, is_overdue) if has_dual else None
        self.shortfall, self.lag = np.inf, 0.0
        self._least_residual, self._idle, self._next_farkas = np.inf, 0, 20
        self._best = self._retry_below = self._least_objective = np.inf

    def verdict(self, point: Point, progress: Progress, is_polished: bool) -> Status | None:
        """Why the run should end at this check, or None if it should go on."""
        tol = self._goal.tol
        self.shortfall = (
            _ratio(progress.guess + point.undershoot, tol * abs(point.objective)) ** 0.5
        )
        self.lag = 0.0
        self._count_idle(point, progress)
        is_feasible = point.infeasibility(tol) <= 1
        if is_feasible:
            self._best = min(self._best, point.objective + point.undershoot)
        if self.is_rough and self.shortfall <= 1:
            return Status.CONVERGED
        if not is_feasible:
            self.shortfall = max(self.shortfall, point.infeasibility(tol))
            has_given_up = self._admm.steps >= self._goal.patience
            if has_given_up or (self._is_certificate_due() and is_infeasible(self._admm)):
                return Status.INFEASIBLE
        elif self._has_converged(point, progress, is_polished):
            return Status.CONVERGED
        elif self._is_certificate_due() and is_unbounded(self._admm.split.task, point.x):
            return Status.UNBOUNDED
        return Status.STALLED if self._idle >= _PATIENCE else None

    @property
    def is_rough(self) -> bool:
        """Whether the answer will be improved on, and so need not even be feasible."""
        return self._goal.evidence is Evidence.GUESS

    @property
    def is_resolvable(self) -> bool:
        """Whether `tol` is well above the rounding level."""
        return self._goal.tol >= _FINEST_GAP * self._admm.split.precision

    def resume(self) -> None:
        """Forget a stall."""
        self._idle, self._least_residual, self._least_objective = 0, np.inf, np.inf

    def conclusion(
        self, point: Point, status: Status
    ) -> tuple[Status, float | None, DualPoint | None]:
        """For the point that is returned: the status, the bound and the dual point behind it."""
        prover, tol = self.prover, self._goal.tol
        if prover is None:
            return status, None, None if self.is_rough else DualPoint.of(self._admm)
        if not is_certified(point, prover.bound, tol):
            prover.try_last(point)
        if not is_certified(point, prover.bound, tol):
            return status, prover.bound, prover.current_dual()
        is_asked_to_stop = status is Status.INTERRUPTED
        return (
            status if is_asked_to_stop else Status.CONVERGED,
            prover.bound,
            prover.dual or prover.current_dual(),
        )

    def _count_idle(self, point: Point, progress: Progress) -> None:
        """Count the checks at the rounding level since the residual or the objective last fell."""
        residual, tol = (
            self._admm.residual,
            max(self._goal.tol, _FINEST_GAP * self._admm.split.precision),
        )
        has_gained = point.objective < self._least_objective - 0.1 * tol * abs(point.objective)
        if has_gained or residual < 0.5 * self._least_residual:
            self._least_residual, self._idle = min(residual, self._least_residual), 0
            self._least_objective = min(point.objective, self._least_objective)
        elif progress.is_at_rounding:
            self._idle += 1

    def _has_converged(self, point: Point, progress: Progress, is_polished: bool) -> bool:
        evidence, is_near = self._goal.evidence, self.shortfall <= 1
        if evidence in _GUESSES:
            return is_near
        if self.prover and self._is_proven(self.prover, point, progress, is_polished):
            return True
        if evidence is Evidence.PROOF:
            return False
        if self._is_zero(point, progress):
            return True
        if self._best < wanted_bound(point, self._goal.tol):  # An earlier point disproves it.
            return False
        if not (is_near and self._may_estimate(progress)):
            return False
        return self._is_estimated(point, progress)

    def _is_proven(
        self, prover: Prover, point: Point, progress: Progress, is_polished: bool
    ) -> bool:
        admm, tol = self._admm, self._goal.tol
        wanted, allowed = wanted_bound(point, tol), tol * abs(point.objective)
        could_be_near = progress.primal_excess + admm.rho * admm.residual**2 <= allowed
        is_near = self.shortfall <= 1 or progress.is_at_rounding or (is_polished and could_be_near)
        is_urgent = is_polished or progress.is_at_rounding or admm.steps == 1
        lag = LAG * progress.dual_residual / tol
        if prover.prefers_steps and lag > LAG and not (is_near and is_urgent):
            self.shortfall = max(self.shortfall, lag)
        elif prover.bound < wanted and (is_near or (could_be_near and prover.is_tight(lag))):
            prover.try_first_order(point)
            if prover.first_order is not None:
                lag = _ratio(point.objective - prover.first_order, allowed)
            if prover.bound < wanted and is_near:
                most = _CHEAP if self._may_estimate(progress) else np.inf
                prover.try_second_order(point, wanted, is_urgent, most)
                if most == np.inf:
                    self.shortfall = 1.5 * lag if prover.prefers_steps else min(lag, 3.0)
                    if not self._is_affordable:
                        self.lag = _ratio(point.objective - prover.latest, allowed)
        return is_certified(point, prover.bound, tol)

    def _may_estimate(self, progress: Progress) -> bool:
        if self.prover is None:
            return True
        is_hopeless = progress.is_at_rounding and not self.prover.is_usable
        return self._goal.evidence is not Evidence.PROOF and (
            is_hopeless or not self._is_affordable
        )

    @cached_property
    def _is_affordable(self) -> bool:
        return is_affordable(self._hessian, self._goal.tol)

    def _is_estimated(self, point: Point, progress: Progress) -> bool:
        admm, split, tol = self._admm, self._admm.split, self._goal.tol
        if self.prover and contradicts_estimate(point, self.prover.first_order, tol):
            self.shortfall = 2.0
            return False
        if admm.residual > self._retry_below and not self._idle:
            self.shortfall = admm.residual / self._retry_below
            return False
        wanted = wanted_bound(point, tol)
        metrics = [Metric(block, admm.rho * block.weight) for block in split.blocks]
        prediction = None if split.loss else admm.prediction()
        phi = AugmentedLagrangian(
            split, metrics, np.concatenate(admm.multipliers()), admm.x.copy(), prediction=prediction
        )
        bound = estimated_bound(phi, admm.approximate_solve, wanted, admm.steps)
        self.shortfall = (
            max(_ratio(point.objective - bound, tol * abs(point.objective)), 2.0) ** 0.5
        )
        self._retry_below = admm.residual / min(self.shortfall, 3.0)
        return bound >= wanted

    def _is_zero(self, point: Point, progress: Progress) -> bool:
        """Whether the objective is zero to rounding, so that no relative error can be small."""
        admm, task = self._admm, self._admm.split.task
        if self.prover and task.loss is None and self._is_exact_fit(point, self.prover):
            return True
        if (
            not progress.is_at_rounding
            or abs(point.objective) > _NEGLIGIBLE * self._first_objective
        ):
            return False
        units = (300.0 if self._idle > 1 else 10.0) * admm.split.precision
        shaken = evaluate(admm, point.x * (1 + units * noise(point.x.size)))
        rounding = 10 * abs(shaken.objective - point.objective)
        return abs(point.objective) + progress.primal_excess <= rounding

    @cached_property
    def _first_objective(self) -> float:
        """A scale for the objective: the loss at 0 or, if that is a constraint, a plain penalty."""
        task = self._admm.split.task
        if (loss := abs(task.loss_at_zero())) < np.inf:
            return loss
        x = noise(self._admm.split.n) * norm(task.y) / task.design.curvature**0.5
        return sum(block.value_if_feasible(block.image(x)) for block in task.blocks)

    def _is_exact_fit(self, point: Point, prover: Prover) -> bool:
        y = self._admm.split.task.y
        rounding = (_FINEST_GAP * EPSILON) ** 2 * dot(y, y)
        return abs(point.objective) <= rounding and prover.trivial_bound() >= 0

    def _is_certificate_due(self) -> bool:
        """Whether it is time to look for a proof that there is no solution."""
        if self._admm.steps < self._next_farkas and not self._idle:
            return False
        self._next_farkas = int(1.3 * self._admm.steps)
        return True


def _ratio(a: float, b: float) -> float:
    return a / b if b > 0 else np.inf if a else 0.0
