"""Ordinary data on which a guess at convergence goes wrong, each against an independent optimum."""

import tracemalloc

import hardships
import large_problems
import numpy as np
import pylops
import pytest
import random_problems
import scipy.sparse
from reference import assert_optimal, reference
from samples import Hinge
from scipy.sparse.linalg import aslinearoperator
from sklearn.linear_model import Lasso, LassoLars

import admmkit as ak
from admmkit.estimators import PenalizedRegressor

both_kinds = pytest.mark.parametrize("kind", [np.asarray, aslinearoperator])
may_be_stopped = pytest.mark.filterwarnings("ignore::admmkit.ConvergenceWarning")


def regression(m, n, seed=0):
    rng = np.random.default_rng(seed)
    Phi = rng.standard_normal((m, n))
    return Phi, Phi[:, :4] @ rng.normal(0, 3, 4) + 0.3 * rng.standard_normal(m)


def least_objective(Phi, y, penalty):
    return hardships.least_objective(hardships.Case(Phi, y, penalty))


def with_twins(distance):
    """y depends on the difference between two columns that are nearly the same."""
    Phi, y = regression(2000, 20)
    difference = Phi[:, 11].copy()
    Phi[:, 11] = Phi[:, 10] + distance * difference
    return Phi, y + 0.3 * difference


def test_a_slice_of_the_hard_problems():
    trials = []
    for seed in range(40):
        case = random_problems.make(seed, is_hard=True)
        result = random_problems.solved(case, max_iter=1000)
        trials.append(random_problems.judged(seed, case, result, hardships.least_objective(case)))
    assert not [trial for trial in trials if trial.is_wrong]
    assert sum(trial.converged for trial in trials) >= 36  # With a twentieth of the iterations.


def test_an_x_update_that_rounding_ruins_does_not_lose_the_answer():
    case = random_problems.make(88, is_hard=True)  # Fused columns with large means, in any units.
    objective = random_problems.solved(case, max_iter=3000).objective
    assert objective == pytest.approx(hardships.least_objective(case), rel=1e-3)


@pytest.mark.parametrize("seed", [23, 704, 884])
def test_units_over_twelve_decades_within_a_group_still_get_a_proof(seed):
    case = random_problems.make(seed, is_hard=True)
    result, optimum = random_problems.solved(case), hardships.least_objective(case)
    assert result.certified and result.objective - result.gap <= optimum * (1 + 1e-9)
    assert result.objective <= optimum * (1 + 1e-6)


@pytest.mark.parametrize("seed", [367, 1469, 2149])
def test_terms_that_cancel_excuse_no_wrong_answer(seed):
    case = random_problems.make(seed, is_hard=True)
    result = random_problems.solved(case)
    assert not random_problems.judged(seed, case, result, hardships.least_objective(case)).is_wrong
    assert result.objective == pytest.approx(hardships.scored(case, result.x)[0], rel=1e-3)


def test_one_of_the_large_hard_problems():
    trial = large_problems.trial(1)
    assert trial.converged
    assert not trial.is_wrong


@both_kinds
@pytest.mark.parametrize("distance", [1e-2, 1e-4, 1e-6])
@pytest.mark.parametrize("make", [ak.L1, ak.SquaredL2])
def test_near_twin_columns(make, distance, kind):
    (Phi, y), penalty = with_twins(distance), make(100 * distance ** (1 if make is ak.L1 else 2))
    result = ak.solve(kind(Phi), y, penalty)
    assert result.certified
    assert result.objective == pytest.approx(least_objective(Phi, y, penalty), rel=1e-6)


@both_kinds
def test_the_estimate_finds_the_direction_between_twins(kind):
    Phi, y = with_twins(1e-4)
    # The hinge of z and of -z add up to the 1-norm, and have no dual.
    result = ak.solve(kind(Phi), y, Hinge(0.01) + Hinge(0.01) @ -np.eye(20))
    assert not result.certified
    assert result.objective == pytest.approx(least_objective(Phi, y, ak.L1(0.01)), rel=1e-5)


def test_wide_features_that_are_not_centred(rng):
    Phi = 1000 + rng.standard_normal((60, 2000))
    y = Phi[:, :5].sum(axis=1) + rng.standard_normal(60)
    weight = 0.1 * np.abs(Phi.T @ y).max()
    x = LassoLars(weight / 60, fit_intercept=False).fit(Phi, y).coef_
    optimum = 0.5 * np.sum((Phi @ x - y) ** 2) + weight * np.abs(x).sum()
    assert ak.solve(Phi, y, ak.L1(weight)).objective == pytest.approx(optimum, rel=1e-6)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("per_second", [1, 1e3, 1e9])
def test_a_column_of_timestamps(per_second, rng):
    X, y = regression(40, 100)
    X[:, 50] = (1.7e9 + rng.uniform(0, 3e7, 40)) * per_second
    expected = Lasso(0.1, tol=1e-12, max_iter=5000).fit(X, y).predict(X)
    assert PenalizedRegressor(alpha=0.1).fit(X, y).predict(X) == pytest.approx(expected, abs=2e-3)


@both_kinds
@pytest.mark.parametrize("unit", [1e-13, 1e13])
def test_a_penalised_column_in_another_unit(unit, kind):
    (Phi, y), units = regression(50, 5), np.r_[unit, np.ones(4)]
    optimum, _ = reference(Phi, y, ak.L1(np.where(units < 1, np.inf, 2 / units)))
    result = ak.solve(kind(Phi * units), y, ak.L1(2.0), certify=True)
    assert result.certified
    assert result.objective == pytest.approx(optimum, rel=1e-6)


