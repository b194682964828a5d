import pickle

import cvxpy as cp
import numpy as np
import pylops
import pytest
import pywt
import scipy.ndimage
from admmkit_imaging import NuclearNorm, TotalVariation, Wavelet

import admmkit as ak
from admmkit.testing import check_penalty

DIMS, N = (4, 8), 32
RANDOM = np.random.default_rng(0)
PHI, Y = RANDOM.normal(size=(24, N)), 3 * RANDOM.normal(size=24)
IMAGE, PIXEL_WEIGHTS = RANDOM.normal(size=DIMS), RANDOM.uniform(0, 2, DIMS)


def matrix_of(function, dims=DIMS):
    return np.array([function(unit.reshape(dims)).ravel() for unit in np.eye(N)]).T


def variation(x, dims=DIMS, norm=2, periodic=False):
    """Each pixel's share."""

    def along(axis):
        border = [0] if periodic else [-1]
        return matrix_of(lambda u: np.diff(u, axis=axis, append=u.take(border, axis)), dims)

    return cp.norm(cp.abs(cp.vstack([along(axis) @ x for axis in range(len(dims))])), norm, axis=0)


def along(x, axis, dims):
    return matrix_of(lambda u: np.diff(u, axis=axis, append=u.take([-1], axis)), dims) @ x


def in_colour(x, dims, channel, isotropic):
    """One norm across two channels."""
    entries = np.arange(N).reshape(dims)
    parts = [
        [along(x, axis, dims)[entries.take(c, channel).ravel()] for c in range(2)]
        for axis in range(3)
        if axis != channel
    ]
    groups = [parts[0] + parts[1]] if isotropic else parts
    return sum(cp.sum(cp.norm(cp.vstack(group), 2, axis=0)) for group in groups)


def hessian(x, norm):
    down, across, mixed = (
        matrix_of(lambda u, f=function, p=padding: np.pad(f(u), p)) @ x
        for function, padding in [
            (lambda u: np.diff(u, 2, axis=0), ((1, 1), (0, 0))),
            (lambda u: np.diff(u, 2, axis=1), ((0, 0), (1, 1))),
            (lambda u: np.diff(np.diff(u, axis=0), axis=1), (0, 1)),
        ]
    )
    return cp.sum(cp.norm(cp.vstack([down, across, mixed, mixed]), norm, axis=0))


def haar(x):
    def transform(image):
        return pywt.coeffs_to_array(pywt.wavedec2(image, "haar", "periodization", level=2))[0]

    return cp.norm1(matrix_of(transform) @ x)


def minimum(Phi, y, value, is_complex=False):
    x = cp.Variable(N, complex=is_complex)
    return cp.Problem(cp.Minimize(cp.sum_squares(Phi @ x - y) / 2 + value(x))).solve(cp.CLARABEL)


CASES = {
    "isotropic": (TotalVariation(1.0, DIMS), lambda x: cp.sum(variation(x))),
    "anisotropic": (
        TotalVariation(PIXEL_WEIGHTS, DIMS, isotropic=False),
        lambda x: PIXEL_WEIGHTS.ravel() @ variation(x, norm=1),
    ),
    "periodic": (
        TotalVariation(1.0, DIMS, periodic=True),
        lambda x: cp.sum(variation(x, periodic=True)),
    ),
    "volume": (TotalVariation(1.0, (2, 4, 4)), lambda x: cp.sum(variation(x, (2, 4, 4)))),
    "anisotropic volume": (
        TotalVariation(1.0, (2, 4, 4), isotropic=False),
        lambda x: cp.sum(variation(x, (2, 4, 4), norm=1)),
    ),
    "batch with spacings": (
        TotalVariation(1.0, (2, 4, 4), axes=(-1, 1), axis_weights=(2.0, 0.5)),
        lambda x: cp.sum(
            cp.norm(cp.vstack([2 * along(x, 2, (2, 4, 4)), along(x, 1, (2, 4, 4)) / 2]), 2, axis=0)
        ),
    ),
    "colour": (
        TotalVariation(1.0, (4, 4, 2), channel_axis=-1),
        lambda x: in_colour(x, (4, 4, 2), 2, True),
    ),
    "channels first": (
        TotalVariation(np.ones((4, 4)), (2, 4, 4), channel_axis=0, isotropic=False),
        lambda x: in_colour(x, (2, 4, 4), 0, False),
    ),
    "hessian": (TotalVariation(1.0, DIMS, order=2), lambda x: hessian(x, 2)),
    "anisotropic hessian": (
        TotalVariation(1.0, DIMS, order=2, isotropic=False),
        lambda x: hessian(x, 1),
    ),
    "wavelet": (Wavelet(1.0, DIMS, wavelet="haar"), haar),
    "nuclear": (NuclearNorm(5.0, DIMS), lambda x: 5 * cp.normNuc(cp.reshape(x, DIMS, order="C"))),
}


