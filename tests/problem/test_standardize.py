"""Under `standardize` the norms see scaled columns, and all else stays in the caller's units."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

import admmkit as ak

rng = np.random.default_rng(0)
X = (rng.normal(size=(50, 4)) + 1) * [0.1, 1, 10, 3]
Y = X @ [3, 0.5, 0.05, -0.2] + 0.1 * rng.normal(size=50)
S, CENTRE = X.std(axis=0), np.array([1, 0.4, 0.1, 0])
x = cp.Variable(4)
NORM = cp.norm1(cp.multiply(S, x))
CASES = {
    "bounds": (ak.L1(2.0) + ak.Box(-0.1, 1), 2 * NORM, [x >= -0.1, x <= 1]),
    "shares": (
        ak.L1(2.0) + ak.Box(1, 1) @ np.ones((1, 4)) + ak.NonNegative(),
        2 * NORM,
        [cp.sum(x) == 1, x >= 0],
    ),
    "a centre": (ak.L1(9.0).around(CENTRE), 9 * cp.norm1(cp.multiply(S, x - CENTRE)), []),
    "a pinned tie": (
        ak.Fusion([2, np.inf, 2]),
        2 * cp.norm1(cp.diff(cp.multiply(S, x))[::2]),
        [x[1] == x[2]],
    ),
}


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("name", CASES)
def test_constraints_and_centres_stay_in_the_callers_units(name, form):
    penalty, cost, constraints = CASES[name]
    objective = cp.sum_squares(X @ x + cp.Variable() - Y) / 2 + cost
    optimum = cp.Problem(cp.Minimize(objective), constraints).solve(cp.CLARABEL)
    result = ak.solve(form(X), Y, penalty, intercept=True, standardize=True, tol=1e-9)
    assert_allclose(result.x, x.value, atol=1e-4)
    assert result.objective == pytest.approx(optimum, rel=1e-6)


def test_bounds_and_centres_are_met_exactly():
    assert ak.solve(X, Y, ak.Box(-0.1, 0.3), standardize=True).x.max() == 0.3
    assert_allclose(ak.solve(X, Y, ak.L1(1e5).around(CENTRE), standardize=True).x, CENTRE, rtol=0)


@pytest.mark.filterwarnings("ignore:The best weight")
def test_the_tuning_functions_take_it():
    options = {"intercept": True, "standardize": True}
    top = np.abs((X / S).T @ (Y - Y.mean())).max()
    assert ak.lambda_max(X, Y, ak.L1(1.0), **options) == pytest.approx(top)
    ours, plain = (
        ak.cross_validate(X, Y + 3 * X[::-1, 1], ak.L1(1.0), **options),
        ak.cross_validate(X / S, Y + 3 * X[::-1, 1], ak.L1(1.0), intercept=True),
    )
    assert ours.penalty == plain.penalty
    assert_allclose(ours.result.x * S, plain.result.x, atol=1e-6)


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_a_column_that_is_constant_but_for_rounding_is_a_constant(kind, standardize):
    level = np.where(np.median(Y) < Y, np.nextafter(kind(0.1), kind(1)), kind(0.1))
    Phi = np.c_[X[:, 1:], level].astype(kind)
    result = ak.solve(Phi, Y, None, intercept=True, standardize=standardize)
    residual = Phi @ result.x.astype(float) + result.intercept - Y
    least = np.linalg.lstsq(np.c_[Phi[:, :3], np.ones(50)], Y)[1][0] / 2
    assert result.x[3] == 0
    assert_allclose([result.objective, residual @ residual / 2], least, rtol=1e-5)


class Pull(ak.Penalty):
    """A plugin that keeps its centre to itself."""

    def value(self, z):
        return 9 * np.sum((z - CENTRE) ** 2) / 2

    def prox(self, v, step):
        return (v + 9 * step * CENTRE) / (1 + 9 * step)


class Price(ak.Penalty):
    def value(self, z):
        return CENTRE @ z

    def prox(self, v, step):
        return v - step * CENTRE


def test_a_plugins_own_centre_and_a_linear_cost_keep_their_units():
    ridge = 9 * np.diag(S**2)
    expected = np.linalg.solve(X.T @ X + ridge, X.T @ Y + ridge @ CENTRE - CENTRE)
    result = ak.solve(X, Y, Pull() + Price(), standardize=True, tol=1e-12)
    assert_allclose(result.x, expected, rtol=1e-5)
