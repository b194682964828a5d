"""Write a higher difference M as the first differences of a lower one, B.

B holds the running sums down each column of M. In a difference of any order, on even or uneven
points, a column sums to zero unless it meets the first or the last row. So B stays banded.
"""

from typing import Any

import numpy as np
import scipy.sparse

from admmkit.arrays import Indices, Mask, Vector
from admmkit.operators.maps import EPSILON

# A column sums to zero if its sum is within so many units in the last place of its largest entry.
_ROUNDING = 16.0


def lower_difference(matrix: Any) -> tuple[Any, Indices] | None:
    """B and `places`, with ``np.diff(B @ x)[places]`` equal to ``matrix @ x``.

    `matrix` is CSR, with no empty row. The answer is None unless B is the sparser.
    """
    # Each run of rows that overlap, such as a line of an image, takes one more row in B.
    pattern = matrix.astype(bool)
    is_apart = np.diff(pattern[1:].multiply(pattern[:-1]).tocsr().indptr) == 0
    runs = np.append(0, np.cumsum(is_apart))
    places = np.arange(runs.size) + runs
    # A piece is the part of one column in one run.
    entries = scipy.sparse.csc_array(matrix).sorted_indices()
    rows, columns = entries.indices, np.repeat(np.arange(matrix.shape[1]), np.diff(entries.indptr))
    is_start = np.append(True, (np.diff(columns) != 0) | (np.diff(runs[rows]) != 0))
    is_stop, pieces = np.roll(is_start, -1), np.cumsum(is_start) - 1
    firsts, lasts = rows[is_start], rows[is_stop]
    lengths = lasts - firsts + 1
    if lengths.max() > np.diff(matrix.indptr).max() + 1 or lengths.mean() < lengths.max() / 2:
        return None
    table = np.zeros((firsts.size, lengths.max()))
    table[pieces, rows - firsts[pieces]] = entries.data
    sums = _running_sums(table, np.append(True, is_apart)[firsts], np.append(is_apart, True)[lasts])
    if sums is None:
        return None
    piece, offset = np.nonzero(sums * (np.arange(sums.shape[1]) <= lengths[:, None]))
    at = places[firsts[piece]] + offset, columns[is_start][piece]
    B = scipy.sparse.csr_array((sums[piece, offset], at), shape=(places[-1] + 2, matrix.shape[1]))
    return (B, places) if B.nnz < matrix.nnz else None


def _running_sums(table: Vector, is_at_top: Mask, is_at_bottom: Mask) -> Vector | None:
    """Rows whose differences are those of `table`, and whose ends are zero inside a run."""
    sizes, zeros = np.abs(table), np.zeros((len(table), 1))
    is_closed = np.abs(table.sum(axis=1)) <= _ROUNDING * EPSILON * sizes.max(axis=1)
    if not np.all(is_closed | is_at_top | is_at_bottom):
        return None
    from_top = np.hstack([zeros, np.cumsum(table, axis=1)])
    from_bottom = np.hstack([-np.cumsum(table[:, ::-1], axis=1)[:, ::-1], zeros])
    # The two meet at the largest entry, to which the rounding of the sum matters least.
    meeting = np.where(is_closed, sizes.argmax(axis=1), np.where(is_at_top, -1, table.shape[1]))
    return np.where(np.arange(table.shape[1] + 1) <= meeting[:, None], from_top, from_bottom)
