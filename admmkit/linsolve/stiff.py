"""An exact x-update for terms so stiff that adding them to ΦᵀΦ would round it away."""

import numpy as np
import scipy.sparse

from admmkit.arrays import Vector
from admmkit.linsolve.base import System
from admmkit.linsolve.factor import SparseInverse, plus_diagonal

# A sum keeps too few digits of ΦᵀΦ once the terms' entries are this many times as large.
_STIFF = 1e10
# Keeps a singular system solvable, as a share of the squared norm of a typical column.
_RIDGE = 1e-14


def least_stiff_rho(system: System) -> float:
    """The ρ from which on the system needs an `Augmented` solve. Infinite if it can have none."""
    K, design = system.K, system.design
    if design.band or not K.has_sparse_rows:
        return np.inf
    return _STIFF * design.curvature / (np.max(K.matrix.diagonal() - K.diagonal) or np.nan)


class Augmented:
    r"""Solves with G + ρBᵀB, for K's sparse rows B and the rest G, without forming that sum.

    .. math:: \begin{pmatrix} G & \sqrt{ρ}B^\top \\ \sqrt{ρ}B & -I \end{pmatrix}
              \begin{pmatrix} x \\ v \end{pmatrix} = \begin{pmatrix} b \\ 0 \end{pmatrix}

    This matrix squares nothing, so LU with pivoting keeps twice the digits.
    """

    def __init__(self, system: System, rho: float) -> None:
        design, B = system.design, rho**0.5 * system.K.sparse_rows
        G = plus_diagonal(design.gram, rho * system.K.diagonal + _RIDGE * design.curvature)
        self.rho, self._count = rho, B.shape[0]
        whole = scipy.sparse.block_array([[G, B.T], [B, -scipy.sparse.eye_array(self._count)]])
        self.inverse = SparseInverse(whole, is_definite=False)

    def solve(self, rhs: Vector) -> Vector:
        return self.inverse(np.append(rhs, np.zeros(self._count)))[: rhs.size].copy()
