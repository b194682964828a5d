"""The x-update by preconditioned conjugate gradients, through products alone."""

from collections.abc import Callable
from itertools import islice

import numpy as np

from admmkit.arrays import Vector
from admmkit.budget import OVERHEAD
from admmkit.kernels.vectors import combine, norm
from admmkit.linsolve.base import BuiltInSolver, System
from admmkit.linsolve.factor import factorise, plus_diagonal
from admmkit.linsolve.ordering import envelope
from admmkit.linsolve.pcg import pcg

#: The error left in x, as a share of the outer residual. A share near 1 stops that from falling.
FORCING = 0.4
#: Nor does an update cut its first residual by more than this factor.
LARGEST_REDUCTION = 1e-3
MOST_STEPS = 200
#: Products are carried by recurrence, and recomputed this often so that rounding cannot build up.
REFRESH = 50
# A preconditioner may hold this many entries for each unknown.
_FILL = 12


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
        self._rho, self.last_steps = 0.0, 0
        self.start_from(None)

    def start_from(self, x: Vector | None) -> None:
        self._x = np.zeros(self.system.n) if x is None else x.copy()
        self._data_part, self._age = np.zeros(self.system.n), 0 if x is None else REFRESH
        self._penalty_part = None if self._K.is_diagonal else np.zeros(self.system.n)

    def solve(self, rhs: Vector, rho: float, most_steps: int = MOST_STEPS) -> Vector:
        self.start_from(None)
        return self._iterate(rhs.copy(), rho, 0.0, 1e-12, most_steps)

    def x_update(self, target: Vector, pull: Vector, rho: float, accuracy: float) -> Vector:
        self._age += 1
        if self._age > REFRESH:
            self._data_part, self._age = self._design.Phi.normal(self._x), 0
            self._penalty_part = None if self._K.is_diagonal else self._K.apply(self._x)
        if self._K.is_scalar:
            combine(rho, pull, -rho * self._K.diagonal, self._x, pull)
        else:
            Kx = self._K.apply(self._x) if self._penalty_part is None else self._penalty_part
            combine(rho, pull, -rho, Kx, pull)
        combine(1.0, pull, 1.0, self._design.project(target), pull)
        combine(1.0, pull, -1.0, self._data_part, pull)
        goal = FORCING * rho * self._level * accuracy
        return self._iterate(pull, rho, goal, LARGEST_REDUCTION, MOST_STEPS)

    def approximate_solve(self, rhs: Vector, rho: float) -> Vector:
        if rho != self._rho:
            self._precondition, self._rho = self._preconditioner(rho), rho
        return self._precondition(rhs)

    def _iterate(
        self, residual: Vector, rho: float, goal: float, reduction: float, most_steps: int
    ) -> Vector:
        """Improve x until the residual is below `goal`, or has fallen by `reduction`."""
        size, data_part, penalty_part = norm(residual), residual, residual
        goal, self.last_steps = max(min(goal, 0.5 * size), reduction * size), 0

        def apply(direction: Vector) -> Vector:
            nonlocal data_part, penalty_part
            data_part, penalty_part = self._design.Phi.normal(direction), self._K.apply(direction)
            image = penalty_part if self._penalty_part is None else np.empty(direction.size)
            combine(1.0, data_part, rho, penalty_part, image)
            return image

        steps = pcg(apply, lambda r: self.approximate_solve(r, rho), self._x, residual)
        for step in islice(steps, most_steps if size > goal else 0):
            combine(1.0, self._data_part, step.length, data_part, self._data_part)
            if self._penalty_part is not None:
                combine(1.0, self._penalty_part, step.length, penalty_part, self._penalty_part)
            self.last_steps, self.last_length = self.last_steps + 1, step.length
            self.work_done += 40.0 * residual.size + OVERHEAD
            if step.residual_norm <= goal:
                break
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
