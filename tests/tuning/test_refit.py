"""refit against least squares on columns summed by hand."""

import cvxpy as cp
import numpy as np
import pylops
import pytest
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

import admmkit as ak

rng = np.random.default_rng(0)
PHI, Y = rng.standard_normal((40, 8)), rng.standard_normal(40)
X = np.array([0, 2, 2, 0, 2, 1, 1, 1.0])
SEGMENTS = np.array([[0, 1, 1, 0, 0, 0, 0, 0], [0, 0, 0, 0, 1, 0, 0, 0], [0] * 5 + [1] * 3]).T


def expected(Phi, y):
    return SEGMENTS @ np.linalg.lstsq(Phi @ SEGMENTS, y)[0]


@pytest.mark.parametrize("kind", [np.array, scipy.sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("unit", [1, 1 + 2j])
def test_least_squares_on_the_segments(kind, unit):
    Phi, y = PHI + (unit - 1) * PHI[::-1], Y * unit
    np.testing.assert_allclose(ak.refit(kind(Phi), y, X * unit), expected(Phi, y))


def test_weights_and_missing_samples():
    weights = np.arange(40) % 3
    fit = ak.refit(PHI, np.where(weights, Y, np.nan), X, loss=ak.SquaredLoss(weights))
    np.testing.assert_allclose(fit, expected(PHI * weights[:, None] ** 0.5, Y * weights**0.5))


@pytest.mark.parametrize("unit", [1, 1 + 2j])
def test_another_loss(unit):
    Phi, y = PHI + (unit - 1) * PHI[::-1], Y * unit
    levels = cp.Variable(3, complex=unit != 1)
    least = cp.Problem(cp.Minimize(cp.sum(cp.abs(Phi @ SEGMENTS @ levels - y)))).solve("CLARABEL")
    fit = ak.refit(Phi, y, X * unit, loss=ak.AbsoluteLoss())
    assert np.abs(Phi @ fit - y).sum() == pytest.approx(least, rel=1e-6)


def test_each_column_has_its_own_structure():
    fit = ak.refit(PHI, np.column_stack([Y, Y]), np.column_stack([X, 0 * X]))
    np.testing.assert_allclose(fit, np.column_stack([expected(PHI, Y), 0 * X]))


@pytest.mark.parametrize("kind", [np.array, aslinearoperator])
def test_too_few_rows_change_x_least(kind):
    Phi, x = np.random.default_rng(1).standard_normal((40, 60)), np.arange(1.0, 61)
    fit = ak.refit(kind(Phi), Y, x)
    np.testing.assert_allclose(fit, x + np.linalg.pinv(Phi) @ (Y - Phi @ x), atol=1e-8)


def test_an_image_has_neighbours_along_both_axes():
    image = np.kron([[1.0, 5.0]], np.ones((4, 3))) + 0.01 * Y[:24].reshape(4, 6)
    result = ak.solve(None, image, ak.L1(0.5) @ pylops.Gradient((4, 6), kind="forward"))
    means = [[image[:, :3].mean(), image[:, 3:].mean()]]
    for given in (result, result.x, result.x.tolist()):
        np.testing.assert_allclose(ak.refit(None, image, given), np.kron(means, np.ones((4, 3))))


def test_columns_that_happen_to_tie_stay_apart_if_the_result_or_the_weights_say_so():
    y = np.array([[2.0, 6.0], [4.0, 8.0]])
    result = ak.solve(None, y, ak.Box(0, 1))
    np.testing.assert_allclose(ak.refit(None, y, result), [[3, 7], [3, 7]])
    by_row, by_pixel = ak.SquaredLoss([3, 1]), ak.SquaredLoss([[3, 3], [1, 1]])
    np.testing.assert_allclose(ak.refit(None, y, result.x, loss=by_row), [[2.5, 6.5]] * 2)
    np.testing.assert_allclose(ak.refit(None, y, result.x, loss=by_pixel), 4.5)


def test_shapes_print_as_plain_numbers():
    Phi = pylops.Identity((np.int64(2), np.int64(4)))
    with pytest.raises(ValueError, match=r"call for \(2, 4\)"):
        ak.refit(Phi, np.ones((2, 4)), X[:5])


def test_a_result_of_another_problem_is_refused():
    with pytest.raises(ValueError, match="result has an x of shape"):
        ak.refit(PHI, Y, X[:5])
