"""`lambda_max`, paths and `refit` under kinks, long columns and limits of time."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog
from scipy.special import wrightomega

import admmkit as ak

rng = np.random.default_rng(0)
X = rng.normal(size=(41, 4))
Y = 50 + 3 * X[:, 0] - 2 * X[:, 1] + rng.normal(size=41)
NANOSECONDS = 1.7e18 + 8.64e13 * np.arange(41)


@pytest.mark.parametrize("y", [Y, Y.round()], ids=["distinct", "tied"])
@pytest.mark.parametrize("q", [0.25, 0.9])
def test_lambda_max_of_a_quantile_is_a_linear_program(q, y):
    level, (m, n) = np.quantile(y, q, method="inverted_cdf"), X.shape
    slopes = [(q if v > level else q - 1, q - 1 if v < level else q) for v in y]
    sides, total = np.c_[np.r_[X.T, -X.T], -np.ones(2 * n)], [np.r_[np.ones(m), 0]]
    right = linprog(np.eye(m + 1)[m], sides, np.zeros(2 * n), total, [0], [*slopes, (0, None)]).fun
    found = ak.lambda_max(X, y, ak.L1(1.0), loss=ak.QuantileLoss(q), intercept=True)
    assert found == pytest.approx(right, rel=1e-4)


def test_lambda_max_of_a_loss_with_a_link_and_no_gradient():
    @dataclass(frozen=True)
    class Gamma(ak.Loss):
        def value(self, prediction, y):
            return float(np.sum(y * np.exp(-prediction) + prediction - 1 - np.log(y)))

        def prox(self, v, y, step):
            pull = wrightomega(np.log(step * y) - v + step)
            return np.where(pull > 1, np.log(step * y / np.maximum(pull, 1)), v - step + pull)

    y = 100 * np.exp(Y / 10)
    found = ak.lambda_max(X, y, ak.L1(1.0), loss=Gamma(), intercept=True)
    assert found == pytest.approx(np.abs(X.T @ (1 - y / y.mean())).max(), rel=1e-4)


def test_a_long_column_that_cannot_enter_hides_no_other():
    Phi, y = X * [1, 1e8, 1, 1], Y - Y.mean()
    for penalty in (ak.L1(1.0) + ak.NonNegative(), ak.L1([1, np.inf, 1, 1])):
        assert ak.lambda_max(Phi, y, penalty) == pytest.approx(X[:, 0] @ y, rel=1e-5)


def test_a_free_column_of_nanoseconds():
    Phi, days = np.c_[X, NANOSECONDS], np.c_[np.ones(41), np.arange(41)]
    rest = Y - days @ np.linalg.lstsq(days, Y)[0]
    path = ak.solve_path(Phi, Y, ak.L1([1, 1, 1, 1, 0]), intercept=True, count=2)
    assert path.scales[0] == pytest.approx(np.abs(X.T @ rest).max(), rel=1e-5)
    x, _ = ak.refit(Phi, Y, np.array([1.0, 2, 0, 0, 1e-16]), intercept=True)
    right = np.linalg.lstsq(np.c_[X[:, :2], days], Y)[0]
    assert_allclose(x[[0, 1, 4]], [*right[:2], right[3] / 8.64e13], rtol=1e-6)


def test_a_first_point_is_judged_at_its_own_scale(monkeypatch):
    """Even if the search for that scale has come out far too low."""
    monkeypatch.setattr("admmkit.tuning.threshold._Threshold.find", lambda self: 10.0)
    path = ak.solve_path(X, Y, ak.L1(1.0), intercept=True, count=2)
    single = ak.solve(X, Y, ak.L1(10.0), intercept=True)
    assert path.scales[0] == 10
    assert path.objectives[0] == pytest.approx(single.objective, rel=2e-6)


def test_the_search_keeps_to_its_time_and_shows_its_progress(capsys):
    penalty, loss = ak.L1(1.0) + ak.GroupL2(1.0, 2), ak.AbsoluteLoss()
    with pytest.warns(ak.ConvergenceWarning, match="time_limit") as caught:
        ak.lambda_max(X, Y, penalty, loss=loss, intercept=True, time_limit=1e-9)
    assert "the true value may be above" in str(caught[-1].message)
    ak.solve_path(X, Y, penalty, count=2, progress=True)
    assert "lambda_max" in capsys.readouterr().err


def test_refit_uses_the_intercept_and_asks_for_the_loss():
    Phi = X + 3
    result = ak.solve(Phi, Y, ak.L1(20.0), intercept=True)
    right = np.linalg.lstsq(np.c_[Phi[:, :2], np.ones(41)], Y)[0]
    assert_allclose(ak.refit(Phi, Y, result), [*right[:2], 0, 0])
    robust = ak.solve(Phi, Y, ak.L1(5.0), loss=ak.HuberLoss(1.0), intercept=True)
    with pytest.warns(UserWarning, match="fitted under a HuberLoss"):
        ak.refit(Phi, Y, robust)
