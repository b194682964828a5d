"""A proven bound on objective − optimum, from a feasible point of the dual problem.

For any θ and λᵢ with Φᵀθ + Σ Aᵢᵀλᵢ = 0, the optimum is at least −f*(θ) − Σ gᵢ*(λᵢ). The
multipliers of ADMM miss that equation by some e. So e is shared out among the terms, in
directions where their duals may move, and the point is then scaled back into every dual ball.
"""

from functools import cached_property
from math import isnan
from typing import Any

import numpy as np
import scipy.sparse

from admmkit.arrays import Vector, is_all
from admmkit.engine.blocks import Atom, Block
from admmkit.engine.candidate import Candidate
from admmkit.engine.split import Task
from admmkit.kernels.vectors import combine, dot, norm
from admmkit.linsolve import LinearSolver, LinearSystem
from admmkit.linsolve.cg import ConjugateGradients
from admmkit.linsolve.choose import stays_sparse
from admmkit.linsolve.direct import Normal
from admmkit.linsolve.kept import KeptSolver
from admmkit.operators.design import Design
from admmkit.operators.gram import Gram, diagonal_of_gram
from admmkit.operators.maps import Gather, Identity, LinearMap, compose, simplest

# Up to this size a correction is factorised, even for an operator.
_LARGEST_FACTORISED = 1000
_LARGEST_MULTIPLIED_OUT = 250_000
# For CG the penalties take nearly all of e, which makes its preconditioner nearly exact.
_CG_BOOST = 1e6


