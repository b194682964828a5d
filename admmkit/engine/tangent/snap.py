"""Give x the exact zeros, ties and bounds that the proxes have found."""

from typing import Any

import numpy as np
import scipy.sparse

from admmkit.arrays import Mask, Vector, is_all
from admmkit.engine.model.blocks import Atom
from admmkit.engine.model.split import Split
from admmkit.kernels import grid, vectors
from admmkit.operators.grid import GridDifferences
from admmkit.operators.maps import Gather, Identity, rescaled


class Snapper:
    """Reads the structure of x from the blocks of one split.

    The x of ADMM is dense, and each z has only the zeros and ties of its own block. A point that
    has them all is also better: its excess is of second order in the residual, and not of first.
    """

    def __init__(self, split: Split) -> None:
        self._n, self._units = split.n, split.task.units
        self._gathers: list[tuple[Gather, slice]] = []
        self._bounds: list[tuple[Gather, Atom]] = []
        self._links: list[tuple[tuple[Vector, Vector], slice]] = []
        self._grids: list[tuple[GridDifferences, slice]] = []
        # The block whose z is taken for x: one that fuses entries, or else holds each of them once.
        self._base: tuple[Gather, slice] | None = None
        self._fuses = False
        for block, at in split.parts:
            if not block.atoms or block is split.loss:
                continue
            if isinstance(A := block.A, Gather):
                self._gathers.append((A, at))
                self._bounds += [(A, atom) for atom in block.atoms if atom.penalty.is_constraint]
                fuses = any("order" in atom.penalty.depends_on for atom in block.atoms)
                if not self._fuses and (_copies_x(A) or (fuses and np.max(A.counts) == 1)):
                    self._fuses, self._base = fuses, (A, at) if fuses else self._base or (A, at)
            elif isinstance(A, GridDifferences):
                self._grids.append((A, at))
            elif scipy.sparse.issparse(A.matrix):
                unscaled = A if self._units is None else rescaled(A, None, 1 / self._units)
                if (links := _links(unscaled.matrix.tocsr())) is not None:
                    self._links.append((links, at))

    def __call__(self, own: Vector, z: Vector) -> Vector:
        """The point for ADMM's `own` x and its z."""
        zero = np.zeros(self._n, dtype=bool)
        for A, at in self._gathers:
            if isinstance(A, Identity):
                zero |= z[at] == 0
            else:
                vectors.mark_zeros(z[at], A.indices, zero)
        x = self._from_base(own, z, zero)
        if self._links or self._grids:
            units = 1.0 if self._units is None else self._units
            x = self._tied(x * units, z, zero) / units
        return self.within_bounds(x)

    def within_bounds(self, x: Vector) -> Vector:
        """x projected onto the constraints on its entries. That is x itself if there are none."""
        x = x.copy() if self._bounds else x
        for A, atom in self._bounds:
            _project(A, atom.prox(A.forward(x), 1.0), x)
        return x

    def _from_base(self, own: Vector, z: Vector, zero: Mask) -> Vector:
        """The base's z, or else ADMM's x, with these zeros and all that is fused to them."""
        A, at = self._base or (None, None)
        values = (own if at is None else z[at]).copy()
        if A is None or isinstance(A, Identity):
            vectors.clear(values, zero, self._fuses)
            return values
        vectors.clear(values, np.append(zero, True)[A.indices], self._fuses)
        return np.where(A.counts, A.adjoint(values), np.where(zero, 0.0, own))

    def _tied(self, x: Vector, z: Vector, zero: Vector) -> Vector:
        """Average x over each set of entries whose differences a prox has set to zero."""
        parents = np.arange(x.size + 1)  # A forest, whose last node stands for zero.
        for A, at in self._grids:
            A.join_level_neighbours(z[at], parents)
        found = [ends[:, z[at][rows] == 0] for (rows, ends), at in self._links]
        if self._fuses:
            tied = np.flatnonzero(x[1:] == x[:-1])
            found.append(np.array([tied, tied + 1]))
        zeros = np.flatnonzero(zero)
        pairs = np.hstack([*found, np.array([zeros, np.full(zeros.size, x.size)])])
        grid.join_pairs(pairs[0].copy(), pairs[1].copy(), parents)
        return grid.average_sets(x, parents)


def _copies_x(A: Gather) -> bool:
    return isinstance(A, Identity) or is_all(np.equal(A.counts, 1))


def _links(matrix: Any) -> tuple[Vector, Vector] | None:
    """The rows of a sparse A that are differences, and their two ends.

    A row with one entry links it to a node beyond the last, which stands for zero.
    """
    counts = np.diff(matrix.indptr)
    rows = np.flatnonzero((counts == 1) | (counts == 2))
    first, last = matrix.indptr[rows], matrix.indptr[rows + 1] - 1
    useful = (first == last) | (matrix.data[first] == -matrix.data[last])
    other = np.where(first == last, matrix.shape[1], matrix.indices[last])
    ends = np.array([matrix.indices[first], other])
    return (rows[useful], ends[:, useful]) if useful.any() else None


def _project(A: Gather, feasible: Vector, x: Vector) -> None:
    if isinstance(A, Identity):
        x[:] = feasible
    else:
        moved = (A.indices >= 0) & (feasible != A.forward(x))
        x[A.indices[moved]] = feasible[moved]
