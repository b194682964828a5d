"""A proven lower bound on the optimum, from a feasible point of the dual problem.

For any θ and λᵢ with Φᵀθ + Σ Aᵢᵀλᵢ = 0, the optimum is at least −f*(θ) − Σ gᵢ*(λᵢ). A dual point
misses that equation by some e. Here the terms that act on single entries share e out, and the
point is then scaled back into every dual ball, which costs the first power of e. `refinement` and
`correction` make e smaller first, at the cost of its square.

An eⱼ within the rounding of its own sum is let stand: the equation then holds for a matrix whose
column j differs from Φ's in the last places. The bound is lowered by |eⱼ·xⱼ| for it.
"""

from functools import cached_property
from math import isnan
from typing import Any

import numpy as np

from admmkit.arrays import Mask, Vector, is_all, is_any
from admmkit.engine.model.blocks import Atom, Block
from admmkit.engine.model.dual import DualPoint
from admmkit.engine.model.point import Point
from admmkit.engine.model.task import Task
from admmkit.kernels.vectors import combine, dot, drop_rounding, norm, summarise_positive
from admmkit.operators.gram import diagonal_of_gram
from admmkit.operators.maps import Gather, Identity, LinearMap, compose

#: An entry of Φᵀθ is known to this many units in the last place of ‖Φⱼ‖·‖θ‖.
ROUNDING = 32.0


class DualTerm:
    """An atom, with the directions in which its dual may move."""

    def __init__(self, atom: Atom, block: Block) -> None:
        self.atom, self.block = atom, block
        # The diagonal of BᵀB if that is all of it. A term that sees differences has none, and is
        # spared building them.
        self.diagonal: Any = None if atom.fuses else diagonal_of_gram(self.B)

    @cached_property
    def span(self) -> LinearMap:
        return self.atom.dual_span(self.block.A.shape[0])

    @cached_property
    def B(self) -> LinearMap:
        return compose(self.span, self.block.A)

    def cleaned(self, dual: Vector) -> Vector:
        """Without what rounding has put in the directions that a seminorm leaves free.

        It would shift the bound by its product with x, which may have a large offset there.
        """
        atom = self.atom.uncentred()[0]
        if isinstance(self.block.A, Gather) and self.diagonal is None and atom.is_seminorm:
            size = atom.dual_norm(dual)
            if 0 < size < np.inf:
                return dual - atom.prox(dual, 4 * size)  # So long a step leaves only that part.
        return dual

    def move(self, d: Vector) -> Vector:
        """A change of the dual that changes Aᵀλ by BᵀB·d."""
        image = d if isinstance(self.B, Identity) else self.B.forward(d)
        return image if isinstance(self.span, Identity) else self.span.adjoint(image)


