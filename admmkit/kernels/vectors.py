"""Fused passes over whole vectors.

They also stand in for BLAS on long vectors, whose idle threads would spin against ours.
"""

from math import exp

import numpy as np

from admmkit.arrays import Indices, Mask, Vector
from admmkit.kernels.compile import kernel, summing_kernel
from admmkit.kernels.threads import spread

# `spread` shares no shorter pass, and going through it would take as long as making one.
_SHORT = 100_000


def dot(a: Vector, b: Vector) -> float:
    n = a.size
    return _dot(0, n, a, b) if n < _SHORT else spread(_dot, n, n // 4, a, b)


def norm(a: Vector) -> float:
    return dot(a, a) ** 0.5


def squared_distance(a: Vector, b: Vector) -> float:
    n = a.size
    return _distance(0, n, a, b) if n < _SHORT else spread(_distance, n, n // 4, a, b)


def combine(alpha: float, a: Vector, beta: float, b: Vector, out: Vector) -> float:
    """Write α·a + β·b to `out`, which may be either, and return its squared norm."""
    n = a.size
    if n < _SHORT:
        return _combine(0, n, alpha, a, beta, b, out)
    return spread(_combine, n, n // 2, alpha, a, beta, b, out)


@summing_kernel
def _distance(start: int, stop: int, a: Vector, b: Vector) -> float:
    a, b = a[start:stop], b[start:stop]
    total = 0.0
    for j in range(a.size):
        total += (a[j] - b[j]) * (a[j] - b[j])
    return total


@summing_kernel
def _dot(start: int, stop: int, a: Vector, b: Vector) -> float:
    a, b = a[start:stop], b[start:stop]
    total = 0.0
    for j in range(a.size):
        total += a[j] * b[j]
    return total


@summing_kernel
def _combine(
    start: int, stop: int, alpha: float, a: Vector, beta: float, b: Vector, out: Vector
) -> float:
    a, b, out = a[start:stop], b[start:stop], out[start:stop]
    square = 0.0
    if b.ctypes.data == out.ctypes.data:
        alpha, beta, a, b = beta, alpha, b, a
    if a.ctypes.data == out.ctypes.data:  # Two names for one array would keep the loop scalar.
        for j in range(a.size):
            value = alpha * out[j] + beta * b[j]
            out[j] = value
            square += value * value
        return square
    for j in range(a.size):
        value = alpha * a[j] + beta * b[j]
        out[j] = value
        square += value * value
    return square


@kernel
def sum_reflections(start: int, stop: int, z: Vector, s: Vector, copies: int, out: Vector) -> None:
    """out = Σ (2z − s) over the first `copies` stretches of z and s, each as long as `out`."""
    part = out[start:stop]
    for tile in range(0, part.size, 2048):
        sums = part[tile : tile + 2048]
        for j in range(sums.size):
            sums[j] = 0.0
        for copy in range(copies):
            at = copy * out.size + start + tile
            z_tile, s_tile = z[at:], s[at:]
            for j in range(sums.size):
                sums[j] += 2.0 * z_tile[j] - s_tile[j]


@summing_kernel
def subtract_from_copies(
    start: int, stop: int, x: Vector, z: Vector, copies: int, out: Vector
) -> float:
    """out = (x, x, ...) − z over the first `copies` stretches. Returns the sum of squares."""
    square = 0.0
    part = x[start:stop]
    for copy in range(copies):
        at = copy * x.size + start
        z_part, out_part = z[at:], out[at:]
        for j in range(part.size):
            difference = part[j] - z_part[j]
            out_part[j] = difference
            square += difference * difference
    return square


@kernel
def scatter(alpha: float, a: Vector, beta: float, b: Vector, indices: Indices, out: Vector) -> None:
    """out[indices] += α·a + β·b, where an index may repeat and -1 is skipped."""
    for i in range(indices.size):
        if indices[i] >= 0:
            out[np.uint64(indices[i])] += alpha * a[i] + beta * b[i]


def gather(x: Vector, indices: Indices, beta: float, b: Vector, out: Vector) -> float:
    """out = x[indices] + β·b, where -1 reads zero. Returns the sum of squares."""
    return spread(_gather, out.size, out.size, x, indices, beta, b, out)


@summing_kernel
def _gather(
    start: int, stop: int, x: Vector, indices: Indices, beta: float, b: Vector, out: Vector
) -> float:
    indices, b, out = indices[start:stop], b[start:stop], out[start:stop]
    square = 0.0
    for i in range(indices.size):
        value = (x[np.uint64(indices[i])] if indices[i] >= 0 else 0.0) + beta * b[i]
        out[i] = value
        square += value * value
    return square


@summing_kernel
def track_movement(
    start: int,
    stop: int,
    z: Vector,
    s: Vector,
    r: Vector,
    last_z: Vector,
    last_u: Vector,
    stretch: float,
) -> Vector:
    """With u = s − z: ‖z − last_z‖², ‖u − stretch·last_u‖², ‖z‖², ‖u‖² and ⟨u, r⟩.

    `last_z` and `last_u` are then overwritten with z and u.
    """
    z, s, r = z[start:stop], s[start:stop], r[start:stop]
    last_z, last_u = last_z[start:stop], last_u[start:stop]
    z_moved = u_moved = z_size = u_size = coupling = 0.0
    for j in range(z.size):
        u = s[j] - z[j]
        z_moved += (z[j] - last_z[j]) ** 2
        u_moved += (u - stretch * last_u[j]) ** 2
        z_size += z[j] * z[j]
        u_size += u * u
        coupling += u * r[j]
        last_z[j], last_u[j] = z[j], u
    sums = np.empty(5)
    sums[0], sums[1], sums[2], sums[3], sums[4] = z_moved, u_moved, z_size, u_size, coupling
    return sums


def pick_columns(matrix: Vector, columns: Indices, out: Vector) -> None:
    """out = matrix[:, columns], several times faster than NumPy does it."""
    spread(_pick_columns, len(out), out.size, matrix, columns, out)


@kernel
def _pick_columns(start: int, stop: int, matrix: Vector, columns: Indices, out: Vector) -> None:
    for i in range(start, stop):
        source, target = matrix[i], out[i]
        for k in range(columns.size):
            target[k] = source[np.uint64(columns[k])]


@kernel
def sum_by_label(rows: Vector, columns: Indices, labels: Indices, out: Vector) -> None:
    """Add rows[:, columns[k]] to out[:, labels[k]], for each k."""
    for i in range(rows.shape[0]):
        row, target = rows[i], out[i]
        for k in range(columns.size):
            target[np.uint64(labels[k])] += row[np.uint64(columns[k])]


def summarise_positive(values: Vector) -> tuple[float, float, float]:
    """The geometric mean, the least and the largest of the positive values, or else ones."""
    positive = values[values > 0]
    if not positive.size:
        return 1.0, 1.0, 1.0
    return exp(np.log(positive).sum() / positive.size), float(positive.min()), float(positive.max())


@kernel
def clear(values: Vector, zero: Mask, by_runs: bool) -> None:
    """Zero `values` where `zero` is set, and if `by_runs` all of each run of equal ones there."""
    start, hit = 0, False
    for j in range(values.size):
        hit |= zero[j]
        if not by_runs or j == values.size - 1 or values[j + 1] != values[j]:
            for i in range(start, j + 1 if hit else start):
                values[i] = 0.0
            start, hit = j + 1, False


@kernel
def mark_zeros(z: Vector, indices: Indices, zero: Mask) -> None:
    """Set zero[indices] wherever z is 0."""
    for i in range(indices.size):
        if z[i] == 0 and indices[i] >= 0:
            zero[np.uint64(indices[i])] = True


@summing_kernel
def drop_rounding(
    error: Vector, sums: Vector, norms: Vector, size: float, unit: float, x: Vector
) -> float:
    """Shrink each error by up to unit·(|sum| + norm·size). Returns Σ|what was taken off|·|x|.

    One of `norms` may serve for all.
    """
    total, stride = 0.0, min(norms.size - 1, 1)
    for j in range(error.size):
        most = unit * (abs(sums[j]) + norms[np.uint64(j * stride)] * size)
        taken = min(max(error[j], -most), most)
        error[j] -= taken
        total += abs(taken * x[j])
    return total
