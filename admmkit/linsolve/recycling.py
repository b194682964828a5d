"""The x-update by CG on the least-squares problem, which learns from the updates before it.

Under a loss that is not the squared one, the target moves at every step, so plain CG spends two
products on its start and its Φx. This form carries Φx along, and spends none.
"""

from collections import deque
from functools import cached_property

import numpy as np

from admmkit.arrays import Vector
from admmkit.kernels.vectors import combine, dot
from admmkit.linsolve.base import BuiltInSolver, System
from admmkit.operators.maps import EPSILON

# CG stops once neither its last step, nor those to come, move x by this share of the outer
# residual, or by the second number times the first step.
_FORCING, _REDUCTION = 0.4, 1e-3
_MOST_STEPS = 200
# So many of the last moves are searched for a start.
_RECYCLED = 4
# Φx is recomputed this often, so that rounding cannot build up.
_REFRESH = 50


class RecyclingGradients(BuiltInSolver):
    """Minimises ‖Φx − target‖² + ρ(xᵀKx − 2⟨pull, x⟩), for a diagonal, definite K.

    It starts from the best point in the span of its last moves, which hold the slow directions.
    The preconditioner is the diagonal, deflated by ΦᵀΦ's leading direction: in counts, all columns
    grow with the size of the sample, and that one direction would cost each update a step.

    Attributes
    ----------
    last_steps : int
        Of the last update.
    """

    description = "CG with a deflated diagonal preconditioner, recycling its moves"
    is_iterative = True

    def __init__(self, system: System) -> None:
        super().__init__(system)
        self._Phi, self._K, self._rho, self.last_steps = (
            system.design.Phi,
            system.K.diagonal,
            0.0,
            0,
        )
        self.start_from(None)

    def start_from(self, x: Vector | None) -> None:
        self._x = np.zeros(self.system.n) if x is None else x.copy()
        self._fitted, self._age = np.zeros(self._Phi.shape[0]), 0 if x is None else _REFRESH
        self._moves: deque[tuple[Vector, Vector]] = deque(maxlen=_RECYCLED)

    def last_prediction(self) -> Vector:
        return self._fitted

    def x_update(self, target: Vector, pull: Vector, rho: float, accuracy: float) -> Vector:
        self._age += 1
        if self._age > _REFRESH:
            self._fitted, self._age = self._Phi.forward(self._x), 0
        misfit, slack = target - self._fitted, pull - self._K * self._x
        move, image = self._recycled(misfit, slack, rho)
        direction, alignment, gain = np.zeros(move.size), np.inf, 0.0
        enough = rho * (_FORCING * accuracy) ** 2
        for self.last_steps in range(1, _MOST_STEPS + 1):
            residual = self._Phi.adjoint(misfit - image) + rho * (slack - self._K * move)
            preconditioned = self.approximate_solve(residual, rho)
            previous, alignment = alignment, dot(residual, preconditioned)
            if not alignment > 0:
                break
            combine(1.0, preconditioned, alignment / previous, direction, direction)
            forward = self._Phi.forward(direction)
            length = alignment / (dot(forward, forward) + rho * dot(self._K * direction, direction))
            combine(1.0, move, length, direction, move)
            combine(1.0, image, length, forward, image)
            self.work_done += 60.0 * move.size + 100_000
            # Each step takes its gain off the squared error. The rest is about a geometric series.
            before, gain = gain, length * alignment
            enough = enough if before else max(enough, _REDUCTION**2 * gain)
            if gain < before and gain * max(1.0, gain / (before - gain)) <= enough:
                break
        self._moves.append((move, image))
        self._x, self._fitted = self._x + move, self._fitted + image
        return self._x

    def _recycled(self, misfit: Vector, slack: Vector, rho: float) -> tuple[Vector, Vector]:
        """The best move in the span of the last ones, and Φ times it."""
        moves, best = self._moves, (np.zeros(slack.size), np.zeros(misfit.size))
        gram, slopes = np.empty((len(moves), len(moves))), np.empty(len(moves))
        for i, (move, image) in enumerate(moves):
            slopes[i], pulled = dot(image, misfit) + rho * dot(move, slack), self._K * move
            for j in range(i + 1):
                gram[i, j] = gram[j, i] = dot(image, moves[j][1]) + rho * dot(pulled, moves[j][0])
        # Moves that nearly cancel would leave an image made of rounding.
        weights = np.linalg.lstsq(gram, slopes, rcond=EPSILON**0.5)[0]
        for weight, pair in zip(weights.tolist(), moves, strict=True):
            for total, vector in zip(best, pair, strict=True):
                combine(1.0, total, weight, vector, total)
        return best

    def approximate_solve(self, rhs: Vector, rho: float) -> Vector:
        leading, data_part = self._leading
        if rho != self._rho:
            self._inverse, self._rho = 1 / (self.system.design.column_squares + rho * self._K), rho
            self._image = data_part + rho * self._K * leading
        curvature = dot(leading, self._image) or 1.0
        share = dot(leading, rhs) / curvature
        rest = self._inverse * (rhs - share * self._image)
        return rest + (share - dot(self._image, rest) / curvature) * leading

    @cached_property
    def _leading(self) -> tuple[Vector, Vector]:
        """One step of the power method from a flat start, with unit columns, and ΦᵀΦ times it."""
        design = self.system.design
        squares = design.column_squares + design.curvature * self._K
        leading = self._Phi.normal(squares**-0.5) / squares
        return leading, self._Phi.normal(leading)
