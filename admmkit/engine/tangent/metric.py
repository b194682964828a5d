"""Penalty parameters σ for the augmented Lagrangian: one for each block, or for each row."""

from functools import cached_property

import numpy as np

from admmkit.arrays import Indices, Vector
from admmkit.engine.model.blocks import Block
from admmkit.engine.reduce.units import atoms_in_units, shared_units


class Metric:
    """One block's σ = `base`/`units`², where the units are powers of two.

    Attributes
    ----------
    scaled : Block
        Whose atoms take z/`units`, for which `base` is the σ of every row.
    """

    def __init__(self, block: Block, base: float) -> None:
        self.block = self.scaled = block
        self.base = base
        self.units: Vector | float = 1.0

    @property
    def sigma(self) -> Vector | float:
        return self.base / self.units**2

    def prox_into(self, v: Vector, out: Vector) -> None:
        if self.scaled is self.block:
            self.block.prox_into(v, 1 / self.base, out)
        else:
            self.scaled.prox_into(v / self.units, 1 / self.base, out)
            out *= self.units

    def norms(self, v: Vector) -> Vector:
        """For each row, the norm of v over the rows that must share its σ."""
        return np.sqrt(np.bincount(self._labels, v * v))[self._labels]

    def grow(self, doublings: Vector) -> None:
        """Multiply each row's σ by 4 so many times. Rows that share a σ must agree."""
        if np.ptp(doublings) == 0:
            self.base *= 4.0 ** doublings[0]
        else:
            self.units = self.units / 2.0**doublings
            self.scaled = Block(
                atoms_in_units(self.block.atoms, np.asarray(self.units)), self.block.A
            )

    @cached_property
    def _labels(self) -> Indices:
        return shared_units(self.block)
