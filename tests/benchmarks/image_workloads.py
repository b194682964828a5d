"""Imaging and seismic problems: ½‖y − Φx‖² plus total variation or a wavelet norm."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pylops
import pywt
import pywt.data
import scipy.fft
import scipy.ndimage
import scipy.sparse
from admmkit_imaging import TotalVariation, Wavelet

import admmkit as ak

WAVELET, LEVELS = "db4", 4


@dataclass
class Problem:
    Phi: object  # None, a sparse matrix or a PyLops operator
    y: np.ndarray  # flat
    dims: tuple[int, ...]
    prior: str  # "isotropic", "anisotropic" or "wavelet"
    weight: float
    truth: np.ndarray
    periodic: bool = False
    nonnegative: bool = False
    step: float = 1.0  # the primal step of `primal_dual`, picked by hand
    start: np.ndarray | None = None  # a first guess, which every solver is given

    def forward(self, x: np.ndarray) -> np.ndarray:
        return x.ravel() if self.Phi is None else self.Phi @ x.ravel()

    def adjoint(self, r: np.ndarray) -> np.ndarray:
        if self.Phi is not None:
            r = self.Phi.T @ r if scipy.sparse.issparse(self.Phi) else self.Phi.rmatvec(r)
        return r.reshape(self.dims)

    def objective(self, x: np.ndarray) -> float:
        x = x.reshape(self.dims).astype(np.result_type(x, float))
        if self.nonnegative and x.min() < 0:
            return np.inf
        residual = self.forward(x) - self.y
        if self.prior == "wavelet":
            sizes = np.abs(analyse(x)[0])
        else:
            sizes = moduli(gradient(x, self.periodic), self.prior)
        return float(0.5 * np.sum(np.abs(residual) ** 2) + self.weight * sizes.sum())

    def penalty(self) -> ak.Penalty:
        if self.prior == "wavelet":
            return Wavelet(self.weight, self.dims, wavelet=WAVELET, level=LEVELS)
        isotropic = self.prior == "isotropic"
        term = TotalVariation(self.weight, self.dims, isotropic=isotropic, periodic=self.periodic)
        return term + ak.NonNegative() if self.nonnegative else term

    def solve(self, **options) -> ak.Result:
        return ak.solve(self.Phi, self.y, self.penalty(), warm_start=self.start, **options)


def gradient(x: np.ndarray, periodic: bool = False) -> np.ndarray:
    """Forward differences, one axis after another along a new first axis."""
    out = np.empty((x.ndim, *x.shape), x.dtype)
    for axis in range(x.ndim):
        source, part = x.swapaxes(0, axis), out[axis].swapaxes(0, axis)
        np.subtract(source[1:], source[:-1], out=part[:-1])
        part[-1] = source[0] - source[-1] if periodic else 0
    return out


def gradient_adjoint(field: np.ndarray) -> np.ndarray:
    """For either border, as a field without periodic borders is zero on them."""
    out = -field.sum(axis=0)
    for axis in range(out.ndim):
        target, part = out.swapaxes(0, axis), field[axis].swapaxes(0, axis)
        target[1:] += part[:-1]
        target[0] += part[-1]
    return out


def moduli(field, prior):
    if prior == "anisotropic":
        return np.abs(field)
    field = np.abs(field) if np.iscomplexobj(field) else field
    return np.sqrt(np.einsum("a...,a...->...", field, field))


def analyse(x):
    return pywt.coeffs_to_array(pywt.wavedecn(x, WAVELET, "periodization", LEVELS))


def _camera(n):
    """A photograph, shrunk to n×n or tiled up to it."""
    image = pywt.data.camera() / 255
    if n > 512:
        return np.pad(image, (0, n - 512), "symmetric")
    return image.reshape(n, 512 // n, n, 512 // n).mean(axis=(1, 3))


def _phantom(dims, rng):
    """A shell with ellipsoids in it."""
    grid = np.meshgrid(*(np.linspace(-1, 1, n) for n in dims), indexing="ij", sparse=True)

    def inside(centre, radii):
        return sum(((g - c) / r) ** 2 for g, c, r in zip(grid, centre, radii, strict=True)) < 1

    radii, origin = np.array([0.9, 0.72, 0.8])[: len(dims)], np.zeros(len(dims))
    x = inside(origin, radii) - 0.7 * inside(origin, radii - 0.07)
    for _ in range(10):
        blob = inside(rng.uniform(-0.4, 0.4, len(dims)), rng.uniform(0.04, 0.25, len(dims)))
        x[blob] = rng.uniform(0.05, 0.7)
    return x


def _measured(Phi, truth, rng, noise, prior, weight, **options) -> Problem:
    y = truth.ravel() if Phi is None else Phi @ truth.ravel()
    draw = rng.standard_normal(y.size)
    if np.iscomplexobj(y):
        draw = draw + 1j * rng.standard_normal(y.size)
    y = (y + noise * draw).astype(y.dtype)
    return Problem(Phi, y, truth.shape, prior, weight, truth, **options)


def _denoising(rng, n=512):
    truth = np.pad(pywt.data.ascent() / 255, (0, max(n - 512, 0)), "symmetric")[:n, :n]
    y = truth.ravel() + rng.uniform(-0.2, 0.2, truth.size)
    return Problem(None, y, truth.shape, "anisotropic", 0.1, truth)


def _volume(rng, n=64):
    return _measured(None, _phantom((n, n, n), rng), rng, 0.15, "isotropic", 0.1)


def _deblurring(rng, n=256):
    bell = np.exp(-0.5 * (np.arange(-5, 6) / 2) ** 2)
    kernel = np.outer(bell, bell) / bell.sum() ** 2
    Phi = pylops.signalprocessing.Convolve2D((n, n), kernel, offset=(5, 5))
    return _measured(Phi, _camera(n), rng, 0.017, "isotropic", 2e-3, step=3.0)


def _inpainting(rng, n=256):
    kept = np.sort(rng.choice(n * n, int(0.4 * n * n), replace=False))
    Phi = pylops.Restriction(n * n, kept)
    return _measured(Phi, _camera(n), rng, 0.02, "isotropic", 0.01, step=2.0)


class Sense(pylops.LinearOperator):
    """Each coil's sensitivity, a unitary FFT, and the samples that were taken."""

    def __init__(self, maps: np.ndarray, mask: np.ndarray) -> None:
        self.maps, self.conjugates, self.kept = maps, maps.conj(), np.flatnonzero(mask)
        super().__init__(dtype=maps.dtype, dims=mask.shape, dimsd=(len(maps) * self.kept.size,))

    def _matvec(self, x):
        spectra = scipy.fft.fft2(self.maps * x.reshape(self.dims), norm="ortho", overwrite_x=True)
        return spectra.reshape(len(self.maps), -1).take(self.kept, axis=1).ravel()

    def _rmatvec(self, y):
        spectra = np.zeros((len(self.maps), self.shape[1]), y.dtype)
        spectra[:, self.kept] = y.reshape(len(self.maps), -1)
        images = scipy.fft.ifft2(spectra.reshape(self.maps.shape), norm="ortho", overwrite_x=True)
        images *= self.conjugates
        return images.sum(axis=0).ravel()


