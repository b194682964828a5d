"""A problem with no answer says why, and does not blame `tol`."""

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import admmkit as ak

rng = np.random.default_rng(0)
LEVELS = np.arange(45) % 3
PHI = np.c_[np.eye(3)[LEVELS], rng.normal(size=45)]
FREE_LEVELS = ak.L1([0, 0, 0, 1.0])


@pytest.mark.parametrize(
    ("Phi", "bounds"),
    [
        (np.array([[1.0, 2], [0, 0], [2, 1]]), ak.NonNegative()),
        (aslinearoperator(np.array([[1.0, 2], [0, 0], [2, 1]])), ak.NonNegative()),
        (np.array([[1.0, 2], [0, 1], [2, 1]]), ak.Box(0, [9, 0])),
    ],
)
def test_a_count_that_nothing_can_explain(Phi, bounds):
    loss = ak.PoissonLoss("identity")
    with pytest.raises(ValueError, match="no x can explain row 1 of y, which holds 5"):
        ak.solve(Phi, [3, 5, 4], bounds, loss=loss)
    assert ak.solve(Phi, [3, 0, 4], bounds, loss=loss).converged


@pytest.mark.parametrize("loss", [ak.PoissonLoss(), ak.LogisticLoss()])
def test_a_free_level_with_no_counts(loss):
    y = (np.arange(45) % 2) * (LEVELS != 1)
    with pytest.warns(ak.ConvergenceWarning, match=r"no best x.*x\[1\] moves without bound"):
        result = ak.solve(PHI, y, FREE_LEVELS, loss=loss)
    assert result.status == "unbounded"
    assert "tol" not in result.message
    assert ak.solve(PHI, y, FREE_LEVELS + ak.SquaredL2(0.01), loss=loss).converged
    assert ak.solve(PHI, y, FREE_LEVELS + ak.Box(-5, None), loss=loss).x[1] == -5


def test_a_class_of_one_is_pointed_out_and_not_scored():
    labels = np.r_[2, (PHI[:, 3] + rng.normal(size=45) > 0)[1:]]
    with pytest.warns(UserWarning, match=r"only be tested on, in the rows \[0\]"):
        tuned = ak.cross_validate(
            PHI, labels, ak.L1(1.0), 3, loss=ak.MultinomialLoss(), intercept=True
        )
    assert tuned.scores[0].mean.min() < np.log(2)
