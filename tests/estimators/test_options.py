"""The estimators' other losses, weights and scales, against scikit-learn's own."""

import pickle

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from sklearn import linear_model
from sklearn.base import clone
from sklearn.metrics import log_loss
from sklearn.model_selection import StratifiedKFold
from sklearn.preprocessing import StandardScaler

import admmkit as ak
from admmkit.estimators import (
    PenalizedClassifier,
    PenalizedClassifierCV,
    PenalizedRegressor,
    PenalizedRegressorCV,
)

rng = np.random.default_rng(0)
X = rng.standard_normal((60, 6)) * (rng.random((60, 6)) < 0.6)
Y = X @ [2, -1, 0, 0, 1, 0] + 5 + rng.standard_normal(60)
WORDS = np.array(["a", "b", "c"])[np.digitize(Y, [4, 5])]
WEIGHTS = rng.integers(0, 4, 60)
RIDGE = ak.SquaredL2(1.0)


@pytest.mark.parametrize("kind", [np.array, scipy.sparse.csc_matrix])
def test_standardize_answers_in_the_units_of_x(kind):
    raw = np.c_[X * [1e-4, 1, 1e4, 1, 1, 1] + [0, 1e3, 0, 0, 0, 0], np.full(60, 0.1)]
    ours = PenalizedRegressor(alpha=0.1, standardize=True).fit(kind(raw), Y, WEIGHTS)
    scaler = StandardScaler().fit(raw, sample_weight=WEIGHTS)
    theirs = linear_model.Lasso(0.1, tol=1e-13).fit(scaler.transform(raw), Y, WEIGHTS)
    assert_allclose(ours.coef_ * scaler.scale_, theirs.coef_, atol=1e-4)
    assert_allclose(ours.predict(raw), theirs.predict(scaler.transform(raw)), atol=1e-4)


def test_poisson_regression_predicts_the_mean():
    counts = np.random.default_rng(1).poisson(np.exp(Y / 4))
    ours = PenalizedRegressorCV(RIDGE, cv=3, loss=ak.PoissonLoss()).fit(X, counts, WEIGHTS)
    theirs = linear_model.PoissonRegressor(alpha=ours.alpha_, tol=1e-10).fit(X, counts, WEIGHTS)
    assert_allclose(ours.predict(X), theirs.predict(X), rtol=1e-4)


def test_quantile_regression():
    ours = PenalizedRegressor(alpha=0.02, loss=ak.QuantileLoss(0.77)).fit(X, Y)
    theirs = linear_model.QuantileRegressor(quantile=0.77, alpha=0.02).fit(X, Y)
    assert_allclose(ours.predict(X), theirs.predict(X), atol=1e-5)


@pytest.mark.parametrize("class_weight", [None, "balanced", {"a": 3.0}])
def test_multinomial_with_class_weights(class_weight):
    total = 60 + 2 * np.sum(WORDS == "a") * isinstance(class_weight, dict)
    ours = PenalizedClassifier(RIDGE, 1 / total, multinomial=True, class_weight=class_weight)
    theirs = linear_model.LogisticRegression(class_weight=class_weight, tol=1e-10).fit(X, WORDS)
    assert_allclose(ours.fit(X, WORDS).predict_proba(X), theirs.predict_proba(X), atol=1e-4)


def test_two_classes_give_the_log_odds_and_start_warm_from_them():
    model = PenalizedClassifier(RIDGE, 2 / 60, multinomial=True, warm_start=True)
    cold = model.fit(X, Y > 5).n_iter_
    theirs = linear_model.LogisticRegression(tol=1e-10).fit(X, Y > 5)
    assert_allclose(model.decision_function(X), theirs.decision_function(X), atol=1e-4)
    assert model.fit(X, Y > 5).n_iter_ < cold


