"""The one rule: a solve has converged when its point is feasible and its gap is within `tol`.

Where a term has no dual, or a proof is out of reach, an estimate of the bound may stand in.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from admmkit.budget import UNNOTICED, Budget
from admmkit.engine.certify.certifier import (
    FINEST_GAP,
    Certifier,
    is_proof_within_reach,
    is_too_large_to_prove,
)
from admmkit.engine.certify.infeasible import is_infeasible
from admmkit.engine.certify.unbounded import is_unbounded
from admmkit.engine.certify.zero import negligible_objective
from admmkit.engine.methods.admm import Admm
from admmkit.engine.methods.objective import evaluate
from admmkit.engine.methods.progress import ROUNDING_OF_RESIDUAL, Progress
from admmkit.engine.model.dual import DualPoint
from admmkit.engine.model.goal import Evidence, Goal, Status
from admmkit.engine.model.point import Point
from admmkit.kernels.vectors import dot
from admmkit.operators.maps import EPSILON
from admmkit.operators.probes import noise

#: A first-order gap is about this many times the relative dual residual.
LAG = 3.0
# It is worth a look while it is likely to be at most this many times too wide.
_WORTH_A_LOOK = 30.0
# Checks without progress at the rounding level, before giving up.
_PATIENCE = 6
# The search for a proof that there is no solution begins after so many steps.
_STEPS_BEFORE_DOUBT = 20
# This share of the steps' work may go to what seldom matters: that search, and a last bound.
_SIDELINE = 0.25


class StoppingRule:
    """Judges the iterates of one run of ADMM, and decides how much the certifier may spend.

    Attributes
    ----------
    shortfall : float
        By about what factor the residual must still fall.
    lag : float
        How many times too wide a gap of first order was at the last check, if the run waited for
        nothing else. Otherwise 0.
    """

    def __init__(self, admm: Admm, goal: Goal, is_overdue: Callable[[], bool]) -> None:
        self._admm, self._goal, split = admm, goal, admm.split
        self._budget, self._doubts = Budget(is_overdue), Budget(is_overdue)
        self.certifier = Certifier(
            split.task, goal.tol, self._budget, split=split, offers=admm.solver.system.offers
        )
        self._seeks_proof = not (goal.evidence.is_guess or split.task.without_dual)
        self.shortfall, self.lag = np.inf, 0.0
        self._idle, self._least_residual, self._least_objective = 0, np.inf, np.inf
        self._least_feasible = np.inf
        self._shared: Point | None = None  # The last point whose gap of first order is known.

    def earn(self, work: float) -> None:
        """Count the work of some steps."""
        self._budget.earn(work)
        self._doubts.earn(_SIDELINE * work)

    def verdict(self, point: Point, progress: Progress, is_by_newton: bool) -> Status | None:
        """Why the run should end at this check, or None if it should go on."""
        admm, tol = self._admm, self._goal.tol
        self.shortfall = _ratio(progress.guess + point.undershoot, self._allowed(point)) ** 0.5
        self.lag = 0.0
        self._count_idle(point, progress)
        if self.is_rough and self.shortfall <= 1:
            return Status.CONVERGED
        is_in_doubt = admm.steps >= _STEPS_BEFORE_DOUBT and self._doubts.affords(0.0)
        is_in_doubt |= self._idle > 0
        if point.infeasibility(tol) > 1:
            self.shortfall = max(self.shortfall, point.infeasibility(tol))
            if admm.steps >= self._goal.patience or (
                is_in_doubt and is_infeasible(admm.split, admm.z, admm.r, admm.rho, self._doubts)
            ):
                return Status.INFEASIBLE
        elif self._has_converged(point, progress, is_by_newton):
            return Status.CONVERGED
        elif is_in_doubt and is_unbounded(admm.split.task, point.x):
            return Status.UNBOUNDED
        return Status.STALLED if self._idle >= _PATIENCE else None

    @property
    def is_rough(self) -> bool:
        """Whether the answer will be improved on, and so need not even be feasible."""
        return self._goal.evidence is Evidence.GUESS

    @property
    def is_resolvable(self) -> bool:
        """Whether `tol` is well above the rounding level."""
        return self._goal.tol >= FINEST_GAP * self._admm.split.precision

    @property
    def is_bounded_below(self) -> bool:
        return self.certifier.bound is not None and self.certifier.bound > -np.inf

    def resume(self) -> None:
        """Forget a stall."""
        self._idle, self._least_residual, self._least_objective = 0, np.inf, np.inf

    def conclusion(
        self, point: Point, status: Status
    ) -> tuple[Status, float | None, DualPoint | None]:
        """For the point that is returned: the status, the bound and the dual point behind it."""
        certifier, budget = self.certifier, self._budget
        if not self._seeks_proof:
            return status, None, None if self.is_rough else self._admm.primal_dual().dual
        if not certifier.proves(point):
            iterate = self._admm.primal_dual()
            if self._shared is point or not certifier.share(point, iterate.dual):
                budget.limit_to(max(_SIDELINE * budget.earned, UNNOTICED))
                certifier.bound_somehow(point, iterate)
        if not certifier.proves(point):
            return status, certifier.bound, self._admm.primal_dual().dual
        status = status if status is Status.INTERRUPTED else Status.CONVERGED
        return status, certifier.bound, certifier.dual or self._admm.primal_dual().dual

    def _allowed(self, point: Point) -> float:
        return self._goal.tol * abs(point.objective)

    def _count_idle(self, point: Point, progress: Progress) -> None:
        """Count the checks at the rounding level since the residual or the objective last fell."""
        residual = self._admm.residual
        tol = max(self._goal.tol, FINEST_GAP * self._admm.split.precision)
        has_gained = point.objective < self._least_objective - 0.1 * tol * abs(point.objective)
        if has_gained or residual < 0.5 * self._least_residual:
            self._least_residual, self._idle = min(residual, self._least_residual), 0
            self._least_objective = min(point.objective, self._least_objective)
        elif progress.is_at_rounding:
            self._idle += 1

    def _has_converged(self, point: Point, progress: Progress, is_by_newton: bool) -> bool:
        """For a feasible point."""
        evidence, is_near = self._goal.evidence, self.shortfall <= 1
        self._least_feasible = min(self._least_feasible, point.objective + point.undershoot)
        if evidence.is_guess:
            return is_near
        if self._seeks_proof and self._is_proven(point, progress, is_by_newton):
            return True
        if evidence is Evidence.PROOF:
            return False
        if self._is_zero(point, progress):
            return True
        is_disproved = self._least_feasible < point.wanted_bound(self._goal.tol)
        if is_disproved or not (is_near and self._may_estimate(progress)):
            return False
        return self._is_estimated(point)

    def _is_proven(self, point: Point, progress: Progress, is_by_newton: bool) -> bool:
        admm, certifier, allowed = self._admm, self.certifier, self._allowed(point)
        if certifier.proves(point):
            return True
        lag = LAG * progress.dual_residual / self._goal.tol
        could_be_near = progress.primal_excess + admm.rho * admm.residual**2 <= allowed
        if not (self.shortfall <= 1 or progress.is_at_rounding or (is_by_newton and could_be_near)):
            assert certifier.bounds is not None
            if admm.is_compiled and not self._budget.affords(certifier.least_price):
                self.shortfall = max(self.shortfall, lag)  # An earlier check could prove nothing.
            is_worth_a_look = lag <= _WORTH_A_LOOK or certifier.bounds.is_denoising
            return could_be_near and is_worth_a_look and self._is_shared(point)
        needs_proof = not self._may_estimate(progress)
        self._extend_credit(needs_proof, progress)
        if needs_proof and lag > LAG and not self._budget.affords(certifier.least_price):
            self.shortfall = lag  # More steps are the cheapest way to a proof.
            return False
        if self._is_shared(point):
            return True
        is_last_resort = needs_proof and (is_by_newton or progress.is_at_rounding)
        if certifier.tighten(point, admm.primal_dual(), is_last_resort):
            return True
        if needs_proof:
            if certifier.first_order is not None:
                lag = _ratio(point.objective - certifier.first_order, allowed)
            self.shortfall = min(lag, LAG)
            if not self._is_within_reach:
                self.lag = _ratio(point.objective - certifier.latest, allowed)
        return False

    def _is_shared(self, point: Point) -> bool:
        admm, certifier, bounds = self._admm, self.certifier, self.certifier.bounds
        is_possible = bounds is not None and (bounds.can_share or point.objective <= 0)
        self._shared = point if is_possible else None
        if is_possible and certifier.share(point, admm.primal_dual().dual):
            return True
        return self._shares_by_x_update and certifier.share_by_x_update(
            point, admm.primal_dual(), admm.approximate_solve
        )

    @property
    def _shares_by_x_update(self) -> bool:
        """That is exact for squares, and else serves a proof which the terms cannot give alone."""
        admm, bounds = self._admm, self.certifier.bounds
        if bounds is None or admm.solver.is_iterative or not self.certifier.suits_x_update:
            return False
        return admm.split.task.is_quadratic or (not bounds.can_share and self._is_within_reach)

    def _extend_credit(self, needs_proof: bool, progress: Progress) -> None:
        """A bound of second order must be earned by the steps, unless they cannot lead to a proof.

        Where an estimate may stand in, it must also go unnoticed.
        """
        budget, bounds = self._budget, self.certifier.bounds
        is_first = not budget.spent
        has_no_other_bound = is_first and not (bounds and bounds.can_share)
        has_no_other_bound &= not self._shares_by_x_update
        is_needed = has_no_other_bound or progress.is_at_rounding or self._admm.steps == 1
        if needs_proof:
            budget.credit = np.inf if is_needed else 0.0
        else:
            budget.limit_to(UNNOTICED if is_needed else min(budget.balance, UNNOTICED))

    def _may_estimate(self, progress: Progress) -> bool:
        if self._goal.evidence is Evidence.PROOF or not self._seeks_proof:
            return not self._seeks_proof
        is_final = self._admm.split.task.is_quadratic or not self.certifier.is_usable
        is_hopeless = progress.is_at_rounding and is_final
        return is_hopeless or not self._is_within_reach

    @cached_property
    def _is_within_reach(self) -> bool:
        if is_too_large_to_prove(self._admm.split):
            return False
        return is_proof_within_reach(self._admm.split, self.certifier.backend, self._goal.tol)

    def _is_estimated(self, point: Point) -> bool:
        admm, certifier, budget = self._admm, self.certifier, self._budget
        self.shortfall = 2.0
        if certifier.contradicts(point) or (budget.balance < -UNNOTICED and not self._idle):
            return False
        budget.credit = np.inf  # Its length is set by the steps, and a short one would mislead.
        bound = certifier.estimate(point, admm.primal_dual(), admm.steps, admm.approximate_solve)
        self.shortfall = max(_ratio(point.objective - bound, self._allowed(point)), 2.0) ** 0.5
        return bound >= point.wanted_bound(self._goal.tol)

    def _is_zero(self, point: Point, progress: Progress) -> bool:
        """Whether the objective is within what rounding makes of it, and that is negligible."""
        admm, task, size = self._admm, self._admm.split.task, abs(point.objective)
        if progress.is_at_rounding:
            units = (ROUNDING_OF_RESIDUAL if self._idle > 1 else 10.0) * admm.split.precision
            shaken = evaluate(admm, point.x * (1 + units * noise(point.x.size)))
            if size + progress.primal_excess <= 10 * abs(shaken.objective - point.objective):
                return size <= self._negligible
        bounds = self.certifier.bounds
        is_exact_fit = task.loss is None and size <= self._rounding_of_fit
        return bool(is_exact_fit and bounds and bounds.trivial() >= 0 and size <= self._negligible)

    @cached_property
    def _negligible(self) -> float:
        return negligible_objective(self._admm.split.task)

    @cached_property
    def _rounding_of_fit(self) -> float:
        y = self._admm.split.task.y
        return (FINEST_GAP * EPSILON) ** 2 * dot(y, y)


def _ratio(a: float, b: float) -> float:
    return a / b if b > 0 else np.inf if a else 0.0
