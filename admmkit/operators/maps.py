"""Real linear maps: all that the engine knows of Φ and of each A.

A complex vector is a real one of twice the length, so the engine has no complex case. Products
take and return contiguous float64 vectors, and the answer is always a fresh array.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from admmkit.arrays import Indices, Mask, Vector
from admmkit.kernels import vectors
from admmkit.operators.compressed import Compressed, scaled_entries

EPSILON = float(np.finfo(np.float64).eps)
#: The most entries of an operator that a hard problem may have computed.
LARGEST_MULTIPLIED_OUT = 1_000_000
# One that takes so few products to multiply out may have this many.
_THIN, _LARGEST_IF_THIN = 500, 25_000_000
_SIGN_PROBES = 4


class LinearMap:
    """A map from real vectors to real vectors, with its adjoint.

    Attributes
    ----------
    matrix : ndarray, CSR array or None
        Its entries, if they are stored. Columns picked from a sparse Φ are CSC.
    precision : float
        The relative rounding error of a product.
    """

    shape: tuple[int, int]
    matrix: Any = None
    precision = EPSILON
    #: Whether `explicit` takes no products and little memory, though there is no `matrix`.
    has_entries = False

    def forward(self, x: Vector) -> Vector:
        raise NotImplementedError

    def adjoint(self, y: Vector) -> Vector:
        raise NotImplementedError

    def normal(self, x: Vector) -> Vector:
        """AᵀAx."""
        return self.adjoint(self.forward(x))

    def forward_of_rows(self, rows: Vector) -> Vector:
        """`forward` of each row, for a map that has its `matrix`."""
        self.tally[0] += len(rows)
        return np.ascontiguousarray(rows @ self.matrix.T)

    def adjoint_of_rows(self, rows: Vector) -> Vector:
        """`adjoint` of each row, likewise."""
        self.tally[1] += len(rows)
        return np.ascontiguousarray(rows @ self.matrix)

    @property
    def cost(self) -> float:
        """The work of one product, in entries of a dense matrix."""
        return 100.0 * max(self.shape) + 50_000

    def entrywise(self, power: int) -> LinearMap | None:
        """The map with entries |Aᵢⱼ| to this power, if A knows its own without storing them."""
        return None

    @cached_property
    def tally(self) -> list[int]:
        """How many forward and adjoint products have been paid for."""
        return [0, 0]

    def count_both(self, times: int) -> None:
        """Add products that were made elsewhere, so many of each kind, to the tally."""
        self.tally[0] += times
        self.tally[1] += times

    @property
    def is_multiplied_out(self) -> bool:
        """Whether `explicit` has been paid for."""
        return "explicit" in vars(self)

    @cached_property
    def gram(self) -> Any:
        """AᵀA as a dense or sparse matrix."""
        return self.explicit.T @ self.explicit

    @cached_property
    def explicit(self) -> Any:
        """The entries, which take one product for each row or column if they are not stored."""
        if self.matrix is not None:
            return self.matrix
        is_tall = self.shape[0] >= self.shape[1]
        product, count = (self.forward if is_tall else self.adjoint), min(self.shape)
        lines = np.array([product(np.eye(1, count, k)[0]) for k in range(count)])
        return compact(lines.T if is_tall else lines)


class Matrix(LinearMap):
    """A dense or sparse matrix."""

    def __init__(self, matrix: Any) -> None:
        self.matrix, self._transpose, self.shape = matrix, matrix.T, matrix.shape
        self.is_dense, self.tally = isinstance(matrix, np.ndarray), [0, 0]
        self._compressed = None if self.is_dense else Compressed.of(matrix)

    @property
    def by_rows(self) -> Vector:
        """A dense matrix in the one layout that kernels are compiled for. It may be a copy."""
        return self.matrix if self.matrix.flags.carray else np.array(self.matrix, order="C")

    def forward(self, x: Vector) -> Vector:
        self.tally[0] += 1
        return self._compressed.product(x, False) if self._compressed else self.matrix.dot(x)

    def adjoint(self, y: Vector) -> Vector:
        self.tally[1] += 1
        return self._compressed.product(y, True) if self._compressed else self._transpose.dot(y)

    @property
    def cost(self) -> float:
        return self.matrix.size if self.is_dense else 6.0 * self.matrix.nnz + 20_000


class PairedMatrix(Matrix):
    """The real form of a dense complex matrix. Products read its even rows, which hold it all."""

    @property
    def conjugate(self) -> Vector:
        """The complex conjugate of the matrix, as a view."""
        return self.matrix[::2].view(complex)

    def forward(self, x: Vector) -> Vector:
        self.tally[0] += 1
        return (self.conjugate @ x.view(complex).conj()).conj().view(float)

    def adjoint(self, y: Vector) -> Vector:
        self.tally[1] += 1
        return (y.view(complex) @ self.conjugate).view(float)

    @staticmethod
    def of(matrix: Vector) -> PairedMatrix:
        rows = np.empty((len(matrix), 2, matrix.shape[1]), dtype=complex)
        np.conjugate(matrix, out=rows[:, 0])
        np.multiply(rows[:, 0], 1j, out=rows[:, 1])
        return PairedMatrix(rows.view(float).reshape(2 * len(matrix), 2 * matrix.shape[1]))


class Gather(LinearMap):
    """x ↦ x[indices], where the index -1 gives a zero."""

    def __init__(self, indices: Indices, n: int) -> None:
        self.indices, self.shape = indices, (indices.size, n)

    def forward(self, x: Vector) -> Vector:
        out = np.zeros(self.shape[0])
        vectors.gather(x, self.indices, 0.0, out, out)
        return out

    def adjoint(self, y: Vector) -> Vector:
        out = np.zeros(self.shape[1])
        vectors.scatter(1.0, y, 0.0, y, self.indices, out)
        return out

    @property
    def cost(self) -> float:
        return 6.0 * self.shape[0]

    @cached_property
    def counts(self) -> Vector | float:
        """The diagonal of AᵀA."""
        return self.adjoint(np.ones(self.shape[0])).astype(np.float32)

    @cached_property
    def matrix(self) -> Any:
        live = self.indices >= 0
        parts = np.ones(live.sum()), self.indices[live], np.append(0, np.cumsum(live))
        return scipy.sparse.csr_array(parts, shape=self.shape)

    def rows_reading(self, columns: Mask) -> Mask:
        """Which rows copy one of `columns`."""
        return np.append(columns, False)[self.indices]

    def submap(self, rows: Mask, columns: Mask) -> Gather:
        """The map on these rows and columns alone."""
        n = int(np.count_nonzero(columns))
        place = np.full(self.shape[1] + 1, -1, dtype=np.int32)
        place[:-1][columns] = np.arange(n)
        return Gather(place[self.indices[rows]], n)


class Identity(Gather):
    counts = 1.0

    def __init__(self, n: int) -> None:
        self.shape = (n, n)

    @cached_property
    def indices(self) -> Indices:  # type: ignore[override]
        return np.arange(self.shape[0], dtype=np.int32)

    def forward(self, x: Vector) -> Vector:
        return x.copy()

    def adjoint(self, y: Vector) -> Vector:
        return y.copy()

    def forward_of_rows(self, rows: Vector) -> Vector:
        return rows.copy()

    adjoint_of_rows = forward_of_rows

    def rows_reading(self, columns: Mask) -> Mask:
        return columns

    def submap(self, rows: Mask, columns: Mask) -> Gather:
        if np.array_equal(rows, columns):
            return Identity(int(np.count_nonzero(rows)))
        return super().submap(rows, columns)


class Products(LinearMap):
    """A map known only through its products."""

    def __init__(
        self,
        shape: tuple[int, int],
        forward: Callable[[Vector], Vector],
        adjoint: Callable[[Vector], Vector],
        precision: float = EPSILON,
    ) -> None:
        self.shape, self.precision = shape, precision
        self._forward, self._adjoint = forward, adjoint

    def forward(self, x: Vector) -> Vector:
        return self._forward(x)

    def adjoint(self, y: Vector) -> Vector:
        return self._adjoint(y)


class _Transposed(Products):
    def __init__(self, A: LinearMap) -> None:
        super().__init__((A.shape[1], A.shape[0]), A.adjoint, A.forward, A.precision)
        self._original = A

    def entrywise(self, power: int) -> LinearMap | None:
        powers = self._original.entrywise(power)
        return None if powers is None else _Transposed(powers)


class OnEntries(LinearMap):
    """x ↦ outer(x[entries]), for an operator on one part of x."""

    def __init__(self, outer: LinearMap, entries: Gather) -> None:
        self.outer, self.entries, self.precision = outer, entries, outer.precision
        self.shape = outer.shape[0], entries.shape[1]

    def forward(self, x: Vector) -> Vector:
        return self.outer.forward(self.entries.forward(x))

    def adjoint(self, y: Vector) -> Vector:
        return self.entries.adjoint(self.outer.adjoint(y))

    def normal(self, x: Vector) -> Vector:
        return self.entries.adjoint(self.outer.normal(self.entries.forward(x)))

    def entrywise(self, power: int) -> LinearMap | None:
        powers = self.outer.entrywise(power)
        return None if powers is None else OnEntries(powers, self.entries)


def compose(outer: LinearMap, inner: LinearMap) -> LinearMap:
    """x ↦ outer(inner(x)), in the most explicit form that is no dearer."""
    if isinstance(inner, Identity):
        return outer
    if isinstance(outer, Identity):
        return inner
    if isinstance(outer, Gather) and isinstance(inner, Gather):
        return Gather(inner.indices[outer.indices], inner.shape[1])
    if outer.matrix is not None and inner.matrix is not None:
        return simplest(outer.matrix @ inner.matrix)
    if isinstance(inner, Gather) and np.max(inner.counts) <= 1:
        return OnEntries(outer, inner)
    product = Products(
        (outer.shape[0], inner.shape[1]),
        lambda x: outer.forward(inner.forward(x)),
        lambda y: inner.adjoint(outer.adjoint(y)),
        max(outer.precision, inner.precision),
    )
    if inner.matrix is None:
        product.tally = inner.tally
    return product


def rows_reading(A: LinearMap, columns: Mask) -> Mask:
    """Which rows of A have an entry in one of `columns`. For an operator, any may."""
    if isinstance(A, Gather):
        return A.rows_reading(columns)
    if A.matrix is None:
        return np.ones(A.shape[0], dtype=bool)
    return abs(A.matrix) @ columns > 0


def submap(A: LinearMap, rows: Mask, columns: Mask) -> LinearMap:
    """A on these rows and columns alone. An operator keeps all its rows."""
    if isinstance(A, Gather):
        return A.submap(rows, columns)
    if A.matrix is not None:
        return Matrix(A.matrix[rows][:, columns])
    return compose(A, Identity(columns.size).submap(np.ones(columns.size, dtype=bool), columns))


def can_be_stored(A: LinearMap) -> bool:
    """Whether A has its entries, or is small enough to be multiplied out when that helps."""
    if isinstance(A, Gather) or A.has_entries or A.matrix is not None:
        return True
    most = _LARGEST_IF_THIN if min(A.shape) <= _THIN else LARGEST_MULTIPLIED_OUT
    return A.shape[0] * A.shape[1] <= most


def multiplied_out(A: LinearMap) -> LinearMap:
    """An operator as a matrix, without the rounding that an FFT leaves where zeros belong."""
    matrix = A.explicit
    if isinstance(matrix, np.ndarray):
        sizes = np.abs(matrix)
        largest = np.minimum(sizes.max(axis=0), sizes.max(axis=1)[:, None])
        matrix = compact(np.where(sizes > 20 * EPSILON * largest, matrix, 0.0))
    stored = Matrix(matrix)
    stored.tally = A.tally
    return stored


def rescaled(A: LinearMap, rows: Vector | None, columns: Vector | None) -> LinearMap:
    """diag(rows)·A·diag(columns), where None stands for ones."""
    left, right = (1.0 if factors is None else factors for factors in (rows, columns))
    if A.matrix is None:
        scaled = Products(
            A.shape, lambda x: left * A.forward(right * x), lambda y: right * A.adjoint(left * y),
            A.precision,
        )  # fmt: skip
        scaled.tally = A.tally
        return scaled
    if not isinstance(A.matrix, np.ndarray) and A.matrix.format in ("csr", "csc"):
        return Matrix(scaled_entries(A.matrix, rows, columns))
    matrix = A.matrix if columns is None else A.matrix * columns
    matrix = matrix if rows is None else matrix * rows[:, None]
    return Matrix(matrix if isinstance(matrix, np.ndarray) else matrix.tocsr())


def transposed(A: LinearMap) -> LinearMap:
    if A.matrix is not None:
        return Matrix(A.matrix.T)
    return _Transposed(A)


def magnitudes(A: LinearMap, x: Vector) -> Vector:
    """|A|·|x|, the size of the terms that each entry of Ax sums. For an operator, about that."""
    if isinstance(A, Gather):
        return A.forward(np.abs(x))
    if getattr(matrix := A.matrix, "format", None) in ("csr", "csc"):  # Spares SciPy's copies.
        parts = np.abs(matrix.data), matrix.indices, matrix.indptr
        return type(matrix)(parts, shape=A.shape) @ np.abs(x)
    if matrix is not None:
        return abs(matrix) @ np.abs(x)
    if (absolute := A.entrywise(1)) is not None:
        return absolute.forward(np.abs(x))
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_SIGN_PROBES, x.size))
    return np.max([np.abs(A.forward(x * flips)) for flips in signs], axis=0)


def simplest(matrix: Any) -> LinearMap:
    """`matrix` as a map, recognising one that only copies entries."""
    if isinstance(matrix, np.ndarray):
        return Matrix(matrix)
    matrix = scipy.sparse.csr_array(matrix)
    rows, n = matrix.shape
    if matrix.nnz == rows and np.all(np.diff(matrix.indptr) == 1) and np.all(matrix.data == 1):
        in_order = rows == n and np.array_equal(matrix.indices, np.arange(n))
        return Identity(n) if in_order else Gather(matrix.indices, n)
    return Matrix(matrix)


def compact(matrix: Vector) -> Any:
    """A dense matrix as CSR, if at least half of it is zero."""
    if 2 * np.count_nonzero(matrix) <= matrix.size or matrix.size <= 6:
        return scipy.sparse.csr_array(matrix)
    return np.ascontiguousarray(matrix)


def dense(matrix: Any) -> Vector:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
