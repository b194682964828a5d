"""Symmetric banded matrices, and how to read AᵀA as one from the products of a local operator.

A short convolution, with or without sampling, is the usual case.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg.blas import dsbmv

from admmkit.arrays import Vector
from admmkit.operators import probes
from admmkit.operators.maps import LinearMap

# A convolution by FFT leaves about this share of its largest entry where there should be zeros.
_NOISE = 5e-15


@dataclass
class Band:
    """Row k of `diagonals` is the k-th diagonal below the main one, in LAPACK's layout."""

    diagonals: Vector

    @staticmethod
    def of(matrix: Any) -> "Band":
        """The band of a symmetric sparse matrix."""
        n = matrix.shape[0]
        diagonals = np.zeros((bandwidth(matrix) + 1, n), order="F")
        for k, diagonal in enumerate(diagonals):
            diagonal[: n - k] = matrix.diagonal(-k)
        return Band(diagonals)

    @property
    def shape(self) -> tuple[int, int]:
        return self.diagonals.shape[1], self.diagonals.shape[1]

    def diagonal(self) -> Vector:
        return self.diagonals[0]

    def __add__(self, other: "Band") -> "Band":
        narrow, wide = sorted((self.diagonals, other.diagonals), key=len)
        total = wide.copy(order="F")
        total[: len(narrow)] += narrow
        return Band(total)


def bandwidth(matrix: Any) -> int:
    """How far from the diagonal the entries of a sparse matrix reach."""
    entries = matrix.tocoo()
    return int(np.abs(entries.row - entries.col).max(initial=0))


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