def test_the_entry_point_is_found():
    assert {"total-variation", "wavelet", "nuclear-norm"} <= set(ak.available("penalties"))
    assert {"fft", "dct"} <= set(ak.available("linear_solvers"))


@pytest.mark.parametrize("lasso", [0, 0.5])
@pytest.mark.parametrize("case", CASES)
def test_solves_agree_with_cvxpy(case, lasso):
    penalty, value = CASES[case]
    best = minimum(PHI, Y, lambda x: value(x) + lasso * cp.norm1(x))
    result = ak.solve(PHI, Y, penalty + ak.L1(lasso), certify=True)
    assert result.objective == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("case", ["isotropic", "anisotropic", "wavelet", "nuclear"])
def test_penalties_are_consistent(case, is_complex):
    penalty = CASES[case][0]
    check_penalty(penalty, N, is_complex=is_complex)
    assert pickle.loads(pickle.dumps(penalty)) == penalty


@pytest.mark.parametrize(
    ("solver", "mode", "case"), [("fft", "wrap", "periodic"), ("dct", "reflect", "isotropic")]
)
@pytest.mark.parametrize("is_complex", [False, True])
def test_deblurring_by_transforms(solver, mode, case, is_complex):
    blur = matrix_of(lambda image: scipy.ndimage.gaussian_filter(image, 0.6, mode=mode))
    y = 5 * (IMAGE + 1j * PIXEL_WEIGHTS if is_complex else IMAGE).ravel()
    penalty, value = CASES[case]
    result = ak.solve(blur, y, penalty + 0.2 * CASES["wavelet"][0], linear_solver=solver)
    best = minimum(blur, y, lambda x: value(x) + 0.2 * haar(x), is_complex)
    assert result.objective == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("first", [0, 1])  # Without the mean, the system is singular.
def test_fourier_sampling_by_fft(real, first):
    kept = [first, 2, 3, 8, 9, 13, 17, 22, 30, 31]
    fourier = pylops.signalprocessing.FFT2D(DIMS, norm="ortho")
    Phi = pylops.Restriction(N, kept, dtype=complex) @ fourier
    y = Phi.matvec(8 * IMAGE.ravel())
    penalty, value = CASES["periodic"]
    result = ak.solve(Phi, y, penalty, real=real, linear_solver="fft")
    best = minimum(Phi.todense(), y, value, not real)
    assert result.objective == pytest.approx(best, rel=1e-6)


def test_an_image_is_denoised_in_its_shape():
    result = ak.solve(None, IMAGE, 0.2 * TotalVariation(1.0, DIMS), linear_solver="dct")
    best = minimum(np.eye(N), IMAGE.ravel(), lambda x: 0.2 * cp.sum(variation(x)))
    assert result.x.shape == DIMS
    assert result.objective == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("wavelet", ["db2", "bior2.2"])
def test_wavelets_take_any_size(wavelet):
    image = np.random.default_rng(1).normal(size=(13, 22))
    result = ak.solve(None, image, Wavelet(0.3, image.shape, wavelet=wavelet), certify=True)
    assert result.x.shape == image.shape


def test_a_system_that_is_not_diagonalised_is_refused():
    with pytest.raises(ValueError, match="does not diagonalise Phi"):
        ak.solve(PHI, Y, CASES["isotropic"][0], linear_solver="dct")
    with pytest.raises(ValueError, match="periodic=True"):
        ak.solve(None, IMAGE, CASES["isotropic"][0], linear_solver="fft")


