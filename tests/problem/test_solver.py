"""`Solver` gives what `solve` gives, and sets up once."""

import pickle

import numpy as np
import pandas as pd
import pylops
import pytest
import scipy.sparse

import admmkit as ak
from admmkit.engine.model.planner import Planner
from admmkit.linsolve.factor import Pencil

PENALTY = ak.L1(0.5) + ak.Fusion(0.3)
WEIGHTS = np.arange(30) % 3
OPTIONS = [
    {},
    {"intercept": True},
    {"intercept": True, "standardize": True},
    {"loss": ak.SquaredLoss(weights=WEIGHTS), "intercept": True},
    {"loss": ak.HuberLoss(0.5), "intercept": True},
    {"joint": True},
    {"linear_solver": "cg"},
]


@pytest.fixture
def Phi(rng):
    return rng.standard_normal((30, 12))


def assert_same(found, expected):
    assert (found.x.shape, found.x.dtype) == (expected.x.shape, expected.x.dtype)
    assert found.objective == pytest.approx(expected.objective, rel=3e-6)
    np.testing.assert_allclose(found.x, expected.x, atol=5e-3)
    np.testing.assert_allclose(found.intercept, expected.intercept, atol=5e-3)


@pytest.mark.parametrize("options", OPTIONS, ids=lambda options: " ".join(options))
def test_any_y_after_any_other(options, Phi, rng):
    solver = ak.Solver(Phi, ak.L1(0.5), **options)
    for level, shape in [(0, 30), (5, 30), (1, (30, 3)), (2, (30, 2)), (1j, 30), (-3, 30)]:
        y = level + rng.standard_normal(shape)
        assert_same(solver.solve(y), ak.solve(Phi, y, ak.L1(0.5), **options))


def test_a_later_y_pays_for_no_probe_plan_or_factorisation(Phi, rng, monkeypatch):
    solver = ak.Solver(Phi, PENALTY + ak.L1(0.1) @ rng.standard_normal((5, 12)))
    solver.solve(rng.standard_normal(30))
    for owner, name in [(Planner, "_blocks"), (Pencil, "__init__"), (pylops.MatrixMult, "matvec")]:
        monkeypatch.setattr(owner, name, None)
    assert solver.solve(rng.standard_normal(30)).certified
    assert solver.solve(rng.standard_normal((30, 2))).certified


def test_an_operator_is_probed_once(rng):
    calls, rows = [], np.linalg.qr(rng.standard_normal((80, 40)))[0].T
    Phi = pylops.FunctionOperator(lambda x: calls.append(1) or rows @ x, rows.T.dot, 40, 80)
    solver, y = ak.Solver(Phi, ak.L1(0.1)), rng.standard_normal(40)
    first, second = solver.solve(y), solver.solve(y)
    assert first.products.forward + second.products.forward == len(calls)
    assert second.products.forward < first.products.forward


@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array, pd.DataFrame])
def test_the_caller_may_change_a_matrix_and_y(form, Phi, rng):
    given, y = form(Phi.copy()), rng.standard_normal(30)
    solver = ak.Solver(given, PENALTY)
    for _ in range(2):
        given *= 2
        y *= 3
        assert_same(solver.solve(y), ak.solve(Phi, y, PENALTY))


@pytest.mark.parametrize("other", [ak.L1(2.0), ak.GroupL2(1.0, 3), ak.NonNegative(), 0], ids=repr)
def test_a_penalty_for_one_solve(other, Phi, rng):
    solver, y = ak.Solver(Phi, PENALTY), rng.standard_normal(60).view(complex)
    assert_same(solver.solve(y, penalty=other), ak.solve(Phi, y, other))
    assert_same(solver.solve(y), ak.solve(Phi, y, PENALTY))


def test_a_warm_start_from_another_y_on_a_working_set(rng):
    Phi, result = rng.standard_normal((100, 1200)), None
    solver = ak.Solver(Phi, ak.L1(20.0))
    for first in (0, 3, 600):
        y = Phi[:, first : first + 5].sum(axis=1)
        result = solver.solve(y, warm_start=result)
        assert "working set" in result.plan
        assert_same(result, ak.solve(Phi, y, ak.L1(20.0)))


def test_each_y_is_paired_by_its_own_names():
    solver = ak.Solver(None, ak.L1(pd.Series({"a": 1.0, "b": 2.0})))
    assert solver.solve(pd.Series({"a": 5.0, "b": 5.0})).x.tolist() == [4, 3]
    assert solver.solve(pd.Series({"b": 5.0, "a": 5.0})).x.tolist() == [3, 4]


def test_options_are_defaults_and_survive_a_pickle(Phi, rng):
    solver, y = ak.Solver(Phi, PENALTY, max_iter=1), rng.standard_normal(30)
    assert solver.solve(y, max_iter=1000).converged
    with pytest.warns(ak.ConvergenceWarning) as caught:
        assert pickle.loads(pickle.dumps(solver)).solve(y).iterations == 1
    assert caught[0].filename == __file__


def test_bad_input_leaves_the_solver_as_it_was(Phi, rng):
    solver, y = ak.Solver(Phi, PENALTY), rng.standard_normal(30)
    expected = solver.solve(y)
    for call, error, message in [
        (lambda: solver.solve(y[:-1]), ValueError, "y has shape"),
        (lambda: solver.solve(y * np.nan), ValueError, "y"),
        (lambda: solver.solve(y, penalty=ak.L1([1, 2])), ValueError, "length 2"),
        (lambda: solver.solve(y, intercept=True), TypeError, "part of the set-up"),
        (lambda: solver.solve(y, toll=1), TypeError, "no option 'toll'"),
        (lambda: ak.Solver(Phi, PENALTY, toll=1), TypeError, "no option 'toll'"),
        (lambda: ak.Solver(Phi, y), TypeError, "must be a Penalty"),
        (lambda: ak.Solver(Phi * np.nan, PENALTY), ValueError, "Phi"),
    ]:
        with pytest.raises(error, match=message):
            call()
        assert_same(solver.solve(y), expected)
