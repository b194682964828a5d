"""How much the columns of Φ vary, and which of them are constant but for rounding."""

from typing import Any

import numpy as np
import scipy.sparse

from admmkit.arrays import Mask, Vector
from admmkit.operators.maps import EPSILON, dense

# A column is constant if it stays within this share of its level. In double precision, one that
# varied less would need a coefficient and an intercept that cancel beyond what they can store.
_DOUBLE, _SINGLE = 256 * EPSILON, 4 * float(np.finfo(np.float32).eps)


def rounding_of(Phi: Any) -> Any:
    """By what share of its level a column, or each column, may vary through rounding alone."""
    if hasattr(Phi, "columns") and hasattr(Phi, "dtypes"):
        return np.array([_rounding_of_type(kind) for kind in Phi.dtypes])
    return _rounding_of_type(getattr(Phi, "dtype", None))


def _rounding_of_type(kind: Any) -> float:
    # By its name, as each library of data frames has types of its own.
    name = kind.char if isinstance(kind, np.dtype) else str(kind).lower()
    return _SINGLE if name in ("f", "F") or "float32" in name else _DOUBLE


def constant_columns(matrix: Any, weights: Vector, rounding: Any) -> Mask:
    """Which columns keep one value, but for `rounding`, on the rows that have weight."""
    rows = np.flatnonzero(weights)
    level = dense(matrix[rows[:1]])[0]
    allowed, is_constant = 2 * rounding * np.abs(level), np.ones(level.size, dtype=bool)
    if scipy.sparse.issparse(matrix):  # An empty column needs no care, and would be dear to check.
        is_constant = level != 0
    for some in (rows[1:8], rows[8:64], rows[64:]):  # A few rows rule out nearly all.
        if (left := np.flatnonzero(is_constant)).size and some.size:
            block = dense(matrix[np.ix_(some, left)])
            is_constant[left] = np.all(np.abs(block - level[left]) <= allowed[left], axis=0)
    return is_constant


def weighted_mean(values: Vector, weights: Vector) -> Any:
    """The mean of each column. That of a constant one is exact, so it leaves nothing to fit."""
    first = values[np.argmax(weights)]
    return first + weights @ (values - first) / weights.sum()


def deviations_of(matrix: Any, weights: Vector) -> Vector:
    """The weighted standard deviation of each column. A sparse matrix stays sparse."""
    shares = weights / weights.sum()
    if not scipy.sparse.issparse(matrix):
        return np.sqrt(shares @ np.abs(matrix - weighted_mean(matrix, shares)) ** 2)
    means, entries, n = shares @ matrix, matrix.tocoo(), matrix.shape[1]
    own = shares[entries.row]
    squares = np.bincount(entries.col, own * np.abs(entries.data - means[entries.col]) ** 2, n)
    is_full = np.bincount(entries.col, own > 0, n) == np.count_nonzero(shares)
    unstored = np.where(is_full, 0, 1 - np.bincount(entries.col, own, n)).clip(0)
    return np.sqrt(squares + unstored * np.abs(means) ** 2)
