"""``intercept=True`` on the five functions."""

import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from random_models import FORMS, Model
from scipy.sparse.linalg import aslinearoperator
from sklearn.linear_model import Lasso, LassoCV, LinearRegression, PoissonRegressor
from sklearn.model_selection import KFold

import admmkit as ak

rng = np.random.default_rng(0)
X = rng.standard_normal((40, 12)) * (rng.random((40, 12)) < 0.4) + np.eye(12)[0] * 50
Y = X @ np.repeat([0.0, 2.0, -1.0], 4) + 7 + rng.standard_normal(40)
WEIGHTS = rng.integers(0, 3, 40).astype(float)
FUSED = ak.L1(0.5) + ak.Fusion(0.5)
EACH_FORM = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
LOSSES = {
    "squared": (ak.SquaredLoss(WEIGHTS), Y),
    "huber": (ak.HuberLoss(0.5), Y + 1e4),
    "absolute": (ak.AbsoluteLoss(), Y),
    "logistic": (ak.LogisticLoss(weights=WEIGHTS), 1.0 * (Y > 8)),
}


def assert_optimal(model, **options):
    result = model.solve(**options)
    assert result.certified
    assert result.objective == pytest.approx(model.optimum(), rel=1e-6)
    assert result.objective == pytest.approx(model.objective(result.x, result.intercept), rel=1e-9)
    return result


@EACH_FORM
@pytest.mark.parametrize("name", LOSSES)
def test_agrees_with_clarabel(form, name):
    loss, y = LOSSES[name]
    result = assert_optimal(Model(form(X), y, FUSED, loss))
    assert result.x.shape == (12,) and isinstance(result.intercept, float)


def test_without_phi_and_under_a_noise_ball():
    assert_optimal(Model(None, Y, FUSED))
    result = ak.solve(X, Y, FUSED, loss=ak.NoiseBall(8.0), intercept=True)
    assert result.objective == pytest.approx(Model(X, Y, FUSED, ak.NoiseBall(8.0)).optimum())


@EACH_FORM
@pytest.mark.parametrize("loss", [None, ak.HuberLoss(0.5)])
@pytest.mark.parametrize("Phi", [X, X + 1j * X[::-1]], ids=["real x", "complex x"])
def test_a_complex_intercept(form, loss, Phi):
    y = np.column_stack([Y + 1j * Y[::-1], Y - 3j])
    assert_optimal(Model(form(Phi), y, ak.GroupL2(2.0, 2), loss), real=np.isrealobj(Phi))


def test_each_column_has_its_own_intercept_and_gaps():
    y = np.column_stack([Y, np.where(WEIGHTS > 0, -Y, np.nan)])
    result = ak.solve(X, y, ak.L1(4.0), loss=ak.SquaredLoss(y == y), intercept=True, tol=1e-12)
    for column, x, b in zip(y.T, result.x.T, result.intercept, strict=True):
        seen = column == column
        lasso = Lasso(4 / seen.sum(), tol=1e-13).fit(X[seen], column[seen])
        assert_allclose(X @ x + b, lasso.predict(X), atol=1e-4)


def test_poisson_regression():
    counts = np.random.default_rng(1).poisson(np.exp(Y / 5))
    ours = ak.solve(X, counts, ak.SquaredL2(4.0), loss=ak.PoissonLoss(), intercept=True, tol=1e-12)
    theirs = PoissonRegressor(alpha=0.1, solver="newton-cholesky", tol=1e-12).fit(X, counts)
    assert_allclose(np.exp(X @ ours.x + ours.intercept), theirs.predict(X), rtol=1e-4)


@pytest.mark.parametrize("form", [scipy.sparse.csr_array, aslinearoperator])
def test_a_large_phi_is_never_filled_in(form):
    Phi = scipy.sparse.diags_array([1.0, 0.5], offsets=[0, 7], shape=(4000, 8000))
    y = 3 + Phi @ (np.arange(8000) % 500 == 0)
    ak.solve(form(Phi), y, ak.L1(0.3), intercept=True)  # Loads the kernels.
    tracemalloc.start()
    result = ak.solve(form(Phi), y, ak.L1(0.3), intercept=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 4000 * 8000 / 10
    assert result.intercept == pytest.approx(np.mean(y - Phi @ result.x), rel=1e-3)


def test_a_callback_a_guess_and_a_preconditioner_know_only_x():
    shapes = set()
    options = {"warm_start": np.ones(12), "preconditioner": np.eye(12)}
    model = Model(X, Y, FUSED, ak.HuberLoss(0.5))
    assert_optimal(model, callback=lambda it: shapes.add(it.x.shape), **options)
    assert shapes == {(12,)}


@EACH_FORM
@pytest.mark.parametrize("name", LOSSES)
def test_lambda_max_is_where_x_becomes_zero(form, name):
    loss, y = LOSSES[name]
    options = {"loss": loss, "intercept": True}
    top = ak.lambda_max(form(X), y, FUSED, **options)
    above, below = ak.solve_path(X, y, FUSED, [1.01 * top, 0.99 * top], tol=1e-9, **options).coefs
    assert np.abs(above).max() < 1e-7 < np.abs(below).max()


def test_a_path_is_that_of_the_lasso():
    path = ak.solve_path(X, Y, ak.L1(40.0), count=4, intercept=True, tol=1e-12)
    assert path.intercepts[0] == pytest.approx(Y.mean())
    for alpha, x, b in zip(path.scales, path.coefs, path.intercepts, strict=True):
        assert_allclose(X @ x + b, Lasso(alpha, tol=1e-13).fit(X, Y).predict(X), atol=1e-4)


@EACH_FORM
def test_each_fold_fits_its_own(form):
    y = 7 + 3 * X[:, 4] + np.random.default_rng(1).standard_normal(40)
    (scores,) = ak.cross_validate(form(X), y, ak.L1(40.0), KFold(4), intercept=True).scores
    theirs = LassoCV(alphas=scores.factors, cv=4, tol=1e-12).fit(X, y)
    assert_allclose(scores.mean, theirs.mse_path_[::-1].mean(axis=1) / 2, rtol=1e-2)


@EACH_FORM
def test_refit_is_least_squares_on_the_support(form):
    result = ak.solve(X, Y, ak.L1(8.0), intercept=True)
    x, b = ak.refit(form(X), Y, result, intercept=True)
    kept = result.x != 0
    theirs = LinearRegression().fit(X[:, kept], Y)
    assert_allclose([*x[kept], b], [*theirs.coef_, theirs.intercept_])
    assert not kept.all() and not x[~kept].any()


def test_what_was_stored_without_an_intercept_has_one_of_zero():
    result, path = ak.solve(X, Y, FUSED), ak.solve_path(X, Y, FUSED, [1, 2])
    del vars(result)["intercept"], vars(path)["intercepts"]
    result, path = pickle.loads(pickle.dumps((result, path)))
    assert result.intercept == 0 and path.intercepts.tolist() == [0, 0]


@pytest.mark.parametrize("name", ["intercept", "joint"])
def test_a_flag_must_be_true_or_false(name):
    with pytest.raises(TypeError, match=f"{name} must be True or False"):
        ak.solve(X, Y, FUSED, **{name: 3.5})
