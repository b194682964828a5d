"""Reduce a tall least-squares task to N + 1 rows, so that no solve passes over Φ again.

With [Φ y] = Q·[R c] for orthonormal Q, ‖Φx − y‖ = ‖Rx − c‖ at every x. So the objective, its
minimisers and its gap are those of the task itself.
"""

import numpy as np
import scipy.linalg

from admmkit.arrays import Vector
from admmkit.engine.model.task import Task
from admmkit.operators.design import Design
from admmkit.operators.maps import Matrix

# Φ is reduced if it is this many times taller than wide, and has so many entries.
_TALL, _FEWEST_ENTRIES = 3, 50_000
# The factor costs as much as about N/20 products. One solve pays for so many columns, and a series
# of them for the second number.
_MOST_COLUMNS, _MOST_IF_REUSED = 500, 2000
# A factor of the Gram matrix misstates the loss by about ε/μ, relatively, where μ is that matrix's
# least eigenvalue for unit columns. Below the first μ, Householder's method is needed. Below the
# second, the factor would make independent columns of dependent ones.
_LEAST_FOR_CHOLESKY, _LEAST_FOR_QR = 1e-4, 1e-11
# Householder's method takes about so many entries at a time, which stay in the cache.
_ENTRIES_AT_ONCE = 2**18


def reduced(task: Task) -> Task:
    """The same task on a triangular Φ, or `task` itself where that is not safe or does not pay."""
    design, (m, n) = task.design, task.design.Phi.shape
    if task.loss or not (isinstance(design.Phi, Matrix) and design.Phi.is_dense):
        return task
    most = _MOST_IF_REUSED if design.is_reused else _MOST_COLUMNS
    if m < _TALL * n or m * n < _FEWEST_ENTRIES or n > most:
        return task
    if (factor := _triangular_factor(design, task.y)) is None:
        return task
    Phi = Matrix(np.ascontiguousarray(factor[:, :n]))
    Phi.tally = design.Phi.tally
    small = Design(Phi, dims=design.dims, is_complex=design.is_complex, is_reused=design.is_reused)
    return Task(small, factor[:, n].copy(), None, task.blocks)


def _triangular_factor(design: Design, y: Vector) -> Vector | None:
    """[R c], or None if [Φ y] is too near a lower rank. The design then keeps its ΦᵀΦ."""
    with np.errstate(all="ignore"):
        projection = design.project(y)
        gram = np.block([[design.gram, projection[:, None]], [projection, y @ y]])
        norms = np.sqrt(gram.diagonal())
        is_zero = norms == 0
        gram /= np.outer(norms + is_zero, norms + is_zero)
    # Squares that overflow or vanish say nothing of their columns.
    is_lost = design.Phi.matrix[:, is_zero[:-1]].any() or is_zero[-1]
    if is_lost or not np.all(is_zero | ((norms > 1e-100) & (norms < 1e100))):
        return None
    np.fill_diagonal(gram, 1.0)
    try:
        upper = np.linalg.cholesky(gram).T
    except np.linalg.LinAlgError:
        return None
    least = scipy.linalg.lapack.dpocon(upper, 1.0)[0]
    if least >= _LEAST_FOR_CHOLESKY:
        return upper * norms
    if least >= _LEAST_FOR_QR and design.is_reused:
        return _by_householder(design.Phi.matrix, y)
    return None


def _by_householder(Phi: Vector, y: Vector) -> Vector:
    width = Phi.shape[1] + 1
    upper, height = np.zeros((0, width)), max(_ENTRIES_AT_ONCE // width, 8 * width)
    for start in range(0, y.size, height):
        rows = np.column_stack([Phi[start : start + height], y[start : start + height]])
        upper = np.asarray(np.linalg.qr(np.vstack([upper, rows]), mode="r"))
    return upper
