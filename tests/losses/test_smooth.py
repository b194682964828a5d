"""A loss that gives only its value and gradient, and the logistic loss's offset and proportions."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest
from scipy.special import expit, logsumexp, softmax, wrightomega

import admmkit as ak

RNG = np.random.default_rng(0)
PHI = RNG.normal(size=(40, 6))
SCORES = PHI[:, :2] @ [0.8, -0.6]
AMOUNTS = RNG.gamma(2, np.exp(SCORES) / 2)
OFFSET, TRIALS = RNG.normal(size=40), RNG.integers(1, 6, 40)
SHARES = RNG.binomial(TRIALS, expit(SCORES + OFFSET)) / TRIALS
PENALTY = ak.L1(2.0) + ak.Fusion(1.0)


@dataclass(frozen=True, eq=False, repr=False)
class Gamma(ak.Loss):
    offset: object = 0.0
    row_data = ("offset",)

    def value(self, prediction, y):
        ratio = y * np.exp(-prediction - self.offset)
        return np.sum(ratio - 1 - np.log(y) + prediction + self.offset)

    def gradient(self, prediction, y):
        return 1 - y * np.exp(-prediction - self.offset)


class GammaByProx(ak.Loss):
    def value(self, prediction, y):
        return Gamma().value(prediction, y)

    def prox(self, v, y, step):
        pull = wrightomega(np.log(step * y) - v + step)
        return np.where(pull > 1, np.log(step * y / np.maximum(pull, 1)), v - step + pull)


class Choice(ak.Loss):
    """The rows are the options of one choice, and y counts how often each was taken."""

    def value(self, prediction, y):
        return y.sum() * logsumexp(prediction) - y @ prediction

    def gradient(self, prediction, y):
        return y.sum() * softmax(prediction) - y


class DeclaredChoice(Choice):
    is_additive = False


def by_gradient(loss):
    methods = {
        "value": lambda self, p, y: loss.value(p, y),
        "gradient": lambda self, p, y: loss.gradient(p, y),
    }
    return type("ByGradient", (ak.Loss,), methods)()


def optimum(loss_of):
    x, b = cp.Variable(6), cp.Variable()
    total = loss_of(PHI @ x + b) + 2 * cp.norm1(x) + cp.norm1(cp.diff(x))
    return cp.Problem(cp.Minimize(total)).solve(cp.CLARABEL)


@pytest.mark.parametrize("step", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize("size", [1.0, 1000.0])
@pytest.mark.parametrize(
    ("loss", "y"),
    [
        (ak.PoissonLoss(), np.round(AMOUNTS)),
        (ak.LogisticLoss(offset=OFFSET, weights=TRIALS), SHARES),
        (ak.HuberLoss(1e-7), 1e-6 * SCORES),
        (ak.HuberLoss(0.5), SCORES + 1j * OFFSET),
    ],
)
def test_the_default_prox_matches_closed_forms(loss, y, size, step):
    v = size * np.roll(SCORES, 1).astype(y.dtype)
    right = loss.prox(v, y, step)
    np.testing.assert_allclose(by_gradient(loss).prox(v, y, step), right, atol=1e-9 * size)


@pytest.mark.parametrize("step", [1e-3, 1.0, 1e3])
@pytest.mark.parametrize("loss", [Choice(), DeclaredChoice()])
def test_the_default_prox_of_coupled_rows_needs_no_declaration(loss, step):
    v = SCORES + step * loss.gradient(SCORES, AMOUNTS)
    np.testing.assert_allclose(loss.prox(v, AMOUNTS, step), SCORES, atol=1e-9)


def test_a_loss_with_neither_prox_nor_gradient_is_told_so():
    loss = type("Bare", (ak.Loss,), {"value": lambda self, p, y: p @ p})()
    with pytest.raises(TypeError, match=r"needs a method prox.*or if it is smooth, gradient"):
        ak.solve(PHI, AMOUNTS, PENALTY, loss=loss)


@pytest.mark.parametrize("loss", [Gamma(), GammaByProx()])
@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_the_units_of_y_do_not_matter_under_a_link(loss, unit):
    right = optimum(lambda p: cp.sum(cp.multiply(AMOUNTS, cp.exp(-p)) + p - 1 - np.log(AMOUNTS)))
    result = ak.solve(PHI, unit * AMOUNTS, PENALTY, loss=loss, intercept=True, max_iter=400)
    assert result.converged
    assert result.objective == pytest.approx(right, rel=2e-6)
    top = ak.lambda_max(PHI, unit * AMOUNTS, ak.L1(1.0), loss=loss, intercept=True)
    assert top == pytest.approx(np.abs(PHI.T @ (1 - AMOUNTS / AMOUNTS.mean())).max(), rel=1e-4)


def test_a_loss_that_does_not_add_up_is_minimised():
    right = optimum(lambda p: AMOUNTS.sum() * cp.log_sum_exp(p) - AMOUNTS @ p)
    assert ak.solve(PHI, AMOUNTS, PENALTY, loss=Choice()).objective == pytest.approx(right)
    with pytest.raises(ValueError, match=r"does not add up over rows.*Leave out joint"):
        ak.solve(PHI, np.c_[AMOUNTS, AMOUNTS], ak.L1(1.0), loss=DeclaredChoice(), joint=True)


@pytest.mark.filterwarnings("ignore:The best weight")
def test_folds_charge_coupled_rows_what_they_add():
    train, test, loss = np.arange(30), np.arange(30, 40), DeclaredChoice()
    tuned = ak.cross_validate(PHI, AMOUNTS, ak.L1(1.0), [(train, test)], loss=loss, tol=1e-8)
    p = PHI @ ak.solve(PHI[train], AMOUNTS[train], 0.75 * tuned.penalty, loss=loss, tol=1e-9).x
    added = loss.value(p, AMOUNTS) - loss.value(p[train], AMOUNTS[train])
    assert tuned.scores[0].mean.min() == pytest.approx(added / 10, rel=1e-4)


def test_row_data_follow_the_rows_and_columns():
    offsets, y = np.c_[OFFSET, -OFFSET], np.c_[AMOUNTS, AMOUNTS]
    shifted = ak.solve(PHI, y * np.exp(offsets), PENALTY, loss=Gamma(offsets), tol=1e-9)
    plain = ak.solve(PHI, AMOUNTS, PENALTY, loss=Gamma(), tol=1e-9)
    np.testing.assert_allclose(shifted.x, np.c_[plain.x, plain.x], atol=1e-4)
    assert Gamma(OFFSET).select([3, 1]) == Gamma(OFFSET[[3, 1]])
    with pytest.raises(ValueError, match=r"Gamma's offset has shape \(39,\), but y has 40 rows"):
        ak.solve(PHI, AMOUNTS, PENALTY, loss=Gamma(OFFSET[1:]))


def test_a_subclass_that_states_another_function_gets_its_own_prox():
    class Doubled(ak.SquaredLoss):
        def value(self, prediction, y):
            return np.sum((prediction - y) ** 2)

        def gradient(self, prediction, y):
            return 2 * (prediction - y)

    doubled = ak.solve(PHI, AMOUNTS, 2 * PENALTY, loss=Doubled())
    assert doubled.objective == pytest.approx(2 * ak.solve(PHI, AMOUNTS, PENALTY).objective, 2e-6)


def test_logistic_proportions_with_an_offset():
    right = optimum(lambda p: TRIALS @ (cp.logistic(p + OFFSET) - cp.multiply(SHARES, p + OFFSET)))
    loss = ak.LogisticLoss(weights=TRIALS, offset=OFFSET)
    result = ak.solve(PHI, SHARES, PENALTY, loss=loss, intercept=True, certify=True)
    assert result.objective == pytest.approx(right, rel=2e-6)
    assert result.objective - result.gap <= right * (1 + 1e-8)


@pytest.mark.parametrize("y", [[-1, 0, 1], [-1, 0.5, 1], [0, 0.5, 1.5]])
def test_logistic_refuses_what_is_neither_label_nor_proportion(y):
    with pytest.raises(ValueError, match="or proportions from 0 to 1"):
        ak.solve(np.eye(3), y, PENALTY, loss=ak.LogisticLoss())
