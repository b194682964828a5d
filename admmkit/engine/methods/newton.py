"""Newton steps on the augmented Lagrangian φ, for when ADMM's own steps have become slow.

ADMM minimises over x and z in turn. Newton's method on φ minimises over both at once, with a
Hessian that follows from the derivatives of the proxes. That amounts to exact solves on the zeros
and segments found so far, and corrects them as it goes. With a growing σ the multipliers then
converge faster than linearly, however ill-conditioned Φ is.
"""

from collections.abc import Callable, Iterator

import numpy as np

from admmkit.arrays import Vector
from admmkit.engine.methods.admm import Admm
from admmkit.engine.tangent.hessian import Hessian
from admmkit.engine.tangent.lagrangian import AugmentedLagrangian
from admmkit.engine.tangent.metric import Metric
from admmkit.kernels.vectors import dot
from admmkit.operators.maps import magnitudes

# ADMM goes first, for at least this many iterations, and until it has done the work of this many
# Newton steps: fewer if its residual must still fall by more than the last factor.
_LEAST_ITERATIONS, _STEPS_EXPECTED, _STEPS_IF_FAR, _FAR = 50, 25, 8, 30.0
_ROUNDS, _STEPS_A_ROUND = 60, 40
# Newton's method gives up after so many rounds that gain nothing.
_PATIENCE = 8
# Or at once, if rounding has made the error this many times what it was.
_BLOWN_UP = 1e10
# A Newton step that promises this share of the objective is made of rounding.
_NOTHING = 1e-26
# A run that has stalled is given more attempts if a step costs no more than this.
_CHEAP = 1e8
# Cold attempts take these multiples of the natural ρ in turn, lest they fail in the same way.
_COLD_STARTS = (1.0, 1e-5, 1e5)
# σ starts at this multiple of ρ, and grows in the rows whose residual does not fall by the second.
_FIRST_SIGMA, _GOOD_FALL = 3.0, 10.0
# The pull towards the last x starts at this multiple of ρ, and falls as σ grows.
_PROXIMAL = 3e-3
# σ is cut, by up to so many factors of 4, where its rounding costs this share of the objective.
_LARGEST_CUT, _NOISE = 4, 1e-5


