"""The answer that an iterate stands for: x with its exact zeros, ties and bounds, and its value."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from admmkit.arrays import Mask, Vector, is_all, is_any
from admmkit.engine.admm import Admm
from admmkit.engine.blocks import Atom
from admmkit.engine.split import Split
from admmkit.kernels import vectors
from admmkit.operators.maps import Gather, Identity


class Candidate(NamedTuple):
    """A point, with its objective.

    A constraint on Ax cannot be met exactly. Its term is valued at the nearest feasible point,
    and the distance to that point is reported beside the objective.

    Attributes
    ----------
    violation : float
        The largest such distance, relative to the size of the block.
    leeway : float
        How much the objective may have gained from those distances, Σ‖λᵢ‖·distance.
    """

    x: Vector
    objective: float
    violation: float = 0.0
    leeway: float = 0.0


class Snapper:
    """Gives x the structure that the proxes have found.

    The x of ADMM is dense, and each z has only the zeros and ties of its own block. A point that
    has them all is also better: its excess is of second order in the residual, and not of first.
    """

    def __init__(self, split: Split) -> None:
        self._n = split.n
        self._gathers: list[tuple[Gather, slice]] = []
        self._bounds: list[tuple[Gather, Atom]] = []
        self._links: list[tuple[tuple[Vector, Vector], slice]] = []
        # The block whose z is taken for x: one that holds each entry once, and at best fuses them.
        self._base: tuple[Gather, slice] | None = None
        self._fuses = False
        for block, at in split.parts:
            if not block.atoms or block is split.loss:
                continue
            if isinstance(A := block.A, Gather):
                self._gathers.append((A, at))
                self._bounds += [(A, atom) for atom in block.atoms if atom.penalty.is_constraint]
                if not self._fuses and _copies_x(A):
                    self._fuses = any("order" in atom.penalty.depends_on for atom in block.atoms)
                    self._base = (A, at) if self._fuses else self._base or (A, at)
            elif (links := _links(A.matrix)) is not None:
                self._links.append((links, at))

    def __call__(self, admm: Admm) -> Vector:
        z, zero = admm.z, np.zeros(self._n, dtype=bool)
        for A, at in self._gathers:
            if isinstance(A, Identity):
                zero |= z[at] == 0
            else:
                vectors.mark_zeros(z[at], A.indices, zero)
        x = self._from_base(admm, zero)
        if self._links:
            x = self._tied(x, z, zero)
        for A, atom in self._bounds:
            _project(A, atom.prox(A.forward(x), 1 / admm.rho), x)
        return x

    def _from_base(self, admm: Admm, zero: Mask) -> Vector:
        """The base's z, or else ADMM's x, with these zeros and all that is fused to them."""
        A, at = self._base or (None, None)
        values = (admm.x if at is None else admm.z[at]).copy()
        if A is None or isinstance(A, Identity):
            vectors.clear(values, zero, self._fuses)
            return values
        vectors.clear(values, np.append(zero, True)[A.indices], self._fuses)
        return A.adjoint(values)

    def _tied(self, x: Vector, z: Vector, zero: Vector) -> Vector:
        """Average x over each set of entries whose differences a prox has set to zero."""
        n = x.size
        found = [ends[:, z[at][rows] == 0] for (rows, ends), at in self._links]
        if self._fuses:
            tied = np.flatnonzero(x[1:] == x[:-1])
            found.append(np.array([tied, tied + 1]))
        zeros = np.flatnonzero(zero)
        left, right = np.hstack([*found, np.array([zeros, np.full(zeros.size, n)])])
        graph = scipy.sparse.coo_array((np.ones(left.size), (left, right)), shape=(n + 1, n + 1))
        label = connected_components(graph, directed=False)[1]
        means = np.bincount(label, np.append(x, 0.0)) / np.bincount(label)
        means[label[n]] = 0.0
        return means[label[:n]]


def _copies_x(A: Gather) -> bool:
    return isinstance(A, Identity) or is_all(np.equal(A.counts, 1))


def _links(matrix: Any) -> tuple[Vector, Vector] | None:
    """The rows of a sparse A that are differences, and their two ends.

    A row with one entry links it to a node beyond the last, which stands for zero.
    """
    if not scipy.sparse.issparse(matrix):
        return None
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


def evaluate(admm: Admm, x: Vector) -> Candidate:
    """The objective at x."""
    split = admm.split
    objective = 0.0 if split.loss else split.task.design.misfit(x, split.task.y)
    violation = leeway = 0.0
    for block, at in split.parts:
        image = block.image(x)
        value = block.value(image)
        if value == np.inf:
            rho = admm.rho * block.weight
            feasible = block.nearest_feasible(image, 1 / rho)
            value = block.value(feasible)
            if value == np.inf:  # A plugin's own projection may miss its set by rounding.
                value = sum(a.value(feasible) for a in block.atoms if a.value(feasible) < np.inf)
            distance = vectors.norm(image - feasible)
            size = vectors.norm(feasible)
            if block is not split.loss:
                size = max(size, vectors.norm(x) / block.weight**0.5)
            violation = max(violation, distance / size if size else float(distance > 0))
            leeway += distance * rho * vectors.norm(admm.s[at] - admm.z[at])
        objective += value
    return Candidate(x, objective, violation, leeway)


def zero_if_better(admm: Admm, point: Candidate) -> Candidate:
    """x = 0 if that is no worse, since at the least weight that gives it, x only tends to it."""
    task = admm.split.task
    empty = (
        task.loss.value(np.zeros(task.y.size)) if task.loss else 0.5 * vectors.dot(task.y, task.y)
    )
    as_good = point.objective * (1 + 4 * admm.split.Phi.precision)
    if empty > as_good or not is_any(point.x):
        return point
    zero = evaluate(admm, np.zeros(point.x.size))
    return zero if zero.objective <= as_good and not zero.violation else point
