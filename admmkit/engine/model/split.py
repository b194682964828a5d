"""A problem in split form, with its blocks laid end to end in one state vector."""

from copy import copy
from dataclasses import replace
from functools import cached_property
from itertools import accumulate, pairwise
from math import isclose
from typing import Any, NamedTuple

import numpy as np

from admmkit.arrays import Vector
from admmkit.budget import OVERHEAD
from admmkit.engine.model.blocks import Block, one_curvature
from admmkit.engine.model.task import Task
from admmkit.kernels import vectors
from admmkit.kernels.threads import spread
from admmkit.operators.design import Design
from admmkit.operators.gram import Gram
from admmkit.operators.maps import Gather, Identity


class Lane(NamedTuple):
    """Blocks, with their places, that share one ρ: all that copy entries of x, or any other alone.

    A sum of squares of one `curvature` gets that for its ρ. Its reflection 2z − s is then its
    centre, whatever s is, so the x-update holds the term exactly and nothing of it is split.
    """

    parts: list[tuple[Block, slice]]
    curvature: float | None
    #: The weight that its blocks came with.
    planned: float

    @property
    def weight(self) -> float:
        return self.parts[0][0].weight


class Split:
    """The blocks of a task, with the passes over all of them.

    The squared loss stays in the x-update. Any other loss is one more block, the last, on Φx.
    The blocks are copies, so a run may change their weights.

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
        task = replace(task, blocks=list(map(copy, task.blocks)))
        self.task, self.Phi = task, task.design.Phi
        self.n = self.Phi.shape[1]
        self.blocks = list(task.blocks)
        self.K = self._gram(self.blocks)
        if padding := _padding(self.K, task.design):
            self.blocks.append(padding)
            self.K = self._gram(self.blocks)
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

    def _gram(self, blocks: list[Block]) -> Gram:
        return Gram(((block.weight, block.A) for block in blocks), self.n)

    @cached_property
    def lanes(self) -> list[Lane]:
        """The penalties' blocks that share a ρ. The first lane's weight never changes."""
        penalties = self.parts[: self._penalty_count]
        on_x = [part for part in penalties if isinstance(part[0].A, Gather)]
        others = [[part] for part in penalties if not isinstance(part[0].A, Gather)]
        return [
            Lane(parts, one_curvature(parts[0][0]) if len(parts) == 1 else None, parts[0][0].weight)
            for parts in [on_x] * bool(on_x) + others
        ]

    def set_rhos(self, rhos: list[float]) -> float:
        """Weigh the lanes so that they have these penalty parameters. Returns the common ρ."""
        rho, has_changed = rhos[0] / self.lanes[0].weight, False
        for lane, own in zip(self.lanes[1:], rhos[1:], strict=True):
            if not isclose(own / rho, lane.weight, rel_tol=1e-14):
                lane.parts[0][0].weight, has_changed = own / rho, True
        if has_changed:
            self.K = self._gram(self.blocks[: self._penalty_count])
        return rho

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
