"""Factorisations of symmetric positive definite matrices, chosen by their structure.

Dense work that is threaded goes through NumPy alone. SciPy ships a second BLAS, and the idle
threads of one slow the other.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dtrtri
from scipy.sparse.linalg import splu

from admmkit.arrays import NO_MATRIX, NO_VECTOR, Vector
from admmkit.kernels.sparse import substitute_in_band
from admmkit.linsolve.ordering import SUPERLU, as_band
from admmkit.operators.band import Band
from admmkit.operators.gram import add
from admmkit.operators.maps import dense

# SciPy inverts a triangle of so many rows without waking its threads.
_BLOCK = 64


class Factor(NamedTuple):
    """`solve` applies the inverse, for `work`. Another like it costs `making`.

    Work is counted in entries of a dense matrix-vector product. `arrays` is the inverse in the
    form that `kernels.dense.inverse_kernel` takes, if it has one.
    """

    solve: Callable[[Vector], Vector]
    work: float
    making: float
    arrays: tuple[Vector, Vector] | None = None


def quickest_form(matrix: Any) -> Any:
    """A sparse matrix as a `Band` or a dense array, where that is quicker to factorise."""
    if not scipy.sparse.issparse(matrix):
        return matrix
    return dense(matrix) if _is_filled(matrix) else as_band(matrix) or matrix


def _is_filled(matrix: Any) -> bool:
    n = matrix.shape[0]
    return bool(matrix.nnz > max(0.2 * n, 3) * n)


def structure(form: Any) -> str:
    """One of "diagonal", "banded", "sparse" and "dense", for a `quickest_form`."""
    if isinstance(form, Band):
        return "banded" if len(form.diagonals) > 1 else "diagonal"
    return "dense" if isinstance(form, np.ndarray) else "sparse"


def factorise(matrix: Any, ridge: float = 0.0) -> tuple[Factor, Vector | float]:
    """Factorise `matrix` plus `ridge` times its diagonal, raising the ridge until that works.

    Returns the factor, and the diagonal that was added.
    """
    matrix = quickest_form(matrix)
    while True:
        added: Any = 0.0
        if ridge:
            diagonal = matrix.diagonal()
            added = ridge * np.where(diagonal > 0, diagonal, diagonal.max() or 1.0)
        try:
            return _factorise(plus_diagonal(matrix, added) if ridge else matrix), added
        except (np.linalg.LinAlgError, RuntimeError):
            ridge = max(100 * ridge, 1e-14)
            if ridge > 1:
                raise ValueError(
                    "The x-update cannot be factorised, as its entries overflow. Rescale Phi and y."
                ) from None


def plus_diagonal(matrix: Any, diagonal: Vector | float) -> Any:
    n = matrix.shape[0]
    if isinstance(matrix, Band):
        return matrix + Band(matrix.reordered(np.full(n, diagonal))[None], matrix.order)
    if not isinstance(matrix, np.ndarray):
        return add(matrix, scipy.sparse.diags_array(np.full(n, diagonal)))
    total = matrix.copy()
    total.flat[:: n + 1] += diagonal
    return total


def _factorise(matrix: Any) -> Factor:
    n, kind = matrix.shape[0], structure(matrix)
    if kind == "dense":
        lower = np.ascontiguousarray(np.linalg.cholesky(matrix.T))
        making = n * n * (10 + n / 25)
        return Factor(_DenseInverse(lower), n * n, making, (lower, NO_VECTOR))
    if kind == "sparse":
        lu = SparseInverse(matrix)
        return Factor(lu, lu.work, lu.making)
    if kind == "diagonal":
        diagonal = matrix.diagonal()
        if not np.all(diagonal > 0):
            raise np.linalg.LinAlgError
        return Factor(lambda b: (b.T / diagonal).T, 4.0 * n, 50.0 * n, (NO_MATRIX, 1 / diagonal))
    lower = scipy.linalg.cholesky_banded(matrix.diagonals, lower=True, check_finite=False)
    inverses = 1 / lower[0]
    lower *= inverses
    lower[0] = inverses**2
    solve = partial(_substitute_in_band, Band(lower, matrix.order))
    return Factor(solve, 50.0 * n + 3 * lower.size, lower.size * (50.0 + len(lower)) + 2e6)


def _substitute_in_band(factor: Band, b: Vector) -> Vector:
    x = np.array(factor.reordered(b).T, dtype=float, order="C")
    for column in np.atleast_2d(x):
        substitute_in_band(factor.diagonals.T, column)
    return factor.restored(x.T)


class _DenseInverse:
    """(LLᵀ)⁻¹b. NumPy has no triangular solve, so several columns go by products of blocks."""

    def __init__(self, lower: Vector) -> None:
        self._lower = lower

    @cached_property
    def _blocks(self) -> list[tuple[slice, Vector]]:
        """Where each block on the diagonal is, and its inverse."""
        places = (slice(k, k + _BLOCK) for k in range(0, len(self._lower), _BLOCK))
        return [(at, dtrtri(self._lower[at, at], lower=1)[0]) for at in places]

    def __call__(self, b: Vector) -> Vector:
        lower = self._lower
        if b.ndim == 1:
            return substitute(lower.T, b)
        x = np.array(b, order="C")
        for at, inverse in self._blocks:
            x[at] = inverse @ (x[at] - lower[at, : at.start] @ x[: at.start])
        for at, inverse in reversed(self._blocks):
            x[at] = inverse.T @ (x[at] - lower[at.stop :, at].T @ x[at.stop :])
        return x


class SparseInverse:
    """SuperLU's factor, which cannot be pickled for another process, and is made anew there.

    `work` and `making` are those of a `Factor`.
    """

    def __init__(self, matrix: Any, is_definite: bool = True) -> None:
        self._arguments = scipy.sparse.csc_matrix(matrix), is_definite
        self._lu = splu(self._arguments[0], **SUPERLU if is_definite else {})
        self.work, self.making = 6.0 * self._lu.nnz, 300.0 * self._lu.nnz

    def __call__(self, b: Vector) -> Vector:
        return self._lu.solve(b)

    def __reduce__(self) -> tuple[Any, ...]:
        return SparseInverse, self._arguments


def substitute(upper: Vector, b: Vector) -> Vector:
    """(UᵀU)⁻¹b, for the upper triangular U and a vector or the columns b."""
    if b.ndim > 1:
        return _DenseInverse(upper.T)(b)
    return dtrsv(upper, dtrsv(upper, b, trans=1), overwrite_x=1)


class Pencil:
    """Factorisations of G + ρK for a ρ that changes.

    A Cholesky factor is made for each ρ. An eigendecomposition costs a dozen of them but serves
    every ρ, so it takes over where K is diagonal and many are needed.

    Parameters
    ----------
    G : matrix
    K : matrix, or the diagonal of one
    is_reused : bool
        Whether many solves will share the pencil.
    ridge : float
        See `factorise`.
    """

    def __init__(self, G: Any, K: Any, is_reused: bool, ridge: float = 0.0) -> None:
        self._is_diagonal, self._ridge = getattr(K, "ndim", 0) < 2, ridge
        self._G, self._K = (quickest_form(G), K) if self._is_diagonal else _in_one_form(G, K)
        self._choleskys_left = 0 if is_reused else 12
        self._eigen: tuple[Vector, Vector] | None = None
        self._rho = 0.0
        self.added: Vector | float = 0.0

    @property
    def has_ridge(self) -> bool:
        """Whether the last factorisation needed a diagonal, `added`."""
        return isinstance(self.added, np.ndarray)

    def at(self, rho: float) -> Factor:
        if rho != self._rho:
            self.latest, self._rho = self._make(rho), rho
        return self.latest

    @property
    def structure(self) -> str:
        """That of G + ρK."""
        kinds = [structure(self._G)] + ([] if self._is_diagonal else [structure(self._K)])
        return max(kinds, key=["diagonal", "banded", "sparse", "dense"].index)

    def _matrix(self, rho: float) -> Any:
        if self._is_diagonal:
            return plus_diagonal(self._G, rho * self._K)
        K = rho * self._K
        return self._G + K if isinstance(K, Band) else add(self._G, K)

    def _make(self, rho: float) -> Factor:
        if not self._choleskys_left and self._suits_eigenvectors():
            root = np.full(self._G.shape[0], self._K**-0.5)
            values, vectors = np.linalg.eigh(root[:, None] * self._G * root)
            self._eigen = np.maximum(values, 0), np.ascontiguousarray(vectors.T * root)
        self._choleskys_left -= 1
        if self._eigen is None:
            factor, self.added = factorise(self._matrix(rho), self._ridge)
            return factor
        values, rows = self._eigen
        self.added, inverses = 0.0, 1 / (values + rho)
        return Factor(
            lambda b: ((inverses * (rows @ b).T) @ rows).T, 2 * rows.size, 0.0, (rows, inverses)
        )

    def _suits_eigenvectors(self) -> bool:
        if self._ridge or not self._is_diagonal or not isinstance(self._G, np.ndarray):
            return False
        # Unlike Cholesky, eigenvectors lose the small columns of a badly scaled matrix.
        diagonal = self._G.diagonal()
        return bool(diagonal.max() <= 1e5 * diagonal[diagonal > 0].min(initial=np.inf))


def _in_one_form(G: Any, K: Any) -> tuple[Any, Any]:
    """Both as bands in one order, if their sum is one, so that a new ρ reorders nothing."""
    if isinstance(G, Band):
        return G, Band.of(K)
    if not (scipy.sparse.issparse(G) and scipy.sparse.issparse(K)):
        return G, K
    form = quickest_form(abs(G) + abs(K))
    if isinstance(form, Band):
        return Band.of(G, form.order), Band.of(K, form.order)
    return dense(G) if isinstance(form, np.ndarray) else G, K
