"""Find the penalty parameters ρ: start from the scale of the data, then adapt."""

from statistics import geometric_mean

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
# A change is cheap below this share of that.
_TRIFLING = 0.25
# After this many changes each further one must be larger, so that ρ settles.
_FREE_CHANGES = 10
# The first change waits this many iterations, and each later one half as many.
_WAIT = 6
# Weights from an earlier run, whose x-update is at hand, are trusted for so many.
_WAIT_IF_WEIGHED = 100
# ρ stays within this factor of the scale of the data, where the x-update is still accurate.
_RANGE = 1e10
# And each lane's within this factor of their mean.
_LARGEST_TILT = 1e3
# A larger ρ only shrinks the primal part of the excess, which is pointless below this many tol
# unless that part is most of it.
_PRIMAL_ENOUGH = 10.0
# A run has stalled if a step leaves this share of the residual. If the primal part of the excess is
# then this many times less than the rest, z is creeping, and only a smaller ρ can hasten it.
_STALLED, _LOPSIDED = 0.88, 10.0
# A split is tight enough once it moves this much less than the others.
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
    if split.task.is_quadratic:
        rho = _UNPENALISED * natural
    return _clip(given or rho, natural, _RANGE)


def weigh_lanes(split: Split, rho: float, factors: tuple[float, ...], may_reweigh: bool) -> float:
    """Give each lane its curvature, or else ρ times its factor, if any. Returns the new ρ."""
    lanes = split.lanes
    factors = factors if may_reweigh and len(factors) == len(lanes) else (1.0,) * len(lanes)
    rhos = [
        (is_held and lane.curvature) or rho * lane.planned * factor
        for lane, is_held, factor in zip(lanes, _held(split, may_reweigh), factors, strict=True)
    ]
    common = split.set_rhos(rhos)
    if split.loss:
        split.loss.weight *= rho / common
    return common


def _held(split: Split, may_reweigh: bool) -> list[bool]:
    """For each lane, whether its ρ is its curvature."""
    return [bool(lane.curvature) and (may_reweigh or len(split.lanes) == 1) for lane in split.lanes]


def _balance(split: Split) -> float:
    return _START * split.task.design.curvature / max(len(split.task.blocks), 1)


def _loss_curvature(split: Split) -> float:
    """The loss's own, or else its fall from 0 to a close fit p, over ½‖p‖².

    Where it does not fall, as a constraint does not, the penalties that pay for p stand in. If
    they see only a share of Φᵀp, as differences do, they see about its root of the rougher answer.
    """
    task = split.task
    if curvature := task.loss_typical_curvature():
        return curvature
    target = task.loss_target()
    size, fall = norm(target), _FLATTENING * (task.loss_at_zero() - task.loss_at(target))
    if size and not 0 < fall < np.inf:
        x = split.Phi.adjoint(target)
        x *= size / (norm(split.Phi.forward(x)) or 1.0)
        fall, seen = 0.0, 0.0
        for block in task.blocks:
            if norm(x) and (value := block.value_if_feasible(image := block.image(x))):
                fall, seen = fall + value, max(seen, block.weight**0.5 * norm(image) / norm(x))
        size *= min(seen, 1.0) ** 0.5
    return 2 * fall / size**2 if size and fall > 0 else 1.0


