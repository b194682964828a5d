"""The Hessian of the augmented Lagrangian, ΦᵀΦ + Σ σᵢAᵢᵀ(I − Jᵢ)Aᵢ, for prox derivatives Jᵢ."""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import splu

from admmkit.arrays import Vector
from admmkit.engine.blocks import Atom, Block
from admmkit.engine.split import Split
from admmkit.linsolve import LinearSystem
from admmkit.linsolve.choose import stays_sparse
from admmkit.linsolve.factor import factorise, plus_diagonal
from admmkit.memory import fits
from admmkit.operators.maps import LARGEST_MULTIPLIED_OUT, Gather, Identity, LinearMap, dense
from admmkit.penalties.base import Jacobian

_LARGEST_DENSE = 5000
_LARGEST_SPARSE = 300_000
_LARGEST_DIFFERENCED = 1000
# Up to this size, building sparse matrices costs more than dense arithmetic.
_ALWAYS_DENSE = 300
# Work is counted in entries of a matrix-vector product. These are its other prices.
_FLOP, _OVERHEAD = 0.15, 3e6


def newton_work(split: Split) -> float:
    """What one Newton step costs, or infinity if it is out of reach."""
    n, maps = split.n, [split.Phi, *(block.A for block in split.blocks)]
    if n > _LARGEST_SPARSE:
        return np.inf
    work = _OVERHEAD * len(split.blocks)
    for block in split.blocks:
        if not all(atom.penalty.declares("jacobian") for atom in block.atoms):
            rows = block.A.shape[0]
            if rows > _LARGEST_DIFFERENCED:
                return np.inf
            work += rows * (1e5 + 100.0 * rows + _FLOP * n * rows)
    if _is_sparse(split):
        return work + 5000.0 * split.size
    unstored = [
        A.shape[0] * A.shape[1] for A in maps if not isinstance(A, Gather) and A.matrix is None
    ]
    if (
        n > _LARGEST_DENSE
        or max(unstored, default=0) > LARGEST_MULTIPLIED_OUT
        or not fits(40 * n**2)
    ):
        return np.inf
    dense_rows = sum(b.A.shape[0] for b in split.blocks if not _has_sparse_matrix(b.A))
    return work + _FLOP * n * n * (n / 3 + dense_rows) + 50.0 * n * n


def _has_sparse_matrix(A: LinearMap) -> bool:
    return isinstance(A, Gather) or scipy.sparse.issparse(A.matrix)  # Spares building a gather's.


def _is_sparse(split: Split) -> bool:
    return split.n > _ALWAYS_DENSE and stays_sparse(LinearSystem(split.task.design, split.K))


class Hessian:
    """Builds and solves the Newton systems of one split."""

    def __init__(self, split: Split) -> None:
        self._split, self._is_sparse = split, _is_sparse(split)
        n = split.n
        self._gram = scipy.sparse.csr_array((n, n)) if split.loss else split.task.design.gram

    def solve(self, v: Vector, sigma: float, proximal: float, rhs: Vector) -> Vector:
        """Solve with the Hessian at the prox arguments v, plus `proximal`·I."""
        squares, low_ranks = [], []
        for block, at in self._split.parts:
            if block.atoms:
                scale = sigma * block.weight
                diagonal, factors = _chain_jacobian(block, v[at], 1 / scale)
                squares.append((block.A, scale * (1 - diagonal)))
                for U, signs in factors:
                    V = U if isinstance(block.A, Identity) else block.A.explicit.T @ U
                    low_ranks.append((V, np.broadcast_to(-scale * signs, U.shape[1])))
        if self._is_sparse:
            return self._solve_sparse(squares, low_ranks, proximal, rhs)
        matrix = plus_diagonal(dense(self._gram), proximal)
        for A, weights in squares:
            if isinstance(A, Identity):
                matrix.flat[:: rhs.size + 1] += weights
            else:
                _add_product(matrix, A.explicit.T, weights)
        for V, weights in low_ranks:
            _add_product(matrix, V, weights)
        return factorise(matrix)[0].solve(rhs)

    def _solve_sparse(
        self,
        squares: list[tuple[LinearMap, Vector]],
        low_ranks: list[tuple[Any, Vector]],
        proximal: float,
        rhs: Vector,
    ) -> Vector:
        """Keep each low-rank part as a border, since a long segment would fill the matrix."""
        matrix = plus_diagonal(self._gram, proximal)
        for A, weights in squares:
            matrix = matrix + A.matrix.T @ scipy.sparse.diags_array(weights) @ A.matrix
        if not low_ranks:
            return factorise(matrix)[0].solve(rhs)
        weights = np.concatenate([weights for _, weights in low_ranks])
        border = scipy.sparse.hstack([scipy.sparse.csr_array(V) for V, _ in low_ranks], "csc")
        border, weights = border[:, weights != 0], weights[weights != 0]
        corner = scipy.sparse.diags_array(-1 / weights, shape=(weights.size, weights.size))
        whole = scipy.sparse.block_array([[matrix, border], [border.T, corner]], format="csc")
        try:
            factor = splu(scipy.sparse.csc_matrix(whole), diag_pivot_thresh=0.0)
        except RuntimeError:  # Singular to rounding: there is no step to take.
            return np.zeros(rhs.size)
        return factor.solve(np.append(rhs, np.zeros(weights.size)))[: rhs.size]


