"""What SciPy does slowly with a large sparse matrix: products on all cores, and rescaling."""

from typing import Any

import numpy as np

from admmkit.arrays import Vector
from admmkit.kernels import sparse
from admmkit.kernels.threads import is_short, piece_count, run_all


class Compressed:
    """A CSR or CSC matrix, cut into pieces of lines that hold equally many entries."""

    def __init__(self, matrix: Any) -> None:
        self._parts = matrix.data, matrix.indices, matrix.indptr
        self._is_by_rows, self._shape = matrix.format == "csr", matrix.shape
        # Each piece of a sum needs a vector of its own, which must be short beside the piece.
        self._count = min(piece_count(matrix.nnz), max(matrix.nnz // (2 * max(matrix.shape)), 1))
        self._cuts = np.searchsorted(matrix.indptr, np.linspace(0, matrix.nnz, self._count + 1))
        self._cuts[-1] = matrix.indptr.size - 1

    @staticmethod
    def of(matrix: Any) -> "Compressed | None":
        """None if SciPy is as quick."""
        suits = matrix.format in ("csr", "csc") and matrix.dtype == np.float64
        return Compressed(matrix) if suits and not is_short(matrix.nnz) else None

    def product(self, v: Vector, adjoint: bool) -> Vector:
        cuts, size = self._cuts, self._shape[adjoint]
        if v.shape != (self._shape[not adjoint],):  # The kernels check no index.
            raise ValueError(f"A matrix of shape {self._shape} cannot take one of {v.shape}.")
        parts, count = self._parts, self._count
        if self._is_by_rows != adjoint:
            out = np.empty(size)
            run_all(count, lambda k: sparse.dot_lines(cuts[k], cuts[k + 1], parts, v, out))
            return out
        sums = [np.zeros(size) for _ in range(count)]
        run_all(count, lambda k: sparse.add_lines(cuts[k], cuts[k + 1], parts, v, sums[k]))
        return sum(sums[1:], sums[0])


def scaled_entries(matrix: Any, rows: Vector | None, columns: Vector | None) -> Any:
    """diag(rows)·matrix·diag(columns) in the same format, where None stands for ones."""
    of_lines, across = (rows, columns) if matrix.format == "csr" else (columns, rows)
    data = matrix.data if across is None else matrix.data * across[matrix.indices]
    data = data if of_lines is None else data * np.repeat(of_lines, np.diff(matrix.indptr))
    return type(matrix)((data, matrix.indices, matrix.indptr), shape=matrix.shape)
