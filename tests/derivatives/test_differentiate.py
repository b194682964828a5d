"""Derivatives against finite differences, closed forms and known counts."""

import pickle
from dataclasses import dataclass

import numpy as np
import pylops
import pytest
import scipy.fft
import scipy.sparse
import scipy.special
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import admmkit as ak
from admmkit.derivatives.sensitivity import Sensitivity
from admmkit.engine.tangent import backend, response
from admmkit.problem.solving import Problem

M, N = 24, 30


@dataclass(frozen=True, eq=False)
class Bare(ak.Penalty):
    """w(‖z‖₁ + ‖z‖₂), with only a value and a prox."""

    w: float

    def value(self, z):
        return self.w * (np.abs(z).sum() + np.linalg.norm(z))

    def prox(self, v, step):
        z = np.sign(v) * np.maximum(np.abs(v) - step * self.w, 0)
        return z * (1 - step * self.w / max(np.linalg.norm(z), step * self.w))


class BareLogistic(ak.Loss):
    def value(self, prediction, y):
        return ak.LogisticLoss().value(prediction, y)

    def prox(self, v, y, step):
        return ak.LogisticLoss().prox(v, y, step)


class Softplus(ak.Loss):
    def value(self, prediction, y):
        return float(np.sum(np.logaddexp(0, prediction) - y * prediction))

    def gradient(self, prediction, y):
        return scipy.special.expit(prediction) - y