@pytest.mark.parametrize(
    ("message", "build"),
    [
        ("hold 25 entries", lambda: TotalVariation(1.0, (5, 5))),
        ("must be a shape", lambda: TotalVariation(1.0, 32)),
        ("32 pixels", lambda: TotalVariation([1.0, 2.0], DIMS)),
        ("non-negative", lambda: TotalVariation(-1.0, DIMS)),
        ("axes must", lambda: TotalVariation(1.0, DIMS, axes=(2,))),
        ("axis_weights", lambda: TotalVariation(1.0, DIMS, axis_weights=(1, -1))),
        ("channel_axis must", lambda: TotalVariation(1.0, DIMS, channel_axis=2)),
        ("leave out channel_axis", lambda: TotalVariation(1.0, DIMS, axes=[0], channel_axis=0)),
        ("order", lambda: TotalVariation(1.0, DIMS, order=3)),
        ("wavelist", lambda: Wavelet(1.0, DIMS, wavelet="db0")),
        ("level", lambda: Wavelet(1.0, DIMS, level=0)),
        ("axes must", lambda: Wavelet(1.0, DIMS, axes=[2])),
        ("padding", lambda: Wavelet(1.0, DIMS, padding="none")),
        ("rows, columns", lambda: NuclearNorm(1.0, (2, 4, 4))),
    ],
)
def test_bad_input_is_refused(message, build):
    with pytest.raises(ValueError, match=message):
        ak.solve(PHI, Y, build())


def test_weights_come_in_the_shape_of_what_they_weigh():
    with pytest.raises(ValueError, match=r"TotalVariation's weight.*shape \(4, 8\)"):
        TotalVariation(PIXEL_WEIGHTS.T, DIMS)
    image, padded = IMAGE[:3, :7], np.pad(IMAGE[:3, :7], ((0, 1), (0, 1)))
    coefficients = pywt.coeffs_to_array(pywt.wavedecn(padded, "haar", "periodization", 1))[0]
    penalty = Wavelet(PIXEL_WEIGHTS, image.shape, wavelet="haar", level=1)
    assert penalty(image.ravel()) == pytest.approx(np.sum(PIXEL_WEIGHTS * np.abs(coefficients)))


def test_an_absurd_level_is_refused():
    with pytest.raises(ValueError, match=r"level=20.*at most 4"):
        Wavelet(0.3, DIMS, level=20)


@pytest.mark.parametrize("axes", [(0, 2), (1,), (-1, 0)])
def test_wavelets_along_some_axes_and_padded_to_a_multiple(axes):
    volume = np.random.default_rng(1).normal(size=(12, 5, 19))
    along = sorted(axis % 3 for axis in axes)
    padded = np.pad(volume, [(0, -n % 4 * (k in along)) for k, n in enumerate(volume.shape)])
    levels = pywt.wavedecn(padded, "haar", "periodization", 2, along)
    weights = np.random.default_rng(2).random(padded.shape)
    penalty = Wavelet(weights, volume.shape, wavelet="haar", level=2, axes=axes, padding="multiple")
    expected = np.sum(weights * np.abs(pywt.coeffs_to_array(levels, axes=along)[0]))
    assert penalty(volume) == pytest.approx(expected)


def test_a_flat_image_whose_sides_can_be_halved_has_no_details():
    weights = np.full((48, 48), 0.1)
    weights[:6, :6] = 0
    assert Wavelet(weights, (48, 48), level=3, padding="multiple")(np.ones((48, 48))) < 1e-8


@pytest.mark.parametrize("dims", [(60, 7), (7, 60), (9, 9)])
@pytest.mark.parametrize("scale", [1.0, 1j, 1e-170, 1e170])
def test_the_nuclear_norm_is_accurate_over_any_range(dims, scale):
    rng, values = np.random.default_rng(0), np.geomspace(1, 1e-12, min(dims))
    left, right = (np.linalg.qr(rng.normal(size=(n, min(dims))))[0] for n in dims)
    X, penalty = scale * (left * values) @ right.T, NuclearNorm(1.0, dims)
    assert penalty.value(X.ravel()) == pytest.approx(abs(scale) * values.sum(), rel=1e-13, abs=0)
    assert penalty.dual_norm(X.ravel()) == pytest.approx(abs(scale), rel=1e-13, abs=0)
    for step in (0.3, 1e-3, 1e-7, 1e-11):
        expected = (left * np.maximum(values - step, 0)) @ right.T
        found = penalty.prox(X.ravel(), step * abs(scale)) / scale
        np.testing.assert_allclose(found, expected.ravel(), rtol=0, atol=1e-13)
