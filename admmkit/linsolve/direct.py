"""Exact x-updates: by a factorisation on either side of Φ, or in closed form."""

from collections.abc import Callable

import numpy as np

from admmkit.arrays import NO_MATRIX, NO_VECTOR, Vector
from admmkit.budget import FLOP
from admmkit.kernels.burst import Update
from admmkit.kernels.vectors import combine
from admmkit.linsolve.base import BuiltInSolver, System
from admmkit.linsolve.factor import Pencil, factorise
from admmkit.linsolve.stiff import Augmented, least_stiff_rho
from admmkit.operators.maps import EPSILON, Identity, LinearMap, Matrix, dense

# Keeps a singular system solvable, as when fusion alone meets Φ·1 = 0.
RIDGE = 1e-12
# Beyond this condition number, ΦΦᵀ has lost digits that a default solve needs.
REFINE_ABOVE = 1e7
# A compiled update reads a factor, or a Φ, of at most so many entries. BLAS, which has threads for
# products, is faster beyond.
_LARGEST_COMPILED_FACTOR, _LARGEST_COMPILED_PHI = 1_000_000, 250_000
# A batch solves often enough to pay for an explicit inverse of up to this size.
_LARGEST_INVERTED = 500
# A product of matrices takes this many entries in the time that a substitution takes one.
_BLOCK_SPEED = 8


class _Factorised(BuiltInSolver):
    """A solver whose updates use the factors of a pencil."""

    _pencil: Pencil

    def _count_solves(self, count: int) -> None:
        self.work_done += count * self._pencil.latest.work
        self.refactor_work = self._pencil.latest.making

    def _inverse_for_rows(self, rho: float, size: int) -> Callable[[Vector], Vector]:
        factor = self._pencil.at(rho)
        if _BLOCK_SPEED * factor.work < size**2 or size > _LARGEST_INVERTED:
            return lambda rows: factor.solve(rows.T).T
        inverse = factor.solve(np.eye(size))  # One product then takes the place of two.
        # A band's inverse decays to subnormal numbers, with which a product is very slow.
        sizes = np.sqrt(inverse.diagonal())
        inverse[np.abs(inverse) < EPSILON**2 * np.outer(sizes, sizes)] = 0.0
        return lambda rows: rows @ inverse


class Normal(_Factorised):
    """Factorise the N×N matrix ΦᵀΦ + ρK, which may be diagonal, banded, sparse or dense."""

    def __init__(self, system: System) -> None:
        super().__init__(system)
        design, K = system.design, system.K
        gram = design.band or design.gram
        self._pencil = Pencil(
            gram,
            K.diagonal if K.is_diagonal else K.matrix,
            design.is_reused,
            0.0 if K.is_definite or isinstance(design.Phi, Identity) else RIDGE,
        )
        self._least_stiff_rho = least_stiff_rho(system)
        self._augmented: Augmented | None = None
        self.description = f"direct, {self._pencil.structure} ({system.n}×{system.n})"
        self.start_from(None)

    def start_from(self, x: Vector | None) -> None:
        self._x = np.zeros(self.system.n) if x is None else x

    def solve(self, rhs: Vector, rho: float) -> Vector:
        if rho >= self._least_stiff_rho:
            self._x = self._solve_stiff(rhs, rho)
            return self._x
        pencil, factor = self._pencil, self._pencil.at(rho)
        # The ridge pulls towards the last x and not towards 0, so it leaves no bias.
        self._x = factor.solve(rhs + pencil.added * self._x if pencil.has_ridge else rhs)
        self._count_solves(1)
        return self._x

    def for_rows(self, rho: float) -> Callable[[Vector], Vector] | None:
        return self._inverse_for_rows(rho, self.system.n)

    def compiled_update(self, target: Vector, rho: float) -> Update | None:
        factor = self._pencil.at(rho)
        if (
            factor.arrays is None
            or self._pencil.has_ridge
            or factor.work > _LARGEST_COMPILED_FACTOR
        ):
            return None
        return Update(*factor.arrays, self.system.design.project(target), NO_MATRIX, NO_VECTOR)

    def approximate_solve(self, rhs: Vector, rho: float) -> Vector:
        if rho >= self._least_stiff_rho:
            return self._solve_stiff(rhs, rho)
        return self._pencil.at(rho).solve(rhs)

    def _solve_stiff(self, rhs: Vector, rho: float) -> Vector:
        if self._augmented is None or self._augmented.rho != rho:
            self._augmented = Augmented(self.system, rho)
            self.description = f"direct, by a sparse augmented system ({rhs.size} unknowns)"
        self.work_done += self._augmented.inverse.work
        self.refactor_work = self._augmented.inverse.making
        return self._augmented.solve(rhs)

    def count_compiled(self, steps: int) -> None:
        self._count_solves(steps)


