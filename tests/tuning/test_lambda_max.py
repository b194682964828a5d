"""lambda_max against its definition, as CVXPY solves it."""

import cvxpy as cp
import numpy as np
import pylops
import pytest
import scipy.sparse
from samples import Hinge
from scipy.sparse.linalg import aslinearoperator

import admmkit as ak

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")

M, N = 30, 12
rng = np.random.default_rng(0)
PHI = rng.standard_normal((M, N))
Y = PHI @ np.repeat([0.0, 2.0, -1.0], 4) + rng.standard_normal(M) + 1
TALL, WIDE = rng.standard_normal((20, N)), rng.standard_normal((5, N))
SOME_FREE = np.r_[0, 0, np.linspace(0.5, 2, N - 2)]
WINDOWS = [list(range(k, k + 4)) for k in range(0, 9, 2)]
BLOCKS = WINDOWS[::2]


class Elastic(ak.Penalty):
    def value(self, z):
        return np.abs(z).sum() + z @ z / 2

    def prox(self, v, step):
        return (v - np.clip(v, -step, step)) / (1 + step)


class LooseL1(ak.Penalty):
    def value(self, z):
        return np.abs(z).sum()

    def prox(self, v, step):
        return v - np.clip(v, -step, step)

    def dual_norm(self, u):
        return np.linalg.norm(u)


def l1(x, w=1.0):
    return cp.sum(cp.multiply(w, cp.abs(x)))


def groups(x, members):
    return sum(cp.norm(x[group]) for group in members)


def tv(x):
    return l1(cp.diff(x))


def reference(misfit, penalty, constraints=lambda x: []):
    """The multiplier of `penalty ≤ radius` tends to lambda_max, and is linear in a small radius."""
    x, radius = cp.Variable(N), cp.Parameter()
    within = penalty(x) <= radius
    problem = cp.Problem(cp.Minimize(misfit(x)), [within, *constraints(x)])
    multipliers = []
    for radius.value in (1e-3, 2e-3):
        problem.solve(solver="CLARABEL", tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12)
        multipliers.append(np.sum(within.dual_value))
    return 2 * multipliers[0] - multipliers[1]


def squares(x):
    return cp.sum_squares(PHI @ x - Y) / 2


CASES = {
    "lasso": (ak.L1(2.0), lambda x: 2 * l1(x)),
    "free entries": (ak.L1(SOME_FREE), lambda x: l1(x, SOME_FREE)),
    "groups": (ak.GroupL2(1.0, 4), lambda x: groups(x, BLOCKS)),
    "entries in no group": (ak.GroupL2(1.0, BLOCKS[:2]), lambda x: groups(x, BLOCKS[:2])),
    "overlap": (ak.LatentGroup(1.0, WINDOWS), lambda x: groups(x, WINDOWS)),
    "fusion": (ak.Fusion(1.0), tv),
    "free jumps": (ak.Fusion(SOME_FREE[1:]), lambda x: l1(cp.diff(x), SOME_FREE[1:])),
    "anchor": (ak.Fusion(1.0, anchor=True), lambda x: tv(x) + cp.abs(x[-1])),
    "sgf": (
        ak.L1(0.5) + ak.GroupL2(2.0, 4) + ak.Fusion(3.0),
        lambda x: 0.5 * l1(x) + 2 * groups(x, BLOCKS) + 3 * tv(x),
    ),
    "trend": (ak.L1(1.0) @ pylops.SecondDerivative(N), lambda x: l1(cp.diff(x, 2))),
    "trend and fusion": (
        ak.L1(1.0) @ pylops.SecondDerivative(N) + ak.Fusion(0.3),
        lambda x: l1(cp.diff(x, 2)) + 0.3 * tv(x),
    ),
    "tall A": (ak.L1(1.0) @ TALL, lambda x: l1(TALL @ x)),
    "wide A": (ak.L1(1.0) @ aslinearoperator(WIDE), lambda x: l1(WIDE @ x)),
    "elastic net": (ak.L1(1.0) + ak.SquaredL2(5.0), l1),
    "curved plugin": (Elastic(), l1),
    "loose dual": (LooseL1(), l1),
    "one-sided plugin": (Hinge(1.5), lambda x: 1.5 * cp.sum(cp.pos(x))),
    "plugin and fusion": (Hinge(1.0) + ak.Fusion(1.0), lambda x: cp.sum(cp.pos(x)) + tv(x)),
    "infinite weight": (
        ak.GroupL2([1, np.inf, 1], 4) + ak.Fusion(1.0),
        lambda x: groups(x, BLOCKS[::2]) + tv(x),
        lambda x: [x[4:8] == 0],
    ),
    "non-positive": (ak.L1(1.0) + ak.Box(None, 0), l1, lambda x: [x <= 0]),
    "narrow box": (ak.L1(1.0) + ak.Box(-0.01, 0.01), l1, lambda x: [cp.abs(x) <= 0.01]),
    "fusion, bound idle": (ak.Fusion(1.0) + ak.NonNegative(), tv, lambda x: [x >= 0]),
    "fusion, bound met": (ak.Fusion(1.0) + ak.Box(1, 5), tv, lambda x: [x >= 1, x <= 5]),
}


