"""Penalised logistic regression."""

from typing import Any, Self

import numpy as np
from scipy.special import log_expit, log_softmax
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets

from admmkit.arrays import Vector, as_number
from admmkit.estimators.base import TOL, PenalizedModel, row_weights
from admmkit.losses import LogisticLoss
from admmkit.penalties import Penalty
from admmkit.problem.solving import MAX_ITER
from admmkit.tuning.intercept import Features


class PenalizedClassifier(ClassifierMixin, PenalizedModel):
    r"""Logistic regression: minimise :math:`\frac1n \sum_i \log(1 + e^{-y_i(x_i w + b)}) + α P(w)`.

    With more than two classes, each is fitted against the rest.

    Parameters
    ----------
    penalty : Penalty, optional
        P, by default ``L1(1.0)``. Its terms are nested parameters, as in `PenalizedRegressor`.
    alpha : float
        The factor on the whole penalty. It is ``1 / (n * C)`` for `LogisticRegression`'s C. On
        standardised features, any alpha from 0.5 up sets all of a lasso's coefficients to zero.
    fit_intercept, tol, max_iter, warm_start
        As for `PenalizedRegressor`.

    Attributes
    ----------
    classes_ : ndarray
    coef_ : ndarray of shape (1, n_features) or (n_classes, n_features)
    intercept_ : ndarray of shape (1,) or (n_classes,)
    n_iter_, n_features_in_, feature_names_in_
        As for `PenalizedRegressor`.
    """

    def __init__(
        self, penalty: Penalty | None = None, alpha: float = 0.01, *, fit_intercept: bool = True,
        tol: float = TOL, max_iter: int = MAX_ITER, warm_start: bool = False,
    ) -> None:  # fmt: skip
        self.penalty, self.alpha, self.fit_intercept = penalty, alpha, fit_intercept
        self.tol, self.max_iter, self.warm_start = tol, max_iter, warm_start

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model. A class whose rows all have zero `sample_weight` is left out."""
        penalty = as_number(self.alpha, "alpha") * self._penalty()
        X, y, weights = self._checked(X, y, sample_weight)
        check_classification_targets(y)
        classes = np.unique(y[weights > 0])
        if classes.size < 2:
            raise ValueError(
                f"y has only one class, {classes.tolist()[0]!r}, among the rows that have weight. "
                "Give rows of at least two classes."
            )
        is_member = y[:, None] == (classes[1:] if classes.size == 2 else classes)
        features = Features(X, weights, self.fit_intercept, centring_suffices=False)
        start = None
        if self._can_warm_start((is_member.shape[1], X.shape[1])):
            start = features.join(self.coef_, self.intercept_)
        loss = LogisticLoss(weights=row_weights(weights))
        fit = self._solve(features, is_member, loss, penalty, start)
        self.classes_, (self.coef_, self.intercept_, self.n_iter_) = classes, fit
        return self

    def decision_function(self, X: Any) -> Vector:
        """Return the log-odds of ``classes_[1]``, or with more classes of each against the rest."""
        odds = self._linear_prediction(X)
        return odds[:, 0] if odds.shape[1] == 1 else odds

    def predict_log_proba(self, X: Any) -> Vector:
        """Return the logarithm of `predict_proba`."""
        return log_softmax(log_expit(self._odds_of_each_class(X)), axis=1)

    def predict_proba(self, X: Any) -> Vector:
        """Return each class's probability against the rest, scaled so that a row sums to 1."""
        return np.exp(self.predict_log_proba(X))

    def predict(self, X: Any) -> Vector:
        """Return the likeliest class."""
        likeliest = self._odds_of_each_class(X).argmax(axis=1)
        return self.classes_[likeliest]

    def _odds_of_each_class(self, X: Any) -> Vector:
        odds = self._linear_prediction(X)
        return np.hstack([-odds, odds]) if odds.shape[1] == 1 else odds
