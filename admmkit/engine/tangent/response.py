r"""How a solution answers a small force: the tangent in the limit of an endless σ.

At a solution, each term holds x to a *structure*, such as its zeros, ties, knots or active bounds,
and curves smoothly along it. A force b then moves x by the d that minimises

.. math:: \tfrac12 d^\top H d - b^\top d

within that structure. Every derivative of the solution is such a d. It is found in three stages.

1. Zeros and ties of x leave the problem, by a `Basis`.
2. The rest is a `Tangent` whose σ is so large that it has the terms' own curvature.
3. A term that still holds Ad to a subspace keeps a multiplier μ, which makes that exact:

   .. math:: Hd + A^\top C μ/\sqrt σ = b, \qquad CAd/\sqrt σ - Jμ = 0.
"""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import accumulate, islice, pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, minres

from admmkit.arrays import Vector
from admmkit.budget import Budget
from admmkit.engine.model.blocks import Block
from admmkit.engine.model.split import Split
from admmkit.engine.tangent.backend import choose_backend, cost_with_derivatives, matrix_free
from admmkit.engine.tangent.curvature import Curvature, DifferencedCurvature
from admmkit.engine.tangent.factors import Summand
from admmkit.engine.tangent.metric import Metric
from admmkit.engine.tangent.structure import Basis, Snapper
from admmkit.engine.tangent.tangent import Tangent
from admmkit.kernels.vectors import dot, norm
from admmkit.linsolve.pcg import Breakdown, pcg
from admmkit.operators.maps import LinearMap, compose, simplest
from admmkit.operators.probes import noise

# σ is this many times a term's curvature. The bias is its inverse, and rounding grows with it.
_STIFF = 2.0**23
# A derivative by differences has half the digits, so it takes a σ of only so many ρ.
_STIFF_IF_DIFFERENCED = 2.0**5
# A term whose curvature reaches this share of σ counts as holding x to a subspace.
_HOLDS = 1e-3
# Multipliers shrink by this share, so that at a kink what is zero or tied stays so.
_INWARD = 1e-6
# The share of its largest entry by which the argument of a prox is moved, to see what stays.
_NUDGE = 1e-9
# The ridge that keeps H definite, and the one that picks among many solutions, for unit columns.
_LEAST_RIDGE, _PICKING_RIDGE = 1e-14, 1e-7
_MOST_STEPS = 5000
# MINRES has its residual computed after so many steps.
_STEPS_A_LOOK = 10


class Move(NamedTuple):
    """The changes in x, in Φx and in the gradient θ of the loss, and the relative residual."""

    x: Vector
    prediction: Vector
    theta: Vector
    error: float


class _Anchor(NamedTuple):
    """A z, a subgradient of the block there, and about the block's ρ."""

    block: Block
    z: Vector
    dual: Vector
    rho: float

    @staticmethod
    def near(block: Block, x: Vector, dual: Vector, rho: float) -> "_Anchor":
        z, v = np.empty(dual.size), block.image(x) + dual / rho
        block.prox_into(v, 1 / rho, z)
        return _Anchor(block, z, (1 - _INWARD) * rho * (v - z), rho)

    def moved(self, seed: int) -> Vector:
        """How the prox follows a random nudge, which shows the zeros and ties that it keeps."""
        v = self.z + self.dual / self.rho
        nudged = v + _NUDGE * (np.abs(v).max() or 1.0) * (2 + noise(v.size, seed))
        for each in (v, nudged):
            self.block.prox_into(each, 1 / self.rho, each)
        return nudged - v

    def curvature(self, sigma: float, is_stored: bool) -> Curvature:
        metric, v = Metric(self.block, sigma), self.z + self.dual / sigma
        if is_stored or self.block.declares("jacobian"):
            return Curvature.of_prox(metric, v)
        metric.prox_into(v, z := np.empty(v.size))
        return DifferencedCurvature(metric, v, z)


