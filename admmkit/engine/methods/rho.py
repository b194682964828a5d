"""Find the penalty parameter ρ: start from the scale of the data, then adapt."""

import numpy as np

from admmkit.engine.methods.admm import Admm
from admmkit.engine.methods.progress import Movement, Progress
from admmkit.engine.model.split import Split
from admmkit.engine.state import State
from admmkit.kernels.vectors import norm

# Σρᵢ starts at this many times the squared norm of a typical column.
_START = 1.4
# With no penalty ρ only slows the fit, so it starts at this share of that.
_UNPENALISED = 1e-7
# Near the answer a loss has about this share of the curvature that its fall from x = 0 suggests.
_FLATTENING = 0.25
# z should move this much more than λ/ρ. Measured best for the objective, on the benchmarks.
_BIAS = 2.0
# A change goes this power of the way to the balance, and no further than this factor.
_DAMPING, _LARGEST_CHANGE = 0.7, 10.0
_MOST_DECADES = 3
# A smaller change is not worth losing the acceleration's history. It must be larger by the second
# number for each time that a new factorisation costs the steps since the last change.
_LEAST_CHANGE, _PER_EXPENSE = 1.7, 1.0
# After this many changes each further one must be larger, so that ρ settles.
_FREE_CHANGES = 10
# The first change waits this many iterations, and each later one half as many.
_WAIT = 6
# ρ stays within this factor of the scale of the data, where the x-update is still accurate.
_RANGE = 1e10
# A larger ρ only shrinks the primal part of the excess, which is pointless below this many tol
# unless that part is most of it.
_PRIMAL_ENOUGH = 10.0
# A run has stalled if a step leaves this share of the residual. If the primal part of the excess is
# then this many times less than the rest, z is creeping, and only a smaller ρ can hasten it.
_STALLED, _LOPSIDED = 0.88, 10.0
# The loss's split is tight enough once it moves this much less than the penalties.
_NEGLIGIBLE = 0.03
# Steps are dear once they cost this many times their mean.
_DEAR = 1.5


def natural_rho(split: Split) -> float:
    """A ρ that scales as the problem does."""
    return _balance(split) * (_loss_curvature(split) if split.loss else 1.0)


def starting_rho(split: Split, natural: float, state: State | None, given: float | None) -> float:
    """The user's ρ, or the last run's, or the natural one. Sets the loss block's weight to suit."""
    rho, weight = natural, 1 / _balance(split)
    if state and state.rho and bool(state.loss_weight) == bool(split.loss):
        # Other columns, or other units, move the best ρ as they move the natural one.
        change = natural / (state.natural_rho or natural)
        rho, weight = state.rho * change, (state.loss_weight or 1.0) / change
    if split.loss:
        split.loss.weight = weight
    if split.task.is_least_squares:
        rho = _UNPENALISED * natural
    return _clip(given or rho, natural, _RANGE)


def _balance(split: Split) -> float:
    return _START * split.task.design.curvature / max(len(split.task.blocks), 1)


def _loss_curvature(split: Split) -> float:
    """The loss's own, or else its fall from 0 to a close fit p, over ½‖p‖².

    Where it does not fall, as a constraint does not, the penalty that pays for p stands in.
    """
    task = split.task
    if curvature := task.loss_typical_curvature():
        return curvature
    target = task.loss_target()
    size, fall = norm(target), _FLATTENING * (task.loss_at_zero() - task.loss_at(target))
    if size and not 0 < fall < np.inf:
        x = split.Phi.adjoint(target)
        x *= size / (norm(split.Phi.forward(x)) or 1.0)
        values = [atom.value(block.image(x)) for block in task.blocks for atom in block.atoms]
        fall = sum(value for value in values if value < np.inf)
    return 2 * fall / size**2 if size and fall > 0 else 1.0


