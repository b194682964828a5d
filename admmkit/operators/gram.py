"""K = Σ ωᵢAᵢᵀAᵢ, the penalties' part of the x-update, in the most explicit form known."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from admmkit.arrays import Vector
from admmkit.operators import probes
from admmkit.operators.maps import Gather, LinearMap, dense


class Gram:
    """K, as a diagonal plus a matrix plus the terms known only through products.

    Parameters
    ----------
    terms : iterable of (float, LinearMap)
        Each weight ωᵢ with its map Aᵢ.
    n : int
        The length of x.
    """

    def __init__(self, terms: Iterable[tuple[float, LinearMap]], n: int) -> None:
        self.n = n
        self.diagonal: Any = 0.0
        self._matrices: list[tuple[float, LinearMap]] = []
        self._operators: list[tuple[float, LinearMap]] = []
        for weight, A in terms:
            diagonal = diagonal_of_gram(A)
            if diagonal is not None:
                self.diagonal = self.diagonal + np.float64(weight) * diagonal
            else:
                (self._operators if A.matrix is None else self._matrices).append((weight, A))
        levels = np.asarray(self.diagonal)
        lowest, highest = (levels.min(), levels.max()) if levels.ndim else (self.diagonal,) * 2
        if lowest == highest:
            self.diagonal = float(lowest)
        self.is_definite = bool(lowest > 0)
        self.is_explicit = not self._operators
        self.is_diagonal = not (self._matrices or self._operators)
        self.is_scalar = self.is_diagonal and lowest == highest

    def apply(self, x: Vector) -> Vector:
        out = self.diagonal * x
        for weight, A in self._matrices + self._operators:
            out += weight * A.normal(x)
        return out

    @cached_property
    def matrix(self) -> Any:
        """K as a sparse or dense matrix, with the operators multiplied out."""
        return self._sum(self._matrices + self._operators, self.diagonal)

    @cached_property
    def sparse_approximation(self) -> Any:
        """K with each operator's and each dense matrix's part replaced by its diagonal."""
        diagonal, sparse_terms = self.diagonal, []
        for weight, A in self._matrices + self._operators:
            if scipy.sparse.issparse(A.matrix):
                sparse_terms.append((weight, A))
            else:
                diagonal = diagonal + weight * probes.gram_diagonal(A)
        return self._sum(sparse_terms, diagonal)

    def _sum(self, terms: list[tuple[float, LinearMap]], diagonal: Any) -> Any:
        total = scipy.sparse.diags_array(np.full(self.n, diagonal), format="csr")
        for weight, A in terms:
            total = add(total, weight * (A.explicit.T @ A.explicit))
        return total


def diagonal_of_gram(A: LinearMap) -> Vector | float | None:
    """The diagonal of AᵀA, if there is nothing else in it."""
    if isinstance(A, Gather):
        return A.counts
    if A.matrix is None:
        return probes.exact_gram_diagonal(A)
    if scipy.sparse.issparse(A.matrix) and np.all(np.diff(A.matrix.tocsr().indptr) <= 1):
        return probes.gram_diagonal(A)
    return None


def add(a: Any, b: Any) -> Any:
    """The sum of two matrices, which is sparse if both are."""
    return a + b if scipy.sparse.issparse(a) and scipy.sparse.issparse(b) else dense(a) + dense(b)
