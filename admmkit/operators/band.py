"""Symmetric banded matrices, and how to read AᵀA as one from the products of a local operator.

A short convolution, with or without sampling, is the usual case.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg.blas import dsbmv

from admmkit.arrays import Indices, Vector
from admmkit.kernels import sparse
from admmkit.operators import probes
from admmkit.operators.maps import LinearMap

# A convolution by FFT leaves about this share of its largest entry where there should be zeros.
_NOISE = 5e-15


@dataclass
class Band:
    """Row k of `diagonals` is the k-th diagonal below the main one, in LAPACK's layout.

    With an `order`, that is the band of ``matrix[order][:, order]``.
    """

    diagonals: Vector
    order: Indices | None = None

    @staticmethod
    def of(matrix: Any, order: Indices | None = None) -> "Band":
        """The band of a symmetric sparse matrix."""
        lines, places = _by_lines(matrix), _places(matrix, order)
        band = np.zeros((places.size, 1 + sparse.reach_of_lines(lines[2], lines[1], places)[0]))
        sparse.fill_band(lines, places, band)
        return Band(band.T, order)

    @property
    def shape(self) -> tuple[int, int]:
        return self.diagonals.shape[1], self.diagonals.shape[1]

    def diagonal(self) -> Vector:
        return self.restored(self.diagonals[0])

    def reordered(self, v: Vector) -> Vector:
        """The rows of v in the band's order."""
        return v if self.order is None else v[self.order]

    def restored(self, v: Vector) -> Vector:
        """The inverse of `reordered`."""
        if self.order is None:
            return v
        out = np.empty_like(v)
        out[self.order] = v
        return out

    def __add__(self, other: "Band") -> "Band":
        """The sum with a band in the same order."""
        narrow, wide = sorted((self.diagonals, other.diagonals), key=len)
        total = wide.copy(order="F")
        total[: len(narrow)] += narrow
        return Band(total, self.order)

    def __rmul__(self, factor: float) -> "Band":
        return Band(factor * self.diagonals, self.order)


def bandwidth(matrix: Any, order: Indices | None = None) -> int:
    """How far from the diagonal the entries of a symmetric sparse matrix reach, in `order`."""
    return reach(matrix, order)[0]


def reach(matrix: Any, order: Indices | None = None) -> tuple[int, int]:
    """The bandwidth of a symmetric sparse matrix, and the sum of that of each of its rows."""
    _, indices, pointers = _by_lines(matrix)
    return sparse.reach_of_lines(pointers, indices, _places(matrix, order))


def _by_lines(matrix: Any) -> sparse.Compressed:
    """Rows or columns, which are the same."""
    matrix = matrix if matrix.format in ("csr", "csc") else matrix.tocsr()
    indices, pointers = (a.astype(np.int32, copy=False) for a in (matrix.indices, matrix.indptr))
    return matrix.data.astype(float, copy=False), indices, pointers


def _places(matrix: Any, order: Indices | None) -> Indices:
    places = np.arange(matrix.shape[0])
    if order is not None:
        places[order] = places.copy()
    return places


def gram_bandwidth(A: LinearMap, widest: int) -> int | None:
    """How far AᵀA spreads a comb of spikes, or None if that is beyond `widest`."""
    period = 2 * widest + 3
    response = np.abs(_comb_response(A, widest + 1, period))
    reached = np.flatnonzero(response > _NOISE * response.max())
    width = int(np.abs(reached % period - widest - 1).max(initial=0))
    return width if width <= widest else None


def gram_band(A: LinearMap, width: int) -> Band | None:
    """AᵀA, if it has this bandwidth. Columns far enough apart are read in one product."""
    n, period = A.shape[1], 2 * width + 1
    columns = np.empty((n, width + 1))
    for phase in range(period):
        response = np.append(_comb_response(A, phase, period), np.zeros(width))
        columns[phase::period] = sliding_window_view(response, width + 1)[phase::period]
    product = partial(dsbmv, width, 1.0, columns.T, lower=1)
    # A convolution by FFT spreads the rounding of its largest entries over all of them.
    bound = probes.tolerance(A.precision) * np.abs(columns[np.argmax(columns[:, 0])]).sum()
    return Band(columns.T) if probes.same_products(product, A.normal, n, bound) else None


def local_entries(A: LinearMap, width: int) -> Any:
    """A as CSR, if the entries of each row lie within `width` of one another. Otherwise None.

    A comb of spikes then meets each row once, and a comb of the columns' numbers shows where.
    """
    n, period, parts = A.shape[1], width + 1, []
    for phase in range(period):
        comb = (np.arange(n) % period == phase).astype(float)
        parts.append((A.forward(comb), A.forward(comb * np.arange(n))))
    entries, moments = np.transpose(parts, (1, 2, 0))
    is_kept = np.abs(entries) > _NOISE * np.abs(entries).max()
    places = np.divide(moments, entries, out=np.zeros(entries.shape), where=is_kept)
    columns = np.round((places - np.arange(period)) / period) * period + np.arange(period)
    where = np.nonzero(is_kept)[0], np.clip(columns[is_kept], 0, n - 1).astype(int)
    matrix = scipy.sparse.csr_array((entries[is_kept], where), shape=A.shape)
    return matrix if probes.is_matrix_of(A, matrix) else None


def _comb_response(A: LinearMap, phase: int, period: int) -> Vector:
    comb = np.zeros(A.shape[1])
    comb[phase::period] = 1.0
    return A.normal(comb)