class DualBounds:
    """Lower bounds for one task, all of whose terms have a dual.

    Parameters
    ----------
    column_norms : ndarray or float
        ‖Φⱼ‖, or a number below it.
    """

    def __init__(self, task: Task, column_norms: Vector | float) -> None:
        self.task, self._column_norms = task, column_norms
        self.terms = [DualTerm(atom, block) for block in task.blocks for atom in block.atoms]
        self._sharers = [k for k, term in enumerate(self.terms) if term.diagonal is not None]
        self._reach = np.asarray(sum(self.terms[k].diagonal for k in self._sharers))
        self._reaches_all = is_all(self._reach)
        self._unshared_at = np.flatnonzero(self._reach == 0) if self._reach.ndim else slice(None)
        self.is_denoising = isinstance(task.design.Phi, Identity) and task.loss is None

    def of(self, task: Task) -> "DualBounds":
        """The bounds for a task that differs only in y and in the scales of its atoms."""
        other = object.__new__(DualBounds)
        vars(other).update(vars(self), task=task)
        return other

    @property
    def curvature(self) -> float:
        """The squared norm of a typical column."""
        return summarise_positive(np.atleast_1d(self._column_norms))[0] ** 2

    @property
    def can_share(self) -> bool:
        """Whether `shared` gives a bound for any dual point."""
        return self.is_denoising or self._reaches_all

    @property
    def can_share_some(self) -> bool:
        return is_any(self._reach)

    @property
    def unshared(self) -> Mask:
        """The entries of e that only the loss can take, such as an intercept's."""
        return np.broadcast_to(self._reach == 0, self.task.design.Phi.shape[1])

    def rounding(self, dual: DualPoint) -> Vector:
        """For each entry of e, the size below which it is rounding."""
        sizes = np.abs(dual.gradient)
        sizes += self._column_norms * norm(dual.theta)
        sizes *= ROUNDING * self.task.design.Phi.precision
        return sizes

    def shared(self, point: Point, dual: DualPoint) -> float | None:
        """The bound once the terms have taken e, or None if they cannot take all of it."""
        duals = [term.cleaned(u) for term, u in zip(self.terms, dual.of_atoms, strict=True)]
        if self.is_denoising:  # The loss takes all of e.
            return self.value(point, -dual.with_duals(duals).pull(self.task.blocks), duals, 0.0)
        error = dual.with_duals(duals).error(self.task.blocks)
        norms, unit = np.atleast_1d(self._column_norms), ROUNDING * self.task.design.Phi.precision
        allowance = drop_rounding(error, dual.gradient, norms, norm(dual.theta), unit, point.x)
        if not self.can_share and is_any(error[self._unshared_at]):
            return None
        if self._sharers:
            self._share(error, duals, point)
        return self.value(point, dual.theta, duals, allowance)

    def _share(self, error: Vector, duals: list[Vector], point: Point) -> None:
        shares, total = self.shares(error, duals, point)
        error /= total if self.can_share else total + (total == 0)  # There e is 0.
        for k, share in shares.items():
            moved = np.empty(duals[k].size)
            combine(1.0, duals[k], -share, self.terms[k].move(error), moved)
            duals[k] = moved

    def shares(
        self, error: Vector, duals: list[Vector], point: Point
    ) -> tuple[dict[int, float], Any]:
        """Each sharer's part of e, in inverse proportion to what that costs it, and their total."""
        shares = dict.fromkeys(self._sharers, 1.0)
        if len(shares) < 2:
            return shares, self._reach
        costs = {k: _cost(self.terms[k], duals[k], error, point) for k in shares}
        if 0 < (least := min(costs.values())) < np.inf:
            shares = {k: max(least / cost, 1e-9) for k, cost in costs.items()}
        return shares, sum(share * self.terms[k].diagonal for k, share in shares.items())

    def value(self, point: Point, theta: Vector, duals: list[Vector], allowance: float) -> float:
        """The dual objective of a point that meets the equation, once it is inside every ball."""
        loss, y = self.task.loss, self.task.y
        pairs = list(zip(self.task.atoms, duals, strict=True))
        pairs += [(loss, theta)] if loss else []
        sizes = [atom.dual_norm(dual) for atom, dual in pairs]
        if isnan(sum(sizes)) or (loss and sizes[-1] == np.inf):
            return -np.inf
        t = 1 / max([1.0, *sizes])
        parts = [a.conjugate(t * u) for a, u in pairs if a.penalty.declares("conjugate")]
        if loss is None:
            parts.append(0.5 * t * t * dot(theta, theta) + t * dot(theta, y))
        size = abs(point.objective) + t * norm(theta) * self._prediction_size(point)
        size += sum(map(abs, parts))
        bound = -sum(parts) - 4 * self.task.design.Phi.precision * size - t * allowance
        return -np.inf if isnan(bound) else bound

    def _prediction_size(self, point: Point) -> float:
        """About ‖Φx‖. That is ‖y‖, unless a gradient marks the loss's y as of other units."""
        loss = self.task.loss
        if loss is not None and loss.penalty.declares("gradient"):
            return norm(self._column_norms * point.x)
        return norm(self.task.y)

    def trivial(self) -> float:
        """The bound from the dual point 0: the sum of each term's own least value."""
        sized = [(term.atom, term.block.A.shape[0]) for term in self.terms]
        sized += [(self.task.loss, self.task.y.size)] if self.task.loss else []
        return -sum(atom.conjugate(np.zeros(size)) for atom, size in sized)


def _cost(term: DualTerm, dual: Vector, error: Vector, point: Point) -> float:
    """About what the gap would gain if this term took all of e."""
    atom, change = term.atom, term.move(error)
    cost = atom.dual_norm(change) * abs(point.objective)
    if atom.penalty.declares("conjugate"):
        slope = dot(change, term.block.image(point.x))
        cost += abs(atom.conjugate(dual - change) - atom.conjugate(dual) + slope)
    return cost if cost < np.inf else np.inf
