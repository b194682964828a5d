"""The x-update by CG on the least-squares problem, which learns from the updates before it.

Under a loss that is not the squared one, the target moves at every step, so plain CG spends two
products on its start and its Φx. This form carries Φx along, and spends none.
"""

from collections import deque
from functools import cached_property
from itertools import islice

import numpy as np

from admmkit.arrays import Vector
from admmkit.budget import OVERHEAD
from admmkit.kernels.vectors import combine, dot
from admmkit.linsolve.base import BuiltInSolver, System
from admmkit.linsolve.cg import FORCING, LARGEST_REDUCTION, MOST_STEPS, REFRESH
from admmkit.linsolve.pcg import pcg
from admmkit.operators.maps import EPSILON

# So many of the last moves are searched for a start.
_RECYCLED = 4


class RecyclingGradients(BuiltInSolver):
    """Minimises ‖Φx − target‖² + ρ(xᵀKx − 2⟨pull, x⟩), for a diagonal, definite K.

    It starts from the best point in the span of its last moves, which hold the slow directions.
    The preconditioner is the diagonal, deflated by ΦᵀΦ's leading direction: in counts, all columns
    grow with the size of the sample, and that one direction would cost each update a step.
    """

    description = "CG with a deflated diagonal preconditioner, recycling its moves"
    is_iterative = True

    def __init__(self, system: System) -> None:
        super().__init__(system)
        self._Phi, self._K, self._rho = system.design.Phi, system.K.diagonal, 0.0
        self.start_from(None)

    def start_from(self, x: Vector | None) -> None:
        self._x = np.zeros(self.system.n) if x is None else x.copy()
        self._fitted, self._age = np.zeros(self._Phi.shape[0]), 0 if x is None else REFRESH
        self._moves: deque[tuple[Vector, Vector]] = deque(maxlen=_RECYCLED)

    def last_prediction(self) -> Vector:
        return self._fitted

    def x_update(self, target: Vector, pull: Vector, rho: float, accuracy: float) -> Vector:
        self._age += 1
        if self._age > REFRESH:
            self._fitted, self._age = self._Phi.forward(self._x), 0
        misfit, slack = target - self._fitted, pull - self._K * self._x
        move, image = self._recycled(misfit, slack, rho)
        residual = self._Phi.adjoint(misfit - image) + rho * (slack - self._K * move)
        forward, fall, enough = image, 0.0, rho * (FORCING * accuracy) ** 2 / 2

        def apply(direction: Vector) -> Vector:
            nonlocal forward
            forward = self._Phi.forward(direction)
            return self._Phi.adjoint(forward) + rho * self._K * direction

        steps = pcg(apply, lambda r: self.approximate_solve(r, rho), move, residual)
        for step in islice(steps, MOST_STEPS):
            combine(1.0, image, step.length, forward, image)
            self.work_done += 60.0 * move.size + OVERHEAD
            # Each step takes its fall off the squared error. The rest is about a geometric series.
            before, fall = fall, step.fall
            enough = enough if before else max(enough, LARGEST_REDUCTION**2 * fall)
            if fall < before and fall * max(1.0, fall / (before - fall)) <= enough:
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