def _sense(rng, prior, weight, n=256, **options):
    """Eight coils in a ring, a sixth of k-space with a dense centre, and single precision."""
    plane = np.linspace(-1, 1, n)[:, None] + 1j * np.linspace(-1, 1, n)
    maps = 1 / (plane - 1.6 * np.exp(2j * np.pi * np.arange(8) / 8)[:, None, None])
    maps /= np.linalg.norm(maps, axis=0)
    odds = 1 / (0.03 + np.hypot(*np.meshgrid(*[np.fft.fftfreq(n)] * 2)).ravel()) ** 2
    mask = np.zeros((n, n), bool)
    mask.flat[rng.choice(n * n, n * n // 6, replace=False, p=odds / odds.sum())] = True
    truth = _camera(n) * (np.abs(plane) < 0.95) * np.exp(1j * (plane**2).real)
    Phi = Sense(maps.astype(np.complex64), mask)
    return _measured(Phi, truth.astype(np.complex64), rng, 0.01, prior, weight, **options)


def _tomography(rng, n=128, views=30):
    """Parallel beams: each pixel is shared between the two nearest detectors."""
    rows, columns = np.indices((n, n)).reshape(2, -1) - (n - 1) / 2
    width, angles = int(1.42 * n) + 3, np.pi * np.arange(views)[:, None] / views
    position = rows * np.cos(angles) + columns * np.sin(angles) + (width - 1) / 2
    share, first = position % 1, position.astype(int) + width * np.arange(views)[:, None]
    places = np.ravel([first, first + 1]), np.tile(np.arange(n * n), 2 * views)
    Phi = scipy.sparse.csr_array((np.ravel([1 - share, share]), places), (views * width, n * n))
    truth = _phantom((n, n), rng)
    return _measured(Phi, truth, rng, 0.3, "isotropic", 1.0, nonnegative=True, step=2e-3)


def _ricker(hertz=20.0, half=20, interval=0.004):
    square = (np.pi * hertz * interval * np.arange(-half, half + 1)) ** 2
    return (1 - 2 * square) * np.exp(-square)


def _layers(rng, depth, width):
    """The logarithm of an impedance, in folded and faulted layers."""
    across = np.arange(width) / width
    fold = 0.05 * np.sin(5 * across + rng.uniform(0, 6)) + 0.04 * (across > 0.6)
    layer = np.searchsorted(np.sort(rng.random(40)), np.arange(depth)[:, None] / depth + fold)
    return 8 + np.cumsum(rng.normal(0.02, 0.1, 41))[layer]


def _poststack(rng, n=256):
    """A blocky impedance. Its pull towards a smooth background is stacked under the data."""
    truth = _layers(rng, n, n // 2)
    seismic = pylops.avo.poststack.PoststackLinearModelling(_ricker() / 2, *truth.shape)
    data = seismic @ truth.ravel() + 0.03 * rng.standard_normal(truth.size)
    Phi = pylops.VStack([seismic, 0.1 * pylops.Identity(truth.size)])
    background = scipy.ndimage.uniform_filter(truth, 50).ravel()
    y = np.concatenate([data, 0.1 * background])
    return Problem(Phi, y, truth.shape, "isotropic", 0.02, truth, step=1.0, start=background)


BUILDERS = {
    "denoise-anisotropic": _denoising,
    "volume": _volume,
    "deblur": _deblurring,
    "inpaint": _inpainting,
    "sense-wavelet": partial(_sense, prior="wavelet", weight=5e-3),
    "sense-tv": partial(_sense, prior="anisotropic", weight=3e-3, periodic=True, step=1.5),
    "tomography": _tomography,
    "poststack": _poststack,
}


def make(name: str, seed: int = 0, **options) -> Problem:
    """`n=` gives another size."""
    return BUILDERS[name](np.random.default_rng(seed), **options)
