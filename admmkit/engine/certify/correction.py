"""Remove a dual point's error e by solves with a tangent, in which every dual takes part.

Each term moves its dual by −R·B·d, where B spans its directions and the diagonal R is the room
that it has in each, and (ΦᵀR₀Φ + Σ BᵢᵀRᵢBᵢ)d = e. A dual on the edge of its ball has almost no
room, so the loss takes that part of e, at the cost of its square.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import repeat
from typing import NamedTuple

import numpy as np

from admmkit.arrays import Vector, is_any
from admmkit.budget import Budget
from admmkit.engine.certify.gap import ROUNDING, DualBounds, DualTerm, regrouped
from admmkit.engine.certify.rooms import FREE, entrywise_room, ignores_shifts, levelled, loss_room
from admmkit.engine.model.dual import DualPoint, PrimalDual
from admmkit.engine.model.point import Point
from admmkit.engine.tangent.backend import Backend
from admmkit.engine.tangent.curvature import Curvature
from admmkit.engine.tangent.factors import Summand
from admmkit.engine.tangent.tangent import Tangent
from admmkit.kernels.vectors import dot
from admmkit.linsolve.assisted import AssistedGradients
from admmkit.linsolve.base import Offers, System
from admmkit.linsolve.cg import MOST_STEPS
from admmkit.operators.design import Design
from admmkit.operators.gram import Gram
from admmkit.operators.maps import Identity, LinearMap, compose, magnitudes, rescaled, transposed

_MOST_PASSES = 8
# With a plugin's preconditioner, the terms get so many times their room after the first pass. Their
# part of the system, which it inverts best, then outweighs the loss's, and few steps are needed.
_WIDENING = 1e6


class _Room(NamedTuple):
    """A dual may move by spanᵀ·diag(`sizes`)·B·d, where B = span·A."""

    span: LinearMap
    B: LinearMap
    sizes: Vector


class _Weights(NamedTuple):
    """One choice of the rooms, in multiples of ρ.

    Attributes
    ----------
    at_kinks, least : float
        The room of a norm's dual where its z is 0, and what each dual gets on top of its own.
    has_ridge : bool
        Whether the system gets a diagonal at the rounding level.
    """

    at_kinks: float = FREE
    least: float = 0.0
    has_ridge: bool = False


class Correction:
    """Corrects the dual point of one iterate.

    For the sake of CG, every dual of a seminorm is free to move if the `backend` is matrix-free.
    One of the plugins' `offers` may then precondition it.
    """

    def __init__(
        self, bounds: DualBounds, point: Point, iterate: PrimalDual, tol: float, backend: Backend,
        budget: Budget, offers: Offers,
    ) -> None:  # fmt: skip
        self._bounds, self._task, self._point, self._iterate = bounds, bounds.task, point, iterate
        self._backend, self._budget, self._offers = backend, budget, offers
        # Moving a dual on the edge by δ costs about |δ/λ|·objective. That is within tol for this.
        self._edge = 0.01 * tol / (abs(point.objective) or 1.0)

    def bound(self, is_cautious: bool = False) -> tuple[float | None, DualPoint]:
        """The bound, or None if e stays above the rounding level, and the nearest dual point.

        Where z is 0 a dual may still be on its edge, and then even rounding costs it. So a
        correction that `is_cautious` leaves those duals almost no room either.
        """
        weights, start = _Weights(FREE**-1.5 if is_cautious else FREE), self._iterate.dual
        bound, nearest = self._attempt(start, weights)
        if bound is None and self._may_try_again:
            # Along a direction that no term sees, d is all rounding, and so large as to add more.
            weights = weights._replace(has_ridge=True)
            bound, nearest = self._attempt(start, weights)
        if bound is None and self._may_try_again:
            # The rooms are too uneven. What is left of e costs little on an edge too.
            bound, nearest = self._attempt(nearest, weights._replace(least=1.0))
        return bound, nearest

    @property
    def _may_try_again(self) -> bool:
        return self._backend.is_factorised and self._budget.affords(self._backend.cost)

    def _attempt(self, dual: DualPoint, weights: _Weights) -> tuple[float | None, DualPoint]:
        task, bounds, point = self._task, self._bounds, self._point
        flat = [u for each in dual.duals for u in each]
        anchors = [z for each, z in zip(dual.duals, dual.anchors, strict=True) for _ in each]
        duals = list(map(_in_ball, bounds.terms, flat))
        rooms = list(map(self._room, bounds.terms, duals, anchors, repeat(weights)))
        tangents = self._tangents(rooms, self._loss_room(dual.theta, weights), weights)
        dual = nearest = regrouped(dual, duals)
        of_terms, worst, least = self._rounding_of_terms(duals), np.inf, np.inf
        rounding = of_terms + bounds.rounding(dual)
        for passes in range(_MOST_PASSES + 1):
            error = dual.error(task.blocks)
            before, worst = worst, float(np.max(np.abs(error) / rounding))
            if worst < least:
                nearest, least = dual, worst
            is_stuck = not worst < 0.5 * before and (passes > 1 or self._backend.is_factorised)
            is_stopped = not (self._backend.is_factorised or self._budget.affords(0.0))
            if worst <= 0.25 or is_stuck or is_stopped or passes == _MOST_PASSES:
                break
            tangent, most_steps = next(tangents)
            d = tangent.solve(error, most_steps=most_steps)
            theta = dual.theta - tangent.loss_response(d)
            if tangent.loss and ignores_shifts(tangent.loss):
                theta = levelled(theta, tangent.loss)
            for k, (room, (B, C)) in enumerate(zip(rooms, tangent.terms, strict=True)):
                duals[k] = duals[k] - room.span.adjoint(C.times(B.forward(d)))
            dual = replace(dual, theta=theta, gradient=task.design.Phi.adjoint(theta))
            dual = regrouped(dual, duals)
        if not np.all(np.abs(error) <= of_terms + bounds.rounding(dual)):
            return None, nearest
        return bounds.value(point, dual.theta, duals, dot(np.abs(error), np.abs(point.x))), dual

    def _room(self, term: DualTerm, dual: Vector, z: Vector, weights: _Weights) -> _Room:
        (atom, centre), span, B = term.atom.uncentred(), term.span, term.B
        rho, is_by_cg = self._iterate.rho * term.block.weight, not self._backend.is_factorised
        if centre is not None:  # The prox restores the ties that adding the centre has rounded off.
            z = atom.prox(z - centre + dual / rho, 1 / rho)
        if is_by_cg and self._can_stay(term):
            return _Room(span, B, np.zeros(B.shape[0]))
        if not atom.is_seminorm and atom.penalty.declares("jacobian"):
            sizes = entrywise_room(atom, z, dual, rho) + self._edge * dual**2
            return _Room(Identity(z.size), term.block.A, sizes)
        if not atom.is_seminorm or is_by_cg:
            return _Room(span, B, np.full(B.shape[0], FREE * rho))
        on_edge = self._edge * span.forward(dual) ** 2
        sizes = np.where(span.forward(z) == 0, weights.at_kinks * rho, on_edge)
        return _Room(span, B, sizes + weights.least * rho)

    def _loss_room(self, theta: Vector, weights: _Weights) -> Curvature | None:
        task, rho = self._task, self._iterate.loss_rho
        if task.loss is None:
            return None
        room = loss_room(task.loss, task.design.Phi.forward(self._point.x), theta, rho)
        if room.low_ranks:
            return room
        return Curvature(room.diagonal + weights.least * rho * (theta != 0) + self._edge * theta**2)

    def _can_stay(self, term: DualTerm) -> bool:
        """Whether this is a cone, whose room would slow CG, beside a norm that can take e."""
        is_cone = term.diagonal is not None and not is_any(np.asarray(term.diagonal))
        return is_cone and any(
            other.atom.is_seminorm and other.B.shape[0] >= other.B.shape[1] - 1
            for other in self._bounds.terms
        )

    def _rounding_of_terms(self, duals: list[Vector]) -> Vector:
        """What rounding may leave in each entry of Σ Aᵢᵀλᵢ."""
        total = np.full(self._task.design.Phi.shape[1], 1e-250)
        for term, dual in zip(self._bounds.terms, duals, strict=True):
            A, sizes = term.block.A, np.abs(dual)
            if term.atom.fuses:  # Each entry is then itself a difference of larger numbers.
                sizes = np.full(dual.size, sizes.max())
            total += ROUNDING * A.precision * magnitudes(transposed(A), sizes)
        return total

    def _tangents(
        self, rooms: list[_Room], loss: Curvature | None, weights: _Weights
    ) -> Iterator[tuple[Tangent, int]]:
        """For each pass, its tangent and the most steps of CG."""
        design, solver = self._task.design, None
        share = ROUNDING**2 * design.Phi.precision * self._iterate.loss_rho
        ridge = share * design.column_squares if weights.has_ridge else 0.0
        if not self._backend.is_factorised:
            solver = self._preconditioner(rooms, loss)

        def tangent(widening: float) -> Tangent:
            terms = [Summand(room.B, Curvature(widening * room.sizes)) for room in rooms]
            return Tangent(
                design, loss, terms, self._backend, self._budget, ridge=ridge,
                precondition=partial(solver.approximate_solve, rho=widening) if solver else None,
            )  # fmt: skip

        steps = 2
        while solver and solver.is_assisted:
            yield tangent(1.0 if steps == 2 else _WIDENING), max(steps // 2, 2)
            steps *= 2
        yield from repeat((tangent(1.0), 5 * MOST_STEPS))

    def _preconditioner(self, rooms: list[_Room], loss: Curvature | None) -> AssistedGradients:
        """That of an x-update with the rooms for its weights."""
        design = self._task.design
        if loss is not None:
            Phi = rescaled(design.Phi, np.sqrt(loss.diagonal), None)
            design = Design(Phi, dims=design.dims, is_complex=design.is_complex)
        K = Gram(map(_weighted, rooms), design.Phi.shape[1])
        solver = AssistedGradients(System(design, K, self._offers), use_given_preconditioner=False)
        if solver.lacks_preconditioner:
            solver.ask()
        return solver


def _in_ball(term: DualTerm, dual: Vector) -> Vector:
    """A norm's dual without the rounding of z, which may be large beside a small weight."""
    atom = term.atom.uncentred()[0]
    return dual - atom.prox(dual, 1.0) if atom.is_seminorm else dual


def _weighted(room: _Room) -> tuple[float, LinearMap]:
    if room.sizes.size and np.ptp(room.sizes) == 0:
        return float(room.sizes[0]), room.B
    return 1.0, compose(rescaled(Identity(room.sizes.size), np.sqrt(room.sizes), None), room.B)
