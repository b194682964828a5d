"""The x-update by preconditioned conjugate gradients, through products alone."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from admmkit.arrays import Vector
from admmkit.kernels import cg
from admmkit.kernels.threads import spread
from admmkit.kernels.vectors import combine, dot, norm
from admmkit.linsolve.base import BuiltInSolver, System
from admmkit.linsolve.factor import factorise, plus_diagonal
from admmkit.linsolve.ordering import envelope
from admmkit.operators import single

# The error left in x, as a share of the outer residual. A share near 1 stops that from falling.
_FORCING = 0.4
_MOST_STEPS = 200
# ΦᵀΦx is carried by recurrence, and recomputed this often so that rounding cannot build up.
_REFRESH = 50
# Products go over to single precision after this many, which have cost as much as the copy will,
# and while ρ is at least this share of a typical column's square.
_STEPS_BEFORE_SINGLE, _LEAST_RHO_FOR_SINGLE = 20, 1e-4
# Their rounding may reach this share of the error that an update leaves, before it is cleared.
_TOLERATED_DRIFT = 0.1
# A preconditioner may hold this many entries for each unknown.
_FILL = 12


def never() -> bool:
    """The `must_stop` of a solve that has no deadline."""
    return False


class ConjugateGradients(BuiltInSolver):
    """CG, started from the last x and stopped at a share of the outer residual.

    The preconditioner is the user's, or else the diagonal of ΦᵀΦ plus ρK where K is banded, and
    plus ρ times its diagonal where it is not.

    Attributes
    ----------
    last_steps : int
        Of the last solve or update.
    last_length : float
        The last step, as a multiple of its direction.
    """

    is_iterative = True
    last_length = 1.0
    _residual_norm = 0.0

    def __init__(
        self, system: System, *, use_given_preconditioner: bool = True,
        preconditioner: Callable[[Vector, float], Vector] | None = None,
    ) -> None:  # fmt: skip
        super().__init__(system)
        self._design, self._K = system.design, system.K
        given = self._design.preconditioner if use_given_preconditioner else None
        self._given = preconditioner or given
        self._band, self._diagonal = None, self._K.diagonal
        if not self._K.is_diagonal:
            approximation = self._K.sparse_approximation
            self._diagonal = approximation.diagonal()
            if approximation.nnz > system.n and envelope(approximation) <= _FILL * system.n:
                self._band = approximation
        self._level = float(np.mean(self._diagonal)) ** 0.5
        kind = "diagonal" if self._band is None else "banded"
        kind = "the given" if self._given else f"a {kind}"
        self.description = f"CG with {kind} preconditioner"
        self._rho, self.last_steps, self._steps = 0.0, 0, 0
        self.start_from(None)

    def start_from(self, x: Vector | None) -> None:
        self._x = np.zeros(self.system.n) if x is None else x.copy()
        self._data_part = np.zeros(self.system.n)
        self._age, self._drift = 0 if x is None else _REFRESH, 0.0

    def solve(
        self, rhs: Vector, rho: float, most_steps: int = _MOST_STEPS,
        must_stop: Callable[[], bool] = never,
    ) -> Vector:  # fmt: skip
        self.start_from(None)
        return self._iterate(rhs.copy(), rho, 0.0, 1e-12, None, most_steps, must_stop)

    def x_update(self, target: Vector, pull: Vector, rho: float, accuracy: float) -> Vector:
        goal = _FORCING * rho * self._level * accuracy
        self._age += 1
        if self._age > _REFRESH or self._drift > _TOLERATED_DRIFT * min(goal, self._residual_norm):
            self._data_part, self._age, self._drift = self._design.Phi.normal(self._x), 0, 0.0
        if self._K.is_scalar:
            combine(rho, pull, -rho * self._K.diagonal, self._x, pull)
        else:
            combine(rho, pull, -rho, self._K.apply(self._x), pull)
        combine(1.0, pull, 1.0, self._design.project(target), pull)
        combine(1.0, pull, -1.0, self._data_part, pull)
        return self._iterate(pull, rho, goal, 1e-3, self._quick_gram(rho))

    def approximate_solve(self, rhs: Vector, rho: float) -> Vector:
        if rho != self._rho:
            self._precondition, self._rho = self._preconditioner(rho), rho
        return self._precondition(rhs)

    def _quick_gram(self, rho: float) -> single.SingleGram | None:
        """The single-precision product, once that pays and where it is accurate enough."""
        is_safe = self._K.is_definite and rho >= _LEAST_RHO_FOR_SINGLE * self._design.curvature
        return self._single_gram if is_safe and self._steps >= _STEPS_BEFORE_SINGLE else None

    @cached_property
    def _single_gram(self) -> single.SingleGram | None:
        return single.SingleGram(self._design) if single.suits_single(self._design) else None

    def _iterate(
        self, residual: Vector, rho: float, goal: float, reduction: float,
        quick: single.SingleGram | None, most_steps: int = _MOST_STEPS,
        must_stop: Callable[[], bool] = never,
    ) -> Vector:  # fmt: skip
        """Improve x until the residual is below `goal`, or has fallen by `reduction`."""
        self._residual_norm = norm(residual)
        goal = max(min(goal, 0.5 * self._residual_norm), reduction * self._residual_norm)
        n = residual.size
        direction, alignment = np.zeros(n), np.inf
        self.last_steps = 0
        while self._residual_norm > goal and self.last_steps < most_steps and not must_stop():
            self.last_steps += 1
            preconditioned = self.approximate_solve(residual, rho)
            previous, alignment = alignment, dot(residual, preconditioned)
            if not alignment > 0:
                raise ValueError(
                    f"CG broke down: the preconditioner gave ⟨r, Mr⟩ = {alignment:.3g}. It must "
                    "be symmetric positive definite; leave it out to use the default."
                )
            combine(1.0, preconditioned, alignment / previous, direction, direction)
            data_part = (quick.apply if quick else self._design.Phi.normal)(direction)
            image = self._K.apply(direction)
            sums = spread(cg.complete_image, n, n, direction, data_part, rho, image)
            curvature, length, size = sums[0], sums[1] ** 0.5, sums[2] ** 0.5
            if not curvature >= -1e-3 * size * length:
                raise ValueError(
                    f"CG broke down on a direction of curvature {curvature:.3g}. Phi and the "
                    "penalties' operators must be linear and fixed, with exact adjoints."
                )
            if curvature <= 0:  # A null direction, in which only rounding is left to fit.
                break
            share, step = alignment / curvature, (direction, data_part, image)
            square = spread(cg.descend, n, n, share, step, (self._x, self._data_part, residual))
            self._residual_norm, self.last_length = square**0.5, share
            self.work_done += 40.0 * n + 100_000
            if quick:
                self._drift += single.ERROR * share * (size + self._design.curvature * length)
        self._steps += self.last_steps
        self._residual_norm += self._drift
        return self._x

    def _preconditioner(self, rho: float) -> Callable[[Vector], Vector]:
        if given := self._given:
            return lambda residual: given(residual, rho)
        squares = self._design.column_squares
        if self._band is not None:
            return factorise(plus_diagonal(rho * self._band, squares), 1e-12)[0].solve
        diagonal = squares + rho * self._diagonal
        inverse = 1 / np.where(diagonal > 0, diagonal, np.inf)
        return lambda residual: inverse * residual
