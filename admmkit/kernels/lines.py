"""Products with single columns of Φ, dense or sparse, under a quadratic model of the loss.

A *slot* is a place in the list of entries of x that are being solved for. Each has a *line*, which
is its column of Φ, and a channel, which is its column of x.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from admmkit.arrays import Indices, Mask, Vector
from admmkit.kernels.compile import kernel, leaf_kernel, summing_part

#: An unsigned index, which spares each look-up a test for a negative one.
Index: TypeAlias = Any
ONE = np.uint64(1)
NO_ROWS = np.zeros((0, 0))
#: The work of reading an entry of a sparse matrix, where a dense one's is 1.
SPARSE_ENTRY = 6.0
# Four rows of this length stay in the first-level cache.
_TILE = 1024


class Lines(NamedTuple):
    """The columns of Φ: the rows of `dense`, or if that is empty, those of a CSC matrix."""

    dense: Vector
    data: Vector
    indices: Indices
    pointers: Indices


class Slots(NamedTuple):
    """The k-th of the `pieces` has the slots from ``starts[k]`` to the next one's.

    It `is_free` if no term can take its gradient, which must then vanish to rounding. A sweep takes
    the k in this `order`.
    """

    pieces: Indices
    starts: Indices
    lines: Indices
    channels: Indices
    is_free: Mask
    order: Indices


class Model(NamedTuple):
    """A quadratic in the prediction, with one row of each array for each channel.

    Its Hessian is diag(`curvature`), or I if that is empty, less uuᵀ for each column u of any
    `coupling`. Its gradient is `slope` less the coupling times `shift`. The `prediction` is kept up
    to date too, unless it is empty.

    On each piece, its Hessian in x is at ``places[piece]`` of `blocks`, and has no eigenvalue above
    ``bounds[piece]``. That is negative until both have been computed.
    """

    slope: Vector
    shift: Vector
    prediction: Vector
    curvature: Vector
    coupling: Vector
    blocks: Vector
    places: Indices
    bounds: Vector


@summing_part
def work_of(lines: Lines, line: Index) -> float:
    """The work of reading a line."""
    if lines.dense.size:
        return lines.dense.shape[1]
    return SPARSE_ENTRY * (lines.pointers[line + ONE] - lines.pointers[line])


@summing_part
def slope_along(lines: Lines, line: Index, channel: Index, model: Model) -> float:
    """The derivative of the model in one entry of x."""
    slope, shift, total = model.slope[channel], model.shift, 0.0
    if lines.dense.size:
        column = lines.dense[line]
        if shift.size:
            u = model.coupling[channel]
            for i in range(column.size):
                total += column[i] * (slope[i] - u[i] * shift[i])
        else:
            for i in range(column.size):
                total += column[i] * slope[i]
        return total
    start, stop = np.uint64(lines.pointers[line]), np.uint64(lines.pointers[line + ONE])
    if shift.size:
        u = model.coupling[channel]
        for k in range(start, stop):
            row = np.uint64(lines.indices[k])
            total += lines.data[k] * (slope[row] - u[row] * shift[row])
    else:
        for k in range(start, stop):
            total += lines.data[k] * slope[np.uint64(lines.indices[k])]
    return total


@summing_part
def move_along(lines: Lines, line: Index, channel: Index, change: float, model: Model) -> float:
    """Update the model's gradient for a change in one entry of x. Returns the work."""
    _add(lines, line, change, model.curvature, channel, model.slope[channel])
    if model.shift.size:
        _add(lines, line, change, model.coupling, channel, model.shift)
    if model.prediction.size:
        _add(lines, line, change, model.curvature[:0], channel, model.prediction[channel])
    return work_of(lines, line)


@summing_part
def _add(
    lines: Lines, line: Index, factor: float, weights: Vector, channel: Index, out: Vector
) -> None:
    """out += factor·line, times a row of `weights` if there are any."""
    if lines.dense.size:
        column = lines.dense[line]
        if weights.size:
            own = weights[channel]
            for i in range(column.size):
                out[i] += factor * own[i] * column[i]
        else:
            for i in range(column.size):
                out[i] += factor * column[i]
        return
    start, stop = np.uint64(lines.pointers[line]), np.uint64(lines.pointers[line + ONE])
    if weights.size:
        own = weights[channel]
        for k in range(start, stop):
            row = np.uint64(lines.indices[k])
            out[row] += factor * own[row] * lines.data[k]
    else:
        for k in range(start, stop):
            out[np.uint64(lines.indices[k])] += factor * lines.data[k]


@summing_part
def curvature_between(
    lines: Lines, a: Index, b: Index, channel: Index, other: Index, model: Model
) -> float:
    """The model's second derivative in two entries of x."""
    total = 0.0
    if lines.dense.size:
        left, right = lines.dense[a], lines.dense[b]
        for i in range(left.size):
            total += left[i] * right[i] * _hessian(model, i, channel, other)
        return total
    k, stop = lines.pointers[b], lines.pointers[b + 1]
    for j in range(lines.pointers[a], lines.pointers[a + ONE]):
        row = lines.indices[j]
        while k < stop and lines.indices[k] < row:
            k += 1
        if k < stop and lines.indices[k] == row:
            total += lines.data[j] * lines.data[k] * _hessian(model, row, channel, other)
    return total


@summing_part
def _hessian(model: Model, row: Index, channel: Index, other: Index) -> float:
    entry = float(model.curvature[channel, row]) if model.curvature.size else 1.0
    if model.coupling.size:
        entry *= channel == other
        entry -= float(model.coupling[channel, row] * model.coupling[other, row])
    return entry


@leaf_kernel
def predict(x: Vector, lines: Lines, slots: Slots, out: Vector) -> None:
    """Add Φx to `out`, which has a row for each channel."""
    no_weights = out[:0]
    for i in range(x.size):
        if x[i] != 0:
            _add(lines, np.uint64(slots.lines[i]), x[i], no_weights, 0, out[slots.channels[i]])


@kernel
def copy_columns(matrix: Vector, columns: Indices, out: Vector) -> None:
    """out = matrix[:, columns].T, a few rows at a time, so that each write fills a cache line."""
    for first in range(0, len(matrix), 8):
        for k in range(columns.size):
            column, line = np.uint64(columns[k]), out[k]
            for i in range(np.uint64(first), np.uint64(min(first + 8, len(matrix)))):
                line[i] = matrix[i, column]


@leaf_kernel
def add_rows_to_each(start: int, stop: int, matrix: Vector, weights: Vector, out: Vector) -> None:
    """out += weights·matrix on a range of columns. BLAS is slow for only a few rows of weights."""
    last = len(matrix) - 1
    for tile in range(start, stop, _TILE):
        end = min(tile + _TILE, stop)
        for i in range(0, len(matrix), 4):
            k, m, n = min(i + 1, last), min(i + 2, last), min(i + 3, last)
            a, b, c = matrix[i, tile:end], matrix[k, tile:end], matrix[m, tile:end]
            d = matrix[n, tile:end]
            for row in range(len(weights)):
                own, target = weights[row], out[row, tile:end]
                p, q, r, s = own[i], own[k] * (k > i), own[m] * (m > k), own[n] * (n > m)
                for j in range(target.size):
                    target[j] += p * a[j] + q * b[j] + r * c[j] + s * d[j]
