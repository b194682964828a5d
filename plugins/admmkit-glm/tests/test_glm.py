import json
import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from admmkit_glm import CoxLoss, GammaLoss
from sklearn.linear_model import GammaRegressor
from sklearn.model_selection import GridSearchCV

import admmkit as ak
from admmkit.cli import main
from admmkit.estimators import PenalizedRegressor, PenalizedRegressorCV
from admmkit.testing import check_loss

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

M, N = 48, 8
RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(M, N)) + 3
SCORES = (X[:, :4] - 3) @ [0.8, 0.8, -0.6, -0.6]
AMOUNTS = 1000 * RANDOM.gamma(3, np.exp(SCORES) / 3)
DAYS = 30 * np.ceil(6 * RANDOM.exponential(np.exp(-SCORES)))
EVENT = RANDOM.random(M) < 0.75
DAYS[np.flatnonzero(~EVENT)[0]] = 1  # Censored before any event, and so never at risk.
WEIGHTS, OFFSET = np.resize([1.0, 2.0, 0.0, 0.5, 3.0], M), 0.3 * RANDOM.normal(size=M)

x, b = cp.Variable(N), cp.Variable()
PENALTIES = {
    "lasso": (ak.L1(3.0), 3 * cp.norm1(x)),
    "a sum": (
        ak.L1(np.arange(N) / 4) + ak.Fusion(1.0) + ak.GroupL2(1.0, 4),
        np.arange(N) / 4 @ cp.abs(x) + cp.norm1(cp.diff(x)) + cp.norm2(x[:4]) + cp.norm2(x[4:]),
    ),
}


def partial_likelihood(p, ties, weights):
    """Half the deviance, from its definition."""
    total = 0
    for day in np.unique(DAYS[EVENT & (weights > 0)]):
        dies = (day == DAYS) & EVENT & (weights > 0)
        at_risk, deaths = np.flatnonzero((day <= DAYS) & (weights > 0)), weights[dies].sum()
        count = dies.sum() if ties == "efron" else 1
        for left in np.arange(1, count + 1) / count:
            factors = (weights * np.where(dies, left, 1.0))[at_risk] / (left * deaths)
            total += deaths / count * cp.log_sum_exp(p[at_risk] + np.log(factors))
        total -= weights * dies @ p
    return total


def assert_optimal(result, objective):
    optimum = cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL)
    assert result.certified
    assert result.objective == pytest.approx(optimum, rel=2e-6)
    assert result.objective - result.gap <= optimum * (1 + 1e-7)


@pytest.mark.parametrize(
    ("loss", "y"),
    [
        (GammaLoss(offset=OFFSET, weights=WEIGHTS), AMOUNTS),
        (CoxLoss(), np.where(EVENT, DAYS, -DAYS)),
        (CoxLoss(EVENT, ties="efron", offset=OFFSET, weights=WEIGHTS), DAYS),
    ],
)
def test_the_methods_agree(loss, y):
    check_loss(loss, y)
    assert pickle.loads(pickle.dumps(loss)) == loss


@pytest.mark.parametrize("name", PENALTIES)
@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_cox_matches_clarabel(ties, name):
    penalty, value = PENALTIES[name]
    result = ak.solve(
        X, DAYS, penalty, loss=CoxLoss(EVENT, ties=ties, offset=OFFSET, weights=WEIGHTS)
    )
    assert_optimal(result, partial_likelihood(X @ x + OFFSET, ties, WEIGHTS) + value)
    assert result.intercept == 0


@pytest.mark.parametrize("name", PENALTIES)
def test_gamma_matches_clarabel(name):
    penalty, value = PENALTIES[name]
    loss = GammaLoss(offset=OFFSET, weights=WEIGHTS)
    excess = np.log(AMOUNTS) - X @ x - b - OFFSET
    result = ak.solve(X, AMOUNTS, penalty, loss=loss, intercept=True)
    assert_optimal(result, WEIGHTS @ (cp.exp(excess) - 1 - excess) + value)


