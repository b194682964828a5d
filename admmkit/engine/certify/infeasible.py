"""Prove that the constraints cannot be met.

By Farkas's lemma, they cannot if some d has Σ Aᵢᵀdᵢ = 0, while Σ ⟨dᵢ, zᵢ⟩ < 0 for all feasible zᵢ.
On such a problem ADMM's residual tends to a d of that kind. Each sum is compared with the size of
its own terms, so that no change of the units of a row or a column alters the verdict.
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsmr

from admmkit.arrays import Vector
from admmkit.budget import Budget
from admmkit.engine.model.split import Split
from admmkit.kernels.vectors import dot, norm
from admmkit.operators.maps import magnitudes, transposed

# Each entry of Σ Aᵢᵀdᵢ must cancel to this share of its terms, or to what the products can resolve.
_CANCELLED = 1e-10
# The separation must be this many times clearer.
_MARGIN = 1e3
# A residual is worth refining once it cancels this well. Its entries below that share are noise.
_PROMISING = 1e-3
# The sets are viewed from so far along d that the direction to them is d, to rounding.
_FAR = 1e13


def is_infeasible(split: Split, z: Vector, residual: Vector, rho: float, budget: Budget) -> bool:
    """Whether the `residual`, Ax − z, leads to a certificate."""
    product = 2 * split.Phi.cost * bool(split.loss) + split.work
    budget.charge(product)
    metric = split.stretched([block.weight**0.5 for block in split.blocks])
    d = metric * residual
    if not norm(_pulled(split, metric * d)) < _PROMISING * norm(_terms(split, metric * d)):
        return False
    d, steps = _in_null_space(split, metric * (np.abs(d) > _PROMISING**2 * np.abs(d).max()), d)
    budget.charge(steps * product)
    d *= metric
    d[np.abs(d / metric) < _PROMISING**3 * np.abs(d / metric).max()] = 0.0
    if not norm(d):
        return False
    far = _FAR * (norm(z) + norm(residual)) / np.abs(d[d != 0]).min()
    nearest, normal = np.zeros(d.size), np.zeros(d.size)
    for block, at in split.parts:
        outside = z[at] + far * d[at]
        if block.value(outside) == np.inf:
            nearest[at] = block.nearest_feasible(outside, 1 / (rho * block.weight))
            # No feasible z lies further along this than the nearest does.
            normal[at] = np.where(d[at] == 0, 0.0, outside - nearest[at]) / far
    cancelled = max(_CANCELLED, 30 * split.Phi.precision if split.loss else 0.0)
    if np.any(np.abs(_pulled(split, normal)) > cancelled * _terms(split, normal)):
        return False
    return dot(normal, nearest) < -_MARGIN * cancelled * dot(np.abs(normal), np.abs(nearest))


def _pulled(split: Split, d: Vector) -> Vector:
    """Σ Aᵢᵀdᵢ."""
    return sum((block.A.adjoint(d[at]) for block, at in split.parts), np.zeros(split.n))


def _terms(split: Split, d: Vector) -> Vector:
    """Σ |Aᵢ|ᵀ|dᵢ|."""
    parts = (magnitudes(transposed(block.A), d[at]) for block, at in split.parts)
    return sum(parts, np.zeros(split.n))


def _in_null_space(split: Split, rows: Vector, d: Vector) -> tuple[Vector, int]:
    """The nearest vector to d, zero where `rows` is, that Aᵀ·diag(`rows`) annuls, and the steps."""
    d = d * (rows != 0)
    terms = _terms(split, rows * d)
    columns = 1 / np.where(terms > 0, terms, np.inf)
    A = LinearOperator(
        (d.size, split.n),
        lambda x: rows * split.image(columns * x),
        lambda u: columns * _pulled(split, rows * u),
        dtype=float,
    )
    most = min(10 * min(A.shape), 1000)
    fit, _, steps = lsmr(A, d, atol=1e-15, btol=0, conlim=0, maxiter=most)[:3]
    return d - A.matvec(fit), steps