@pytest.mark.parametrize("name", CASES)
def test_matches_the_definition(name):
    penalty, *model = CASES[name]
    assert ak.lambda_max(PHI, Y, penalty) == pytest.approx(reference(squares, *model), rel=2e-6)


@pytest.mark.parametrize("name", ["lasso", "free entries", "overlap", "fusion", "sgf"])
@pytest.mark.parametrize("tol", [1e-6, 1e-12])
def test_the_penalty_vanishes_there_and_not_just_below(name, tol):
    penalty = CASES[name][0]
    top = ak.lambda_max(PHI, Y, penalty)
    # At the kink itself zeros are exact, but ties are only as close as tol asks.
    for factor in (1.0001,) if name == "fusion" else (1, 1.0001):
        assert penalty(ak.solve(PHI, Y, factor * top * penalty, tol=tol).x) == 0
    assert penalty(ak.solve(PHI, Y, 0.9999 * top * penalty, tol=1e-12).x) > 1e-6


LABELS, WEIGHTS = np.where(Y > 1, 1.0, -1.0), np.arange(M) % 3
LOSSES = {
    "weighted": (ak.SquaredLoss(WEIGHTS), Y, lambda x: WEIGHTS @ cp.square(PHI @ x - Y) / 2),
    "huber": (ak.HuberLoss(2.0), Y, lambda x: cp.sum(cp.huber(PHI @ x - Y, 2.0)) / 2),
    "absolute": (ak.AbsoluteLoss(), Y, lambda x: l1(PHI @ x - Y)),
    "absolute, ties": (ak.AbsoluteLoss(), Y * (Y > 0), lambda x: l1(PHI @ x - Y * (Y > 0))),
    "logistic": (
        ak.LogisticLoss(),
        LABELS > 0,
        lambda x: cp.sum(cp.logistic(-cp.multiply(LABELS, PHI @ x))),
    ),
}


@pytest.mark.parametrize("name", ["lasso", "free entries", "fusion"])
@pytest.mark.parametrize("kind", LOSSES)
def test_other_losses(kind, name):
    (loss, y, misfit), (penalty, model) = LOSSES[kind], CASES[name]
    expected = reference(misfit, model)
    assert ak.lambda_max(PHI, y, penalty, loss=loss) == pytest.approx(expected, rel=5e-6)


