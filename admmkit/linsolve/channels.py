"""The x-update for Φ⊗I, by one factorisation that serves every channel."""

from typing import Any

import numpy as np
import scipy.sparse

from admmkit.arrays import Vector
from admmkit.linsolve.base import BuiltInSolver, System
from admmkit.linsolve.direct import REFINE_ABOVE, RIDGE
from admmkit.linsolve.factor import factorise, plus_diagonal
from admmkit.memory import fits
from admmkit.operators.channels import ChannelDesign, stored_channels
from admmkit.operators.design import is_wide
from admmkit.operators.gram import add
from admmkit.operators.maps import dense


def shared_factorisation(system: System, largest: int) -> BuiltInSolver | None:
    """A solver for a stored Φ⊗I and K = K₁⊗I, if its matrix has at most `largest` rows."""
    design = system.design
    if not isinstance(design, ChannelDesign) or not stored_channels(design.Phi):
        return None
    if design.preconditioner or (K := _of_one_channel(system, design.Phi.count)) is None:
        return None
    m, n = design.base.Phi.shape
    # ΦΦᵀ adds the columns up, so one huge column would round the others away.
    by_rows = K.ndim == 1 and K.all() and is_wide(m, n) and design.spread[1] < REFINE_ABOVE
    side = m if by_rows else n
    if side > largest or not fits(32.0 * side**2):
        return None
    return (_ByRows if by_rows else _ByColumns)(system, design, K)


def _of_one_channel(system: System, count: int) -> Any:
    """K₁ as a diagonal or a sparse matrix, or None if K treats the channels differently."""
    K = system.K
    if K.is_diagonal:
        rows = np.broadcast_to(K.diagonal, K.n).reshape(-1, count)
        return rows[:, 0] if np.all(rows == rows[:, :1]) else None
    if not K.is_explicit or K.dense_rows is not None or not scipy.sparse.issparse(K.matrix):
        return None
    first = scipy.sparse.csr_array(K.matrix)[::count, ::count]
    repeated = scipy.sparse.kron(first, scipy.sparse.eye_array(count), "csr")
    return None if (repeated != K.matrix).nnz else first


class _Shared(BuiltInSolver):
    """Keeps the factor of one channel's matrix for the latest ρ."""

    def __init__(self, system: System, design: ChannelDesign, K: Any) -> None:
        super().__init__(system)
        self._design, self._K, self._count, self._rho = design, K, design.Phi.count, 0.0

    def _matrix(self, rho: float) -> tuple[Any, float]:
        """What to factorise, and the ridge that it needs."""
        raise NotImplementedError

    def _factorise(self, rho: float) -> None:
        if rho != self._rho:
            (self._factor, self._added), self._rho = factorise(*self._matrix(rho)), rho
            self.refactor_work = self._factor.making

    def _solved(self, rhs: Vector, rho: float) -> Vector:
        self._factorise(rho)
        self.work_done += self._factor.work * self._count
        return self._factor.solve(rhs.reshape(-1, self._count)).ravel()


class _ByColumns(_Shared):
    """Factorise the N×N matrix ΦᵀΦ + ρK₁."""

    def __init__(self, system: System, design: ChannelDesign, K: Any) -> None:
        super().__init__(system, design, K)
        n = K.shape[0]
        self.description = f"direct ({n}×{n}), shared by {self._count} channels"
        self.start_from(None)

    def _matrix(self, rho: float) -> tuple[Any, float]:
        total = (plus_diagonal if self._K.ndim == 1 else add)(self._design.base.gram, rho * self._K)
        return total, 0.0 if self.system.K.is_definite else RIDGE

    def start_from(self, x: Vector | None) -> None:
        self._x = np.zeros(self.system.n) if x is None else x

    def solve(self, rhs: Vector, rho: float) -> Vector:
        self._factorise(rho)
        if np.ndim(self._added):  # The ridge pulls towards the last x, so it leaves no bias.
            rhs = rhs + np.repeat(self._added, self._count) * self._x
        self._x = self._solved(rhs, rho)
        return self._x

    def approximate_solve(self, rhs: Vector, rho: float) -> Vector:
        return self._solved(rhs, rho)


class _ByRows(_Shared):
    """Factorise the M×M matrix ΦK₁⁻¹Φᵀ + ρI, as `Woodbury` does for one channel."""

    def __init__(self, system: System, design: ChannelDesign, K: Any) -> None:
        super().__init__(system, design, K)
        half = design.base.Phi.matrix * K**-0.5
        self._gram, self._inverse = dense(half @ half.T), np.repeat(1 / K, self._count)
        m, self._trace = len(self._gram), np.trace(self._gram)
        self.description = f"direct by Woodbury ({m}×{m}), shared by {self._count} channels"
        self._fitted: Vector | None = None

    def _matrix(self, rho: float) -> tuple[Any, float]:
        return plus_diagonal(self._gram, rho), 0.0

    def _update(self, target: Vector, pull: Vector, rho: float) -> tuple[Vector, Vector]:
        Phi, x = self._design.Phi, self._inverse * pull
        for _ in range(1 if self._trace < REFINE_ABOVE * rho else 3):
            w = self._solved(target - Phi.forward(x), rho)
            x += self._inverse * Phi.adjoint(w)
            target = target - rho * w
        return x, target

    def solve(self, rhs: Vector, rho: float) -> Vector:
        return self._update(np.zeros(self._design.Phi.shape[0]), rhs / rho, rho)[0]

    def x_update(self, target: Vector, pull: Vector, rho: float, accuracy: float) -> Vector:
        x, self._fitted = self._update(target, pull, rho)
        return x

    def last_prediction(self) -> Vector | None:
        return self._fitted
