"""A problem in split form, with its blocks laid end to end in one state vector."""

from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from admmkit.arrays import Vector
from admmkit.budget import OVERHEAD
from admmkit.engine.model.blocks import Block
from admmkit.engine.model.task import Task
from admmkit.kernels import vectors
from admmkit.kernels.threads import spread
from admmkit.operators.design import Design
from admmkit.operators.gram import Gram
from admmkit.operators.maps import Gather, Identity


class Split:
    """The blocks of a task, with the passes over all of them.

    The squared loss stays in the x-update. Any other loss is one more block, the last, on Φx.

    Attributes
    ----------
    blocks : list of Block
        The task's, then any padding, then the loss.
    places : list of slice
        Each block's stretch of the state.
    K : Gram
        Σ ωᵢAᵢᵀAᵢ, without the loss.
    """

    def __init__(self, task: Task) -> None:
        self.task, self.Phi = task, task.design.Phi
        self.n = self.Phi.shape[1]
        self.blocks = list(task.blocks)
        self.K = self._gram()
        if padding := _padding(self.K, task.design):
            self.blocks.append(padding)
            self.K = self._gram()
        self._penalty_count = len(self.blocks)
        self.loss = None if task.loss is None else Block([task.loss], self.Phi, label="Phi x")
        self.blocks += [self.loss] if self.loss else []
        ends = list(accumulate((block.A.shape[0] for block in self.blocks), initial=0))
        self.places = [slice(*pair) for pair in pairwise(ends)]
        self.size = ends[-1]
        self.parts = list(zip(self.blocks, self.places, strict=True))
        penalties = self.parts[: self._penalty_count]
        # Leading copies of x are handled in one pass.
        is_copy = [isinstance(block.A, Identity) for block, _ in penalties]
        self._copies = [*is_copy, False].index(False)
        self._others = penalties[self._copies :]

    @cached_property
    def precision(self) -> float:
        """The relative rounding error of the least accurate product."""
        return max([self.Phi.precision, *(block.A.precision for block in self.blocks)])

    def _gram(self) -> Gram:
        return Gram(((block.weight, block.A) for block in self.blocks), self.n)

    def metric(self) -> Vector | None:
        """√ω for each entry of the state, or None if all are 1 or there is only one block."""
        if len(self.blocks) == 1 or all(block.weight == 1 for block in self.blocks):
            return None
        return self.stretched([block.weight**0.5 for block in self.blocks])

    def stretched(self, per_block: list[Any]) -> Vector:
        """A vector like the state, from a number or a vector for each block."""
        out = np.empty(self.size)
        for at, values in zip(self.places, per_block, strict=True):
            out[at] = values
        return out

    def prox(self, s: Vector, rho: float, z: Vector) -> None:
        for block, at in self.parts:
            block.prox_into(s[at], 1 / (rho * block.weight), z[at])

    def pull(self, z: Vector, s: Vector) -> Vector:
        """Σ ωᵢAᵢᵀ(2zᵢ − sᵢ) over the penalties."""
        out = np.empty(self.n)
        spread(vectors.sum_reflections, self.n, self.n, z, s, self._copies, out)
        for block, at in self._others:
            if isinstance(block.A, Gather):
                vectors.scatter(2.0, z[at], -1.0, s[at], block.A.indices, out)
            else:
                reflection = np.empty(at.stop - at.start)
                vectors.combine(2.0, z[at], -1.0, s[at], reflection)
                vectors.combine(1.0, out, block.weight, block.A.adjoint(reflection), out)
        return out

    def residual(self, x: Vector, z: Vector, out: Vector) -> float:
        """Write Aᵢx − zᵢ for the penalties, and return Σ ωᵢ‖Aᵢx − zᵢ‖²."""
        square = spread(vectors.subtract_from_copies, self.n, self.n, x, z, self._copies, out)
        for block, at in self._others:
            if isinstance(block.A, Gather):
                square += vectors.gather(x, block.A.indices, -1.0, z[at], out[at])
            else:
                square += block.weight * vectors.combine(
                    1.0, block.A.forward(x), -1.0, z[at], out[at]
                )
        return square

    def image(self, x: Vector) -> Vector:
        """(A₁x, A₂x, ...)."""
        out = np.empty(self.size)
        for block, at in self.parts:
            out[at] = block.A.forward(x)
        return out

    @cached_property
    def work(self) -> float:
        """Of one iteration outside the x-update, in entries of a dense matrix."""
        return sum(2 * block.A.cost for block, _ in self._others) + 100.0 * self.size + 2 * OVERHEAD


def _padding(K: Gram, design: Design) -> Block | None:
    """A block with no penalty that makes a diagonal K invertible, or a multiple of I.

    Woodbury's formula needs the first, also to correct for dense rows, and the closed form for
    orthonormal rows the second.
    """
    has_dense_rows, K = K.dense_rows is not None, K.without_dense_rows
    if K.is_definite and (K.is_scalar or not K.is_diagonal):
        return None
    if not (K.is_diagonal or has_dense_rows):
        return None
    if K.is_scalar or not K.is_diagonal:
        return Block([], Identity(K.n))
    missing = K.diagonal.max() - K.diagonal
    levels = missing.sum() <= K.n and not np.any(missing % 1) and design.row_level is not None
    counts = missing if levels else K.diagonal == 0
    short = np.flatnonzero(counts)
    entries = np.repeat(short, counts[short].astype(int)).astype(np.int32)
    return Block([], Gather(entries, K.n)) if entries.size else None