def test_the_gamma_estimator_is_scikit_learns():
    theirs = GammaRegressor(alpha=0.1, solver="newton-cholesky", tol=1e-12).fit(X, AMOUNTS, WEIGHTS)
    ours = PenalizedRegressor(ak.SquaredL2(1.0), 0.1, loss=GammaLoss()).fit(X, AMOUNTS, WEIGHTS)
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)
    np.testing.assert_allclose(ours.predict(X), theirs.predict(X), rtol=1e-5)


def test_cox_sees_only_the_order_of_the_times():
    penalty = PENALTIES["a sum"][0]
    days = ak.solve(X, DAYS, penalty, loss=CoxLoss(EVENT))
    for times in (DAYS / 365.25, 86_400e9 * DAYS):
        other = ak.solve(X, times, penalty, loss=CoxLoss(EVENT))
        assert other.iterations == days.iterations
        np.testing.assert_allclose(other.x, days.x, atol=1e-10)


def test_cox_takes_a_sparse_matrix_signed_times_and_weights_as_repeats():
    counts, thin = np.resize([1, 2, 3], M), np.where(X > 3.5, X, 0)
    weighted = ak.solve(thin, DAYS, ak.L1(3.0), loss=CoxLoss(EVENT, weights=counts), tol=1e-10)
    rows = np.repeat(np.arange(M), counts)
    Phi, signed = scipy.sparse.csr_array(thin[rows]), np.where(EVENT, DAYS, -DAYS)[rows]
    repeated = ak.solve(Phi, signed, ak.L1(3.0), loss=CoxLoss(), tol=1e-10)
    np.testing.assert_allclose(repeated.x, weighted.x, atol=1e-4)


def test_cox_bears_predictions_far_apart():
    loss, times, p = CoxLoss(), np.array([1.0, 2.0, 3.0]), np.array([2000.0, -2000.0, 0.0])
    assert loss.value(p, times) == 2000
    np.testing.assert_array_equal(loss.gradient(p, times), [0, -1, 1])


def test_paths_start_where_x_becomes_zero():
    at_risk = DAYS[EVENT][:, None] <= DAYS
    residuals = EVENT - (at_risk / at_risk.sum(axis=1, keepdims=True)).sum(axis=0)
    cases = [
        (CoxLoss(EVENT), DAYS, residuals),
        (GammaLoss(), AMOUNTS, 1 - AMOUNTS / AMOUNTS.mean()),
    ]
    for loss, y, slopes in cases:
        path = ak.solve_path(X, y, ak.L1(1.0), loss=loss, intercept=True, count=6)
        assert path.scales[0] == pytest.approx(np.abs(X.T @ slopes).max(), rel=1e-6)
        assert not path.coefs[0].any()
        cold = ak.solve(X, y, ak.L1(path.scales[3]), loss=loss, intercept=True)
        assert path.objectives[3] == pytest.approx(cold.objective, rel=2e-6)


def test_cox_folds_score_what_the_held_out_rows_add():
    train, loss = np.arange(M) % 4 > 0, CoxLoss(EVENT, weights=WEIGHTS)
    tuned = ak.cross_validate(X, DAYS, ak.L1(1.0), [(train, ~train)], loss=loss, tol=1e-8)
    share, trained = WEIGHTS[train].sum() / WEIGHTS.sum(), WEIGHTS * train
    fit = ak.solve(X, DAYS, share * tuned.penalty, loss=CoxLoss(EVENT, weights=trained), tol=1e-9)
    whole, part = (partial_likelihood(X @ fit.x, "breslow", w).value for w in (WEIGHTS, trained))
    assert tuned.scores[0].mean.min() == pytest.approx((whole - part) / WEIGHTS[~train].sum(), 1e-4)


def test_cox_in_the_estimators():
    tuned = PenalizedRegressorCV(loss=CoxLoss(EVENT), cv=3).fit(X, DAYS)
    direct = ak.solve(X, DAYS, M * tuned.penalty_, loss=CoxLoss(EVENT), tol=1e-10)
    np.testing.assert_allclose(tuned.coef_, direct.x, atol=1e-4)
    np.testing.assert_allclose(np.log(tuned.predict(X)), (X - X.mean(axis=0)) @ direct.x, atol=1e-3)

    model, grid = PenalizedRegressor(loss=CoxLoss()), {"alpha": [50.0, 0.05]}
    search = GridSearchCV(model, grid, cv=2).fit(X, np.where(EVENT, DAYS, -DAYS))
    assert search.best_params_ == {"alpha": 0.05}


