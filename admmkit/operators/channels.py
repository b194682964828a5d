"""Φ⊗I: one Φ applied to each column of a matrix, which is stored row by row."""

from functools import cached_property
from typing import Any

import numpy as np
import pylops
import scipy.sparse

from admmkit.arrays import Mask, Vector
from admmkit.operators.design import Design
from admmkit.operators.maps import Identity, LinearMap, Matrix, dense

# Φ⊗I is written out as a sparse matrix only up to this many entries.
_MOST_ENTRIES = 10_000_000


class Channels(LinearMap):
    """X ↦ ΦX for an X of `count` columns, through products with Φ alone.

    Parameters
    ----------
    base : LinearMap
        Φ.
    widths : (int, int)
        How many real numbers make one entry of ΦX, and one of X: 2 if it is complex.
    """

    def __init__(self, base: LinearMap, count: int, widths: tuple[int, int] = (1, 1)) -> None:
        self.base, self.count, self.widths = base, count, widths
        self.shape = base.shape[0] * count, base.shape[1] * count
        self.precision, self.tally = base.precision, base.tally
        self.has_entries = base.matrix is not None and base.cost * count <= _MOST_ENTRIES

    def forward(self, x: Vector) -> Vector:
        return self._product(x, adjoint=False)

    def adjoint(self, y: Vector) -> Vector:
        return self._product(y, adjoint=True)

    def _product(self, v: Vector, adjoint: bool) -> Vector:
        base, columns = self.base, as_columns(v, self.count, self.widths[not adjoint])
        if base.matrix is None:
            product = base.adjoint if adjoint else base.forward
            out = np.column_stack([product(np.ascontiguousarray(each)) for each in columns.T])
        else:
            self.tally[adjoint] += 1
            out = (base.matrix.T if adjoint else base.matrix) @ columns
        return row_by_row(out, self.widths[adjoint])

    @property
    def cost(self) -> float:
        # A dense Φ is read once for all columns, and arithmetic is several times faster than that.
        is_dense = isinstance(self.base.matrix, np.ndarray)
        return self.base.cost * (1 + self.count / 4 if is_dense else self.count)

    @cached_property
    def explicit(self) -> Any:
        """The entries as a sparse matrix, which only Newton steps on a small problem ask for."""
        matrix = scipy.sparse.kron(self.base.explicit, scipy.sparse.eye_array(self.count), "csr")
        rows, columns = (
            row_by_row(np.arange(size).reshape(-1, self.count), width)
            for size, width in zip(self.shape, self.widths, strict=True)
        )
        matrix = scipy.sparse.csr_array(matrix)
        return matrix if self.widths == (1, 1) else matrix[rows][:, columns]

    def add_gram(self, matrix: Vector, weights: Vector) -> None:
        """Add AᵀWA to `matrix`, one channel at a time. The map must be real and stored."""
        Phi, count = self.base.matrix, self.count
        for k, each in enumerate(weights.reshape(-1, count).T):
            matrix[k::count, k::count] += dense((Phi.T * each) @ Phi)

    def on_rows_of(self, entries: Mask) -> tuple["Channels", Mask]:
        """The map on the rows of X that hold any of `entries`, and all entries of those rows."""
        rows = entries.reshape(-1, self.count).any(axis=1)
        return Channels(Matrix(self.base.matrix[:, rows]), self.count), np.repeat(rows, self.count)


def for_channels(base: LinearMap, count: int, widths: tuple[int, int]) -> LinearMap:
    """Φ⊗I in its simplest form."""
    if count == 1:
        return base
    if isinstance(base, Identity):
        return Identity(base.shape[0] * count)
    return Channels(base, count, widths)


def channel_count(A: LinearMap) -> int:
    """How many entries of x share each column of the matrix behind A."""
    return A.count if isinstance(A, Channels) else 1


def stored_channels(A: LinearMap) -> Channels | None:
    """A itself, if it is Φ⊗I for a stored Φ and real numbers."""
    if isinstance(A, Channels) and isinstance(A.base, Matrix) and A.widths == (1, 1):
        return A
    return None


def matrix_and_channels(operator: Any) -> tuple[Any, int]:
    """The matrix of a ``MatrixMult`` with `otherdims`, and their size. Else the operator, and 1."""
    is_plain = type(operator) is pylops.MatrixMult and operator.A.shape != operator.shape
    if is_plain and operator.A.dtype not in (np.float32, np.complex64):
        return operator.A, int(operator.shape[1] // operator.A.shape[1])
    return operator, 1


def as_columns(v: Vector, count: int, width: int) -> Vector:
    """The matrix stored in v, with each column in real pairs if `width` is 2."""
    if width == 1:
        return v.reshape(-1, count)
    return v.reshape(-1, count, width).swapaxes(1, 2).reshape(-1, count)


def row_by_row(columns: Vector, width: int) -> Vector:
    """The inverse of `as_columns`."""
    if width == 1:
        return columns.ravel()
    return columns.reshape(-1, width, columns.shape[1]).swapaxes(1, 2).ravel()


class ChannelDesign(Design):
    """A design for Φ⊗I, which learns what it needs from Φ."""

    Phi: Channels

    @cached_property
    def base(self) -> Design:
        """The design of one channel."""
        return Design(self.Phi.base)

    @property
    def row_level(self) -> float | None:
        return self.base.row_level

    @cached_property
    def column_squares(self) -> Vector:
        squares = np.repeat(self.base.column_squares[:, None], self.Phi.count, axis=1)
        return row_by_row(squares, self.Phi.widths[1])

    @cached_property
    def curvature(self) -> float:
        return self.base.curvature

    @cached_property
    def spread(self) -> tuple[float, float]:
        return self.base.spread

    @cached_property
    def gram(self) -> Any:
        if stored_channels(self.Phi) is None:
            return self.Phi.explicit.T @ self.Phi.explicit
        identity = scipy.sparse.eye_array(self.Phi.count)
        return scipy.sparse.csr_array(scipy.sparse.kron(self.base.gram, identity, "csr"))

    def in_units(self, units: Vector) -> Design:
        Phi = self.Phi
        columns = as_columns(units, Phi.count, Phi.widths[1])
        if np.any(columns != columns[:, :1]):
            return super().in_units(units)
        if self._rescaled is None or not np.array_equal(self._rescaled[0], units):
            base = self.base.in_units(columns[:, 0].copy())
            design = ChannelDesign(
                Channels(base.Phi, Phi.count, Phi.widths),
                dims=self.dims,
                is_complex=self.is_complex,
                is_reused=self.is_reused,
                has_exact_adjoint=self.has_exact_adjoint,
            )
            design.base, self._rescaled = base, (units, design)
        return self._rescaled[1]


def design_for(Phi: LinearMap, **options: Any) -> Design:
    """The kind of design that suits Φ."""
    return (ChannelDesign if isinstance(Phi, Channels) else Design)(Phi, **options)
