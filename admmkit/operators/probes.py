"""What a few products reveal about a map. Probes are seeded, so a solve can be repeated."""

from functools import lru_cache
from typing import Any

import numpy as np
import scipy.sparse

from admmkit.arrays import Vector, frozen
from admmkit.kernels.vectors import dot, norm, squared_distance
from admmkit.operators.maps import Gather, LinearMap, Matrix

# A stencil is sought with up to this many offsets and probes, among this many stored entries.
_MOST_OFFSETS, _LONGEST_PERIOD, _MOST_ENTRIES = 27, 64, 2e7
# Each half of the estimate of a diagonal takes this many probes, and noise stays within a factor.
_DIAGONAL_PROBES, _BEYOND_NOISE = 4, 50.0


def noise(n: int, seed: int = 0) -> Vector:
    """A reproducible random vector with entries in (−1, 1), which float32 holds exactly."""
    if n <= 4096:  # Making a generator takes as long as several small iterations.
        return _short_noise(seed)[:n].copy()
    return _draw(n, seed)


def _draw(n: int, seed: int) -> Vector:
    return (2 * np.random.default_rng(seed).random(n, dtype=np.float32) - 1).astype(np.float64)


@lru_cache(maxsize=32)
def _short_noise(seed: int) -> Vector:
    return frozen(_draw(4096, seed))


def agree(a: Vector, b: Vector, precision: float) -> bool:
    """Whether two products are equal up to rounding."""
    return squared_distance(a, b) ** 0.5 <= max(50 * precision, 2e-13) * norm(b)


def row_gram(A: LinearMap) -> tuple[float, bool]:
    """About the mean of AAᵀ's diagonal, and whether AAᵀ is exactly that multiple of I."""
    probe = noise(A.shape[0])
    back = A.adjoint(probe)
    level = dot(back, back) / dot(probe, probe)
    could_be = level > 0 and A.shape[0] <= A.shape[1]
    return level, could_be and agree(A.forward(back), level * probe, A.precision)


def exact_gram_diagonal(A: LinearMap) -> Vector | float | None:
    """AᵀA's diagonal if that is all of it, as for wavelets and masks. Otherwise None."""
    diagonal, probe = A.normal(np.ones(A.shape[1])), noise(A.shape[1])
    # Wavelet filters are tabulated to about twelve digits.
    precision = max(A.precision, 1e-13)
    if not agree(A.normal(probe), diagonal * probe, precision):
        return None
    return float(diagonal.mean()) if np.ptp(diagonal) <= 50 * precision * diagonal[0] else diagonal


def gram_diagonal(A: LinearMap) -> Vector:
    """The squared column norms: exact for a matrix, and estimated for an operator."""
    if isinstance(A, Gather):
        return np.full(A.shape[1], A.counts, dtype=float)
    if isinstance(A, Matrix):
        if A.is_dense:
            return np.einsum("ij,ij->j", A.matrix, A.matrix)
        parts = A.matrix.data**2, A.matrix.indices, A.matrix.indptr
        return type(A.matrix)(parts, shape=A.shape).T @ np.ones(A.shape[0])
    halves = np.zeros((2, A.shape[1]))
    for k in range(2 * _DIAGONAL_PROBES):
        halves[k % 2] += A.adjoint(np.sign(noise(A.shape[0], k + 1))) ** 2 / _DIAGONAL_PROBES
    mean = halves.mean()
    if mean == 0:
        return halves[0]
    # So few probes are noisy. Keep only the share of the spread on which the two halves agree, but
    # all of a difference that noise cannot explain.
    first, second = (half - half.mean() for half in np.log(halves / mean + 1e-30))
    spread = dot(first + second, first + second) / 4
    trust = np.clip(dot(first, second) / spread, 0, 1) if spread > 0 else 0.0
    raw = halves.mean(axis=0)
    typical = np.median(raw[raw > 0])
    is_outlier = (raw < typical / _BEYOND_NOISE) | (raw > typical * _BEYOND_NOISE)
    return np.where(is_outlier, raw, typical * (raw / typical) ** trust)


def stencil_matrix(A: LinearMap) -> Any:
    """A's entries as CSR, if it is a stack of short stencils, as derivatives are. Otherwise None.

    A few spikes show at which offsets from a diagonal the entries lie. Columns that are a period
    apart then never meet in a row, so one product reads them all.
    """
    m, n = A.shape
    offsets = np.zeros(1, dtype=int)
    for column in (n // 2, 3 * n // 7, 5 * n // 11 + 1, 0, n - 1):
        rows = np.flatnonzero(A.forward(np.eye(1, n, column % n)[0]))
        offsets = np.union1d(offsets, [column - rows % n, rows % n - column])
        if offsets.size > _MOST_OFFSETS or n * rows.size > _MOST_ENTRIES:
            return None
    periods = (p for p in range(1, _LONGEST_PERIOD) if np.unique(offsets % p).size == offsets.size)
    if not (period := next(periods, 0)):
        return None
    offset_of = np.zeros(period, dtype=int)
    offset_of[offsets % period] = offsets
    parts = []
    for phase in range(period):
        response = A.forward((np.arange(n) % period == phase).astype(float))
        rows = np.flatnonzero(response)
        parts.append((response[rows], rows, rows % n + offset_of[(phase - rows % n) % period]))
    entries, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    if np.any((columns < 0) | (columns >= n)):
        return None
    matrix, probe = scipy.sparse.csr_array((entries, (rows, columns)), shape=(m, n)), noise(n)
    return matrix if agree(matrix @ probe, A.forward(probe), A.precision) else None
