"""What the estimators share: their parameters, their checks and one solve."""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from admmkit.arrays import Vector, as_numbers, as_weights, require_finite
from admmkit.engine.result import Result
from admmkit.estimators.parameters import (
    arguments_of,
    parameters_of,
    with_arguments,
    with_parameters,
)
from admmkit.losses import Loss
from admmkit.names import Names, names_of
from admmkit.operators.maps import EPSILON
from admmkit.penalties import L1, Penalty
from admmkit.problem import checks
from admmkit.problem.inputs import flag
from admmkit.problem.no_answer import require_reachable
from admmkit.problem.pairing import by_rows
from admmkit.problem.solving import Guess, Problem
from admmkit.problem.statement import Statement
from admmkit.tuning.series import Series, uninterrupted

# Coefficients are only as accurate as the root of this, and they are what users compare.
TOL = 1e-10
#: Up to so many entries of X, the rest of their digits take only milliseconds.
SMALL = 10_000
_FLAGS = "fit_intercept", "warm_start", "one_standard_error", "standardize", "multinomial"


class Rows(NamedTuple):
    """The arguments of `fit`, checked and in one order. The `weights` have a mean of 1.

    `frame` is X as it was given, `names` are those of its rows or of y's, `given_weights` are
    the ``sample_weight``, and `outputs` name the columns of y.
    """

    X: Any
    y: Vector
    weights: Vector
    offset: Any
    frame: Any
    names: Names | None
    given_weights: Vector | None
    outputs: Names | None

    @property
    def Phi(self) -> Any:
        """X, with the precision of each column if it came as a data frame."""
        is_frame = names_of(self.frame, 1) and not scipy.sparse.issparse(self.X)
        return self.frame if is_frame else self.X


class TrainingSet(NamedTuple):
    """The `rows`, and the y and loss that `solve` is given for them."""

    rows: Rows
    targets: Vector
    loss: Loss
    classes: Vector | None = None


