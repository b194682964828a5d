"""Factorise G + Σ AᵢᵀCᵢAᵢ + a diagonal, where the Cᵢ may differ in size by many decades.

Each function returns a solve with the matrix, for a vector or for several columns. One that cannot
be had gives 0: no step to take.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import splu

from admmkit.arrays import Vector
from admmkit.budget import FLOP, Budget
from admmkit.engine.tangent.curvature import Curvature
from admmkit.linsolve.factor import factorise, plus_diagonal, substitute
from admmkit.operators.channels import stored_channels
from admmkit.operators.compressed import scaled_entries
from admmkit.operators.gram import dense_row_mask
from admmkit.operators.maps import EPSILON, Gather, Identity, LinearMap, dense

Solve = Callable[[Vector], Vector]

#: Up to this size, building sparse matrices costs more than dense arithmetic.
ALWAYS_DENSE = 300
# A pivot that is a smaller share of its diagonal entry has too few right digits.
_LEAST_PIVOT = 1e-12
# The operations of Householder's QR for each entry and column, and of an eigendecomposition for
# each N³, at the speed of Cholesky's.
_QR_OPERATIONS, _EIGEN_OPERATIONS = 4, 12
# A column of a low-rank part with so few entries keeps a band narrow, and needs no border.
_SHORT = 24
# The work for each entry of a sparse factor.
_PER_FILL = 300.0


class Summand(NamedTuple):
    """AᵀCA."""

    A: LinearMap
    C: Curvature

    def low_ranks(self) -> list[tuple[Any, Vector]]:
        """(AᵀU, w) for each low-rank part of C."""
        if isinstance(self.A, Identity):
            return self.C.low_ranks
        return [(self.A.explicit.T @ U, weights) for U, weights in self.C.low_ranks]

    def add_to(self, matrix: Vector) -> None:
        if isinstance(self.A, Gather):
            matrix.flat[:: len(matrix) + 1] += self.A.adjoint(self.C.diagonal)
        elif channels := stored_channels(self.A):
            channels.add_gram(matrix, self.C.diagonal)
        else:
            _add_product(matrix, self.A.explicit.T, self.C.diagonal)
        for V, weights in self.low_ranks():
            _add_product(matrix, V, weights)

    def root(self) -> Vector:
        """Rows whose Gram matrix this is."""
        n, weights = self.A.shape[1], self.C.diagonal
        if not self.C.low_ranks and not isinstance(self.A, Gather):
            return dense(self.A.explicit[weights > 0]) * np.sqrt(weights[weights > 0])[:, None]
        matrix = np.zeros((n, n))
        Summand(self.A, Curvature(weights)).add_to(matrix)
        sizes = np.sqrt(np.maximum(matrix.diagonal(), 0))
        if not self.C.low_ranks:
            return np.diag(sizes)[sizes > 0]
        for V, each in self.low_ranks():
            _add_product(matrix, V, each)
        inverses = 1 / np.where(sizes > 0, sizes, np.inf)
        values, vectors = np.linalg.eigh(inverses[:, None] * matrix * inverses)
        is_real = values > 100 * EPSILON  # The rest is what the low-rank parts have cancelled.
        return (vectors[:, is_real] * np.sqrt(values[is_real])).T * sizes


def dense_solve(
    gram: Any, rows: LinearMap | None, summands: list[Summand], diagonal: Vector, budget: Budget
) -> Solve:
    """By Cholesky's method, where `gram` is G, the Gram matrix of the `rows`, if there are any.

    If forming the sum has rounded its small eigenvalues away, QR of the stacked square roots keeps
    twice the digits. That is for a budget that affords it, and a ridge for one that does not.
    """
    matrix = plus_diagonal(dense(gram), diagonal)
    for summand in summands:
        summand.add_to(matrix)
    try:
        lower = np.linalg.cholesky(matrix)
        if np.all(lower.diagonal() ** 2 >= _LEAST_PIVOT * matrix.diagonal()):
            return lambda rhs: substitute(lower.T, rhs)
    except np.linalg.LinAlgError:
        pass
    try:
        if not budget.affords(price := _price_of_qr(rows, summands, len(matrix))):
            return factorise(matrix, _LEAST_PIVOT)[0].solve
        budget.charge(price)
        roots = [summand.root() for summand in summands]
        return _by_qr(np.vstack([dense(rows.explicit), *roots] if rows else roots), diagonal)
    except (np.linalg.LinAlgError, ValueError):  # An entry has overflowed.
        return np.zeros_like


def _price_of_qr(rows: LinearMap | None, summands: list[Summand], n: int) -> float:
    height = n + (rows.shape[0] if rows else 0)
    height += sum(n if C.low_ranks or isinstance(A, Gather) else A.shape[0] for A, C in summands)
    decompositions = sum(bool(C.low_ranks) for _, C in summands)
    return FLOP * n * n * (_QR_OPERATIONS * height + _EIGEN_OPERATIONS * n * decompositions)


def _by_qr(rows: Vector, diagonal: Vector) -> Solve:
    lengths = np.sqrt(np.einsum("ij,ij->j", rows, rows) + diagonal)
    lengths[lengths == 0] = 1.0
    # The floor keeps rounding from moving x far along a direction that no summand sees.
    floor = np.maximum(np.sqrt(diagonal) / lengths, 1e4 * EPSILON)
    rows = np.vstack([rows / lengths, np.diag(floor)])
    order = np.argsort(-np.abs(rows).max(axis=1))  # Householder's method needs large rows first.
    upper = np.asfortranarray(np.linalg.qr(rows[order], mode="r"))
    return lambda rhs: (substitute(upper, (rhs.T / lengths).T).T / lengths).T


def sparse_solve(gram: Any, summands: list[Summand], diagonal: Vector, budget: Budget) -> Solve:
    """By LU, with long low-rank parts as a border, since a long segment or row would fill it."""
    matrix, low_ranks = scipy.sparse.diags_array(np.array(diagonal), format="csr"), []
    for summand in summands:
        rows, weights = scipy.sparse.csr_array(summand.A.explicit), summand.C.diagonal
        for V, each in summand.low_ranks():
            if _has_short_columns(V):
                matrix = matrix + (V * each) @ V.T
            else:
                low_ranks.append((V, each))
        if (is_dense := dense_row_mask(summand.A)).any():
            low_ranks.append((rows[is_dense].T, weights[is_dense]))
            rows, weights = rows[~is_dense], weights[~is_dense]
        if (is_used := weights != 0).any():
            rows = rows[is_used]
            matrix = matrix + rows.T.tocsr() @ scaled_entries(rows, weights[is_used], None)
    matrix = matrix + (gram.T if gram.format == "csc" else gram)  # Last, as it is the longest.
    try:
        if low_ranks:
            return _bordered(matrix, low_ranks, budget)
        factor = factorise(matrix)[0]
    except (RuntimeError, ValueError):  # Singular to rounding.
        return np.zeros_like
    budget.charge(factor.making)
    return factor.solve


def _has_short_columns(V: Any) -> bool:
    return scipy.sparse.issparse(V) and np.diff(V.tocsc().indptr).max(initial=0) <= _SHORT


def _bordered(matrix: Any, low_ranks: list[tuple[Any, Vector]], budget: Budget) -> Solve:
    weights = np.concatenate([weights for _, weights in low_ranks])
    border = scipy.sparse.hstack([scipy.sparse.csr_array(V) for V, _ in low_ranks], "csc")
    border, weights = border[:, weights != 0], weights[weights != 0]
    corner = scipy.sparse.diags_array(-1 / weights, shape=(weights.size, weights.size))
    whole = scipy.sparse.block_array([[matrix, border], [border.T, corner]], format="csc")
    factor = splu(scipy.sparse.csc_matrix(whole), diag_pivot_thresh=0.0)
    budget.charge(_PER_FILL * factor.nnz)

    def solve(rhs: Vector) -> Vector:
        padding = np.zeros((weights.size, *rhs.shape[1:]))
        return factor.solve(np.concatenate([rhs, padding]))[: len(rhs)]

    return solve


def _add_product(matrix: Vector, V: Any, weights: Vector) -> None:
    """matrix += V·diag(weights)·Vᵀ."""
    if isinstance(V, np.ndarray) or V.shape[0] <= ALWAYS_DENSE or 2 * V.nnz > np.prod(V.shape):
        V, weights = dense(V)[:, weights != 0], weights[weights != 0]
        if np.all(weights > 0):  # A matrix times its own transpose takes half the work.
            V = V * np.sqrt(weights)
            matrix += V @ V.T
        else:
            matrix += (V * weights) @ V.T
    else:
        product = (V @ scipy.sparse.diags_array(weights, shape=(weights.size,) * 2) @ V.T).tocoo()
        matrix[product.row, product.col] += product.data
