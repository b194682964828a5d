"""Penalised regression, with given or cross-validated weights."""

from typing import Any, Self

import numpy as np
from sklearn.base import MultiOutputMixin, RegressorMixin
from sklearn.metrics import r2_score

from admmkit.arrays import Vector, as_number, as_numbers
from admmkit.estimators.base import TOL, PenalizedModel, TrainingSet, paired_rows, row_weights
from admmkit.estimators.tuned import TunedModel
from admmkit.losses import LogisticLoss, Loss, MultinomialLoss, PoissonLoss
from admmkit.losses.base import RowWeighted, with_fields
from admmkit.names import names_of
from admmkit.penalties.base import NOTHING, Penalty
from admmkit.problem import checks
from admmkit.problem.pairing import loss_by_rows
from admmkit.problem.solving import MAX_ITER
from admmkit.tuning.data import Column, Data


class _Regressor(MultiOutputMixin, RegressorMixin, PenalizedModel):
    def predict(self, X: Any, offset: Any = None) -> Vector:
        """Return ``X @ coef_.T + intercept_ + offset``, through the loss's `mean`.

        An `offset` is needed if `fit` had one, or the loss has one for each row. A loss's single
        number is added without asking.
        """
        linear = self._linear_prediction(X, offset)
        return linear if self.loss is None else self.loss.mean(linear)

    def score(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> float:
        """Return the R² of `predict`.

        A loss that ignores a shift, as Cox's does, only compares rows and predicts no y. The score
        is then D², the share that the model removes of the loss of a constant prediction.
        """
        names = names_of(X) or names_of(y)
        y, sample_weight = paired_rows(X, y, sample_weight)
        if self.loss is None or not self.loss.ignores_shift:
            return float(r2_score(y, self.predict(X, offset), sample_weight=sample_weight))
        y, linear = as_numbers(y, "y"), self._linear_prediction(X, offset)
        loss = self._loss(None if sample_weight is None else np.asarray(sample_weight))
        loss = with_fields(loss, {"offset": None} if "offset" in loss.row_data else {})
        if held := [name for name in loss.row_data if np.ndim(getattr(loss, name))]:
            if not np.array_equal(y, self._y_of_loss):
                raise ValueError(
                    f"loss holds the {held[0]} of each row that was fitted, so it cannot score "
                    f"other rows. Put the {held[0]} in y, if {type(loss).__name__} allows that."
                )
            loss = loss_by_rows(loss, names)
        columns = Data(linear.reshape(len(linear), -1), y, NOTHING, loss).columns()
        units = np.eye(len(columns))
        fitted, level = (sum(map(Column.value, columns, k * units)) for k in (1, 0))
        return 1 - fitted / level if level else 0.0

    def _adopt(self, data: TrainingSet, x: Vector, intercept: Any) -> None:
        super()._adopt(data, x, intercept)
        if data.loss.ignores_shift:
            self._y_of_loss = data.rows.y.copy()

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = isinstance(self.loss, PoissonLoss)
        return tags

    def _training_set(self, X: Any, y: Any, sample_weight: Any, offset: Any) -> TrainingSet:
        rows = self._checked(X, y, sample_weight, offset, multi_output=True, y_numeric=True)
        y, loss = as_numbers(rows.y, "y"), self._loss(row_weights(rows.weights))
        loss = loss_by_rows(loss, rows.names, rows.outputs)
        if rows.offset is None:
            return TrainingSet(rows, y, loss)
        if "offset" not in loss.row_data:
            if not loss.is_in_units_of_y:
                raise ValueError(f"loss is {loss!r}, which takes no offset. Leave offset out.")
            return TrainingSet(rows, y - rows.offset, loss)
        own: Any = getattr(loss, "offset", None)
        if np.ndim(own):
            raise ValueError("loss has an offset for each row too. Pass it to fit alone.")
        return TrainingSet(rows, y, with_fields(loss, {"offset": rows.offset + (own or 0.0)}))

    def _loss(self, weights: Vector | None) -> Loss:
        loss = checks.loss(self.loss)
        if isinstance(loss, LogisticLoss | MultinomialLoss):
            raise ValueError(f"loss is {loss!r}, which is for classes. Use PenalizedClassifier.")
        if isinstance(loss, RowWeighted):
            if loss.weights is not None:
                raise ValueError("loss has weights of its own. Pass them to fit, as sample_weight.")
            return loss.with_weights(weights)
        if weights is not None:
            raise ValueError(f"loss is {loss!r}, which takes no weights. Leave out sample_weight.")
        return loss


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
    loss : Loss, optional
        One such as ``HuberLoss(1.0)`` or ``PoissonLoss()``, whose mean over the rows replaces that
        of the squares. Its arguments are nested parameters, as in ``loss__delta``.
    standardize : bool
        Penalise the coefficients of columns of unit variance, as glmnet does. `coef_`,
        constraints and centres stay in the units of X.
    fit_intercept : bool
        Fit an unpenalised b. A sparse X stays sparse.
    tol : float
        The relative error in the objective at which to stop.
    max_iter : int
        The most iterations, for each target.
    time_limit : float, optional
        Seconds after which a solve stops, with a warning.
    warm_start : bool
        Start from the last fit, if it has the same shape.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
    intercept_ : float or ndarray of shape (n_targets,)
    n_iter_ : int
    dual_gap_ : float or None
        A proven bound on how far the objective, summed over the targets, is above its minimum.
        None if a term has no dual.
    n_features_in_ : int
    feature_names_in_ : ndarray
        If X was a DataFrame with named columns.
    """

    def __init__(
        self, penalty: Penalty | None = None, alpha: float = 1.0, *, fit_intercept: bool = True,
        tol: float = TOL, max_iter: int = MAX_ITER, warm_start: bool = False,
        loss: Loss | None = None, standardize: bool = False, time_limit: float | None = None,
    ) -> None:  # fmt: skip
        self.penalty, self.alpha, self.fit_intercept = penalty, alpha, fit_intercept
        self.tol, self.max_iter, self.warm_start = tol, max_iter, warm_start
        self.loss, self.standardize, self.time_limit = loss, standardize, time_limit

    def fit(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> Self:
        """Fit the model.

        With `sample_weight`, the mean of the loss is a weighted one. An `offset` is added to each
        row's Xw + b, as the logarithm of its exposure is in Poisson regression.
        """
        penalty = as_number(self.alpha, "alpha") * self._penalty()
        data = self._training_set(X, y, sample_weight, offset)
        start = self._last_fit((*data.targets.shape[1:], data.rows.X.shape[1]))
        return self._solve(data, penalty, start)


class PenalizedRegressorCV(_Regressor, TunedModel):
    """A `PenalizedRegressor` that chooses each term's weight by `admmkit.cross_validate`.

    Parameters
    ----------
    penalty : Penalty, optional
        By default ``L1(1.0)``. Its weights are only multiplied, and need not be near the best.
    cv : int, splitter or iterable of (train, test)
        As in scikit-learn, a count gives folds of consecutive rows.
    criterion : {"alo", "sure", "discrepancy", "aic", "bic"}, optional
        Choose by `admmkit.choose_weights`, with no folds. `cv` and `n_jobs` are then unused.
    noise : float, optional
        For the `criterion`: the standard deviation of y in a row whose `sample_weight` is 1.
    scoring : str or callable, optional
        A scikit-learn scorer to choose by, in place of the mean loss of the held-out rows. It is
        given their `sample_weight`, and the predictions that it asks for include their offset.
    one_standard_error : bool
        Take the largest weights whose score is within one standard error of the best.
    n_jobs : int, optional
        How many folds to fit at once, as for `admmkit.cross_validate`.
    loss, standardize, fit_intercept, tol, max_iter, time_limit
        As for `PenalizedRegressor`. Each fold fits its own intercept, but the columns are
        standardised once, on all rows. The limits are for each solve.

    Attributes
    ----------
    penalty_ : Penalty
        With the chosen weights, so that ``PenalizedRegressor(penalty_)`` gives the same fit.
    alpha_ : float or ndarray
        The factor chosen for the penalty, or one for each of its terms if it has several.
    scores_ : tuple
        As `admmkit.CrossValidation.scores`. A score is the mean loss: by default, half the mean
        squared error. Under `scoring` it is the scorer's own, so that higher is better. Under
        a `criterion` it is the criterion's.
    coef_, intercept_, n_iter_, dual_gap_, n_features_in_, feature_names_in_
        As for `PenalizedRegressor`.
    """

    def __init__(
        self, penalty: Penalty | None = None, *, cv: Any = 5, one_standard_error: bool = False,
        fit_intercept: bool = True, tol: float = TOL, max_iter: int = MAX_ITER,
        loss: Loss | None = None, standardize: bool = False, time_limit: float | None = None,
        n_jobs: int | None = None, scoring: Any = None, criterion: str | None = None,
        noise: float | None = None,
    ) -> None:  # fmt: skip
        self.penalty, self.cv, self.one_standard_error = penalty, cv, one_standard_error
        self.fit_intercept, self.tol, self.max_iter = fit_intercept, tol, max_iter
        self.loss, self.standardize, self.time_limit = loss, standardize, time_limit
        self.n_jobs, self.scoring, self.criterion, self.noise = n_jobs, scoring, criterion, noise
