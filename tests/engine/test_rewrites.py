"""The planner's rewrites change the route, and never the problem."""

from dataclasses import dataclass

import numpy as np
import pylops
import pytest
import scipy.sparse
from reference import assert_optimal
from samples import sensed

import admmkit as ak
from admmkit.operators.differences import lower_difference

N = 60
RNG = np.random.default_rng(0)
WAVE = np.sin(np.arange(N) / 6) + 0.1 * RNG.standard_normal(N)


def differences(order, points):
    """Divided differences of this order, as trend filtering has them."""
    D = np.diff(np.eye(points.size), axis=0)
    for k in range(1, order):
        D = np.diff(k / (points[k:] - points[:-k])[:, None] * D, axis=0)
    return scipy.sparse.csr_array(D)


UNEVEN = np.cumsum(RNG.uniform(0.2, 1.8, N))
HIGHER = {
    "second": differences(2, np.arange(N)),
    "fourth": differences(4, np.arange(N)),
    "uneven": differences(3, UNEVEN),
    "with-zero-rows": pylops.SecondDerivative(N),
    "along-rows": pylops.SecondDerivative((6, 10), axis=1),
}


@pytest.mark.parametrize("name", HIGHER)
def test_higher_differences_become_fusion(name):
    D = HIGHER[name]
    penalty = ak.L1(np.linspace(0.0, 2.0, D.shape[0])) @ D
    assert "Fusion on" in assert_optimal(np.eye(N), WAVE, penalty).plan
    assert "Fusion on" in assert_optimal(*sensed(30, N), penalty + ak.L1(0.1)).plan


def test_an_infinite_weight_on_higher_differences_fits_a_polynomial():
    result = ak.solve(None, WAVE, ak.L1(np.inf) @ differences(3, UNEVEN))
    parabola = np.polynomial.Polynomial.fit(UNEVEN, WAVE, 2)(UNEVEN)
    assert np.allclose(result.x, parabola, atol=1e-4)


def test_a_lower_difference_is_a_factor_or_is_refused():
    found = 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        D = differences(rng.integers(2, 6), np.cumsum(10 ** rng.uniform(-2, 2, 20)))
        if seed % 3 == 1:
            D = D[rng.random(D.shape[0]) < 0.8]
        if seed % 3 == 2:
            D.data[rng.integers(D.nnz)] *= 1 + 1e-9
        if (answer := lower_difference(D)) is not None:
            B, places = answer
            rebuilt = np.diff(B.toarray(), axis=0)[places]
            assert np.all(np.abs(rebuilt - D.toarray()) <= 1e-13 * abs(D).max(axis=0).toarray())
            found += 1
    assert found >= 20


def test_a_moving_average_is_no_difference():
    average = scipy.sparse.csr_array(abs(HIGHER["second"]))
    assert "Fusion" not in assert_optimal(None, WAVE, ak.L1(0.1) @ average).plan


@pytest.mark.parametrize(
    "penalty",
    [ak.Fusion(0.3), ak.Fusion(0.3) + ak.L1(0.2), ak.Box(-0.5, 0.5), ak.SquaredL2(2.0)],
    ids=["fusion", "chain", "box", "ridge"],
)
def test_one_prox_is_the_answer(penalty):
    result = assert_optimal(None, WAVE, penalty)
    assert result.certified and result.iterations == 1 and "one prox" in result.plan


@dataclass(frozen=True)
class Sloppy(ak.Penalty):
    """The L1 norm, with a prox that takes a tenth too little."""

    def value(self, z):
        return float(np.abs(z).sum())

    def prox(self, v, step):
        return v - np.clip(v, -0.9 * step, 0.9 * step)

    def dual_norm(self, u):
        return float(np.abs(u).max())


def test_an_inexact_prox_is_not_taken_for_the_answer():
    with pytest.warns(ak.ConvergenceWarning):
        assert not ak.solve(None, 5 * WAVE, Sloppy(), max_iter=50).certified
