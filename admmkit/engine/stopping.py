"""Decide when the objective is within `tol` of the optimum.

A duality gap proves it, but comes late. An estimate is on time, but can miss a slow error. So the
estimate decides when to look, and how much backing it needs depends on what that would cost.
"""

import numpy as np

from admmkit.engine.admm import Admm
from admmkit.engine.candidate import Candidate, evaluate
from admmkit.engine.estimate import Excess
from admmkit.engine.gap import Certifier, atom_duals
from admmkit.engine.goal import Evidence, Goal, Status
from admmkit.engine.movement import Movement
from admmkit.kernels.vectors import dot, norm
from admmkit.operators.probes import noise

# A run is quick up to the first number of iterations, and slow beyond the second.
_QUICK, _SLOW = 50, 300
# The estimate must beat the tolerance by this factor, or by the second where it is less trusted.
_MARGIN, _WIDE_MARGIN = 2.0, 20.0
# So loose a tolerance is reached before the rate has settled.
_LOOSE = 1e-3
# A gap of this many times the tolerance backs a cautious estimate, or of the second if the run is
# slow and the estimate long since met, as where groups overlap heavily.
_PROOF_SLACK, _OVERDUE_PROOF_SLACK = 2.0, 10.0
# Bounds lag by about a square root, and one of this many times √tol shows an estimate is sane.
_SANITY, _LOOSEST_SANITY = 30.0, 0.1
# Some gaps never close. The worst case overrules one only if it has this factor to spare.
_OVERRULING = 100.0
# The horizon grows on the way, so the residual must fall this much more than it seems at first.
_HOPE = 4.0
# The residual is at the rounding level once it is this many units in the last place.
_ROUNDING = 300.0
# No relative error below this many units in the last place is claimed.
_FINEST = 4.0
# A misfit below this share of ‖y‖² is rounding, which no gap can resolve.
_EXACT_FIT = 1e-22
# Checks without progress at that level, before giving up.
_PATIENCE = 6


