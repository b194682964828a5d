"""Subsets of the columns of a stored Φ."""

from functools import cached_property
from typing import Any

import numpy as np

from admmkit.arrays import Indices, Mask, Vector
from admmkit.kernels.vectors import pick_columns
from admmkit.operators.channels import channel_count, design_for, for_channels, stored_channels
from admmkit.operators.design import Design
from admmkit.operators.maps import Matrix, PairedMatrix


class Columns:
    """Picks columns of a matrix, and keeps the last pick for as long as it is asked for.

    For Φ⊗I it picks columns of Φ, so a support must consist of `whole_rows` of x.
    """

    def __init__(self, design: Design) -> None:
        self._whole, self._channels = design, channel_count(design.Phi)
        self._last: tuple[Mask, Design] | None = None

    @cached_property
    def _matrix(self) -> Any:
        channels = stored_channels(self._whole.Phi)
        matrix = (channels.base if channels else self._whole.Phi).matrix
        return matrix if isinstance(matrix, np.ndarray) else matrix.tocsc()

    @cached_property
    def curvature(self) -> float:
        """The squared norm of a typical column, from a sample of them."""
        n = self._matrix.shape[1]
        return Design(Matrix(self._matrix[:, :: max(n // 32, 1)])).curvature

    def product(self, x: Vector) -> Vector:
        """Φx, for a sparse x."""
        if not x.any():
            return np.zeros(self._whole.Phi.shape[0])
        if self._last is not None and not x[~self._last[0]].any():
            return self._last[1].Phi.forward(x[self._last[0]])
        return self._whole.Phi.forward(x)

    def whole_rows(self, support: Mask) -> Mask:
        """The least support around this one that splits no row, and no complex number."""
        count = self._channels * (1 + self._whole.is_complex)
        return support if count == 1 else np.repeat(support.reshape(-1, count).any(axis=1), count)

    def design(self, support: Mask) -> Design:
        if self._last is None or not np.array_equal(self._last[0], support):
            picked = self._pick(np.flatnonzero(support[:: self._channels]))
            Phi = for_channels(picked, self._channels, (1, 1))
            self._last = (
                support.copy(),
                design_for(Phi, is_complex=self._whole.is_complex, is_fleeting=True),
            )
        return self._last[1]

    def _pick(self, columns: Indices) -> Matrix:
        matrix, whole = self._matrix, self._whole.Phi
        if isinstance(whole, PairedMatrix):
            return PairedMatrix.of(whole.conjugate[:, columns[::2] // 2].conj())
        if not isinstance(matrix, np.ndarray):
            picked = Matrix(matrix[:, columns])  # They stay CSC, in which a few multiply fastest.
            is_small = picked.shape[0] * columns.size <= 2 * picked.cost
            return Matrix(picked.matrix.toarray(order="C")) if is_small else picked
        if not matrix.flags.c_contiguous:
            return Matrix(matrix[:, columns])
        out = np.empty((matrix.shape[0], columns.size))
        pick_columns(matrix, columns, out)
        return Matrix(out)
