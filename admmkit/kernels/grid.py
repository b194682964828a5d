"""Forward differences on a grid, in one pass over x, and the sets of entries that they tie.

A pass takes x line by line. A line is the last axis that is differenced, with all axes after it, so
it stays in the cache while each axis is dealt with.
"""

from typing import NamedTuple

import numpy as np

from admmkit.arrays import Indices, Vector
from admmkit.kernels.compile import kernel, summing_part


class Grid(NamedTuple):
    """For each axis its size, its stride in points, and the factors on a point and on the next.

    A point is `width` real numbers. Its difference along axis a starts at
    point·`point_step` + a·`axis_step`.
    """

    sizes: Indices
    strides: Indices
    here: Vector
    ahead: Vector
    periodic: bool
    line: int
    width: int
    point_step: int
    axis_step: int


@summing_part
def _stretch(grid: Grid, line: int, axis: int, part: int, way: int) -> tuple[int, int, int]:
    """The first point, the count and the offset to the neighbour, for one part of a line.

    Part 0 has its neighbours, ahead or behind as `way` is 1 or −1, inside the grid. Part 1 lies on
    the border, where the offset is 0 unless the grid is periodic.
    """
    first, size, stride = line * grid.line, grid.sizes[axis], grid.strides[axis]
    if stride < grid.line:
        on_border = stride
    else:
        on_border = grid.line * ((first // stride) % size == (size - 1) * (way > 0))
    inside = grid.line - on_border
    if part == 0:
        return first + on_border * (way < 0), inside, way * stride
    return first + inside * (way > 0), on_border, -way * stride * (size - 1) * grid.periodic


@kernel
def differences(start: int, stop: int, grid: Grid, x: Vector, out: Vector) -> None:
    width, step = np.uint64(grid.width), np.uint64(grid.point_step)
    for line in range(start, stop):
        for axis in range(grid.sizes.size):
            for part in range(2):
                first, count, offset = _stretch(grid, line, axis, part, 1)
                here, ahead = grid.here[axis] * (offset != 0), grid.ahead[axis] * (offset != 0)
                for k in range(grid.width):
                    own, following = (
                        x[first * grid.width + k :],
                        x[(first + offset) * grid.width + k :],
                    )
                    rows = out[first * grid.point_step + axis * grid.axis_step + k :]
                    for j in range(np.uint64(count)):
                        rows[j * step] = here * own[j * width] + ahead * following[j * width]


@kernel
def adjoint_differences(start: int, stop: int, grid: Grid, y: Vector, out: Vector) -> None:
    width, step, length = np.uint64(grid.width), np.uint64(grid.point_step), grid.line * grid.width
    for line in range(start, stop):
        out[line * length : (line + 1) * length] = 0.0
        for axis in range(grid.sizes.size):
            for case in range(4):  # A point's own difference, and then that of the point behind.
                is_own = case < 2
                first, count, offset = _stretch(grid, line, axis, case % 2, 1 if is_own else -1)
                factor = grid.here[axis] if is_own else grid.ahead[axis]
                source = first if is_own else first + offset
                for k in range(grid.width if offset else 0):
                    sums = out[first * grid.width + k :]
                    rows = y[source * grid.point_step + axis * grid.axis_step + k :]
                    for j in range(np.uint64(count)):
                        sums[j * width] += factor * rows[j * step]


@kernel
def laplacian(start: int, stop: int, grid: Grid, x: Vector, out: Vector) -> None:
    """The adjoint of the differences of x, without storing those."""
    width, length = grid.width, grid.line * grid.width
    for line in range(start, stop):
        out[line * length : (line + 1) * length] = 0.0
        for axis in range(grid.sizes.size):
            square, cross = grid.here[axis] ** 2, grid.here[axis] * grid.ahead[axis]
            for case in range(4):
                first, count, offset = _stretch(grid, line, axis, case % 2, 1 if case < 2 else -1)
                own, other = x[first * width :], x[(first + offset) * width :]
                sums = out[first * width :]
                for j in range(count * width if offset else 0):
                    sums[j] += square * own[j] + cross * other[j]


@summing_part
def _root(parents: Indices, j: int) -> int:
    while parents[j] != j:
        parents[j] = parents[parents[j]]
        j = parents[j]
    return j


@summing_part
def _join(parents: Indices, i: int, j: int) -> None:
    """Merge two sets of a forest in which no entry comes before its parent."""
    a, b = _root(parents, i), _root(parents, j)
    parents[max(a, b)] = min(a, b)


@kernel
def join_pairs(left: Indices, right: Indices, parents: Indices) -> None:
    for k in range(left.size):
        _join(parents, left[k], right[k])


@kernel
def join_level_neighbours(lines: int, grid: Grid, z: Vector, parents: Indices) -> None:
    """Join each two entries whose difference is 0 in z."""
    for line in range(lines):
        for axis in range(grid.sizes.size):
            for part in range(2 if grid.ahead[axis] else 0):
                first, count, offset = _stretch(grid, line, axis, part, 1)
                for point in range(first, first + count if offset else first):
                    for k in range(grid.width):
                        if z[point * grid.point_step + axis * grid.axis_step + k] == 0:
                            j = point * grid.width + k
                            _join(parents, j, j + offset * grid.width)


@kernel
def average_sets(x: Vector, parents: Indices) -> Vector:
    """x with each set at its mean, or at 0 if it holds the node beyond the last entry."""
    sums, counts = np.zeros(parents.size), np.zeros(parents.size)
    for j in range(x.size):
        root = parents[j] = parents[parents[j]]
        sums[root] += x[j]
        counts[root] += 1
    sums[parents[parents[x.size]]] = 0.0
    out = np.empty(x.size)
    for j in range(x.size):
        out[j] = sums[parents[j]] / counts[parents[j]]
    return out
