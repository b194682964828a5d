"""What `converged`, `gap` and `certify` promise."""

from dataclasses import dataclass

import large_problems
import numpy as np
import pylops
import pytest
import random_problems
from reference import assert_optimal, reference
from samples import LGF, SGF, Hinge, sensed
from scipy.sparse.linalg import aslinearoperator

import admmkit as ak

N = 60
FREE = np.where(np.arange(N) % 9 == 0, 0.0, 0.3)
NORMS = {
    "sgf": SGF,
    "overlap": LGF,
    "fusion": ak.Fusion(0.5),
    "broken-fusion": ak.Fusion(FREE[1:]),
    "free-entries": ak.L1(FREE),
    "uncovered": ak.LatentGroup(0.5, [range(30), range(20, 55)]),
    "trend": ak.L1(0.5) @ pylops.SecondDerivative(N),
    "union": ak.GroupUnion(0.5, ak.Groups.windows(6, overlap=3)),
    "box": ak.Box(-1, 2),
    "positive": ak.NonNegative() + ak.Fusion(0.2),
}


@pytest.mark.parametrize("seed", range(150))
def test_a_slice_of_the_random_problems(seed):
    trial = random_problems.trial(seed, is_hard=False)
    if np.isnan(trial.excess):
        pytest.skip("Clarabel fails on this one.")
    assert trial.converged
    assert abs(trial.excess) <= random_problems.TOL
    assert trial.gap >= trial.excess - random_problems.REFERENCE_ERROR


@pytest.mark.filterwarnings("ignore::admmkit.ConvergenceWarning")
@pytest.mark.parametrize("smallest", [0.0, 1e-7, 1e-6, 3e-6, 1e-5, 1e-4, 1e-3])
@pytest.mark.parametrize("kind", [np.asarray, aslinearoperator])
def test_least_squares_does_not_overlook_a_flat_direction(smallest, kind, rng):
    left, right = (np.linalg.qr(rng.standard_normal((m, 8)))[0] for m in (50, 8))
    Phi, y = left * np.r_[np.ones(7), smallest] @ right, rng.standard_normal(50)
    optimum = 0.5 * (y @ y - np.sum((y @ left[:, : 8 if smallest else 7]) ** 2))
    result = ak.solve(kind(Phi), y, None, max_iter=1000)
    assert result.converged or 0 < smallest < 1e-5
    assert not result.converged or result.objective <= optimum * (1 + 1e-6)


@pytest.mark.parametrize("seed", range(30))
def test_a_slice_of_the_large_problems(seed):
    trial = large_problems.trial(seed, is_hard=False)
    assert trial.converged
    assert trial.excess <= min(random_problems.TOL, trial.gap + 1e-14)


@pytest.mark.filterwarnings("ignore::admmkit.ConvergenceWarning")
@pytest.mark.parametrize("name", NORMS)
@pytest.mark.parametrize("kind", [np.asarray, aslinearoperator])
def test_the_gap_holds_long_before_convergence(name, kind):
    Phi, y = sensed(correlation=0.9)
    optimum = reference(Phi, y, NORMS[name])[0]
    for max_iter in (1, 2, 5, 12, 30):
        result = ak.solve(kind(Phi), y, NORMS[name], max_iter=max_iter)
        assert (
            result.objective - optimum - 1e-8 * optimum
            <= result.gap
            <= result.objective * (1 + 1e-12)
        )


@pytest.mark.parametrize("name", NORMS)
@pytest.mark.parametrize("kind", [np.asarray, aslinearoperator])
@pytest.mark.parametrize("tol", [1e-6, 1e-12])
def test_certify_meets_tol(name, kind, tol):
    Phi, y = sensed(correlation=0.9)
    result = assert_optimal(kind(Phi), y, NORMS[name], certify=True, tol=tol)
    assert result.gap <= tol * result.objective


@pytest.mark.parametrize("name", ["sgf", "fusion", "free-entries"])
@pytest.mark.parametrize(
    "loss", [ak.HuberLoss(0.2), ak.AbsoluteLoss(), ak.LogisticLoss(), ak.NoiseBall(1.0)], ids=repr
)
def test_certify_under_the_other_losses(name, loss):
    Phi, y = sensed(50)
    y = np.sign(y) if isinstance(loss, ak.LogisticLoss) else y
    result = assert_optimal(Phi, y, NORMS[name], loss=loss, certify=True)
    assert result.gap <= 1e-6 * result.objective


def test_there_is_no_gap_without_a_dual():
    assert ak.solve(*sensed(), Hinge(0.3) + SGF).gap is None
    with pytest.raises(ValueError, match=r"certify=True.*Hinge.*dual_norm"):
        ak.solve(*sensed(), Hinge(0.3) + SGF, certify=True)


def test_a_plugin_opts_in_with_one_method():
    @dataclass(frozen=True)
    class Length(ak.Penalty):
        def value(self, z):
            return np.linalg.norm(z)

        def prox(self, v, step):
            return v * (1 - step / max(np.linalg.norm(v), step))

        def dual_norm(self, u):
            return np.linalg.norm(u)

    result = ak.solve(*sensed(), 2 * Length() + ak.Fusion(0.3), certify=True)
    optimum = reference(*sensed(), ak.GroupL2(2.0, N) + ak.Fusion(0.3))[0]
    assert result.objective - optimum - 1e-9 <= result.gap <= 1e-6 * result.objective