def test_a_plugin_is_equilibrated_by_what_it_declares(rng):
    class Signed(Hinge):
        depends_on = frozenset({"signs"})

    Phi, y = regression(40, 10)
    result = assert_optimal(Phi * 10 ** rng.uniform(-3, 3, 10), y, Signed(1.0))
    assert "equilibrated" in result.plan


@both_kinds
@pytest.mark.parametrize("unit", [1e-7, 1e5, 1e7])
def test_each_row_of_a_constraint_is_met_in_its_own_unit(unit, kind, rng):
    (Phi, y), rows = regression(30, 8), np.vstack([np.ones(8), np.linspace(0.5, 2, 8)])
    optimum, _ = reference(Phi, y, ak.NonNegative() + ak.Box([1, 1.6], [1, np.inf]) @ rows)
    budget = ak.Box([1, 1.6 * unit], [1, np.inf]) @ kind(rows * [[1], [unit]])
    result = ak.solve(Phi, y, ak.NonNegative() + budget)
    assert result.x.sum() == pytest.approx(1, abs=1e-6)
    assert rows[1] @ result.x >= 1.6 * (1 - 1e-6)
    assert result.objective == pytest.approx(optimum, rel=1e-6)


@may_be_stopped
@pytest.mark.parametrize("unit", [1e-7, 1, 1e7])
def test_infeasibility_does_not_depend_on_units(unit):
    rows = np.vstack([np.ones(8), unit * np.linspace(0.5, 2, 8)])
    penalty = ak.NonNegative() + ak.Box([1, 2.5 * unit], [1, np.inf]) @ rows
    assert ak.solve(*regression(30, 8), penalty).status == "infeasible"


def test_a_constraint_is_met_at_zero():
    balanced = ak.Box(0, 0) @ np.ones((1, 8))
    assert not ak.solve(*regression(30, 8), ak.L1(np.r_[0, np.full(7, 500.0)]) + balanced).x.any()


def test_lambda_max_under_a_constraint_that_zero_meets():
    Phi, y = regression(30, 8)
    slopes = Phi.T @ np.where(y > 0, 0.5, -0.5)
    penalty = ak.Fusion(1.0) + ak.Box(0, 0) @ np.ones((1, 8))
    found = ak.lambda_max(Phi, y > 0, penalty, loss=ak.LogisticLoss())
    assert found == pytest.approx(np.abs(np.cumsum(slopes - slopes.mean())).max(), rel=1e-5)


def test_a_huge_weight_stands_for_infinity():
    (Phi, y), D = regression(30, 12), scipy.sparse.csr_array(np.diff(np.eye(12), 2, axis=0))
    is_pinned = np.isin(np.arange(10), [2, 6])
    optimum, x = reference(Phi, y, ak.L1(np.where(is_pinned, np.inf, 1)) @ D)
    result = ak.solve(Phi, y, ak.L1(np.where(is_pinned, 1e30, 1)) @ D)
    assert result.objective == pytest.approx(optimum, rel=1e-5)
    assert result.x == pytest.approx(x, abs=1e-2)


def test_a_dense_row_costs_no_square_matrix():
    Phi, y = regression(50, 3000)
    penalty = ak.L1(0.2 * np.abs(Phi.T @ y).max()) + ak.Box(0, 0) @ np.ones((1, 3000))
    ak.solve(Phi, y, penalty, linear_solver="direct")  # Loading the kernels takes memory too.
    tracemalloc.start()
    result = ak.solve(Phi, y, penalty, linear_solver="direct")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "correction of rank 1" in result.plan
    assert peak < 8 * 3000**2 / 4


@pytest.mark.parametrize("loudness", [1e-6, 1e3, 1e9])
@pytest.mark.parametrize("seed", range(3))
def test_a_warm_start_from_another_problem(seed, loudness):
    Phi, y = regression(8, 12, seed)
    other = ak.solve(Phi, loudness * y, ak.L1(0.1 * loudness))
    assert_optimal(Phi, y[::-1], ak.GroupL2(1.0, 3), warm_start=other)


@may_be_stopped
@pytest.mark.parametrize("max_iter", [3, 10, 30, 60])
def test_a_stopped_solve_returns_the_best_that_it_has_seen(max_iter, rng):
    y = np.cumsum(rng.standard_normal(300))
    penalty = ak.L1(1e4) @ scipy.sparse.csr_array(np.diff(np.eye(300), 4, axis=0))
    result = ak.solve(None, y, penalty, max_iter=max_iter)
    assert result.objective <= result.history["objective"].min() * (1 + 1e-9)
    assert result.objective == pytest.approx(0.5 * np.sum((result.x - y) ** 2) + penalty(result.x))


@may_be_stopped
@pytest.mark.parametrize("max_iter", [3, 5, 8])
def test_snapping_does_not_spoil_an_early_image(max_iter, rng):
    truth = np.kron(rng.random((8, 8)), np.ones((8, 8))) + np.linspace(0, 1, 64)
    Phi = pylops.signalprocessing.Convolve2D((64, 64), np.ones((5, 5)) / 25, offset=(2, 2))
    y = Phi @ truth + 0.01 * rng.standard_normal(truth.shape)
    penalty = ak.L1(2e-3) @ pylops.Gradient((64, 64), kind="forward")
    at_data = 0.5 * np.sum((Phi @ y - y) ** 2) + penalty(y)
    assert ak.solve(Phi, y, penalty, max_iter=max_iter).objective <= at_data