def test_a_cox_model_scores_the_share_of_the_deviance_that_it_explains():
    model = PenalizedRegressor(alpha=0.05, loss=CoxLoss(EVENT)).fit(X, DAYS, WEIGHTS, OFFSET)
    predictions = X @ model.coef_ + OFFSET, np.zeros(M)
    fitted, level = (partial_likelihood(p, "breslow", WEIGHTS).value for p in predictions)
    assert model.score(X, DAYS, WEIGHTS, OFFSET) == pytest.approx(1 - fitted / level)
    with pytest.raises(ValueError, match="holds the event of each row that was fitted"):
        model.score(X[::-1], DAYS[::-1], offset=0)


def test_events_are_paired_by_name():
    index = [f"patient {k}" for k in range(M)]
    frame, event = pd.DataFrame(X, index), pd.Series(EVENT, index)[::-1]
    right = ak.solve(X, DAYS, ak.L1(3.0), loss=CoxLoss(EVENT)).x
    np.testing.assert_allclose(ak.solve(frame, DAYS, ak.L1(3.0), loss=CoxLoss(event)).x, right)
    model = PenalizedRegressor(alpha=3 / M, loss=CoxLoss(event)).fit(frame, DAYS)
    np.testing.assert_allclose(model.coef_, right, atol=1e-3)


def test_cox_on_the_command_line(tmp_path, monkeypatch, capsys):
    if "cox" not in ak.available("losses"):
        pytest.skip("The plugin is not installed.")
    monkeypatch.chdir(tmp_path)
    header = ",".join([*(f"x{j}" for j in range(N)), "days", "died"])
    np.savetxt("t.csv", np.c_[X, DAYS, EVENT], delimiter=",", header=header, comments="")
    command = "solve --phi t.csv --y t.csv:days --loss cox --loss-set event=t.csv:died --json"
    assert main([*command.split(), "--penalty", "l1(3)", "--out", "x.npy"]) == 0
    right = ak.solve(X, DAYS, ak.L1(3.0), loss=CoxLoss(EVENT))
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(right.objective)


@pytest.mark.parametrize(
    ("make", "y", "message"),
    [
        (GammaLoss, AMOUNTS * EVENT, "y must be positive"),
        (lambda: CoxLoss(EVENT + 1), DAYS, "event must hold 1 for an event.*has 2"),
        (lambda: CoxLoss(EVENT[1:]), DAYS, "Give one event for each row"),
        (lambda: CoxLoss(EVENT), -DAYS, "times of at least 0"),
        (CoxLoss, -DAYS, "every time is censored"),
        (lambda: CoxLoss(ties="exact"), DAYS, "ties must be"),
        (lambda: CoxLoss(offset=np.inf), DAYS, "offset"),
    ],
)
def test_bad_input(make, y, message):
    with pytest.raises(ValueError, match=message):
        ak.solve(X, y, ak.L1(1.0), loss=make())


def test_cox_says_when_the_events_are_too_few():
    rng = np.random.default_rng(0)
    is_spared, times = np.arange(40) < 5, rng.exponential(size=40)
    Phi = np.column_stack([rng.normal(size=40), is_spared])
    with pytest.warns(ak.ConvergenceWarning, match=r"no best x.*x\[1\] moves"):
        ak.solve(Phi, times, ak.L1([1.0, 0.0]), loss=CoxLoss(~is_spared))
    assert ak.solve(Phi, times, ak.L1([1.0, 0.0]), loss=CoxLoss(np.arange(40) > 3)).converged
    with pytest.raises(ValueError, match=r"folds\[\d\] trains on: .*every time is censored"):
        ak.cross_validate(Phi, times, ak.L1(1.0), loss=CoxLoss(np.arange(40) == 7))
