"""The zeros and ties that the proxes have found: an x that has them all, and a basis of such x."""

from typing import Any

import numpy as np
import scipy.sparse

from admmkit.arrays import Indices, Mask, Vector, is_all
from admmkit.engine.model.blocks import Atom, Block
from admmkit.engine.model.dual import DualPoint
from admmkit.engine.model.split import Split
from admmkit.engine.model.task import Task
from admmkit.kernels import grid, vectors
from admmkit.operators.channels import stored_channels
from admmkit.operators.design import Design
from admmkit.operators.grid import GridDifferences
from admmkit.operators.maps import Gather, Identity, LinearMap, Matrix, Products, rescaled


class Basis(Gather):
    """The map B from one number for each set of tied entries to x, with 0 in the other entries."""

    @staticmethod
    def of_runs(free: Mask, is_first: Mask) -> "Basis":
        """For the runs of entries that are `free` throughout, where one begins at `is_first`."""
        starts = np.append(0, 1 + np.flatnonzero(is_first[1:]))
        is_free = np.logical_and.reduceat(free, starts)
        labels = np.where(is_free, np.cumsum(is_free) - 1, -1).astype(np.int32)
        return Basis(np.repeat(labels, np.diff(starts, append=free.size)), int(is_free.sum()))

    @staticmethod
    def of_ties(n: int, zeros: Indices, left: Indices, right: Indices) -> "Basis":
        """For the x of length `n` with ``x[zeros] = 0`` and ``x[left] = x[right]``."""
        return Basis.of_forest(
            _joined(np.arange(n + 1), zeros, [np.array([left, right], dtype=int)])
        )

    @staticmethod
    def of_forest(parents: Indices) -> "Basis":
        """For the x that are constant on each tree, and 0 on that of the last node."""
        n = parents.size - 1
        while not np.array_equal(parents, roots := parents[parents]):
            parents = roots
        is_label = (parents == np.arange(n + 1)) & (parents != parents[n])
        labels = np.where(is_label, np.cumsum(is_label) - 1, -1).astype(np.int32)
        return Basis(labels[parents[:n]], int(is_label.sum()))

    @property
    def count(self) -> int:
        return self.shape[1]

    def restricted(self, design: Design, needs_only_gram: bool = False) -> Design:
        """The design ΦB, which is stored if Φ is, unless ΦᵀΦ is at hand and will do."""
        Phi = design.Phi
        if needs_only_gram and design.has_dense_gram:
            reduced = Design(self._after(Phi))
            reduced.gram = self._sums(self._sums(design.gram).T)
        elif isinstance(Phi.matrix, np.ndarray):
            reduced = Design(Matrix(self._sums(Phi.matrix)))
        elif Phi.matrix is not None:
            reduced = Design(Matrix(scipy.sparse.csr_array(Phi.matrix @ self.matrix)))
        else:
            basis = self
            if channels := stored_channels(Phi):  # Its products need only the rows of x in use.
                Phi, entries = channels.on_rows_of(self.indices >= 0)
                basis = Basis(self.indices[entries], self.count)
            reduced = Design(basis._after(Phi))
            reduced.column_squares = self.adjoint(np.full(self.shape[0], design.column_norms**2))
        return reduced

    def _after(self, Phi: LinearMap) -> LinearMap:
        return Products(
            (Phi.shape[0], self.count),
            lambda d: Phi.forward(self.forward(d)),
            lambda r: self.adjoint(Phi.adjoint(r)),
            Phi.precision,
        )

    def _sums(self, rows: Vector) -> Vector:
        """rows·B."""
        if rows.flags.f_contiguous:
            return (self.matrix.T @ rows.T).T
        entries, out = np.flatnonzero(self.indices >= 0), np.zeros((len(rows), self.count))
        rows = np.require(rows, requirements=["C", "W"])
        vectors.sum_by_label(rows, entries, self.indices[entries], out)
        return out


def free_runs(task: Task, x: Vector, dual: DualPoint) -> tuple[Mask, Mask]:
    """For terms on x: the entries that none holds at zero or at a bound, and where runs begin."""
    free, is_first = x != 0, np.ones(x.size, dtype=bool)
    for block, duals in zip(task.blocks, dual.duals, strict=True):
        for atom, u in zip(block.atoms, duals, strict=False):
            if atom.penalty.is_constraint:
                free &= block.A.adjoint(np.abs(u)) == 0
    if any(block.fuses for block in task.blocks):
        is_first[1:] = x[1:] != x[:-1]
    return free, is_first


