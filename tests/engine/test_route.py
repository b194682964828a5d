"""The route that a task is given, read from its record."""

import numpy as np
import pytest
import scipy.sparse
from samples import SGF, Hinge, sensed
from scipy.sparse.linalg import aslinearoperator

import admmkit as ak
from admmkit.engine.drive.engine import Engine
from admmkit.engine.model.outcome import Way

SMALL, WIDE, TALL = sensed(30, 60), sensed(60, 2000, active=0.01), sensed(3000, 40)
LASSO, STEPS = ak.L1(0.5), {Way.ADMM, Way.COMPILED}


@pytest.fixture
def taken(monkeypatch):
    """The ways of the last task that the engine has finished."""
    ways, solve = set(), Engine.solve

    def noting(*arguments, **options):
        outcome = solve(*arguments, **options)
        ways.clear()
        ways.update(outcome.route)
        return outcome

    monkeypatch.setattr(Engine, "solve", noting)
    return ways


@pytest.mark.parametrize(
    ("Phi", "y", "penalty", "options", "expected"),
    [
        (*SMALL, LASSO, {}, {Way.COORDINATES}),
        (scipy.sparse.csr_array(WIDE[0]), WIDE[1], LASSO, {}, {Way.COORDINATES}),
        (WIDE[0], WIDE[1] > 0, LASSO, {"loss": ak.LogisticLoss()}, {Way.COORDINATES}),
        (*TALL, LASSO, {}, {Way.TRIANGULAR, Way.COORDINATES}),
        (*SMALL, 1e3 * LASSO, {}, {Way.ZERO}),
        (None, SMALL[1], ak.Fusion(1.0), {}, {Way.ONE_PROX}),
        (*SMALL, SGF, {}, STEPS),
        (*WIDE, 3 * SGF, {}, STEPS | {Way.WORKING_SET}),
        (*SMALL, Hinge(0.3) + LASSO, {}, {Way.ADMM}),
        (*SMALL, LASSO, {"rho": 1.0}, STEPS),
        (*WIDE, LASSO, {"linear_solver": "cg"}, {Way.ADMM}),
        (SMALL[0] * np.geomspace(1e-3, 1e3, 60), SMALL[1], LASSO, {"rho": 1.0},
         STEPS | {Way.EQUILIBRATED}),
    ],
)  # fmt: skip
def test_each_kind_of_task_takes_its_ways(Phi, y, penalty, options, expected, taken):
    assert ak.solve(Phi, y, penalty, **options).converged
    assert taken - {Way.NEWTON} == expected


@pytest.mark.parametrize(
    ("Phi", "options"),
    [
        (aslinearoperator(WIDE[0]), {}),
        (WIDE[0], {"loss": ak.AbsoluteLoss()}),
        (WIDE[0] * (1 + 1j), {}),
    ],
    ids=["operator", "kink", "complex"],
)
def test_what_the_sweeps_cannot_take_goes_to_admm(Phi, options, taken):
    assert ak.solve(Phi, WIDE[1], LASSO, **options).converged
    assert Way.ADMM in taken
