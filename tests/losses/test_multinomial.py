"""`MultinomialLoss`: its methods, and its fits against scikit-learn and Clarabel."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from random_models import FORMS, Model
from scipy.special import softmax
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.model_selection import StratifiedKFold

import admmkit as ak

rng = np.random.default_rng(0)
WIDE = rng.standard_normal((60, 2000))
X = WIDE[:, :6] + 1
LABELS = (2 * WIDE[:, :3] + rng.gumbel(size=(60, 3))).argmax(axis=1)
WEIGHTS = rng.integers(0, 3, 60).astype(float)
LOSS = ak.MultinomialLoss()
FIT = {"loss": LOSS, "intercept": True}


def theirs(C):
    return LogisticRegression(C=C, solver="newton-cg", tol=1e-9)


@pytest.mark.parametrize("step", [1e-8, 1e-2, 1, 1e3, 1e6])
@pytest.mark.parametrize("size", [1e-3, 1, 1e3])
def test_the_prox_meets_its_optimality_condition(step, size):
    v = size * WIDE[:, -3:]
    p = LOSS.prox(v, LABELS, step)
    gradient = softmax(p, axis=1) - np.eye(3)[LABELS]
    assert_allclose((v - p) / step, gradient, atol=1e-8 + 1e-15 * size / step)


def test_a_long_step_keeps_the_digits_of_a_confident_row():
    p, step = np.array([[30.0, 1.0, 0.0]]), 1e12
    others = softmax(p[0])[1:]
    v = p + step * np.r_[-others.sum(), others]
    assert_allclose(LOSS.prox(v, np.eye(1, 3), step), p, rtol=0, atol=1e-12)


def test_the_conjugate_and_the_jacobian():
    loss, v = ak.MultinomialLoss(weights=1 + WEIGHTS), WIDE[0, :180]
    p = loss.prox(v, LABELS, 1.0)
    assert loss.value(p, LABELS) + loss.conjugate(v - p, LABELS) == pytest.approx((v - p) @ p)
    assert loss.conjugate(v - p + 1e-6, LABELS) == np.inf
    edge = (v - p) / loss.dual_norm(v - p, LABELS)
    assert loss.conjugate(edge, LABELS) < loss.conjugate(1.001 * edge, LABELS) == np.inf
    (diagonal, U, signs), d = loss.jacobian(v, LABELS, 1.0), WIDE[1, :180]
    differences = (loss.prox(v + 1e-6 * d, LABELS, 1.0) - p) / 1e-6
    assert_allclose(diagonal * d + U @ (signs * (U.T @ d)), differences, atol=1e-5)


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_a_ridge_gives_logistic_regression(form):
    loss = ak.MultinomialLoss(weights=WEIGHTS)
    ours = ak.solve(
        form(X), 10 * LABELS - 7, ak.SquaredL2(1.0), loss=loss, intercept=True, tol=1e-11
    )
    model = theirs(1.0).fit(X, LABELS, WEIGHTS)
    assert ours.certified
    assert_allclose(ours.x, model.coef_.T, atol=1e-4)
    assert_allclose(ours.intercept, model.intercept_, atol=1e-4)


@pytest.mark.parametrize("penalty", [ak.L1(8.0), ak.GroupL2(10.0, 3)], ids=repr)
def test_a_working_set_misses_no_row(penalty):
    result = ak.solve(WIDE, LABELS, penalty, **FIT)
    assert result.certified and "working set" in result.plan
    slopes = WIDE.T @ (softmax(WIDE @ result.x + result.intercept, axis=1) - np.eye(3)[LABELS])
    sizes = np.linalg.norm(slopes, np.inf if isinstance(penalty, ak.L1) else 2, axis=1)
    near = sizes > 0.9 * penalty.weight  # The rest are far from entering.
    optimum = Model(WIDE[:, near], LABELS, penalty, LOSS).optimum()
    assert result.objective == pytest.approx(optimum, rel=1e-6)


def test_probabilities_count_as_rows_of_each_class():
    shares = softmax(X[:, :3], axis=1)
    soft = ak.solve(X, shares, ak.L1(1.0), **FIT)
    loss = ak.MultinomialLoss(weights=shares.ravel())
    hard = ak.solve(
        X.repeat(3, axis=0), np.tile([0, 1, 2], 60), ak.L1(1.0), loss=loss, intercept=True
    )
    assert soft.certified and soft.objective == pytest.approx(hard.objective, rel=2e-6)


def test_a_path_starts_from_the_shares_of_the_classes():
    path = ak.solve_path(X, LABELS, ak.GroupL2(1.0, 3), count=3, tol=1e-10, **FIT)
    shares = np.bincount(LABELS) / 60
    top = np.linalg.norm(X.T @ (np.eye(3)[LABELS] - shares), axis=1).max()
    assert path.scales[0] == pytest.approx(top, rel=1e-6)
    assert_allclose(softmax(path.intercepts[0]), shares, atol=1e-4)
    assert path.coefs.any(axis=(1, 2)).tolist() == [False, True, True]


def test_the_score_of_a_fold_is_its_log_loss():
    (scores,) = ak.cross_validate(X, LABELS, ak.SquaredL2(1.0), StratifiedKFold(3), **FIT).scores
    losses = []
    for train, test in StratifiedKFold(3).split(X, LABELS):
        model = theirs(1.5 / scores.chosen).fit(X[train], LABELS[train])
        losses.append(log_loss(LABELS[test], model.predict_proba(X[test])))
    assert scores.mean.min() == pytest.approx(np.mean(losses), rel=1e-2)


def test_refit_is_the_unpenalised_fit_of_the_rows_kept():
    result = ak.solve(X, LABELS, ak.GroupL2(8.0, 3), **FIT)
    kept, (x, b) = result.x.any(axis=1), ak.refit(X, LABELS, result, **FIT)
    expected = theirs(1e12).fit(X[:, kept], LABELS).predict_proba(X[:, kept])
    assert not kept.all()
    assert_allclose(softmax(X @ x + b, axis=1), expected, atol=1e-4)


@pytest.mark.parametrize(
    ("Phi", "y", "message"),
    [
        (X, X[:, 0], "whole numbers"),
        (X, np.ones(60), "at least two classes"),
        (X, np.ones((60, 3)), "sum to 1"),
        (X, np.where(WEIGHTS > 0, LABELS, np.nan), "must be finite"),
        (1j * X, LABELS, "real Phi"),
    ],
)
def test_bad_data_are_named(Phi, y, message):
    with pytest.raises(ValueError, match=message):
        ak.solve(Phi, y, ak.L1(1.0), loss=LOSS)


def test_about_as_many_features_in_use_as_rows_are_proven_with_no_dense_hessian(monkeypatch):
    monkeypatch.delattr("admmkit.engine.tangent.tangent.dense_solve")
    draws = np.random.default_rng(0)
    Phi, labels = draws.standard_normal((200, 1500)), draws.integers(0, 5, 200)
    fit = ak.solve(Phi, labels, ak.GroupL2(3.0, 5), loss=ak.MultinomialLoss(), intercept=True)
    assert fit.certified and fit.x.any(axis=1).sum() > 200
    scores = np.exp(Phi @ fit.x + fit.intercept)
    slopes = Phi.T @ (scores / scores.sum(axis=1, keepdims=True) - np.eye(5)[labels])
    assert np.linalg.norm(slopes, axis=1)[fit.x.any(axis=1)] == pytest.approx(3.0, 1e-2)
