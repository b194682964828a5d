"""Coordinate sweeps give the answers that Clarabel finds, for whatever declares `pieces`."""

from dataclasses import dataclass

import cvxpy as cp
import numba
import numpy as np
import pytest
import random_problems
import scipy.sparse
from reference import reference
from samples import sensed

import admmkit as ak
from admmkit.engine.drive.engine import Engine

PHI, Y = sensed(50, 80, correlation=0.5)
PHI = PHI * (np.random.default_rng(1).random(PHI.shape) < 0.6) * np.geomspace(0.05, 20, 80)
WEIGHTS = np.linspace(0.5, 2, 50)
SCATTERED = np.arange(80) % 13
LOSSES = {
    "squared": (Y, ak.SquaredLoss(WEIGHTS)),
    "logistic": (np.median(Y) - 0.1 < Y, ak.LogisticLoss(weights=WEIGHTS)),
    "poisson": (np.round(np.exp(Y / Y.std())), ak.PoissonLoss(offset=0.3)),
}
PENALTIES = {
    "lasso": ak.L1(1.0),
    "free-entries": ak.L1(np.r_[0, 0, np.linspace(1, 2, 78)]),
    "elastic-net": ak.L1(1.0) + ak.SquaredL2(0.5),
    "bounds": ak.L1(1.0) + ak.Box(-0.1, 0.2),
    "positive": ak.L1(1.0) + ak.NonNegative(),
    "sparse-group": ak.L1(0.3) + ak.GroupL2(1.0, SCATTERED),
    "parts": ak.L1(1.0).on(slice(1, 40)) + 2 * ak.GroupL2(0.5, 4).on(np.arange(79, 39, -1)),
}


@pytest.fixture
def by_admm(monkeypatch):
    """The tasks that ADMM has been given."""
    tasks, run = [], Engine._by_admm

    def noting(self, task, *rest):
        tasks.append(task)
        return run(self, task, *rest)

    monkeypatch.setattr(Engine, "_by_admm", noting)
    return tasks


@pytest.mark.parametrize("name", PENALTIES)
@pytest.mark.parametrize("kind", LOSSES)
def test_each_loss_and_penalty_is_proven_by_sweeps_alone(kind, name, by_admm):
    (y, loss), penalty = LOSSES[kind], PENALTIES[name]
    Phi = PHI / np.linalg.norm(PHI, axis=0) if "group" in name or name == "parts" else PHI
    penalty = 0.3 * penalty
    optimum = reference(Phi, y, penalty, loss)[0]
    for form in np.asarray, np.asfortranarray, scipy.sparse.csr_array:
        result = ak.solve(form(Phi), y, penalty, loss=loss)
        assert result.certified and not by_admm
        assert np.isclose(result.objective, optimum, rtol=1e-6, atol=0)
        assert result.objective - result.gap <= optimum * (1 + 2e-8)


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("kind", ["squared", "logistic", "poisson"])
def test_a_path_with_an_intercept_on_many_columns(kind, form, by_admm):
    Phi, y = sensed(50, 700, active=0.05)
    Phi, loss = np.where(Phi > 0.05, Phi, 0), LOSSES[kind][1]
    y = {"squared": y + 7, "logistic": y > 0.3, "poisson": np.round(np.exp(y / y.std()))}[kind]
    scales = np.abs(Phi.T @ (y - y.mean())).max() * np.geomspace(1.5, 0.15, 50)
    path = ak.solve_path(form(Phi), y, ak.L1(1.0), scales, loss=loss, intercept=True)
    assert path.converged.all() and not by_admm
    for k in 20, 49:
        weights = path.scales[k] * np.append(np.ones(700), 0)
        optimum, x = reference(np.column_stack([Phi, np.ones(50)]), y, ak.L1(weights), loss)
        assert np.isclose(path.objectives[k], optimum, rtol=1e-6, atol=0)
        assert np.isclose(path.intercepts[k], x[-1], atol=1e-3)
        prediction = Phi @ path.coefs[k] + path.intercepts[k]
        penalty = path.scales[k] * np.abs(path.coefs[k]).sum()
        assert np.isclose(
            path.objectives[k], loss.value(prediction, loss.prepare(1.0 * y)) + penalty
        )


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize(
    ("penalty", "cost"),
    [
        (ak.L1(0.3), lambda X: 0.3 * cp.sum(cp.abs(X))),
        (ak.GroupL2(0.5, 3), lambda X: 0.5 * cp.sum(cp.norm(X, axis=1))),
        (ak.SquaredL2(0.2), lambda X: 0.1 * cp.sum_squares(X)),
    ],
    ids=["entries", "rows", "ridge"],
)
def test_softmax(penalty, cost, form, by_admm):
    Phi, labels = PHI / np.linalg.norm(PHI, axis=0), np.digitize(Y, np.quantile(Y, [0.2, 0.6]))
    X, b = cp.Variable((80, 3)), cp.Variable((1, 3))
    scores = Phi @ X + np.ones((50, 1)) @ b
    rows = cp.log_sum_exp(scores, axis=1) - cp.sum(cp.multiply(np.eye(3)[labels], scores), axis=1)
    optimum = cp.Problem(cp.Minimize(WEIGHTS @ rows + cost(X))).solve(solver="CLARABEL")
    loss = ak.MultinomialLoss(weights=WEIGHTS)
    result = ak.solve(form(Phi), labels, penalty, loss=loss, intercept=True)
    assert result.certified and not by_admm
    assert np.isclose(result.objective, optimum, rtol=1e-6, atol=0)


