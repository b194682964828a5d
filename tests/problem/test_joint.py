"""``joint=True`` on the five functions, and the formulation for several channels."""

import cvxpy as cp
import numpy as np
import pylops
import pytest
import random_models
import scipy.sparse
from numpy.testing import assert_allclose
from random_models import FORMS, Model
from random_problems import REFERENCE_ERROR, TOL
from sklearn.linear_model import MultiTaskLasso, MultiTaskLassoCV
from sklearn.model_selection import KFold

import admmkit as ak
from admmkit.operators.channels import Channels

rng = np.random.default_rng(0)
WIDE = rng.standard_normal((60, 2000))
X = WIDE[:, :15] + 1
Y = X[:, :4] @ rng.standard_normal((4, 3)) + [1, 2, 3] + rng.standard_normal((60, 3))
ROWS = ak.GroupL2(60.0, 3)


@pytest.mark.parametrize("seed", range(24))
def test_a_slice_of_the_random_models(seed):
    trial = random_models.trial(seed, is_hard=False)
    assert trial.certified
    assert abs(trial.excess) <= TOL
    assert trial.gap >= trial.excess - REFERENCE_ERROR


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("intercept", [False, True])
def test_a_working_set_of_rows_gives_the_multi_task_lasso(form, intercept, monkeypatch):
    monkeypatch.setattr(Channels, "explicit", None)  # Φ⊗I is not needed.
    result = ak.solve(form(WIDE), Y, 0.6 * ROWS, joint=True, intercept=intercept)
    theirs = MultiTaskLasso(0.6, fit_intercept=intercept, tol=1e-12).fit(WIDE, Y)
    optimum = np.sum((theirs.predict(WIDE) - Y) ** 2) / 2 + 0.6 * ROWS(theirs.coef_.T.ravel())
    assert result.objective == pytest.approx(optimum, rel=1e-6)
    assert result.certified and "working set" in result.plan


@pytest.mark.parametrize("y", [Y, Y.ravel()], ids=["shaped", "flat"])
def test_a_matrix_with_otherdims_takes_the_same_route(y):
    joint = ak.solve(WIDE, Y, 0.6 * ROWS, joint=True)
    result = ak.solve(pylops.MatrixMult(WIDE, otherdims=(3,)), y, 0.6 * ROWS)
    assert result.plan == joint.plan
    assert_allclose(result.x, joint.x.reshape(-1, *y.shape[1:]))


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_each_entry_of_y_may_be_missing(form):
    is_seen = np.random.default_rng(1).random(Y.shape) < 0.8
    model = Model(form(X), np.where(is_seen, Y, np.nan), 0.2 * ROWS, ak.SquaredLoss(is_seen))
    result = model.solve()
    assert model.objective(result.x, result.intercept) == pytest.approx(model.optimum(), rel=1e-6)


@pytest.mark.parametrize("shape", [(60,), (60, 3)])
def test_a_separable_penalty_fits_the_columns_apart(shape):
    counts, offset = np.abs(Y).round(), np.random.default_rng(1).random(shape)
    loss = ak.PoissonLoss(offset=offset, weights=np.arange(60) % 3)
    joint, apart = (ak.solve(X, counts, ak.L1(5.0), loss=loss, joint=j) for j in (True, False))
    assert joint.objective == pytest.approx(apart.objective, rel=2e-6)


def test_a_path_starts_where_the_first_row_enters():
    path = ak.solve_path(X, Y, ROWS, count=4, joint=True, intercept=True, tol=1e-12)
    top = np.linalg.norm(X.T @ (Y - Y.mean(axis=0)), axis=1).max() / 60
    assert path.scales[0] == pytest.approx(top, rel=1e-6)
    for alpha, x, b in zip(path.scales, path.coefs, path.intercepts, strict=True):
        assert_allclose(X @ x + b, MultiTaskLasso(alpha, tol=1e-13).fit(X, Y).predict(X), atol=1e-4)


def test_cross_validation_holds_out_whole_rows():
    (scores,) = ak.cross_validate(X, Y, ROWS, KFold(3), joint=True, intercept=True).scores
    theirs = MultiTaskLassoCV(alphas=scores.factors, cv=3, tol=1e-10).fit(X, Y)
    assert_allclose(scores.mean, theirs.mse_path_[::-1].mean(axis=1) / 2, rtol=1e-2)


def test_refit_is_least_squares_on_the_rows_kept():
    result = ak.solve(X, Y, ROWS, joint=True)
    kept, x = result.x.any(axis=1), ak.refit(X, Y, result, joint=True)
    assert_allclose(x[kept], np.linalg.lstsq(X[:, kept], Y, rcond=None)[0])
    assert not kept.all() and not x[~kept].any()


@pytest.mark.parametrize("Phi", [WIDE[:, :80], None], ids=["sensing", "denoising"])
def test_channels_that_share_their_support_and_jumps(Phi):
    A = np.eye(60) if Phi is None else Phi
    x = cp.Variable((n := A.shape[1], 3))
    cost = cp.sum_squares(A @ x - Y) / 2 + 0.5 * cp.sum(cp.norm(x, axis=1))
    cost += 2 * sum(cp.norm(x[j : j + 10], "fro") for j in range(0, n, 10))
    cost += 3 * cp.sum(cp.norm(cp.diff(x, axis=0), axis=1))
    weights = {"lambda_e": 0.5, "lambda_g": 2, "lambda_f": 3, "groups": 10}
    result = ak.solve(Phi, Y, ak.formulation("joint-sgf-lasso", **weights, dims=(n, 3)), joint=True)
    assert result.certified
    assert result.objective == pytest.approx(cp.Problem(cp.Minimize(cost)).solve("CLARABEL"))
    with pytest.raises(ValueError, match="dims must be the shape of x"):
        ak.formulation("joint-sgf-lasso", **weights, dims=n)
