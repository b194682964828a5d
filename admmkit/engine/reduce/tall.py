"""Reduce a tall least-squares task to N + 1 rows, so that no step passes over Φ.

With [Φ y] = Q·[R c] for orthonormal Q, ‖Φx − y‖ = ‖Rx − c‖ at every x. So the objective, its
minimisers and its gap are those of the task itself. R serves every y.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.linalg

from admmkit.arrays import Vector
from admmkit.engine.model.outcome import Outcome, Way
from admmkit.engine.model.task import Task
from admmkit.engine.reduce.base import Reduction
from admmkit.kernels.vectors import dot
from admmkit.operators.design import Design
from admmkit.operators.maps import Matrix

# Φ is reduced if it is this many times taller than wide.
_TALL = 3
_FEWEST_ENTRIES = 50_000
# The factor costs as much as about N/20 products. One solve pays for so many columns.
_MOST_COLUMNS = 500
_MOST_COLUMNS_IF_REUSED = 2000
# A factor of the Gram matrix misstates the loss by about ε/μ, relatively, where μ is the least
# eigenvalue of that of [Φ y], for unit columns. Below this μ, Householder's method is needed.
_LEAST_FOR_CHOLESKY = 1e-4
# Below this one, the factor would make independent columns of dependent ones.
_LEAST_FOR_QR = 1e-11
# Householder's method takes about so many entries at a time, which stay in the cache.
_ENTRIES_AT_ONCE = 2**18
# Squares that overflow or vanish, beyond this range, say nothing of their columns.
_RANGE = 1e100


def is_tall(task: Task) -> bool:
    design, (m, n) = task.design, task.design.Phi.shape
    if task.loss or not (isinstance(design.Phi, Matrix) and design.Phi.is_dense):
        return False
    most = _MOST_COLUMNS_IF_REUSED if design.is_reused else _MOST_COLUMNS
    return m >= _TALL * n and m * n >= _FEWEST_ENTRIES and n <= most


class TriangularFactor:
    """R for one Φ, and c for the last y."""

    def __init__(self, design: Design) -> None:
        self._whole = design
        self._last: tuple[Vector, tuple[Design, Vector] | None] | None = None

    def reduced(self, y: Vector) -> tuple[Design, Vector] | None:
        """R and c, or None if [Φ y] is too near a lower rank."""
        if self._last is None or self._last[0] is not y:
            with np.errstate(all="ignore"):
                self._last = y, self._reduced(y)
        return self._last[1]

    def _reduced(self, y: Vector) -> tuple[Design, Vector] | None:
        size = dot(y, y) ** 0.5
        if self._cholesky is None or not 1 / _RANGE < size < _RANGE:
            return None
        upper, norms = self._cholesky
        slopes = self._whole.project(y) / np.where(norms, norms, 1.0) / size
        c = scipy.linalg.solve_triangular(upper, slopes, trans="T", check_finite=False)
        if not (rest := 1 - dot(c, c)) > 0:
            return None
        c = np.append(c, rest**0.5)
        bordered = np.column_stack([np.vstack([upper, np.zeros(len(upper))]), c])
        least = scipy.linalg.lapack.dpocon(bordered, 1.0)[0]
        if least >= _LEAST_FOR_CHOLESKY:
            return self._shared_design, size * c
        if least >= _LEAST_FOR_QR and self._whole.is_reused:
            factor = _by_householder(self._whole.Phi.matrix, y)
            return self._design_of(factor[:, :-1]), factor[:, -1].copy()
        return None

    @cached_property
    def _cholesky(self) -> tuple[Vector, Vector] | None:
        """The factor for unit columns, and the columns' norms. The design keeps its ΦᵀΦ."""
        norms = np.sqrt(self._whole.gram.diagonal())
        is_zero = norms == 0
        is_lost = self._whole.Phi.matrix[:, is_zero].any()
        if is_lost or not np.all(is_zero | ((norms > 1 / _RANGE) & (norms < _RANGE))):
            return None
        gram = self._whole.gram / np.outer(norms + is_zero, norms + is_zero)
        np.fill_diagonal(gram, 1.0)
        try:
            return np.linalg.cholesky(gram).T, norms
        except np.linalg.LinAlgError:
            return None

    @cached_property
    def _shared_design(self) -> Design:
        assert self._cholesky is not None
        upper, norms = self._cholesky
        return self._design_of(np.vstack([upper * norms, np.zeros(norms.size)]))

    def _design_of(self, rows: Vector) -> Design:
        whole, Phi = self._whole, Matrix(np.ascontiguousarray(rows))
        Phi.tally = whole.Phi.tally
        return Design(Phi, dims=whole.dims, is_complex=whole.is_complex, is_reused=whole.is_reused)


class Triangular(Reduction):
    """The task on R and c. Its states have a θ of N + 1 entries."""

    def __init__(self, task: Task) -> None:
        self.task = task

    @staticmethod
    def of(task: Task, factor: TriangularFactor) -> "Triangular | None":
        found = factor.reduced(task.y) if is_tall(task) else None
        return found and Triangular(replace(task, design=found[0], y=found[1]))

    def widen(self, outcome: Outcome) -> Outcome:
        line = f"Phi replaced by its triangular factor, of {self.task.y.size} rows"
        return replace(outcome, route=outcome.route | {Way.TRIANGULAR: line}, dual=None)


def _by_householder(Phi: Vector, y: Vector) -> Vector:
    width = Phi.shape[1] + 1
    upper, height = np.zeros((0, width)), max(_ENTRIES_AT_ONCE // width, 8 * width)
    for start in range(0, y.size, height):
        rows = np.column_stack([Phi[start : start + height], y[start : start + height]])
        upper = np.asarray(np.linalg.qr(np.vstack([upper, rows]), mode="r"))
    return upper
