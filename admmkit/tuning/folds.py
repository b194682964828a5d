"""Fit on one part of the rows, to score on the other."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from admmkit.arrays import Indices, Vector
from admmkit.engine.result import Result
from admmkit.losses.base import RowWeighted
from admmkit.operators.user import as_matrix, is_operator
from admmkit.penalties.base import NOTHING, Composition, Penalty
from admmkit.tuning.data import Column, Data
from admmkit.tuning.jobs import runner
from admmkit.tuning.search import Fit, Score, x_of
from admmkit.tuning.series import Series

# A score's error from this tolerance is far below its error from sampling.
_TOL = 1e-4

#: The error of a fit on some held-out rows.
HeldOutError: TypeAlias = Callable[[Result, Indices], float]


class Fold:
    """The problem on the rows `train`, scored on the rows `test`. Its `series` is its own."""

    def __init__(
        self, Phi: Any, y: Vector, penalty: Penalty, data: Data, series: Series,
        train: Indices, test: Indices, error: HeldOutError | None = None,
    ) -> None:  # fmt: skip
        self._error, self._test = error, test
        self._data, self._penalty, self.series = data, penalty, series
        # A loss that does not add up is charged what the held-out rows add to the training rows'.
        is_additive = data.loss.is_additive
        self._held_out = data.columns(test if is_additive else np.union1d(train, test))
        self._trained = [] if is_additive else data.columns(np.setdiff1d(train, test))
        if len(self._held_out) == 1:
            self._held_out = [self._held_out[0].on_its_rows()]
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

    def fit(self, factors: Vector, start: Fit) -> Result:
        """The loss is a sum over fewer rows, so the penalty shrinks in proportion."""
        penalty = self._share * with_factors(self._penalty, factors)
        return self.series.solve(self._problem, penalty, self._guess(start), tol=_TOL)

    def rough_fit(self, factors: Vector, start: Fit) -> Result:
        penalty = with_factors(self._penalty, factors)
        return self.series.roughly(self._problem, penalty, self._guess(x_of(start)))

    def _guess(self, start: Fit) -> Fit | None:
        if isinstance(start, Result):
            return start
        return start.reshape(self._problem.inputs.shape) if start.any() else None

    def score(self, result: Result) -> float:
        """The mean loss of a held-out row, unless the fold was given another error."""
        if self._error is not None:
            return self._error(result, self._test)
        unknowns = self._data.unknowns_of(result)
        total = sum(map(Column.value, self._held_out, unknowns))
        return (total - sum(map(Column.value, self._trained, unknowns))) / self._test_weight


class Folds:
    """All the folds of a search, which take each step side by side if `n_jobs` asks for it.

    A job hands its fold back with all that it has learnt, such as factorisations. So each fold
    does the same arithmetic, wherever it runs.
    """

    def __init__(
        self, Phi: Any, y: Vector, penalty: Penalty, data: Data, series: Series,
        splits: list[tuple[Indices, Indices]], n_jobs: Any, error: HeldOutError | None = None,
    ) -> None:  # fmt: skip
        # Threads copy nothing, but an operator of the user's may not bear being called by two.
        operators = [Phi, *(A for term in penalty.terms for A in Composition.of(term).operators)]
        self._run = runner(n_jobs, may_share=not any(map(is_operator, operators)))
        build = partial(Fold, Phi, y, penalty, data, error=error)
        self.each: list[Fold] = self._run(build, [(series.fresh(), *rows) for rows in splits])
        self.count = len(splits)

    def fit(self, factors: Vector, starts: list[Fit]) -> tuple[list[Fit], Score]:
        """Each fold's fit for these `factors` on the terms, and the mean of their scores."""
        jobs = [(fold, factors, start) for fold, start in zip(self.each, starts, strict=True)]
        self.each, fits, scores = map(list, zip(*self._run(_fit_and_score, jobs), strict=True))
        return fits, Score.of(scores)

    def rough_fit(self, factors: Vector, start: Fit) -> Result:
        return self.each[0].rough_fit(factors, start)

    def excess(self, fit: Result) -> float:
        """Folds know of no noise."""
        return 0.0


def _fit_and_score(fold: Fold, factors: Vector, start: Fit) -> tuple[Fold, Result, float]:
    fit = fold.fit(factors, start)
    return fold, fit, fold.score(fit)


def with_factors(penalty: Penalty, factors: Vector) -> Penalty:
    """The penalty with each of its terms multiplied by its own factor."""
    pairs = zip(factors.tolist(), penalty.terms, strict=True)
    return sum((term if factor == 1 else factor * term for factor, term in pairs), NOTHING)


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
