"""The forward differences of an image or a volume, as a map that stores no entries."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import scipy.sparse

from admmkit.arrays import Indices, Vector
from admmkit.kernels import grid
from admmkit.kernels.threads import spread
from admmkit.operators.maps import LinearMap

# Up to this many points a factorisation is within reach, and that needs the entries.
_MOST_STORED = 10_000


@dataclass(unsafe_hash=True)
class GridDifferences(LinearMap):
    """x ↦ scaleₐ·(x[p + eₐ] − x[p]) for each point p of a grid and each of its `axes` a.

    Attributes
    ----------
    periodic : bool
        Whether the last point of an axis is followed by the first. If not, its difference is 0.
    by_axis : bool
        Whether the output runs axis by axis, and not point by point.
    width : int
        The real numbers in a point: 2 if x is complex.
    sign : float
        Of x[p] in the difference. It is 1 only for the map of the entries' magnitudes.
    """

    dims: tuple[int, ...]
    axes: tuple[int, ...]
    scales: tuple[float, ...]
    periodic: bool = False
    by_axis: bool = False
    width: int = 1
    sign: float = -1.0

    def __post_init__(self) -> None:
        dims, count, n = self.dims, len(self.axes), prod(self.dims) * self.width
        self.shape = count * n, n
        line, scales = prod(dims[max(self.axes) :]), np.array(self.scales, dtype=float)
        self._lines = prod(dims) // line
        self._grid = grid.Grid(
            np.array([dims[axis] for axis in self.axes], dtype=np.int64),
            np.array([prod(dims[axis + 1 :]) for axis in self.axes], dtype=np.int64),
            self.sign * scales, scales, self.periodic, line, self.width,
            *((self.width, n) if self.by_axis else (count * self.width, self.width)),
        )  # fmt: skip

    def forward(self, x: Vector) -> Vector:
        return self._pass(grid.differences, x, self.shape[0])

    def adjoint(self, y: Vector) -> Vector:
        return self._pass(grid.adjoint_differences, y, self.shape[1])

    def normal(self, x: Vector) -> Vector:
        return self._pass(grid.laplacian, x, self.shape[1])

    def _pass(self, kernel: Any, v: Vector, size: int) -> Vector:
        out = np.empty(size)
        spread(kernel, self._lines, self.shape[0], self._grid, v, out)
        return out

    @property
    def cost(self) -> float:
        return 4.0 * self.shape[0]

    def entrywise(self, power: int) -> GridDifferences:
        return replace(self, scales=tuple(abs(s) ** power for s in self.scales), sign=1.0)

    def join_level_neighbours(self, z: Vector, parents: Indices) -> None:
        """In the forest `parents`, join each two entries whose difference is 0 in z."""
        grid.join_level_neighbours(self._lines, self._grid, z, parents)

    @property
    def is_better_stored(self) -> bool:
        """Whether the grid is small, or has differences along one axis only, which factorise."""
        long_axes = sum(self.dims[axis] > 1 for axis in self.axes)
        return prod(self.dims) <= _MOST_STORED or long_axes < 2

    @cached_property
    def explicit(self) -> scipy.sparse.csr_array:
        entries = np.arange(self.shape[1]).reshape(*self.dims, self.width)
        following = []
        for axis in self.axes:
            ahead = np.arange(1, self.dims[axis] + 1)
            ahead[-1] = 0 if self.periodic else ahead[-1] - 1  # Its own neighbour: a zero row.
            following.append(entries.take(ahead, axis))
        place = 0 if self.by_axis else -2
        own, ahead = (
            np.stack(each, place).ravel() for each in ([entries] * len(following), following)
        )
        scales = np.stack([np.full(entries.shape, scale) for scale in self.scales], place).ravel()
        values = np.stack([self.sign * scales, scales], -1) * (own != ahead)[:, None]
        parts = values.ravel(), np.stack([own, ahead], -1).ravel(), 2 * np.arange(own.size + 1)
        matrix = scipy.sparse.csr_array(parts, shape=self.shape)
        matrix.eliminate_zeros()
        matrix.sort_indices()
        return matrix
