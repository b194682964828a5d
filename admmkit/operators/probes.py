"""What a few products reveal about a map. Probes are seeded, so a solve can be repeated.

A probe may estimate, where that only steers the solve. A structure that will stand in for the map
is checked against it entry by entry, on several vectors.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse

from admmkit.arrays import Vector, frozen, is_all
from admmkit.kernels.vectors import dot
from admmkit.operators.maps import Gather, LinearMap, Matrix

# A stencil is sought with up to this many offsets and probes, among this many stored entries.
_MOST_OFFSETS, _LONGEST_PERIOD, _MOST_ENTRIES = 27, 64, 2e7
# Each half of the estimate of a diagonal takes this many probes, and noise stays within a factor.
_DIAGONAL_PROBES, _BEYOND_NOISE = 4, 50.0
# Vectors up to this length are kept, as making a generator takes as long as several iterations.
_SHORT = 4096
# A structure is believed only once it has predicted the products with these random vectors.
_CHECKING_SEEDS = 30, 31, 32
# Wavelet filters are tabulated to ten to twelve digits, so they are only this near orthogonal.
_TABULATED = 5e-10
# Single precision keeps fewer digits of a smaller number.
_UNDERFLOW = float(np.finfo(np.float32).tiny)

Product: TypeAlias = Callable[[Vector], Vector]


def noise(n: int, seed: int = 0) -> Vector:
    """A reproducible random vector with entries in (−1, 1), which float32 holds exactly."""
    if n <= _SHORT:
        return _short_noise(seed)[:n].copy()
    return _draw(n, seed)


def signs(n: int, seed: int) -> Vector:
    """Reproducible white noise of variance 1."""
    return np.copysign(1.0, noise(n, seed))


def _draw(n: int, seed: int) -> Vector:
    return (2 * np.random.default_rng(seed).random(n, dtype=np.float32) - 1).astype(np.float64)


@lru_cache(maxsize=32)
def _short_noise(seed: int) -> Vector:
    return frozen(_draw(_SHORT, seed))


def tolerance(precision: float) -> float:
    """The share of the size of its terms by which rounding may move an entry of a product."""
    return max(50 * precision, 2e-13)


def agree(a: Vector, b: Vector, bound: Vector | float) -> bool:
    """Whether each entry is within its bound. In a norm, one bad entry hides among many."""
    return is_all(np.abs(a - b) <= bound)


def same_products(guess: Product, product: Product, n: int, bound: Vector | float) -> bool:
    """Whether two maps agree on several vectors, whose entries are all between ½ and 1 in size."""
    vectors = (_checking_vector(n, seed) for seed in _CHECKING_SEEDS)
    return all(agree(guess(v), product(v), bound) for v in vectors)


def _checking_vector(n: int, seed: int) -> Vector:
    v = noise(n, seed)
    return (v + np.copysign(1.0, v)) / 2


@lru_cache(maxsize=1)
def _short_checking_vectors() -> Vector:
    return frozen(np.array([_checking_vector(_SHORT, seed) for seed in _CHECKING_SEEDS]))


def is_matrix_of(A: LinearMap, matrix: Any) -> bool:
    """Whether `matrix` gives A's products, each row to the rounding of that row's own entries."""
    bound = tolerance(A.precision) * (abs(matrix) @ np.ones(A.shape[1]))
    return same_products(matrix.dot, A.forward, A.shape[1], bound)


def agrees_at(A: LinearMap, matrix: Any, x: Vector) -> bool:
    """Whether the stencil `matrix` gives A's product with this x, whatever its range of sizes."""
    x = x / (np.abs(x).max() or 1.0)  # Into the range of single precision.
    terms = abs(matrix) @ (np.abs(x) + _UNDERFLOW)
    return agree(matrix @ x, A.forward(x), tolerance(A.precision) * terms)


def row_gram(A: LinearMap) -> tuple[float, bool]:
    """About the mean of AAᵀ's diagonal, and whether AAᵀ is exactly that multiple of I."""
    probe = noise(A.shape[0])
    back = A.adjoint(probe)
    level = dot(back, back) / dot(probe, probe)
    bound = _orthogonality_tolerance(A) * level
    could_be = level > 0 and A.shape[0] <= A.shape[1]
    if not (could_be and agree(A.forward(back), level * probe, bound)):
        return level, False
    if isinstance(A, Matrix) and A.is_dense and A.shape[0] <= _SHORT:  # All at once is quicker.
        vectors = _short_checking_vectors()[:, : A.shape[0]]
        A.count_both(len(vectors))
        return level, agree(vectors.dot(A.matrix).dot(A.matrix.T), level * vectors, bound)
    return level, same_products(
        lambda v: level * v, lambda v: A.forward(A.adjoint(v)), A.shape[0], bound
    )


def exact_gram_diagonal(A: LinearMap) -> Vector | float | None:
    """AᵀA's diagonal if that is all of it, as for wavelets and masks. Otherwise None."""
    diagonal, share = A.normal(np.ones(A.shape[1])), _orthogonality_tolerance(A)
    if not same_products(lambda v: diagonal * v, A.normal, A.shape[1], share * diagonal):
        return None
    level = float(diagonal.mean())
    return level if np.ptp(diagonal) <= share * level else diagonal


def _orthogonality_tolerance(A: LinearMap) -> float:
    return max(tolerance(A.precision), _TABULATED)


def gram_diagonal(A: LinearMap) -> Vector:
    """The squared column norms: exact for a matrix, and estimated for an operator."""
    if isinstance(A, Gather):
        return np.full(A.shape[1], A.counts, dtype=float)
    if isinstance(A, Matrix):
        if A.is_dense:
            return np.einsum("ij,ij->j", A.matrix, A.matrix)
        parts = A.matrix.data**2, A.matrix.indices, A.matrix.indptr
        return type(A.matrix)(parts, shape=A.shape).T @ np.ones(A.shape[0])
    if (squares := A.entrywise(2)) is not None:
        return squares.adjoint(np.ones(A.shape[0]))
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
    rounding = _rounding_in_short_columns(A, raw)
    typical = np.median(raw[raw > _BEYOND_NOISE * rounding])
    if (is_small := raw < typical / _BEYOND_NOISE).any():
        # Signs may cancel a few equal entries every time, as in a box blur. Other numbers cannot.
        uneven = (A.adjoint(noise(A.shape[0], 20 + k)) ** 2 for k in range(_DIAGONAL_PROBES))
        raw = np.where(is_small, np.maximum(raw, 3 * sum(uneven) / _DIAGONAL_PROBES), raw)
    # Equilibration would enlarge a column's rounding with it, until Φ was no longer linear.
    raw = np.where(raw > _BEYOND_NOISE * rounding, np.maximum(raw, rounding / A.precision), 0.0)
    is_outlier = (raw < typical / _BEYOND_NOISE) | (raw > typical * _BEYOND_NOISE)
    return np.where(is_outlier, raw, typical * (raw / typical) ** trust)


def _rounding_in_short_columns(A: LinearMap, squares: Vector) -> float:
    """The squared norm of the rounding that spills into short columns, as it does from an FFT.

    It is 0 where every column is accurate for its size, however small.
    """
    is_short = (squares > 0) & (squares < A.precision * squares.max())
    if not is_short.any():
        return 0.0
    v = noise(A.shape[0], 25)
    errors = (A.adjoint(3 * v) - 3 * A.adjoint(v)) ** 2
    return float(errors[is_short & (errors > A.precision * squares)].max(initial=0.0))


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
    matrix = scipy.sparse.csr_array((entries, (rows, columns)), shape=(m, n))
    return matrix if is_matrix_of(A, matrix) else None
