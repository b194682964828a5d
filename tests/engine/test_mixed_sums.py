"""The rest of the algebra against Clarabel: terms, losses, complex data and several columns."""

import numpy as np
import pylops
import pytest
import scipy.sparse
from reference import assert_optimal
from samples import LGF, SGF, Hinge, sensed
from scipy.sparse.linalg import aslinearoperator

import admmkit as ak

N = 60
A = np.random.default_rng(3).standard_normal((25, N)) / 8
ROW_WEIGHTS = np.random.default_rng(4).uniform(0, 3, 90) * (np.arange(90) % 7 != 0)
WINDOWS = ak.Groups.windows(6, overlap=3)
PENALTIES = {
    "ridge": ak.SquaredL2(0.3),
    "elastic-net": ak.L1(0.2) + ak.SquaredL2(0.3),
    "positive": ak.NonNegative() + ak.SquaredL2(1e-3),
    "box": ak.Box(-1, 2) + SGF,
    "box-off-zero": ak.Box(0.5, 2) + ak.L1(0.3),
    "union": ak.GroupUnion(0.6, WINDOWS) + ak.Fusion(0.3),
    "anchored": ak.Fusion(0.5, anchor=True),
    "fusion-alone": ak.Fusion(0.5),
    "smooth": 2 * ak.L1(0.3) @ pylops.SecondDerivative(N) + ak.NonNegative(),
    "analysis": ak.L1(0.1) + (ak.GroupL2(0.5, 5) + ak.SquaredL2(0.1)) @ A,
    "chain": ak.L1(0.1) + ak.Fusion(0.3) @ A @ pylops.Diagonal(np.linspace(0.5, 2, N)),
    "part": ak.L1(0.3) @ pylops.Restriction(N, np.arange(5, N)),
    "monotone": ak.NonNegative() @ ak.Difference(N) + ak.L1(0.1),
    "plugin": Hinge(0.3) + ak.Fusion(0.4),
    "composed-plugin": 2 * Hinge(0.3) @ A + ak.L1(0.2),
}


@pytest.mark.parametrize("name", PENALTIES)
@pytest.mark.parametrize("m", [30, 90])
@pytest.mark.parametrize("linear_solver", ["auto", "cg"])
def test_terms(name, m, linear_solver):
    assert_optimal(*sensed(m, N), PENALTIES[name], linear_solver=linear_solver)


def losses(y):
    weights = ROW_WEIGHTS[: y.size]
    return {
        "weighted": ak.SquaredLoss(weights),
        "huber": ak.HuberLoss(0.3),
        "weighted-huber": ak.HuberLoss(0.3, weights=weights),
        "absolute": ak.AbsoluteLoss(),
        "weighted-absolute": ak.AbsoluteLoss(weights=weights),
        "logistic": ak.LogisticLoss(),
        "weighted-logistic": ak.LogisticLoss(weights=weights),
        "ball": ak.NoiseBall(0.25 * y.size**0.5),
    }


@pytest.mark.parametrize("name", losses(np.ones(1)))
@pytest.mark.parametrize("penalty", [ak.L1(0.2), SGF, LGF], ids=["l1", "sgf", "lgf"])
@pytest.mark.parametrize("kind", ["wide", "tall", "operator", "none"])
def test_losses(name, penalty, kind):
    Phi, y = sensed(90 if kind == "tall" else 30, N)
    Phi = {"operator": aslinearoperator(Phi), "none": None}.get(kind, Phi)
    if "logistic" in name:
        y, penalty = y > 0, 0.2 * penalty
    assert_optimal(Phi, y, penalty, loss=losses(y)[name])


def test_basis_pursuit_recovers_a_sparse_signal(rng):
    Phi, truth = rng.standard_normal((40, 100)), np.zeros(100)
    truth[[3, 50, 77]] = 2, -1, 4
    result = assert_optimal(Phi, Phi @ truth, ak.L1(1.0), loss=ak.NoiseBall(0))
    np.testing.assert_allclose(result.x, truth, atol=1e-5)


def test_both_codings_of_labels_agree():
    Phi, y = sensed()
    fits = [
        ak.solve(Phi, labels, 0.2 * SGF, loss=ak.LogisticLoss()) for labels in (y > 0, np.sign(y))
    ]
    np.testing.assert_array_equal(fits[0].x, fits[1].x)


