"""Products with a compressed sparse matrix, on a range of its lines: rows if CSR, else columns.

The indices are read as unsigned, which spares each look-up a test for a negative one.
"""

import numpy as np

from admmkit.arrays import Indices, Vector
from admmkit.kernels.compile import kernel, summing_kernel

#: The data, indices and pointers.
Compressed = tuple[Vector, Indices, Indices]


@summing_kernel
def dot_lines(start: int, stop: int, matrix: Compressed, x: Vector, out: Vector) -> None:
    """out[i] = ⟨line i, x⟩."""
    data, indices, pointers = matrix
    for i in range(start, stop):
        total = 0.0
        for k in range(np.uint64(pointers[i]), np.uint64(pointers[i + 1])):
            total += data[k] * x[np.uint64(indices[k])]
        out[i] = total


@summing_kernel
def add_lines(start: int, stop: int, matrix: Compressed, weights: Vector, out: Vector) -> None:
    """out += Σ weights[i]·(line i)."""
    data, indices, pointers = matrix
    for i in range(start, stop):
        weight = weights[i]
        if weight != 0:
            for k in range(np.uint64(pointers[i]), np.uint64(pointers[i + 1])):
                out[np.uint64(indices[k])] += weight * data[k]


@kernel
def cholesky_entries(pointers: Indices, places: Indices, order: Indices, most: float) -> int:
    """The entries of a symmetric matrix's factor, or some number above `most`.

    Its lines are eliminated in `order`, and `places` says when each entry's other line is. Row i of
    the factor holds the paths of the elimination tree from the matrix's entries up to i.
    """
    count = order.size
    parents, seen_in = np.full(count, -1), np.arange(count)
    for i, line in enumerate(order):
        for j in places[pointers[line] : pointers[line + 1]]:
            while j < i and seen_in[j] != i:
                seen_in[j] = i
                count += 1
                if parents[j] < 0:
                    parents[j] = i
                j = parents[j]
        if count > most:
            break
    return count


@kernel
def reach_of_lines(pointers: Indices, indices: Indices, places: Indices) -> tuple[int, int]:
    """With line i moved to ``places[i]``: how far back any line reaches, and the sum of all."""
    widest = total = 0
    for i in range(places.size):
        first = places[i]
        for k in range(np.uint64(pointers[i]), np.uint64(pointers[i + 1])):
            first = min(first, places[np.uint64(indices[k])])
        widest, total = max(widest, places[i] - first), total + places[i] - first
    return widest, total


@kernel
def fill_band(matrix: Compressed, places: Indices, band: Vector) -> None:
    """Add the lower triangle of a symmetric matrix, so reordered, to `band`: a row for a column."""
    data, indices, pointers = matrix
    for i in range(places.size):
        column = band[places[i]]
        for k in range(np.uint64(pointers[i]), np.uint64(pointers[i + 1])):
            offset = places[np.uint64(indices[k])] - places[i]
            if offset >= 0:
                column[np.uint64(offset)] += data[k]


@summing_kernel
def substitute_in_band(band: Vector, x: Vector) -> None:
    """Overwrite x with (LDLᵀ)⁻¹x. Row j of `band` is 1/Dⱼ, and then L's column below its 1."""
    n, height = band.shape
    for j in range(n):
        column, below, value = band[j], x[j:], x[j]
        for k in range(np.uint64(1), np.uint64(min(height, n - j))):
            below[k] -= column[k] * value
    for j in range(n - 1, -1, -1):
        column, below, total = band[j], x[j:], 0.0
        for k in range(np.uint64(1), np.uint64(min(height, n - j))):
            total += column[k] * below[k]
        x[j] = x[j] * column[0] - total
