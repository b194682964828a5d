"""Raise the lower bound on the optimum as a run goes on, by the cheapest means that may do."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from admmkit.engine.certify.correction import FREE, Correction
from admmkit.engine.certify.gap import DualBounds
from admmkit.engine.certify.refinement import can_refine, refined, refinement_work
from admmkit.engine.methods.admm import Admm
from admmkit.engine.model.dual import DualPoint
from admmkit.engine.model.point import Point
from admmkit.engine.tangent.hessian import Hessian

# What a compiled step saves of a plain one's work.
_PYTHON_WORK = 180_000
# A correction by CG may take this many steps, or as many as the run has.
_CG_STEPS = 50
_TRIFLING = 1e8


class Prover:
    """Keeps the best bound of one run.

    A first-order bound takes one product. The two of second order are tried only once the steps
    since their last try have cost as much, so they can at most double the time. They are cut short
    once the solve `is_overdue`.

    Attributes
    ----------
    bound : float
        The greatest so far, and `dual` its dual point.
    latest : float
        The last finite bound, which may be lower.
    first_order : float or None
        The last bound that the terms gave by themselves, if they could.
    is_usable : bool
        False while every dual point has fallen outside the domain of some conjugate.
    """

    def __init__(
        self, admm: Admm, hessian: Hessian, tol: float, is_overdue: Callable[[], bool]
    ) -> None:
        self._admm, self._hessian, self._tol, self._is_overdue = admm, hessian, tol, is_overdue
        task = admm.split.task
        self._bounds = DualBounds(task, task.design.column_norms)
        self.bound, self.is_usable, self._has_been_finite = -np.inf, True, False
        self.latest = -np.inf
        self.dual: DualPoint | None = None
        self.first_order: float | None = None
        self._work_at_try = self._last_price = 0.0
        self._current: tuple[int, DualPoint] | None = None

    def current_dual(self) -> DualPoint:
        if self._current is None or self._current[0] != self._admm.steps:
            self._current = self._admm.steps, DualPoint.of(self._admm)
        return self._current[1]

    def try_first_order(self, point: Point) -> None:
        if point.objective <= 0:  # Then the bound of the dual point 0 may be enough.
            self.bound = max(self.bound, self._bounds.trivial())
        if self._bounds.can_share:
            self.first_order = self._bounds.shared(point, self.current_dual())
            self._keep(self.first_order, self.current_dual())

    def is_tight(self, lag: float) -> bool:
        """Whether a first-order bound may do, if it is likely to be `lag` times too loose."""
        return lag <= 30 or self._bounds.is_denoising

    @property
    def prefers_steps(self) -> bool:
        """Whether steps are so cheap that waiting for the first-order bound beats the others."""
        admm = self._admm
        return admm.is_compiled and self._work() - self._work_at_try < refinement_work(
            admm.split.task
        )

    def try_second_order(self, point: Point, wanted: float, is_urgent: bool, most: float) -> bool:
        """Reach for `wanted` by the means that cost at most `most`, and say if any was tried.

        Unless it `is_urgent`, each must have been paid for by the steps since the last try.
        """
        admm, task = self._admm, self._admm.split.task
        earned = min(most, self._work() - self._work_at_try - self._last_price)
        paid = most if is_urgent else earned
        before = self._work()
        is_the_only_way = not (self._work_at_try or self._bounds.can_share)
        refines = can_refine(task) and (self._bounds.has_takers or not self._is_factorised)
        refines = refines and refinement_work(task) <= (
            most if is_the_only_way else min(most, 2 * paid)
        )
        dual, last_work = None, np.inf
        if refines:
            if self._bounds.can_share:  # Then further steps are another way to a proof.
                trifle = min(10 * _TRIFLING, 2 * most)
                last_work = before + max(paid / 2, 2 * refinement_work(task), trifle)
            bound, dual, _ = refined(
                self._bounds, point, self.current_dual(), *self._rhos, wanted,
                must_stop=lambda: self._work() > last_work or self._is_overdue(),
            )  # fmt: skip
            self._keep(bound, dual)
            if bound is not None and self._correction_work > _TRIFLING:
                is_the_only_way = False  # Steps will tighten that bound, and may cost less.
        if admm.steps == 1 and not is_the_only_way:  # A few more steps are likely to do.
            paid = min(paid, max(earned, _TRIFLING))
        corrects = self.bound < wanted and self._correction_work <= (
            most if is_the_only_way else paid
        )
        corrects = corrects and (self._is_factorised or not self._bounds.can_share)
        if corrects:
            start = self.current_dual() if dual is None or self._is_factorised else dual
            self._correct(point, start, 20 * max(_CG_STEPS, admm.steps))
            if is_urgent and self._is_factorised and self.bound < wanted:
                # Where z is 0 a dual may still be on its edge, and then even rounding costs it.
                self._correct(point, start, 0, freedom=FREE**-1.5)
        if refines or corrects:
            self._work_at_try, self._last_price = self._work(), (self._work() - before) / 2
        if self._work() > last_work:  # Its CG is slow, so the run must double before the next try.
            self._last_price = before
        return refines or corrects

    def try_last(self, point: Point) -> None:
        """Give the last iterate of an unproven run a bound, at a small share of its cost."""
        if self._current is None or self._current[0] != self._admm.steps:
            self.try_first_order(point)
        if not ((self._bounds.can_share and self.is_usable) or self._is_overdue()):
            is_cheap = self._correction_work <= max(self._work(), _TRIFLING)
            steps = max(_CG_STEPS, self._admm.steps // 2)
            self._correct(point, self.current_dual(), steps, by_cg=not is_cheap)
        self.bound = max(self.bound, self._bounds.trivial())

    def trivial_bound(self) -> float:
        return self._bounds.trivial()

    def _correct(
        self, point: Point, dual: DualPoint, steps: int, by_cg: bool = False, freedom: float = FREE
    ) -> None:
        hessian = self._hessian if self._is_factorised and not by_cg else None
        offers = self._admm.solver.system.offers
        correction = Correction(self._bounds, hessian, self._tol, freedom, offers, self._is_overdue)
        found = correction.bound(point, dual, *self._rhos, steps)
        if found is not None:
            self._keep(*found)

    def _keep(self, bound: float | None, dual: DualPoint) -> None:
        if bound is not None and bound > self.bound:
            self.bound, self.dual = bound, dual
        if bound is not None:
            self.latest = bound if bound > -np.inf else self.latest
            self._has_been_finite |= bound > -np.inf
            self.is_usable = self._has_been_finite

    @property
    def _rhos(self) -> tuple[float, float]:
        """ρ for the penalties, and for the loss."""
        rho, loss = self._admm.rho, self._admm.split.loss
        return rho, rho * loss.weight if loss else 1.0

    def _work(self) -> float:
        return self._admm.work - _PYTHON_WORK * self._admm.compiled_steps

    @cached_property
    def _is_factorised(self) -> bool:
        return self._hessian.factorisation_work < np.inf

    @cached_property
    def _correction_work(self) -> float:
        split = self._admm.split
        by_cg = _CG_STEPS * (2 * split.Phi.cost + split.work)
        return self._hessian.factorisation_work if self._is_factorised else by_cg
