r"""How a solution answers a small force: the tangent in the limit of an endless σ.

At a solution, each term holds x to a *structure*, such as its zeros, ties, knots or active bounds,
and curves smoothly along it. A force b then moves x by the d that minimises ½dᵀHd − bᵀd within
that structure. Every derivative of the solution is such a d. It is found in three stages.

1. Zeros and ties of x leave the problem, by a `Basis`.
2. The rest is a `Tangent` whose σ is so large that it has the terms' own curvature.
3. Any other structure, as that of a trend or a transform, is made exact by a `HeldTangent`.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from admmkit.arrays import Vector
from admmkit.budget import Budget
from admmkit.engine.model.split import Split
from admmkit.engine.tangent.anchor import Anchor, Term, basis_at
from admmkit.engine.tangent.backend import (
    choose_backend,
    cost_with_derivatives,
    has_sparse_terms,
    matrix_free,
)
from admmkit.engine.tangent.curvature import GradientCurvature
from admmkit.engine.tangent.factors import Summand
from admmkit.engine.tangent.held import HeldTangent, adjoint_of, image_of
from admmkit.engine.tangent.structure import Basis
from admmkit.engine.tangent.tangent import Tangent
from admmkit.kernels.vectors import dot
from admmkit.operators.grid import GridDifferences
from admmkit.operators.maps import EPSILON, LinearMap, compose, simplest
from admmkit.operators.probes import noise

# The ridge that keeps H definite, and the one that picks among many solutions, for unit columns.
_LEAST_RIDGE, _PICKING_RIDGE = 1e-14, 1e-7
# The differences of a grid are stored up to so many entries, so that they can be factorised.
_LARGEST_GRID = 512**2


class Move(NamedTuple):
    """The changes in x, in Φx and in the gradient θ of the loss, and the relative residual."""

    x: Vector
    prediction: Vector
    theta: Vector
    error: float


class Response:
    """The linear response of one solution.

    Parameters
    ----------
    multipliers : list of ndarray
        λ for each of the task's blocks, and then θ if the loss is one.
    rho : float
        About ADMM's, for which the blocks of `split` have their weights.

    Attributes
    ----------
    basis : Basis
        B, for the moves that keep the zeros and ties.
    design : Design
        ΦB.
    is_factorised : bool
        Whether several columns can be answered at once, and each is cheap.
    """

    def __init__(self, split: Split, x: Vector, multipliers: list[Vector], rho: float) -> None:
        task, blocks = split.task, [block for block in split.blocks if block.atoms]
        pairs = zip(blocks, multipliers, strict=True)
        anchors = [Anchor.near(block, x, dual, rho * block.weight) for block, dual in pairs]
        self.basis = basis = basis_at(split, anchors)
        self.design, self.is_factorised = task.design, True
        self._is_differenced = not all(block.declares("jacobian") for block in blocks)
        if not basis.count:
            return
        if basis.count < split.n:
            self.design = basis.restricted(task.design)
        on_basis = [replace(block, A=_on(basis, block.A)) for block in task.blocks]
        reduced = Split(replace(task, design=self.design, blocks=on_basis))
        self._backend = choose_backend(reduced)
        if cost_with_derivatives(reduced, self._backend) == np.inf:
            self._backend = matrix_free(reduced)
        self.is_factorised = self._backend.is_factorised
        self._by_terms = not self.is_factorised and has_sparse_terms(reduced)
        self._terms = [
            anchor.term(block.A, self.is_factorised, self._by_terms)
            for anchor, block in zip(anchors, on_basis, strict=False)
        ]
        self._loss = self._loss_term(split, anchors[-1]) if split.loss else None
        self._loss_rho = anchors[-1].rho if split.loss else 1.0

    def _loss_term(self, split: Split, anchor: Anchor) -> Term:
        is_smooth = split.task.loss_slope(anchor.z) is not None
        if is_smooth and not (self.is_factorised or anchor.block.declares("jacobian")):
            C = GradientCurvature(split.task.loss_slope, anchor.z, anchor.rho)
            return Term(self.design.Phi, C, np.inf, False)
        return anchor.term(self.design.Phi, self.is_factorised, False)

    @property
    def finest(self) -> float:
        """The least relative residual that is worth asking for."""
        if not self.is_factorised:
            return max(1e-6 if self._is_differenced else 1e-8, 100 * self.design.Phi.precision)
        return 1e-6 if self._is_differenced else 1e-9

    def to(self, force: Vector, tol: float = 0.0) -> Move:
        """The move under a `force` on x."""
        return self.on_basis(adjoint_of(self.basis, force), None, tol)

    def to_shift(self, shift: Vector, tol: float = 0.0) -> Move:
        """The move as the loss f(p) becomes f(p − `shift`). Its x is the adjoint of `to`'s θ."""
        return self.on_basis(np.zeros((self.basis.count, *shift.shape[1:])), shift, tol)

    def on_basis(self, b: Vector, shift: Vector | None = None, tol: float = 0.0) -> Move:
        """The move under a force with Bᵀ·force = `b`, and any `shift`."""
        Phi, columns = self.design.Phi, b.shape[1:]
        if not self.basis.count:
            still = np.zeros((Phi.shape[0], *columns))
            return Move(np.zeros((self.basis.shape[0], *columns)), still, still, 0.0)
        loss, system, tol = self._loss, self._system, max(tol, self.finest)
        c, of_loss = np.zeros((system.size, *columns)), slice(-Phi.shape[0], None)
        if shift is not None:
            pull = loss.C.times(shift) if loss else shift
            b = b + adjoint_of(Phi, pull)
            if loss and loss.holds:
                c[of_loss] = pull / loss.sigma**0.5
        d, mu, error = system.solve(b, c, tol)
        if self.slack is not None:  # Only the ridge has resisted rounding along the slack.
            ridged = (_PICKING_RIDGE * self._curvatures * d.T).T
            d = d - system.solve(ridged, 0 * c, tol).d
        prediction = theta = image_of(Phi, d)
        if shift is not None:
            theta = theta - shift
        if loss:
            theta = loss.C.times(theta + mu[of_loss] / loss.sigma**0.5 if loss.holds else theta)
        return Move(image_of(self.basis, d), prediction, theta, error)

    @cached_property
    def slack(self) -> Vector | None:
        """A direction in which the solution could move at no cost, if a factorisation shows one."""
        if not (self.basis.count and self.is_factorised):
            return None
        tangent, push = self._unridged, noise(self.basis.count, 1) * np.sqrt(self._curvatures)
        d = tangent.solve(push)  # This leans towards the flattest direction.
        d = tangent.solve(self._curvatures * d)
        # The terms' curvature is a difference of parts that may be as large as this.
        parts = sum(dot(t.C.diagonal, t.A.forward(d) ** 2) for t in self._all_terms)
        rounding = EPSILON * (10 * parts + 1e3 * dot(d, self._curvatures * d))
        if self._is_differenced:
            rounding += 0.1 * _PICKING_RIDGE * dot(d, self._curvatures * d)
        is_firm = dot(d, tangent.apply(d)) > rounding
        return None if is_firm else self.basis.forward(d if d.any() else push)

    @property
    def _all_terms(self) -> list[Term]:
        return [*self._terms, self._loss] if self._loss else self._terms

    @cached_property
    def _curvatures(self) -> Vector:
        """About the diagonal that the loss gives H, with no zeros."""
        squares, typical = self.design.column_squares, self._loss_rho
        if self._loss:
            typical = min(float(np.mean(self._loss.C.diagonal)) or typical, typical)
        return typical * np.where(squares > 0, squares, self.design.curvature)

    @cached_property
    def _unridged(self) -> Tangent:
        return self._tangent(_LEAST_RIDGE)

    @cached_property
    def _system(self) -> HeldTangent:
        tangent = self._unridged if self.slack is None else self._tangent(_PICKING_RIDGE)
        return HeldTangent(tangent, self._all_terms, self._curvatures)

    def _tangent(self, ridge: float) -> Tangent:
        budget, terms = Budget(), [Summand(term.A, term.C) for term in self._terms]
        budget.credit = np.inf  # There is no other way.
        tangent = Tangent(
            self.design, self._loss.C if self._loss else None, terms, self._backend, budget,
            ridge=ridge * self._curvatures if self.is_factorised else 0.0,
        )  # fmt: skip
        if self._by_terms:
            tangent.precondition = tangent.by_terms(self._curvatures)
        return tangent


def _on(basis: Basis, A: LinearMap) -> LinearMap:
    if A.has_entries or (isinstance(A, GridDifferences) and A.shape[1] <= _LARGEST_GRID):
        return simplest(A.explicit @ basis.matrix)
    return A if basis.count == basis.shape[0] else compose(A, basis)