class Woodbury(_Factorised):
    """Factorise the M×M matrix ΦK⁻¹Φᵀ + ρI, where Φ is wide and K invertible.

    With c = K⁻¹·pull, the solution is x = c + K⁻¹Φᵀw, where (ΦK⁻¹Φᵀ + ρI)w = target − Φc.
    """

    def __init__(self, system: System) -> None:
        super().__init__(system)
        design, K = system.design, system.K
        self._Phi, matrix = design.Phi, design.Phi.explicit
        if K.is_diagonal:
            inverse = 1 / K.diagonal
            self._divide = lambda v: np.multiply(v, inverse, out=v)
            half = matrix if K.is_scalar else matrix * np.sqrt(inverse)
            G = half @ half.T
            if K.is_scalar:
                G *= inverse
        else:
            factor = factorise(K.matrix)[0]
            self._divide = factor.solve
            self.building_work = matrix.shape[0] * (factor.work + 2 * FLOP * design.Phi.cost)
            G = matrix @ self._divide(dense(matrix).T)
        self._pencil = Pencil(G, 1.0, design.is_reused)
        kind = self._pencil.structure
        self._trace = float(G.trace())
        self._fitted: Vector | None = None
        self.description = f"direct, {kind} by Woodbury ({G.shape[0]}×{G.shape[0]})"

    def solve(self, rhs: Vector, rho: float) -> Vector:
        fitted = self._fitted
        x = self.x_update(np.zeros(self._Phi.shape[0]), rhs / rho, rho, 0.0)
        self._fitted = fitted
        return x

    def x_update(self, target: Vector, pull: Vector, rho: float, accuracy: float) -> Vector:
        factor, x = self._pencil.at(rho), self._divide(pull)
        for _ in range(1 if self._trace < REFINE_ABOVE * rho else 3):
            w = factor.solve(target - self._Phi.forward(x))
            x += self._divide(self._Phi.adjoint(w))
            target = target - rho * w
            self._count_solves(1)
        self._fitted = target
        return x

    def for_rows(self, rho: float) -> Callable[[Vector], Vector] | None:
        if not self.system.K.is_diagonal:
            return None
        Phi, inverse = self._Phi, self._inverse_for_rows(rho, self._Phi.shape[0])

        def solve(rhs: Vector) -> Vector:
            c = self._divide(rhs)
            c -= self._divide(Phi.adjoint_of_rows(inverse(Phi.forward_of_rows(c))))
            return np.multiply(c, 1 / rho, out=c)

        return solve

    def compiled_update(self, target: Vector, rho: float) -> Update | None:
        K, factor = self.system.K, self._pencil.at(rho)
        if factor.arrays is None or not K.is_diagonal or self._trace >= REFINE_ABOVE * rho:
            return None
        return _wide_update(factor.arrays, target, self._Phi, K.diagonal)

    def count_compiled(self, steps: int) -> None:
        self._count_solves(steps)
        self._Phi.count_both(steps)

    def last_prediction(self) -> Vector | None:
        return self._fitted


class OrthonormalRows(BuiltInSolver):
    """Woodbury's formula where ΦΦᵀ = cI and K = κI, which leaves nothing to factorise."""

    description = "direct, in closed form (Phi has orthonormal rows)"

    def __init__(self, system: System) -> None:
        super().__init__(system)
        self._Phi, self._level, self._kappa = (
            system.design.Phi,
            system.design.row_level,
            system.K.diagonal,
        )
        self._last: tuple[Vector, float, Vector] | None = None

    def solve(self, rhs: Vector, rho: float) -> Vector:
        shift = rho * self._kappa
        return (rhs - self._Phi.normal(rhs) / (self._level + shift)) / shift

    def for_rows(self, rho: float) -> Callable[[Vector], Vector] | None:
        Phi, shift = self._Phi, rho * self._kappa

        def solve(rhs: Vector) -> Vector:
            rhs -= Phi.adjoint_of_rows(Phi.forward_of_rows(rhs) / (self._level + shift))
            return np.multiply(rhs, 1 / shift, out=rhs)

        return solve

    def approximate_solve(self, rhs: Vector, rho: float) -> Vector:
        return rhs / (self.system.design.curvature + rho * self._kappa)

    def x_update(self, target: Vector, pull: Vector, rho: float, accuracy: float) -> Vector:
        w, scale = self._Phi.forward(pull), 1 / (self._level + rho * self._kappa)
        combine(scale, target, -scale / self._kappa, w, w)
        combine(1 / self._kappa, pull, 1.0, self._Phi.adjoint(w), pull)
        self._last = target, rho * self._kappa, w
        return pull

    def compiled_update(self, target: Vector, rho: float) -> Update | None:
        scales = np.full(target.size, 1 / (self._level / self._kappa + rho))
        return _wide_update((NO_MATRIX, scales), target, self._Phi, self._kappa)

    def count_compiled(self, steps: int) -> None:
        self._Phi.count_both(steps)

    def last_prediction(self) -> Vector | None:
        if self._last is None:
            return None
        target, rho, w = self._last
        return target - rho * w


def _wide_update(
    inverse: tuple[Vector, Vector], target: Vector, Phi: LinearMap, diagonal: Vector | float
) -> Update | None:
    if not isinstance(Phi, Matrix) or not Phi.is_dense or Phi.cost > _LARGEST_COMPILED_PHI:
        return None
    return Update(*inverse, target, Phi.by_rows, np.full(Phi.shape[1], 1 / diagonal, dtype=float))
