"""K = Σ ωᵢAᵢᵀAᵢ, the penalties' part of the x-update, in the most explicit form known."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse

from admmkit.arrays import Mask, Vector
from admmkit.kernels.vectors import combine, dot
from admmkit.operators import probes
from admmkit.operators.grid import GridDifferences
from admmkit.operators.maps import EPSILON, Gather, LinearMap, Matrix, OnEntries, dense

Term = tuple[float, LinearMap]

# A K of up to this size may as well be dense. In a larger one, a row is dense if it fills this many
# entries for each unknown, and such rows are few up to this share of the unknowns.
_ALWAYS_FILLED, _FILL, _FEW_ROWS = 300, 10, 0.1
# Rows of up to this many entries make a K that is as quick to apply as they are.
_SHORT_ROW = 4
# Several stages of a solve ask for the diagonal of one operator, which takes eight products.
_PROBED: WeakKeyDictionary[LinearMap, Vector | float | None] = WeakKeyDictionary()


class Gram:
    """K, as a diagonal plus a matrix plus the terms known only through products.

    Parameters
    ----------
    terms : iterable of (float, LinearMap)
        Each weight ωᵢ with its map Aᵢ.
    n : int
        The length of x.

    Attributes
    ----------
    dense_rows : ndarray or None
        The few rows V, as of a constraint on a sum, whose VᵀV would fill K. They are kept apart
        where K is large.
    """

    def __init__(self, terms: Iterable[Term], n: int) -> None:
        self.n = n
        self.diagonal: Any = 0.0
        self._matrices: list[Term] = []
        self._operators: list[Term] = []
        self._terms, self.dense_rows = _without_dense_rows(list(terms), n)
        for weight, A in self._terms:
            diagonal = diagonal_of_gram(A)
            if diagonal is not None:
                self.diagonal = self.diagonal + np.float64(weight) * diagonal
            else:
                (self._operators if A.matrix is None else self._matrices).append((weight, A))
        if self.dense_rows is not None:
            self._matrices.append((1.0, Matrix(self.dense_rows)))
        levels = np.asarray(self.diagonal)
        lowest, highest = (levels.min(), levels.max()) if levels.ndim else (self.diagonal,) * 2
        is_level = highest - lowest <= probes.tolerance(EPSILON) * highest  # Probes leave rounding.
        if is_level:
            self.diagonal = float(highest)
        self.is_definite = bool(lowest > 0)
        self.is_explicit = not self._operators
        self.is_diagonal = not (self._matrices or self._operators)
        self.is_scalar = self.is_diagonal and bool(is_level)

    @cached_property
    def without_dense_rows(self) -> "Gram":
        return self if self.dense_rows is None else Gram(self._terms, self.n)

    def apply(self, x: Vector) -> Vector:
        if self._as_one is not None:
            return self._as_one.forward(x)
        out = None
        for weight, A in self._matrices + self._operators:
            part = A.normal(x)
            if out is None and not np.ndim(self.diagonal):  # One pass, and no further array.
                combine(weight, part, self.diagonal, x, out := part)
            else:
                out = self.diagonal * x if out is None else out
                combine(1.0, out, weight, part, out)
        return self.diagonal * x if out is None else out

    @cached_property
    def _as_one(self) -> LinearMap | None:
        """K itself, if it is sparse with about as few entries as a pass to and fro would read."""
        if not self.has_sparse_rows:
            return None
        counts = [np.diff(A.matrix.tocsr().indptr).astype(float) for _, A in self._matrices]
        most = sum(dot(each, each) for each in counts)  # A row fills the square of its count.
        return (
            Matrix(self.matrix.tocsr()) if most <= _SHORT_ROW * sum(map(np.sum, counts)) else None
        )

    def noise(self, seed: int) -> Vector:
        """A random vector whose covariance is K."""
        terms = self._matrices + self._operators
        first = seed * (len(terms) + 1)
        out = np.sqrt(self.diagonal) * probes.signs(self.n, first)
        for k, (weight, A) in enumerate(terms, first + 1):
            out += weight**0.5 * A.adjoint(probes.signs(A.shape[0], k))
        return out

    @cached_property
    def matrix(self) -> Any:
        """K as a sparse or dense matrix, with the operators multiplied out."""
        return self._sum(self._matrices + self._operators, self.diagonal)

    @property
    def has_sparse_rows(self) -> bool:
        """Whether K = diag(`diagonal`) + BᵀB for a stored, sparse B."""
        are_sparse = [scipy.sparse.issparse(A.matrix) for _, A in self._matrices]
        return self.is_explicit and bool(are_sparse) and all(are_sparse)

    @property
    def sparse_rows(self) -> Any:
        """That B."""
        return scipy.sparse.vstack([weight**0.5 * A.matrix for weight, A in self._matrices], "csr")

    @cached_property
    def sparse_approximation(self) -> Any:
        """K with each operator's and each dense matrix's part replaced by its diagonal."""
        if self.has_sparse_rows:
            return self.matrix
        diagonal, sparse_terms = self.diagonal, []
        for weight, A in self._matrices + self._operators:
            if scipy.sparse.issparse(A.matrix):
                sparse_terms.append((weight, A))
            else:
                diagonal = diagonal + weight * probes.gram_diagonal(A)
        return self._sum(sparse_terms, diagonal)

    def _sum(self, terms: list[Term], diagonal: Any) -> Any:
        total = scipy.sparse.diags_array(np.full(self.n, diagonal), format="csr")
        for weight, A in terms:
            total = add(total, weight * A.gram)
        return total


def _without_dense_rows(terms: list[Term], n: int) -> tuple[list[Term], Vector | None]:
    """The terms less their dense rows, and those rows times √ω, if they are few."""
    if n <= _ALWAYS_FILLED:
        return terms, None
    masks = [dense_row_mask(A) for _, A in terms]
    if not 0 < sum(np.count_nonzero(mask) for mask in masks) <= _FEW_ROWS * n:
        return terms, None
    rest, rows = [], []
    for (weight, A), mask in zip(terms, masks, strict=True):
        if mask.any():
            rows.append(weight**0.5 * dense(A.matrix[mask]))
        if not mask.all():
            rest.append((weight, Matrix(A.matrix[~mask]) if mask.any() else A))
    return rest, np.vstack(rows)


def dense_row_mask(A: LinearMap) -> Mask:
    """The stored rows that would each put more than a few entries an unknown into AᵀA."""
    if not isinstance(A, Matrix):
        return np.zeros(1, dtype=bool)
    counts = np.full(A.shape[0], A.shape[1]) if A.is_dense else np.diff(A.matrix.tocsr().indptr)
    return counts > (_FILL * A.shape[1]) ** 0.5


def diagonal_of_gram(A: LinearMap) -> Vector | float | None:
    """The diagonal of AᵀA, if there is nothing else in it."""
    if isinstance(A, Gather):
        return A.counts
    if isinstance(A, GridDifferences):
        return None
    if isinstance(A, OnEntries):
        own = diagonal_of_gram(A.outer)
        return None if own is None else A.entries.adjoint(np.full(A.outer.shape[1], own))
    if A.matrix is None:
        if A not in _PROBED:
            _PROBED[A] = probes.exact_gram_diagonal(A)
        return _PROBED[A]
    if scipy.sparse.issparse(A.matrix) and np.all(np.diff(A.matrix.tocsr().indptr) <= 1):
        return probes.gram_diagonal(A)
    return None


def add(a: Any, b: Any) -> Any:
    """The sum of two matrices, which is sparse if both are."""
    return a + b if scipy.sparse.issparse(a) and scipy.sparse.issparse(b) else dense(a) + dense(b)
