"""An x-update with one product each way and no CG, for an operator that is well conditioned."""

import numpy as np

from admmkit.arrays import Vector, is_any
from admmkit.engine.methods.admm import Admm
from admmkit.kernels.anderson import RELAXATION
from admmkit.kernels.vectors import combine, dot, squared_distance

# It is tried if the loss curves at most this many times as much along Φᵀy as along a column.
_WIDEST_SPECTRUM = 12.0
# ρκ as a share of the largest curvature that has been met, and the share that makes steps diverge.
_SHARE, _UNSTABLE = 0.55, 0.5
# CG takes over once the steps since the last verdict, at least so many, have each left this share
# of the residual. An exact update costs about four of them, and would then gain more.
_WINDOW, _SLOW = 20, 0.96


class Linearisation:
    r"""Replaces the squared loss f by its tangent, for as long as that pays.

    It takes one block whose A is square, with K = ωAᵀA = κI. The tangent is taken at the x with
    Ax = z, so a step is still a map of s:

    .. math:: s + αr = z − A ∇f(x) / (ρκ)

    That is the proximal gradient method. It has ADMM's fixed points, and converges while
    ρκ > ‖Φ‖²/2. So ρ is set by the curvature between one tangent and the next, which takes no
    product to measure.
    """

    def __init__(self, admm: Admm, is_allowed: bool) -> None:
        self._admm, self._task = admm, admm.split.task
        self._last: tuple[Vector, Vector] | None = None
        self._rho_for_cg, self._since = admm.rho, (0, np.inf)
        self._curvature = self._first_curvature() if is_allowed else 0.0
        if 0 < self._curvature <= _WIDEST_SPECTRUM * self._task.design.curvature:
            admm.linearised_update = self._update
            self._set_rho(_SHARE * self._curvature / admm.split.K.diagonal)

    @property
    def is_running(self) -> bool:
        return self._admm.linearised_update is not None

    def adapt(self, *_: object) -> bool:
        """In `RhoTuner`'s stead, shorten the step or give way to CG. Says whether it did."""
        admm, (steps, residual) = self._admm, self._since
        kappa = admm.split.K.diagonal
        if self._is_unstable:
            self._set_rho(_SHARE * self._curvature / kappa)
            return True
        if residual < np.inf and admm.steps < steps + _WINDOW:
            return False
        self._since = admm.steps, admm.residual
        if admm.residual < residual * _SLOW ** (admm.steps - steps):
            return False
        admm.linearised_update = None
        admm.solver.start_from(admm.x)
        self._set_rho(self._rho_for_cg)
        return True

    def _first_curvature(self) -> float:
        """That of the loss along Φᵀy, or 0 if the problem is not of the kind."""
        split, design = self._admm.split, self._task.design
        is_square = len(split.blocks) == len(self._task.blocks) == 1 and split.size == split.n
        is_split = not self._admm.quadratics
        if not (
            is_square and is_split and split.K.is_scalar and self._admm.solver.may_be_linearised
        ):
            return 0.0
        direction = design.project(self._task.y)
        image = design.Phi.forward(direction)
        return dot(image, image) / (dot(direction, direction) or 1.0)

    def _set_rho(self, rho: float) -> None:
        admm = self._admm
        admm.recover()  # Before the first step there is no z.
        admm.retune([rho * admm.split.lanes[0].weight])
        self._since = admm.steps, np.inf

    def _update(self) -> tuple[Vector, Vector, float]:
        admm, split, kappa = self._admm, self._admm.split, self._admm.split.K.diagonal
        x, y, r = split.pull(admm.z, admm.z), self._task.y, admm.r
        x /= kappa
        if admm.steps or is_any(x):
            prediction = split.Phi.forward(x)
            gradient = split.Phi.adjoint(prediction - y)
        else:
            prediction, gradient = np.zeros(y.size), -self._task.design.project(y)
        self._measure(x, prediction)
        block = split.blocks[0]
        combine(1 / RELAXATION, admm.z, -1 / RELAXATION, admm.s, r)
        square = combine(1.0, r, -1 / (RELAXATION * admm.rho * kappa), block.image(gradient), r)
        if self._is_unstable:  # Until the next check mends ρ, steps are cut short.
            r *= admm.rho * kappa / (_SHARE * self._curvature)
        return x, prediction, (block.weight * square) ** 0.5

    @property
    def _is_unstable(self) -> bool:
        return self._admm.rho * self._admm.split.K.diagonal < _UNSTABLE * self._curvature

    def _measure(self, x: Vector, prediction: Vector) -> None:
        if self._last is not None:
            moved = squared_distance(x, self._last[0])
            if moved > self._admm.split.precision * dot(x, x):  # Or rounding would show.
                secant = squared_distance(prediction, self._last[1]) / moved
                self._curvature = max(self._curvature, secant)
        self._last = x, prediction