def test_the_tuned_classifier_scores_by_log_loss_on_stratified_folds():
    ours = PenalizedClassifierCV(RIDGE, cv=3).fit(X, Y > 5)
    (scores,), expected = ours.scores_, []
    for train, test in StratifiedKFold(3).split(X, Y > 5):
        fold = linear_model.LogisticRegression(C=1 / (40 * ours.alpha_)).fit(X[train], Y[train] > 5)
        expected.append(log_loss(Y[test] > 5, fold.predict_proba(X[test])))
    assert scores.mean.min() == pytest.approx(np.mean(expected), rel=1e-2)
    again = PenalizedClassifier(ours.penalty_, 1.0).fit(X, Y > 5)
    assert_allclose(ours.coef_, again.coef_, atol=1e-4)


def test_the_gap_bounds_the_mean_objective_of_a_fit_that_ran_out_of_time():
    Phi = X + 30 * X[:, :1]  # X itself is solved before the clock is first read.

    def objective(model):
        return np.mean((model.predict(Phi) - Y) ** 2) / 2 + 0.1 * np.abs(model.coef_).sum()

    with pytest.warns(ak.ConvergenceWarning, match="time_limit=0"):
        stopped = PenalizedRegressor(alpha=0.1, time_limit=0).fit(Phi, Y)
    best = objective(linear_model.Lasso(0.1, tol=1e-13, max_iter=10**6).fit(Phi, Y))
    assert 0 < objective(stopped) - best <= stopped.dual_gap_ <= objective(stopped)
    assert PenalizedRegressor(alpha=0.1).fit(Phi, Y).dual_gap_ <= 1e-10 * best


@pytest.mark.parametrize("model", [PenalizedRegressor(alpha=0.1), PenalizedClassifier()], ids=repr)
def test_an_estimator_stored_without_the_newer_parameters_still_works(model):
    old = clone(model).fit(X, Y > 5)
    for name in ("standardize", "time_limit", "loss", "multinomial", "class_weight"):
        vars(old).pop(name, None)
    old = pickle.loads(pickle.dumps(old))
    np.testing.assert_array_equal(old.predict(X), clone(old).fit(X, Y > 5).predict(X))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (PenalizedRegressor(loss="huber"), "loss must be a Loss"),
        (PenalizedRegressor(loss=ak.MultinomialLoss()), "Use PenalizedClassifier"),
        (PenalizedRegressor(loss=ak.SquaredLoss(WEIGHTS)), "as sample_weight"),
        (PenalizedRegressor(loss=ak.NoiseBall(1.0)), "takes no weights"),
        (PenalizedRegressor(standardize="yes"), "standardize must be"),
        (PenalizedClassifier(class_weight="even"), "class_weight must be"),
        (PenalizedClassifier(class_weight={2: 1.0}), "has the key 2"),
        (PenalizedClassifier(class_weight={1: -1.0}), r"class_weight\[True\]"),
    ],
)
def test_bad_parameters_are_named(model, message):
    with pytest.raises((TypeError, ValueError), match=message):
        model.fit(X, Y > 5, WEIGHTS)


def test_a_criterion_takes_the_place_of_folds():
    rng = np.random.default_rng(0)
    X, weights = rng.standard_normal((60, 6)), rng.uniform(2, 6, 60)
    y = X[:, 0] + 3 + rng.standard_normal(60) / weights**0.5
    model = PenalizedRegressorCV(criterion="discrepancy", noise=1.2).fit(X, y, weights)
    assert np.mean(weights * (y - model.predict(X)) ** 2) == pytest.approx(1.2**2, rel=0.01)
    model = PenalizedClassifierCV(criterion="bic").fit(X, y > 3)
    chosen = ak.choose_weights(X, y > 3, ak.L1(60), "bic", loss=ak.LogisticLoss(), intercept=True)
    assert_allclose(model.coef_[0], chosen.result.x, atol=1e-3)
    assert model.scores_[0].measure == "BIC"
    with pytest.raises(ValueError, match="scoring is for folds"):
        PenalizedRegressorCV(criterion="alo", scoring="r2").fit(X, y)
    with pytest.raises(ValueError, match="groups is for folds"):
        PenalizedRegressorCV(criterion="alo").fit(X, y, groups=np.arange(60) // 5)
    with pytest.raises(ValueError, match="Folds make no use of noise"):
        PenalizedRegressorCV(noise=1.0).fit(X, y)