ONES, CONTRASTS = np.ones((1, N)), WIDE[:2] - WIDE[:2].mean(axis=1, keepdims=True)
BOUNDS_ON_AX = {
    "sum of zero": (ak.Box(0, 0) @ ONES, lambda x: [cp.sum(x) == 0]),
    "sum of one": (ak.Box(1, 1) @ ONES, lambda x: [cp.sum(x) == 1]),
    "small sum": (ak.Box(-0.1, 0.1) @ ONES, lambda x: [cp.abs(cp.sum(x)) <= 0.1]),
    "two equations": (ak.Box(0, 0) @ WIDE[:2], lambda x: [WIDE[:2] @ x == 0]),
    # A constant x meets these but for rounding.
    "contrasts": (ak.Box(0, 0) @ CONTRASTS, lambda x: [CONTRASTS @ x == 0]),
}


@pytest.mark.parametrize("name", ["free entries", "fusion"])
@pytest.mark.parametrize("kind", ["weighted", "huber", "logistic"])
@pytest.mark.parametrize("bounds", BOUNDS_ON_AX)
def test_bounds_on_what_the_penalty_leaves_free(bounds, kind, name):
    (loss, y, misfit), (penalty, model) = LOSSES[kind], CASES[name]
    term, constraints = BOUNDS_ON_AX[bounds]
    expected = reference(misfit, model, constraints)
    assert ak.lambda_max(PHI, y, penalty + term, loss=loss) == pytest.approx(expected, rel=5e-6)


@pytest.mark.parametrize("seed", range(6))
def test_a_slight_miss_of_a_bound_is_not_taken_for_a_gain(seed):
    """With x[0] = 1 − Σ x[1:] the bound is gone, and a lasso with one free entry is left."""
    rng = np.random.default_rng(seed)
    Phi = rng.standard_normal((30, 8))
    y = Phi[:, :4] @ rng.normal(0, 3, 4) + 0.3 * rng.standard_normal(30)
    rest, target = Phi[:, 1:] - Phi[:, :1], y - Phi[:, 0]
    residual = target - rest[:, :1] @ np.linalg.lstsq(rest[:, :1], target)[0]
    penalty = ak.L1(np.arange(8) > 1) + ak.Box(1, 1) @ np.ones((1, 8))
    expected = np.abs(rest.T @ residual).max()
    assert ak.lambda_max(Phi, y, penalty) == pytest.approx(expected, rel=2e-6)


@pytest.mark.parametrize("name", ["lasso", "fusion", "sgf"])
@pytest.mark.parametrize("real", [False, True])
def test_complex_data(name, real):
    Phi, y = PHI + 1j * PHI[::-1], Y + 2j * np.roll(Y, 1)
    penalty, model = CASES[name]
    x, flat = cp.Variable(N, complex=not real), Phi.sum(axis=1)
    level = np.vdot(flat, y) / np.vdot(flat, flat) if name == "fusion" else 0j
    g = Phi.conj().T @ (y - flat * (level.real if real else level))
    dual_norm = cp.Problem(cp.Maximize(cp.real(g.conj() @ x)), [model(x) <= 1]).solve("CLARABEL")
    assert ak.lambda_max(Phi, y, penalty, real=real) == pytest.approx(dual_norm, rel=1e-6)


@pytest.mark.parametrize("kind", [scipy.sparse.csr_array, aslinearoperator, pylops.MatrixMult])
def test_kinds_of_Phi(kind):
    expected = ak.lambda_max(PHI, Y, ak.Fusion(1.0))
    assert ak.lambda_max(kind(PHI), Y, ak.Fusion(1.0)) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("scale", [1e-8, 1e8])
@pytest.mark.parametrize("name", ["sgf", "one-sided plugin", "non-positive"])
def test_follows_the_scale_of_the_data(name, scale):
    penalty = CASES[name][0]
    expected = scale * ak.lambda_max(PHI, Y, penalty)
    assert ak.lambda_max(PHI, scale * Y, penalty) == pytest.approx(expected, rel=1e-6)