def with_structure_of(block: Block, z: Vector, image: Vector, rounding: Vector) -> Vector:
    """`image` with the zeros and ties of the block's z, where it misses them only by `rounding`."""
    image = np.where((z == 0) & (np.abs(image) <= rounding), 0.0, image)
    if not block.fuses:
        return image
    is_tied = (np.diff(z) == 0) & (np.abs(np.diff(image)) <= rounding[1:] + rounding[:-1])
    return image[np.maximum.accumulate(np.arange(z.size) * np.append(False, ~is_tied))]


class Snapper:
    """Reads the structure of x from the blocks of one split.

    The x of ADMM is dense, and each z has only the zeros and ties of its own block. A point that
    has them all is also better: its excess is of second order in the residual, and not of first.
    """

    def __init__(self, split: Split) -> None:
        self._n, self._units = split.n, split.task.units
        self._gathers: list[tuple[Gather, slice]] = []
        self._fusions: list[tuple[Gather, slice]] = []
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
                self._fusions += [(A, at)] * block.fuses
                self._bounds += [(A, atom) for atom in block.atoms if atom.penalty.is_constraint]
                if not self._fuses and (_copies_x(A) or (block.fuses and np.max(A.counts) == 1)):
                    self._fuses = block.fuses
                    self._base = (A, at) if block.fuses else self._base or (A, at)
            elif isinstance(A, GridDifferences):
                self._grids.append((A, at))
            elif scipy.sparse.issparse(A.matrix):
                unscaled = A if self._units is None else rescaled(A, None, 1 / self._units)
                if (links := links_of(unscaled.matrix.tocsr())) is not None:
                    self._links.append((links, at))

    def __call__(self, own: Vector, z: Vector) -> Vector:
        """The point for ADMM's `own` x and its z."""
        zero = self._zeros(z)
        x = self._from_base(own, z, zero)
        if self._links or self._grids:
            units = 1.0 if self._units is None else self._units
            x = x * units
            tied = np.flatnonzero(x[1:] == x[:-1]) if self._fuses else np.zeros(0, dtype=int)
            x = (
                grid.average_sets(
                    x, self._forest(z, zero, [np.array([tied, tied + 1])], self._links)
                )
                / units
            )
        return self.within_bounds(x)

    def basis(self, z: Vector) -> Basis:
        """Of all x with the zeros and ties of z."""
        ties = []
        for A, at in self._fusions:
            tied = np.flatnonzero(np.diff(z[at]) == 0)
            ties.append(A.indices[np.array([tied, tied + 1])] % (self._n + 1))
        links = self._links if self._units is None else []  # Their ends may differ in units.
        return Basis.of_forest(self._forest(z, self._zeros(z), ties, links))

    def _zeros(self, z: Vector) -> Mask:
        zero = np.zeros(self._n, dtype=bool)
        for A, at in self._gathers:
            if isinstance(A, Identity):
                zero |= z[at] == 0
            else:
                vectors.mark_zeros(z[at], A.indices, zero)
        return zero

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

    def _forest(self, z: Vector, zero: Mask, ties: list[Indices], links: list[Any]) -> Indices:
        """With the `ties` joined, and any entries whose difference a prox has set to zero."""
        parents = np.arange(self._n + 1)  # Its last node stands for zero.
        for A, at in self._grids:
            A.join_level_neighbours(z[at], parents)
        found = [ends[:, z[at][rows] == 0] for (rows, ends), at in links]
        return _joined(parents, np.flatnonzero(zero), found + ties)


def _joined(parents: Indices, zeros: Indices, ties: list[Indices]) -> Indices:
    """The forest with these pairs joined, and the `zeros` joined to its last node."""
    pairs = np.hstack([*ties, np.array([zeros, np.full(zeros.size, parents.size - 1)])])
    grid.join_pairs(pairs[0].copy(), pairs[1].copy(), parents)
    return parents


def _copies_x(A: Gather) -> bool:
    return isinstance(A, Identity) or is_all(np.equal(A.counts, 1))


def links_of(matrix: Any) -> tuple[Vector, Vector] | None:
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
