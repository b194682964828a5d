"""`adjoint_tol`, for an operator whose adjoint is coded apart."""

import re

import numpy as np
import pylops
import pytest

import admmkit as ak


def unmatched(Phi, mismatch):
    back = Phi + mismatch * np.random.default_rng(1).standard_normal(Phi.shape)
    return pylops.FunctionOperator(lambda x: Phi @ x, lambda r: back.T @ r, *Phi.shape)


@pytest.fixture
def data(rng):
    return rng.standard_normal((60, 30)), rng.standard_normal(60)


def test_the_refusal_names_a_tolerance_that_works(data):
    Phi, y = data
    with pytest.raises(ValueError, match="adjoint_tol above") as refusal:
        ak.solve(unmatched(Phi, 0.01), y, ak.L1(1.0))
    needed = float(re.search(r"above (\S+)\.$", str(refusal.value))[1])
    assert ak.solve(unmatched(Phi, 0.01), y, ak.L1(1.0), adjoint_tol=1.1 * needed).converged


@pytest.mark.parametrize("penalty", [ak.L1(1.0), ak.L1(1e3), ak.Fusion(1.0), None], ids=repr)
@pytest.mark.parametrize(("columns", "options"), [(1, {}), (1, {"intercept": True}), (10, {})])
def test_the_answer_is_near_and_never_certified(penalty, columns, options, data):
    Phi, y = data[0], np.outer(data[1], 1 + np.arange(columns))
    result = ak.solve(unmatched(Phi, 0.003), y, penalty, adjoint_tol=0.05, tol=1e-4, **options)
    assert result.converged
    assert not result.certified
    assert result.objective == pytest.approx(ak.solve(Phi, y, penalty, **options).objective, 3e-3)


def test_paths_and_folds_take_it(data):
    Phi, y = unmatched(data[0], 0.003), data[1] + data[0][:, 0]
    options = {"adjoint_tol": 0.05, "tol": 1e-4}
    path = ak.solve_path(Phi, y, ak.L1(1.0), scales=[3.0, 2.0, 1.0], **options)
    assert path.converged.all()
    assert ak.cross_validate(Phi, y, ak.L1(1.0), folds=2, **options).result.converged


def test_a_matched_adjoint_keeps_its_proof(data):
    assert ak.solve(unmatched(data[0], 0), data[1], ak.L1(1.0), adjoint_tol=0.1).certified


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"adjoint_tol": 0.05, "certify": True}, "needs an exact adjoint"),
        ({"adjoint_tol": 1e-5}, "adjoint is wrong"),
        ({"adjoint_tol": 2}, "below 1"),
        ({"adjoint_tol": -1}, "adjoint_tol"),
    ],
)
def test_bad_input(options, message, data):
    with pytest.raises(ValueError, match=message):
        ak.solve(unmatched(data[0], 0.01), data[1], ak.L1(1.0), **options)
