"""Penalised logistic and multinomial regression, with given or cross-validated weights."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from scipy.special import log_expit, log_softmax
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils.multiclass import check_classification_targets

from admmkit.arrays import Vector, as_number, brief
from admmkit.estimators.base import TOL, PenalizedModel, TrainingSet, paired_rows, row_weights
from admmkit.estimators.tuned import TunedModel
from admmkit.losses import LogisticLoss, MultinomialLoss
from admmkit.names import names_of
from admmkit.penalties import Penalty
from admmkit.problem.solving import MAX_ITER, Guess


class _Classifier(ClassifierMixin, PenalizedModel):
    multinomial: bool = False
    class_weight: Any = None

    def decision_function(self, X: Any, offset: Any = None) -> Vector:
        """Return the log-odds of ``classes_[1]``, or with more classes a score for each."""
        odds = self._linear_prediction(X, offset)
        return odds[:, 0] if odds.shape[1] == 1 else odds

    def predict_log_proba(self, X: Any, offset: Any = None) -> Vector:
        """Return the logarithm of `predict_proba`."""
        odds = self._odds_of_each_class(X, offset)
        is_softmax = self.multinomial and self.classes_.size > 2
        return log_softmax(odds if is_softmax else log_expit(odds), axis=1)

    def predict_proba(self, X: Any, offset: Any = None) -> Vector:
        """Return each class's probability. Those against the rest are scaled to sum to 1."""
        return np.exp(self.predict_log_proba(X, offset))

    def predict(self, X: Any, offset: Any = None) -> Vector:
        """Return the likeliest class."""
        likeliest = self._odds_of_each_class(X, offset).argmax(axis=1)
        return self.classes_[likeliest]

    def score(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> float:
        """Return the accuracy of `predict`."""
        y, sample_weight = paired_rows(X, y, sample_weight)
        return float(accuracy_score(y, self.predict(X, offset), sample_weight=sample_weight))

    def _odds_of_each_class(self, X: Any, offset: Any) -> Vector:
        odds = self._linear_prediction(X, offset)
        return np.hstack([-odds, odds]) if odds.shape[1] == 1 else odds

    def _training_set(self, X: Any, y: Any, sample_weight: Any, offset: Any) -> TrainingSet:
        rows = self._checked(X, y, sample_weight, offset)
        y, weights = rows.y, rows.weights
        check_classification_targets(y)
        if self.class_weight is not None:
            weights = weights * _weights_by_class(self.class_weight, y, weights)
        classes = np.unique(y[weights > 0])
        if classes.size < 2:
            found = f"only one class, {classes.tolist()[0]!r}," if classes.size else "no class"
            raise ValueError(
                f"y has {found} among the rows that have weight. Give rows of at least two classes."
            )
        weights, is_member = weights / weights.mean(), y[:, None] == classes
        rows, kept = rows._replace(weights=weights), row_weights(weights)
        if rows.offset is not None and (self.multinomial or classes.size > 2):
            raise ValueError(
                "offset is added to the log-odds of two classes, so it needs just two, and "
                "multinomial=False."
            )
        if self.multinomial:
            return TrainingSet(
                rows, is_member.argmax(axis=1), MultinomialLoss(weights=kept), classes
            )
        targets = is_member[:, 1:] if classes.size == 2 else is_member
        return TrainingSet(rows, targets, LogisticLoss(weights=kept, offset=rows.offset), classes)

    def _adopt(self, data: TrainingSet, x: Vector, intercept: Any) -> None:
        assert data.classes is not None
        super()._adopt(data, x, intercept)
        self.classes_ = data.classes
        if self.multinomial and data.classes.size == 2:  # scikit-learn expects the log-odds alone.
            self.coef_, self.intercept_ = np.diff(self.coef_, axis=0), np.diff(self.intercept_)


def _weights_by_class(class_weight: Any, y: Vector, weights: Vector) -> Vector:
    """The factor on each row's weight."""
    labels, codes = np.unique(y, return_inverse=True)
    if isinstance(class_weight, str) and class_weight == "balanced":
        totals = np.bincount(codes, weights)
        return 1 / np.where(totals > 0, totals, np.inf)[codes]
    if (names := names_of(class_weight)) and np.ndim(class_weight) == 1:  # A Series.
        class_weight = dict(zip(names.labels.tolist(), class_weight, strict=True))
    if not isinstance(class_weight, Mapping):
        raise ValueError(
            f'class_weight must be None, "balanced" or a dict, not {brief(class_weight)}.'
        )
    known = labels.tolist()
    # A fold may lack a class, so a spare key is a mistake only if some class has none.
    if (spare := class_weight.keys() - set(known)) and set(known) - class_weight.keys():
        raise ValueError(
            f"class_weight has the key {spare.pop()!r}, but the classes are {brief(known)}."
        )
    factors = [as_number(class_weight.get(k, 1.0), f"class_weight[{k!r}]") for k in known]
    return np.array(factors)[codes]


class PenalizedClassifier(_Classifier):
    r"""Logistic regression: minimise :math:`\frac1n \sum_i \log(1 + e^{-y_i(x_i w + b)}) + α P(w)`.

    With more than two classes, each is fitted against the rest, unless `multinomial` is set.

    Parameters
    ----------
    penalty : Penalty, optional
        P, by default ``L1(1.0)``. Its terms are nested parameters, as in `PenalizedRegressor`.
    alpha : float
        The factor on the whole penalty. It is ``1 / (n * C)`` for `LogisticRegression`'s C. On
        standardised features, any alpha from 0.5 up sets all of a lasso's coefficients to zero.
    multinomial : bool
        Fit all K classes at once, under `MultinomialLoss`. The penalty then sees the K coefficients
        of each feature side by side, so ``GroupL2(1.0, K)`` selects features. A weight, bound or
        group label that is given for each feature serves all its K coefficients.
    class_weight : dict or "balanced", optional
        A factor on the `sample_weight` of each class. ``"balanced"`` gives all the same total.
    standardize, fit_intercept, tol, max_iter, time_limit, warm_start
        As for `PenalizedRegressor`.

    Attributes
    ----------
    classes_ : ndarray
    coef_ : ndarray of shape (1, n_features) or (n_classes, n_features)
    intercept_ : ndarray of shape (1,) or (n_classes,)
    n_iter_, dual_gap_, n_features_in_, feature_names_in_
        As for `PenalizedRegressor`.
    """

    def __init__(
        self, penalty: Penalty | None = None, alpha: float = 0.01, *, fit_intercept: bool = True,
        tol: float = TOL, max_iter: int = MAX_ITER, warm_start: bool = False,
        multinomial: bool = False, class_weight: Any = None, standardize: bool = False,
        time_limit: float | None = None,
    ) -> None:  # fmt: skip
        self.penalty, self.alpha, self.fit_intercept = penalty, alpha, fit_intercept
        self.tol, self.max_iter, self.warm_start = tol, max_iter, warm_start
        self.multinomial, self.class_weight = multinomial, class_weight
        self.standardize, self.time_limit = standardize, time_limit

    def fit(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> Self:
        """Fit the model.

        A class whose rows all have zero `sample_weight` is left out. With two classes, an `offset`
        is added to each row's log-odds, and predictions then need one too.
        """
        penalty = as_number(self.alpha, "alpha") * self._penalty()
        data = self._training_set(X, y, sample_weight, offset)
        count = np.size(np.asarray(data.classes))
        start = self._last_fit((1 if count == 2 else count, data.rows.X.shape[1]))
        if start and self.multinomial and count == 2:
            start = Guess(*(part * np.array([-0.5, 0.5]) for part in start))
        return self._solve(data, penalty, start)


class PenalizedClassifierCV(_Classifier, TunedModel):
    """A `PenalizedClassifier` that chooses each term's weight by `admmkit.cross_validate`.

    Parameters
    ----------
    penalty, scoring, one_standard_error, n_jobs
        As for `PenalizedRegressorCV`. All classes share the weights.
    criterion : {"alo", "aic", "bic"}, optional
        Choose by `admmkit.choose_weights`, with no folds. `cv` and `n_jobs` are then unused.
    cv : int, splitter or iterable of (train, test)
        As in scikit-learn, a count gives stratified folds.
    multinomial, class_weight, standardize, fit_intercept, tol, max_iter, time_limit
        As for `PenalizedClassifier`. The limits are for each solve.

    Attributes
    ----------
    penalty_, alpha_, scores_
        As for `PenalizedRegressorCV`. By default a score is the mean log-loss.
    classes_, coef_, intercept_, n_iter_, dual_gap_, n_features_in_, feature_names_in_
        As for `PenalizedClassifier`.
    """

    def __init__(
        self, penalty: Penalty | None = None, *, cv: Any = 5, one_standard_error: bool = False,
        multinomial: bool = False, class_weight: Any = None, standardize: bool = False,
        fit_intercept: bool = True, tol: float = TOL, max_iter: int = MAX_ITER,
        time_limit: float | None = None, n_jobs: int | None = None, scoring: Any = None,
        criterion: str | None = None,
    ) -> None:  # fmt: skip
        self.penalty, self.cv, self.one_standard_error = penalty, cv, one_standard_error
        self.multinomial, self.class_weight = multinomial, class_weight
        self.standardize, self.fit_intercept = standardize, fit_intercept
        self.tol, self.max_iter, self.time_limit = tol, max_iter, time_limit
        self.n_jobs, self.scoring, self.criterion = n_jobs, scoring, criterion
