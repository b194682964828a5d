"""Factorise a sum of positive semidefinite matrices whose sizes may differ by many decades."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import splu

from admmkit.arrays import Vector
from admmkit.linsolve.factor import factorise, plus_diagonal, substitute
from admmkit.operators.channels import stored_channels
from admmkit.operators.gram import dense_row_mask
from admmkit.operators.maps import EPSILON, Gather, LinearMap, dense

Solve = Callable[[Vector], Vector]

#: Up to this size, building sparse matrices costs more than dense arithmetic.
ALWAYS_DENSE = 300
# A pivot that is a smaller share of its diagonal entry has too few right digits.
_LEAST_PIVOT = 1e-12


class Summand(NamedTuple):
    """Aᵀ·diag(`weights`)·A, plus V·diag(w)·Vᵀ for each (V, w) of `low_ranks`."""

    A: LinearMap
    weights: Vector
    low_ranks: list[tuple[Any, Vector]]

    def add_to(self, matrix: Vector) -> None:
        if isinstance(self.A, Gather):
            matrix.flat[:: len(matrix) + 1] += self.A.adjoint(self.weights)
        elif channels := stored_channels(self.A):
            channels.add_gram(matrix, self.weights)
        else:
            _add_product(matrix, self.A.explicit.T, self.weights)
        for V, weights in self.low_ranks:
            _add_product(matrix, V, weights)

    def root(self) -> Vector:
        """Rows whose Gram matrix this is."""
        n, weights = self.A.shape[1], self.weights
        if not self.low_ranks and not isinstance(self.A, Gather):
            return dense(self.A.explicit[weights > 0]) * np.sqrt(weights[weights > 0])[:, None]
        matrix = np.zeros((n, n))
        self._replace(low_ranks=[]).add_to(matrix)
        sizes = np.sqrt(np.maximum(matrix.diagonal(), 0))
        if not self.low_ranks:
            return np.diag(sizes)[sizes > 0]
        for V, each in self.low_ranks:
            _add_product(matrix, V, each)
        inverses = 1 / np.where(sizes > 0, sizes, np.inf)
        values, vectors = np.linalg.eigh(inverses[:, None] * matrix * inverses)
        is_real = values > 100 * EPSILON  # The rest is what the low-rank parts have cancelled.
        return (vectors[:, is_real] * np.sqrt(values[is_real])).T * sizes


def by_cholesky(gram: Vector, summands: list[Summand], diagonal: Vector) -> Solve | None:
    """None if forming the sum has rounded its small eigenvalues away."""
    matrix = plus_diagonal(gram, diagonal)
    for summand in summands:
        summand.add_to(matrix)
    try:
        lower = np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return None
    if not np.all(lower.diagonal() ** 2 >= _LEAST_PIVOT * matrix.diagonal()):
        return None
    return lambda rhs: substitute(lower.T, rhs)


def by_qr(first_rows: Vector, summands: list[Summand], diagonal: Vector) -> Solve:
    """From the stacked square roots, which keeps twice the digits for ten times the work."""
    try:
        rows = np.vstack([first_rows, *(summand.root() for summand in summands)])
    except np.linalg.LinAlgError:  # An entry has overflowed, so there is no step to take.
        return np.zeros_like
    lengths = np.sqrt(np.einsum("ij,ij->j", rows, rows) + diagonal)
    lengths[lengths == 0] = 1.0
    # The floor keeps rounding from moving x far along a direction that no summand sees.
    floor = np.maximum(np.sqrt(diagonal) / lengths, 1e4 * EPSILON)
    rows = np.vstack([rows / lengths, np.diag(floor)])
    order = np.argsort(-np.abs(rows).max(axis=1))  # Householder's method needs large rows first.
    upper = np.asfortranarray(np.linalg.qr(rows[order], mode="r"))
    return lambda rhs: substitute(upper, rhs / lengths) / lengths


def by_sparse_lu(gram: Any, summands: list[Summand], diagonal: Vector) -> Solve:
    """Keeps each low-rank part as a border, since a long segment or row would fill the matrix."""
    matrix, low_ranks = plus_diagonal(gram, diagonal), []
    for A, weights, parts in summands:
        rows, is_dense = scipy.sparse.csr_array(A.explicit), dense_row_mask(A)
        low_ranks += parts
        if is_dense.any():
            low_ranks.append((rows[is_dense].T, weights[is_dense]))
            rows, weights = rows[~is_dense], weights[~is_dense]
        matrix = matrix + (rows.T * weights) @ rows
    try:
        return _bordered(matrix, low_ranks) if low_ranks else factorise(matrix)[0].solve
    except (RuntimeError, ValueError):  # Singular to rounding: there is no step to take.
        return np.zeros_like


def _bordered(matrix: Any, low_ranks: list[tuple[Any, Vector]]) -> Solve:
    weights = np.concatenate([weights for _, weights in low_ranks])
    border = scipy.sparse.hstack([scipy.sparse.csr_array(V) for V, _ in low_ranks], "csc")
    border, weights = border[:, weights != 0], weights[weights != 0]
    corner = scipy.sparse.diags_array(-1 / weights, shape=(weights.size, weights.size))
    whole = scipy.sparse.block_array([[matrix, border], [border.T, corner]], format="csc")
    factor = splu(scipy.sparse.csc_matrix(whole), diag_pivot_thresh=0.0)
    return lambda rhs: factor.solve(np.append(rhs, np.zeros(weights.size)))[: rhs.size]


def _add_product(matrix: Vector, V: Any, weights: Vector) -> None:
    """matrix += V·diag(weights)·Vᵀ."""
    if isinstance(V, np.ndarray) or V.shape[0] <= ALWAYS_DENSE or 2 * V.nnz > np.prod(V.shape):
        V = dense(V)[:, weights != 0]
        matrix += (V * weights[weights != 0]) @ V.T
    else:
        product = (V @ scipy.sparse.diags_array(weights, shape=(weights.size,) * 2) @ V.T).tocoo()
        matrix[product.row, product.col] += product.data