def test_newton_steps_finish_what_admm_finds_hard():
    Phi, y = sensed(40, 80, correlation=0.999)
    penalty = 1e-3 * (ak.L1(1.0) + Hinge(1.0))
    result = assert_optimal(Phi, y, penalty, loss=ak.AbsoluteLoss(), tol=1e-8)
    assert "Newton" in result.plan


def test_an_unreachable_tol_stops_and_says_so():
    with pytest.warns(ak.ConvergenceWarning, match="limit of double precision"):
        result = ak.solve(*sensed(), SGF, tol=1e-18)
    assert result.iterations < 2000
    assert result.gap <= 1e-12 * result.objective


@pytest.mark.parametrize(
    ("m", "penalty", "loss"),
    [
        (30, ak.Box(1, 2) + ak.Box(3, 4), None),
        (30, ak.Box(1, 2) + ak.L1(np.r_[np.inf, np.ones(N - 1)]), None),
        (30, ak.NonNegative() + ak.Box(-2, -1) @ np.ones((1, N)) + SGF, None),
        (30, ak.Box(-0.01, 0.01) + ak.L1(1.0), ak.NoiseBall(0.1)),
        (90, ak.L1(1.0), ak.NoiseBall(0)),
        (90, SGF, ak.NoiseBall(0.1)),
    ],
)
def test_constraints_that_cannot_be_met(m, penalty, loss):
    with pytest.warns(ak.ConvergenceWarning, match="^The constraints cannot be met"):
        result = ak.solve(*sensed(m), penalty, loss=loss)
    assert (result.converged, result.status) == (False, "infeasible")
    assert result.iterations < 2000


@pytest.mark.parametrize(
    ("m", "n", "mean", "spread"),
    [(5000, 100, 1e3, 1e2), (5000, 100, 0, 1e4), (200, 2000, 1e3, 1e2), (100, 10, 1e6, 1e5)],
)
def test_an_intercept_beside_raw_features(m, n, mean, spread, rng):
    Z = rng.standard_normal((m, n))
    X, y, weight = mean + spread * Z, Z[:, :10].sum(axis=1) + rng.normal(5, 1, m), 0.1 * m * spread
    centred = ak.solve(X - X.mean(axis=0), y - y.mean(), ak.L1(weight), certify=True, tol=1e-9)
    result = ak.solve(np.c_[np.ones(m), X], y, ak.L1(np.r_[0, np.full(n, weight)]))
    assert result.objective == pytest.approx(centred.objective, rel=1e-6)


@pytest.mark.parametrize("factor", [1e-2, 1e-4, 1e4])
def test_a_free_column_of_any_size(factor):
    Phi, y = sensed(300, 2000, active=0.02)
    penalty = ak.L1(np.r_[0, np.full(1999, 0.3)])
    optimum = ak.solve(Phi, y, penalty, certify=True, tol=1e-9).objective
    Phi[:, 0] *= factor
    assert ak.solve(Phi, y, penalty).objective == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("kind", [np.asarray, aslinearoperator])
def test_a_logistic_intercept_beside_raw_features(kind, rng):
    Z = rng.standard_normal((300, 40))
    y, penalty = Z[:, :5].sum(axis=1) + rng.normal(1, 1, 300) > 0, ak.L1(np.r_[0, np.full(40, 500)])
    assert_optimal(kind(np.c_[np.ones(300), 1e3 + 100 * Z]), y, penalty, loss=ak.LogisticLoss())


def test_a_loose_tol_on_a_blur(rng):
    Phi = np.exp(-0.5 * ((np.arange(800) - np.arange(800)[:, None]) / 4) ** 2) / 10
    y = Phi @ np.repeat(rng.standard_normal(20), 40) + 0.01 * rng.standard_normal(800)
    x = np.linalg.solve(Phi.T @ Phi + 1e-8 * np.eye(800), Phi.T @ y)
    optimum = 0.5 * np.sum((Phi @ x - y) ** 2) + 0.5e-8 * x @ x
    assert ak.solve(Phi, y, ak.SquaredL2(1e-8), tol=1e-2).objective <= 1.01 * optimum


@pytest.mark.parametrize("seed", range(10))
def test_a_large_offset_in_y(seed):
    rng = np.random.default_rng(seed)
    y = np.repeat(rng.standard_normal(10), 20) + 0.3 * rng.standard_normal(200) + 1e6
    loss = ak.SquaredLoss(rng.uniform(0.5, 2, 200) * (np.arange(200) % 5 > 0))
    optimum = ak.solve(None, y - 1e6, ak.Fusion(3.0), loss=loss, tol=1e-12).objective
    result = ak.solve(None, y, ak.Fusion(3.0), loss=loss, certify=True)
    assert result.gap >= result.objective - optimum
    assert ak.solve(None, y, ak.Fusion(3.0), loss=loss, tol=1e-4).objective <= optimum * (1 + 1e-4)