class Judge:
    """Judges the iterates of one run.

    Attributes
    ----------
    shortfall : float
        By about what factor the residual must still fall.
    """

    def __init__(self, admm: Admm, goal: Goal, certifier: Certifier | None) -> None:
        self._admm, self.goal, self._certifier = admm, goal, certifier
        self._least_residual, self._idle, self._largest_objective = np.inf, 0, 0.0
        self._gap: tuple[Candidate, float] | None = None
        self.shortfall = np.inf

    def verdict(self, point: Candidate, excess: Excess, moved: Movement) -> Status | None:
        admm, precision = self._admm, self._admm.split.Phi.precision
        size = moved.z_size + moved.u_size + norm(point.x)
        at_rounding = admm.residual <= _ROUNDING * precision * size
        tol = max(self.goal.tol, _FINEST * precision)
        self.shortfall = self._shortfall(point, excess, tol, at_rounding)
        if point.violation > max(tol / 10, _FINEST * precision):
            self.shortfall = max(self.shortfall, 10 * point.violation / tol)
        elif self._is_zero(point, excess, admm.residual <= 1e-9 * size):
            return Status.CONVERGED
        elif self.shortfall <= 1:
            return Status.CONVERGED if tol == self.goal.tol else Status.STALLED
        if admm.residual < 0.5 * self._least_residual:
            self._least_residual, self._idle = admm.residual, 0
        elif at_rounding:
            self._idle += 1
        return Status.STALLED if self._idle >= _PATIENCE else None

    def least_shortfall(self, point: Candidate, excess: Excess) -> float:
        """A hopeful stand-in for `shortfall`, while no rate has been seen."""
        margin = _WIDE_MARGIN if self.goal.evidence is Evidence.CAUTIOUS else _MARGIN
        return _HOPE * _ratio(margin * excess.least, self.goal.tol * abs(point.objective)) ** 0.5

    def _shortfall(self, point: Candidate, excess: Excess, tol: float, at_rounding: bool) -> float:
        evidence, steps, allowed = self.goal.evidence, self._admm.steps, tol * abs(point.objective)
        is_cautious = evidence is Evidence.CAUTIOUS
        # At the rounding level no better proof is coming.
        waits_for_proof = is_cautious and steps > _QUICK and not (at_rounding and self._idle)
        needs_proof = evidence is Evidence.PROOF or waits_for_proof
        is_wary = is_cautious or steps > _SLOW or (tol >= _LOOSE and evidence is not Evidence.HINT)
        margin = _WIDE_MARGIN if is_wary and not needs_proof else _MARGIN
        by_estimate = _ratio(margin * excess.likely, allowed) ** 0.5
        if evidence is Evidence.HINT:
            return by_estimate
        if by_estimate > 1:
            # With no rate to go by, a warm start or an exact solve may still be provably good.
            may_be_good = (at_rounding or steps == 1) and excess.known <= 1e3 * allowed
            if may_be_good and excess.worst <= 1e3 * allowed:
                return min(by_estimate, self._to_prove(point, excess, allowed))
            return by_estimate
        if needs_proof:
            is_overdue = steps > _SLOW and _WIDE_MARGIN * excess.scaled <= allowed
            slack = _OVERDUE_PROOF_SLACK if is_overdue else _PROOF_SLACK
            return self._to_prove(point, excess, allowed * (slack if is_cautious else 1))
        by_scaled_estimate = _ratio(margin * excess.scaled, allowed) ** 0.5
        if by_scaled_estimate > 1:
            return min(by_scaled_estimate, self._to_prove(point, excess, allowed))
        sane = min(tol**0.5 * (1 if is_cautious else _SANITY), _LOOSEST_SANITY)
        return self._to_prove(point, excess, max(sane * abs(point.objective), allowed))

    def _to_prove(self, point: Candidate, excess: Excess, allowed: float) -> float:
        """The shortfall of the gap, or of the worst case where that must stand in for it."""
        gap, by_worst_case = self.gap(point), _ratio(excess.worst, allowed)
        if gap is None:
            return by_worst_case
        if self._is_the_excess(gap, point):
            return _ratio(gap, min(allowed, self.goal.tol * point.objective))
        by_gap = _ratio(gap + point.leeway, allowed)
        if self.goal.evidence is Evidence.PROOF:
            return by_gap
        return min(by_gap, _OVERRULING * by_worst_case)

    def _is_the_excess(self, gap: float, point: Candidate) -> bool:
        """Whether the gap is exact, as for plain least squares, so that nothing may overrule it."""
        task = self._admm.split.task
        if not task.is_least_squares or point.objective <= _EXACT_FIT * dot(task.y, task.y):
            return False
        return gap < point.objective or not (self._certifier and self._certifier.uses_cg)

    def _is_zero(self, point: Candidate, excess: Excess, is_settled: bool) -> bool:
        """Whether the objective is zero to rounding, so that no relative error can be small."""
        size, precision = abs(point.objective), self._admm.split.Phi.precision
        self._largest_objective = max(self._largest_objective, size)
        if size > 1e5 * precision * self._largest_objective and not is_settled:
            return False
        units = _ROUNDING if self._idle > 1 else 10.0
        jitter = units * precision * norm(point.x) / point.x.size**0.5
        shaken = evaluate(self._admm, point.x + jitter * noise(point.x.size))
        return size + excess.known <= 10 * abs(shaken.objective - point.objective)

    def gap(self, point: Candidate) -> float | None:
        """The proven bound at `point`, or None if a term has no dual."""
        if self._certifier is None:
            return None
        if self._gap is None or self._gap[0] is not point:
            admm, split = self._admm, self._admm.split
            duals = [
                dual
                for block, at in split.parts
                for dual in atom_duals(block, admm.s[at], admm.rho * block.weight)
            ]
            if split.loss is None:
                theta, balance = admm.prediction() - split.task.y, admm.rho
            else:
                theta, balance = duals.pop(), 1 / split.loss.weight
            self._gap = point, self._certifier.gap(point, theta, duals, balance)
        return self._gap[1]


def _ratio(a: float, b: float) -> float:
    return a / b if b > 0 else np.inf if a else 0.0
