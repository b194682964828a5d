"""Remove a dual point's error e by one linear solve, in which the loss takes part.

Each term moves its dual by −R·B·d, where B spans its directions and the diagonal R is the room
that it has in each, and (ΦᵀR₀Φ + Σ BᵢᵀRᵢBᵢ)d = e. A dual on the edge of its ball has almost no
room, so the loss takes that part of e, at the cost of its square.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from admmkit.arrays import Vector
from admmkit.engine.blocks import Atom
from admmkit.engine.newton.hessian import Hessian
from admmkit.engine.newton.summands import Summand
from admmkit.engine.stopping.coupled import CoupledRoom
from admmkit.engine.stopping.dual import DualPoint
from admmkit.engine.stopping.gap import ROUNDING, DualBounds, Term, regrouped
from admmkit.engine.stopping.point import Point
from admmkit.kernels.vectors import dot, norm
from admmkit.linsolve.base import System
from admmkit.linsolve.cg import ConjugateGradients
from admmkit.operators.design import Design
from admmkit.operators.gram import Gram
from admmkit.operators.maps import Identity, LinearMap, compose, magnitudes, rescaled, transposed

#: A dual that is free to move has this many times the room that ADMM gives it.
FREE = 1e4
_MOST_PASSES = 8


class _Room(NamedTuple):
    """A dual may move by spanᵀ·diag(`sizes`)·B·d, where B = span·A."""

    span: LinearMap
    B: LinearMap
    sizes: Vector


class Correction:
    """Corrects dual points of one task.

    Parameters
    ----------
    hessian : Hessian or None
        Factorises the system. Without one it is solved by CG, for whose sake every dual of a
        seminorm is then free to move.
    freedom : float
        The room of a norm's dual where its z is 0, as a multiple of what ADMM gives it.
    """

    def __init__(
        self, bounds: DualBounds, hessian: Hessian | None, tol: float, freedom: float = FREE
    ) -> None:
        self._freedom, self._ridge = freedom, 0.0
        self._bounds, self._task, self._hessian, self._tol = bounds, bounds.task, hessian, tol

    def bound(
        self, point: Point, dual: DualPoint, rho: float, loss_rho: float, most_steps: int
    ) -> tuple[float, DualPoint] | None:
        """The bound and its dual point, or None if e stays above the rounding level.

        `rho` and `loss_rho` are ADMM's for the penalties and the loss. CG takes up to `most_steps`.
        """
        task, terms, given = self._task, self._bounds.terms, dual
        pairs = zip(dual.duals, dual.anchors, strict=True)
        flat, anchors = [u for each in dual.duals for u in each], [z for us, z in pairs for _ in us]
        duals = [_in_ball(term, u) for term, u in zip(terms, flat, strict=True)]
        # Moving a dual on the edge by δ costs about |δ/λ|·objective. That is within tol for this.
        edge = 0.01 * self._tol / (abs(point.objective) or 1.0)
        rooms = [
            self._room(term, u, z, rho * term.block.weight, edge)
            for term, u, z in zip(terms, duals, anchors, strict=True)
        ]
        theta = dual.theta
        loss_room: Vector | CoupledRoom | None = None
        if task.loss is not None:
            prediction = task.design.Phi.forward(point.x)
            loss_room = CoupledRoom.of(task.loss, prediction, theta, loss_rho) or (
                loss_rho * curvatures(task.loss, prediction, theta, loss_rho) + edge * theta**2
            )
        solve = self._solver(rooms, loss_room, most_steps)
        dual, worst = regrouped(dual, duals), np.inf
        of_terms = self._rounding_of_terms(duals)
        rounding = of_terms + self._bounds.rounding(dual)
        for _ in range(_MOST_PASSES):
            error = dual.error(task.blocks)
            before, worst = worst, float(np.max(np.abs(error) / rounding))
            if worst <= 0.25 or not worst < 0.5 * before:
                break
            d = solve(error)
            if d is None:
                return None
            theta = theta - (1.0 if loss_room is None else loss_room) * task.design.Phi.forward(d)
            if isinstance(loss_room, CoupledRoom):
                theta = loss_room.levelled(theta)
            for k, room in enumerate(rooms):
                duals[k] = duals[k] - room.span.adjoint(room.sizes * room.B.forward(d))
            moved = DualPoint(theta, task.design.Phi.adjoint(theta), dual.duals, dual.anchors)
            dual = regrouped(moved, duals)
        error = dual.error(task.blocks)
        if not np.all(np.abs(error) <= of_terms + self._bounds.rounding(dual)):
            if self._hessian is None or self._ridge:
                return None
            # Along a direction that no term sees, d is all rounding, and so large as to add more.
            self._ridge = ROUNDING**2 * task.design.Phi.precision * loss_rho
            return self.bound(point, given, rho, loss_rho, most_steps)
        return self._bounds.value(point, theta, duals, dot(np.abs(error), np.abs(point.x))), dual

    def _room(self, term: Term, dual: Vector, z: Vector, rho: float, edge: float) -> _Room:
        (atom, centre), span, B = term.atom.uncentred(), term.span, term.B
        if centre is not None:  # The prox restores the ties that adding the centre has rounded off.
            z = atom.prox(z - centre + dual / rho, 1 / rho)
        if not atom.is_seminorm and atom.penalty.declares("jacobian"):
            sizes = rho * curvatures(atom, z, dual, rho) + edge * dual**2
            return _Room(Identity(z.size), term.block.A, sizes)
        if not atom.is_seminorm or self._hessian is None:
            return _Room(span, B, np.full(B.shape[0], FREE * rho))
        sizes = np.where(span.forward(z) == 0, self._freedom * rho, edge * span.forward(dual) ** 2)
        return _Room(span, B, sizes)

    def _rounding_of_terms(self, duals: list[Vector]) -> Vector:
        """What rounding may leave in each entry of Σ Aᵢᵀλᵢ."""
        total = np.full(self._task.design.Phi.shape[1], 1e-250)
        for term, dual in zip(self._bounds.terms, duals, strict=True):
            A, sizes = term.block.A, np.abs(dual)
            if term.sees_differences:  # Each entry is then itself a difference of larger numbers.
                sizes = np.full(dual.size, sizes.max())
            total += ROUNDING * A.precision * magnitudes(transposed(A), sizes)
        return total

    def _solver(
        self, rooms: list[_Room], loss_room: Vector | CoupledRoom | None, most_steps: int
    ) -> Callable[[Vector], Vector | None]:
        design = self._task.design
        if self._hessian is not None:
            squares = [Summand(room.B, room.sizes, []) for room in rooms]
            if isinstance(loss_room, CoupledRoom):
                squares.append(loss_room.summand(design.Phi))
            elif loss_room is not None:
                squares.append(Summand(design.Phi, loss_room, []))
            return self._hessian.factorise(
                squares, self._ridge and self._ridge * design.column_squares
            )
        if isinstance(loss_room, CoupledRoom):
            design = Design(loss_room.root(design.Phi))
        elif loss_room is not None:
            design = Design(rescaled(design.Phi, np.sqrt(loss_room), None))
        K = Gram((_weighted(room) for room in rooms), design.Phi.shape[1])
        solver = ConjugateGradients(System(design, K), use_given_preconditioner=False)

        def solve(error: Vector) -> Vector | None:
            nonlocal most_steps
            if most_steps <= 0 or not norm(error) < np.inf:
                return None
            d = solver.solve(error, 1.0, most_steps)
            most_steps -= solver.last_steps
            return d

        return solve


def curvatures(atom: Atom, z: Vector, dual: Vector, rho: float) -> Vector:
    """The diagonal of the atom's Hessian at z, over ρ. It is `FREE` at a kink or a bound."""
    if not atom.penalty.declares("jacobian"):
        return np.ones(z.size)
    slopes = atom.penalty.jacobian(atom.view(z + dual / rho), atom.scale / rho).diagonal
    return (1 - slopes) / (slopes + 1 / FREE)


def _in_ball(term: Term, dual: Vector) -> Vector:
    """A norm's dual without the rounding of z, which may be large beside a small weight."""
    atom = term.atom.uncentred()[0]
    return dual - atom.prox(dual, 1.0) if atom.is_seminorm else dual


def _weighted(room: _Room) -> tuple[float, LinearMap]:
    if room.sizes.size and np.ptp(room.sizes) == 0:
        return float(room.sizes[0]), room.B
    return 1.0, compose(rescaled(Identity(room.sizes.size), np.sqrt(room.sizes), None), room.B)
