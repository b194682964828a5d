"""Each criterion against its definition, by closed forms and by fits that do leave a row out."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

import admmkit as ak

rng = np.random.default_rng(0)
M, N, NOISE = 40, 8, 1.5
PHI = rng.standard_normal((M, N))
CLEAN = PHI @ [1.5, -1, 0.5, 0, 0, 0, 0, 0]
Y = CLEAN + NOISE * rng.standard_normal(M)
WEIGHTS = np.where(np.arange(M) < 4, 0.0, rng.uniform(0.5, 2, M))
COMPLEX_PHI = PHI + 1j * rng.standard_normal((M, N))


def at_choice(chosen):
    record = chosen.scores[-1]
    return record.mean[record.factors == record.chosen].item()


def ridge(Phi, weights, factor, intercept):
    """The matrix that takes y to its prediction."""
    A = np.c_[Phi, np.ones((M, int(intercept)))]
    pull = np.diag(np.r_[np.full(N, factor), np.zeros(int(intercept))])
    return A @ np.linalg.solve(A.conj().T * weights @ A + pull, A.conj().T * weights)


RIDGES = {
    "plain": (PHI, Y, np.ones(M), False, np.asarray),
    "weights": (PHI, Y + 9, WEIGHTS, True, np.asarray),
    "sparse": (PHI * (PHI > 0.3), Y, np.ones(M), True, scipy.sparse.csr_array),
    "operator": (PHI, Y, WEIGHTS, True, aslinearoperator),
    "columns": (PHI, np.c_[Y, Y[::-1] + CLEAN], np.ones(M), True, np.asarray),
    "complex": (COMPLEX_PHI, Y + 1j * Y[::-1], np.ones(M), False, np.asarray),
}


@pytest.mark.parametrize("name", RIDGES)
def test_alo_is_exact_for_a_ridge(name):
    Phi, y, weights, intercept, form = RIDGES[name]
    loss = ak.SquaredLoss(weights)
    options = {"loss": loss, "intercept": intercept, "tol": 1e-12}
    chosen = ak.choose_weights(form(Phi), y, ak.SquaredL2(1.0), "alo", **options)
    record, exact = chosen.scores[0], []
    for factor in record.factors:
        without = [
            ridge(Phi, weights * (np.arange(M) != i), factor, intercept)[i] for i in range(M)
        ]
        errors = np.abs(np.array(without) @ y - y).reshape(M, -1) ** 2 / 2
        exact.append(np.average(errors.mean(axis=1), weights=weights))
    assert_allclose(record.mean, exact, rtol=1e-4)
    assert record.chosen == record.factors[np.argmin(exact)]


@pytest.mark.parametrize("name", ["weights", "columns", "complex"])
@pytest.mark.parametrize(
    ("criterion", "noise"), [("sure", NOISE), ("aic", NOISE), ("bic", NOISE), ("aic", None)]
)
def test_the_formulas_for_a_ridge(name, criterion, noise):
    Phi, y, weights, intercept, _ = RIDGES[name]
    options = {"loss": ak.SquaredLoss(weights), "intercept": intercept, "tol": 1e-12}
    chosen = ak.choose_weights(Phi, y, ak.SquaredL2(1.0), criterion, noise=noise, **options)
    hat, y = ridge(Phi, weights, chosen.factors[0], intercept), y.reshape(M, -1)
    m, df = np.count_nonzero(weights) * y.shape[1], hat.trace().real * y.shape[1]
    squares, parts = np.sum(weights @ np.abs(hat @ y - y) ** 2), 1 + np.iscomplexobj(y)
    expected = {
        ("sure", NOISE): (squares + 2 * NOISE**2 * df) / m - NOISE**2,
        ("aic", NOISE): parts * (squares / NOISE**2 + 2 * df),
        ("bic", NOISE): parts * (squares / NOISE**2 + np.log(m) * df),
        ("aic", None): parts * (m * np.log(squares / m) + 2 * df * m / (m - df - 1)),
    }
    assert at_choice(chosen) == pytest.approx(expected[criterion, noise], rel=1e-4)
    assert at_choice(chosen) == chosen.scores[0].mean.min()


MODELS = {
    "logistic": (Y > 0, ak.LogisticLoss(), {}),
    "poisson": (rng.poisson(np.exp(CLEAN / 3 + 1)), ak.PoissonLoss(offset=WEIGHTS / 9), {}),
    "huber": (Y, ak.HuberLoss(2.5), {}),
    "classes": (np.digitize(Y, [-1, 1]), ak.MultinomialLoss(), {}),
    "joint": (np.c_[Y, Y[::-1] + CLEAN], ak.SquaredLoss(), {"joint": True}),
}


@pytest.mark.parametrize("name", MODELS)
def test_alo_is_near_leave_one_out_under_any_smooth_loss(name):
    y, loss, options = MODELS[name]
    options = options | {"loss": loss, "intercept": True}
    chosen = ak.choose_weights(PHI, y, ak.SquaredL2(1.0), "alo", **options)
    losses = []
    for i in range(M):
        rest = np.arange(M) != i
        fit = ak.solve(PHI[rest], y[rest], chosen.penalty, **options | {"loss": loss.select(rest)})
        p = np.ravel(PHI[i] @ fit.x + fit.intercept)
        if name == "classes":
            losses.append(np.logaddexp.reduce(p) - p[y[i]])
        else:
            own = loss.select([i])
            losses.append(own.value(p, own.prepare(np.ravel(y[i]) * 1.0)) / p.size)
    assert at_choice(chosen) == pytest.approx(np.mean(losses), rel=0.02)
    error = chosen.scores[0].standard_error[chosen.scores[0].mean.argmin()]
    assert error == pytest.approx(np.std(losses) / M**0.5, rel=0.35)


def test_bic_counts_the_nonzeros_of_a_logistic_lasso():
    loss, y = ak.LogisticLoss(), Y > 0
    chosen = ak.choose_weights(PHI, y, ak.L1(1.0), "bic", loss=loss, intercept=True)
    x, b = chosen.result.x, chosen.result.intercept
    deviance = 2 * np.logaddexp(0, np.where(y, -1, 1) * (PHI @ x + b)).sum()
    expected = deviance + np.log(M) * (np.count_nonzero(x) + 1)
    assert x.any() and at_choice(chosen) == pytest.approx(expected, rel=5e-3)


def test_sure_finds_the_best_weight_for_an_image():
    truth = np.kron(np.random.default_rng(1).random((6, 6)), np.ones((10, 10)))
    y = truth + 0.2 * np.random.default_rng(2).standard_normal(truth.shape)
    penalty = ak.L1(1.0) @ ak.Gradient(truth.shape)
    chosen = ak.choose_weights(None, y, penalty, "sure", noise=0.2)
    path = ak.solve_path(None, y, chosen.penalty, np.geomspace(0.5, 2, 7), tol=1e-4)
    errors = np.mean((path.coefs - truth) ** 2, axis=(1, 2))
    assert np.mean((chosen.result.x - truth) ** 2) < 1.05 * errors.min()


def test_the_discrepancy_rule_gives_the_fit_of_a_noise_ball():
    penalty = ak.L1(1.0) + ak.Fusion(3.0) + ak.Box(-0.8, None)
    chosen = ak.choose_weights(PHI, Y, penalty, "discrepancy", noise=2.0)
    ball = ak.solve(PHI, Y, penalty, loss=ak.NoiseBall(2.0 * M**0.5), tol=1e-10)
    assert chosen.factors[0] == chosen.factors[1] and chosen.factors[2] == 1
    assert_allclose(chosen.result.x, ball.x, atol=3e-3)


@pytest.mark.parametrize("criterion", ["alo", "sure", "discrepancy", "aic", "bic"])
def test_units_and_names_change_nothing(criterion):
    def choose(Phi, unit, weights):
        noise = unit * NOISE if criterion in ("sure", "discrepancy") else None
        options = {"noise": noise, "intercept": True, "standardize": True}
        return ak.choose_weights(Phi, unit * Y, ak.L1(weights), criterion, **options).result.x

    units, weights = np.geomspace(1e-3, 1e4, N), pd.Series(np.linspace(1, 2, N), list("abcdefgh"))
    frame = pd.DataFrame(PHI * units, columns=weights.index)
    other = choose(frame, 1e3, 1e-2 * weights[::-1]) * units / 1e3
    assert_allclose(other, choose(PHI, 1.0, weights.to_numpy()), atol=3e-3)


@pytest.mark.filterwarnings("ignore:The (score|best weight) of")
@pytest.mark.parametrize("criterion", ["alo", "aic", "bic"])
def test_no_slide_towards_interpolation(criterion):
    rng = np.random.default_rng(3)
    steps = np.repeat([0, 4.0, -3, 1], 50)
    y = steps + rng.standard_normal(steps.size)
    chosen = ak.choose_weights(None, y, ak.Fusion(1.0), criterion)
    assert np.mean((chosen.result.x - steps) ** 2) < 0.2
    Phi = rng.standard_normal((30, 200))
    chosen = ak.choose_weights(Phi, 3 * Phi[:, 0] + rng.standard_normal(30), ak.L1(1.0), criterion)
    assert 0 < np.count_nonzero(chosen.result.x) < 20


WIDE = rng.standard_normal((M, 60))


@pytest.mark.parametrize(
    ("Phi", "y", "criterion", "noise", "message"),
    [
        (
            WIDE,
            WIDE[:, :14].sum(axis=1) + Y / 9,
            "alo",
            None,
            "cannot be trusted.*Folds are better",
        ),
        (WIDE, WIDE[:, :9].sum(axis=1) + Y / 9, "aic", None, "cannot be trusted.*Folds are better"),
        (None, Y, "alo", None, "too closely to be scored|no weight predicts|beats the largest"),
        (PHI, 9 * CLEAN + Y, "sure", 4.0, "noise=4 is more than y holds"),
        (PHI, Y, "discrepancy", 0.1, "No weight leaves.*above.*smallest"),
        (PHI, Y, "discrepancy", 9.0, "No weight leaves.*below.*largest"),
    ],
)
def test_a_score_that_cannot_be_trusted_is_pointed_out(Phi, y, criterion, noise, message):
    with pytest.warns(UserWarning, match=message):
        ak.choose_weights(Phi, y, ak.L1(1.0), criterion, noise=noise)


def test_one_standard_error_raises_the_weights():
    plain, simple = (
        ak.choose_weights(PHI, Y, ak.L1(1.0), "alo", one_standard_error=flag) for flag in (0, 1)
    )
    record = plain.scores[0]
    assert simple.factors > plain.factors
    assert at_choice(simple) <= at_choice(plain) + record.standard_error[record.mean.argmin()]


@pytest.mark.parametrize(
    ("criterion", "options", "message"),
    [
        ("gcv", {}, "criterion must be one of"),
        ("sure", {}, "needs noise"),
        ("discrepancy", {}, "needs noise"),
        ("sure", {"noise": 0}, "noise must be"),
        ("sure", {"noise": 1, "loss": ak.HuberLoss(1.0)}, "needs SquaredLoss"),
        ("alo", {"noise": 1}, "no use of noise"),
        ("alo", {"loss": ak.AbsoluteLoss()}, "smooth"),
        ("aic", {"loss": ak.QuantileLoss(0.3)}, "smooth"),
        ("aic", {"loss": ak.NoiseBall(1.0)}, "a constraint"),
        ("aic", {"noise": 1, "loss": ak.PoissonLoss()}, "no scale"),
        ("bic", {"one_standard_error": True}, "no standard error"),
        ("bic", {"warm_start": np.zeros(N)}, "warm_start"),
    ],
)
def test_bad_input(criterion, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ak.choose_weights(PHI, np.abs(Y), ak.L1(1.0), criterion, **options)


def test_a_fit_that_always_interpolates_is_refused():
    with pytest.raises(ValueError, match="follows y too closely for its AIC"):
        ak.choose_weights(PHI[:5], Y[:5], ak.L1(np.arange(N) // 6), "aic")
