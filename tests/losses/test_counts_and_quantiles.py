"""The Poisson and quantile losses, against Clarabel, scikit-learn and closed forms."""

import numpy as np
import pytest
import scipy.sparse
from reference import assert_optimal
from scipy.sparse.linalg import aslinearoperator

import admmkit as ak

M, N = 40, 12
rng = np.random.default_rng(0)
PHI = rng.random((M, N))
TRUTH = np.repeat([0.0, 0.6, 0.0, 0.2], 3)
OFFSET, WEIGHTS = rng.uniform(0.1, 1, M), rng.uniform(0.5, 2, M) * (np.arange(M) % 7 > 0)
COUNTS = rng.poisson(2 * PHI @ TRUTH + OFFSET).astype(float)
LOSSES = {
    "log": ak.PoissonLoss(offset=OFFSET, weights=WEIGHTS),
    "identity": ak.PoissonLoss("identity", OFFSET, WEIGHTS),
    "quantile": ak.QuantileLoss(0.8, WEIGHTS),
}
each_loss = pytest.mark.parametrize("loss", LOSSES.values(), ids=list(LOSSES))


@each_loss
@pytest.mark.parametrize(
    ("form", "penalty"),
    [
        (np.asarray, None),
        (np.asarray, ak.L1(0.3) + ak.GroupL2(0.5, 3) + ak.Fusion(0.5)),
        (scipy.sparse.csr_array, ak.GroupUnion(0.5, ak.Groups.windows(4, overlap=2))),
        (aslinearoperator, ak.SquaredL2(1.0) + ak.NonNegative()),
    ],
)
def test_agrees_with_clarabel_and_is_certified(loss, form, penalty):
    result = assert_optimal(form(PHI), COUNTS, penalty or ak.L1(0.0), loss=loss)
    assert result.certified


@pytest.mark.parametrize("link", ["log", "identity"])
@pytest.mark.parametrize("level", [0.2, 1e6])
def test_a_constant_rate_is_the_mean(link, level):
    y = np.random.default_rng(1).poisson(level, 50)
    result = ak.solve(np.ones((50, 1)), y, None, loss=ak.PoissonLoss(link))
    mean = np.exp(result.x) if link == "log" else result.x
    assert result.certified
    assert abs(mean - y.mean()) <= 2e-3 * level**0.5


def test_photon_counts_with_no_background_and_no_phi():
    y = np.array([0.0, 3.0, 0.0, 12.0])
    result = ak.solve(None, y, ak.L1(0.5), loss=ak.PoissonLoss("identity"))
    assert result.certified
    assert result.x == pytest.approx(y / 1.5, rel=5e-3, abs=1e-9)


def test_agrees_with_scikit_learn():
    models = pytest.importorskip("sklearn.linear_model")
    poisson = models.PoissonRegressor(alpha=0.1, fit_intercept=False, tol=1e-10, max_iter=1000)
    quantile = models.QuantileRegressor(quantile=0.8, alpha=0.01, fit_intercept=False)
    for model, loss, penalty in [
        (poisson, ak.PoissonLoss(weights=WEIGHTS), ak.SquaredL2(0.1 * WEIGHTS.sum())),
        (quantile, ak.QuantileLoss(0.8, WEIGHTS), ak.L1(0.01 * WEIGHTS.sum())),
    ]:
        x = model.fit(PHI, COUNTS, sample_weight=WEIGHTS).coef_
        theirs = loss.value(PHI @ x, COUNTS) + penalty(x)
        assert ak.solve(PHI, COUNTS, penalty, loss=loss).objective == pytest.approx(theirs, 1e-6)


def test_each_column_of_y_has_its_own_offsets_and_missing_rows():
    y, offsets = np.c_[COUNTS, COUNTS[::-1]], np.c_[OFFSET, -OFFSET]
    weights = np.c_[WEIGHTS, WEIGHTS[::-1]]
    loss = ak.PoissonLoss(offset=offsets, weights=weights)
    both = ak.solve(PHI, np.where(weights > 0, y, np.nan), ak.L1(1.0), loss=loss)
    apart = [
        assert_optimal(PHI, y[:, k], ak.L1(1.0), loss=ak.PoissonLoss("log", o, weights[:, k]))
        for k, o in enumerate(offsets.T)
    ]
    assert both.objective == pytest.approx(sum(each.objective for each in apart), 2e-6)


