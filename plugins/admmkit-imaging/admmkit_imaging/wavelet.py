"""Sparsity in a wavelet basis."""

from dataclasses import dataclass, field
from math import prod
from numbers import Integral
from typing import Any

import pywt

import admmkit as ak
from admmkit_imaging.dwt import WaveletTransform, padded_dims
from admmkit_imaging.shaped import Shaped, check_size

_DEFAULT_LEVELS = 4
# Levels beyond the longest side only add padding, which is borne up to so many entries.
_LARGEST_PADDED = 2**28


@dataclass(frozen=True, eq=False, repr=False)
class Wavelet(Shaped):
    r"""The penalty :math:`\sum_j w_j |(Ψx)_j|`, for a wavelet transform Ψ.

    Parameters
    ----------
    weight : float or array_like
        One weight, or one for each coefficient, as ``pywt.coeffs_to_array`` lays them out. The
        coarse approximation is penalised too, unless its weights are 0.
    dims : tuple of int
        The shape of x. Ψ pads each side with zeros, and is then periodic.
    wavelet : str
        One of ``pywt.wavelist(kind="discrete")``.
    level : int, optional
        The number of scales. By default as many as the shortest side allows, from 1 to 4.
    axes : sequence of int, optional
        Along which to transform. By default all. Along any other, as of frames or colours, the
        images are independent.
    padding : {"power", "multiple"}
        Pad each side to a power of two, or only to a multiple of 2^level. The step down to the
        zeros is penalised too, so "multiple" is better, and adds none where the sides allow.
    """

    wavelet: str = field(default="db4", kw_only=True)
    level: int | None = field(default=None, kw_only=True)
    axes: Any = field(default=None, kw_only=True)
    padding: str = field(default="power", kw_only=True)

    def __post_init__(self) -> None:
        if self.wavelet not in pywt.wavelist(kind="discrete"):
            raise ValueError(
                f'wavelet must be in pywt.wavelist(kind="discrete"), not {self.wavelet!r}.'
            )
        if self.level is not None and not (isinstance(self.level, Integral) and self.level > 0):
            raise ValueError(f"level must be an integer of at least 1, not {self.level!r}.")
        if self.padding not in ("power", "multiple"):
            raise ValueError(f'padding must be "power" or "multiple", not {self.padding!r}.')
        if self.axes is not None:
            object.__setattr__(self, "axes", ak.Gradient(self.dims, axes=self.axes).axes)
        super().__post_init__()
        most = max(self._sides).bit_length()
        if self._levels > most and prod(self._pixel_dims) > _LARGEST_PADDED:
            raise ValueError(
                f"level={self.level} would pad {self.dims} to {self._pixel_dims}. Give at most "
                f"{most}."
            )

    @property
    def _pixel_dims(self) -> tuple[int, ...]:
        return padded_dims(self.dims, self._axes, self._levels, self.padding == "power")

    @property
    def _axes(self) -> tuple[int, ...]:
        return tuple(range(len(self.dims))) if self.axes is None else self.axes

    @property
    def _sides(self) -> list[int]:
        return [self.dims[axis] for axis in self._axes]

    @property
    def _levels(self) -> int:
        usual = min(pywt.dwtn_max_level(self._sides, self.wavelet), _DEFAULT_LEVELS)
        return int(self.level or max(usual, 1))

    def expand(self, n: int, is_complex: bool) -> ak.Penalty:
        check_size(self, n)
        transform = WaveletTransform(
            self.dims, self._pixel_dims, self._axes, self.wavelet, self._levels, is_complex
        )
        self._check_weights(transform.shape[0], "coefficients")
        return ak.L1(self.weight) @ transform
