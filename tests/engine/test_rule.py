"""The one rule: what `certified` means, and when an estimate may stand in."""

import numpy as np
import pytest
from samples import LGF, SGF, Hinge, sensed

import admmkit as ak

may_be_stopped = pytest.mark.filterwarnings("ignore::admmkit.ConvergenceWarning")


@pytest.mark.parametrize("penalty", [SGF, LGF, ak.L1(0.3), ak.Fusion(0.5), ak.SquaredL2(0.1)])
@pytest.mark.parametrize("shape", [(30, 60), (200, 40), (120, 1500)])
def test_a_dense_problem_is_certified_by_default(penalty, shape):
    result = ak.solve(*sensed(*shape, active=0.05), penalty)
    assert result.converged and result.certified
    assert result.gap <= 1e-6 * result.objective
    assert "gap proves" in result.message


def test_an_estimate_stands_in_where_a_term_has_no_dual():
    result = ak.solve(*sensed(), ak.L1(0.1) + Hinge(0.3))
    assert result.converged and not result.certified
    assert "estimate" in result.message


@may_be_stopped
@pytest.mark.parametrize("max_iter", [1, 5, 20, 40, 80])
def test_a_gap_within_tol_always_means_converged(max_iter):
    result = ak.solve(*sensed(correlation=0.9), SGF, tol=1e-3, max_iter=max_iter)
    assert result.converged == result.certified == (result.gap <= 1e-3 * result.objective)


@may_be_stopped
def test_certify_does_not_excuse_rounding():
    result = ak.solve(*sensed(), SGF, tol=1e-17, certify=True)
    assert result.status == "stalled"
    assert not result.certified


@may_be_stopped
def test_an_exact_fit_is_no_proof_of_a_relative_error():
    Phi, _ = sensed(40, 10)
    y = Phi @ np.arange(10.0)
    assert ak.solve(Phi, y, None).converged
    result = ak.solve(Phi, y, None, certify=True)
    assert result.converged == result.certified
