"""CG first, and a factorisation once that would have been cheaper."""

from collections.abc import Callable

from admmkit.arrays import Vector
from admmkit.kernels.burst import Update
from admmkit.linsolve.assisted import AssistedGradients
from admmkit.linsolve.base import BuiltInSolver, System

# Given the CG steps so far, it answers with the solver to go on with, or with how many to wait for.
Successor = Callable[[int], BuiltInSolver | float]


class Deferred(BuiltInSolver):
    """For a system whose factorisation may not pay, as in a brief round of the working set.

    Parameters
    ----------
    successor : callable
        Asked after the first update, and again when the steps that it named have been taken.
    free_steps : int
        So many CG steps of each update do not count, as a direct one would cost as much.
    """

    def __init__(self, system: System, successor: Successor, free_steps: int = 0) -> None:
        super().__init__(system)
        self._successor, self._free_steps = successor, free_steps
        self._cg = AssistedGradients(system, may_ask=False)
        self._inner: BuiltInSolver = self._cg
        self._spent, self._budget = 0, 0.0

    @property
    def description(self) -> str:  # type: ignore[override]
        return self._inner.description + ", after a start by CG" * (self._inner is not self._cg)

    @property
    def is_iterative(self) -> bool:  # type: ignore[override]
        return self._inner.is_iterative

    @property
    def may_be_linearised(self) -> bool:  # type: ignore[override]
        return self._inner.may_be_linearised

    def start_from(self, x: Vector | None) -> None:
        self._inner.start_from(x)

    def x_update(self, target: Vector, pull: Vector, rho: float, accuracy: float) -> Vector:
        if self._spent > self._budget:
            self._ask()
        inner, before = self._inner, self._inner.work_done
        x = inner.x_update(target, pull, rho, accuracy)
        self.work_done += inner.work_done - before
        self.refactor_work = inner.refactor_work
        if inner is self._cg:
            self._spent += max(self._cg.last_steps - self._free_steps, 0)
        return x

    def approximate_solve(self, rhs: Vector, rho: float) -> Vector:
        return self._inner.approximate_solve(rhs, rho)

    def _ask(self) -> None:
        answer = self._successor(self._spent)
        self._budget = float("inf") if isinstance(answer, BuiltInSolver) else answer
        if isinstance(answer, BuiltInSolver) and not answer.is_iterative:
            self._inner = answer
        self._cg.may_ask = self._budget == float("inf")

    def compiled_update(self, target: Vector, rho: float) -> Update | None:
        return self._inner.compiled_update(target, rho)

    def count_compiled(self, steps: int) -> None:
        before = self._inner.work_done
        self._inner.count_compiled(steps)
        self.work_done += self._inner.work_done - before
        self.refactor_work = self._inner.refactor_work

    def last_prediction(self) -> Vector | None:
        return self._inner.last_prediction()
