"""CG first, and a factorisation once that would have been cheaper."""

from collections.abc import Callable

from admmkit.arrays import Vector
from admmkit.kernels.burst import Update
from admmkit.linsolve.base import LinearSolver, LinearSystem
from admmkit.linsolve.cg import ConjugateGradients


class Deferred(LinearSolver):
    """For a system that may be needed only briefly, as in a round of the working set.

    Parameters
    ----------
    factorise : callable
        Builds the direct solver, if there is a good one.
    budget : float
        The work after which to call it, in entries of a dense matrix.
    """

    def __init__(
        self, system: LinearSystem, factorise: Callable[[LinearSystem], LinearSolver], budget: float
    ) -> None:
        super().__init__(system)
        self._factorise, self._budget = factorise, budget
        self._inner: LinearSolver = ConjugateGradients(system)
        self.description = self._inner.description

    def _start_from(self, x: Vector | None) -> None:
        self._inner._start_from(x)

    def _update(self, target: Vector, pull: Vector, rho: float, accuracy: float) -> Vector:
        Phi = self.system._design.Phi
        if sum(Phi.tally) * Phi.cost > self._budget:
            chosen, self._budget = self._factorise(self.system), float("inf")
            if not isinstance(chosen, ConjugateGradients):
                self._inner, self.description = chosen, f"{chosen.description}, after a start by CG"
        inner, before = self._inner, self._inner._work
        x = inner._update(target, pull, rho, accuracy)
        self._work += inner._work - before
        self._error, self._refactor_work = inner._error, inner._refactor_work
        return x

    def _compiled_update(self, target: Vector, rho: float) -> Update | None:
        return self._inner._compiled_update(target, rho)

    def _count_compiled(self, steps: int) -> None:
        before = self._inner._work
        self._inner._count_compiled(steps)
        self._work += self._inner._work - before
        self._error, self._refactor_work = 0.0, self._inner._refactor_work

    def _prediction(self) -> Vector | None:
        return self._inner._prediction()
