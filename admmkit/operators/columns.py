"""Subsets of the columns of a stored Φ."""

from functools import cached_property
from typing import Any

import numpy as np

from admmkit.arrays import Indices, Mask, Vector
from admmkit.kernels.vectors import pick_columns
from admmkit.operators.design import Design
from admmkit.operators.maps import Matrix


class Columns:
    """Picks columns of a matrix, and keeps the last pick for as long as it is asked for."""

    def __init__(self, design: Design) -> None:
        self._whole = design
        self._last: tuple[Mask, Design] | None = None

    @cached_property
    def _matrix(self) -> Any:
        matrix = self._whole.Phi.matrix
        return matrix if isinstance(matrix, np.ndarray) else matrix.tocsc()

    @cached_property
    def curvature(self) -> float:
        """The squared norm of a typical column, from a sample of them."""
        n = self._matrix.shape[1]
        return Design(Matrix(self._matrix[:, :: max(n // 32, 1)])).curvature

    def product(self, x: Vector) -> Vector:
        """Φx, for a sparse x."""
        if not x.any():
            return np.zeros(self._matrix.shape[0])
        if self._last is not None and not x[~self._last[0]].any():
            return self._last[1].Phi.forward(x[self._last[0]])
        return self._whole.Phi.forward(x)

    def design(self, support: Mask) -> Design:
        if self._last is None or not np.array_equal(self._last[0], support):
            picked = Matrix(self._pick(np.flatnonzero(support)))
            self._last = support.copy(), Design(picked, is_fleeting=True)
        return self._last[1]

    def _pick(self, columns: Indices) -> Any:
        matrix = self._matrix
        if not (isinstance(matrix, np.ndarray) and matrix.flags.c_contiguous):
            return matrix[:, columns]  # Sparse ones stay CSC, in which a few multiply fastest.
        out = np.empty((matrix.shape[0], columns.size))
        pick_columns(matrix, columns, out)
        return out
