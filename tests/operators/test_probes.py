"""A structure that probes find must be the operator's own, to its last entry."""

import numpy as np
import pylops
import pytest
import pywt
import scipy.sparse
from pylops.signalprocessing import DCT, DWT, DWT2D
from reference import reference
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import admmkit as ak
from admmkit.engine.model.planner import Planner
from admmkit.operators import probes
from admmkit.operators.band import gram_band
from admmkit.operators.user import Operand

N = 20_000
precisions = pytest.mark.parametrize("dtype", ["float32", "float64"])


def map_of(operator):
    if scipy.sparse.issparse(operator):
        operator = aslinearoperator(operator)
    return Operand(operator, "A").as_map(False)[0]


def differences(dtype, far_entry=0.0, row_scale=1.0):
    """Forward differences, where row 5000 may have one more entry, and a scale of its own."""
    matrix = scipy.sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(N, N), format="lil")
    matrix[5000, 13_547] = far_entry
    matrix[[5000]] *= row_scale
    return matrix.tocsr().astype(dtype)


@precisions
def test_a_true_stencil_is_read(dtype):
    matrix = differences(dtype, row_scale=1.01)
    assert (probes.stencil_matrix(map_of(matrix)) != matrix).nnz == 0


@precisions
@pytest.mark.parametrize(("far_entry", "row_scale"), [(1.0, 1.0), (1e-3, 1.0), (1.0, 1e-9)])
def test_one_far_entry_is_no_stencil(dtype, far_entry, row_scale):
    assert probes.stencil_matrix(map_of(differences(dtype, far_entry, row_scale))) is None


def test_the_objective_is_that_of_the_given_operator():
    """The far entry reads a plateau of height 10, so x pays 1 for it and 2 for the two jumps."""
    matrix, y = differences("float32", far_entry=1.0), np.zeros(N)
    y[11_000:19_000] = 10
    penalty = ak.L1(0.1) @ aslinearoperator(matrix)
    (block,) = Planner(N, False).blocks(penalty)
    assert block.value(block.image(y)) == pytest.approx(3.0) == penalty(y)


def test_a_guess_is_held_against_the_operator_at_the_answer():
    """An entry at the rounding level passes every probe, but counts where x is huge."""
    matrix, planner, x = differences("float32", far_entry=1e-6), Planner(N, False), np.ones(N)
    penalty = ak.L1(1.0) @ aslinearoperator(matrix)
    assert planner.blocks(penalty)[0].A.matrix is not None
    assert planner.confirm(x) and planner.confirm(0 * x) and planner.confirm(1e40 * x)
    x[13_547] = 1e6
    assert not planner.confirm(x)
    (block,) = planner.blocks(penalty)
    assert block.image(x)[5000] == pytest.approx(1.0) and planner.confirm(x)


def test_a_small_operator_is_not_read_from_an_inexact_adjoint():
    """The fault is in a row so small that the test of the adjoint passes."""
    matrix = np.random.default_rng(0).standard_normal((5, 9)) * np.c_[[1e-7, 1, 1, 1, 1]]
    rough = (matrix * (1 + np.eye(5, 9) * np.c_[[1, 0, 0, 0, 0]])).T
    operator = LinearOperator(matrix.shape, matrix.dot, rough.dot, dtype=float)
    (block,) = Planner(9, False).blocks(ak.L1(1.0) @ operator)
    np.testing.assert_allclose(block.image(np.eye(9)[0]), matrix[:, 0], rtol=1e-12)


@precisions
def test_one_longer_row_is_not_orthonormal(dtype):
    assert probes.row_gram(map_of(DCT(N, dtype=dtype)))[1]
    # The first probe hardly touches this row.
    for row in np.argmin(abs(probes.noise(N))), 0, N - 1:
        scales = np.ones(N, dtype=dtype)
        scales[row] = 1.01
        operator = pylops.Diagonal(scales, dtype=dtype) @ DCT(N, dtype=dtype)
        assert not probes.row_gram(map_of(operator))[1]


def test_one_longer_row_of_a_stored_matrix_is_not_orthonormal(rng):
    matrix = np.linalg.qr(rng.standard_normal((300, 200)))[0].T
    assert probes.row_gram(map_of(matrix))[1]
    matrix[np.argmin(abs(probes.noise(200)))] *= 1 + 2e-9
    assert not probes.row_gram(map_of(matrix))[1]


