"""What the estimators share: their parameters, their checks and one solve."""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from admmkit.arrays import Vector, as_weights, require_finite
from admmkit.engine.result import Result
from admmkit.estimators.parameters import parameters_of, with_parameters
from admmkit.losses import Loss
from admmkit.operators.maps import EPSILON
from admmkit.penalties import L1, Penalty
from admmkit.problem import checks
from admmkit.problem.inputs import flag
from admmkit.problem.solving import Guess, Problem
from admmkit.tuning.series import Series, uninterrupted
from admmkit.tuning.standardize import standardized

# Coefficients are only as accurate as the root of this, and they are what users compare.
TOL = 1e-10
# Up to so many entries of X, the rest of their digits take only milliseconds.
_SMALL = 10_000
_PREFIX = "penalty__"
_FLAGS = "fit_intercept", "warm_start", "one_standard_error", "standardize", "multinomial"


class TrainingSet(NamedTuple):
    """The arguments of `fit`, checked, and what `solve` is given for them.

    The `weights` have a mean of 1, and Φ is X over the `deviations` of its columns.
    """

    X: Any
    y: Vector
    weights: Vector
    Phi: Any
    deviations: Any
    targets: Vector
    loss: Loss
    classes: Vector | None = None


class PenalizedModel(BaseEstimator):
    """A linear model whose parameter `penalty` has nested parameters."""

    penalty: Any
    fit_intercept: bool
    tol: float
    max_iter: int
    coef_: Vector
    intercept_: Any
    # These defaults serve estimators that were stored before they had such parameters.
    standardize: bool = False
    time_limit: float | None = None

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Get the parameters, with names such as ``penalty__l1__weight`` if `deep`."""
        params = super().get_params(deep)
        if deep and isinstance(self.penalty, Penalty):
            params |= {_PREFIX + key: value for key, value in parameters_of(self.penalty).items()}
        return params

    def set_params(self, **params: Any) -> Self:
        """Set parameters. One such as ``penalty__l1__weight`` builds a new penalty."""
        nested = [key for key in params if key.startswith(_PREFIX)]
        changes = {key.removeprefix(_PREFIX): params.pop(key) for key in nested}
        super().set_params(**params)
        if changes:
            self.penalty = with_parameters(self._penalty(), changes)
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _penalty(self) -> Penalty:
        return L1(1.0) if self.penalty is None else checks.penalty(self.penalty)

    def _checked(self, X: Any, y: Any, sample_weight: Any, **kinds: Any) -> tuple[Any, Any, Vector]:
        """X, y and row weights of mean 1. Then n·alpha scales the penalty for a summed loss."""
        for name in _FLAGS:
            flag(getattr(self, name, False), name)
        X, y = validate_data(self, _canonical(X), y, accept_sparse="csr", dtype=np.float64, **kinds)
        given = np.asarray(
            as_weights(1.0 if sample_weight is None else sample_weight, "sample_weight")
        )
        if given.ndim and given.shape != (len(y),):
            raise ValueError(
                f"sample_weight has shape {given.shape}, but X has {len(y)} rows. Give one each."
            )
        require_finite(given, "sample_weight", "Give such rows a large, finite weight.")
        if not given.any():
            raise ValueError("sample_weight is all zero. Give at least one row a positive weight.")
        return X, y, np.broadcast_to(given / given.mean(), len(y))

    def _training_set(self, X: Any, y: Any, sample_weight: Any) -> TrainingSet:
        raise NotImplementedError

    def _features(self, X: Any, weights: Vector) -> tuple[Any, Any]:
        """Φ, and what each column of X was divided by."""
        return standardized(X, weights) if self.standardize else (X, 1.0)

    def _solve(self, data: TrainingSet, penalty: Penalty, start: Guess | None) -> Self:
        """Minimise the mean loss plus `penalty`, and set the fitted attributes."""
        penalty = len(data.y) * penalty
        problem = Problem(
            data.Phi, data.targets, penalty, loss=data.loss, intercept=self.fit_intercept
        )
        series = Series(tol=self.tol, max_iter=self.max_iter, time_limit=self.time_limit)
        result = series.solve(problem, penalty, start)
        series.warn(stacklevel=4)
        if result.converged and self.tol <= TOL and np.prod(data.X.shape) <= _SMALL:
            result = _to_rounding(problem, penalty, result)
        self.coef_ = np.ascontiguousarray(result.x.T / data.deviations)
        self.intercept_ = result.intercept + np.zeros(self.coef_.shape[:-1])
        self.n_iter_ = result.iterations
        self.dual_gap_ = None if result.gap is None else result.gap / len(data.y)
        return self

    def _last_fit(self, data: TrainingSet, shape: tuple[int, ...]) -> Guess | None:
        """A start, if one is wanted and `coef_` has this `shape`."""
        if not getattr(self, "warm_start", False) or np.shape(getattr(self, "coef_", 0)) != shape:
            return None
        return Guess((self.coef_ * data.deviations).T, self.intercept_)

    def _linear_prediction(self, X: Any) -> Vector:
        check_is_fitted(self, "coef_")
        X = validate_data(self, _canonical(X), accept_sparse="csr", reset=False)
        return X @ self.coef_.T + self.intercept_


def _to_rounding(problem: Problem, penalty: Penalty, proven: Result) -> Result:
    """Go on from a converged result to the limit of precision, in up to ten times its steps.

    Equivalent data, such as a weight of 2 and a repeated row, then give the same coefficients.
    """
    steps = 10 * proven.iterations
    finer = uninterrupted(
        problem.solve(penalty, tol=EPSILON / 2, max_iter=steps, warm_start=proven)
    )
    # Only a solve that converges makes its zeros and ties exact, which from here takes a step.
    exact = uninterrupted(problem.solve(penalty, tol=TOL, max_iter=steps, warm_start=finer))
    if not exact.converged or finer.objective > proven.objective:
        return proven
    iterations = proven.iterations + finer.iterations + exact.iterations
    return replace(proven, x=exact.x, intercept=exact.intercept, iterations=iterations)


def _canonical(X: Any) -> Any:
    """X, or a sorted copy with no repeated entries. SciPy would tidy the caller's in place."""
    if scipy.sparse.issparse(X) and not getattr(X, "has_canonical_format", True):
        X = X.copy()
        X.sum_duplicates()
    return X


def row_weights(weights: Vector) -> Vector | None:
    """None for equal weights, which spares the solve a copy of X."""
    return None if np.all(weights == 1) else weights
