"""Newton steps on the augmented Lagrangian φ, for when ADMM's own steps have become slow.

ADMM minimises over x and z in turn. Newton's method on φ minimises over both at once, by solves
with its tangent. That amounts to exact solves on the zeros and segments found so far, and corrects
them as it goes. With a growing σ the multipliers then converge faster than linearly, however
ill-conditioned Φ is.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from admmkit.arrays import Vector
from admmkit.budget import UNNOTICED, Budget
from admmkit.engine.methods.admm import Admm
from admmkit.engine.tangent.backend import Backend, cost_with_derivatives
from admmkit.engine.tangent.lagrangian import AugmentedLagrangian
from admmkit.engine.tangent.metric import Metric
from admmkit.engine.tangent.tangent import Tangent
from admmkit.kernels.vectors import dot
from admmkit.operators.maps import magnitudes

# ADMM goes first, for at least this many iterations.
_LEAST_ITERATIONS = 50
# The price of an attempt, in Newton steps.
_USUAL_STEPS = 25
# It is less if ADMM's residual must still fall by more than `_FAR`, as more rent is then certain.
_STEPS_IF_FAR, _FAR = 8, 30.0
# And more if ADMM is about to finish.
_STEPS_IF_NEAR, _NEAR = 100, 2.0
# Cold attempts take these multiples of the natural ρ in turn, lest they fail in the same way.
_COLD_STARTS = (1.0, 1e-5, 1e5)
_MOST_ROUNDS = 60
_STEPS_A_ROUND = 40
# An attempt ends after so many rounds that gain nothing.
_PATIENCE = 8
# Or at once, if rounding has made the error this many times what it was.
_BLOWN_UP = 1e10
# A Newton step that promises this share of the objective is made of rounding.
_NOTHING = 1e-26
# σ starts at this multiple of ρ.
_FIRST_SIGMA = 3.0
# It grows in the rows whose residual does not fall by this factor in a round.
_GOOD_FALL = 10.0
# The pull towards the last x starts at this multiple of ρ, and falls as σ grows.
_PROXIMAL = 3e-3
# σ is cut where its rounding costs this share of the objective.
_NOISE = 1e-5
# A cut is at most so many factors of 4.
_LARGEST_CUT = 4


class Newton:
    """Takes over from ADMM once that has cost as much as an attempt is likely to.

    Attributes
    ----------
    budget : Budget
        It earns ADMM's work.
    steps : int
        The Newton steps taken.
    """

    def __init__(
        self, admm: Admm, natural_rho: float, backend: Callable[[], Backend], budget: Budget
    ) -> None:
        self._admm, self._natural_rho, self._backend = admm, natural_rho, backend
        self.budget, self.steps, self._attempts = budget, 0, 0
        self._attempt: _Attempt | None = None
        self._objective = self._excess = np.inf

    @property
    def is_running(self) -> bool:
        return self._attempt is not None

    def consider(self, shortfall: float, objective: float, excess: float) -> None:
        """Take note of a check, and take over if it is time to.

        `shortfall` is how far the residual must still fall, and `excess` a guess at the error.
        """
        self._objective, self._excess = objective, excess
        if self.is_running or self._admm.steps < _LEAST_ITERATIONS:
            return
        steps = _STEPS_IF_FAR if shortfall > _FAR else _USUAL_STEPS
        if self.budget.affords(self._cost * (_STEPS_IF_NEAR if shortfall < _NEAR else steps)):
            self._begin()

    def rescues(self) -> bool:
        """Begin anew for a stalled run, unless that has been tried. Says whether it did."""
        if self._attempts >= 2 or self._cost > UNNOTICED:
            return False
        self._begin()
        return True

    def step(self) -> int:
        """One round, which ends in an update of the multipliers and counts as one iteration."""
        attempt = self._attempt
        assert attempt is not None
        if attempt.goes_on(self._excess) and attempt.take_round(self._minimise):
            return 1
        self._attempt, self.budget.credit = None, 0.0
        self._admm.s[:] = attempt.best
        self._admm.step()
        return 1

    @cached_property
    def _cost(self) -> float:
        return cost_with_derivatives(self._admm.split, self._backend())

    def _begin(self) -> None:
        # Every other attempt starts from nothing, in case ADMM's own state is what has gone wrong.
        is_cold, variant = self._attempts % 2 == 1, self._attempts // 2 % len(_COLD_STARTS)
        cold_rho = self._natural_rho * _COLD_STARTS[variant] if is_cold else None
        self._attempt = _Attempt(self._admm, cold_rho, self._objective, self._excess)
        self._attempts, self.budget.credit = self._attempts + 1, np.inf

    def _minimise(self, phi: AugmentedLagrangian) -> tuple[int, float]:
        """Minimise φ well enough for the next update. Returns the steps, and what may be left."""
        for step in range(_STEPS_A_ROUND):
            gradient = phi.gradient()
            tangent = Tangent.at(phi, self._backend(), self.budget, ridge=phi.proximal)
            direction = -tangent.solve(gradient)
            decrement = -dot(gradient, direction)
            self.steps += 1
            if not 0 < decrement < np.inf or not phi.descend(direction, decrement):
                return step, 0.0
            if decrement <= 1e-2 * phi.change() + _NOTHING * abs(self._objective):
                return step + 1, 0.0
            if self.budget.is_overdue():
                break
        return _STEPS_A_ROUND, decrement


class _Attempt:
    """The method of multipliers, from ADMM's iterate or, with a `cold_rho`, from nothing.

    Attributes
    ----------
    best : ndarray
        The state for ADMM to go on from.
    """

    def __init__(self, admm: Admm, cold_rho: float | None, objective: float, excess: float) -> None:
        self._admm, split, design = admm, admm.split, admm.split.task.design
        rho = cold_rho or admm.rho
        self._metrics = [Metric(block, _FIRST_SIGMA * rho * block.weight) for block in split.blocks]
        flatness = np.minimum(design.column_squares / design.curvature, 1.0)
        self._proximal = _PROXIMAL * rho * np.where(flatness > 0, flatness, 1.0)
        self._x, self._multiplier = admm.x.copy(), np.concatenate(admm.multipliers())
        self.best, self._least_excess, self._residual = admm.s.copy(), excess, admm.r.copy()
        if cold_rho:
            self._x, self._multiplier, self._least_excess = 0 * admm.x, 0 * admm.s, np.inf
            if split.loss:
                self._metrics[-1].base = rho / design.curvature
        target = split.task.loss_target()
        self._scale = abs(objective) + excess + dot(target, target)
        self._last: tuple[AugmentedLagrangian, int] | None = None
        self._rounds = self._failures = 0

    def take_round(self, minimise: Callable[[AugmentedLagrangian], tuple[int, float]]) -> bool:
        """Minimise φ, and hand ADMM the new x and multipliers. False if they have blown up."""
        admm = self._admm
        phi = AugmentedLagrangian(
            admm.split, self._metrics, self._multiplier, self._x, self._proximal
        )
        steps, decrement = minimise(phi)
        change = phi.change() + decrement
        if not change < _BLOWN_UP * (abs(phi.value()) + self._scale):
            return False
        self._x, self._multiplier, self._last = phi.x, phi.next_multiplier(), (phi, steps)
        admm.leap(phi.x, phi.z, self._multiplier, (change / admm.rho) ** 0.5)
        self._rounds += 1
        return True

    def goes_on(self, excess: float) -> bool:
        """Judge the last round by the `excess` that it left, and set σ for the next."""
        if self._last is None:
            return True
        if excess > _BLOWN_UP * self._scale:
            return False
        (phi, steps), least = self._last, self._least_excess
        doublings = 0 if steps == _STEPS_A_ROUND else 1 if steps > 6 else 2
        size = abs(phi.value()) + excess + np.finfo(float).tiny
        residual = phi.residual()
        has_grown = _grow(phi, self._residual, doublings, size)
        self._proximal, self._residual = self._proximal / 4**doublings, residual
        is_idle = excess > 100 * least or not has_grown
        self._failures = 0 if excess < 0.7 * least else self._failures + is_idle
        if excess < 2 * least:
            self.best, self._least_excess = self._admm.s.copy(), min(excess, least)
        return self._failures < _PATIENCE and self._rounds < _MOST_ROUNDS


def _grow(phi: AugmentedLagrangian, before: Vector, doublings: int, objective: float) -> bool:
    """Raise σ where the residual has fallen too little since `before`. Says if any has risen."""
    residual, has_grown = phi.residual(), False
    for metric, at in zip(phi.metrics, phi.split.places, strict=True):
        A = metric.block.A
        is_slow = metric.norms(residual[at]) > metric.norms(before[at]) / _GOOD_FALL
        # λ is σ times a difference of terms of this size, and must not be lost in their rounding.
        stiffness = metric.sigma * metric.norms(magnitudes(A, phi.x)) ** 2 * A.precision
        with np.errstate(divide="ignore", over="ignore"):
            room = np.floor(np.log2(_NOISE * objective / stiffness) / 2)
        change = np.maximum(np.minimum(doublings * is_slow, room), -_LARGEST_CUT)
        metric.grow(change)
        has_grown |= bool(np.any(change > 0))
    return has_grown
