"""Estimate objective − optimum from the iterates alone.

With the multipliers λ and the error e = Φᵀ∇f + Aᵀλ of the optimality condition, convexity gives

    objective − optimum ≤ (objective − Lagrangian) + ⟨e, x − x*⟩.

All of this is known but the distance to x*, which is estimated from the recent movement.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from admmkit.engine.admm import Admm
from admmkit.engine.candidate import Candidate
from admmkit.engine.movement import Movement

# The residual must have fallen by this factor before its rate is extrapolated.
_FALL = 4.0
_SAFETY = 2.0
# An error of curvature μ decays as exp(−μ·Σ1/ρ), so a flatter one may not have shown itself yet.
# The horizon is at least this share of that sum, which starts at a few steps of the natural ρ.
_HIDDEN, _HEAD_START = 0.35, 5.0
_LONGEST_TRAIL = 50


@dataclass
class Excess:
    """Figures for objective − optimum, to be read before the next step.

    Attributes
    ----------
    known : float
        The first term alone.
    least : float
        The second term alone, with the least distance to x* that is ever assumed.
    likely : float
        With the estimated distance to x*.
    """

    known: float
    least: float
    likely: float
    _find_wary: Callable[[], tuple[float, float]]

    @cached_property
    def _wary(self) -> tuple[float, float]:
        return self._find_wary()  # It may take a product, and is seldom needed.

    @property
    def scaled(self) -> float:
        """`likely`, but allowing that an entry with a small column may have further to go."""
        return self._wary[0]

    @property
    def worst(self) -> float:
        """If x* were as far from x as x is from zero, and as far again as the columns must go to
        change the objective altogether.
        """
        return self._wary[1]


class Estimator:
    """Follows one run, from check to check.

    Attributes
    ----------
    horizon : float
        The estimated ‖x − x*‖/‖e‖, an inverse curvature. It is infinite until a rate has been
        seen, unless an earlier run hands one on.
    """

    def __init__(self, admm: Admm, natural_rho: float, horizon: float) -> None:
        self._admm, self._prior, self.horizon = admm, horizon, horizon
        self._natural_rho = natural_rho
        self._trail: list[tuple[float, float]] = []
        self._steps, self._elapsed = 0, _HEAD_START / natural_rho

    def excess(self, point: Candidate, moved: Movement) -> Excess:
        admm = self._admm
        self._elapsed += (admm.steps - self._steps) / admm.rho
        self._steps = admm.steps
        self.horizon = max(self._seen_horizon(moved), _HIDDEN * self._elapsed)
        known = abs(point.objective - self._lagrangian(moved)) + point.leeway
        error = admm.rho * admm.residual + self._inexactness()

        def with_error(e: float) -> float:
            return known + (e * e * self.horizon if e else 0.0)

        def wary() -> tuple[float, float]:
            scaled = max(error, self._scaled_error(point))
            near = moved.z_size + admm.residual
            far = (2 * abs(point.objective) / self._natural_rho) ** 0.5
            return with_error(scaled), known + error * near + scaled * far

        return Excess(known, error * error * _HIDDEN * self._elapsed, with_error(error), wary)

    def _scaled_error(self, point: Candidate) -> float:
        """‖e‖ over the entries in use, as it would be if every column had the typical norm."""
        admm, split = self._admm, self._admm.split
        slackness = split.task.design.slackness
        if slackness is None:
            return 0.0
        e = np.zeros(split.n) if split.loss else split.Phi.adjoint(admm.prediction() - split.task.y)
        for block, multiplier in zip(split.blocks, admm.multipliers(), strict=True):
            e += block.A.adjoint(multiplier)
        return float(np.sum(slackness * e * e, where=point.x != 0)) ** 0.5

    def _seen_horizon(self, moved: Movement) -> float:
        """The distance covered while the residual fell, for each unit of that fall."""
        root = self._admm.rho**0.5  # Makes checks at different ρ comparable.
        size, covered = root * self._admm.residual, root * moved.z_moved
        trail, self._trail = self._trail, [*self._trail[-_LONGEST_TRAIL:], (size, covered)]
        for earlier, step in reversed(trail):
            if earlier > _FALL * size:
                return _SAFETY * covered / (earlier - size) / self._admm.rho
            covered += step
        return self._prior

    def _lagrangian(self, moved: Movement) -> float:
        admm, split = self._admm, self._admm.split
        value = admm.rho * moved.coupling + (0.0 if split.loss else admm.misfit())
        for block, at in split.parts:
            for atom in block.atoms:
                part = atom.value(admm.z[at])
                value += part if part < np.inf else 0.0  # z is feasible, up to rounding.
        return value

    def _inexactness(self) -> float:
        """What an iterative x-update adds to ‖e‖."""
        admm, loss = self._admm, self._admm.split.loss
        return admm.solver._error * (1.0 if loss is None else admm.rho * loss.weight)
