"""Penalised least squares, with given or cross-validated weights."""

from dataclasses import replace
from typing import Any, ClassVar, Self

from sklearn import get_config
from sklearn.base import MultiOutputMixin, RegressorMixin
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing

from admmkit.arrays import Vector, as_number, as_numbers
from admmkit.estimators.base import TOL, PenalizedModel, row_weights
from admmkit.losses import SquaredLoss
from admmkit.penalties.base import Penalty
from admmkit.problem.solving import MAX_ITER
from admmkit.tuning.intercept import Features, weighted_mean
from admmkit.tuning.validation import cross_validate, with_factors


class _Regressor(MultiOutputMixin, RegressorMixin, PenalizedModel):
    def predict(self, X: Any) -> Vector:
        """Return ``X @ coef_.T + intercept_``."""
        return self._linear_prediction(X)

    def _centred(self, X: Any, y: Any, sample_weight: Any) -> tuple[Any, Vector, Any, Vector]:
        """X, y less its level, that level and the row weights."""
        X, y, weights = self._checked(X, y, sample_weight, multi_output=True, y_numeric=True)
        y = as_numbers(y, "y")
        level = weighted_mean(y, weights) if self.fit_intercept else 0.0
        return X, y - level, level, weights

    def _fit_all_rows(
        self, X: Any, y: Vector, level: Any, weights: Vector, penalty: Penalty,
        guess: tuple[Vector, Any] | None,
    ) -> Self:  # fmt: skip
        """`guess` is the coefficients and the intercept, for this centred y, to start from."""
        features = Features(X, weights, self.fit_intercept, centring_suffices=True)
        start = features.join(*guess) if guess else None
        loss = SquaredLoss(row_weights(weights))
        self.coef_, intercept, self.n_iter_ = self._solve(features, y, loss, penalty, start)
        self.intercept_ = intercept + level
        return self


class PenalizedRegressor(_Regressor):
    r"""Linear regression that minimises :math:`\frac{1}{2n}\|y - Xw - b\|^2 + α P(w)`.

    With the default penalty this is scikit-learn's `Lasso`.

    Parameters
    ----------
    penalty : Penalty, optional
        P, by default ``L1(1.0)``. Its terms are nested parameters, named by their class in lower
        case, as in ``penalty__fusion__weight``.
    alpha : float
        The factor on the whole penalty.
    fit_intercept : bool
        Fit an unpenalised b. A sparse X stays sparse.
    tol : float
        The relative error in the objective at which to stop.
    max_iter : int
        The most iterations, for each target.
    warm_start : bool
        Start from the last fit, if it has the same shape.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
    intercept_ : float or ndarray of shape (n_targets,)
    n_iter_ : int
    n_features_in_ : int
    feature_names_in_ : ndarray
        If X was a DataFrame with named columns.
    """

    def __init__(
        self, penalty: Penalty | None = None, alpha: float = 1.0, *, fit_intercept: bool = True,
        tol: float = TOL, max_iter: int = MAX_ITER, warm_start: bool = False,
    ) -> None:  # fmt: skip
        self.penalty, self.alpha, self.fit_intercept = penalty, alpha, fit_intercept
        self.tol, self.max_iter, self.warm_start = tol, max_iter, warm_start

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model. With `sample_weight`, the mean of the squares is a weighted one."""
        penalty = as_number(self.alpha, "alpha") * self._penalty()
        X, y, level, weights = self._centred(X, y, sample_weight)
        is_warm = self._can_warm_start((*y.shape[1:], X.shape[1]))
        guess = (self.coef_, self.intercept_ - level) if is_warm else None
        return self._fit_all_rows(X, y, level, weights, penalty, guess)


class PenalizedRegressorCV(_Regressor):
    """A `PenalizedRegressor` that chooses each term's weight by `admmkit.cross_validate`.

    Parameters
    ----------
    penalty : Penalty, optional
        By default ``L1(1.0)``. Its weights are only multiplied, and need not be near the best.
    cv : int, splitter or iterable of (train, test)
        As in scikit-learn, a count gives folds of consecutive rows.
    one_standard_error : bool
        Take the largest weights whose score is within one standard error of the best.
    fit_intercept, tol, max_iter
        As for `PenalizedRegressor`. Each fold fits its own intercept.

    Attributes
    ----------
    penalty_ : Penalty
        With the chosen weights, so that ``PenalizedRegressor(penalty_)`` gives the same fit.
    alpha_ : float or ndarray
        The factor chosen for the penalty, or one for each of its terms if it has several.
    scores_ : tuple
        As `admmkit.CrossValidation.scores`. A score is half the mean squared error.
    coef_, intercept_, n_iter_, n_features_in_, feature_names_in_
        As for `PenalizedRegressor`.
    """

    # Under metadata routing, it is the splitter that asks for groups.
    __metadata_request__fit: ClassVar = {"groups": False}

    def __init__(
        self, penalty: Penalty | None = None, *, cv: Any = 5, one_standard_error: bool = False,
        fit_intercept: bool = True, tol: float = TOL, max_iter: int = MAX_ITER,
    ) -> None:  # fmt: skip
        self.penalty, self.cv, self.one_standard_error = penalty, cv, one_standard_error
        self.fit_intercept, self.tol, self.max_iter = fit_intercept, tol, max_iter

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, **params: Any
    ) -> Self:
        """Choose the weights, then fit all rows.

        `groups` is passed to the splitter. With scikit-learn's metadata routing switched on, so
        is whatever else it requests of `sample_weight` and `params`.
        """
        routed = self._routed_to_splitter(sample_weight, params)
        groups = routed.pop("groups", groups)
        X, y, level, weights = self._centred(X, y, sample_weight)
        # A fold that has no weight to train or to test on says nothing.
        splits = list(check_cv(self.cv).split(X, y + level, groups, **routed))
        splits = [s for s in splits if all(weights[rows].any() for rows in s)] or splits
        features = Features(X, weights, self.fit_intercept, centring_suffices=False)
        penalty = self._penalty()
        summed = features.restate(len(y) * penalty)
        tuned = cross_validate(
            features.Phi, y, summed, splits, loss=SquaredLoss(row_weights(weights)),
            one_standard_error=self.one_standard_error, max_iter=self.max_iter,
        )  # fmt: skip
        self.penalty_ = with_factors(penalty, tuned.factors)
        self.alpha_ = tuned.factors.item() if tuned.factors.size == 1 else tuned.factors
        given = dict(zip(map(id, summed.terms), penalty.terms, strict=True))
        self.scores_ = tuple(replace(s, term=given[id(s.term)]) for s in tuned.scores)
        return self._fit_all_rows(
            X, y, level, weights, self.penalty_, features.split(tuned.result.x)
        )

    def get_metadata_routing(self) -> Any:
        """Return the router that hands the metadata of `fit` to the splitter's ``split``."""
        to_split = MethodMapping().add(caller="fit", callee="split")
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        return router.add(splitter=self.cv, method_mapping=to_split)

    def _routed_to_splitter(self, sample_weight: Any, params: dict[str, Any]) -> dict[str, Any]:
        if get_config()["enable_metadata_routing"]:
            given = params if sample_weight is None else params | {"sample_weight": sample_weight}
            return dict(process_routing(self, "fit", **given).splitter.split)
        if params:
            raise TypeError(
                f"fit has no argument {next(iter(params))!r}. To pass it to the splitter, call "
                "sklearn.set_config(enable_metadata_routing=True)."
            )
        return {}
