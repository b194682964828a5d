"""The segments along which x is free to move, and the Newton step of the loss on them."""

from collections.abc import Callable

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, cg

from admmkit.arrays import Mask, Vector
from admmkit.kernels.vectors import dot, norm, sum_runs
from admmkit.linsolve.factor import factorise
from admmkit.operators.design import Design
from admmkit.operators.maps import Matrix
from admmkit.operators.probes import gram_diagonal

_LARGEST_FACTORISED, _MOST_CG_STEPS = 2000, 500


class Segments:
    """The runs of entries that are `free` throughout, where a run begins at each `is_first`.

    As a matrix B, it has a column of ones for each run.
    """

    def __init__(self, free: Mask, is_first: Mask) -> None:
        starts = np.flatnonzero(is_first)
        stops, is_free = np.append(starts[1:], free.size), np.logical_and.reduceat(free, starts)
        self.starts, self.stops, self.count = starts[is_free], stops[is_free], int(is_free.sum())
        self.sizes, self._n = self.stops - self.starts, free.size
        self._entries = np.flatnonzero(np.repeat(is_free, stops - starts))

    def sums(self, rows: Vector) -> Vector:
        """rows·B."""
        out = np.empty((len(rows), self.count))
        sum_runs(np.require(rows, requirements="CW"), self.starts, self.stops, out)
        return out

    def spread(self, d: Vector) -> Vector:
        """B·d."""
        out = np.zeros(self._n)
        out[self._entries] = np.repeat(d, self.sizes)
        return out

    def matrix(self) -> scipy.sparse.csc_array:
        parts = np.ones(self._entries.size), self._entries, np.append(0, np.cumsum(self.sizes))
        return scipy.sparse.csc_array(parts, shape=(self._n, self.count))


def absorbed(
    design: Design, segments: Segments, error: Vector, room: Vector | None, accuracy: float
) -> Vector:
    """The change of θ, R·ΦB·d, that takes Bᵀe away. CG may leave `accuracy` in each entry."""
    rhs = segments.sums(error[None])[0]
    Phi, weights = design.Phi, 1.0 if room is None else room
    if room is None and design.has_dense_gram:
        gram = segments.sums(segments.sums(design.gram).T)
        return Phi.forward(segments.spread(factorise(gram)[0].solve(rhs)))
    if isinstance(Phi.matrix, np.ndarray) and segments.count <= _LARGEST_FACTORISED:
        by_rows = Phi.matrix.flags.c_contiguous
        reduced = segments.sums(Phi.matrix) if by_rows else (segments.matrix().T @ Phi.matrix.T).T
        half = reduced if room is None else reduced * np.sqrt(room)[:, None]
        return weights * (reduced @ factorise(half.T @ half)[0].solve(rhs))
    forward, adjoint, diagonal = _reduced(design, segments)
    shape, inverse = (segments.count,) * 2, 1 / np.where(diagonal > 0, diagonal, np.inf)
    system = LinearOperator(shape, lambda d: adjoint(weights * forward(d)), dtype=float)
    with np.errstate(all="ignore"):
        d = cg(
            system, rhs, rtol=1e-13, atol=accuracy, maxiter=_MOST_CG_STEPS,
            M=LinearOperator(shape, lambda r: inverse * r, dtype=float),
        )[0]  # fmt: skip
    return weights * forward(d) if dot(d, d) < np.inf and norm(d) else np.zeros(Phi.shape[0])


def _reduced(
    design: Design, segments: Segments
) -> tuple[Callable[[Vector], Vector], Callable[[Vector], Vector], Vector]:
    """The products with ΦB and with its transpose, and about its squared column norms."""
    Phi = design.Phi
    if scipy.sparse.issparse(Phi.matrix):
        reduced = Matrix(Phi.matrix @ segments.matrix())
        return reduced.forward, reduced.adjoint, gram_diagonal(reduced)
    squares = np.broadcast_to(design.column_norms**2, Phi.shape[1])
    return (
        lambda d: Phi.forward(segments.spread(d)),
        lambda r: segments.sums(Phi.adjoint(r)[None])[0],
        segments.sums(squares[None])[0],
    )
