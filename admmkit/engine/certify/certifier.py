"""Whether a point is within `tol` of the optimum: by a proof, or else by an estimate."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from admmkit.arrays import Vector
from admmkit.budget import UNNOTICED, Budget
from admmkit.engine.certify.correction import Correction
from admmkit.engine.certify.estimate import estimated_bound
from admmkit.engine.certify.gap import DualBounds
from admmkit.engine.certify.refinement import (
    SHORT_STEP,
    Picked,
    can_refine,
    refined,
    refinement_cost,
    resplit,
)
from admmkit.engine.model.dual import DualPoint, PrimalDual
from admmkit.engine.model.point import Point, is_certified
from admmkit.engine.model.split import Split
from admmkit.engine.model.task import Task
from admmkit.engine.tangent.backend import (
    Backend,
    Form,
    choose_backend,
    cost_with_derivatives,
    matrix_free,
)
from admmkit.engine.tangent.factors import Solve
from admmkit.engine.tangent.lagrangian import AugmentedLagrangian
from admmkit.engine.tangent.metric import Metric
from admmkit.linsolve.base import Offers, no_offers
from admmkit.operators.channels import stored_channels
from admmkit.operators.maps import Identity

#: No gap resolves less than about this many units in the last place of a product.
FINEST_GAP = 1e3
# A proof is within reach where Newton's method, which can force one, is. That holds for so many
# unknowns, or for more if Φ is dense and the terms are on x.
MOST_UNKNOWNS = 2500
# And for a sparse system with so many rows in all its blocks.
_LONGEST_SPARSE = 20_000
# An estimate takes at least so many steps of CG.
_FEWEST_STEPS = 4


def is_proof_within_reach(split: Split, backend: Backend, tol: float) -> bool:
    """Whether a solve should wait for a proof, given that its terms have duals."""
    if tol < FINEST_GAP * split.precision or cost_with_derivatives(split, backend) == np.inf:
        return False
    return _is_small(split) or (split.size <= _LONGEST_SPARSE and backend.form is Form.SPARSE)


def is_too_large_to_prove(split: Split) -> bool:
    """Whether no back end would do, which spares the work of choosing one."""
    return split.size > _LONGEST_SPARSE and not _is_small(split)


def _is_small(split: Split) -> bool:
    matrix = channels.base.matrix if (channels := stored_channels(split.Phi)) else split.Phi.matrix
    return split.n <= MOST_UNKNOWNS or (isinstance(matrix, np.ndarray) and can_refine(split.task))


class Certifier:
    """Keeps the best lower bound on the optimum of one task, from iterates of any method.

    `share` gives a bound of first order for a few passes over x. `refine` and `correct` give one of
    second order for a solve with a tangent, and `tighten` tries whichever the budget affords. Each
    says whether the point is then proven. `estimate` proves nothing.

    Parameters
    ----------
    budget : Budget
        It is charged for all but `share`.
    bounds : DualBounds, optional
        Of the task, if they are at hand or need only some of Φ.
    split : Split, optional
        Likewise.

    Attributes
    ----------
    bounds : DualBounds or None
        None if a term has no dual.
    bound : float or None
        The greatest so far, or None if a term has no dual.
    dual : DualPoint or None
        The one behind it, if that is more than an iterate's own.
    first_order : float or None
        The last bound that the terms gave by themselves, if they could.
    latest : float
        The last finite bound, which may be lower.
    is_usable : bool
        False while every dual point has fallen outside the domain of some conjugate.
    """

    def __init__(
        self, task: Task, tol: float, budget: Budget | None = None, *,
        bounds: DualBounds | None = None, split: Split | None = None, offers: Offers = no_offers,
    ) -> None:  # fmt: skip
        self.task, self.tol, self.budget, self._offers = task, tol, budget or Budget(), offers
        if bounds is None and not task.without_dual:
            bounds = DualBounds(task, task.design.column_norms)
        self.bounds, self.bound = bounds, -np.inf if bounds else None
        self.dual: DualPoint | None = None
        self.first_order: float | None = None
        self.latest, self.is_usable = -np.inf, True
        if split is not None:
            self.split = split

    @cached_property
    def split(self) -> Split:
        return Split(self.task)

    @cached_property
    def backend(self) -> Backend:
        return choose_backend(self.split)

    def proves(self, point: Point) -> bool:
        return is_certified(point, self.bound, self.tol)

    def share(self, point: Point, dual: DualPoint) -> bool:
        """Let the terms take the dual point's error as it is."""
        assert self.bounds is not None
        if point.objective <= 0:
            self.bound_by_zero()
        self.first_order = self.bounds.shared(point, dual)
        return self._keep(point, self.first_order, None)

    def bound_by_zero(self) -> None:
        """Take the bound of the dual point 0, which is the sum of each term's least value."""
        if self.bounds and self.bound is not None:
            self.bound = max(self.bound, self.bounds.trivial())

    def resplit(
        self, point: Point, iterate: PrimalDual, is_for_proof: bool = True
    ) -> tuple[DualPoint, Vector]:
        """Split the gradient among the terms anew. Returns that dual point, and its error.

        A proof needs each dual on its face. Left free, they show better where x would move.
        """
        step = (SHORT_STEP if is_for_proof else 1.0) / iterate.rho
        wanted, dual = point.wanted_bound(self.tol), iterate.dual
        found = resplit(self.task, self.bounds, point, dual, step, wanted, self.budget)
        self.first_order = found.bound
        self._keep(point, found.bound, found.dual)
        return found.dual, found.error

    def refine(
        self, point: Point, iterate: PrimalDual, picked: Picked | None = None
    ) -> tuple[DualPoint, Vector]:
        """The same, once the loss has taken its part. The terms must be on x."""
        assert self.bounds is not None
        wanted = point.wanted_bound(self.tol)
        found = refined(self.bounds, point, iterate, wanted, self.budget, picked)
        self._keep(point, found.bound, found.dual)
        return found.dual, found.error

    def correct(
        self, point: Point, iterate: PrimalDual, backend: Backend, is_cautious: bool = False
    ) -> bool:
        """Remove the whole error, by moving every dual that has room."""
        assert self.bounds is not None
        arguments = self.bounds, point, iterate, self.tol, backend, self.budget, self._offers
        return self._keep(point, *Correction(*arguments).bound(is_cautious))

    def share_by_x_update(self, point: Point, iterate: PrimalDual, solve: Solve) -> bool:
        """Let all duals take the error, through the exact inverse of the x-update's matrix."""
        assert self.bounds is not None
        budget = Budget()
        budget.credit = np.inf  # It costs a few steps, as a check does.
        arguments = (
            self.bounds,
            point,
            iterate,
            self.tol,
            matrix_free(self.split),
            budget,
            no_offers,
        )
        self.first_order, dual = Correction(*arguments).bound_by_x_update(solve)
        return self._keep(point, self.first_order, dual)

    @cached_property
    def suits_x_update(self) -> bool:
        """Whether each block has one dual, which may move in any direction."""
        terms = self.bounds.terms if self.bounds else []
        are_alone = len(terms) == len(self.split.blocks) - bool(self.split.loss)
        return are_alone and all(isinstance(term.span, Identity) for term in terms)

    @cached_property
    def least_price(self) -> float:
        """Of the first way that `tighten` would try, or infinity if it has none."""
        return refinement_cost(self.task) if self._refines else self._correction_price

    def tighten(self, point: Point, iterate: PrimalDual, is_last_resort: bool = False) -> bool:
        """Try the bounds of second order, each if the budget affords it."""
        if self._refines and self.budget.affords(refinement_cost(self.task)):
            dual, _ = self.refine(point, iterate)
            if self.proves(point):
                return True
            if not self.backend.is_factorised:  # CG needs a good start.
                iterate = iterate._replace(dual=dual)
        for is_cautious in (False, True)[: 1 + (is_last_resort and self.backend.is_factorised)]:
            if not self.budget.affords(self._correction_price):
                break
            if self.correct(point, iterate, self.backend, is_cautious):
                return True
        return False

    def bound_somehow(self, point: Point, iterate: PrimalDual) -> None:
        """For a run that ends unproven: any finite bound, as far as the budget goes."""
        has_one = self.bounds and self.bounds.can_share and self.is_usable
        if self.bounds and not has_one and self.budget.affords(0.0):
            is_affordable = self.budget.affords(self.backend.cost)
            self.correct(point, iterate, self.backend if is_affordable else matrix_free(self.split))
        self.bound_by_zero()

    def contradicts(self, point: Point) -> bool:
        """Whether the first-order gap is too wide, as it lags the excess by about a square root."""
        widest = min(30 * self.tol**0.5, max(0.1, self.tol)) * abs(point.objective)
        return self.first_order is not None and widest < point.objective - self.first_order < np.inf

    def estimate(
        self, point: Point, iterate: PrimalDual, steps: int,
        precondition: Callable[[Vector], Vector] | None = None,
    ) -> float:  # fmt: skip
        """A likely lower bound. A run of many `steps` has slow directions, so it looks longer."""
        split, rho = self.split, iterate.rho
        metrics = [Metric(block, rho * block.weight) for block in split.blocks]
        multipliers: list[Vector | float] = [sum(u[1:], u[0]) for u in iterate.dual.duals]
        multipliers += [0.0] * (len(split.blocks) - len(multipliers))
        if split.loss:
            metrics[-1].base, multipliers[-1] = iterate.loss_rho, iterate.dual.theta
        phi = AugmentedLagrangian(
            split, metrics, split.stretched(multipliers), iterate.x, prediction=iterate.prediction
        )
        del multipliers
        most = max(_FEWEST_STEPS, steps // 8, int(UNNOTICED / phi.work))
        precondition = precondition or self._by_diagonal(iterate)
        return estimated_bound(
            phi, precondition, rho, point.wanted_bound(self.tol), most, self.budget
        )

    def _by_diagonal(self, iterate: PrimalDual) -> Callable[[Vector], Vector]:
        """The terms count as stiff as a column is long, or a short one would hide its gain."""
        squares, typical = self.task.design.column_squares, self.task.design.curvature
        stiffness = iterate.rho * len(self.task.blocks) * np.minimum(squares / typical, 1.0)
        diagonal = squares * iterate.loss_rho + stiffness
        inverse = 1 / np.where(diagonal > 0, diagonal, iterate.rho)
        return lambda gradient: inverse * gradient

    @cached_property
    def _refines(self) -> bool:
        if self.bounds is None or not can_refine(self.task):
            return False
        return self.bounds.can_share_some or not self.backend.is_factorised

    @property
    def _correction_price(self) -> float:
        """CG leaves the edges of the balls, so it does no better than a share would."""
        is_useful = self.bounds and (self.backend.is_factorised or not self.bounds.can_share)
        return self.backend.cost if is_useful else np.inf

    def _keep(self, point: Point, bound: float | None, dual: DualPoint | None) -> bool:
        if bound is not None and self.bound is not None:
            if bound > self.bound:
                self.bound, self.dual = bound, dual
            self.latest = bound if bound > -np.inf else self.latest
            self.is_usable = self.latest > -np.inf
        return self.proves(point)