def sample(seed=0):
    rng = np.random.default_rng(seed)
    Phi = rng.standard_normal((M, N))
    truth = np.repeat(rng.standard_normal(N // 5) * (np.arange(N // 5) % 2), 5)
    return rng, Phi, Phi @ truth + 0.3 * rng.standard_normal(M)


def differences(n, order):
    return scipy.sparse.csr_array(np.diff(np.eye(n), order, axis=0))


def like(rng, array):
    values = rng.standard_normal(np.shape(array))
    return values + 1j * rng.standard_normal(values.shape) if np.iscomplexobj(array) else values


def assert_is_slope(found, x_at):
    """A long difference may cross a kink and a short one shows the solves' error. Any will do."""
    errors = []
    for h in (1e-3, 3e-3, 1e-4, 1e-2):
        slope = (x_at(h) - x_at(-h)).ravel() / (2 * h)
        errors.append(np.linalg.norm(found - slope) / max(np.linalg.norm(slope), 1e-2))
        if errors[-1] <= 1e-4:
            return
    pytest.fail(f"The differences are off by {errors}.")


def assert_matches_differences(Phi, y, penalty, has_y=True, **options):
    rng, found = np.random.default_rng(1), ak.differentiate(Phi, y, penalty, **options)
    assert found.result.converged and found.result.x.any()

    def x(y, penalty):
        return ak.solve(Phi, y, penalty, tol=1e-13, max_iter=1000, **options).x

    for k, term in enumerate(penalty.terms):
        others = sum(penalty.terms[:k] + penalty.terms[k + 1 :])
        assert_is_slope(found.weights[:, k], lambda h, t=term, o=others: x(y, np.exp(h) * t + o))
    if has_y:
        dy = like(rng, y)
        moved = found.y.matvec(dy.ravel())
        assert_is_slope(moved, lambda h: x(y + h * dy, penalty))
        gradient = like(rng, moved)
        back = np.vdot(found.y.rmatvec(gradient), dy).real
        assert back == pytest.approx(np.vdot(gradient, moved).real, rel=1e-4)


ROUGH_REFERENCE = pytest.mark.filterwarnings("ignore:.*tol=1e-13:admmkit.ConvergenceWarning")
WINDOWS = [range(k, k + 10) for k in range(0, N - 9, 5)]
TERMS = [
    lambda rng: ak.L1(rng.uniform(0.5, 2, N)),
    lambda rng: ak.GroupL2(2.0, 5),
    lambda rng: ak.Fusion(1.5),
    lambda rng: ak.SquaredL2(1.0) @ ak.Difference(N),
    lambda rng: ak.L1(1.0) @ differences(N, 2),
    lambda rng: ak.L1(0.5) @ rng.standard_normal((12, N)),
    lambda rng: ak.LatentGroup(1.0, WINDOWS),
    lambda rng: ak.GroupUnion(2.0, WINDOWS),
    lambda rng: ak.Box(-0.4, 0.6),
    lambda rng: ak.Box(0, 0) @ np.ones((1, N)),
    lambda rng: ak.L1(1.0).around(0.2 * rng.standard_normal(10)).on(slice(5, 15)),
    lambda rng: Bare(1.0),
    lambda rng: Bare(0.7) @ ak.Difference(N),
]


@ROUGH_REFERENCE
@pytest.mark.parametrize("seed", range(len(TERMS)))
def test_random_sums(seed):
    rng, Phi, y = sample(seed)
    others = rng.choice(np.delete(np.arange(len(TERMS)), seed), rng.integers(1, 3), replace=False)
    penalty = sum(TERMS[k](rng) for k in (seed, *others)) + ak.SquaredL2(0.1)
    assert_matches_differences(Phi, y, penalty, intercept=bool(seed % 2))


SPARSE_GROUP = ak.L1(0.3) + ak.GroupL2(0.4, 5)
LOSSES = {
    "weights": lambda y: (y, ak.SquaredLoss(np.arange(M) % 4)),
    "huber": lambda y: (y, ak.HuberLoss(0.2)),
    "absolute": lambda y: (y, ak.AbsoluteLoss()),
    "ball": lambda y: (y, ak.NoiseBall(2.0)),
    "poisson": lambda y: (np.exp(y / 4), ak.PoissonLoss()),
    "logistic": lambda y: (0.5 + 0.4 * np.tanh(y), ak.LogisticLoss()),
    "only a prox": lambda y: (0.5 + 0.4 * np.tanh(y), BareLogistic()),
    "only a gradient": lambda y: (0.5 + 0.4 * np.tanh(y), Softplus()),
}


@ROUGH_REFERENCE
@pytest.mark.parametrize("name", LOSSES)
def test_losses(name):
    _, Phi, y = sample()
    y, loss = LOSSES[name](y)
    assert_matches_differences(Phi, y, SPARSE_GROUP, loss=loss, intercept=True)


def forms(rng, Phi, y):
    both, twisted = np.column_stack([y, y[::-1]]), Phi + 1j * Phi[::-1]
    units, (smooth, spikes) = 10 ** rng.uniform(-4, 4, N), ak.unknowns(M, M)
    sparse = scipy.sparse.csr_array(Phi * (rng.random(Phi.shape) < 0.3))
    parts = ak.SquaredL2(5.0) @ differences(M, 2) @ smooth + ak.L1(1.0) @ spikes
    bounded = ak.L1(1.0) + ak.Fusion(2.0) + ak.Box(-0.5, 0.5)
    by_column = ak.L1(rng.uniform(1, 3, (N, 2))) + ak.Fusion(1.0)
    classes = {"loss": ak.MultinomialLoss(), "intercept": True, "has_y": False}
    return {
        "standardize": (Phi + 1, y, bounded, {"standardize": True, "intercept": True}),
        "units": (Phi * units, y, ak.L1(units) + ak.SquaredL2(units**2), {}),
        "columns": (Phi, both, by_column, {"intercept": True}),
        "joint": (Phi, both, ak.GroupL2(4.0, 2), {"joint": True, "intercept": True}),
        "complex": (twisted, y + 1j * y[::-1], ak.L1(3.0) + ak.Fusion(2.0), {"intercept": True}),
        "real x": (twisted, y + 1j * y[::-1], 5 * SPARSE_GROUP, {"real": True}),
        "sparse": (sparse, y, 5 * SPARSE_GROUP, {"intercept": True}),
        "operator": (aslinearoperator(Phi), y, 5 * SPARSE_GROUP, {"intercept": True}),
        "unknowns": (smooth + spikes, y, parts, {}),
        "classes": (Phi, np.arange(M) % 3, ak.GroupL2(1.5, 3), classes),
    }  # fmt: skip


@ROUGH_REFERENCE
@pytest.mark.parametrize("name", forms(*sample()))
def test_forms_of_problem(name):
    *arguments, options = forms(*sample())[name]
    assert_matches_differences(*arguments, **options)


@ROUGH_REFERENCE
def test_hidden_unknowns():
    imaging = pytest.importorskip("admmkit_imaging")
    image = np.add.outer(np.arange(5.0), np.arange(5) > 2) + 0.2 * sample()[1][:5, :5]
    penalty = ak.L1(0.1) + imaging.GeneralizedVariation(0.1, 0.15, (5, 5))
    assert_matches_differences(None, image, penalty)


@ROUGH_REFERENCE
@pytest.mark.parametrize("terms", [(0, 1, 2), (4, 8), (5, 1), (11, 2)])
@pytest.mark.parametrize("loss", [None, ak.HuberLoss(0.5)])
def test_with_products_alone(terms, loss, monkeypatch):
    monkeypatch.setattr(response, "choose_backend", backend.matrix_free)
    rng, Phi, y = sample()
    penalty = sum(TERMS[k](rng) for k in terms) + ak.SquaredL2(0.5)
    assert_matches_differences(Phi, y, penalty, loss=loss)


@pytest.mark.parametrize("intercept", [False, True])
def test_df_counts_the_lassos_entries_and_the_fused_lassos_segments(intercept):
    _, Phi, y = sample()
    lasso = ak.differentiate(Phi, y, ak.L1(2.0), intercept=intercept)
    assert lasso.df == pytest.approx(np.count_nonzero(lasso.result.x) + intercept, abs=1e-5)
    np.testing.assert_array_equal(lasso.support[0], lasso.result.x != 0)
    fused = ak.differentiate(Phi, y, ak.L1(1.0) + ak.Fusion(2.0), intercept=intercept)
    levels = np.unique(fused.result.x.round(9))
    assert fused.df == pytest.approx(np.count_nonzero(levels) + intercept, abs=1e-5)
    np.testing.assert_array_equal(fused.support[1], np.diff(fused.result.x) != 0)


@pytest.mark.parametrize("n, order, weight", [(200, 2, 10), (200, 3, 100), (3000, 2, 300)])
def test_df_counts_a_trends_knots(n, order, weight):
    t = np.linspace(0, 1, n)
    y = 10 * abs(t - 0.3) - 7 * abs(t - 0.7) + 0.1 * np.random.default_rng(0).standard_normal(n)
    D = scipy.sparse.eye_array(n, format="csr")
    for _ in range(order):
        D = D[1:] - D[:-1]
    found = ak.differentiate(None, y, ak.L1(weight) @ D)
    knots = np.abs(D @ found.result.x) > 1e-9
    np.testing.assert_array_equal(found.support[0], knots)
    assert found.df == pytest.approx(knots.sum() + order, abs=1e-4)


@pytest.mark.parametrize("unit", [1, 1 + 2j])
@pytest.mark.parametrize("weight", [1e-7, 1e-5, 1e-4, 3.0])
def test_df_of_a_ridge_is_its_trace(unit, weight):
    _, Phi, y = sample()
    Phi = Phi + (unit - 1) * Phi[::-1]
    squares = np.linalg.svd(Phi, compute_uv=False) ** 2
    found = ak.differentiate(Phi, unit * y, ak.SquaredL2(weight))
    assert found.is_df_exact
    assert M - found.df == pytest.approx(np.sum(weight / (squares + weight)), rel=1e-4)


@pytest.mark.parametrize("loss", [ak.SquaredLoss, lambda w: ak.HuberLoss(100, weights=w)])
def test_leaving_a_row_out_of_a_ridge(loss):
    rng, Phi, y = sample()
    weights, ridge = rng.uniform(0.5, 2, M), ak.SquaredL2(2.0)
    problem = Problem(Phi, y, ridge, intercept=True, loss=loss(weights))
    (found,) = Sensitivity(problem, ridge, problem.solve(ridge, tol=1e-12)).left_out()
    X, penalty = np.column_stack([Phi, np.ones(M)]), np.diag([2.0] * N + [0])
    for row in range(M):
        kept = X.T * (weights * (np.arange(M) != row))
        miss = X[row] @ np.linalg.solve(kept @ X + penalty, kept @ y) - y[row]
        assert found[row] - problem.inputs.y[row, 0] == pytest.approx(miss, abs=1e-4)


def test_a_large_problem_stays_matrix_free_and_its_df_repeats():
    n, rng = 20_000, np.random.default_rng(0)
    rows, calls = np.sort(rng.choice(n, n // 2, replace=False)), []

    def forward(x):
        calls.append(1)
        return scipy.fft.dct(x, norm="ortho")[rows]

    def adjoint(r):
        return scipy.fft.idct(np.bincount(rows, r, n), norm="ortho")

    Phi = LinearOperator((rows.size, n), forward, adjoint, dtype=float)
    y = Phi @ (rng.standard_normal(n) * (rng.random(n) < 0.1)) + 0.01 * rng.standard_normal(n // 2)
    first, second = (ak.differentiate(Phi, y, ak.L1(0.05), probes=2) for _ in range(2))
    assert first.df == second.df == pytest.approx(np.count_nonzero(first.result.x), rel=0.08)
    assert not first.is_df_exact and len(calls) < 500


def test_a_transforms_zeros_at_a_size_beyond_any_matrix():
    n = 4000
    y, transform = np.random.default_rng(0).standard_normal(n), pylops.signalprocessing.DCT(n)
    found, kept = ak.differentiate(None, y, ak.L1(1.0) @ transform), np.abs(transform @ y) > 1
    np.testing.assert_array_equal(found.support[0], kept)
    expected = -transform.H @ (kept * np.sign(transform @ y))
    np.testing.assert_allclose(found.weights[:, 0], expected, atol=1e-5)


def test_at_a_kink_zeros_ties_and_bounds_stay():
    for y, penalty, df in [
        ([1.0, 3.0], ak.L1(1.0), 1),
        ([0.0, 2.0], ak.Fusion(1.0), 1),
        ([0.0, 2.0], ak.NonNegative(), 1),
        ([3.0, 4.0], ak.GroupL2(5.0, 2), 0),
        ([0.0, 0.0], ak.SquaredL2(1.0), 1),
    ]:
        assert ak.differentiate(None, y, penalty).df == pytest.approx(df, abs=1e-6)


def test_one_of_many_solutions_says_so_and_moves_least():
    _, Phi, y = sample()
    single = ak.differentiate(Phi, y, ak.L1(2.0))
    # A plain run of ADMM splits each entry between its twins.
    twins = ak.differentiate(np.hstack([Phi, Phi]), y, ak.L1(2.0), linear_solver="direct")
    assert twins.df == pytest.approx(single.df, abs=1e-3)
    with pytest.warns(UserWarning, match="one of many solutions") as seen:
        np.testing.assert_allclose(twins.weights, np.tile(single.weights / 2, (2, 1)), atol=1e-5)
    assert seen[0].filename == __file__


def test_a_system_that_cg_cannot_solve_says_so(monkeypatch):
    monkeypatch.setattr(response, "choose_backend", backend.matrix_free)
    rng, Phi, y = sample()
    found = ak.differentiate(np.hstack([Phi, Phi]), y, ak.L1(2.0), linear_solver="direct")
    with pytest.warns(ak.ConvergenceWarning, match="may be off"):
        found.y.rmatvec(rng.standard_normal(2 * N))


def test_labels_of_either_coding_have_one_df_but_only_shares_have_a_derivative():
    _, Phi, y = sample()
    signed, shares = (
        ak.differentiate(Phi, labels, ak.L1(1.0), loss=ak.LogisticLoss())
        for labels in (np.sign(y), y > 0)
    )
    assert signed.df == pytest.approx(np.count_nonzero(shares.result.x), abs=1e-4)
    free, chances = Phi[:, shares.result.x != 0], scipy.special.expit(Phi @ shares.result.x)
    expected = np.linalg.solve(free.T * (chances * (1 - chances)) @ free, free.T @ y)
    np.testing.assert_allclose((shares.y @ y)[shares.result.x != 0], expected, rtol=1e-4)
    with pytest.raises(ValueError, match="as 0 and 1"):
        signed.y @ y
    classes = ak.differentiate(Phi, np.arange(M) % 3, ak.SquaredL2(1.0), loss=ak.MultinomialLoss())
    with pytest.raises(ValueError, match="y holds classes"):
        classes.y.rmatvec(np.ones(3 * N))


def test_later_changes_to_the_arrays_do_not_reach_the_derivative():
    _, Phi, y = sample()
    before, after = (ak.differentiate(Phi, y, SPARSE_GROUP) for _ in range(2))
    expected = before.weights
    Phi[:], y[:] = 1.0, 2.0
    np.testing.assert_array_equal(after.weights, expected)


def test_no_penalty_and_no_free_entry():
    _, Phi, y = sample()
    plain = ak.differentiate(Phi[:, :5], y, None)
    np.testing.assert_allclose(plain.y.todense(), np.linalg.pinv(Phi[:, :5]), atol=1e-10)
    assert plain.weights.shape == (5, 0)
    empty = ak.differentiate(Phi, y, ak.L1(1e4), intercept=True)
    assert empty.df == pytest.approx(1) and not (empty.weights.any() or empty.support[0].any())


def test_bad_options():
    with pytest.raises(ValueError, match="probes must"):
        ak.differentiate(None, [1.0], None, probes=0)
    with pytest.raises(TypeError, match="toll"):
        ak.differentiate(None, [1.0], None, toll=1)


@pytest.mark.parametrize("options", [{}, {"intercept": True, "standardize": True}])
def test_the_scale_that_stands_for_a_noise_ball(options):
    _, Phi, y = sample()
    both = np.column_stack([y, 2 * y[::-1]])
    ball = ak.solve(Phi, both, SPARSE_GROUP, loss=ak.NoiseBall(2.0), tol=1e-10, **options)
    scales = pickle.loads(pickle.dumps(ball)).equivalent_scale
    for scale, column, x in zip(scales, both.T, ball.x.T, strict=True):
        plain = ak.solve(Phi, column, scale * SPARSE_GROUP, tol=1e-10, **options)
        np.testing.assert_allclose(plain.x, x, atol=1e-3)
    assert plain.equivalent_scale is None
    assert ak.solve(Phi, y, SPARSE_GROUP, loss=ak.NoiseBall(0)).equivalent_scale == 0
    assert ak.solve(Phi, y, SPARSE_GROUP, loss=ak.NoiseBall(1e3)).equivalent_scale > 1e3
