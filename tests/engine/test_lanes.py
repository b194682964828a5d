"""Each block's own ρ, and the sums of squares that the x-update holds."""

import numpy as np
import pytest
import scipy.sparse
from reference import assert_optimal
from scipy.sparse.linalg import aslinearoperator, splu

import admmkit as ak
from admmkit.operators.band import local_entries
from admmkit.operators.maps import Matrix
from admmkit.testing import check_penalty


def differences(n, order):
    D = scipy.sparse.eye_array(n, format="csr")
    for _ in range(order):
        D = D[1:] - D[:-1]
    return D


def squares(rng, n):
    """Sums of squares, each with its rows B and their centre b, for ½‖Bx − b‖²."""
    eye, D, w = np.eye(n), differences(n, 2).toarray(), rng.random(n) * (rng.random(n) > 0.2)
    root, centre = np.sqrt(w)[:, None], rng.standard_normal(n)
    return {
        "ridge": (ak.SquaredL2(0.3), 0.3**0.5 * eye, 0 * centre),
        "weights": (ak.SquaredL2(w).around(centre), root * eye, np.sqrt(w) * centre),
        "part": (ak.SquaredL2(4.0).on(slice(3, None)), 2 * eye[3:], np.zeros(n - 3)),
        "bends": (ak.SquaredL2(1e6 * w[2:]) @ D, 1e3 * root[2:] * D, np.zeros(n - 2)),
    }


@pytest.mark.parametrize("names", ["ridge", "weights", "part", "bends", "ridge weights part bends"])
def test_a_sum_of_squares_is_one_solve(names, rng):
    Phi, y = rng.standard_normal((50, 30)), rng.standard_normal(50)
    terms, rows, centres = zip(*map(squares(rng, 30).get, names.split()), strict=True)
    result = ak.solve(Phi, y, sum(terms))
    assert result.certified and result.iterations == 1
    expected = np.linalg.lstsq(np.vstack([Phi, *rows]), np.concatenate([y, *centres]))[0]
    np.testing.assert_allclose(result.x, expected, atol=1e-5)


@pytest.mark.parametrize("weight", [1e4, 1e14, 1e18])
def test_a_stiff_smoother_matches_its_augmented_system(weight, rng):
    n = 2000
    y, B = 100 + 50 * np.sin(np.linspace(0, 3, n)) + rng.standard_normal(n), differences(n, 3)
    eye, root = scipy.sparse.eye_array, weight**0.5 * B
    whole = scipy.sparse.block_array([[eye(n), root.T], [root, -eye(n - 3)]], format="csc")
    expected = splu(whole).solve(np.append(y, np.zeros(n - 3)))[:n]
    result = ak.solve(None, y, ak.SquaredL2(weight) @ B)
    assert result.converged and result.iterations <= 3
    np.testing.assert_allclose(result.x, expected, atol=1e-3)


def test_peaks_on_a_stiff_baseline(rng):
    m = 300
    bell = np.exp(-0.5 * (np.arange(-6, 7) / 2) ** 2)
    K = scipy.sparse.diags_array(list(bell), offsets=range(-6, 7), shape=(m, m))
    y = K @ (np.arange(m) % 50 == 20) + np.exp(-np.arange(m) / m) + 0.01 * rng.standard_normal(m)
    peaks, base = ak.unknowns(m, m)
    penalty = (ak.L1(0.02) + ak.NonNegative()) @ peaks + ak.SquaredL2(1e6) @ differences(
        m, 2
    ) @ base
    result = assert_optimal(K @ peaks + base, y, penalty)
    assert result.certified and result.iterations < 400


def test_blocks_that_want_other_rhos_get_them(rng):
    t = np.arange(600)
    y = np.abs(t / 200 - 1) + 0.1 * rng.standard_normal(600) + 5 * (t % 53 == 7)
    trend, spikes = ak.unknowns(600, 600)
    problem = trend + spikes, y, ak.L1(30.0) @ differences(600, 2) @ trend + ak.L1(0.25) @ spikes
    result = assert_optimal(*problem)
    factors = result._states[0].lane_factors
    assert max(factors) > 30 * min(factors)
    assert ak.solve(*problem, warm_start=result).iterations <= 3


def test_a_given_preconditioner_keeps_its_system(rng):
    Phi, y = rng.standard_normal((40, 30)), rng.standard_normal(40)
    penalty = ak.L1(0.5) + ak.SquaredL2(50.0) @ differences(30, 2)
    result = assert_optimal(Phi, y, penalty, preconditioner=lambda r, rho: r)
    assert result._states[0].lane_factors == (1.0, 1.0)


def test_a_noise_ball_over_rows_that_measure_nothing(rng):
    Phi = np.vstack([rng.standard_normal((30, 60)), np.zeros((10, 60))])
    y = Phi @ np.repeat([0.0, 2, 1], 20) + 0.1 * rng.standard_normal(40)
    loss = ak.NoiseBall(0.7)
    result = assert_optimal(aslinearoperator(Phi), y, ak.Fusion(1.0), loss=loss, within=1e-5)
    assert np.linalg.norm(Phi @ result.x - y) <= 0.7 * (1 + 1e-6)


def test_the_entries_of_a_local_operator_are_read(rng):
    rows = scipy.sparse.diags_array(list(rng.random(5)), offsets=range(-2, 3), shape=(90, 90))
    picked = rows.tocsr()[rng.permutation(90)[:50]]
    np.testing.assert_allclose(local_entries(Matrix(picked), 4).toarray(), picked.toarray())
    assert local_entries(Matrix(picked), 3) is None


def test_a_wrong_ridge_is_caught():
    class Square(ak.Penalty):
        weight = 2.0

        def value(self, z):
            return float(np.vdot(z, z).real)

        def prox(self, v, step):
            return v / (1 + 2 * step)

        def ridge(self):
            return self.weight

    check_penalty(square := Square(), 12)
    square.weight = 1.0
    with pytest.raises(AssertionError, match="ridge"):
        check_penalty(square, 12)
