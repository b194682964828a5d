"""The ADMM step for many problems at once. `admmkit.engine.methods.admm` states it for one.

They share Φ and ρ, so their x-updates are one solve with many right sides, made of matrix
products. Each keeps its own state and its own acceleration.
"""

from collections.abc import Callable

import numpy as np

from admmkit.arrays import Indices, Vector
from admmkit.engine.methods.anderson import histories
from admmkit.engine.methods.start import carried_multipliers
from admmkit.engine.model.split import Split
from admmkit.engine.state import State
from admmkit.kernels import batch
from admmkit.kernels.burst import Proxes

#: A batch of fewer problems gains nothing.
FEWEST = 8


class BatchAdmm:
    """The iterates of several tasks that differ only in y and in a factor on the penalty.

    Each has a row in every array.

    Attributes
    ----------
    y, s, z, x : ndarray
    dual_residuals : ndarray
        ‖r‖ relative to λ/ρ.
    steps : ndarray
        How many each has taken.
    """

    def __init__(
        self, split: Split, proxes: Proxes, solve: Callable[[Vector], Vector], rho: float,
        y: Vector, factors: Vector,
    ) -> None:  # fmt: skip
        self.split, self.rho, self.y, self._proxes, self._solve = split, rho, y, proxes, solve
        count, self._factors = len(y), factors
        self.s, self.z, r = np.zeros((3, count, split.size))
        self.x, self.steps = np.zeros((count, split.n)), np.zeros(count, dtype=int)
        self.dual_residuals = np.full(count, np.inf)
        self._iterates = self.s, self.z, r, np.full(count, np.inf)
        self._histories = histories(count, split.size)
        self._projections = split.Phi.adjoint_of_rows(y)

    def start(self, rows: Indices, state: State) -> None:
        """Begin these rows at `state`, and not at zero."""
        self.s[rows] = self.split.image(state.x)
        multipliers = carried_multipliers(self.split.task, state) or []
        for multiplier, at in zip(multipliers, self.split.places, strict=False):
            self.s[rows, at] += self._factors[rows, None] * multiplier / self.rho

    def rows_that_gain(self, x: Vector) -> Indices:
        """Those for which x is a better answer than zero."""
        prediction = self.split.Phi.forward(x)
        gains = self.y @ prediction - 0.5 * prediction @ prediction
        return np.flatnonzero(gains > self._factors * self.split.task.penalty_at(x))

    def step(self, active: Indices) -> None:
        """One step in each of these rows."""
        rhs, iterates, proxes = np.empty((active.size, self.split.n)), self._iterates, self._proxes
        batch.right_sides(
            active,
            self.rho,
            self._factors,
            iterates,
            proxes,
            self._histories,
            self._projections,
            rhs,
        )
        self.x[active] = x = np.ascontiguousarray(self._solve(rhs))
        batch.residuals(active, x, proxes.sources, iterates, self.dual_residuals)
        self.steps[active] += 1

    @property
    def mean_residuals(self) -> tuple[float, float]:
        """‖r‖ relative to z, and to λ/ρ, over all rows."""
        size, parts = np.linalg.norm(self._iterates[3]), (self.z, self.s - self.z)
        primal, dual = (float(size / (max(np.linalg.norm(part), size) or 1.0)) for part in parts)
        return primal, dual

    def atom_duals(self, rows: Indices) -> list[Vector]:
        """For each atom, what its prox takes off in these rows, times ρ."""
        before, duals, proxes = self.s[rows], [], self._proxes
        for k, (_, start, stop, *_) in enumerate(proxes.table):
            alone = proxes._replace(table=proxes.table[k : k + 1], scales=proxes.scales[k : k + 1])
            after = np.empty(before.shape)
            batch.prox_rows(alone, before, self.rho / self._factors[rows], after)
            duals.append(self.rho * (before[:, start:stop] - after[:, start:stop]))
            before = after
        return duals

    def multipliers(self, rows: Indices) -> list[Vector]:
        """For each of the task's blocks, λ in these rows."""
        joined = self.rho * (self.s[rows] - self.z[rows])
        return [joined[:, at] for at in self.split.places[: len(self.split.task.blocks)]]
