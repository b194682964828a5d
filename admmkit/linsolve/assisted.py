"""CG that takes what a plugin offers: an exact solve, or a preconditioner.

No offer is trusted. An exact solve is tested against the system again and again, and becomes a
preconditioner if it fails. CG judges its own residual, so a preconditioner can only cost time, and
one that fails or is outrun by the built-in one is dropped.
"""

from typing import Any

import numpy as np

from admmkit.arrays import Vector
from admmkit.budget import Budget
from admmkit.kernels.vectors import dot, norm
from admmkit.linsolve.base import System
from admmkit.linsolve.cg import ConjugateGradients

# A smaller system is not worth the loading of plugins.
_FEWEST_UNKNOWNS = 1000
# An offer costs a few products. It is sought once CG has taken so many steps beyond two an update.
_PRICE = 10
# An exact solve is tested for each ρ and after so many updates, to so many units in the last place.
_BETWEEN_TESTS, _ROUNDING = 25, 1e4
# An update of this many steps makes the two preconditioners compete, for as many.
_SLOW = 20
# CG's step is about 1 along an approximate solution. It may be off by this factor.
_WORST_SCALE = 1e6


class AssistedGradients(ConjugateGradients):
    """Asks the plugins at once if K has no cheap preconditioner, and else when CG proves slow.

    Attributes
    ----------
    may_ask : bool
        Whether slowness is a reason to ask. It is none while a factorisation may yet take over.
    """

    def __init__(self, system: System, *, may_ask: bool = True, **options: Any) -> None:
        super().__init__(system, **options)
        self.may_ask, self._has_asked, self._budget = may_ask, False, Budget()
        self._offer: Any = None
        is_large_operator = system.design.Phi.matrix is None and system.n > _FEWEST_UNKNOWNS
        self.may_be_linearised = is_large_operator and not self._given
        self._name, self._own_description = "", self.description
        self._tested_rho, self._untested, self._contested_rho = 0.0, 0, 0.0

    def x_update(self, target: Vector, pull: Vector, rho: float, accuracy: float) -> Vector:
        if self.lacks_preconditioner or (self.may_ask and self._budget.affords(_PRICE)):
            self.ask()
        if not self.is_iterative:
            x = self._exact(self.system.right_side(target, pull, rho), rho)
            if x is not None:
                self._x = x
                return x
            self.start_from(self._x)
        x = super().x_update(target, pull, rho, accuracy)
        self._budget.earn(max(self.last_steps - 2, 0))
        return x

    def ask(self) -> None:
        """Take the best offer: an exact one before any other, and then the cheapest."""
        design = self._design
        has_structure = design.Phi.matrix is None or len(design.dims) > 1
        is_worthwhile = has_structure and self.system.n > _FEWEST_UNKNOWNS and not self._given
        if self._has_asked or not is_worthwhile:
            return
        self._has_asked = True
        if offers := self.system.offers(self.system):
            self._name = min(offers, key=lambda k: (not offers[k].is_exact, offers[k].solve_work))
            self._offer = offers[self._name]
            self._use(as_exact=bool(self._offer.is_exact))

    @property
    def lacks_preconditioner(self) -> bool:
        """Whether the built-in preconditioner leaves out K's entries off the diagonal."""
        return not self._K.is_diagonal and self._band is None

    @property
    def is_assisted(self) -> bool:
        return self._offer is not None

    def approximate_solve(self, rhs: Vector, rho: float) -> Vector:
        x = self._offered(rhs, rho)
        return super().approximate_solve(rhs, rho) if x is None else x

    def _use(self, as_exact: bool) -> None:
        self.is_iterative = not as_exact
        self.may_be_linearised &= not as_exact
        how = f"{self._name}, {self._offer.description}"
        self.description = how if as_exact else f"CG preconditioned by {how}"

    def _drop(self, reason: str) -> None:
        self._offer, self.is_iterative = None, True
        self.description = f"{self._own_description}, as {self._name} {reason}"

    def _offered(self, rhs: Vector, rho: float) -> Vector | None:
        """The offer's answer, if that could come from a positive definite matrix."""
        if self._offer is None or not 0 < norm(rhs) < np.inf:
            return None
        read_only = rhs.view()
        read_only.flags.writeable = False
        try:
            x = np.asarray(self._offer.solve(read_only, rho))
        except Exception as error:  # Nobody asked for this solver, so it may not end the solve.
            self._drop(f"raised {type(error).__name__}")
            return None
        self.work_done += self._offer.solve_work
        if x.shape == rhs.shape and x.dtype.kind == "f":
            x = np.require(x, float, ["C", "W"])
            if 0 < dot(x, rhs) < np.inf:
                return x
        self._drop("gave an impossible answer")
        return None

    def _exact(self, rhs: Vector, rho: float) -> Vector | None:
        """The offer's answer, or None if CG must take over."""
        if not rhs.any():
            return rhs
        x = self._offered(rhs, rho)
        self._untested += 1
        if x is None or (rho == self._tested_rho and self._untested < _BETWEEN_TESTS):
            return x
        self._tested_rho, self._untested = rho, 0
        miss = norm(self._design.Phi.normal(x) + rho * self._K.apply(x) - rhs)
        terms = norm(rhs) + rho * self._level**2 * norm(x)
        if miss <= _ROUNDING * self._design.Phi.precision * terms:
            return x
        self._use(as_exact=False)
        return None

    def _iterate(self, residual: Vector, rho: float, *limits: Any) -> Vector:
        if self.is_assisted and self.last_steps >= _SLOW and rho != self._contested_rho:
            self._contested_rho = rho
            if self._is_outrun(residual, rho):
                self._drop("was slower")
        x = super()._iterate(residual, rho, *limits)
        if self.is_assisted and not 1 / _WORST_SCALE < self.last_length < _WORST_SCALE:
            self._drop("was far out of scale")
        return x

    def _is_outrun(self, rhs: Vector, rho: float) -> bool:
        """Whether CG lowers its quadratic further with the built-in preconditioner."""
        falls = []
        for preconditioner in (self.approximate_solve, None):
            trial = ConjugateGradients(self.system, preconditioner=preconditioner)
            falls.append(dot(rhs, trial.solve(rhs, rho, _SLOW)))
        return falls[1] > falls[0]
