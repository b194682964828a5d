"""What the built-in penalties share: a weight in front, and a sized form behind.

A public penalty knows no N. Its `expand` checks the sizes and returns a `Sized` penalty, which
holds plain arrays and is the only road to a kernel.
"""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from admmkit.arrays import Vector, as_weights, is_all
from admmkit.names import axes_of, keeping_names, named
from admmkit.penalties.base import Penalty


@dataclass(frozen=True, eq=False, repr=False)
class Weighted(Penalty):
    """A penalty whose first argument is one weight, or one for each of its parts."""

    weight: Any

    def __post_init__(self) -> None:
        name = f"{type(self).__name__}'s weight"
        object.__setattr__(self, "weight", keeping_names(as_weights, self.weight, name))

    def scaled(self, factor: float) -> Penalty:
        # An infinite weight is a constraint, which no scale loosens.
        weight = self.weight * factor if factor else np.where(np.isinf(self.weight), np.inf, 0.0)
        return dataclasses.replace(self, weight=named(weight, axes_of(self.weight)))

    def _weights(self, count: int, parts: str) -> Vector:
        """The weights as the kernels take them: `count` of them, or one if all are equal."""
        if isinstance(self.weight, float):
            return np.array([self.weight])
        if self.weight.size != count and self.weight.ndim > 1:
            raise ValueError(
                f"{type(self).__name__}'s weight has shape {self.weight.shape}, but there are "
                f"{count} {parts}. Give it the shape of x. To tune weights that differ between the "
                "columns of y, take one column at a time, or pass joint=True."
            )
        if self.weight.size != count:
            raise ValueError(
                f"{type(self).__name__}'s weight has length {self.weight.size}, but there are "
                f"{count} {parts}. Give one weight for each, or a single number."
            )
        uniform = count and self.weight.min() == self.weight.max()
        return np.array(self.weight.ravel()[: 1 if uniform else None])


class Sized(Penalty):
    """A penalty for vectors of one length, whose prox is written in place."""

    name: str

    def prox(self, v: Vector, step: float) -> Vector:
        out = np.empty_like(v)
        self.prox_into(v, step, out)
        return out

    def __repr__(self) -> str:
        return self.name


def subset(weights: Vector, kept: Any) -> Vector:
    """The weights of the kept parts."""
    return weights if weights.size == 1 else weights[kept]


def span_of(entries: Vector, n: int) -> Any:
    """The `dual_span` of a penalty that acts where `entries`, one or `n`, are not zero."""
    if is_all(entries):
        return None
    return scipy.sparse.eye_array(n, format="csr")[np.flatnonzero(np.broadcast_to(entries, n))]
