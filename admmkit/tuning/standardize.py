"""Columns of unit variance, under which a penalty treats them alike whatever their units."""

from typing import Any

import numpy as np
import scipy.sparse

from admmkit.arrays import Vector
from admmkit.problem.intercept import weighted_mean

# A column that varies by this share of its mean is a constant that was computed in several ways.
_ROUNDING = 1e-14


def standardized(X: Any, weights: Vector) -> tuple[Any, Vector]:
    """X over the weighted standard deviation of each column, and those deviations.

    X is not centred, so a sparse one stays sparse. A constant column is left as it is.
    """
    shares = weights / weights.sum()
    if scipy.sparse.issparse(X):
        X = scipy.sparse.csr_array(X)
        means, entries = shares @ X, X.tocoo()
        squares = shares[entries.row] * np.abs(entries.data - means[entries.col]) ** 2
        is_full = np.bincount(entries.col, shares[entries.row] > 0, X.shape[1]) == np.sum(
            shares > 0
        )
        unstored = np.where(
            is_full, 0, 1 - np.bincount(entries.col, shares[entries.row], X.shape[1])
        )
        variances = (
            np.bincount(entries.col, squares, X.shape[1]) + unstored.clip(0) * abs(means) ** 2
        )
    else:
        means = weighted_mean(X, shares)
        variances = shares @ np.abs(X - means) ** 2
    deviations = np.sqrt(variances)
    deviations[deviations <= _ROUNDING * len(shares) ** 0.5 * np.abs(means)] = 1.0
    return X * (1 / deviations), deviations
