"""Weights so large that x = 0 are recognised at once, and nothing else is taken for them."""

import warnings

import numpy as np
import pytest
from reference import assert_optimal
from samples import SGF, Hinge, sensed

import admmkit as ak

WIDE, TALL = sensed(30, 60), sensed(80, 60)


@pytest.mark.parametrize("penalty", [ak.L1(1.0), SGF], ids=["lasso", "sgf"])
def test_large_weights_give_zero_at_once(penalty):
    threshold = ak.lambda_max(*WIDE, penalty)
    result = assert_optimal(*WIDE, 3 * threshold * penalty, certify=True, tol=1e-8)
    assert result.iterations == 1 and not result.x.any()
    assert assert_optimal(*WIDE, 0.99 * threshold * penalty, warm_start=result).x.any()
    assert assert_optimal(*WIDE, 0.99 * threshold * penalty).x.any()


def test_it_is_not_fooled_by_underflow():
    Phi, y = WIDE
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ak.ConvergenceWarning)
        assert ak.solve(1e-100 * Phi, 1e-70 * y, ak.GroupL2(1e-170, 5)).x.any()


def test_it_calls_no_prox_but_a_norms():
    class Narrow(Hinge):
        def prox(self, v, step):  # As the prox of exp overflows at the scale of Φᵀy.
            return super().prox(v, step) if np.abs(v).max() < 1e4 else np.nan * v

    assert ak.solve(1e3 * TALL[0], 1e3 * TALL[1], Narrow(1.0)).converged


def test_ctrl_c_in_a_callback_at_zero():
    def interrupt(iterate):
        raise KeyboardInterrupt

    with pytest.warns(ak.ConvergenceWarning):
        assert ak.solve(*WIDE, ak.L1(1e6), callback=interrupt).interrupted
