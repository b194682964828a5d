"""The halves of an ADMM step before and after the x-update, for many problems at once.

Each problem has a row in every array. Only the rows listed in `active` take part, and the arrays
that the x-update reads and writes hold just those.
"""

import numpy as np

from admmkit.arrays import Indices, Vector
from admmkit.kernels import anderson
from admmkit.kernels.burst import Proxes, apply_proxes
from admmkit.kernels.compile import summing_kernel


@summing_kernel
def right_sides(
    active: Indices,
    rho: float,
    factors: Vector,
    iterates: tuple[Vector, Vector, Vector, Vector],
    proxes: Proxes,
    histories: anderson.History,
    projections: Vector,
    out: Vector,
) -> None:
    """Move s on, unless ‖r‖ is still infinite, take the proxes, and write Φᵀy + ρ·Σ Aᵢᵀ(2zᵢ − sᵢ).

    `iterates` is (s, z, r, ‖r‖), `factors` multiply the penalty, and `projections` is Φᵀy.
    """
    sources, (moves, changes, grams, progress, largest) = proxes.sources, histories
    for k in range(active.size):
        c = active[k]
        s, z, r, size = iterates[0][c], iterates[1][c], iterates[2][c], iterates[3][c]
        if size < np.inf:
            history = anderson.History(moves[c], changes[c], grams[c], progress[c], largest)
            anderson.advance(s, r, r, size, history)
        apply_proxes(proxes, s, rho / factors[c], z)
        rhs, projection = out[k], projections[c]
        for j in range(rhs.size):
            rhs[j] = projection[j]
        for i in range(s.size):
            if sources[i] >= 0:
                rhs[np.uint64(sources[i])] += rho * (2.0 * z[i] - s[i])


@summing_kernel
def residuals(
    active: Indices,
    solutions: Vector,
    sources: Indices,
    iterates: tuple[Vector, Vector, Vector, Vector],
    relative: Vector,
) -> None:
    """Write r = Ax − z and ‖r‖ for these `solutions` x, and ‖r‖/‖s − z‖ to `relative`."""
    for k in range(active.size):
        c = active[k]
        x, s, z, r = solutions[k], iterates[0][c], iterates[1][c], iterates[2][c]
        square = dual_square = 0.0
        for i in range(s.size):
            r[i] = (x[np.uint64(sources[i])] if sources[i] >= 0 else 0.0) - z[i]
            square += r[i] * r[i]
            dual_square += (s[i] - z[i]) * (s[i] - z[i])
        iterates[3][c] = np.sqrt(square)
        relative[c] = np.sqrt(square / dual_square) if square else 0.0


@summing_kernel
def prox_rows(proxes: Proxes, s: Vector, rhos: Vector, z: Vector) -> None:
    """z = prox(s) in every row."""
    for c in range(len(s)):
        apply_proxes(proxes, s[c], rhos[c], z[c])
