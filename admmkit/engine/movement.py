"""How far z and the multipliers moved between two checks."""

from typing import NamedTuple

import numpy as np

from admmkit.engine.admm import Admm
from admmkit.engine.blocks import Block
from admmkit.kernels.threads import spread
from admmkit.kernels.vectors import track_movement

_DOUBLE_UP_TO = 4_000_000


class Movement(NamedTuple):
    """Norms of the changes in z and u = λ/ρ, and of z and u, and last ⟨u, r⟩.

    Block i is weighted by ρᵢ/ρ.
    """

    z_moved: float
    u_moved: float
    z_size: float
    u_size: float
    coupling: float

    @staticmethod
    def of(sums: list[float]) -> "Movement":
        """From the sums of squares, and ⟨u, r⟩."""
        return Movement(sums[0] ** 0.5, sums[1] ** 0.5, sums[2] ** 0.5, sums[3] ** 0.5, sums[4])


_STILL = Movement(0.0, 0.0, 0.0, 0.0, 0.0)


class Tracker:
    """Remembers z and u as they were at the last check."""

    def __init__(self, admm: Admm) -> None:
        self._admm, split = admm, admm.split
        kind = np.float64 if split.size <= _DOUBLE_UP_TO else np.float32
        vectors = admm.z, admm.s, admm.r, np.zeros(split.size, kind), np.zeros(split.size, kind)
        stretches: list[tuple[Block, slice]] = []  # Neighbours that share a ρ take one pass.
        for block, at in split.parts:
            if stretches and block is not split.loss and block.weight == stretches[-1][0].weight:
                stretches[-1] = block, slice(stretches[-1][1].start, at.stop)
            else:
                stretches.append((block, at))
        self._stretches = [(block, [vector[at] for vector in vectors]) for block, at in stretches]
        self._rhos = [1.0] * len(stretches)

    def measure(self) -> tuple[Movement, Movement, Movement]:
        """The movement since the last call: of all blocks, of the penalties, and of the loss."""
        admm, sums = self._admm, []
        for i, (block, vectors) in enumerate(self._stretches):
            rho, n = admm.rho * block.weight, vectors[0].size
            sums.append(block.weight * spread(track_movement, n, n, *vectors, self._rhos[i] / rho))
            self._rhos[i] = rho
        whole = Movement.of(sum(sums[1:], sums[0]).tolist())
        if admm.split.loss is None:
            return whole, whole, _STILL
        penalties = sum(sums[:-1], np.zeros(5))
        return whole, Movement.of(penalties.tolist()), Movement.of(sums[-1].tolist())
