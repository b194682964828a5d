"""An exact x-update where a few dense rows, as of a constraint, would fill K."""

import numpy as np

from admmkit.arrays import Vector
from admmkit.linsolve.base import BuiltInSolver, System
from admmkit.linsolve.factor import factorise, plus_diagonal


class LowRankCorrection(BuiltInSolver):
    """Solves with M + ρVᵀV by Woodbury's formula, for the dense rows V and `base`'s matrix M.

    With x₀ = M⁻¹b, the solution is x₀ − M⁻¹Vᵀ(I/ρ + VM⁻¹Vᵀ)⁻¹Vx₀.
    """

    def __init__(self, system: System, base: BuiltInSolver) -> None:
        super().__init__(system)
        assert system.K.dense_rows is not None
        self._base, self._V, self._rho = base, system.K.dense_rows, 0.0
        self.description = f"{base.description}, with a correction of rank {len(self._V)}"

    def solve(self, rhs: Vector, rho: float) -> Vector:
        self._prepare(rho)
        return self._corrected(self._base.solve(rhs, rho))

    def x_update(self, target: Vector, pull: Vector, rho: float, accuracy: float) -> Vector:
        self._prepare(rho)
        return self._corrected(self._base.x_update(target, pull, rho, accuracy))

    def _prepare(self, rho: float) -> None:
        if rho != self._rho:
            self._solved = np.array([self._base.solve(row.copy(), rho) for row in self._V])
            self._capacitance = factorise(plus_diagonal(self._V @ self._solved.T, 1 / rho))[0]
            self._rho = rho

    def _corrected(self, x: Vector) -> Vector:
        self.work_done = self._base.work_done
        self.refactor_work = self._base.refactor_work + len(self._V) * self.system.design.Phi.cost
        return x - self._capacitance.solve(self._V @ x) @ self._solved