class PenalizedModel(BaseEstimator):
    """A linear model whose `penalty` and `loss` have nested parameters."""

    penalty: Any
    fit_intercept: bool
    tol: float
    max_iter: int
    coef_: Vector
    intercept_: Any
    # These defaults serve estimators that were stored before they had such parameters.
    loss: Loss | None = None
    standardize: bool = False
    time_limit: float | None = None
    _had_offset = False
    _outputs: Names | None = None
    # scikit-learn's scorers pass no offset, so a fold's model carries that of its held-out rows.
    _held_out_offset: Any = None

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Get the parameters, and if `deep` the likes of ``penalty__l1__weight``."""
        params = super().get_params(deep)
        if deep and isinstance(self.penalty, Penalty):
            params |= {f"penalty__{k}": value for k, value in parameters_of(self.penalty).items()}
        if deep and isinstance(loss := params.get("loss"), Loss):
            params |= {f"loss__{key}": value for key, value in arguments_of(loss).items()}
        return params

    def set_params(self, **params: Any) -> Self:
        """Set parameters. A nested one builds a new penalty, or a new loss."""
        of_penalty = _taken("penalty__", params)
        of_loss = _taken("loss__", params) if "loss" in self.get_params(deep=False) else {}
        super().set_params(**params)
        if of_penalty:
            self.penalty = with_parameters(self._penalty(), of_penalty)
        if of_loss:
            self.loss = with_arguments(checks.loss(self.loss), of_loss)
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _penalty(self) -> Penalty:
        return L1(1.0) if self.penalty is None else checks.penalty(self.penalty)

    def _checked(self, X: Any, y: Any, sample_weight: Any, offset: Any, **kinds: Any) -> Rows:
        """The row weights get a mean of 1. Then n·alpha scales the penalty for a summed loss."""
        for name in _FLAGS:
            flag(getattr(self, name, False), name)
        frame, rows = X, names_of(X) or names_of(y)
        offset = by_rows(offset, rows, "offset", outputs := names_of(y, 1))
        y, sample_weight = paired_rows(X, y, sample_weight)
        X, y = validate_data(
            self, _canonical(X), y, accept_sparse="csr", dtype=[np.float64, np.float32], **kinds
        )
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
        weights = np.broadcast_to(given / given.mean(), len(y))
        offset = _checked_offset(offset, y.shape)
        return Rows(X, y, weights, offset, frame, rows, given if given.ndim else None, outputs)

    def _training_set(self, X: Any, y: Any, sample_weight: Any, offset: Any) -> TrainingSet:
        raise NotImplementedError

    def _solve(self, data: TrainingSet, penalty: Penalty, start: Guess | None) -> Self:
        """Minimise the mean loss plus `penalty`, and set the fitted attributes."""
        rows, intercept = data.rows, self.fit_intercept
        stated = Statement(
            rows.Phi, data.targets, len(rows.y) * penalty, data.loss, intercept=intercept,
            standardize=self.standardize, frame=rows.frame,
        )  # fmt: skip
        penalty = stated.penalty
        problem = Problem(stated.Phi, stated.y, penalty, loss=stated.loss, intercept=intercept)
        require_reachable(problem.inputs, penalty)
        series = Series(tol=self.tol, max_iter=self.max_iter, time_limit=self.time_limit)
        result = series.solve(problem, penalty, stated.start(start))
        series.warn(stacklevel=4)
        if result.converged and self.tol <= TOL and np.prod(rows.X.shape) <= SMALL:
            result = _to_rounding(problem, penalty, result)
        self._adopt(data, stated.x(result.x), result.intercept)
        self.n_iter_ = result.iterations
        self.dual_gap_ = None if result.gap is None else result.gap / len(rows.y)
        return self

    def _adopt(self, data: TrainingSet, x: Vector, intercept: Any) -> None:
        """Set what predictions need."""
        self.coef_ = np.ascontiguousarray(x.T)
        self.intercept_ = intercept + np.zeros(self.coef_.shape[:-1])
        self._had_offset, self._outputs = data.rows.offset is not None, data.rows.outputs

    def _last_fit(self, shape: tuple[int, ...]) -> Guess | None:
        """A start, if one is wanted and `coef_` has this `shape`."""
        if not getattr(self, "warm_start", False) or np.shape(getattr(self, "coef_", 0)) != shape:
            return None
        return Guess(self.coef_.T, self.intercept_)

    def _linear_prediction(self, X: Any, offset: Any) -> Vector:
        """Xw + b + the offset. One that the fit had for each row must be given again."""
        check_is_fitted(self, "coef_")
        rows = names_of(X)
        X = validate_data(self, _canonical(X), accept_sparse="csr", reset=False)
        linear = X @ self.coef_.T + self.intercept_
        own: Any = getattr(self.loss, "offset", None)
        offset = self._held_out_offset if offset is None else offset
        if offset is None and (self._had_offset or np.ndim(own)):
            raise ValueError(
                "The model was fitted with an offset, so pass that of these rows as offset=. Give "
                "offset=0 to predict without one, as for a rate. In a search, switch on metadata "
                "routing, call set_score_request(offset=True), and leave out its scoring."
            )
        if own is not None and not np.ndim(own):
            linear = linear + own
        offset = _checked_offset(by_rows(offset, rows, "offset", self._outputs), linear.shape)
        return linear if offset is None else linear + offset


def _taken(prefix: str, params: dict[str, Any]) -> dict[str, Any]:
    """Move the parameters with this prefix out of `params`, and drop the prefix."""
    return {k.removeprefix(prefix): params.pop(k) for k in list(params) if k.startswith(prefix)}


def paired_rows(X: Any, y: Any, sample_weight: Any) -> tuple[Any, Any]:
    """y and the weights in the order of the rows of X."""
    rows = names_of(X) or names_of(y)
    return by_rows(y, rows, "y"), by_rows(sample_weight, rows, "sample_weight")


def _checked_offset(given: Any, shape: tuple[int, ...]) -> Vector | None:
    """One number for each entry of a y of this `shape`."""
    if given is None:
        return None
    offset = as_numbers(given, "offset")
    if offset.dtype.kind == "c" or offset.shape not in ((), shape[:1], (shape[0], 1), shape):
        raise ValueError(
            f"offset must be one real number, or one for each of the {shape[0]} rows of X, not "
            f"{offset.dtype} of shape {offset.shape}."
        )
    require_finite(offset, "offset", "Leave out the rows that had no exposure.")
    if offset.size == shape[0]:
        offset = offset.reshape(-1, *[1] * (len(shape) - 1))
    return np.broadcast_to(offset, shape)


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
