"""The built-in proxes, each in the form that `Penalty.prox_kernel` asks for."""

import numpy as np

from admmkit.arrays import Indices, Vector
from admmkit.kernels import fusion, shrink
from admmkit.kernels.compile import ZERO, kernel


@kernel
def soft_threshold(v: Vector, step: float, weights: Vector, _: Indices, out: Vector) -> None:
    shrink.soft_threshold(ZERO, v.size, v, weights, step, out)


@kernel
def fuse(v: Vector, step: float, weights: Vector, _: Indices, out: Vector) -> None:
    fusion.fuse(v, weights, step, 0.0, 0.0, out)


@kernel
def fuse_short(v: Vector, step: float, weights: Vector, _: Indices, out: Vector) -> None:
    """By the scan alone, which compiles in a third of the time but may take N² reads."""
    fusion.scan(v, weights, step, 0.0, 0.0, out, v.size * v.size)


@kernel
def shrink_groups(v: Vector, step: float, weights: Vector, pointers: Indices, out: Vector) -> None:
    shrink.shrink_groups(ZERO, pointers.size - 1, v, pointers, weights, step, out)


@kernel
def shrink_whole(v: Vector, step: float, weight: Vector, _: Indices, out: Vector) -> None:
    """All of v is one group."""
    square, t = 0.0, step * weight[0]
    for j in range(v.size):
        square += v[j] * v[j]
    factor = 0.0 if square <= t * t else 1.0 - t / np.sqrt(square)
    for j in range(v.size):
        out[j] = factor * v[j] + 0.0  # Adding zero turns -0.0 into 0.0.


@kernel
def shrink_scattered_groups(
    v: Vector, step: float, weights: Vector, layout: Indices, out: Vector
) -> None:
    """`layout` holds the number of grouped entries, their indices, and the pointers into those."""
    indices, pointers = layout[1 : 1 + layout[0]], layout[1 + layout[0] :]
    grouped = np.empty(indices.size)
    for i in range(indices.size):
        grouped[i] = v[indices[i]]
    shrink_groups(grouped, step, weights, pointers, grouped)
    for j in range(v.size):
        out[j] = v[j]
    for i in range(indices.size):
        out[indices[i]] = grouped[i]


@kernel
def damp(v: Vector, step: float, weights: Vector, _: Indices, out: Vector) -> None:
    """Divide by 1 + step·w, where each weight serves an equal stretch of v."""
    width = v.size // weights.size
    for k in range(weights.size):
        factor = 1 / (1 + step * weights[k])
        for j in range(k * width, (k + 1) * width):
            out[j] = v[j] * factor


@kernel
def clip(v: Vector, step: float, bounds: Vector, counts: Indices, out: Vector) -> None:
    """`bounds` holds ``counts[0]`` lower bounds, then the upper. A lone one serves every entry."""
    lower, upper = bounds[: counts[0]], bounds[counts[0] :]
    for j in range(v.size):
        out[j] = min(max(v[j], lower[min(j, lower.size - 1)]), upper[min(j, upper.size - 1)])
