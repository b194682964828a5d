"""Fit on one part of the rows, to score on the other."""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from admmkit.arrays import Indices, Vector
from admmkit.engine.result import Result
from admmkit.losses.base import RowWeighted
from admmkit.operators.user import as_matrix, is_operator
from admmkit.penalties import Penalty
from admmkit.tuning.data import Data
from admmkit.tuning.series import Series, uninterrupted

# A score's error from this tolerance is far below its error from sampling.
_TOL = 1e-4
_ROUGH_ITERATIONS = 500


class Fold:
    """The problem on the rows `train`, scored on the rows `test`."""

    def __init__(
        self, Phi: Any, y: Vector, penalty: Penalty, data: Data, series: Series,
        train: Indices, test: Indices,
    ) -> None:  # fmt: skip
        self._data, self._series, self._held_out = data, series, data.columns(test)
        self._test_weight = data.weight_of(test)
        self._share = data.weights[train].sum() / data.weights.sum()
        if isinstance(data.loss, RowWeighted):
            weights = data.weights * np.bincount(train, minlength=len(data.y))[:, None]
            # Columns with equal weights share a factorisation.
            is_shared = np.all(weights == weights[:, :1])
            loss = data.loss.with_weights(weights[:, 0] if is_shared else weights)
            self._problem = series.problem(Phi, y, penalty, loss)
        else:
            part = _rows_of(Phi, train, len(data.y))
            y = y.reshape(len(data.y), -1)[train]
            self._problem = series.problem(part, y, penalty, data.loss.select(train))

    def fit(self, penalty: Penalty, start: Result | Vector) -> Result:
        """The loss is a sum over fewer rows, so the penalty shrinks in proportion."""
        guess = self._guess(start)
        return self._series.solve(self._problem, self._share * penalty, guess, tol=_TOL)

    def rough_fit(self, penalty: Penalty, start: Result | Vector) -> Result:
        """A fit that only guides the search, so that it need not converge."""
        result = self._problem.solve(
            penalty, tol=_TOL, max_iter=_ROUGH_ITERATIONS, warm_start=self._guess(x_of(start))
        )
        return uninterrupted(result)

    def _guess(self, start: Result | Vector) -> Result | Vector | None:
        if isinstance(start, Result):
            return start
        return start.reshape(self._problem.inputs.shape) if start.any() else None

    def score(self, result: Result) -> float:
        """The mean loss of a held-out row."""
        pairs = zip(self._held_out, self._data.unknowns_of(result), strict=True)
        return sum(column.value(x) for column, x in pairs) / self._test_weight


def x_of(fit: Result | Vector) -> Vector:
    return fit.x if isinstance(fit, Result) else fit


def _rows_of(Phi: Any, rows: Indices, m: int) -> Any:
    pick = scipy.sparse.eye_array(m, format="csr")[rows]
    if Phi is None:
        return pick
    if not is_operator(Phi):
        return as_matrix(Phi, "Phi")[rows]
    wrapper = LinearOperator(
        (rows.size, Phi.shape[1]),
        lambda x: np.ravel(Phi.matvec(x))[rows],
        lambda r: Phi.rmatvec((pick.T @ r).astype(r.dtype)),
        dtype=getattr(Phi, "dtype", None) or float,
    )
    wrapper.whole = Phi  # Its parts are searched for one that splits complex numbers.
    return wrapper