@precisions
@pytest.mark.parametrize(("scale", "coupling"), [(1.0, 1e-4), (1e-8, 1.0)])
def test_two_coupled_columns_are_no_diagonal(dtype, scale, coupling):
    matrix = scipy.sparse.eye_array(N, format="lil")
    matrix[7, 7] = matrix[900, 900] = scale
    diagonal = probes.exact_gram_diagonal(map_of(matrix.tocsr().astype(dtype)))
    np.testing.assert_allclose(diagonal, matrix.diagonal() ** 2, rtol=1e-6)
    matrix[7, 900] = scale * coupling
    assert probes.exact_gram_diagonal(map_of(matrix.tocsr().astype(dtype))) is None


def test_one_far_entry_is_no_band():
    band = gram_band(map_of(matrix := differences("float64")), 1)
    np.testing.assert_array_equal(band.diagonal(), (matrix.T @ matrix).diagonal())
    assert gram_band(map_of(differences("float64", far_entry=1e-11)), 1) is None


@pytest.mark.filterwarnings("ignore:Level value")
@pytest.mark.parametrize("wavelet", [*pywt.wavelist("sym"), "db8", "coif5", "dmey", "bior2.2"])
def test_orthogonal_wavelets_are_recognised(wavelet):
    is_orthogonal = wavelet not in ("dmey", "bior2.2")
    for transform in DWT(1024, wavelet=wavelet, level=5), DWT2D((32, 32), wavelet=wavelet, level=3):
        assert probes.row_gram(map_of(transform.H))[1] == is_orthogonal
        assert (probes.exact_gram_diagonal(map_of(transform)) is not None) == is_orthogonal


def test_a_symlet_gets_the_closed_form(rng):
    mask = pylops.Restriction(512, np.arange(0, 512, 2))
    Phi = mask @ DWT(512, wavelet="sym3", level=4).H
    y = rng.standard_normal(256)
    result = ak.solve(Phi, y, ak.SquaredL2(1.0), tol=1e-10)
    assert "closed form" in result.plan
    np.testing.assert_allclose(result.x, Phi.H @ y / 2, atol=1e-5)


@pytest.mark.parametrize("box", [(1, 2), (1, 4), (2, 2)])
def test_equal_entries_do_not_hide_a_column(box):
    blur = pylops.signalprocessing.Convolve2D((64, 64), np.ones(box) / np.prod(box))
    y = blur @ (np.random.default_rng(0).random(4096) > 0.5).astype(float)
    lines = (pylops.signalprocessing.Convolve1D(64, np.ones(k) / k).todense() for k in box)
    stored = scipy.sparse.kron(*map(scipy.sparse.csr_array, lines), format="csr")
    found, exact = (ak.solve(Phi, y, ak.L1(0.01), tol=1e-4) for Phi in (blur, stored))
    assert found.objective == pytest.approx(exact.objective, rel=2e-4)


@precisions
@pytest.mark.parametrize("seen", [300, 900])
@pytest.mark.parametrize("width", [0.5, 3.0])
def test_the_rounding_of_an_fft_is_not_taken_for_a_column(rng, dtype, seen, width):
    taps = np.exp(-0.5 * (np.arange(-6, 7) / width) ** 2).astype(dtype)
    blur = pylops.signalprocessing.Convolve1D(1200, taps, offset=6, method="fft", dtype=dtype)
    Phi = pylops.Restriction(1200, np.arange(0, seen, 2), dtype=dtype) @ blur
    y = Phi @ (rng.random(1200) < 0.05).astype(dtype) + rng.normal(0, 0.01, seen // 2)
    stored = scipy.sparse.diags_array(list(taps), offsets=range(-6, 7), shape=(1200, 1200))
    penalty = ak.L1(0.01) + ak.NonNegative()
    result = ak.solve(Phi, y, penalty, linear_solver="cg", tol=1e-5, max_iter=2000)
    optimum = reference(stored.toarray()[:seen:2].astype(float), y, penalty)[0]
    assert result.objective == pytest.approx(optimum, rel=2e-5)
    assert not result.x[seen + 6 :].any()


def test_short_columns_that_are_accurate_keep_their_norms():
    units = 10.0 ** -np.arange(0, 20, 2)
    Phi = map_of(pylops.Diagonal(units))
    assert probes.gram_diagonal(Phi)[5:] == pytest.approx(units[5:] ** 2, rel=0.9, abs=0)
