"""Orders of the unknowns that keep a sparse factor small, and how small it then is.

Unknowns that are stacked part by part lie far from those that they meet. Reverse Cuthill–McKee
interleaves them into a band, and minimum degree serves any other pattern.
"""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import spilu

from admmkit.arrays import Indices
from admmkit.kernels.sparse import cholesky_entries
from admmkit.operators.band import Band, bandwidth, reach

#: How SuperLU factorises a positive definite matrix: by minimum degree, with no pivoting.
SUPERLU: dict[str, Any] = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 0.0,
    "options": {"SymmetricMode": True},
}
# A band beats a sparse factor up to this width, or up to this many times the matrix's entries.
_NARROW, _MOST_PADDING = 32, 3


def as_band(matrix: Any) -> Band | None:
    """A symmetric sparse matrix as a band, in its own order or another, if that is quickest."""
    n = matrix.shape[0]
    widest = min(max(_NARROW, _MOST_PADDING * matrix.nnz // n), max(n // 4, 1))
    if bandwidth(matrix) <= widest:
        return Band.of(matrix)
    order = _interleaved(matrix)
    return Band.of(matrix, order) if bandwidth(matrix, order) <= widest else None


def envelope(matrix: Any) -> float:
    """A quick upper estimate of the entries in a sparse Cholesky factor."""
    n = matrix.shape[0]
    if (width := bandwidth(matrix)) <= _NARROW:
        return float(n) * (width + 1)
    return float(n + reach(matrix, _interleaved(matrix))[1])


def factor_entries(matrix: Any, most: float) -> float:
    """The entries of the Cholesky factor under minimum degree, counted until they pass `most`."""
    n = matrix.shape[0]
    pattern = scipy.sparse.csc_matrix(matrix != 0, dtype=float) + n * scipy.sparse.identity(n)
    # SciPy gives the order only with a factor, so ask for one that drops every entry.
    place = spilu(pattern, drop_tol=1.0, fill_factor=1, **SUPERLU).perm_c.astype(np.int64)
    pointers, indices = pattern.indptr.astype(np.int64), place[pattern.indices]
    return float(cholesky_entries(pointers, indices, np.argsort(place), float(most)))


def _interleaved(matrix: Any) -> Indices:
    lines = matrix if matrix.format in ("csr", "csc") else matrix.tocsr()
    return reverse_cuthill_mckee(lines, symmetric_mode=True)
