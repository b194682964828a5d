"""An exact x-update for a sum of circular convolutions, as in convolutional sparse coding."""

from collections.abc import Iterator
from typing import Self

import numpy as np
import scipy.fft

import admmkit as ak
from admmkit_imaging.spectral import LARGEST_MISS, relative_miss

# Each shape that is tried takes three FFTs.
_MOST_VOLUMES = 30


class FilterBankSolver(ak.LinearSolver):
    r"""Woodbury's formula for a diagonal K, where :math:`C = ΦK^{-1}Φ^\top` is circulant.

    With :math:`c = K^{-1}b/ρ`, the solution is :math:`x = c - K^{-1}Φ^\top(C + ρI)^{-1}Φc`, and
    the FFT inverts C + ρI. C is read from its response to one spike. Operators on flat vectors do
    not say which grid y lies on, so that is the one which predicts C's response to noise.
    """

    def __init__(self, system: ak.LinearSystem) -> None:
        super().__init__(system)
        self._diagonal = system.penalty_gram(np.ones(system.n))
        noise = np.random.default_rng(0).random(system.n)
        is_diagonal = (
            relative_miss(self._diagonal * noise, system.penalty_gram(noise)) <= LARGEST_MISS
        )
        if not (is_diagonal and self._diagonal.min() > 0 and self._finds_grid()):
            raise ValueError(
                'linear_solver="filter-bank" needs a Phi that sums circular convolutions, and '
                'penalties on the entries of x or on an orthogonal transform. Use "auto".'
            )
        is_level = np.ptp(self._diagonal) == 0
        self._inverse = 1 / (self._diagonal[0] if is_level else self._diagonal)
        self.description = f"Woodbury's formula, by FFTs on {'×'.join(map(str, self._grid))} points"
        self.solve_work = 4 * system.m * np.log2(system.m + 1) + 10 * system.n

    @classmethod
    def offer(cls, system: ak.LinearSystem) -> Self | None:
        if system.n < 2 * system.m or system.n % system.m:  # A bank has one map for each filter.
            return None
        try:
            return cls(system)
        except ValueError:
            return None

    def solve(self, rhs: np.ndarray, rho: float) -> np.ndarray:
        x = rhs * (self._inverse / rho)
        spectrum = self._spectrum(self.system.forward(x)) / (self._eigenvalues + rho)
        if self.system.is_complex:
            weights = scipy.fft.ifftn(spectrum).ravel().view(float)
        else:
            weights = scipy.fft.irfftn(spectrum, self._grid).ravel()
        x -= self._divided(self.system.adjoint(weights))
        return x

    def _divided(self, v: np.ndarray) -> np.ndarray:
        return np.multiply(v, self._inverse, out=v)

    def _spectrum(self, r: np.ndarray) -> np.ndarray:
        if self.system.is_complex:
            return scipy.fft.fftn(r.view(complex).reshape(self._grid))
        return scipy.fft.rfftn(r.reshape(self._grid))

    def _finds_grid(self) -> bool:
        system = self.system
        points, is_odd = divmod(system.m, 1 + system.is_complex)
        if is_odd:
            return False
        noise = np.random.default_rng(0).random(system.m) - 0.5
        kernel, response = (
            system.forward(system.adjoint(r) / self._diagonal)
            for r in (np.eye(1, system.m)[0], noise)
        )
        kind = complex if system.is_complex else float
        total, gain, given = (v.view(kind).sum() for v in (response, kernel, noise))
        if abs(total - gain * given) > LARGEST_MISS * np.linalg.norm(response):
            return False  # On any grid, a convolution multiplies the sums.
        for self._grid in _grids(points):
            self._eigenvalues = np.maximum(self._spectrum(kernel).real, 0)
            guess = self._eigenvalues * self._spectrum(noise)
            if relative_miss(guess, self._spectrum(response)) <= LARGEST_MISS:
                return True
        return False


def _grids(points: int) -> Iterator[tuple[int, ...]]:
    """The shapes with so many points and up to three axes, the squarest first."""
    divisors = 2 + np.flatnonzero(points % np.arange(2, points // 2 + 1) == 0)
    sides = sorted(divisors.tolist(), key=lambda side: abs(np.log(side**2 / points)))
    yield (points,)
    yield from ((side, points // side) for side in sides)
    volumes = [(a, b, points // (a * b)) for a in sides for b in sides if points % (a * b) == 0]
    yield from sorted((shape for shape in volumes if shape[2] > 1), key=max)[:_MOST_VOLUMES]