class RhoTuner:
    """Sets ρ so that z and λ/ρ move about equally far.

    The error bound of ADMM is ρ‖z − z*‖² + ‖λ − λ*‖²/ρ, which is least where the two terms are
    equal. The recent movement stands in for the distance that is left. A loss block has a ρ of
    its own, set by the same rule.
    """

    def __init__(self, admm: Admm, natural: float) -> None:
        self._admm, self.natural = admm, natural
        self._changes, self._next, self._work_at_change = 0, _WAIT, 0.0
        self._repeats, self._last_factor, self._step_at_change = 0, 1.0, 0
        self._last = 0, np.inf  # The step and the residual of the last call, at this ρ.

    def adapt(self, progress: Progress, allowed: float, lag: float) -> bool:
        """Retune if the movement calls for it, and say whether it did.

        `allowed` is tol's worth. A `lag` above 1 is the factor by which a gap of first order is too
        wide while all else is done. That gap is in proportion to the dual residual, and so to ρ.
        """
        admm, block = self._admm, self._admm.split.loss
        penalties, loss = progress.penalties, progress.loss
        primal, dual = progress.primal_excess, progress.dual_excess
        (steps, residual), self._last = self._last, (admm.steps, admm.residual)
        if admm.steps < self._next:
            return False
        self._next = admm.steps + _WAIT // 2
        may_rise = primal > min(_PRIMAL_ENOUGH * allowed, dual)
        factor = _wanted_factor(penalties, _BIAS, may_rise)
        is_stalled = admm.residual > residual * _STALLED ** (admm.steps - steps)
        if is_stalled and _LOPSIDED * primal < dual:
            factor = min(factor, max(_LOPSIDED * primal / dual, 1 / _LARGEST_CHANGE))
        if 1 < lag < np.inf and primal < allowed:
            factor = self._factor_for_gap(lag)
        is_loose = loss.u_moved >= _NEGLIGIBLE * (penalties.z_moved + penalties.u_moved)
        loss_factor = _wanted_factor(loss, 1.0, is_loose) if block else 1.0
        expense = admm.solver.refactor_work / (admm.work - self._work_at_change)
        least = min(_LEAST_CHANGE + _PER_EXPENSE * expense, 0.6 * _LARGEST_CHANGE)
        least *= 1.1 ** max(self._changes - _FREE_CHANGES, 0)
        if 1 / least < factor < least and 1 / least < loss_factor < least:
            return False
        # A change that is cut short again and again has decades to go.
        is_cut_short = factor in (_LARGEST_CHANGE, 1 / _LARGEST_CHANGE) and lag <= 1
        is_repeated = is_cut_short and factor == self._last_factor
        self._repeats, self._last_factor = self._repeats + 1 if is_repeated else 0, factor
        factor **= min(max(self._repeats, 1), _MOST_DECADES)
        least, largest = admm.split.task.design.spread
        lowest, highest = (
            self.natural * min(least, 1) / _RANGE,
            self.natural * max(largest, 1) * _RANGE,
        )
        rho, weight = min(max(admm.rho * factor, lowest), highest), None
        if block:
            weight = block.weight * loss_factor * admm.rho / rho
            weight = _clip(weight, 1 / _balance(admm.split), _RANGE)
        elif rho == admm.rho:
            return False
        admm.retune(rho, weight)
        self._changes, self._work_at_change = self._changes + (not is_repeated), admm.work
        self._last, self._step_at_change = (0, np.inf), admm.steps
        return True

    def _factor_for_gap(self, lag: float) -> float:
        """Down by the lag, unless the last change has made steps dear, as it may for CG."""
        admm = self._admm
        recent = (admm.work - self._work_at_change) / (admm.steps - self._step_at_change)
        if recent > _DEAR * admm.work / admm.steps:
            return 1.0
        return max(1 / (_LEAST_CHANGE * lag), 1 / _LARGEST_CHANGE)


def _wanted_factor(moved: Movement, bias: float, may_rise: bool) -> float:
    ratio = bias * moved.u_moved / moved.z_moved if moved.z_moved else np.inf
    factor = _clip(ratio**_DAMPING, 1.0, _LARGEST_CHANGE) if moved.u_moved or moved.z_moved else 1.0
    return factor if may_rise else min(factor, 1.0)


def _clip(value: float, centre: float, factor: float) -> float:
    return min(max(value, centre / factor), centre * factor)
