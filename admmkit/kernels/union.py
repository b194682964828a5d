"""The small convex problem behind both the value and the prox of `GroupUnion`.

With B the incidence of entries in groups, d = c + Bη and u = a/d for magnitudes a, minimise

    h(η) = ½ Σⱼ aⱼ²/dⱼ + ½ Σᵢ wᵢ²ηᵢ   over η ≥ 0.

At the minimum ‖uᵢ‖ ≤ wᵢ in every group, with equality where ηᵢ > 0. The *residual* is the largest
relative miss of that condition. Group ``g`` holds ``indices[pointers[g]:pointers[g + 1]]``.
"""

import numpy as np

from admmkit.arrays import Indices, Vector
from admmkit.kernels.compile import kernel


@kernel
def cover(eta: Vector, indices: Indices, pointers: Indices, floor: float, out: Vector) -> None:
    """out = floor + Bη."""
    out[:] = floor
    for g in range(eta.size):
        if eta[g] != 0:
            for j in indices[pointers[g] : pointers[g + 1]]:
                out[j] += eta[g]


@kernel
def descend(
    a: Vector,
    c: float,
    indices: Indices,
    pointers: Indices,
    weights: Vector,
    eta: Vector,
    sweeps: int,
    tol: float,
) -> float:
    """Improve η by coordinate descent, and return the residual that the last sweep met."""
    d, residual = np.empty(a.size), np.inf
    for _ in range(sweeps):
        cover(eta, indices, pointers, c, d)  # Afresh, so that rounding does not build up.
        residual = 0.0
        for g in range(eta.size):
            members, square = indices[pointers[g] : pointers[g + 1]], 0.0
            for j in members:
                square += (a[j] / d[j]) ** 2
            miss = np.sqrt(square) / weights[g] - 1
            miss = abs(miss) if eta[g] > 0 else miss
            residual = max(residual, miss)
            if miss > 0.1 * tol:
                eta[g] = _minimise_one(a, c, members, weights[g], eta[g], d)
        if residual <= tol:
            break
    return residual


@kernel
def _minimise_one(a: Vector, c: float, members: Indices, w: float, eta: float, d: Vector) -> float:
    """The best η for one group, with d updated to match."""
    least = 0.0
    for j in members:
        d[j] = max(d[j] - eta, c)
        least = max(least, a[j] / w - d[j])
    # 1/‖u‖ is concave in η, so after one step Newton's method climbs to the root from below.
    eta = max(eta, least)
    for _ in range(50):
        square, slope = 0.0, 0.0
        for j in members:
            inverse = 1 / (d[j] + eta)
            term = (a[j] * inverse) ** 2
            square += term
            slope += term * inverse
        if slope == 0:
            eta = 0.0
            break
        miss = np.sqrt(square) / w - 1
        eta = max(eta + miss * square / slope, least)
        if abs(miss) < 1e-4 or (eta == least and miss < 0 and least == 0):
            break
    for j in members:
        d[j] += eta
    return eta


@kernel
def dual_bound(a: Vector, u: Vector, indices: Indices, pointers: Indices, weights: Vector) -> float:
    """⟨a, u⟩ once u is shrunk into every group's ball, which is at most the norm of a."""
    excess = np.ones(a.size)
    for g in range(weights.size):
        members, square = indices[pointers[g] : pointers[g + 1]], 0.0
        for j in members:
            square += u[j] ** 2
        ratio = np.sqrt(square) / weights[g]
        for j in members:
            excess[j] = max(excess[j], ratio)
    return np.dot(a, u / excess)


@kernel
def first_neighbours(active: Indices, indices: Indices, pointers: Indices, n: int) -> Indices:
    """For each of the `active` groups, the place among them of the first that it overlaps."""
    first_of_entry, firsts = np.full(n, active.size), np.arange(active.size)
    for i, g in enumerate(active):
        for j in indices[pointers[g] : pointers[g + 1]]:
            first_of_entry[j] = min(first_of_entry[j], i)
            firsts[i] = min(firsts[i], first_of_entry[j])
    return firsts


@kernel
def fill_hessian(
    active: Indices,
    firsts: Indices,
    indices: Indices,
    pointers: Indices,
    curvature: Vector,
    units: Vector,
    band: Vector,
) -> None:
    """Write Bᵀ·diag(`curvature`)·B on the `active` groups, in these units, as LAPACK's band."""
    own = np.zeros(curvature.size)
    for i, g in enumerate(active):
        members = indices[pointers[g] : pointers[g + 1]]
        for j in members:
            own[j] = curvature[j]
        for k in range(firsts[i], i + 1):
            total = 0.0
            for j in indices[pointers[active[k]] : pointers[active[k] + 1]]:
                total += own[j]
            band[i - k, k] = total * units[i] * units[k]
        for j in members:
            own[j] = 0.0