def test_long_signals_have_closed_forms():
    y = np.random.default_rng(1).standard_normal(20_000).cumsum()
    sums = np.cumsum(y - y.mean())
    assert ak.lambda_max(None, y, ak.Fusion(1.0)) == pytest.approx(np.abs(sums).max(), rel=1e-6)
    t = np.arange(y.size)
    sums = (y - np.polyval(np.polyfit(t, y, 1), t)).cumsum().cumsum()
    trend = ak.L1(1.0) @ pylops.SecondDerivative(y.size)
    assert ak.lambda_max(None, y, trend) == pytest.approx(np.abs(sums).max(), rel=1e-6)


def test_columns_take_the_largest_and_an_image_is_one_problem():
    both = np.column_stack([Y, 3 * Y])
    assert ak.lambda_max(PHI, both, ak.L1(1.0)) == pytest.approx(3 * np.abs(PHI.T @ Y).max())
    image, gradient = Y[:N].reshape(3, 4), pylops.Gradient((3, 4), kind="forward")
    matrix = gradient.todense()
    expected = reference(lambda x: cp.sum_squares(x - Y[:N]) / 2, lambda x: l1(matrix @ x))
    assert ak.lambda_max(None, image, ak.L1(1.0) @ gradient) == pytest.approx(expected, rel=2e-6)


def test_errs_on_the_high_side():
    exact = np.abs(PHI.T @ Y).max()
    for penalty in (ak.L1(1.0), LooseL1(), Elastic(), ak.L1(0.5) + ak.L1(0.5) @ -np.eye(N)):
        assert exact <= ak.lambda_max(PHI, Y, penalty) <= exact * (1 + 1e-6)


@pytest.mark.parametrize("free", [0, 100])
def test_an_operator_too_large_to_multiply_out(free):
    y, dct = np.random.default_rng(2).standard_normal(2000), pylops.signalprocessing.DCT(2000)
    top = ak.lambda_max(None, y, ak.L1(np.arange(2000) >= free) @ dct)
    assert top == pytest.approx(np.abs(dct @ y)[free:].max(), rel=1e-6)


def test_group_union_has_the_largest_group_norm():
    expected = max(np.linalg.norm((PHI.T @ Y)[group]) for group in WINDOWS)
    assert ak.lambda_max(PHI, Y, ak.GroupUnion(1.0, WINDOWS)) == pytest.approx(expected, rel=1e-6)


def test_nothing_to_fit():
    assert ak.lambda_max(PHI, 0 * Y, CASES["sgf"][0]) == 0
    assert ak.lambda_max(None, np.full(7, 0.1), ak.Fusion(1.0)) == 0
    assert ak.lambda_max(None, [-1, -2], ak.L1(1.0) + ak.NonNegative()) == 0
    assert ak.lambda_max(PHI, Y, ak.L1(0.0) + ak.NonNegative()) == 0


@pytest.mark.parametrize(
    ("penalty", "loss"),
    [
        (ak.SquaredL2(1.0), None),
        (ak.SquaredL2(1.0) + ak.Fusion(1.0), None),
        (ak.L1(1.0) + ak.Box(1, 2), None),
        (ak.Fusion(1.0) + ak.Box(np.arange(N), np.arange(N) + 1), None),
        (ak.L1(1.0), ak.NoiseBall(1.0)),
    ],
)
def test_says_when_there_is_none(penalty, loss):
    with pytest.raises(ValueError, match="no lambda_max"):
        ak.lambda_max(PHI, Y, penalty, loss=loss)


def test_total_variation_needs_no_explicit_matrix():
    image = np.kron(Y[:16].reshape(4, 4), np.ones((10, 10)))
    gradient = pylops.Gradient(image.shape, kind="forward")
    flow = cp.Variable(gradient.shape[0])
    carries = gradient.tosparse().T @ flow == (image - image.mean()).ravel()
    expected = cp.Problem(cp.Minimize(cp.norm_inf(flow)), [carries]).solve("CLARABEL")
    assert ak.lambda_max(None, image, ak.L1(1.0) @ gradient) == pytest.approx(expected, rel=2e-6)