class Polish:
    """Takes over from ADMM once that has cost as much as Newton's method is likely to.

    Attributes
    ----------
    steps : int
        The Newton steps taken.
    """

    def __init__(
        self, admm: Admm, hessian: Hessian, natural_rho: float, is_overdue: Callable[[], bool]
    ) -> None:
        self._admm, self._hessian, self._natural_rho = admm, hessian, natural_rho
        self._is_overdue = is_overdue
        self._rounds: Iterator[None] | None = None
        self._resting_until, self._objective, self._excess = _LEAST_ITERATIONS, np.inf, np.inf
        self.steps = self._attempts = 0

    @property
    def is_running(self) -> bool:
        return self._rounds is not None

    def consider(self, shortfall: float, objective: float, excess: float) -> None:
        """Take note of a check, and take over if it is time to.

        `shortfall` is how far the residual must still fall, and `excess` a guess at the error.
        """
        admm, self._objective, self._excess = self._admm, objective, excess
        expected = _STEPS_IF_FAR if shortfall > _FAR else _STEPS_EXPECTED
        is_due = admm.steps >= self._resting_until and admm.work >= expected * self._hessian.work
        if self._rounds is None and is_due:
            self._begin()

    def rescues(self) -> bool:
        """Begin anew for a stalled run, unless that has been tried. Says whether it did."""
        if self._attempts >= 2 or self._hessian.work > _CHEAP:
            return False
        self._begin()
        return True

    def _begin(self) -> None:
        # Every other attempt starts from nothing, in case ADMM's own state is what has gone wrong.
        is_cold, variant = self._attempts % 2 == 1, self._attempts // 2 % len(_COLD_STARTS)
        self._rounds = self._run(self._natural_rho * _COLD_STARTS[variant] if is_cold else None)
        self._attempts, self._resting_until = self._attempts + 1, 2 * self._admm.steps

    def step(self) -> int:
        """One round, which ends in an update of the multipliers and counts as one iteration."""
        assert self._rounds is not None
        if next(self._rounds, "done"):
            self._rounds = None
            self._admm.step()
        return 1

    def _run(self, cold_rho: float | None) -> Iterator[None]:
        """Yield after each round, and last leave ADMM the best state to go on from."""
        admm, split = self._admm, self._admm.split
        is_cold, rho = cold_rho is not None, cold_rho or admm.rho
        metrics = [Metric(block, _FIRST_SIGMA * rho * block.weight) for block in split.blocks]
        if is_cold and split.loss:
            metrics[-1].base = rho / split.task.design.curvature
        flatness = np.minimum(split.task.design.column_squares / split.task.design.curvature, 1.0)
        proximal = _PROXIMAL * rho * np.where(flatness > 0, flatness, 1.0)
        x, multiplier, before = admm.x.copy(), np.concatenate(admm.multipliers()), admm.r.copy()
        best, least, failures = admm.s.copy(), self._excess, 0
        if is_cold:
            x, multiplier, least = 0 * x, 0 * multiplier, np.inf
        scale = abs(self._objective) + self._excess + dot(split.task.y, split.task.y)
        for _ in range(_ROUNDS):
            phi = AugmentedLagrangian(split, metrics, multiplier, x, proximal)
            steps, decrement = self._minimise(phi)
            x, multiplier, residual = phi.x, phi.next_multiplier(), phi.residual()
            change = phi.change() + decrement
            if not change < _BLOWN_UP * (abs(phi.value()) + scale):
                break
            admm.leap(x, phi.z, multiplier, (change / admm.rho) ** 0.5)
            yield
            if self._excess > _BLOWN_UP * scale:
                break
            doublings = 0 if steps == _STEPS_A_ROUND else 1 if steps > 6 else 2
            has_grown = _grow(
                phi, before, doublings, abs(phi.value()) + self._excess + np.finfo(float).tiny
            )
            proximal, before = proximal / 4**doublings, residual
            is_idle = self._excess > 100 * least or not has_grown
            failures = 0 if self._excess < 0.7 * least else failures + is_idle
            if self._excess < 2 * least:
                best, least = admm.s.copy(), min(self._excess, least)
            if failures >= _PATIENCE:
                break
        admm.s[:] = best

    def _minimise(self, phi: AugmentedLagrangian) -> tuple[int, float]:
        """Minimise φ well enough for the next update. Returns the steps, and what may be left."""
        for step in range(_STEPS_A_ROUND):
            gradient = phi.gradient()
            direction = -self._hessian.at(phi.v, phi.metrics, phi.proximal)(gradient)
            decrement = -dot(gradient, direction)
            self.steps += 1
            if not 0 < decrement < np.inf or not phi.descend(direction, decrement):
                return step, 0.0
            if decrement <= 1e-2 * phi.change() + _NOTHING * abs(self._objective):
                return step + 1, 0.0
            if self._is_overdue():
                break
        return _STEPS_A_ROUND, decrement


def _grow(phi: AugmentedLagrangian, before: Vector, doublings: int, objective: float) -> bool:
    """Raise σ where the residual has fallen too little since `before`. Says if any has risen."""
    residual, has_grown, start = phi.residual(), False, 0
    for metric in phi.metrics:
        A = metric.block.A
        at, start = slice(start, start + A.shape[0]), start + A.shape[0]
        is_slow = metric.norms(residual[at]) > metric.norms(before[at]) / _GOOD_FALL
        # λ is σ times a difference of terms of this size, and must not be lost in their rounding.
        stiffness = metric.sigma * metric.norms(magnitudes(A, phi.x)) ** 2 * A.precision
        with np.errstate(divide="ignore", over="ignore"):
            room = np.floor(np.log2(_NOISE * objective / stiffness) / 2)
        change = np.maximum(np.minimum(doublings * is_slow, room), -_LARGEST_CUT)
        metric.grow(change)
        has_grown |= bool(np.any(change > 0))
    return has_grown