@numba.njit
def tilted_prox(v, step, reals, _, out):
    for j in range(v.size):
        out[j] = v[j] - min(max(v[j], -step * reals[1]), step * reals[0])


@dataclass(frozen=True)
class Tilted(ak.Penalty):
    """A plugin with no dual."""

    def value(self, z):
        return np.maximum(z, -2 * z).sum()

    def prox(self, v, step):
        return v - np.clip(v, -2 * step, step)

    def pieces(self, n):
        return ak.Pieces(tilted_prox, [1.0, 2.0])

    def in_cvxpy(self, z):
        return cp.sum(cp.maximum(z, -2 * z))


class TiltedWithDual(Tilted):
    def dual_norm(self, u):
        return np.maximum(u, -u / 2).max()


@pytest.mark.parametrize("kind", [Tilted, TiltedWithDual])
def test_a_plugin_takes_the_same_road(kind, by_admm):
    result = ak.solve(PHI, Y, 0.4 * kind())
    assert result.converged and result.certified == (kind is TiltedWithDual) and not by_admm
    assert np.isclose(result.objective, reference(PHI, Y, 0.4 * kind())[0], rtol=1e-6, atol=0)


@pytest.mark.parametrize("delta", [0.2, 0.5])
def test_rows_with_no_curvature(delta, by_admm):
    (Phi, y), loss = sensed(120, 30), ak.HuberLoss(delta)
    y[::10] += 30
    result = ak.solve(Phi, y, ak.L1(0.3 * delta), loss=loss)
    assert result.certified and not by_admm
    assert np.isclose(result.objective, reference(Phi, y, ak.L1(0.3 * delta), loss)[0], rtol=1e-6)


def test_near_twin_columns_are_handed_to_admm(by_admm):
    Phi, y = sensed(50, 80, correlation=0.99999)
    result = ak.solve(Phi, y, ak.L1(1e-5))
    assert result.certified and by_admm
    assert np.isclose(result.objective, reference(Phi, y, ak.L1(1e-5))[0], rtol=1e-6, atol=0)


def test_groups_that_cut_across_each_other_are_left_to_admm(by_admm):
    penalty = ak.GroupL2(0.5, 4) + ak.GroupL2(0.5, SCATTERED)
    result = ak.solve(PHI, Y, penalty)
    assert by_admm and np.isclose(result.objective, reference(PHI, Y, penalty)[0], rtol=1e-6)


def test_a_stop_returns_a_true_objective_and_gap_and_can_be_resumed():
    y, loss = LOSSES["logistic"]
    optimum, objectives = reference(PHI, y, ak.L1(0.3), loss)[0], []
    for most in 1, 4, 9:
        with pytest.warns(ak.ConvergenceWarning, match="max_iter"):
            early = ak.solve(PHI, y, ak.L1(0.3), loss=loss, max_iter=most)
        value = loss.value(PHI @ early.x, loss.prepare(1.0 * y)) + 0.3 * np.abs(early.x).sum()
        assert early.iterations == most and np.isclose(early.objective, value)
        assert early.objective - early.gap <= optimum < early.objective
        objectives.append(early.objective)
    assert objectives == sorted(objectives, reverse=True)
    resumed = ak.solve(PHI, y, ak.L1(0.3), loss=loss, warm_start=early)
    assert np.isclose(resumed.objective, optimum, rtol=1e-6, atol=0)


