"""The ADMM step."""

from collections.abc import Callable
from math import isclose

import numpy as np

from admmkit.arrays import Vector
from admmkit.budget import OVERHEAD
from admmkit.engine.model.dual import DualPoint, PrimalDual
from admmkit.engine.model.split import Split
from admmkit.kernels.vectors import combine, dot, squared_distance
from admmkit.linsolve.base import BuiltInSolver

# What a compiled step saves of a plain one's work.
_IN_PYTHON = 1.8 * OVERHEAD
# Assembling K and choosing its solver cost about so many steps without their x-updates.
_REBUILDING = 20


class Overflow(ValueError):
    """The iterate is no longer finite."""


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
    steps, compiled_steps, linearised_steps : int
        How many steps have been taken, and how many of those in the compiled loop, or linearised.
    linearised_update : callable or None
        While it is set, it takes the solver's place: it writes r, and returns x, Φx and ‖r‖.
    """

    def __init__(
        self, split: Split, solver_for: Callable[[Split], BuiltInSolver], rho: float, s: Vector
    ) -> None:
        self.split, self.solver, self.rho, self.s = split, solver_for(split), rho, s
        self._solver_for = solver_for
        self.z, self.r, self.x = np.zeros(s.size), np.zeros(s.size), np.zeros(split.n)
        self.residual, self.steps, self.compiled_steps = np.inf, 0, 0
        self._work_before = self._solver_work()
        self._prediction: Vector | None = None
        self.linearised_update: Callable[[], tuple[Vector, Vector, float]] | None = None
        self.linearised_steps = 0
        self._primal_dual: PrimalDual | None = None

    def step(self) -> None:
        """Compute z, x and r from s."""
        split, s, z, r = self.split, self.s, self.z, self.r
        self._primal_dual = None
        split.prox(s, self.rho, z)
        if self.linearised_update:
            self.x, self._prediction, residual = self.linearised_update()
            self.linearised_steps += 1
            return self._count(1, residual)
        if split.loss is None:
            target, rho = split.task.y, self.rho
        else:
            at = split.places[-1]
            target, rho = 2 * z[at] - s[at], 1 / split.loss.weight
        self._prediction = None
        self.x = self.solver.x_update(target, split.pull(z, s), rho, self.residual)
        square = split.residual(self.x, z, r)
        if self.quadratics and not self.solver.is_iterative:
            square = self._settle_quadratics()
        if split.loss is not None:
            square += split.loss.weight * combine(1.0, self.prediction(), -1.0, z[at], r[at])
        self._count(1, square**0.5)

    def _settle_quadratics(self) -> float:
        """Give them the z and λ of x, which moves no later x. Returns the other terms' ‖r‖²."""
        split, s, z, r = self.split, self.s, self.z, self.r
        for at in self.quadratics:
            z[at] += r[at]
            s[at] += 2 * r[at]
            r[at] = 0.0
        return sum(b.weight * dot(r[at], r[at]) for b, at in split.parts if b is not split.loss)

    @property
    def quadratics(self) -> list[slice]:
        """The places of the blocks that the x-update holds exactly."""
        return [
            lane.parts[0][1]
            for lane in self.split.lanes
            if lane.curvature and isclose(lane.curvature, self.rho * lane.weight, rel_tol=1e-13)
        ]

    def adopt(self, steps: int, residual: float, x: Vector, prediction: Vector | None) -> None:
        """Take note of steps of the compiled loop, which has left z and r in place."""
        self.x, self._prediction = x, prediction
        self._count(steps, residual)
        self.compiled_steps += steps

    def leap(self, x: Vector, z: Vector, multiplier: Vector, residual: float) -> None:
        """Take, as one step, an iterate that was found by other means."""
        split = self.split
        self.x, self._prediction, self.z[:], self.r[:] = (
            x,
            split.Phi.forward(x),
            z,
            split.image(x) - z,
        )
        self.s[:] = z + multiplier / split.stretched([self.rho * b.weight for b in split.blocks])
        self.solver.start_from(x)
        self._count(1, residual)

    def begin_again(self, x: Vector, rho: float) -> None:
        """Forget the iterate, and take one step from x with no multipliers."""
        self.s[:], self.rho, self.residual = self.split.image(x), rho, np.inf
        self.linearised_update = None
        self.solver.start_from(x)
        self.step()

    def recover(self) -> None:
        """Make z that of s again, after a step that was cut short."""
        self.split.prox(self.s, self.rho, self.z)
        self._primal_dual = None

    def _count(self, steps: int, residual: float) -> None:
        if not residual < np.inf:
            raise Overflow(
                "The iteration overflowed or met NaN. Rescale Phi and y, and check that each "
                "penalty is convex and bounded below."
            )
        self.residual, self.steps, self._primal_dual = residual, self.steps + steps, None

    @property
    def work(self) -> float:
        """Spent so far, in the unit of `admmkit.budget`."""
        outside = self.steps * self.split.work - self.compiled_steps * _IN_PYTHON
        return self._solver_work() - self._work_before + outside

    @property
    def is_compiled(self) -> bool:
        return self.compiled_steps > 0

    @property
    def update_description(self) -> str:
        if self.linearised_update:
            return "linearised, with one product each way"
        start = f", after {self.linearised_steps} linearised steps" * bool(self.linearised_steps)
        return self.solver.description + start

    def _solver_work(self) -> float:
        return self.solver.work_done + sum(self.split.Phi.tally) * self.split.Phi.cost

    def prediction(self) -> Vector:
        """Φx."""
        if self._prediction is None:
            known = self.solver.last_prediction()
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

    def loss_multiplier(self) -> Vector:
        """θ, a subgradient of the loss near Φx."""
        if self.split.loss is None:
            return self.prediction() - self.split.task.y
        at = self.split.places[-1]
        return (self.s[at] - self.z[at]) * (self.rho * self.split.loss.weight)

    def primal_dual(self) -> PrimalDual:
        """The iterate as plain data, for one product. It holds views of x and z."""
        if self._primal_dual is None:
            split, rho, theta = self.split, self.rho, self.loss_multiplier()
            parts = split.parts[: len(split.task.blocks)]
            duals = [
                block.atom_duals(self.s[at], 1 / (rho * block.weight))[0] for block, at in parts
            ]
            anchors = [self.z[at] for _, at in parts]
            dual = DualPoint(theta, split.Phi.adjoint(theta), duals, anchors)
            loss_rho = rho * split.loss.weight if split.loss else 1.0
            prediction = None if split.loss else self.prediction()
            self._primal_dual = PrimalDual(self.x, dual, rho, loss_rho, prediction)
        return self._primal_dual

    def approximate_solve(self, rhs: Vector) -> Vector:
        """About the inverse of the x-update's matrix, in the objective's units, times `rhs`."""
        loss = self.split.loss
        if loss is None:
            return self.solver.approximate_solve(rhs, self.rho)
        return self.solver.approximate_solve(rhs, 1 / loss.weight) / (self.rho * loss.weight)

    @property
    def rhos(self) -> list[float]:
        """Of each lane."""
        return [self.rho * lane.weight for lane in self.split.lanes]

    def retune(self, rhos: list[float], loss_rho: float = 1.0) -> None:
        """Change the penalty parameters of the lanes and of the loss's block, keeping z and λ."""
        split, K = self.split, self.split.K
        before = [self.rho * block.weight for block in split.blocks]
        self.rho, self._primal_dual = split.set_rhos(rhos), None
        if split.loss:
            split.loss.weight = loss_rho / self.rho
        for (block, at), earlier in zip(split.parts, before, strict=True):
            stretch = earlier / (self.rho * block.weight)
            combine(1 - stretch, self.z[at], stretch, self.s[at], self.s[at])
        if split.K is not K:
            done = self.solver.work_done + self.rebuilding_work
            self.solver = self._solver_for(split)
            self.solver.start_from(self.x)
            self._work_before += self.solver.work_done - done

    @property
    def rebuilding_work(self) -> float:
        """About what a new K costs, beyond a new factorisation."""
        return _REBUILDING * self.split.work + self.solver.building_work
