"""The estimators against scikit-learn's own, and inside its tools."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from sklearn import config_context
from sklearn.base import clone
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import ElasticNet, Lasso, LassoCV, LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_validate
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import admmkit as ak
from admmkit.estimators import (
    PenalizedClassifier,
    PenalizedClassifierCV,
    PenalizedRegressor,
    PenalizedRegressorCV,
)

rng = np.random.default_rng(0)
X = rng.standard_normal((60, 12)) * (rng.random((60, 12)) < 0.4)
X[:, 0] += 100
Y = X @ np.repeat([0.0, 2.0, -1.0], 4) + 5 + rng.standard_normal(60)
WEIGHTS = rng.integers(0, 4, 60)
FUSED = ak.L1(0.01) + ak.Fusion(0.1)
KINDS = pytest.mark.parametrize("kind", [np.array, scipy.sparse.csc_matrix])


@pytest.mark.filterwarnings("ignore:The best weight")
@parametrize_with_checks(
    [
        PenalizedRegressor(),
        PenalizedRegressorCV(cv=2),
        PenalizedClassifier(),
        PenalizedClassifierCV(cv=2, multinomial=True),
    ]
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@KINDS
@pytest.mark.parametrize("weights", [None, WEIGHTS])
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("y", [Y, np.column_stack([Y, Y[::-1]])])
def test_the_default_is_the_lasso(kind, weights, fit_intercept, y):
    ours = PenalizedRegressor(alpha=0.1, fit_intercept=fit_intercept).fit(kind(X), y, weights)
    lasso = Lasso(0.1, fit_intercept=fit_intercept, tol=1e-13).fit(X, y, weights)
    np.testing.assert_allclose(ours.coef_, lasso.coef_, atol=1e-4)
    np.testing.assert_array_equal(ours.coef_ == 0, lasso.coef_ == 0)
    np.testing.assert_allclose(ours.predict(kind(X)), lasso.predict(X), atol=1e-4)


def test_the_elastic_net():
    ours = PenalizedRegressor(ak.L1(0.3) + ak.SquaredL2(0.7), 0.2).fit(X, Y)
    theirs = ElasticNet(0.2, l1_ratio=0.3, tol=1e-13).fit(X, Y)
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=1e-4)


@KINDS
def test_a_constant_y_is_all_intercept(kind):
    model = PenalizedRegressor(FUSED).fit(kind(X), np.full(60, 0.1), WEIGHTS)
    assert not model.coef_.any()
    assert model.intercept_ == 0.1


def test_sparse_and_dense_agree_on_a_fused_penalty():
    dense = PenalizedRegressor(FUSED).fit(X, Y, WEIGHTS)
    sparse = PenalizedRegressor(FUSED).fit(scipy.sparse.csr_array(X), Y, WEIGHTS)
    np.testing.assert_allclose(sparse.predict(X), dense.predict(X), atol=1e-4)


@KINDS
@pytest.mark.parametrize("edges", [[6], [4, 7]])
def test_the_classifier_is_logistic_regression(kind, edges):
    labels = np.array(["a", "b", "c"])[np.digitize(Y, edges)]
    ours = PenalizedClassifier(ak.SquaredL2(1.0), 1 / 60).fit(kind(X), labels)
    theirs = OneVsRestClassifier(LogisticRegression(solver="newton-cholesky", tol=1e-12))
    theirs.fit(X, labels)
    np.testing.assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-4)
    np.testing.assert_array_equal(ours.predict(X), theirs.predict(X))


@KINDS
def test_cross_validation_is_that_of_lasso_cv(kind):
    ours = PenalizedRegressorCV().fit(kind(X), Y)
    (scores,) = ours.scores_
    theirs = LassoCV(alphas=scores.factors, tol=1e-12).fit(X, Y)
    np.testing.assert_allclose(scores.mean, theirs.mse_path_[::-1].mean(axis=1) / 2, rtol=1e-2)
    assert ours.penalty_ == ak.L1(ours.alpha_)
    assert scores.term == ak.L1(1.0)
    np.testing.assert_allclose(ours.coef_, Lasso(ours.alpha_, tol=1e-13).fit(X, Y).coef_, atol=1e-4)


@KINDS
@pytest.mark.parametrize(("make", "y"), [(PenalizedRegressor, Y), (PenalizedClassifier, Y > 6)])
def test_warm_start(kind, make, y):
    model = make(alpha=0.01, warm_start=True)
    cold = model.fit(kind(X), y).n_iter_
    assert model.fit(kind(X), y).n_iter_ < cold
    assert model.fit(kind(X[:, :5]), y).coef_.shape[-1] == 5


def test_a_grid_over_one_weight_equals_a_grid_over_penalties():
    weights = [1e-3, 0.1, 10]
    pipeline = make_pipeline(StandardScaler(), PenalizedRegressor(FUSED))
    grids = (
        {"penalizedregressor__penalty__fusion__weight": weights},
        {"penalizedregressor__penalty": [ak.L1(0.01) + ak.Fusion(w) for w in weights]},
    )
    by_name, whole = (GridSearchCV(pipeline, grid, cv=3).fit(X, Y) for grid in grids)
    scores = by_name.cv_results_["mean_test_score"]
    np.testing.assert_array_equal(scores, whole.cv_results_["mean_test_score"])
    assert len(set(scores)) == 3
    assert pipeline[-1].penalty is FUSED


def test_names_of_terms():
    A = np.eye(12)[::2]
    model = PenalizedRegressor(ak.L1(1.0) + ak.L1(2.0) @ A + ak.GroupL2(3.0, 4) + ak.NonNegative())
    assert model.get_params()["penalty__l1-2__weight"] == 2
    assert clone(model).set_params(**model.get_params()).penalty == model.penalty
    model.set_params(
        **{"penalty__l1-2__weight": 5.0}, penalty__groupl2__groups=6, penalty__nonnegative=None
    )
    assert model.penalty == ak.L1(1.0) + ak.L1(5.0) @ A + ak.GroupL2(3.0, 6)
    with pytest.raises(ValueError, match="penalty__groupl2__weight"):
        model.set_params(penalty__fusion__weight=1.0)


def test_pickling_and_column_names():
    frame = pd.DataFrame(X, columns=list("abcdefghijkl"))
    model = PenalizedRegressor(FUSED).fit(frame, Y)
    copy = pickle.loads(pickle.dumps(model))
    assert copy.feature_names_in_.tolist() == list(frame)
    np.testing.assert_array_equal(clone(copy).fit(frame, Y).predict(frame), copy.predict(frame))


@pytest.mark.parametrize("bad", [{"alpha": -1}, {"penalty": "l1"}, {"fit_intercept": "no"}])
def test_bad_parameters_are_named(bad):
    with pytest.raises((ValueError, TypeError), match=next(iter(bad))):
        PenalizedRegressor(**bad).fit(X, Y)


def test_an_unfinished_fit_warns():
    with pytest.warns(ak.ConvergenceWarning, match="max_iter=1 "):
        PenalizedRegressor(FUSED, max_iter=1).fit(X, Y)


def test_ctrl_c_leaves_no_half_fit():
    class Impatient(ak.Penalty):
        presses = iter([False, False, True])

        def value(self, z):
            return z @ z / 2

        def prox(self, v, step):
            if next(self.presses, False):
                raise KeyboardInterrupt
            return v / (1 + step)

    model = PenalizedRegressor(Impatient())
    with pytest.raises(KeyboardInterrupt):
        model.fit(X, Y)
    assert not hasattr(model, "coef_")


@pytest.mark.parametrize("dtype", [float, np.float32, int])
@pytest.mark.parametrize("kind", [scipy.sparse.csr_array, scipy.sparse.csc_matrix])
@pytest.mark.parametrize(
    ("model", "y"),
    [
        (PenalizedRegressor(alpha=0.1), Y),
        (PenalizedRegressorCV(cv=2), Y),
        (PenalizedClassifier(), Y > 6),
    ],
)
def test_a_read_only_matrix_with_unsorted_and_repeated_entries(model, y, kind, dtype):
    tidy = kind((10 * X).round().astype(dtype))
    backwards = np.concatenate([part[::-1] for part in np.split(np.arange(tidy.nnz), tidy.indptr)])
    twice = np.repeat(backwards, 2)
    untidy = kind((tidy.data[twice], tidy.indices[twice], 2 * tidy.indptr), shape=X.shape)
    for array in (untidy.data, untidy.indices, untidy.indptr):
        array.flags.writeable = False
    found = clone(model).fit(untidy, y).predict(untidy)
    np.testing.assert_allclose(found, clone(model).fit(2 * tidy, y).predict(2 * tidy), rtol=1e-6)
    np.testing.assert_array_equal(untidy.indices, tidy.indices[twice])


SITES = np.arange(60) % 7


@pytest.mark.parametrize("name", ["groups", "sites"])
def test_groups_are_routed_to_the_splitter(name):
    splits = list(GroupKFold(3).split(X, Y, SITES))
    expected = PenalizedRegressorCV(cv=splits).fit(X, Y, WEIGHTS).scores_[0].mean
    with config_context(enable_metadata_routing=True):
        splitter = GroupKFold(3).set_split_request(groups=name)
        model = PenalizedRegressorCV(cv=splitter).set_fit_request(sample_weight=True)
        make_pipeline(model).fit(X, Y, sample_weight=WEIGHTS, **{name: SITES})
    np.testing.assert_array_equal(model.scores_[0].mean, expected)


@pytest.mark.filterwarnings("ignore:The best weight")
def test_groups_are_routed_through_an_outer_search():
    model = PenalizedRegressorCV(cv=GroupKFold(3))
    with config_context(enable_metadata_routing=True):
        found = cross_validate(model, X, Y, cv=2, params={"groups": SITES}, return_estimator=True)
    expected = model.fit(X[30:], Y[30:], groups=SITES[30:]).coef_
    np.testing.assert_array_equal(found["estimator"][0].coef_, expected)


def test_routing_keeps_explicit_requests_and_splits_that_can_be_read_only_once():
    with config_context(enable_metadata_routing=True):
        asking = PenalizedRegressorCV(cv=GroupKFold(3)).set_fit_request(groups=True)
        make_pipeline(asking).fit(X, Y, groups=SITES)
        once = PenalizedRegressorCV(cv=GroupKFold(3).split(X, Y, SITES))
        once.set_fit_request(sample_weight=True).fit(X, Y, np.ones(60))
    np.testing.assert_allclose(once.coef_, asking.coef_)


@pytest.mark.parametrize("is_routing", [False, True])
def test_metadata_that_nothing_asks_for_is_refused(is_routing):
    refusal = pytest.raises(TypeError, match="sites")
    with config_context(enable_metadata_routing=is_routing), refusal:
        PenalizedRegressorCV(cv=KFold(3)).fit(X, Y, sites=SITES)


def test_select_from_model_keeps_the_non_zero_features_at_the_documented_threshold():
    theirs = SelectFromModel(Lasso(0.2)).fit(X, Y).get_support()
    ours = SelectFromModel(PenalizedRegressor(alpha=0.2), threshold=1e-300).fit(X, Y)
    np.testing.assert_array_equal(ours.get_support(), theirs)
    assert 0 < theirs.sum() < 12
