"""Images too large to factorise, where the plugin's solvers are offered."""

import numpy as np
import pylops
import pytest
import scipy.sparse
from admmkit_imaging import TotalVariation
from admmkit_imaging.dwt import WaveletTransform, padded_dims

import admmkit as ak

RNG = np.random.default_rng(0)
DIMS, N = (112, 96), 112 * 96
TRUTH = np.kron(RNG.random((7, 6)) * (RNG.random((7, 6)) < 0.7), np.ones((16, 16))).ravel()
KEPT = np.flatnonzero(RNG.random(N) < 0.4)
BLUR = pylops.signalprocessing.Convolve2D(DIMS, np.outer([1, 2, 1], [1, 3, 4]) / 32, offset=(1, 1))
FOURIER = pylops.signalprocessing.FFT2D(DIMS, norm="ortho")
VARIATION = TotalVariation(0.02, DIMS)
CASES = {
    "denoising": (pylops.Identity(N), VARIATION, "x-update: dct"),
    "sampling": (
        pylops.Restriction(N, np.union1d(KEPT, 0), dtype=complex) @ FOURIER,
        TotalVariation(0.02, DIMS, periodic=True),
        "x-update: fft",
    ),
    "blur": (BLUR, VARIATION, "CG preconditioned by dct"),
    "blur, with a bound": (BLUR, VARIATION + ak.NonNegative(), "CG preconditioned by dct"),
    "stored mask": (scipy.sparse.eye_array(N, format="csr")[KEPT], VARIATION, "by dct"),
}


@pytest.mark.parametrize("case", CASES)
def test_the_transforms_are_used_unasked_and_the_gap_closes(case):
    Phi, penalty, plan = CASES[case]
    y = Phi @ TRUTH + 0.03 * np.random.default_rng(1).normal(size=Phi.shape[0])
    result = ak.solve(Phi, y, penalty, tol=1e-3)
    assert plan in result.plan
    assert result.gap < 0.2 * result.objective
    proven = ak.solve(Phi, y, penalty, tol=1e-3, certify=True)
    plain = ak.solve(Phi, y, penalty, tol=1e-4, linear_solver="cg")
    assert proven.certified
    assert proven.objective - proven.gap <= plain.objective
    assert result.objective == pytest.approx(plain.objective, rel=1e-3)


def test_a_bound_does_not_trade_the_grid_for_a_working_set():
    Phi = scipy.sparse.random_array((1000, N), density=0.02, format="csr", random_state=0)
    result = ak.solve(Phi, Phi @ TRUTH, VARIATION + ak.NonNegative(), tol=0.1)
    assert "working set" not in result.plan


def test_a_signal_under_integration_converges():
    n = 5000
    Phi = pylops.CausalIntegration(n)
    truth = np.repeat(RNG.normal(size=n // 50) * (RNG.random(n // 50) < 0.2), 50)
    y = Phi @ truth + RNG.normal(size=n)
    result = ak.solve(Phi, y, ak.L1(1.0) + ak.GroupL2(5.0, 10) + ak.Fusion(20.0), tol=1e-3)
    assert "CG preconditioned by" in result.plan
    assert result.converged


@pytest.mark.parametrize(
    ("dims", "wavelet", "level"),
    [((20,), "haar", 3), ((13, 32), "db4", 2), ((8, 4, 8), "db3", 2), ((16, 9), "bior2.2", 2)],
)
@pytest.mark.filterwarnings("ignore:Level value")
def test_the_wavelet_transform_is_that_of_pylops(dims, wavelet, level):
    axes = tuple(range(len(dims)))
    ours = WaveletTransform(dims, padded_dims(dims, axes, level, True), axes, wavelet, level, True)
    theirs = pylops.signalprocessing.DWTND(dims, axes, wavelet, level, dtype=complex)
    x, y = (RNG.normal(size=(size, 2)) @ [1, 1j] for size in ours.shape[::-1])
    np.testing.assert_allclose(ours.matvec(x), theirs.matvec(x), atol=1e-12)
    np.testing.assert_allclose(np.vdot(ours.rmatvec(y), x), np.vdot(y, theirs.matvec(x)))


def filter_bank(grid, count, kind, rng):
    spectra, axes = np.fft.fftn(rng.normal(size=(count, 3, 4)), grid, (1, 2)), (1, 2)
    cast = np.real if kind is float else np.asarray

    def forward(x):
        maps = np.fft.fftn(x.reshape(count, *grid), axes=axes)
        return cast(np.fft.ifftn((spectra * maps).sum(axis=0))).ravel()

    def adjoint(r):
        return cast(np.fft.ifftn(spectra.conj() * np.fft.fftn(r.reshape(grid)), axes=axes)).ravel()

    size = grid[0] * grid[1]
    return pylops.FunctionOperator(forward, adjoint, size, count * size, dtype=kind)


@pytest.mark.parametrize("kind", [float, complex])
def test_a_bank_of_filters_on_an_unnamed_grid_is_solved_exactly(kind):
    rng = np.random.default_rng(0)
    Phi = filter_bank((20, 27), 4, kind, rng)
    y = rng.normal(size=540) + (1j * rng.normal(size=540) if kind is complex else 0)
    result = ak.solve(Phi, y, ak.L1(0.3), tol=1e-6)
    assert "x-update: filter-bank" in result.plan
    assert "20×27" in result.plan
    slopes, used = Phi.rmatvec(y - Phi.matvec(result.x)), result.x != 0
    assert np.abs(slopes).max() < 0.305
    np.testing.assert_allclose(slopes[used], 0.3 * np.sign(result.x[used]), atol=0.005)


def test_any_other_wide_operator_is_no_bank_of_filters():
    with pytest.raises(ValueError, match="sums circular convolutions"):
        ak.solve(RNG.normal(size=(12, 24)), np.ones(12), ak.L1(0.1), linear_solver="filter-bank")
