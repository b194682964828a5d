"""A stored Φ in the layout that sweeps over its columns need."""

import numpy as np

from admmkit.arrays import Indices, Vector
from admmkit.kernels.lines import NO_ROWS, SPARSE_ENTRY, Lines, add_rows_to_each, copy_columns
from admmkit.kernels.threads import spread
from admmkit.operators.channels import channel_count, stored_channels
from admmkit.operators.design import Design
from admmkit.operators.maps import LinearMap, Matrix, PairedMatrix

# From so many vectors on, BLAS multiplies faster than one pass of our own.
_MANY = 7
_NO_INDICES = np.zeros(0, dtype=np.int32)


def real_matrix(Phi: LinearMap) -> Matrix | None:
    """The real matrix that Φ is, or applies to each channel."""
    base = channels.base if (channels := stored_channels(Phi)) else Phi
    is_real = isinstance(base, Matrix) and not isinstance(base, PairedMatrix)
    return base if is_real and base.cost < 2**31 else None  # type: ignore[return-value]


class ColumnStore:
    """Holds the columns of Φ as contiguous lines. Those of a dense Φ are copied as they are needed.

    Attributes
    ----------
    lines : Lines
        For the kernels. It is replaced when the store grows.
    norms : ndarray
        For each entry of x, its column's norm, or 0 if that has not been fetched.
    """

    def __init__(self, design: Design) -> None:
        base = real_matrix(Phi := design.Phi)
        assert base is not None
        self._base, self.channels, (self.rows, n) = base, channel_count(Phi), base.shape
        self.norms, self.is_dense = np.zeros(n * self.channels), base.is_dense
        self._line_of, self._count = np.full(n, -1), 0
        self.lines = Lines(NO_ROWS, NO_ROWS.ravel(), _NO_INDICES, _NO_INDICES)
        if not base.is_dense:
            matrix = base.matrix.tocsc()
            matrix = matrix if matrix.has_sorted_indices else matrix.sorted_indices()
            self._base = Matrix(matrix)  # Its adjoint is the quicker one.
            self._base.tally = base.tally
            indices, pointers = (
                a.astype(np.int32, copy=False) for a in (matrix.indices, matrix.indptr)
            )
            self.lines = Lines(NO_ROWS, matrix.data, indices, pointers)
            self._line_of, filled = np.arange(n), np.flatnonzero(np.diff(pointers))
            squares = np.add.reduceat(matrix.data**2, pointers[filled]) if filled.size else 0.0
            self.norms.reshape(n, -1).T[:, filled] = np.sqrt(squares)

    def fetch(self, columns: Indices) -> Indices:
        """The line of each of these columns."""
        found = self._line_of[columns]
        if found.min(initial=0) >= 0:
            return found
        new = np.unique(columns[found < 0])
        start, end = self._count, self._count + new.size
        if end > len(self.lines.dense):
            dense = np.empty((max(min(4 * end, self._line_of.size), end), self.rows))
            dense[:start] = self.lines.dense[:start].reshape(start, self.rows)
            self.lines = self.lines._replace(dense=dense)
        matrix, copies = self._base.matrix, self.lines.dense[start:end]
        if matrix.flags.carray:
            copy_columns(matrix, new, copies)
        else:
            copies[:] = matrix.T[new]
        self.norms.reshape(-1, self.channels).T[:, new] = np.sqrt(np.vecdot(copies, copies))
        self._count = end  # Only now, so that Ctrl-C leaves the store sound.
        self._line_of[new] = np.arange(start, end)
        return self._line_of[columns]

    def work_of(self, lines: Indices) -> float:
        """Of reading each of these lines once."""
        if self.is_dense:
            return float(lines.size * self.rows)
        return SPARSE_ENTRY * float(
            np.sum(self.lines.pointers[lines + 1] - self.lines.pointers[lines])
        )

    def adjoint_of_each(self, thetas: list[Vector]) -> list[Vector]:
        """Φᵀθ for each θ, from one pass over Φ."""
        base, (m, n), channels = self._base, self._base.shape, self.channels
        if channels == 1 and (len(thetas) == 1 or not base.is_dense):
            return list(map(base.adjoint, thetas))
        rows = np.vstack([theta.reshape(m, channels).T for theta in thetas])
        if base.is_dense and base.matrix.flags.carray and len(rows) < _MANY:
            out = np.zeros((len(rows), n))
            weights = np.ascontiguousarray(rows)
            spread(add_rows_to_each, n, m * n // 4, base.matrix, weights, out)
        else:
            out = rows @ base.matrix
        base.tally[1] += len(thetas)
        return [each.T.ravel() for each in out.reshape(-1, channels, n)]

    @property
    def longest(self) -> float:
        """The largest of the `norms`."""
        return float(self.norms[:: self.channels].max())

    @property
    def cost(self) -> float:
        """The work of such a pass that more θ do not add to: reading a dense Φ from memory."""
        return 2 * self._base.cost if self.is_dense else 0.0
