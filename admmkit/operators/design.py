"""Φ, with what is learnt of it once and then shared between solves."""

from functools import cached_property
from typing import Any

import numpy as np

from admmkit.arrays import Vector
from admmkit.kernels.vectors import dot, squared_distance, summarise_positive
from admmkit.operators import probes
from admmkit.operators.band import Band, local_entries
from admmkit.operators.maps import EPSILON, Gather, Identity, LinearMap, rescaled

# A worst case. The usual error is a hundred times smaller.
_MISFIT_ERROR = 3e-12
# The entries of a sparse ΦᵀΦ are counted in so many of its columns.
_SAMPLED_COLUMNS = 64


def is_wide(m: int, n: int) -> bool:
    """Whether an M×M factorisation, with two more products an iteration, beats an N×N one."""
    return n > 1.4 * m


class Design:
    """The measurement map of a problem.

    Parameters
    ----------
    Phi : LinearMap
        With the weights of a squared loss folded in.
    dims, is_complex
        The shape and kind of x.
    preconditioner : callable, optional
        The user's, as ``preconditioner(residual, rho)``.
    is_reused : bool
        Whether many solves will follow, so that a dearer factorisation pays.
    is_fleeting : bool
        Whether it may serve only a few iterations, so that no factorisation does.
    has_exact_adjoint : bool
        False if the caller has accepted an unmatched one, under which no gap proves anything.
    """

    def __init__(
        self,
        Phi: LinearMap,
        *,
        dims: tuple[int, ...] = (),
        is_complex: bool = False,
        preconditioner: Any = None,
        is_reused: bool = False,
        is_fleeting: bool = False,
        has_exact_adjoint: bool = True,
    ) -> None:
        self.Phi, self.dims, self.is_complex = Phi, dims or (Phi.shape[1],), is_complex
        self.preconditioner, self.is_reused = preconditioner, is_reused
        self.is_fleeting, self.has_exact_adjoint = is_fleeting, has_exact_adjoint
        #: ΦᵀΦ, once that has been read from an operator's products.
        self.band: Band | None = None
        self._has_read = False
        self._rescaled: tuple[Vector, Design] | None = None
        self._projected: tuple[Vector, Vector] | None = None

    @cached_property
    def _row_gram(self) -> tuple[float, bool]:
        return probes.row_gram(self.Phi)

    @property
    def row_level(self) -> float | None:
        """The c in ΦΦᵀ = cI, or None where the rows are not orthogonal and of one length."""
        if isinstance(self.Phi, Gather) or self.Phi.shape[0] > self.Phi.shape[1]:
            return None
        level, is_exact = self._row_gram
        return level if is_exact else None

    @cached_property
    def column_squares(self) -> Vector:
        """The diagonal of ΦᵀΦ, estimated for an operator."""
        return probes.gram_diagonal(self.Phi)

    @cached_property
    def curvature(self) -> float:
        """The squared norm of a typical column."""
        m, n = self.Phi.shape
        if self.Phi.matrix is None:
            return self._row_gram[0] * m / n or 1.0
        if isinstance(self.Phi, Identity):
            return 1.0
        return self._column_summary[0]

    @cached_property
    def _column_summary(self) -> tuple[float, float, float]:
        return summarise_positive(self.column_squares)

    @cached_property
    def spread(self) -> tuple[float, float]:
        """The least and the largest squared norm of a column that is not zero, over the typical."""
        if isinstance(self.Phi, Gather) or (self.Phi.matrix is None and self.row_level is not None):
            return 1.0, 1.0
        typical, least, largest = self._column_summary
        return least / typical, largest / typical

    @cached_property
    def column_norms(self) -> Vector | float:
        """One number if all columns are known to be alike."""
        return self.curvature**0.5 if self.spread == (1.0, 1.0) else np.sqrt(self.column_squares)

    @cached_property
    def gram(self) -> Any:
        """ΦᵀΦ as a dense or sparse matrix."""
        return self.Phi.explicit.T @ self.Phi.explicit

    def reads_local_entries(self) -> bool:
        """Whether Φ is a local operator with known entries. The first call reads them."""
        if self.band and not self._has_read:
            self._has_read = True
            if (entries := local_entries(self.Phi, len(self.band.diagonals) - 1)) is not None:
                self.Phi.explicit, self.Phi.has_entries = entries, True
        return bool(self.band) and self.Phi.has_entries

    def gram_exceeds(self, entries: float) -> bool:
        """Whether ΦᵀΦ is likely to have more entries, for a sparse Φ, without forming it."""
        matrix, m = self.Phi.matrix, self.Phi.shape[0]
        if (matrix.nnz / m) ** 2 > entries:  # A row fills the square of its own count.
            return True
        is_by_rows = matrix.format == "csr"
        counts = np.diff(matrix.indptr) if is_by_rows else np.bincount(matrix.tocoo().row)
        squares = counts.astype(float) ** 2
        if squares.sum() <= entries or squares.max() > entries:
            return bool(squares.sum() > entries)
        return self._sampled_gram_entries > entries

    @cached_property
    def _sampled_gram_entries(self) -> float:
        matrix, n = self.Phi.matrix, self.Phi.shape[1]
        columns = np.random.default_rng(0).choice(n, min(n, _SAMPLED_COLUMNS), replace=False)
        return float((matrix[:, columns].T.tocsr() @ matrix).nnz * n / columns.size)

    @property
    def has_gram(self) -> bool:
        """Whether ΦᵀΦ is at hand as a dense matrix."""
        return isinstance(vars(self).get("gram"), np.ndarray)

    @property
    def has_dense_gram(self) -> bool:
        """Whether ΦᵀΦ is at hand, and much smaller than Φ."""
        m, n = self.Phi.shape
        return m * n > 2 * n * n + 50_000 and self.has_gram

    def project(self, target: Vector) -> Vector:
        """Φᵀ·target, which under the squared loss is asked for again and again."""
        if self._projected is None or self._projected[0] is not target:
            self._projected = target, self.Phi.adjoint(target)
        return self._projected[1]

    def in_units(self, units: Vector) -> "Design":
        """The design for x/units, which is kept, with its factorisations, while they stay."""
        if self._rescaled is None or not np.array_equal(self._rescaled[0], units):
            Phi = rescaled(self.Phi, None, units)
            Phi.tally = self.Phi.tally
            design = Design(
                Phi, dims=self.dims, is_complex=self.is_complex, is_reused=self.is_reused
            )
            design.is_fleeting, design.has_exact_adjoint = self.is_fleeting, self.has_exact_adjoint
            design.column_squares = self.column_squares * units**2
            design.curvature = self.curvature  # The units bring the columns to it.
            self._rescaled = units, design
        return self._rescaled[1]

    def remember_projection(self, target: Vector, projection: Vector) -> None:
        self._projected = target, projection

    def misfit(self, x: Vector, y: Vector) -> float:
        """½‖Φx − y‖², through ΦᵀΦ where that is cheaper and cancels few digits."""
        if self.has_dense_gram:
            energy = dot(y, y)
            value = 0.5 * energy - dot(self.project(y), x) + 0.5 * dot(x, self.gram @ x)
            largest_term = energy + dot(np.abs(x), np.sqrt(self.gram.diagonal())) ** 2
            if EPSILON * largest_term <= _MISFIT_ERROR * value:
                return value
        return 0.5 * squared_distance(self.Phi.forward(x), y)