def test_a_loss_of_ones_own():
    class Scaled(ak.Loss):
        def value(self, prediction, y):
            return 1.5 * np.sum((prediction - y) ** 2)

        def prox(self, v, y, step):
            return (v + 3 * step * y) / (1 + 3 * step)

    result = ak.solve(*sensed(), SGF, loss=Scaled())
    expected = ak.solve(*sensed(), SGF, loss=ak.SquaredLoss(3.0), tol=1e-9)
    assert result.objective == pytest.approx(expected.objective, rel=1e-6)
    assert result.gap is None


def complex_problem(m=20, n=30):
    (a, y), (b, w) = sensed(m, n), sensed(m, n, seed=1)
    return a + 1j * b, y + 1j * w


@pytest.mark.parametrize(
    "penalty",
    [
        ak.L1(0.5),
        SGF,
        LGF,
        ak.SquaredL2(0.2) + ak.L1(0.3) @ A[:, :30],
        ak.L1(1.0) @ np.fft.fft(np.eye(30), norm="ortho")[:12] + ak.L1(0.2),
    ],
    ids=["l1", "sgf", "lgf", "analysis", "fourier"],
)
@pytest.mark.parametrize("kind", [np.asarray, scipy.sparse.csr_array, aslinearoperator, np.real])
@pytest.mark.parametrize("real", [False, True])
def test_complex_data(penalty, kind, real):
    Phi, y = complex_problem()
    result = assert_optimal(kind(Phi), y, penalty, real=real)
    assert np.iscomplexobj(result.x) != real


@pytest.mark.parametrize("name", ["weighted", "huber", "absolute", "ball"])
def test_complex_losses(name):
    Phi, y = complex_problem()
    assert_optimal(Phi, y, ak.L1(0.5), loss=losses(y)[name])


def test_a_bound_makes_x_real():
    result = assert_optimal(*complex_problem(), ak.NonNegative() + ak.Fusion(0.3))
    assert result.x.dtype == np.float64
    assert result.x.min() == 0


def test_columns_of_y_share_one_factorisation(monkeypatch):
    Phi, y = sensed()
    Y = np.column_stack([y, -30 * y[::-1], np.zeros(30), y + 1])
    alone = [ak.solve(Phi, column, SGF, tol=1e-9) for column in Y.T]
    calls = []
    for name in ("cholesky", "eigh"):
        original = getattr(np.linalg, name)
        monkeypatch.setattr(np.linalg, name, lambda a, f=original: calls.append(a) or f(a))
    result = ak.solve(Phi, Y, SGF)
    # The x-update's matrix is M×M. A proof may factorise another, on the segments of x.
    assert [a.shape for a in calls].count((len(y), len(y))) == 1
    assert result.objective == pytest.approx(sum(r.objective for r in alone), rel=1e-6)
    assert result.objective == pytest.approx(
        0.5 * np.sum((Phi @ result.x - Y) ** 2) + SGF(result.x)
    )
    for column, single in zip(result.x.T, alone, strict=True):
        np.testing.assert_allclose(column, single.x, atol=1e-2 * np.abs(single.x).max())
    assert ak.solve(Phi, Y[:, :1], SGF).x.shape == (N, 1)


def test_each_column_may_miss_its_own_samples():
    Y = np.column_stack([sensed(40)[1], sensed(40, seed=1)[1]])
    Y[3, 0] = Y[20:25, 1] = np.nan
    result = ak.solve(None, Y, ak.Fusion(0.5), loss=ak.SquaredLoss(np.isfinite(Y)))
    alone = [
        assert_optimal(None, y, ak.Fusion(0.5), loss=ak.SquaredLoss(np.isfinite(y))) for y in Y.T
    ]
    assert result.objective == pytest.approx(sum(r.objective for r in alone), rel=1e-6)


def test_a_y_shaped_like_the_penaltys_operator_is_one_image(rng):
    image, penalty = (
        rng.standard_normal((6, 7)),
        ak.L1(0.4) @ pylops.Gradient((6, 7), kind="forward"),
    )
    result = ak.solve(None, image, penalty)
    flat = assert_optimal(None, image.ravel(), penalty)
    np.testing.assert_array_equal(result.x, flat.x.reshape(6, 7))
    assert penalty(result.x) == penalty(flat.x)
