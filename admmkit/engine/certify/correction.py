"""Remove a dual point's error e by solves with a tangent, in which every dual takes part.

Each term moves its dual by −R·B·d, where B spans its directions and R is the room that it has in
them, and (ΦᵀR₀Φ + Σ BᵢᵀRᵢBᵢ)d = e. A dual on the edge of its ball has room only along that edge, so
the loss takes the rest of e, at the cost of its square. A dual that has left its ball all the same
is put back, and the error that this makes is removed in turn.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import repeat
from typing import NamedTuple

import numpy as np

from admmkit.arrays import Vector, is_any
from admmkit.budget import Budget
from admmkit.engine.certify.gap import ROUNDING, DualBounds, DualTerm
from admmkit.engine.certify.rooms import FREE, entrywise_room, ignores_shifts, levelled, loss_room
from admmkit.engine.model.blocks import Block
from admmkit.engine.model.dual import DualPoint, PrimalDual
from admmkit.engine.model.point import Point
from admmkit.engine.tangent.backend import Backend
from admmkit.engine.tangent.curvature import Curvature
from admmkit.engine.tangent.factors import Solve, Summand
from admmkit.engine.tangent.metric import Metric
from admmkit.engine.tangent.tangent import Tangent
from admmkit.kernels.vectors import dot
from admmkit.linsolve.assisted import AssistedGradients
from admmkit.linsolve.base import Offers, System
from admmkit.linsolve.cg import MOST_STEPS
from admmkit.operators.design import Design
from admmkit.operators.gram import Gram
from admmkit.operators.maps import (
    EPSILON,
    Gather,
    Identity,
    LinearMap,
    compose,
    magnitudes,
    rescaled,
    transposed,
)

_MOST_PASSES = 8
# Duals are put back into their balls for as long as that leaves at most this share of the gap.
_WORTH_REPEATING = 0.7
# With a plugin's preconditioner, the terms get so many times their room after the first pass. Their
# part of the system, which it inverts best, then outweighs the loss's, and few steps are needed.
_WIDENING = 1e6


class _Room(NamedTuple):
    """A dual may move by spanᵀ·C·B·d, where B = span·A."""

    span: LinearMap
    B: LinearMap
    C: Curvature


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
        self._wanted = point.wanted_bound(tol)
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

    def bound_by_x_update(self, solve: Solve) -> tuple[float | None, DualPoint]:
        """Likewise, where each dual has its ρ for its room, so that `solve` inverts the tangent.

        That takes no new factorisation, but the duals leave their balls, at a cost of first order.
        """
        rho, design, rooms = self._iterate.rho, self._task.design, []
        for term in self._bounds.terms:
            C = Curvature(np.full(term.B.shape[0], rho * term.block.weight))
            rooms.append(_Room(term.span, term.B, C))
        rhos = np.full(design.Phi.shape[0], self._iterate.loss_rho)
        loss = Curvature(rhos) if self._task.loss else None
        terms = [Summand(room.B, room.C) for room in rooms]
        tangent = Tangent(design, loss, terms, self._backend, self._budget, precondition=solve)
        return self._without_error(self._iterate.dual, rooms, repeat((tangent, 1)))

    @property
    def _may_try_again(self) -> bool:
        return self._backend.is_factorised and self._budget.affords(self._backend.cost)

    def _attempt(self, dual: DualPoint, weights: _Weights) -> tuple[float | None, DualPoint]:
        # An infeasible point may have an objective below the bound that it wants.
        terms, objective = self._bounds.terms, max(self._point.objective, self._wanted)
        dual = self._in_balls(dual)
        rooms = list(map(self._room, terms, dual.of_atoms, dual.atom_anchors, repeat(weights)))
        tangents = self._tangents(rooms, self._loss_room(dual.theta, weights), weights)
        bound, dual = self._without_error(dual, rooms, tangents)
        # With a factorisation at hand, these alternating projections cost little.
        while bound is not None and -np.inf < bound < self._wanted and self._backend.is_factorised:
            gap = objective - bound
            better, moved = self._without_error(self._in_balls(dual, True), rooms, tangents)
            if better is not None and better > bound:
                bound, dual = better, moved
            if objective - bound > _WORTH_REPEATING * gap:
                break
        return bound, dual

    def _without_error(
        self, dual: DualPoint, rooms: list[_Room], tangents: Iterator[tuple[Tangent, int]]
    ) -> tuple[float | None, DualPoint]:
        """Solve again and again, since each solve leaves an error of its own."""
        task, bounds, point, duals = self._task, self._bounds, self._point, dual.of_atoms
        of_terms, worst, least, nearest = self._rounding_of_terms(duals), np.inf, np.inf, dual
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
            dual = self._with_theta(dual, theta).with_duals(duals)
        if not np.all(np.abs(error) <= of_terms + bounds.rounding(dual)):
            return None, nearest
        allowance = dot(np.abs(error), np.abs(point.x))
        bound = bounds.value(point, dual.theta, duals, allowance)
        if bound < self._wanted and len(duals) > len(task.blocks):
            other = self._along_chains(dual)
            if (better := bounds.value(point, dual.theta, other.of_atoms, allowance)) > bound:
                return better, other
        return bound, dual

    def _along_chains(self, dual: DualPoint) -> DualPoint:
        """With each block's λ split anew by its proxes, where a norm can take what they leave.

        One atom's dual may have left its set although their sum has room, as beside a cone.
        """
        nested, terms = [], iter(self._bounds.terms)
        for block, duals, z in zip(self._task.blocks, dual.duals, dual.anchors, strict=True):
            own = [next(terms) for _ in duals]
            are_norms = [t.atom.is_seminorm and isinstance(t.span, Identity) for t in own]
            if len(duals) > 1 and any(are_norms):
                total, rho = sum(duals[1:], duals[0]), self._iterate.rho * block.weight
                duals = block.atom_duals(z + total / rho, 1 / rho)[0]
                duals[are_norms.index(True)] += total - sum(duals[1:], duals[0])
            nested.append(duals)
        return replace(dual, duals=nested)

    def _with_theta(self, dual: DualPoint, theta: Vector) -> DualPoint:
        return replace(dual, theta=theta, gradient=self._task.design.Phi.adjoint(theta))

    def _in_balls(self, dual: DualPoint, with_loss: bool = False) -> DualPoint:
        """With each norm's dual projected onto its ball, which rounding in z may also have left."""
        loss = self._task.loss
        if with_loss and loss and loss.penalty.declares("dual_norm"):
            sigma = EPSILON * self._iterate.loss_rho  # Moreau's identity, as σ tends to 0.
            theta = dual.theta - sigma * loss.prox(dual.theta / sigma, 1 / sigma)
            dual = self._with_theta(dual, theta)
        atoms = (atom.uncentred()[0] for atom in self._task.atoms)
        pairs = zip(atoms, dual.of_atoms, strict=True)
        return dual.with_duals([u - a.prox(u, 1.0) if a.is_seminorm else u for a, u in pairs])

    def _room(self, term: DualTerm, dual: Vector, z: Vector, weights: _Weights) -> _Room:
        (atom, centre), span, B = term.atom.uncentred(), term.span, term.B
        rho, is_by_cg = self._iterate.rho * term.block.weight, not self._backend.is_factorised
        if centre is not None:  # The prox restores the ties that adding the centre has rounded off.
            z = atom.prox(z - centre + dual / rho, 1 / rho)
        if is_by_cg and self._can_stay(term):
            return _Room(span, B, Curvature(np.zeros(B.shape[0])))
        if not atom.is_seminorm and atom.penalty.declares("jacobian"):
            sizes = entrywise_room(atom, z, dual, rho) + self._edge * dual**2
            return _Room(Identity(z.size), term.block.A, Curvature(sizes))
        if not atom.is_seminorm or is_by_cg:
            return _Room(span, B, Curvature(np.full(B.shape[0], FREE * rho)))
        sigma = weights.at_kinks * rho
        sizes = weights.least * rho + self._edge * span.forward(dual) ** 2
        if isinstance(span, Gather) and atom.penalty.declares("jacobian"):
            C = Curvature.of_prox(Metric(Block([atom], term.block.A), sigma), z + dual / sigma)
            if C.low_ranks:  # Its ball is round, and has room along the edge.
                C.diagonal += span.adjoint(sizes)
                return _Room(Identity(z.size), term.block.A, C)
        return _Room(span, B, Curvature(sizes + sigma * (span.forward(z) == 0)))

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
            terms = [Summand(room.B, room.C.scaled(widening)) for room in rooms]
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


def _weighted(room: _Room) -> tuple[float, LinearMap]:
    sizes = room.C.diagonal
    if sizes.size and np.ptp(sizes) == 0:
        return float(sizes[0]), room.B
    return 1.0, compose(rescaled(Identity(sizes.size), np.sqrt(sizes), None), room.B)
