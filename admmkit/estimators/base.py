"""What the estimators share: their parameters, their checks and one solve."""

from typing import Any, Self

import numpy as np
import scipy.sparse
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from admmkit.arrays import Vector, as_weights, brief, require_finite
from admmkit.estimators.parameters import parameters_of, with_parameters
from admmkit.losses import Loss
from admmkit.penalties import L1, Penalty
from admmkit.problem import checks
from admmkit.problem.solving import Problem
from admmkit.tuning.intercept import Features
from admmkit.tuning.series import Series

# Coefficients are only as accurate as the root of this, and they are what users compare.
TOL = 1e-10
_PREFIX = "penalty__"


class PenalizedModel(BaseEstimator):
    """A linear model whose parameter `penalty` has nested parameters."""

    penalty: Any
    fit_intercept: bool
    tol: float
    max_iter: int
    coef_: Vector
    intercept_: Any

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
        for flag in ("fit_intercept", "warm_start", "one_standard_error"):
            if not isinstance(value := getattr(self, flag, False), bool | np.bool_):
                raise TypeError(f"{flag} must be True or False, not {brief(value)}.")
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

    def _solve(
        self, features: Features, y: Vector, loss: Loss, penalty: Penalty, start: Vector | None
    ) -> tuple[Vector, Any, int]:
        """The coefficients, the intercept and the iterations, for the mean loss + penalty."""
        penalty = features.restate(len(y) * penalty)
        series = Series(tol=self.tol, max_iter=self.max_iter)
        result = series.solve(Problem(features.Phi, y, penalty, loss=loss), penalty, start)
        series.warn(stacklevel=4)
        return *features.split(result.x), result.iterations

    def _can_warm_start(self, shape: tuple[int, ...]) -> bool:
        return getattr(self, "warm_start", False) and np.shape(getattr(self, "coef_", 0)) == shape

    def _linear_prediction(self, X: Any) -> Vector:
        check_is_fitted(self, "coef_")
        X = validate_data(self, _canonical(X), accept_sparse="csr", reset=False)
        return X @ self.coef_.T + self.intercept_


def _canonical(X: Any) -> Any:
    """X, or a sorted copy with no repeated entries. SciPy would tidy the caller's in place."""
    if scipy.sparse.issparse(X) and not getattr(X, "has_canonical_format", True):
        X = X.copy()
        X.sum_duplicates()
    return X


def row_weights(weights: Vector) -> Vector | None:
    """None for equal weights, which spares the solve a copy of X."""
    return None if np.all(weights == 1) else weights
