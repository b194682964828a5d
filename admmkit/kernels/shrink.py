"""Soft thresholding and group shrinkage, with the norms that belong to them.

Group ``g`` is the slice ``pointers[g]:pointers[g + 1]``. Input and output may be one array.
"""

import numpy as np

from admmkit.arrays import Indices, Vector
from admmkit.kernels.compile import kernel, part, summing_kernel

_TILE = 256


@part
def soft_threshold(
    start: int, stop: int, v: Vector, weights: Vector, step: float, out: Vector
) -> None:
    v, out = v[start:stop], out[start:stop]
    if weights.size == 1:
        t = step * weights[0]
        for j in range(v.size):
            out[j] = v[j] - min(max(v[j], -t), t)
    else:
        weights = weights[start:stop]
        for j in range(v.size):
            t = step * weights[j]
            out[j] = v[j] - min(max(v[j], -t), t)


@summing_kernel
def weighted_absolute_sum(z: Vector, weights: Vector) -> float:
    """Σ wⱼ|zⱼ|, where ∞·0 = 0."""
    total = 0.0
    if weights.size == 1:
        for j in range(z.size):
            total += abs(z[j])
        return total * weights[0] if total != 0 else 0.0
    for j in range(z.size):
        total += weights[j] * abs(z[j]) if z[j] != 0 else 0.0
    return total


@kernel
def largest_ratio(u: Vector, weights: Vector) -> float:
    """max |uⱼ|/wⱼ over the positive weights."""
    stride = min(weights.size - 1, 1)
    largest = 0.0
    for j in range(u.size):
        if weights[j * stride] > 0:
            largest = max(largest, abs(u[j]) / weights[j * stride])
    return largest


@kernel
def group_norms(z: Vector, pointers: Indices) -> Vector:
    norms = np.empty(pointers.size - 1)
    for g in range(norms.size):
        square = 0.0
        for j in range(np.uint64(pointers[g]), np.uint64(pointers[g + 1])):
            square += z[j] * z[j]
        norms[g] = np.sqrt(square)
    return norms


@kernel
def shrink_equal_groups(
    first: int, last: int, v: Vector, size: int, weights: Vector, step: float, out: Vector
) -> None:
    """`shrink_groups` for many small groups of one size, in tiles whose roots vectorise."""
    factors, stride, width = np.empty(_TILE), min(weights.size - 1, 1), np.uint64(size)
    for tile in range(first, last, _TILE):
        count = np.uint64(min(_TILE, last - tile))
        factors[:] = 0.0
        for k in range(size):
            source = v[tile * size + k :]
            for g in range(count):
                factors[g] += source[g * width] ** 2
        own = weights[tile * stride :]
        for g in range(count):
            t = step * (own[g] if stride else own[0])
            kept = 1.0 - t / np.sqrt(factors[g])
            factors[g] = kept if kept > 0 else 0.0
        for k in range(size):
            source, target = v[tile * size + k :], out[tile * size + k :]
            for g in range(count):
                target[g * width] = factors[g] * source[g * width] + 0.0


@part
def shrink_groups(
    first: int, last: int, v: Vector, pointers: Indices, weights: Vector, step: float, out: Vector
) -> None:
    stride = min(weights.size - 1, 1)
    for g in range(first, last):
        # Unsigned indices spare each access Numba's test for wrap-around.
        start, stop = np.uint64(pointers[g]), np.uint64(pointers[g + 1])
        square = 0.0
        for j in range(start, stop):
            square += v[j] * v[j]
        t = step * weights[g * stride]
        factor = 0.0 if square <= t * t else 1.0 - t / np.sqrt(square)
        for j in range(start, stop):
            out[j] = factor * v[j] + 0.0  # Adding zero turns -0.0 into 0.0.