def _add_product(matrix: Vector, V: Any, weights: Vector) -> None:
    """matrix += V·diag(weights)·Vᵀ."""
    if isinstance(V, np.ndarray) or V.shape[0] <= _ALWAYS_DENSE:
        V = dense(V)[:, weights != 0]
        matrix += (V * weights[weights != 0]) @ V.T
    else:
        product = (V @ scipy.sparse.diags_array(weights, shape=(weights.size,) * 2) @ V.T).tocoo()
        matrix[product.row, product.col] += product.data


def _chain_jacobian(block: Block, v: Vector, step: float) -> tuple[Vector, list[tuple[Any, Any]]]:
    """The derivative of a block's prox, as a diagonal and a list of (U, signs).

    In an exact chain each prox moves only within the zeros and ties of the one before, so the
    product of their derivatives keeps this form.
    """
    if len(block.atoms) > 1 and not all(a.penalty.declares("jacobian") for a in block.atoms):
        diagonal, U, signs = _differenced(block, v, step)
        return diagonal, [(U, signs)]
    diagonal, factors = np.ones(v.size), []  # type: ignore[var-annotated]
    for atom in block.atoms:
        if atom.penalty.declares("jacobian"):
            slopes, U, signs = atom.penalty.jacobian(atom.view(v), step * atom.scale)
        else:
            slopes, U, signs = _differenced(atom, v, step)
        factors = [(F * np.sqrt(slopes)[:, None], c) for F, c in factors]
        diagonal = diagonal * slopes
        if U is not None and U.shape[1]:
            factors.append((U, signs))
        if atom is not block.atoms[-1]:
            v = atom.prox(v, step)
    return diagonal, factors


def _differenced(term: Atom | Block, v: Vector, step: float) -> Jacobian:
    """The derivative by finite differences, made symmetric with eigenvalues in [0, 1]."""
    centre, columns = np.empty(v.size), np.empty((v.size, v.size))
    term.prox_into(v, step, centre)
    scale = np.abs(v).max() or 1.0
    # Small beside what the prox takes off, so as to cross no kink, but well above rounding.
    h = max(1e-4 * np.abs(v - centre).max(), 1e-10 * scale) if np.any(v != centre) else 1e-7 * scale
    h = 2.0 ** np.floor(np.log2(min(h, 1e-7 * scale)))
    for j, column in enumerate(columns):
        moved = v.copy()
        moved[j] += h
        term.prox_into(moved, step, column)
    columns = (columns - centre) / h
    values, vectors = np.linalg.eigh((columns + columns.T) / 2)
    noise = 1e-15 * scale / h * v.size**0.5
    values = np.where(values > 1 - noise, 1.0, np.maximum(values, 0))
    return Jacobian(np.ones(v.size), vectors, values - 1)