class RhoTuner:
    """Sets each ρ so that its z and λ/ρ move about equally far.

    The error bound of ADMM is Σ ρᵢ‖zᵢ − zᵢ*‖² + ‖λᵢ − λᵢ*‖²/ρᵢ, which is least where the two terms
    are equal for each i. The recent movement stands in for the distance that is left.

    A common factor leaves K as it is. Factors that differ between the lanes need a new x-update, so
    they must be larger, and are taken only if the tuner `may_reweigh`.
    """

    def __init__(self, admm: Admm, natural: float, may_reweigh: bool, is_weighed: bool) -> None:
        self._first_tilt = _WAIT_IF_WEIGHED if is_weighed else 0
        self._admm, self._natural, self._may_reweigh = admm, natural, may_reweigh
        self._is_held = _held(admm.split, may_reweigh)
        self._changes, self._next, self._work_at_change = 0, _WAIT, 0.0
        self._repeats, self._last_factor, self._step_at_change = 0, 1.0, 0
        self._last = 0, np.inf  # The step and the residual of the last call, at this ρ.

    def adapt(self, progress: Progress, allowed: float, lag: float) -> bool:
        """Retune if the movement calls for it, and say whether it did.

        `allowed` is tol's worth. A `lag` above 1 is the factor by which a gap of first order is too
        wide while all else is done. That gap is in proportion to the dual residual, and so to ρ.
        """
        admm, loss = self._admm, self._admm.split.loss
        (steps, residual), self._last = self._last, (admm.steps, admm.residual)
        if admm.steps < self._next:
            return False
        self._next = admm.steps + _WAIT // 2
        is_stalled = admm.residual > residual * _STALLED ** (admm.steps - steps)
        factor = self._common_factor(progress, allowed, lag, is_stalled)
        is_loose = progress.loss.u_moved >= _NEGLIGIBLE * progress.penalties.total
        loss_factor = _wanted_factor(progress.loss, 1.0, is_loose) if loss else 1.0
        tilts, least = self._tilts(progress), self._least_change(is_new_system=False)
        if any(self._is_held) and _is_within(factor, self._least_change(is_new_system=True)):
            factor = 1.0
        if _is_within(factor, least) and _is_within(loss_factor, least) and not tilts:
            return False
        # A change that is cut short again and again has decades to go.
        is_cut_short = factor in (_LARGEST_CHANGE, 1 / _LARGEST_CHANGE) and lag <= 1
        is_repeated = is_cut_short and factor == self._last_factor
        self._repeats, self._last_factor = self._repeats + 1 if is_repeated else 0, factor
        factor **= min(max(self._repeats, 1), _MOST_DECADES)
        common, rhos = self._within_range(
            [factor * tilt for tilt in tilts or [1.0] * len(admm.rhos)]
        )
        if loss:
            wanted = admm.rho * loss.weight * loss_factor
            admm.retune(rhos, _clip(wanted, common / _balance(admm.split), _RANGE))
        elif np.allclose(rhos, admm.rhos, atol=0):
            return False
        else:
            admm.retune(rhos)
        self._changes, self._work_at_change = self._changes + (not is_repeated), admm.work
        self._last, self._step_at_change = (0, np.inf), admm.steps
        return True

    def _common_factor(
        self, progress: Progress, allowed: float, lag: float, is_stalled: bool
    ) -> float:
        primal, dual = progress.primal_excess, progress.dual_excess
        if all(self._is_held):
            return 1.0
        if 1 < lag < np.inf and primal < allowed:
            return self._factor_for_gap(lag)
        may_rise = primal > min(_PRIMAL_ENOUGH * allowed, dual)
        if progress.guess <= allowed:  # Only a proof is missing, for which a rise seldom pays.
            may_rise &= self._expense(is_new_system=False) < _TRIFLING
        factor = _wanted_factor(progress.penalties, _BIAS, may_rise)
        if is_stalled and _LOPSIDED * primal < dual:
            return min(factor, max(_LOPSIDED * primal / dual, 1 / _LARGEST_CHANGE))
        return factor

    def _tilts(self, progress: Progress) -> list[float]:
        """Each lane's own factor over the common one, or none if they differ too little."""
        is_due = self._admm.steps >= self._first_tilt and not progress.is_at_rounding
        is_due &= not self._admm.split.K.is_scalar  # The closed forms need it to stay so.
        if not (is_due and self._may_reweigh and self._is_held.count(False) > 1):
            return []
        common = _wanted_factor(progress.penalties, _BIAS, True)
        tilts = [
            1.0
            if is_held or moved.total <= _NEGLIGIBLE * progress.penalties.total
            else _clip(_wanted_factor(moved, _BIAS, True) / common, 1.0, _LARGEST_CHANGE)
            for moved, is_held in zip(progress.lanes, self._is_held, strict=True)
        ]
        return [] if _is_within(max(tilts) / min(tilts), self._least_change(True)) else tilts

    def _expense(self, is_new_system: bool) -> float:
        """The price of a change, over the work since the last one."""
        admm = self._admm
        price = admm.solver.refactor_work + is_new_system * admm.rebuilding_work
        return price / (admm.work - self._work_at_change)

    def _least_change(self, is_new_system: bool) -> float:
        expense = self._expense(is_new_system)
        least = min(_LEAST_CHANGE + _PER_EXPENSE * expense, 0.6 * _LARGEST_CHANGE)
        return least * 1.1 ** max(self._changes - _FREE_CHANGES, 0)

    def _within_range(self, factors: list[float]) -> tuple[float, list[float]]:
        """The lanes' mean ρ and each one's, after these factors, if the x-update stays accurate."""
        lanes, rhos = self._admm.split.lanes, self._admm.rhos
        free = [k for k, is_held in enumerate(self._is_held) if not is_held]
        wanted = [rhos[k] * factors[k] / lanes[k].planned for k in free]
        mean = geometric_mean(wanted) if free else self._natural
        least, largest = self._admm.split.task.design.spread
        lowest = self._natural * min(least, 1) / _RANGE
        common = min(max(mean, lowest), self._natural * max(largest, 1) * _RANGE)
        for k, own in zip(free, wanted, strict=True):
            rhos[k] = lanes[k].planned * common * _clip(own / mean, 1.0, _LARGEST_TILT)
        return common, rhos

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


def _is_within(factor: float, limit: float) -> bool:
    return 1 / limit < factor < limit


def _clip(value: float, centre: float, factor: float) -> float:
    return min(max(value, centre / factor), centre * factor)