@each_loss
def test_lambda_max_is_where_the_path_begins(loss):
    penalty = ak.L1(1.0) + ak.Fusion(0.5)
    top = ak.lambda_max(PHI, COUNTS, penalty, loss=loss)
    path = ak.solve_path(PHI, COUNTS, penalty, top * np.array([1.001, 0.98]), loss=loss)
    assert np.abs(path.coefs[0]).max() < 1e-6 < np.abs(path.coefs[1]).max()


def test_lambda_max_of_large_counts_beside_a_free_column():
    y, Phi = 1e5 * COUNTS, np.c_[PHI, np.ones(M)]
    top = ak.lambda_max(Phi, y, ak.L1([1.0] * N + [0.0]), loss=ak.PoissonLoss())
    assert top == pytest.approx(np.abs(PHI.T @ (y - y.mean())).max(), 1e-5)


@pytest.mark.filterwarnings("ignore:.*edge of the range")
@each_loss
def test_cross_validation_scores_held_out_rows_with_their_offsets(loss):
    train, test = np.arange(M) % 4 > 0, np.arange(M) % 4 == 0
    penalty = ak.L1(1.0) + ak.NonNegative()
    tuned = ak.cross_validate(PHI, COUNTS, penalty, [(train, test)], loss=loss, tol=1e-8)
    share = WEIGHTS[train].sum() / WEIGHTS.sum()
    x = assert_optimal(
        PHI[train], COUNTS[train], share * tuned.penalty, loss=loss.select(train), tol=1e-8
    ).x
    held_out = loss.select(test).value(PHI[test] @ x, COUNTS[test]) / WEIGHTS[test].sum()
    assert tuned.scores[0].mean.min() == pytest.approx(held_out, 1e-3)


def test_a_working_set_of_columns():
    wide = np.random.default_rng(2).standard_normal((100, 1200))
    y = np.random.default_rng(3).poisson(np.exp(wide[:, :3].sum(axis=1) / 2))
    result = ak.solve(wide, y, ak.L1(40.0), loss=ak.PoissonLoss(), tol=1e-9)
    slopes = wide.T @ (y - np.exp(wide @ result.x))
    assert result.certified and "working set" in result.plan
    assert slopes[result.x != 0] == pytest.approx(40 * np.sign(result.x[result.x != 0]), 1e-3)
    assert np.abs(slopes).max() <= 40.04


def test_both_have_names():
    assert ak.loss("poisson", link="identity") == ak.PoissonLoss("identity")
    assert ak.loss("quantile", quantile=0.9) == ak.QuantileLoss(0.9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ak.PoissonLoss("sqrt"), 'link must be "log" or "identity"'),
        (lambda: ak.PoissonLoss(offset=[0, -np.inf]), "offset must be finite.*no exposure"),
        (lambda: ak.QuantileLoss(90), "below 1.*0.9"),
        (lambda: ak.QuantileLoss(0), "quantile must be finite and above 0"),
        (lambda: ak.solve(PHI, COUNTS - 1, None, loss=ak.PoissonLoss()), "at least 0.*has -1"),
        (lambda: ak.solve(PHI, 1j * COUNTS, None, loss=ak.PoissonLoss()), "real y"),
        (lambda: ak.solve(1j * PHI, COUNTS, None, loss=ak.QuantileLoss(0.5)), "real Phi"),
        (lambda: ak.solve(PHI, COUNTS, None, loss=ak.PoissonLoss(offset=[1, 2])), "has 40 rows"),
        (
            lambda: ak.lambda_max(PHI, COUNTS, ak.L1(1.0), loss=ak.PoissonLoss("identity")),
            "loss is infinite wherever the penalty is zero",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
