"""Remove a dual point's error e by one linear solve, in which the loss takes part.

Each term moves its dual by −R·B·d, where B spans its directions and the diagonal R is the room
that it has in each, and (ΦᵀR₀Φ + Σ BᵢᵀRᵢBᵢ)d = e. A dual on the edge of its ball has almost no
room, so the loss takes that part of e, at the cost of its square.
"""

from collections.abc import Callable
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np

from admmkit.arrays import Vector, is_any
from admmkit.engine.certify.gap import ROUNDING, DualBounds, Term, regrouped
from admmkit.engine.model.blocks import Atom
from admmkit.engine.model.dual import DualPoint
from admmkit.engine.model.point import Point
from admmkit.engine.tangent.coupled import CoupledRoom
from admmkit.engine.tangent.hessian import Hessian
from admmkit.engine.tangent.summands import Summand
from admmkit.kernels.vectors import dot, norm
from admmkit.linsolve.assisted import AssistedGradients
from admmkit.linsolve.base import Offers, System, no_offers
from admmkit.linsolve.cg import never
from admmkit.operators.design import Design
from admmkit.operators.gram import Gram
from admmkit.operators.maps import Identity, LinearMap, compose, magnitudes, rescaled, transposed

#: A dual that is free to move has this many times the room that ADMM gives it.
FREE = 1e4
_MOST_PASSES = 8
# With a plugin's preconditioner, the terms get so many times their room after the first pass. Their
# part of the system, which it inverts best, then outweighs the loss's, and few steps are needed.
_WIDENING = 1e6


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
    offers : callable
        The plugins' solvers, of which one may precondition CG.
    must_stop : callable
        Ends the correction when it returns True.
    """

    def __init__(
        self, bounds: DualBounds, hessian: Hessian | None, tol: float, freedom: float = FREE,
        offers: Offers = no_offers, must_stop: Callable[[], bool] = never,
    ) -> None:  # fmt: skip
        self._freedom, self._offers, self._must_stop = freedom, offers, must_stop
        self._bounds, self._task, self._hessian, self._tol = bounds, bounds.task, hessian, tol

    def bound(
        self, point: Point, dual: DualPoint, rho: float, loss_rho: float, most_steps: int
    ) -> tuple[float, DualPoint] | None:
        """The bound and its dual point, or None if e stays above the rounding level.

        `rho` and `loss_rho` are ADMM's for the penalties and the loss. CG takes up to `most_steps`.
        """
        attempt = partial(self._attempt, point, rho, loss_rho, most_steps)
        bound, nearest = attempt(dual)
        if bound is None and self._hessian is not None:
            # Along a direction that no term sees, d is all rounding, and so large as to add more.
            ridge = ROUNDING**2 * self._task.design.Phi.precision * loss_rho
            bound, nearest = attempt(dual, ridge)
            if bound is None:  # The rooms are too uneven. What is left costs little on an edge too.
                bound, nearest = attempt(nearest, ridge, least_room=1.0)
        return None if bound is None else (bound, nearest)

    def _attempt(
        self, point: Point, rho: float, loss_rho: float, most_steps: int, dual: DualPoint,
        ridge: float = 0.0, least_room: float = 0.0,
    ) -> tuple[float | None, DualPoint]:  # fmt: skip
        """The bound and its dual point, or else None and the point with the least error.

        The duals of norms and of the loss get at least `least_room` times what ADMM gives them.
        """
        if self._must_stop():
            return None, dual
        task, terms = self._task, self._bounds.terms
        pairs = zip(dual.duals, dual.anchors, strict=True)
        flat, anchors = [u for each in dual.duals for u in each], [z for us, z in pairs for _ in us]
        duals = [_in_ball(term, u) for term, u in zip(terms, flat, strict=True)]
        # Moving a dual on the edge by δ costs about |δ/λ|·objective. That is within tol for this.
        edge = 0.01 * self._tol / (abs(point.objective) or 1.0)
        rooms = [
            self._room(term, u, z, rho * term.block.weight, edge, least_room)
            for term, u, z in zip(terms, duals, anchors, strict=True)
        ]
        theta = dual.theta
        loss_room: Vector | CoupledRoom | None = None
        if task.loss is not None:
            at = task.loss, task.design.Phi.forward(point.x), theta, loss_rho
            loss_room = CoupledRoom.of(*at) or (
                loss_rho * (curvatures(*at) + least_room * (theta != 0)) + edge * theta**2
            )
        solve = self._solver(rooms, loss_room, most_steps, ridge)
        dual = nearest = regrouped(dual, duals)
        of_terms, worst, least = self._rounding_of_terms(duals), np.inf, np.inf
        rounding = of_terms + self._bounds.rounding(dual)
        for passes in range(_MOST_PASSES):
            error = dual.error(task.blocks)
            before, worst = worst, float(np.max(np.abs(error) / rounding))
            if worst < least:
                nearest, least = dual, worst
            is_stuck = not worst < 0.5 * before and (passes > 1 or self._hessian is not None)
            if worst <= 0.25 or is_stuck:
                break
            d, widening = solve(error)
            if d is None:
                return None, nearest
            theta = theta - (1.0 if loss_room is None else loss_room) * task.design.Phi.forward(d)
            if isinstance(loss_room, CoupledRoom):
                theta = loss_room.levelled(theta)
            for k, room in enumerate(rooms):
                duals[k] = duals[k] - room.span.adjoint(room.sizes * room.B.forward(widening * d))
            moved = DualPoint(theta, task.design.Phi.adjoint(theta), dual.duals, dual.anchors)
            dual = regrouped(moved, duals)
        error = dual.error(task.blocks)
        if not np.all(np.abs(error) <= of_terms + self._bounds.rounding(dual)):
            return None, nearest
        return self._bounds.value(point, theta, duals, dot(np.abs(error), np.abs(point.x))), dual

    def _room(
        self, term: Term, dual: Vector, z: Vector, rho: float, edge: float, least: float
    ) -> _Room:
        (atom, centre), span, B = term.atom.uncentred(), term.span, term.B
        if centre is not None:  # The prox restores the ties that adding the centre has rounded off.
            z = atom.prox(z - centre + dual / rho, 1 / rho)
        if self._hessian is None and self._can_stay(term):
            return _Room(span, B, np.zeros(B.shape[0]))
        if not atom.is_seminorm and atom.penalty.declares("jacobian"):
            sizes = rho * curvatures(atom, z, dual, rho) + edge * dual**2
            return _Room(Identity(z.size), term.block.A, sizes)
        if not atom.is_seminorm or self._hessian is None:
            return _Room(span, B, np.full(B.shape[0], FREE * rho))
        sizes = np.where(span.forward(z) == 0, self._freedom * rho, edge * span.forward(dual) ** 2)
        return _Room(span, B, sizes + least * rho)

    def _can_stay(self, term: Term) -> bool:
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
            if term.sees_differences:  # Each entry is then itself a difference of larger numbers.
                sizes = np.full(dual.size, sizes.max())
            total += ROUNDING * A.precision * magnitudes(transposed(A), sizes)
        return total

    def _solver(
        self,
        rooms: list[_Room],
        loss_room: Vector | CoupledRoom | None,
        most_steps: int,
        ridge: float,
    ) -> Callable[[Vector], tuple[Vector | None, float]]:
        """A function from e to d, and to the factor on the terms' room for which d holds."""
        design = self._task.design
        if self._hessian is not None:
            squares = [Summand(room.B, room.sizes, []) for room in rooms]
            if isinstance(loss_room, CoupledRoom):
                squares.append(loss_room.summand(design.Phi))
            elif loss_room is not None:
                squares.append(Summand(design.Phi, loss_room, []))
            factorised = self._hessian.factorise(squares, ridge and ridge * design.column_squares)
            return lambda error: (factorised(error), 1.0)
        if isinstance(loss_room, CoupledRoom):
            design = Design(loss_room.root(design.Phi))
        elif loss_room is not None:
            Phi = rescaled(design.Phi, np.sqrt(loss_room), None)
            design = Design(Phi, dims=design.dims, is_complex=design.is_complex)
        K = Gram((_weighted(room) for room in rooms), design.Phi.shape[1])
        solver = AssistedGradients(System(design, K, self._offers), use_given_preconditioner=False)
        if solver.lacks_preconditioner:
            solver.ask()
        passes = count()

        def solve(error: Vector) -> tuple[Vector | None, float]:
            nonlocal most_steps
            if most_steps <= 0 or self._must_stop() or not norm(error) < np.inf:
                return None, 1.0
            done, widening, steps = next(passes), 1.0, most_steps
            if solver.is_assisted:
                widening, steps = _WIDENING if done else 1.0, 2 ** max(done, 1)
            d = solver.solve(error, widening, steps, self._must_stop)
            most_steps -= solver.last_steps
            return d, widening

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