class _Term(NamedTuple):
    """A block on the basis. If it `holds` x to a subspace, it needs a multiplier."""

    A: LinearMap
    C: Curvature
    sigma: float
    holds: bool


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
        Of the moves that keep the zeros and ties.
    is_factorised : bool
        Whether `to` takes several columns at once, and each is cheap.
    """

    def __init__(self, split: Split, x: Vector, multipliers: list[Vector], rho: float) -> None:
        task = split.task
        blocks = [block for block in split.blocks if block.atoms]
        anchors = [
            _Anchor.near(block, x, dual, rho * block.weight)
            for block, dual in zip(blocks, multipliers, strict=True)
        ]
        self.basis = basis = _basis(split, anchors[: len(task.blocks)])
        self._Phi, self._rho = split.Phi, rho
        self._terms: list[_Term] = []
        self._has_loss, self._is_differenced, self.is_factorised = bool(split.loss), False, True
        if not basis.count:
            return
        self._design = task.design if basis.count == split.n else basis.restricted(task.design)
        on_basis = [replace(block, A=_on(basis, block.A)) for block in task.blocks]
        reduced = Split(replace(task, design=self._design, blocks=on_basis))
        self._backend = choose_backend(reduced)
        if cost_with_derivatives(reduced, self._backend) == np.inf:
            self._backend = matrix_free(reduced)
        self.is_factorised = self._backend.is_factorised
        maps = [block.A for block in on_basis] + [self._design.Phi] * self._has_loss
        self._terms = [self._term(anchor, A) for anchor, A in zip(anchors, maps, strict=True)]
        self._is_differenced = not all(block.declares("jacobian") for block in blocks)

    def _term(self, anchor: _Anchor, A: LinearMap) -> _Term:
        rho, is_stored = anchor.rho, self.is_factorised
        if not anchor.block.declares("jacobian"):
            sigma = rho * (_STIFF_IF_DIFFERENCED if is_stored else 1.0)
            return _Term(A, anchor.curvature(sigma, is_stored), sigma, True)
        sigma, probe = rho * _STIFF, A.forward(noise(A.shape[1]))
        C = anchor.curvature(sigma, is_stored)
        own = np.abs(C.times(probe)).max() / (np.abs(probe).max() or 1.0)
        holds = bool(own > _HOLDS * sigma)
        if holds and not is_stored:  # Iterations are quickest at ADMM's own σ.
            sigma = rho
        elif 100 * A.precision * sigma < own < _HOLDS * rho:  # Rounding would swamp so weak a term.
            sigma = own * _STIFF
        else:
            return _Term(A, C, sigma, holds)
        return _Term(A, anchor.curvature(sigma, is_stored), sigma, holds)

    @property
    def finest(self) -> float:
        """The least relative residual that is worth asking for."""
        if not self.is_factorised:
            return max(1e-7, 100 * self._Phi.precision)
        return 1e-6 if self._is_differenced else 1e-9

    def to(self, force: Vector | None, shift: Vector | None = None, tol: float = 0.0) -> Move:
        """The move under a `force` on x, while the loss f(p) becomes f(p − `shift`).

        It is symmetric: the θ that a force gives is the adjoint of the x that a shift gives.
        """
        given = shift if force is None else force
        assert given is not None
        columns, basis = given.shape[1:], self.basis
        shift = np.zeros((self._Phi.shape[0], *columns)) if shift is None else shift
        if not basis.count:
            return Move(np.zeros((basis.shape[0], *columns)), 0 * shift, 0 * shift, 0.0)
        Phi, loss = self._design.Phi, self._terms[-1] if self._has_loss else None
        b = np.zeros((basis.count, *columns)) if force is None else _back(basis, force)
        c = np.zeros((self._places[-1].stop if self._places else 0, *columns))
        if shift.any():
            pull = loss.C.times(shift) if loss else shift
            b += _back(Phi, pull)
            if loss and loss.holds:
                c[self._places[-1]] = pull / loss.sigma**0.5
        solve = self._by_factors if self.is_factorised else self._by_products
        d, mu, error = solve(b, c, max(tol, self.finest)) if b.any() or c.any() else (b, c, 0.0)
        prediction = _forth(Phi, d)
        theta = prediction - shift
        if loss and loss.holds:
            theta += mu[self._places[-1]] / loss.sigma**0.5
        return Move(_forth(basis, d), prediction, loss.C.times(theta) if loss else theta, error)

    @cached_property
    def slack(self) -> Vector | None:
        """A direction in which the solution could move at no cost, if a factorisation shows one."""
        if not (self.basis.count and self.is_factorised):
            return None
        squares = self._column_curvatures
        push = noise(self.basis.count, 1) * np.sqrt(squares)
        d = self._least_ridged.solve(push)
        is_regular = 0 < dot(push, d) < 1e-3 / _PICKING_RIDGE**2 and self._is_firm(d)
        return None if is_regular else self.basis.forward(d if d.any() else push)

    def _is_firm(self, d: Vector) -> bool:
        """Whether H curves along d by more than the rounding of its stiffest parts."""
        least = 1e-8 if self._is_differenced or len(self._terms) > self._has_loss else 1e-11
        return dot(d, self._least_ridged.apply(d)) > 0.1 * least * dot(
            d, self._column_curvatures * d
        )

    @cached_property
    def _column_curvatures(self) -> Vector:
        design = self._design
        squares = np.where(design.column_squares > 0, design.column_squares, design.curvature)
        if not self._has_loss:
            return squares
        loss = self._terms[-1]
        return squares * min(
            float(np.mean(loss.C.diagonal)) or np.inf, self._rho / design.curvature
        )

    @cached_property
    def _least_ridged(self) -> Tangent:
        return self._with_ridge(_LEAST_RIDGE)

    @cached_property
    def _tangent(self) -> Tangent:
        return self._least_ridged if self.slack is None else self._with_ridge(_PICKING_RIDGE)

    def _with_ridge(self, share: float) -> Tangent:
        budget, terms = Budget(), [Summand(term.A, term.C) for term in self._terms]
        budget.credit = np.inf  # There is no other way.
        loss = terms.pop().C if self._has_loss else None
        ridge = share * self._column_curvatures if self.is_factorised else 0.0
        return Tangent(self._design, loss, terms, self._backend, budget, ridge=ridge)

    @cached_property
    def _holding(self) -> list[_Term]:
        return [term for term in self._terms if term.holds]

    @cached_property
    def _places(self) -> list[slice]:
        ends = accumulate((term.A.shape[0] for term in self._holding), initial=0)
        return [slice(*pair) for pair in pairwise(ends)]

    def _pull(self, mu: Vector) -> tuple[Vector, Vector]:
        """AᵀCμ/√σ, and Jμ."""
        total, slopes = np.zeros((self.basis.count, *mu.shape[1:])), mu.copy()
        for (A, C, sigma, _), at in zip(self._holding, self._places, strict=True):
            pull = C.times(mu[at])
            total += _back(A, pull) / sigma**0.5
            slopes[at] -= pull / sigma
        return total, slopes

    def _miss(self, d: Vector) -> Vector:
        """CAd/√σ."""
        return np.concatenate([t.C.times(_forth(t.A, d)) / t.sigma**0.5 for t in self._holding])

    def _by_factors(self, b: Vector, c: Vector, tol: float) -> tuple[Vector, Vector, float]:
        """CG on what is left for μ once d is eliminated, whose eigenvalues are nearly all 1."""
        solve = self._tangent.solve
        d = solve(b)
        if not self._holding:
            return d, c, 0.0

        def apply(mu: Vector) -> Vector:
            pull, slopes = self._pull(mu.reshape(c.shape))
            return (slopes + self._miss(solve(pull))).ravel()

        mu, residual = np.zeros(c.size), (self._miss(d) - c).ravel()
        size = max(abs(float(np.vdot(b, d))) ** 0.5, norm(residual)) or 1.0
        best, least = mu.copy(), norm(residual)
        with suppress(Breakdown):  # Terms that hold the same thing twice make it singular.
            for step in islice(pcg(apply, np.copy, mu, residual), _MOST_STEPS):
                if step.residual_norm < least:
                    best, least = mu.copy(), step.residual_norm
                if least <= tol * size or step.residual_norm > 1e4 * least:
                    break
        mu = best.reshape(c.shape)
        return d - solve(self._pull(mu)[0]), mu, least / size

    def _by_products(self, b: Vector, c: Vector, tol: float) -> tuple[Vector, Vector, float]:
        """CG, or with multipliers MINRES on d and μ together, which spares an inner iteration."""
        tangent, n = self._tangent, b.size

        def precondition(r: Vector) -> Vector:
            return np.concatenate([tangent.by_diagonal(r[:n]), r[n:]])

        rhs = np.concatenate([b, c])
        size = dot(rhs, precondition(rhs)) ** 0.5 or 1.0

        def error_of(residual: Vector) -> float:
            return dot(residual, precondition(residual)) ** 0.5 / size

        if not self._holding:
            d = tangent.solve(b, lambda _, residual: error_of(residual) <= tol, _MOST_STEPS)
            return d, c, error_of(b - tangent.apply(d))

        def apply(both: Vector) -> Vector:
            pull, slopes = self._pull(both[n:])
            return np.concatenate([tangent.apply(both[:n]) + pull, self._miss(both[:n]) - slopes])

        found, error, steps = np.zeros(rhs.size), 1.0, 0

        def look(both: Vector) -> None:
            nonlocal found, error, steps
            steps += 1
            if not steps % _STEPS_A_LOOK and (now := error_of(rhs - apply(both))) < error:
                found[:], error = both, now
                if error <= tol:
                    raise StopIteration

        K, M = (LinearOperator((rhs.size,) * 2, f, dtype=float) for f in (apply, precondition))
        with suppress(StopIteration):  # SciPy's own test of the residual depends on the units.
            last = minres(
                K, rhs / size, M=M, rtol=0.0, maxiter=_MOST_STEPS, callback=lambda v: look(size * v)
            )[0]
            steps = -1
            look(size * last)
        return found[:n], found[n:], error


def _basis(split: Split, anchors: list[_Anchor]) -> Basis:
    moved = np.ones(split.size)
    for seed, (anchor, at) in enumerate(zip(anchors, split.places, strict=False)):
        moved[at] = anchor.moved(seed)
        if anchor.block.fuses:  # Among millions, two neighbours move alike by chance.
            is_jump = (np.diff(moved[at]) == 0) & (np.diff(anchor.z) != 0) & (moved[at][1:] != 0)
            moved[at] *= 1 + np.append(0, np.cumsum(is_jump))
    return Snapper(split).basis(moved)


def _on(basis: Basis, A: LinearMap) -> LinearMap:
    if basis.count == basis.shape[0]:
        return A
    return simplest(A.explicit @ basis.matrix) if A.has_entries else compose(A, basis)


def _forth(A: LinearMap, x: Vector) -> Vector:
    return A.forward(x) if x.ndim == 1 else A.explicit @ x


def _back(A: LinearMap, u: Vector) -> Vector:
    return A.adjoint(u) if u.ndim == 1 else A.explicit.T @ u