def test_ctrl_c_keeps_what_the_sweeps_have_gained():
    def interrupt(iterate):
        if iterate.iteration == 9:
            raise KeyboardInterrupt

    with pytest.warns(ak.ConvergenceWarning):
        stopped = ak.solve(PHI, Y, ak.L1(3.0), callback=interrupt)
        limited = ak.solve(PHI, Y, ak.L1(3.0), max_iter=9)
    assert stopped.interrupted and stopped.objective == limited.objective < 0.4 * Y @ Y


def test_ctrl_c_while_columns_are_copied_leaves_a_solver_sound(monkeypatch):
    def interrupt(matrix, columns, out):
        raise KeyboardInterrupt

    (y, loss), penalty = LOSSES["logistic"], ak.L1(0.01)
    solver = ak.Solver(PHI, penalty, loss=loss)
    with monkeypatch.context() as patch, pytest.warns(ak.ConvergenceWarning):
        patch.setattr("admmkit.operators.lines.copy_columns", interrupt)
        assert solver.solve(y).interrupted
    assert np.array_equal(solver.solve(y).x, ak.Solver(PHI, penalty, loss=loss).solve(y).x)


def test_a_path_obeys_rho_and_max_iter(monkeypatch):
    with pytest.warns(ak.ConvergenceWarning):
        assert ak.solve_path(PHI, Y, ak.L1(1.0), [30, 3, 1, 0.3], max_iter=4).iterations.max() == 4
    monkeypatch.setattr(Engine, "_descent", None)
    assert ak.solve_path(PHI, Y, ak.L1(1.0), [1e4, 3, 1], rho=1.0).converged.all()


def test_watching_changes_nothing():
    (y, loss), seen = LOSSES["logistic"], []
    plain = ak.solve(PHI, y, ak.L1(0.3), loss=loss)
    watched = ak.solve(PHI, y, ak.L1(0.3), loss=loss, callback=lambda it: seen.append(it.x))
    assert np.array_equal(plain.x, watched.x) and len(seen) == plain.iterations
    assert np.array_equal(seen[-1], plain.x)
    paths = [ak.solve_path(PHI, y, ak.L1(1.0), loss=loss, time_limit=t) for t in (None, 600)]
    assert np.array_equal(paths[0].coefs, paths[1].coefs)


def test_a_subclass_does_not_inherit_a_wrong_gradient():
    class Doubled(ak.LogisticLoss):
        def value(self, prediction, y):
            return 2 * super().value(prediction, y)

        def prox(self, v, y, step):
            return super().prox(v, y, 2 * step)

    y = LOSSES["logistic"][0]
    plain, doubled = (
        ak.lambda_max(PHI, y, ak.L1(1.0), loss=f()) for f in (ak.LogisticLoss, Doubled)
    )
    assert np.isclose(doubled, 2 * plain)


@pytest.mark.parametrize(
    "penalty",
    [ak.GroupL2(1.0, 5), ak.L1(0.3) + ak.GroupL2(1.0, 5), ak.L1(1.0) + ak.Fusion(0.5)],
    ids=["group", "sparse-group", "fused"],
)
def test_a_path_on_a_working_set(penalty):
    Phi, y = sensed(40, 1200)
    path = ak.solve_path(Phi, y, penalty, count=24, smallest=0.1)
    assert path.converged.all()
    for k in 9, 23:
        scaled, x = path.scales[k] * penalty, path.coefs[k]
        assert np.isclose(path.objectives[k], 0.5 * np.sum((Phi @ x - y) ** 2) + scaled(x))
        assert np.isclose(path.objectives[k], reference(Phi, y, scaled)[0], rtol=1e-6, atol=0)


@pytest.mark.parametrize("seed", range(24))
def test_random_problems_whose_terms_have_pieces(seed, monkeypatch):
    monkeypatch.setattr(random_problems, "KINDS", random_problems.WITH_PIECES)
    trial = random_problems.trial(seed)
    assert not trial.is_wrong and not trial.gap < trial.excess - random_problems.REFERENCE_ERROR
    assert trial.converged
