"""The ADMM step."""

import numpy as np

from admmkit.arrays import Vector
from admmkit.engine.split import Split
from admmkit.kernels.vectors import combine, squared_distance
from admmkit.linsolve import LinearSolver


class Admm:
    r"""ADMM as a map on one vector, s = z + λ/ρ, from which z and the multipliers λ both follow.

    .. math::

        z_i &= \operatorname{prox}_{g_i/ρ_i}(s_i) \\
        x   &= \arg\min_x \tfrac12\|Φx − y\|^2 + \sum_i \tfrac{ρ_i}{2}\|A_i x − (2z_i − s_i)\|^2 \\
        r_i &= A_i x − z_i

    The plain iteration is s ← s + r. Any s is a valid state, so acceleration, Newton steps and
    warm starts only have to propose one, and λᵢ = ρᵢ(sᵢ − zᵢ) is always a subgradient at zᵢ.

    Attributes
    ----------
    residual : float
        ‖r‖, with block i weighted by ρᵢ/ρ.
    is_compiled : bool
        Whether the last step was part of a `Burst`.
    """

    def __init__(self, split: Split, solver: LinearSolver, rho: float, s: Vector) -> None:
        self.split, self.solver, self.rho, self.s = split, solver, rho, s
        self.z, self.r, self.x = np.zeros(s.size), np.zeros(s.size), np.zeros(split.n)
        self.residual, self.steps, self.is_compiled = np.inf, 0, False
        self._work_before = self._solver_work()
        self._prediction: Vector | None = None

    def step(self) -> None:
        """Compute z, x and r from s."""
        split, s, z, r = self.split, self.s, self.z, self.r
        split.prox(s, self.rho, z)
        if split.loss is None:
            target, rho = split.task.y, self.rho
        else:
            at = split.places[-1]
            target, rho = 2 * z[at] - s[at], 1 / split.loss.weight
        self._prediction = None
        self.x = self.solver._update(target, split.pull(z, s), rho, self.residual)
        square = split.residual(self.x, z, r)
        if split.loss is not None:
            square += split.loss.weight * combine(1.0, self.prediction(), -1.0, z[at], r[at])
        self._count(1, square**0.5, is_compiled=False)

    def adopt(self, steps: int, residual: float, x: Vector, prediction: Vector | None) -> None:
        """Take note of steps that a `Burst` has made, which has left z and r in place."""
        self.x, self._prediction = x, prediction
        self._count(steps, residual, is_compiled=True)
        self.solver._count_compiled(steps)

    def _count(self, steps: int, residual: float, is_compiled: bool) -> None:
        if not residual < np.inf:
            raise ValueError(
                "The iteration overflowed or met NaN. Rescale Phi and y, and check that each "
                "penalty is convex and bounded below."
            )
        self.residual, self.steps, self.is_compiled = residual, self.steps + steps, is_compiled

    @property
    def work(self) -> float:
        """Spent on steps so far, in entries of a dense matrix-vector product.

        A compiled step counts as a plain one, or Newton's method would come after a modest
        `max_iter`.
        """
        return self._solver_work() - self._work_before + self.steps * self.split.work

    def _solver_work(self) -> float:
        return self.solver._work + sum(self.split.Phi.tally) * self.split.Phi.cost

    def prediction(self) -> Vector:
        """Φx."""
        if self._prediction is None:
            known = self.solver._prediction()
            self._prediction = self.split.Phi.forward(self.x) if known is None else known
        return self._prediction

    def misfit(self) -> float:
        """½‖Φx − y‖², by the cheapest road."""
        task = self.split.task
        if self._prediction is None and task.design.has_dense_gram:
            return task.design.misfit(self.x, task.y)
        return 0.5 * squared_distance(self.prediction(), task.y)

    def multipliers(self) -> list[Vector]:
        """λᵢ for each block."""
        return [(self.s[at] - self.z[at]) * (self.rho * b.weight) for b, at in self.split.parts]

    def retune(self, rho: float, loss_weight: float | None) -> None:
        """Change the penalty parameters, keeping z and λ."""
        for block, at in self.split.parts:
            before = self.rho * block.weight
            if block is self.split.loss and loss_weight is not None:
                block.weight = loss_weight
            stretch = before / (rho * block.weight)
            combine(1 - stretch, self.z[at], stretch, self.s[at], self.s[at])
        self.rho = rho
