r"""Solve with a tangent some of whose terms hold Ad to a subspace, exactly and at a finite σ.

Each such term has a multiplier μ, and with J = I − C/σ the system is symmetric:

.. math:: Hd + A^\top C μ/\sqrt σ = b, \qquad CAd/\sqrt σ - Jμ = c.
"""

from contextlib import suppress
from itertools import accumulate, count, islice, pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, minres

from admmkit.arrays import Vector
from admmkit.engine.tangent.anchor import Term
from admmkit.engine.tangent.tangent import Tangent
from admmkit.kernels.vectors import norm
from admmkit.linsolve.pcg import Breakdown, pcg
from admmkit.operators.maps import LinearMap

_MOST_STEPS = 3000
# MINRES has its residual computed after so many steps.
_STEPS_A_LOOK = 8
# CG on a singular matrix has begun to amplify rounding once its residual has grown so much.
_DIVERGED = 1e4


class Solved(NamedTuple):
    """d, the multipliers end to end, and the relative residual."""

    d: Vector
    mu: Vector
    error: float


class HeldTangent:
    """The system for a `tangent` and those of its `terms` that hold.

    `curvatures` has the typical size of H's diagonal without them, to measure residuals by.
    """

    def __init__(self, tangent: Tangent, terms: list[Term], curvatures: Vector) -> None:
        self.tangent, self._terms = tangent, [term for term in terms if term.holds]
        ends = list(accumulate((term.A.shape[0] for term in self._terms), initial=0))
        self._places, self.size = [slice(*pair) for pair in pairwise(ends)], ends[-1]
        self._units = curvatures**-0.5

    def solve(self, b: Vector, c: Vector, tol: float) -> Solved:
        """A factorised tangent takes several columns at once."""
        if not (b.any() or c.any()):
            return Solved(b, c, 0.0)
        if self.tangent.backend.is_factorised:
            return (
                self._by_factors(b, c, tol) if self._terms else Solved(self.tangent.solve(b), c, 0)
            )
        return self._by_minres(b, c, tol) if self._terms else self._by_cg(b, c, tol)

    def _pull(self, mu: Vector) -> tuple[Vector, Vector]:
        """AᵀCμ/√σ, and Jμ."""
        total, slopes = np.zeros((self._units.size, *mu.shape[1:])), mu.copy()
        for (A, C, sigma, _), at in zip(self._terms, self._places, strict=True):
            pull = C.times(mu[at])
            total += adjoint_of(A, pull) / sigma**0.5
            slopes[at] -= pull / sigma
        return total, slopes

    def _miss(self, d: Vector) -> Vector:
        """CAd/√σ."""
        return np.concatenate([t.C.times(image_of(t.A, d)) / t.sigma**0.5 for t in self._terms])

    def _by_factors(self, b: Vector, c: Vector, tol: float) -> Solved:
        """CG on what is left for μ once d is eliminated, whose eigenvalues are nearly all 1."""
        solve = self.tangent.solve

        def apply(mu: Vector) -> Vector:
            pull, slopes = self._pull(mu.reshape(c.shape))
            return (slopes + self._miss(solve(pull))).ravel()

        d = solve(b)
        mu, residual = np.zeros(c.size), (self._miss(d) - c).ravel()
        best, least = mu.copy(), norm(residual)
        size = max(abs(float(np.vdot(b, d))) ** 0.5, least) or 1.0
        with suppress(Breakdown):  # Terms that hold the same thing twice make it singular.
            for step in islice(pcg(apply, np.copy, mu, residual), _MOST_STEPS):
                if step.residual_norm < least:
                    best, least = mu.copy(), step.residual_norm
                if least <= tol * size or step.residual_norm > _DIVERGED * least:
                    break
        found = best.reshape(c.shape)
        return Solved(d - solve(self._pull(found)[0]), found, least / size)

    def _by_cg(self, b: Vector, c: Vector, tol: float) -> Solved:
        tangent, size = self.tangent, norm(self._units * b)
        d = tangent.solve(b, lambda _, left: norm(self._units * left) <= tol * size, _MOST_STEPS)
        return Solved(d, c, norm(self._units * (b - tangent.apply(d))) / size)

    def _by_minres(self, b: Vector, c: Vector, tol: float) -> Solved:
        """On d and μ together, which spares an inner iteration for each step."""
        tangent, n, steps = self.tangent, b.size, count(1)
        rhs, units = np.concatenate([b, c]), np.concatenate([self._units, np.ones(c.size)])
        size = norm(units * rhs)
        rhs /= size
        best = Solved(0 * b, 0 * c, 1.0)

        def apply(both: Vector) -> Vector:
            pull, slopes = self._pull(both[n:])
            return np.concatenate([tangent.apply(both[:n]) + pull, self._miss(both[:n]) - slopes])

        def precondition(residual: Vector) -> Vector:
            return np.concatenate([tangent.preconditioned(residual[:n]), residual[n:]])

        def look(both: Vector, is_last: bool = False) -> None:
            """SciPy's own test of the residual depends on the units."""
            nonlocal best
            if is_last or not next(steps) % _STEPS_A_LOOK:
                if (error := norm(units * (rhs - apply(both)))) < best.error:
                    best = Solved(size * both[:n], size * both[n:], error)
                if error <= tol:
                    raise StopIteration

        K, M = (LinearOperator((rhs.size,) * 2, f, dtype=float) for f in (apply, precondition))
        with suppress(StopIteration):
            look(minres(K, rhs, M=M, rtol=0.0, maxiter=_MOST_STEPS, callback=look)[0], True)
        return best


def image_of(A: LinearMap, x: Vector) -> Vector:
    """Ax, for a vector, or for several columns if A can be stored."""
    return A.forward(x) if x.ndim == 1 else A.explicit @ x


def adjoint_of(A: LinearMap, u: Vector) -> Vector:
    """Aᵀu, likewise."""
    return A.adjoint(u) if u.ndim == 1 else A.explicit.T @ u
