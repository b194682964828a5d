"""A loss that only tends to zero ends the solve soon, and one that has a minimiser does not."""

import numpy as np
import pytest
from reference import assert_optimal

import admmkit as ak

PHI = np.random.default_rng(0).standard_normal((60, 5))
LABELS = PHI[:, :3].sum(axis=1) > 0


@pytest.mark.parametrize("penalty", [None, ak.NonNegative(), ak.L1([0, 0, 0, 5, 5])])
def test_separable_classes(penalty):
    with pytest.warns(ak.ConvergenceWarning, match="classes are separable"):
        result = ak.solve(PHI, LABELS, penalty, loss=ak.LogisticLoss())
    assert result.status == "unbounded" and result.iterations < 300
    assert np.array_equal(PHI @ result.x > 0, LABELS)


def test_counts_that_are_all_zero():
    with pytest.warns(ak.ConvergenceWarning, match="all counts are 0"):
        result = ak.solve(np.ones((9, 1)), np.zeros(9), None, loss=ak.PoissonLoss())
    assert result.status == "unbounded"


@pytest.mark.parametrize("penalty", [ak.SquaredL2(1e-4), ak.L1(1e-3), ak.Box(-20, 20)])
def test_a_slight_penalty_or_a_bound_gives_a_minimiser(penalty):
    assert_optimal(PHI, LABELS, penalty, loss=ak.LogisticLoss())


class Hinge(ak.Loss):
    def value(self, prediction, y):
        return np.maximum(1 - y * prediction, 0).sum()

    def prox(self, v, y, step):
        return v + y * np.clip(1 - y * v, 0, step)


def test_a_hinge_reaches_zero():
    result = ak.solve(PHI, 2.0 * LABELS - 1, None, loss=Hinge())
    assert result.converged and result.objective < 1e-9
