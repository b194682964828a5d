"""cross_validate where columns have different units, against least squares in equal units.

Four columns of eight matter. Dropping one of them makes the held-out loss ten times as large.
"""

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import KFold, cross_val_score

import admmkit as ak
from admmkit.estimators import PenalizedRegressorCV

pytestmark = pytest.mark.filterwarnings("ignore:The best weight")

# The power of the ratio that is each column's unit.
POWERS = {
    "one large": [1, 0, 0, 0, 0, 0, 0, 0],
    "one small": [-1, 0, 0, 0, 0, 0, 0, 0],
    "large and useless": [0, 0, 0, 0, 1, 1, 1, 1],
    "three tiers": [1, 0.5, 0, 0, 0, 0, 0, 0],
}
PENALTIES = {
    "ridge": ak.SquaredL2(1.0),
    "groups": ak.GroupL2(1.0, 2),
    "elastic net": ak.L1(1.0) + ak.SquaredL2(1.0),
    "sgf": ak.L1(1.0) + ak.GroupL2(1.0, 2) + ak.Fusion(1.0),
}


def sample(seed):
    """X in equal units, y, and a little over the score with no penalty, which ignores units."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((100, 8))
    y = X[:, :4].sum(axis=1) + 0.3 * rng.standard_normal(100)
    model = LinearRegression(fit_intercept=False)
    scores = cross_val_score(model, X, y, scoring="neg_mean_squared_error")
    return X, y, 1.02 * -scores.mean() / 2


def least_score(Phi, y, penalty, **options):
    return ak.cross_validate(Phi, y, penalty, KFold(5), **options).scores[-1].mean.min()


@pytest.mark.parametrize("ratio", [10.0, 300.0, 1e4, 1e6])
@pytest.mark.parametrize("units", POWERS)
def test_the_lasso_finds_every_predictor(units, ratio):
    for seed in range(3):
        X, y, good = sample(seed)
        assert least_score(X * ratio ** np.array(POWERS[units]), y, ak.L1(1.0)) < good


@pytest.mark.parametrize("units", ["one large", "large and useless"])
@pytest.mark.parametrize("name", PENALTIES)
def test_other_terms_and_sums(name, units):
    X, y, good = sample(3)
    assert least_score(X * 1e4 ** np.array(POWERS[units]), y, PENALTIES[name]) < good


@pytest.mark.parametrize("units", ["one small", "large and useless"])
def test_units_that_are_in_the_penalty(units):
    X, y, good = sample(4)
    weights = 1e4 ** -np.array(POWERS[units])
    assert least_score(X, y, ak.L1(weights)) < good
    assert least_score(X, y, ak.L1(1.0) @ np.diag(weights)) < good


def test_other_kinds_of_data():
    X, y, good = sample(5)
    X[:, 0] *= 1e3
    X[:, 7] = 0
    assert least_score(aslinearoperator(X), y, ak.L1(1.0)) < good
    assert least_score(1j * X, 1j * y, ak.L1(1.0)) < good
    assert least_score(X, np.column_stack([y, -y]), ak.L1(1.0)) < good
    assert least_score(X, y, ak.L1(1.0), loss=ak.HuberLoss(1.0)) < good


def test_labels():
    X, y, _ = sample(6)
    labels = y + np.random.default_rng(0).logistic(size=100) > 0
    model = LogisticRegression(C=1e6, fit_intercept=False)
    best = -cross_val_score(model, X[:, :4], labels, cv=KFold(5), scoring="neg_log_loss").mean()
    X[:, 0] *= 1e4
    assert least_score(X, labels, ak.L1(1.0), loss=ak.LogisticLoss()) < 1.15 * best


@pytest.mark.parametrize("kind", [np.array, scipy.sparse.csr_array])
def test_the_estimator_keeps_every_predictor(kind):
    X, y, _ = sample(3)
    X[:, 0] *= 300
    model = PenalizedRegressorCV().fit(kind(X), y + 5)
    np.testing.assert_allclose(model.coef_[:4], [1 / 300, 1, 1, 1], rtol=0.15)


def test_a_rare_column_is_not_waited_for_but_one_in_small_units_is():
    rng = np.random.default_rng(7)
    X = rng.standard_normal((400, 60))
    y = X[:, :2].sum(axis=1) + rng.standard_normal(400)
    X[:, 30:] = np.eye(400, 30)

    def tried(X):
        return ak.cross_validate(scipy.sparse.csr_array(X), y, ak.L1(1.0)).scores[0]

    assert tried(X).factors.min() == tried(X[:, :30]).factors.min()
    X[:, 0] *= 1e-4
    assert tried(X).mean.min() < 0.7
