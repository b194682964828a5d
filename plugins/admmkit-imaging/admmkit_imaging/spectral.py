"""x-updates for systems that the FFT or the DCT makes diagonal, or nearly so."""

import os
from collections.abc import Callable, Iterator
from functools import cached_property
from math import ceil, log2
from typing import Self

import numpy as np
import scipy.fft
import scipy.ndimage

import admmkit as ak

Product = Callable[[np.ndarray], np.ndarray]

# Rounding in a single-precision operator stays below this.
LARGEST_MISS = 1e-5
# A power spectrum is averaged over so many frequencies along each axis, and over enough random
# vectors to make this many samples.
_WINDOW, _SAMPLES = 5, 75
# A preconditioner is applied in single precision while its eigenvalues span less than this.
_SINGLE_RANGE = 1e5
# A transform of so many entries is shared between the cores.
_LEAST_SHARED = 200_000


class SpectralSolver(ak.LinearSolver):
    r"""Solves (ΦᵀΦ + ρK)x = b by one division between two transforms.

    Notes
    -----
    Where the transform T does not diagonalise a matrix G = AᵀA, the diagonal of TGTᴴ stands in for
    it, and the solver is only a preconditioner. That diagonal is the power spectrum of Aᵀg for
    white noise g, so its estimate is never negative and is as good at each frequency, relatively.
    """

    transform_name: str
    suits: str
    border: str  # How a spectrum goes on beyond its ends.

    def __init__(self, system: ak.LinearSystem, *, may_approximate: bool = False) -> None:
        super().__init__(system)
        self.description = f"one division between two {self.transform_name}s"
        self.solve_work = 4 * system.n * log2(system.n + 1)
        self._workers = _core_count() if system.n >= _LEAST_SHARED else 1
        self._exact_data, self._exact_penalty = self._eigenvalues(
            system.data_gram, system.penalty_gram
        )
        self.is_exact = self._exact_data is not None and self._exact_penalty is not None
        if not (self.is_exact or may_approximate):
            owner = "Phi" if self._exact_data is None else "the penalties' operators"
            raise ValueError(
                f"The {self.transform_name} on x of shape {self.system.dims} does not diagonalise "
                f'{owner}. It suits {self.suits}. Use linear_solver="auto".'
            )
        self._rho, self._inverse, self._unit, self._is_rough = 0.0, np.zeros(0), 1.0, False

    def forward(self, image: np.ndarray) -> np.ndarray:
        """The orthonormal transform."""
        raise NotImplementedError

    def backward(self, spectrum: np.ndarray) -> np.ndarray:
        """Its inverse, which may overwrite `spectrum`."""
        raise NotImplementedError

    def solve(self, rhs: np.ndarray, rho: float) -> np.ndarray:
        if rho != self._rho:
            data, penalty = self._diagonals
            total = data + rho * penalty
            # A frequency that neither Φ nor a penalty sees is left at zero.
            self._rho, self._inverse = rho, 1 / np.where(total > 0, total, np.inf)
            self._is_rough = not self.is_exact and total.max() < _SINGLE_RANGE * total.min()
            if self._is_rough:
                self._unit = float(self._inverse.max())
                self._inverse = (self._inverse / self._unit).astype(np.float32)
        if not self._is_rough:
            return self._divided(rhs)
        size = max(rhs.max(), -rhs.min()) or 1.0  # The data may have any scale.
        single = np.multiply(rhs, 1 / size, out=np.empty(rhs.size, np.float32), casting="same_kind")
        return np.multiply(self._divided(single), size * self._unit, dtype=float)

    def _divided(self, rhs: np.ndarray) -> np.ndarray:
        spectrum = self._spectrum(rhs)
        spectrum *= self._inverse
        return self._vector(spectrum)

    @cached_property
    def _diagonals(self) -> tuple[np.ndarray, np.ndarray]:
        data, penalty = self._exact_data, self._exact_penalty
        return (
            self._power_spectrum(self.system.data_noise) if data is None else data,
            self._power_spectrum(self.system.penalty_noise) if penalty is None else penalty,
        )

    def _spectrum(self, x: np.ndarray) -> np.ndarray:
        return self.forward(_image(self.system, x))

    def _vector(self, spectrum: np.ndarray) -> np.ndarray:
        x = self.backward(spectrum).ravel()
        return x.view(x.real.dtype)

    def _eigenvalues(self, *grams: Product) -> Iterator[np.ndarray | None]:
        """For each, its response to a flat spectrum, if that predicts its response to noise."""
        noise = _noise(self.system)
        spectrum = self._spectrum(noise)
        flat = self._vector(np.ones_like(spectrum))
        for gram in grams:
            values = self._spectrum(gram(flat)).real
            miss = relative_miss(values * spectrum, self._spectrum(gram(noise)))
            floor = max(miss, 1e-14) * values.max()
            yield np.where(values > floor, values, 0.0) if miss <= LARGEST_MISS else None

    def _power_spectrum(self, draw: Callable[[int], np.ndarray]) -> np.ndarray:
        windows = [min(size, _WINDOW) for size in self.system.dims]
        count = ceil(_SAMPLES / np.prod(windows))
        power = sum(np.abs(self._spectrum(draw(seed))) ** 2 for seed in range(count))
        for axis, window in enumerate(windows):  # A running sum would round small powers away.
            power = scipy.ndimage.convolve1d(
                power, np.ones(window) / window, axis, mode=self.border
            )
        return np.divide(power, count * (1 + self.system.is_complex))


