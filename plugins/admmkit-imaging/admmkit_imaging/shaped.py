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
        dims = tuple(self.dims) if np.iterable(self.dims) else ()
        if not dims or not all(isinstance(size, Integral) and size > 0 for size in dims):
            raise ValueError(f"dims must be a shape, such as image.shape, not {self.dims!r}.")
        object.__setattr__(self, "dims", tuple(map(int, dims)))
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

    def _check_size(self, n: int) -> None:
        if n != prod(self.dims):
            raise ValueError(
                f"{type(self).__name__}'s dims {self.dims} hold {prod(self.dims)} entries, but x "
                f"has {n}. Give the shape of x."
            )

    def _check_weights(self, count: int, parts: str) -> None:
        if np.ndim(self.weight) and self.weight.size != count:
            raise ValueError(
                f"{type(self).__name__}'s weight has {self.weight.size} entries, but there are "
                f"{count} {parts}. Give one weight for each, or a single number."
            )
