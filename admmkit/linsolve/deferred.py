"""CG first, and a factorisation once that would have been cheaper."""

from collections.abc import Callable
from typing import NamedTuple

from admmkit.arrays import Vector
from admmkit.budget import Budget
from admmkit.kernels.burst import Update
from admmkit.linsolve.assisted import AssistedGradients
from admmkit.linsolve.base import BuiltInSolver, System


class Successor(NamedTuple):
    """For a `price` in CG steps, `make` gives the solver, a further stage towards it, or None."""

    price: float
    make: Callable[[], "BuiltInSolver | Successor | None"]


class Deferred(BuiltInSolver):
    """For a system whose factorisation may not pay, as in a brief round of the working set.

    Parameters
    ----------
    free_steps : int
        So many CG steps of each update do not count, as a direct one would cost as much.
    """

    def __init__(self, system: System, successor: Successor, free_steps: int = 0) -> None:
        super().__init__(system)
        self._successor: Successor | None = successor
        self._budget, self._free_steps = Budget(), free_steps
        self._cg = AssistedGradients(system, may_ask=False)
        self._inner: BuiltInSolver = self._cg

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
        while self._successor and self._budget.affords(self._successor.price):
            self._buy(self._successor)
        inner, before = self._inner, self._inner.work_done
        x = inner.x_update(target, pull, rho, accuracy)
        self.work_done += inner.work_done - before
        self.refactor_work = inner.refactor_work
        if inner is self._cg:
            self._budget.earn(max(self._cg.last_steps - self._free_steps, 0))
        return x

    def approximate_solve(self, rhs: Vector, rho: float) -> Vector:
        return self._inner.approximate_solve(rhs, rho)

    def _buy(self, successor: Successor) -> None:
        self._budget.charge(successor.price)
        made = successor.make()
        self._successor = made if isinstance(made, Successor) else None
        if isinstance(made, BuiltInSolver) and not made.is_iterative:
            self._inner = made
        self._cg.may_ask = self._successor is None

    def compiled_update(self, target: Vector, rho: float) -> Update | None:
        return self._inner.compiled_update(target, rho)

    def count_compiled(self, steps: int) -> None:
        before = self._inner.work_done
        self._inner.count_compiled(steps)
        self.work_done += self._inner.work_done - before
        self.refactor_work = self._inner.refactor_work

    def last_prediction(self) -> Vector | None:
        return self._inner.last_prediction()
