"""Total variation of the first and second order, in any number of dimensions."""

from dataclasses import dataclass, field
from itertools import combinations_with_replacement
from math import prod
from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse

import admmkit as ak
from admmkit_imaging.shaped import Shaped, check_size


@dataclass(frozen=True, eq=False, repr=False)
class TotalVariation(Shaped):
    r"""The sum :math:`\sum_p w_p \|(\nabla x)_p\|` over the pixels, by forward differences.

    Parameters
    ----------
    weight : float or array_like
        One weight, or one for each pixel. A pixel's channels share theirs.
    dims : tuple of int
        The shape of the image or volume, with any channels.
    isotropic : bool
        Take the Euclidean norm of each pixel's differences, and not the sum of their magnitudes.
    periodic : bool
        Join opposite borders. Otherwise no difference crosses a border.
    axes : sequence of int, optional
        Along which to take differences. By default, all but `channel_axis`. Along any other, as
        in a batch, the images are independent.
    axis_weights : float or sequence of float
        A factor on the differences along each of `axes`, such as 1 over the spacing.
    channel_axis : int, optional
        An axis of colours or channels. One Euclidean norm spans them, so they share their edges.
    order : {1, 2}
        With 2, the Hessian takes the place of the gradient, so that ramps cost nothing. Its norm
        is Frobenius', or the sum of the magnitudes of its entries.
    """

    isotropic: bool = field(default=True, kw_only=True)
    periodic: bool = field(default=False, kw_only=True)
    axes: Any = field(default=None, kw_only=True)
    axis_weights: Any = field(default=1.0, kw_only=True)
    channel_axis: int | None = field(default=None, kw_only=True)
    order: int = field(default=1, kw_only=True)

    def __post_init__(self) -> None:
        channel, count = self.channel_axis, np.size(self.dims)
        if channel is not None and not (
            isinstance(channel, Integral) and -count <= channel < count
        ):
            raise ValueError(f"channel_axis must be an axis of dims {self.dims}, not {channel!r}.")
        super().__post_init__()
        if self.order not in (1, 2):
            raise ValueError(f"order must be 1 or 2, not {self.order!r}.")
        axes = ak.Gradient(self.dims, axes=self._axes).axes
        if self._channel in axes:
            raise ValueError(f"axes {self.axes} must leave out channel_axis={channel}.")
        factors = np.asarray(self.axis_weights)
        is_shaped = factors.dtype.kind in "iuf" and factors.shape in ((), (len(axes),))
        if not (is_shaped and np.all((factors >= 0) & (factors < np.inf))):
            raise ValueError(
                f"axis_weights must be one finite, non-negative number, or one for each of the "
                f"axes {axes}, not {self.axis_weights!r}."
            )
        object.__setattr__(self, "axes", None if self.axes is None else axes)
        plain = tuple(factors.tolist()) if factors.ndim else float(factors)
        object.__setattr__(self, "axis_weights", plain)

    @property
    def _channel(self) -> int | None:
        return None if self.channel_axis is None else self.channel_axis % len(self.dims)

    @property
    def _axes(self) -> Any:
        others = [axis for axis in range(len(self.dims)) if axis != self._channel]
        return others if self.axes is None else self.axes

    @property
    def _pixel_dims(self) -> tuple[int, ...]:
        return tuple(size for axis, size in enumerate(self.dims) if axis != self._channel)

    def expand(self, n: int, is_complex: bool) -> ak.Penalty:
        check_size(self, n)
        pixels = prod(self._pixel_dims)
        self._check_weights(pixels, "pixels")
        operator = ak.Gradient(
            self.dims, axes=self._axes, scales=self.axis_weights, periodic=self.periodic
        )
        if self.order == 2:
            operator = _hessian(operator, mixed=2**0.5 if self.isotropic else 2.0)
        channels, parts = n // pixels, operator.shape[0] // n
        weight, size = self.weight, channels * parts if self.isotropic else channels
        if np.ndim(weight) and not self.isotropic:
            weight = np.repeat(weight, parts)
        if size == 1:
            return ak.L1(weight) @ operator
        if self._channel is None or (self.isotropic and self._channel == len(self.dims) - 1):
            return ak.GroupL2(weight, groups=size) @ operator
        rows = np.arange(operator.shape[0]).reshape(*self.dims, parts)
        return ak.GroupL2(weight, np.moveaxis(rows, self._channel, -1).reshape(-1, size)) @ operator


def _hessian(gradient: ak.Gradient, mixed: float) -> scipy.sparse.csr_array:
    """Each pixel's second differences, side by side. None crosses a border unless it is periodic.

    Those along one axis are centred. A mixed one stands for two entries, so it is times `mixed`.
    """
    matrix, count, n = gradient.tosparse(), len(gradient.axes), gradient.shape[1]
    first = [matrix[k::count] for k in range(count)]
    second = []
    for a, b in combinations_with_replacement(range(count), 2):
        if a == b:
            has_both_neighbours = (first[a] != 0).sum(axis=0) == 2
            second.append((first[a].T @ first[a]).multiply(has_both_neighbours[:, None]))
        else:
            second.append(mixed * first[a] @ first[b])
    by_pixel = np.arange(len(second) * n).reshape(-1, n).T.ravel()
    return scipy.sparse.vstack(second, format="csr")[by_pixel]