class FourierSolver(SpectralSolver):
    transform_name = "FFT"
    suits = "Fourier sampling, circular blur, orthogonal wavelets and TV with periodic=True"

    @property
    def border(self) -> str:  # type: ignore[override]
        return "wrap" if self.system.is_complex else "nearest"  # A real x has half a spectrum.

    @classmethod
    def offer(cls, system: ak.LinearSystem) -> Self | None:
        is_circular, is_scalar = _form_of_penalty(system)
        solver = cls(system, may_approximate=True) if is_circular else None
        # Where the penalties leave the choice, mirrored borders are the better guess for a real x.
        return (
            None if solver and is_scalar and not (solver.is_exact or system.is_complex) else solver
        )

    def forward(self, image: np.ndarray) -> np.ndarray:
        transform = scipy.fft.fftn if self.system.is_complex else scipy.fft.rfftn
        return transform(image, norm="ortho", workers=self._workers)

    def backward(self, spectrum: np.ndarray) -> np.ndarray:
        inverse = scipy.fft.ifftn if self.system.is_complex else scipy.fft.irfftn
        return inverse(
            spectrum, self.system.dims, norm="ortho", overwrite_x=True, workers=self._workers
        )


class CosineSolver(SpectralSolver):
    transform_name = "DCT"
    suits = (
        "denoising, symmetric blur with mirrored borders, orthogonal wavelets and TV with "
        "periodic=False"
    )
    border = "reflect"

    @classmethod
    def offer(cls, system: ak.LinearSystem) -> Self | None:
        is_circular, is_scalar = _form_of_penalty(system)
        is_for_fft = is_circular and (system.is_complex or not is_scalar)
        return None if is_for_fft else cls(system, may_approximate=True)

    def forward(self, image: np.ndarray) -> np.ndarray:
        return scipy.fft.dctn(image, norm="ortho", workers=self._workers)

    def backward(self, spectrum: np.ndarray) -> np.ndarray:
        return scipy.fft.idctn(spectrum, norm="ortho", overwrite_x=True, workers=self._workers)


def _core_count() -> int:
    """As admmkit's own passes count them."""
    for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        if os.environ.get(name, "").isdigit():
            return max(int(os.environ[name]), 1)
    return -1


def _image(system: ak.LinearSystem, x: np.ndarray) -> np.ndarray:
    return (x.view(np.result_type(x, 1j)) if system.is_complex else x).reshape(system.dims)


def _noise(system: ak.LinearSystem) -> np.ndarray:
    return np.random.default_rng(0).random(system.n) - 0.5


def relative_miss(guess: np.ndarray, truth: np.ndarray) -> float:
    return float(np.abs(guess - truth).max() / (np.abs(truth).max() or 1.0))


def _form_of_penalty(system: ak.LinearSystem) -> tuple[bool, bool]:
    """Whether K commutes with a circular shift, and whether it is a multiple of the identity."""

    def shifted(x: np.ndarray) -> np.ndarray:
        return np.roll(_image(system, x), 1, tuple(range(len(system.dims)))).ravel().view(float)

    noise = _noise(system)
    response = system.penalty_gram(noise)
    return (
        relative_miss(system.penalty_gram(shifted(noise)), shifted(response)) <= LARGEST_MISS,
        relative_miss(noise * (response[0] / noise[0]), response) <= LARGEST_MISS,
    )
