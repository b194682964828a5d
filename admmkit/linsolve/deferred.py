"""CG first, and a factorisation once that would have been cheaper."""

from collections.abc import Callable

from admmkit.arrays import Vector
from admmkit.kernels.burst import Update
from admmkit.linsolve.base import LinearSolver, LinearSystem
from admmkit.linsolve.cg import ConjugateGradients

# Given the CG steps so far, it answers with the solver to go on with, or with how many to wait for.
Successor = Callable[[int], LinearSolver | float]


class Deferred(LinearSolver):
    """For a system whose factorisation may not pay, as in a brief round of the working set.

    Parameters
    ----------
    successor : callable
        Asked after the first update, and again when the steps that it named have been taken.
    free_steps : int
        So many CG steps of each update do not count, as a direct one would cost as much.
    """

    def __init__(self, system: LinearSystem, successor: Successor, free_steps: int = 0) -> None:
        super().__init__(system)
        self._successor, self._free_steps = successor, free_steps
        self._inner: LinearSolver = ConjugateGradients(system)
        self._spent, self._budget = 0, 0.0
        self.description = self._inner.description

    @property
    def _is_iterative(self) -> bool:  # type: ignore[override]
        return self._inner._is_iterative

    def _start_from(self, x: Vector | None) -> None:
        self._inner._start_from(x)

    def _update(self, target: Vector, pull: Vector, rho: float, accuracy: float) -> Vector:
        if self._spent > self._budget:
            self._ask()
        inner, before = self._inner, self._inner._work
        x = inner._update(target, pull, rho, accuracy)
        self._work += inner._work - before
        self._error, self._refactor_work = inner._error, inner._refactor_work
        if isinstance(inner, ConjugateGradients):
            self._spent += max(inner.last_steps - self._free_steps, 0)
        return x

    def _ask(self) -> None:
        answer = self._successor(self._spent)
        self._budget = float("inf") if isinstance(answer, LinearSolver) else answer
        if isinstance(answer, LinearSolver) and not answer._is_iterative:
            self._inner, self.description = answer, f"{answer.description}, after a start by CG"

    def _compiled_update(self, target: Vector, rho: float) -> Update | None:
        return self._inner._compiled_update(target, rho)

    def _count_compiled(self, steps: int) -> None:
        before = self._inner._work
        self._inner._count_compiled(steps)
        self._work += self._inner._work - before
        self._error, self._refactor_work = 0.0, self._inner._refactor_work

    def _prediction(self) -> Vector | None:
        return self._inner._prediction()
