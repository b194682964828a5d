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


def test_with_the_penalty_a_trend_keeps_its_knots():
    t = np.arange(300.0)
    y = abs(t - 90) / 30 - abs(t - 200) / 40 + 0.1 * np.random.default_rng(0).standard_normal(300)
    penalty = ak.L1(20.0) @ scipy.sparse.csr_array(np.diff(np.eye(300), 2, axis=0))
    found = ak.differentiate(None, y, penalty)
    knots = 1 + np.flatnonzero(found.support[0])
    hinges = np.column_stack([t**0, t, np.maximum(t[:, None] - knots, 0)])
    assert 2 <= knots.size < 15
    for result in (found.result, ak.solve(None, y, penalty)):
        fit = ak.refit(None, y, result, penalty=penalty)
        np.testing.assert_allclose(fit, hinges @ np.linalg.lstsq(hinges, y)[0], atol=1e-4)


@pytest.mark.parametrize("n", [64, 3000])
def test_with_the_penalty_a_transform_keeps_its_zeros(n):
    y, transform = np.random.default_rng(0).standard_normal(n), pylops.signalprocessing.DCT(n)
    penalty = ak.L1(1.0) @ transform
    fit = ak.refit(None, y, ak.solve(None, y, penalty, tol=1e-10), penalty=penalty)
    coefficients = transform @ y
    np.testing.assert_allclose(transform @ fit, coefficients * (abs(coefficients) > 1), atol=1e-5)


@pytest.mark.parametrize("options", [{}, {"intercept": True}, {"standardize": True}])
@pytest.mark.parametrize("fitted_under", [None, ak.NoiseBall(8.0)])
@pytest.mark.parametrize("loss", [None, ak.HuberLoss(0.5)])
def test_with_the_penalty_groups_lose_all_their_shrinkage(options, fitted_under, loss):
    penalty, y = ak.GroupL2(20.0, 2), Y + PHI[:, :4] @ [1, 2, -1, 0.5]
    result = ak.solve(PHI, y, penalty, loss=fitted_under, **options)
    assert 0 < np.count_nonzero(result.x) < 8
    fit = ak.refit(PHI, y, result, penalty=penalty, loss=loss)
    np.testing.assert_allclose(fit, ak.refit(PHI, y, result, loss=loss), atol=1e-5)


def test_with_the_penalty_bounds_and_centres_that_are_met_stay():
    y, penalty = np.array([5.0, 1.2, 2.6, -3.0]), ak.L1(0.5).around(1.0) + ak.Box(0, 3)
    fit = ak.refit(None, y, ak.solve(None, y, penalty), penalty=penalty)
    np.testing.assert_allclose(fit, [3, 1, 2.6, 0], atol=1e-6)


def test_what_the_penalty_cannot_be_used_with():
    penalty = ak.L1(2.0)
    result = ak.solve(PHI, Y, penalty)
    with pytest.raises(TypeError, match="Result of solve"):
        ak.refit(PHI, Y, result.x, penalty=penalty)
    with pytest.raises(ValueError, match="smooth loss"):
        ak.refit(PHI, Y, result, penalty=penalty, loss=ak.AbsoluteLoss())
    for other in (ak.Fusion(2.0), ak.L1(2.0) @ PHI):
        with pytest.raises(ValueError, match="does not belong"):
            ak.refit(PHI, Y, result, penalty=other)
