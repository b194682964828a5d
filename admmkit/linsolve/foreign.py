"""A plugin's x-update, checked so that a fault in it is named, and does not stall the solve."""

from typing import Any

import numpy as np

from admmkit.arrays import Vector, brief
from admmkit.kernels.vectors import norm
from admmkit.linsolve.base import BuiltInSolver, LinearSolver, System


class Foreign(BuiltInSolver):
    """Passes each call to `inner`, and tests its first answer for each ρ.

    `inner` may be any object with a method ``solve``.
    """

    def __init__(self, system: System, inner: Any, name: str) -> None:
        super().__init__(system)
        if not callable(getattr(inner, "solve", None)):
            raise TypeError(
                f"linear_solver={name!r} built {brief(inner)}, which has no method "
                "solve(rhs, rho). Subclass admmkit.LinearSolver."
            )
        self._inner, self._name, self._tested_rho = inner, name, 0.0
        self.description = f"{name}, {getattr(inner, 'description', self.description)}"
        self.is_iterative = self._offers("x_update") and inner.is_iterative

    def _offers(self, method: str) -> bool:
        is_solver = isinstance(self._inner, LinearSolver)
        return is_solver and getattr(type(self._inner), method) is not getattr(LinearSolver, method)

    def solve(self, rhs: Vector, rho: float) -> Vector:
        x = self._checked(self._inner.solve(rhs.copy(), rho))
        self._test(x, rhs, rho)
        return x

    def x_update(self, target: Vector, pull: Vector, rho: float, accuracy: float) -> Vector:
        inner = self._inner
        if self._offers("x_update") and (self.is_iterative or rho == self._tested_rho):
            x = self._checked(inner.x_update(target, pull, rho, accuracy))
        elif self._offers("x_update"):
            rhs = self.system.right_side(target, pull, rho)
            x = self._checked(inner.x_update(target, pull, rho, accuracy))
            self._test(x, rhs, rho)
        else:
            x = super().x_update(target, pull, rho, accuracy)
        if isinstance(inner, LinearSolver):
            self.work_done, self.refactor_work = inner.work_done, inner.refactor_work
        return x

    def start_from(self, x: Vector | None) -> None:
        if self._offers("start_from"):
            self._inner.start_from(None if x is None else x.copy())

    def last_prediction(self) -> Vector | None:
        return self._inner.last_prediction() if self._offers("last_prediction") else None

    def approximate_solve(self, rhs: Vector, rho: float) -> Vector:
        if self._offers("approximate_solve"):
            return self._checked(self._inner.approximate_solve(rhs.copy(), rho))
        return self.solve(rhs, rho)

    def _checked(self, answer: Any) -> Vector:
        x, shape = np.asarray(answer), (self.system.n,)
        if x.shape != shape or x.dtype.kind != "f":
            raise ValueError(
                f"linear_solver={self._name!r} returned {x.dtype} of shape {x.shape}. It must "
                f"return a real array of shape {shape}."
            )
        return np.array(x, dtype=float)

    def _test(self, x: Vector, rhs: Vector, rho: float) -> None:
        if rho == self._tested_rho or not rhs.any():
            return
        self._tested_rho, system = rho, self.system
        miss = norm(system.data_gram(x) + rho * system.penalty_gram(x) - rhs) / norm(rhs)
        if not miss <= max(1e-6, 1e3 * system.design.Phi.precision):
            raise ValueError(
                f"linear_solver={self._name!r} does not solve this x-update: its relative "
                f'residual is {miss:.1e}. Use linear_solver="auto".'
            )
