"""Sparsity in a wavelet basis."""

from dataclasses import dataclass, field
from math import prod
from numbers import Integral

import pywt

import admmkit as ak
from admmkit_imaging.dwt import WaveletTransform, padded_dims
from admmkit_imaging.shaped import Shaped

_DEFAULT_LEVELS = 4
# Levels beyond the longest side only add padding, which is borne up to so many entries.
_LARGEST_PADDED = 2**28


@dataclass(frozen=True, eq=False, repr=False)
class Wavelet(Shaped):
    r"""The penalty :math:`\sum_j w_j |(Ψx)_j|`, for a wavelet transform Ψ along every axis.

    Parameters
    ----------
    weight : float or array_like
        One weight, or one for each coefficient, as ``pywt.coeffs_to_array`` lays them out. The
        coarse approximation is penalised too, unless its weights are 0.
    dims : tuple of int
        The shape of x. Ψ pads each side with zeros to a power of two, and is then periodic.
    wavelet : str
        One of ``pywt.wavelist(kind="discrete")``.
    level : int, optional
        The number of scales. By default as many as the shortest side allows, from 1 to 4.
    """

    wavelet: str = field(default="db4", kw_only=True)
    level: int | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.wavelet not in pywt.wavelist(kind="discrete"):
            raise ValueError(
                f'wavelet must be in pywt.wavelist(kind="discrete"), not {self.wavelet!r}.'
            )
        if self.level is not None and not (isinstance(self.level, Integral) and self.level > 0):
            raise ValueError(f"level must be an integer of at least 1, not {self.level!r}.")
        super().__post_init__()
        most = max(self.dims).bit_length()
        if self._levels > most and prod(self._pixel_dims) > _LARGEST_PADDED:
            raise ValueError(
                f"level={self.level} would pad {self.dims} to {self._pixel_dims}. Give at most "
                f"{most}."
            )

    @property
    def _pixel_dims(self) -> tuple[int, ...]:
        return padded_dims(self.dims, self._levels)

    @property
    def _levels(self) -> int:
        usual = min(pywt.dwtn_max_level(self.dims, self.wavelet), _DEFAULT_LEVELS)
        return int(self.level or max(usual, 1))

    def expand(self, n: int, is_complex: bool) -> ak.Penalty:
        self._check_size(n)
        transform = WaveletTransform(self.dims, self.wavelet, self._levels, is_complex)
        self._check_weights(transform.shape[0], "coefficients")
        return ak.L1(self.weight) @ transform
