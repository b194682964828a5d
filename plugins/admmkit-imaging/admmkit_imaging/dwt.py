"""The periodic wavelet transform, as one compiled pass for each level and axis."""

from contextlib import suppress
from math import prod

import numba
import numpy as np
import pylops
import pywt

# So many numbers of each half stay in the first-level cache while the taps pass over them.
_TILE = 512


def padded_dims(
    dims: tuple[int, ...], axes: tuple[int, ...], level: int, to_powers: bool
) -> tuple[int, ...]:
    """The least sizes that hold `dims`, and along `axes` can be halved `level` times."""

    def padded(size: int) -> int:
        return 1 << max((size - 1).bit_length(), level) if to_powers else -(-size >> level) << level

    return tuple(padded(size) if axis in axes else size for axis, size in enumerate(dims))


class WaveletTransform(pylops.LinearOperator):
    """What ``pylops.signalprocessing.DWTND`` computes, but faster.

    The image is padded with zeros to the shape `padded`. A level replaces the coarse corner that
    the last one left by its approximation and its details, side by side along each of `axes`.
    """

    def __init__(
        self, dims: tuple[int, ...], padded: tuple[int, ...], axes: tuple[int, ...], wavelet: str,
        level: int, is_complex: bool,
    ) -> None:  # fmt: skip
        self._corners = [
            tuple(slice(size >> k if axis in axes else size) for axis, size in enumerate(padded))
            for k in range(level)
        ]
        self._axes, self._unpadded = axes, tuple(map(slice, dims))
        self._taps, self._delay = _polyphase(pywt.Wavelet(wavelet))
        super().__init__(dtype=np.dtype(complex if is_complex else float), dims=dims, dimsd=padded)

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        image = np.zeros(self.dimsd, np.result_type(x, float))
        image[self._unpadded] = x.reshape(self.dims)
        for corner in self._corners:
            self._level(image, corner, self._taps, self._delay, True)
        return image.ravel()

    def _rmatvec(self, y: np.ndarray) -> np.ndarray:
        image = y.reshape(self.dimsd).astype(np.result_type(y, float))
        taps = self._taps[::-1].transpose(0, 2, 1).copy()
        for corner in self._corners[::-1]:
            self._level(image, corner, taps, len(taps) - 1 - self._delay, False)
        return image[self._unpadded].ravel()

    def _level(
        self, image: np.ndarray, corner: tuple[slice, ...], taps: np.ndarray, delay: int,
        splits: bool,
    ) -> None:  # fmt: skip
        """Filter a corner of `image` in place, along each of the axes."""
        part = np.ascontiguousarray(image[corner])
        for axis in self._axes:
            lines = part.view(float).reshape(prod(part.shape[:axis]), -1)
            _filter(lines, part.shape[axis], taps, delay, splits)
        if part.size < image.size:
            image[corner] = part


def _polyphase(filters: pywt.Wavelet) -> tuple[np.ndarray, int]:
    """The 2×2 taps and the delay of ``pywt.dwt(x, filters, "periodization")``.

    Coefficient i of band b is the sum of taps[t, b, p]·x[2(i + t − delay) + p].
    """
    lead = filters.dec_len // 2 - 1
    bands = np.pad([filters.dec_lo[::-1], filters.dec_hi[::-1]], ((0, 0), (lead % 2,) * 2))
    return bands.reshape(2, -1, 2).transpose(1, 0, 2).copy(), (lead + 1) // 2


@numba.njit(nogil=True, fastmath={"contract"})
def _filter(lines: np.ndarray, size: int, taps: np.ndarray, delay: int, splits: bool) -> None:
    """Turn the even and odd points of each line into its two halves if it `splits`, or else back.

    A line holds `size` points, each of one or more numbers.
    """
    half, width = size // 2, lines.shape[1] // size
    length, reach = half * width, (len(taps) - 1) * width
    given, made = np.empty((2, length + reach)), np.empty((2, length))
    # Where each number of the even points lies, and where each that is filtered comes from.
    evens = np.empty(length, np.uint64)
    sources = np.empty(length + reach, np.uint64)
    for i in range(half + len(taps) - 1):
        first = (i - delay) % half * width * (2 if splits else 1)
        for k in range(width):
            sources[i * width + k] = first + k
            if i < half:
                evens[i * width + k] = 2 * i * width + k
    for line in lines:
        for p in range(2):
            source, target = line[p * (width if splits else length) :], given[p]
            for j in range(sources.size):
                target[j] = source[sources[j]]
        for start in range(0, length, _TILE):
            low, high = made[0, start : start + _TILE], made[1, start : start + _TILE]
            for j in range(low.size):
                low[j] = high[j] = 0.0
            for t in range(len(taps)):
                u, v = given[0, start + t * width :], given[1, start + t * width :]
                a, b, c, d = taps[t, 0, 0], taps[t, 0, 1], taps[t, 1, 0], taps[t, 1, 1]
                for j in range(low.size):
                    low[j] += a * u[j] + b * v[j]
                for j in range(low.size):
                    high[j] += c * u[j] + d * v[j]
        for p in range(2):
            source, target = made[p], line[p * (length if splits else width) :]
            for j in range(length):
                target[np.uint64(j) if splits else evens[j]] = source[j]


# A read-only install with no home has nowhere to cache, and under NUMBA_DISABLE_JIT nothing to.
with suppress(RuntimeError, AttributeError):
    _filter.enable_caching()
