"""What scikit-learn's searches need: nested parameters, scorers, and offsets that are routed."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.metrics import make_scorer, mean_poisson_deviance, r2_score, roc_auc_score
from sklearn.model_selection import GridSearchCV, KFold, StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import admmkit as ak
from admmkit.estimators import (
    PenalizedClassifier,
    PenalizedClassifierCV,
    PenalizedRegressor,
    PenalizedRegressorCV,
)

rng = np.random.default_rng(0)
X = rng.standard_normal((60, 5)) * [1, 10, 1, 0.1, 1]
SCORES = X @ [0.6, -0.05, 0, 0, 0]
Y, OFFSET = SCORES + rng.standard_normal(60), rng.uniform(0, 3, 60)
COUNTS, WEIGHTS = rng.poisson(np.exp(OFFSET + SCORES)), np.tile([1.0, 3.0], 30)
FOLDS = list(KFold(3).split(X))


def test_the_arguments_of_a_loss_are_nested_parameters():
    loss = ak.HuberLoss(1.0)
    model = PenalizedRegressor(alpha=0.01, loss=loss)
    assert model.get_params()["loss__delta"] == 1.0
    outliers = Y + 200 * (np.arange(60) % 10 == 0)
    scoring, grid = "neg_median_absolute_error", {"loss__delta": [100.0, 0.5]}
    search = GridSearchCV(model, grid, scoring=scoring, cv=3).fit(X, outliers)
    assert search.best_estimator_.loss == ak.HuberLoss(0.5)
    assert loss.delta == 1.0
    assert model.set_params(loss__quantile=0.9, loss=ak.QuantileLoss(0.5)).loss.quantile == 0.9
    with pytest.raises(ValueError, match=r"'loss__delta'.*loss__quantile"):
        model.set_params(loss__delta=2.0)
    with pytest.raises(ValueError, match="Invalid parameter 'loss'"):
        PenalizedClassifier().set_params(loss__weights=None)


def test_an_offset_is_routed_through_a_search_and_a_pipeline():
    with sklearn.config_context(enable_metadata_routing=True):
        model = PenalizedRegressor(alpha=0.1, loss=ak.PoissonLoss())
        model.set_fit_request(offset=True).set_score_request(offset=True)
        search = GridSearchCV(model, {"alpha": [0.1]}, cv=FOLDS).fit(X, COUNTS, offset=OFFSET)
        tuned = PenalizedRegressorCV(loss=ak.PoissonLoss(), cv=3).set_fit_request(offset=True)
        pipeline = make_pipeline(StandardScaler(), tuned.set_predict_request(offset=True))
        means = pipeline.fit(X, COUNTS, offset=OFFSET).predict(X, offset=OFFSET)
    assert means.sum() == pytest.approx(COUNTS.sum(), rel=1e-5)
    train, test = FOLDS[0]
    loss = ak.PoissonLoss(offset=OFFSET[train])
    fit = ak.solve(X[train], COUNTS[train], ak.L1(4.0), loss=loss, intercept=True, tol=1e-10)
    right = r2_score(COUNTS[test], np.exp(X[test] @ fit.x + fit.intercept + OFFSET[test]))
    assert search.cv_results_["split0_test_score"][0] == pytest.approx(right, rel=1e-4)


@pytest.mark.parametrize("is_in_loss", [False, True])
def test_a_scorer_sees_the_held_out_weights_and_offsets(is_in_loss):
    loss = ak.PoissonLoss(offset=OFFSET if is_in_loss else None)
    tuned = PenalizedRegressorCV(loss=loss, cv=FOLDS, scoring="neg_mean_poisson_deviance")
    tuned.fit(
        pd.DataFrame(X).add_prefix("x"), COUNTS, WEIGHTS, offset=None if is_in_loss else OFFSET
    )
    deviances = []
    for train, test in FOLDS:
        model = PenalizedRegressor(tuned.penalty_, loss=ak.PoissonLoss())
        model.fit(X[train], COUNTS[train], WEIGHTS[train], OFFSET[train])
        means = model.predict(X[test], OFFSET[test])
        deviances.append(mean_poisson_deviance(COUNTS[test], means, sample_weight=WEIGHTS[test]))
    assert tuned.scores_[0].mean.max() == pytest.approx(-np.mean(deviances), rel=2e-3)


def test_a_scorer_decides_the_weight_and_sees_the_units_of_x():
    def near_a_third(model, X, y):
        return -abs(model.coef_[1] + 0.015)

    tuned = PenalizedRegressorCV(scoring=near_a_third, standardize=True, cv=3).fit(X, SCORES)
    assert tuned.coef_[1] == pytest.approx(-0.015, abs=0.006)


def test_a_classifier_is_tuned_by_its_probabilities_or_labels():
    labels = np.where(Y > 0, "up", "down")
    tuned = PenalizedClassifierCV(scoring="roc_auc", cv=3, multinomial=True).fit(X, labels)
    areas = []
    for train, test in StratifiedKFold(3).split(X, labels):
        model = PenalizedClassifier(tuned.penalty_, 1.0, multinomial=True)
        odds = model.fit(X[train], labels[train]).decision_function(X[test])
        areas.append(roc_auc_score(labels[test], odds))
    assert tuned.scores_[0].mean.max() == pytest.approx(np.mean(areas), abs=0.01)
    grades = np.digitize(SCORES, [-0.3, 0.3])
    assert PenalizedClassifierCV(scoring="accuracy", cv=3).fit(X, grades).score(X, grades) > 0.8


def test_metadata_is_routed_to_the_scorer():
    plain = PenalizedRegressorCV(scoring="r2", cv=3).fit(X, Y, WEIGHTS)
    with sklearn.config_context(enable_metadata_routing=True):
        scorer = make_scorer(r2_score).set_score_request(sample_weight=True)
        routed = PenalizedRegressorCV(scoring=scorer, cv=3).fit(X, Y, WEIGHTS)
    assert_allclose(routed.scores_[0].mean, plain.scores_[0].mean)


@pytest.mark.parametrize(
    ("scoring", "message"),
    [("r3", "not a valid scoring"), (["r2"], "one scorer"), (lambda *_: np.nan, "scored nan")],
)
def test_a_bad_scorer_is_refused(scoring, message):
    with pytest.raises((TypeError, ValueError), match=message):
        PenalizedRegressorCV(scoring=scoring).fit(X, Y)


WEIGHT, LABELS, NAMES = np.array([0, 1, 2, 1, 3.0]), list("pqqrr"), list("abcde")
TRIPLED = np.repeat(WEIGHT, 3)


@pytest.mark.parametrize(
    ("by_feature", "by_entry"),
    [
        (ak.L1(WEIGHT) + ak.SquaredL2(WEIGHT + 1), ak.L1(TRIPLED) + ak.SquaredL2(TRIPLED + 1)),
        (ak.L1(pd.Series(WEIGHT, NAMES)[::-1]), ak.L1(TRIPLED)),
        (ak.GroupL2([1, 2, 3], LABELS), ak.GroupL2([1, 2, 3], np.repeat(LABELS, 3))),
        (ak.GroupL2(1, [["e"], ["a", "b"]]), ak.GroupL2(1, [range(12, 15), range(6)])),
        (ak.Box(-WEIGHT / 9, 1).around(WEIGHT), ak.Box(-TRIPLED / 9, 1).around(TRIPLED)),
        (ak.L1([1, 9]).on(["d", "a"]), ak.L1(np.repeat([9, 0, 0, 1, 0], 3))),
        (ak.L1([9, 1]).on(WEIGHT == 1), ak.L1(np.repeat([0, 9, 0, 1, 0], 3))),
    ],
)
def test_what_is_given_for_a_feature_serves_all_its_classes(by_feature, by_entry):
    grades, ridge = np.digitize(Y, [-0.5, 0.5]), ak.SquaredL2(1.0)
    frame = pd.DataFrame(X, columns=NAMES)
    found = PenalizedClassifier(by_feature + ridge, multinomial=True).fit(frame, grades)
    right = PenalizedClassifier(by_entry + ridge, multinomial=True).fit(X, grades)
    assert_allclose(found.coef_, right.coef_, atol=1e-5)
    joint = np.eye(3)[grades]
    found = ak.solve(frame, joint, by_feature + ridge, joint=True, tol=1e-10)
    assert_allclose(
        found.x, ak.solve(X, joint, by_entry + ridge, joint=True, tol=1e-10).x, atol=1e-5
    )
