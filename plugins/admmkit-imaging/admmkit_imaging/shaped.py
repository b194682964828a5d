"""What the penalties share: a weight, and the shape of the image."""

from dataclasses import dataclass
from math import prod
from numbers import Integral
from typing import Any

import numpy as np

import admmkit as ak


@dataclass(frozen=True, eq=False, repr=False)
class Shaped(ak.Penalty):
    """admmkit reads `dims` to take a y of that shape as one image."""

    weight: Any
    dims: tuple[int, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "dims", as_dims(self.dims))
        weight = self.weight
        if np.ndim(weight) > 1:
            if np.shape(weight) != self._pixel_dims:
                raise ValueError(
                    f"{type(self).__name__}'s weight has shape {np.shape(weight)}. Give it the "
                    f"shape {self._pixel_dims}, or give a single number."
                )
            weight = np.ravel(weight)
        object.__setattr__(self, "weight", ak.L1(weight).weight)  # Checked and read-only.

    @property
    def _pixel_dims(self) -> tuple[int, ...]:
        """The shape in which weights may be given."""
        return self.dims

    def _check_weights(self, count: int, parts: str) -> None:
        if np.ndim(self.weight) and self.weight.size != count:
            raise ValueError(
                f"{type(self).__name__}'s weight has {self.weight.size} entries, but there are "
                f"{count} {parts}. Give one weight for each, or a single number."
            )


def as_dims(given: Any) -> tuple[int, ...]:
    dims = tuple(given) if np.iterable(given) else ()
    if not dims or not all(isinstance(size, Integral) and int(size) > 0 for size in dims):
        raise ValueError(f"dims must be a shape, such as image.shape, not {given!r}.")
    return tuple(map(int, dims))


def check_size(penalty: Any, n: int) -> None:
    if n != prod(penalty.dims):
        raise ValueError(
            f"{type(penalty).__name__}'s dims {penalty.dims} hold {prod(penalty.dims)} entries, "
            f"but x has {n}. Give the shape of x."
        )
