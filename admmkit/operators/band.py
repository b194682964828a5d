"""Symmetric banded matrices, and how to read AᵀA as one from the products of a local operator.

A short convolution, with or without sampling, is the usual case.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg.blas import dsbmv

from admmkit.arrays import Indices, Vector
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
        rows, columns, entries = _entries(matrix, order)
        is_lower = rows >= columns
        offsets, columns = (rows - columns)[is_lower], columns[is_lower]
        diagonals = np.zeros((offsets.max(initial=0) + 1, matrix.shape[0]), order="F")
        diagonals[offsets, columns] = entries[is_lower]
        return Band(diagonals, order)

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
    """How far from the diagonal the entries of a sparse matrix reach, with its lines in `order`."""
    rows, columns, _ = _entries(matrix, order)
    return int(np.abs(rows - columns).max(initial=0))


def _entries(matrix: Any, order: Indices | None) -> tuple[Indices, Indices, Vector]:
    entries = matrix.tocoo()
    if order is None:
        return entries.row, entries.col, entries.data
    place = np.argsort(order).astype(entries.row.dtype)
    return place[entries.row], place[entries.col], entries.data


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


def _comb_response(A: LinearMap, phase: int, period: int) -> Vector:
    comb = np.zeros(A.shape[1])
    comb[phase::period] = 1.0
    return A.normal(comb)