class _Term:
    """An atom, with the directions in which its dual may move."""

    def __init__(self, atom: Atom, block: Block) -> None:
        self.atom, self.block = atom, block
        # The diagonal of BᵀB if that is all of it. A term that sees differences has none, and is
        # spared building them.
        sees_differences = "order" in atom.penalty.depends_on
        self.diagonal: Any = None if sees_differences else diagonal_of_gram(self.B)

    @cached_property
    def span(self) -> LinearMap:
        size, is_complex = self.block.A.shape[0], self.atom.is_complex
        rows = self.atom.penalty.dual_span(size // (1 + is_complex))
        if rows is not None and is_complex:
            rows = scipy.sparse.kron(rows, scipy.sparse.eye_array(2), "csr")
        return Identity(size) if rows is None else simplest(rows)

    @cached_property
    def B(self) -> LinearMap:
        return compose(self.span, self.block.A)

    def clean(self, dual: Vector) -> None:
        """Remove what rounding has put in the directions that a seminorm leaves free.

        It would shift the bound by its product with x, which may have a large offset there.
        """
        if isinstance(self.block.A, Gather) and self.diagonal is None and self.atom.is_seminorm:
            size = self.atom.dual_norm(dual)
            if 0 < size < np.inf:
                dual -= self.atom.prox(dual, 4 * size)  # So long a step leaves only that part.

    def move(self, d: Vector) -> Vector:
        """A change of the dual that changes Aᵀλ by BᵀB·d."""
        image = d if isinstance(self.B, Identity) else self.B.forward(d)
        return image if isinstance(self.span, Identity) else self.span.adjoint(image)


class Certifier:
    """Computes duality gaps for one task, all of whose terms have a dual."""

    def __init__(self, task: Task, kept: KeptSolver) -> None:
        self._task, self._Phi = task, task.design.Phi
        self._is_denoising = isinstance(self._Phi, Identity) and task.loss is None
        self._kept, self._rho, self.uses_cg = kept, 0.0, False

    @cached_property
    def _terms(self) -> list[_Term]:
        return [_Term(atom, block) for block in self._task.blocks for atom in block.atoms]

    def gap(
        self,
        point: Candidate,
        theta: Vector,
        duals: list[Vector],
        rho: float,
        gradient: Vector | None = None,
    ) -> float:
        """The gap at `point`, from θ near ∇f and one dual for each atom, which are overwritten.

        `rho` is the balance of the penalties against the loss, as in the x-update. `gradient`
        is Φᵀθ, if that is at hand.
        """
        pull = np.zeros(self._Phi.shape[1])
        for term, dual in zip(self._terms, duals, strict=True):
            term.clean(dual)
            is_plain = isinstance(term.block.A, Identity)
            combine(1.0, pull, 1.0, dual if is_plain else term.block.A.adjoint(dual), pull)
        if self._is_denoising:
            return self._bound(point, -pull, duals)
        scale, excess = norm(pull), pull
        combine(
            1.0, excess, 1.0, self._Phi.adjoint(theta) if gradient is None else gradient, excess
        )
        if not self._share_directly(excess, duals, point):
            theta = theta.copy()
            scale += norm(theta) * self._task.design.curvature**0.5
            self._share_by_solving(excess, theta, duals, rho, scale)
            if norm(excess) > 1e4 * self._Phi.precision * scale:
                return self._trivial(point, theta, duals)
            return self._bound(point, theta, duals) + norm(excess) * norm(point.x)
        return self._bound(point, theta, duals)

    def _share_directly(self, excess: Vector, duals: list[Vector], point: Candidate) -> bool:
        """Share e among the terms with a diagonal BᵀB, if they reach every entry."""
        pairs = zip(self._terms, duals, strict=True)
        takers = [(term, dual) for term, dual in pairs if term.diagonal is not None]
        if not is_all(np.asarray(sum(term.diagonal for term, _ in takers))):
            return False
        shares = [1.0] * len(takers)
        if len(takers) > 1:
            costs = [_cost(term, dual, excess, point) for term, dual in takers]
            if 0 < min(costs) < np.inf:
                shares = [max(min(costs) / cost, 1e-9) for cost in costs]
        excess /= sum(share * t.diagonal for share, (t, _) in zip(shares, takers, strict=True))
        for share, (term, dual) in zip(shares, takers, strict=True):
            combine(1.0, dual, -share, term.move(excess), dual)
        return True

    def _share_by_solving(
        self, excess: Vector, theta: Vector, duals: list[Vector], rho: float, scale: float
    ) -> None:
        """Share e among all terms and the loss, which takes what no penalty can."""
        design, room = self._task.design, None
        if self._task.loss is not None:
            room = self._task.loss.penalty.dual_room(theta)  # type: ignore[attr-defined]
        if room is not None:
            design = Design(compose(simplest(scipy.sparse.diags_array(room**0.5)), self._Phi))
        key = [(term.block.weight, term.block.A, term.span) for term in self._terms]
        solver = self._kept.get(design, key, lambda: self._make_solver(design))
        self.uses_cg = isinstance(solver, ConjugateGradients)
        if not self._rho:  # Rounded and then kept, so that the factorisation is too.
            is_boosted = self.uses_cg and solver.system._K.is_explicit
            self._rho = 10 ** round(np.log10(rho / design.curvature)) * design.curvature
            self._rho *= _CG_BOOST if is_boosted else 1.0
        for _ in range(4):
            before = norm(excess)
            if before <= 10 * self._Phi.precision * scale:
                return
            solver._start_from(None)
            d = solver.solve(excess.copy(), self._rho)
            change = self._Phi.forward(d) * (1.0 if room is None else room)
            theta -= change
            excess -= self._Phi.adjoint(change)
            for term, dual in zip(self._terms, duals, strict=True):
                change = self._rho * term.block.weight * term.move(d)
                dual -= change
                excess -= term.block.A.adjoint(change)
            if not norm(excess) < 0.01 * before:
                return

    def _make_solver(self, design: Design) -> LinearSolver:
        m, n = self._Phi.shape
        K = Gram(((term.block.weight, term.B) for term in self._terms), n)
        system = LinearSystem(design, K)
        is_stored = design.Phi.matrix is not None and K.is_explicit
        is_small = n <= _LARGEST_FACTORISED and (is_stored or m * n <= _LARGEST_MULTIPLIED_OUT)
        if is_small or stays_sparse(system):
            return Normal(system)
        return ConjugateGradients(system, use_given_preconditioner=False)

    def _bound(self, point: Candidate, theta: Vector, duals: list[Vector]) -> float:
        loss, y = self._task.loss, self._task.y
        pairs = [(term.atom, dual) for term, dual in zip(self._terms, duals, strict=True)]
        pairs += [(loss, theta)] if loss else []
        sizes = [atom.dual_norm(dual) for atom, dual in pairs]
        if isnan(sum(sizes)):
            return self._trivial(point, theta, duals)
        t = 1 / max([1.0, *sizes])
        lower = -sum(a.conjugate(t * u) for a, u in pairs if a.penalty.declares("conjugate"))
        if loss is None:
            lower -= 0.5 * t * t * dot(theta, theta) + t * dot(theta, y)
        rounding = 4 * self._Phi.precision * (abs(point.objective) + t * norm(theta) * norm(y))
        gap = max(point.objective - lower, 0.0) + rounding
        if gap <= point.objective:
            return gap
        trivial = self._trivial(point, theta, duals)
        return gap if gap < trivial else trivial

    def _trivial(self, point: Candidate, theta: Vector, duals: list[Vector]) -> float:
        """The gap from the dual point 0, which bounds each term by its own least value."""
        pairs = [(term.atom, dual) for term, dual in zip(self._terms, duals, strict=True)]
        pairs += [(self._task.loss, theta)] if self._task.loss else []
        return point.objective + sum(atom.conjugate(np.zeros(u.size)) for atom, u in pairs)


def _cost(term: _Term, dual: Vector, excess: Vector, point: Candidate) -> float:
    """About what the gap would gain if this term took all of e."""
    atom, change = term.atom, term.move(excess)
    cost = atom.dual_norm(change) * abs(point.objective)
    if atom.penalty.declares("conjugate"):
        slope = dot(change, term.block.image(point.x))
        cost += abs(atom.conjugate(dual - change) - atom.conjugate(dual) + slope)
    return cost if cost < np.inf else np.inf


def atom_duals(block: Block, s: Vector, rho: float) -> list[Vector]:
    """Each atom's share of the block's multiplier: what its prox takes off, times ρ."""
    duals = []
    for atom in block.atoms:
        after = atom.prox(s, 1 / rho)
        dual = s - after
        dual *= rho
        duals.append(dual)
        s = after
    return duals
