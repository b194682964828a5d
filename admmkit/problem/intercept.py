"""Restate Φx + b, for an unpenalised b, as a product with another Φ.

With μ the weighted means of Φ's columns, Φx + b = (Φ − 1μᵀ)x + (b + μᵀx)·1. Least squares fits the
last term by the mean of y, whatever x is. For any other loss it is one more unknown, whose column
is then orthogonal to the rest. A column that is constant but for rounding becomes exactly zero.
"""

from typing import Any

import numpy as np
import scipy.sparse

from admmkit.arrays import Mask, Vector
from admmkit.operators.maps import LinearMap, Matrix, Products, dense
from admmkit.operators.probes import gram_diagonal, noise
from admmkit.problem.columns import constant_columns

# A column that varies may meet one random vector at right angles, but hardly so many.
_PROBES = 3
# The length of a typical column is taken from about so many.
_SAMPLED = 50


class Intercept:
    """The new Φ, and the maps between its unknowns and the caller's x and b.

    All is in real pairs, with one column for each column of y.

    Parameters
    ----------
    weights : ndarray
        One for each measurement.
    width : int
        How many real numbers make a measurement, and so b.
    centring_suffices : bool
        Whether the problem is least squares with just these weights, or the loss ignores a shift.
    rounding : float or ndarray
        By what share of its level a column may vary and still be a constant.

    Attributes
    ----------
    Phi : LinearMap
    extra : int
        How many real unknowns follow x.
    """

    def __init__(
        self, Phi: LinearMap, weights: Vector, width: int, centring_suffices: bool, rounding: Any
    ) -> None:
        self._n = Phi.shape[1]
        self._rounding = np.repeat(rounding, self._n // np.size(rounding))
        shares, self.extra = weights / weights.sum(), 0 if centring_suffices else width
        self._constant = 1.0
        if Phi.matrix is None:
            self.Phi = self._of_operator(Phi, shares, width)
        elif scipy.sparse.issparse(Phi.matrix):
            self.Phi = self._of_sparse(Phi.matrix, shares, width)
        else:
            self.Phi = self._of_dense(Phi.matrix, shares, width)

    def split(self, unknowns: Vector, level: Any) -> tuple[Vector, Vector]:
        """x and b, where `level` has been taken out of y."""
        x = unknowns[: self._n]
        b = level - self._means @ x
        return x, b + self._constant * unknowns[self._n :] if self.extra else b

    def join(self, x: Vector, b: Vector | None, level: Any) -> Vector:
        """The inverse of `split`. With no b, the mean prediction is the level of y."""
        if b is None or not self.extra:
            return np.vstack([x, np.zeros((self.extra, x.shape[1]))])
        return np.vstack([x, (b - level + self._means @ x) / self._constant])

    def _of_dense(self, matrix: Vector, shares: Vector, width: int) -> LinearMap:
        m, n = matrix.shape
        self._means, out = np.empty((width, n)), np.empty((m, n + self.extra))
        for k in range(width):
            self._means[k] = shares @ matrix[k::width]
            np.subtract(matrix[k::width], self._means[k], out=out[k::width, :n])
        out[:, n:] = out[:, np.flatnonzero(self._constant_columns(matrix, shares, width))] = 0.0
        if self.extra:
            sample = out[:, :: max(n // _SAMPLED, 1)]
            self._choose_constant(np.repeat(shares, width) @ sample**2)
            out[:, n:] = self._constant * dense(_ones(shares.size, width))
        return Matrix(out)

    def _of_sparse(self, matrix: Any, shares: Vector, width: int) -> LinearMap:
        # Only a mostly filled column can be near the constant one, and that is cheap to centre.
        ones, matrix = _ones(shares.size, width), scipy.sparse.csr_array(matrix)
        averaging = dense(ones.T * np.repeat(shares, width))
        is_filled = (averaging @ _with_entries(matrix, matrix.data != 0)).max(axis=0) > 0.5
        self._means = np.where(is_filled, averaging @ matrix, 0.0)
        n, self.extra = matrix.shape[1], width if self.extra or not is_filled.all() else 0
        shift = scipy.sparse.csr_array(np.hstack([-self._means, np.eye(width)[:, : self.extra]]))
        parts = matrix.data, matrix.indices, matrix.indptr
        out = scipy.sparse.csr_array(parts, shape=(ones.shape[0], shift.shape[1]))
        out = out + shift[np.arange(ones.shape[0]) % width]
        if (is_constant := self._constant_columns(matrix, shares, width)).any():
            out.data[np.append(is_constant, [False] * width)[out.indices]] = 0.0
            out.eliminate_zeros()
        if self.extra:
            self._choose_constant((np.repeat(shares, width) @ _with_entries(out, out.data**2))[:n])
            out.data[out.indices >= n] = self._constant
        return Matrix(out)

    def _of_operator(self, Phi: LinearMap, shares: Vector, width: int) -> LinearMap:
        means = self._means = np.array([Phi.adjoint(np.kron(shares, e)) for e in np.eye(width)])
        varies = self._varying_columns(Phi, shares, width)

        def with_columns(extra: int) -> LinearMap:
            def forward(unknowns: Vector) -> Vector:
                x, own = varies * unknowns[: self._n], unknowns[self._n :]
                shift = (self._constant * own if extra else 0.0) - means @ x
                return (Phi.forward(x).reshape(-1, width) + shift).ravel()

            def adjoint(residual: Vector) -> Vector:
                sums = residual.reshape(-1, width).sum(axis=0)
                back = varies * (Phi.adjoint(residual) - sums @ means)
                return np.append(back, self._constant * sums) if extra else back

            product = Products((Phi.shape[0], self._n + extra), forward, adjoint, Phi.precision)
            product.tally = Phi.tally
            return product

        if self.extra:
            self._choose_constant(gram_diagonal(with_columns(0)) / shares.size)
        return with_columns(self.extra)

    def _constant_columns(self, matrix: Any, shares: Vector, width: int) -> Mask:
        parts = [matrix] if width == 1 else [matrix[k::width] for k in range(width)]
        return np.all([constant_columns(part, shares, self._rounding) for part in parts], axis=0)

    def _varying_columns(self, Phi: LinearMap, shares: Vector, width: int) -> Mask:
        """An operator's constant column is one that meets no vector of mean zero."""
        allowed = np.maximum(self._rounding, 4 * Phi.precision) * np.abs(self._means).max(axis=0)
        varies = allowed == 0
        for seed in range(_PROBES):
            if varies.all():
                break
            probe = noise(Phi.shape[0], seed).reshape(-1, width)
            probe = (shares[:, None] * (probe - shares @ probe)).ravel()
            varies |= np.abs(Phi.adjoint(probe)) > allowed * np.linalg.norm(probe)
        return varies

    def _choose_constant(self, mean_squares: Vector) -> None:
        """A constant column as long as the others keeps Φ well scaled."""
        if mean_squares.any():
            self._constant = float(np.median(mean_squares[mean_squares > 0])) ** 0.5


def _with_entries(matrix: Any, entries: Vector) -> Any:
    parts = entries.astype(float, copy=False), matrix.indices, matrix.indptr
    return scipy.sparse.csr_array(parts, shape=matrix.shape)


def _ones(rows: int, width: int) -> Any:
    """The map b ↦ b·1."""
    size = rows * width
    parts = np.ones(size), np.arange(size) % width, np.arange(size + 1)
    return scipy.sparse.csr_array(parts, shape=(size, width))
