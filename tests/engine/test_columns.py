"""Columns of y that are stepped together each get the answer, and the proof, of their own."""

import numpy as np
import pytest
from reference import reference
from samples import LGF, SGF, sensed

import admmkit as ak
from admmkit.engine.methods.batch import BatchAdmm

N, COUNT, TOGETHER = 60, 12, "stepped together"


def columns(Phi, seed=0):
    """Unrelated signals, one of them zero and one far larger than the rest."""
    rng = np.random.default_rng(seed)
    signals = np.repeat(rng.normal(size=(12, COUNT)) * (rng.random((12, COUNT)) < 0.4), 5, axis=0)
    Y = (3 * signals if Phi is None else Phi @ (3 * signals)) * [1, 1, 1, 0, 1e3, *[1] * 7]
    return Y + 0.2 * rng.standard_normal(Y.shape) * Y.any(axis=0)


def objectives(Phi, Y, penalty, X):
    residuals = (X if Phi is None else Phi @ X) - Y
    return 0.5 * np.sum(np.abs(residuals) ** 2, axis=0) + [penalty(x) for x in X.T]


WIDE, TALL = sensed(30, N)[0], sensed(90, N)[0]
CASES = {
    "wide": (WIDE, SGF),
    "tall": (TALL, LGF),
    "orthonormal": (np.linalg.qr(WIDE.T)[0].T, SGF),
    "denoising": (None, SGF),
    "bounds": (TALL, ak.Box(-1, 2) + ak.L1(0.2) + ak.SquaredL2(0.1)),
    "units": (TALL * np.geomspace(1e-3, 1e3, N), ak.L1(0.3)),
    "complex": (TALL + 1j * TALL[::-1], ak.L1(0.3)),
}


@pytest.mark.parametrize("name", CASES)
def test_each_column_is_optimal(name):
    Phi, penalty = CASES[name]
    Y = columns(Phi)
    result = ak.solve(Phi, Y, penalty)
    assert result.certified and TOGETHER in result.plan and not result.x[:, 3].any()
    found = objectives(Phi, Y, penalty, result.x)
    assert np.isclose(result.objective, found.sum(), rtol=1e-12)
    for k in 1, 4, 5, 11:
        optimum = reference(Phi, Y[:, k], penalty, is_complex=name == "complex")[0]
        assert abs(found[k] - optimum) <= 1e-6 * optimum
        assert result.gap >= found[k] - optimum * (1 + 2e-8)


def test_no_bound_is_above_the_optimum():
    Y = np.delete(columns(WIDE), [3, 4], axis=1)
    optimum = sum(reference(WIDE, y, SGF)[0] for y in Y.T)
    for tol in 1e-1, 1e-3, 1e-8:
        result = ak.solve(WIDE, Y, SGF, tol=tol)
        assert TOGETHER in result.plan and result.gap <= tol * result.objective
        assert result.objective - result.gap <= optimum * (1 + 1e-9)


def test_a_warm_start_and_a_path_go_on_from_each_column():
    Y = columns(WIDE)
    first = ak.solve(WIDE, Y, SGF)
    assert ak.solve(WIDE, Y, SGF, warm_start=first).iterations < first.iterations / 2
    path = ak.solve_path(WIDE, Y, SGF, [4, 2, 1])
    found, cold = (objectives(WIDE, Y, SGF, X) for X in (path.coefs[-1], first.x))
    assert np.allclose(found, cold, rtol=2e-6)


def test_max_iter_is_for_each_column():
    Y = columns(WIDE)
    Y[:, 0] = Y[:, 1]
    start = np.zeros((N, COUNT))
    start[:, 0] = ak.solve(WIDE, Y[:, 0], SGF, tol=1e-12).x
    with pytest.warns(ak.ConvergenceWarning):
        result = ak.solve(WIDE, Y, SGF, max_iter=10, warm_start=start)
    assert result.status == "max_iter" and result.iterations <= 10 * COUNT


def test_a_callback_sees_every_step():
    seen = []
    result = ak.solve(WIDE, columns(WIDE), SGF, callback=lambda it: seen.append(it.iteration))
    assert seen == list(range(1, result.iterations + 1))


def test_ctrl_c_in_a_batch_keeps_what_is_done(monkeypatch):
    def interrupt(self, active):
        raise KeyboardInterrupt

    Y = columns(WIDE)
    monkeypatch.setattr(BatchAdmm, "step", interrupt)
    with pytest.warns(ak.ConvergenceWarning):
        result = ak.solve(WIDE, Y, SGF)
    assert result.interrupted and result.x.shape == (N, COUNT)
    assert np.allclose(result.x[:, 0], ak.solve(WIDE, Y[:, 0], SGF).x, atol=1e-3)


def test_like_columns_start_from_each_other():
    Phi, y = sensed(120, 900)
    Y = y[:, None] + 0.01 * np.random.default_rng(0).standard_normal((120, 3))
    penalty = 0.2 * ak.lambda_max(Phi, y, ak.L1(1.0)) * ak.L1(1.0)
    alone = [ak.solve(Phi, each, penalty) for each in Y.T]
    result = ak.solve(Phi, Y, penalty)
    assert result.certified and result.iterations < sum(each.iterations for each in alone)
    assert np.isclose(result.objective, sum(each.objective for each in alone), rtol=2e-6)
