"""Solve a window by Newton steps, where the loss is smooth and the prox acts entry by entry.

An answer is a fixed point of x ↦ z = prox(x − τ∇f(x)). From the line through the last two answers,
a few steps δ with (I − J(I − τH))δ = z − x reach it, where J is the derivative of the prox and H
the Hessian of the loss. One H serves for as long as the steps converge fast.
"""

from collections.abc import Callable

import numpy as np

from admmkit.arrays import Vector, is_all, is_any
from admmkit.engine.certify.gap import ROUNDING
from admmkit.engine.model.blocks import Block
from admmkit.engine.model.task import Task
from admmkit.engine.path.window import Answer, Solved, Window, onward, prox_on_x
from admmkit.engine.tangent.jacobian import block_jacobian
from admmkit.kernels.vectors import norm, pick_columns
from admmkit.linsolve.factor import substitute
from admmkit.operators.maps import EPSILON

# Beyond so many columns, ADMM is the cheaper.
_MOST_COLUMNS = 1000
# H is renewed if a step leaves this share of the residual, and a scale gets so many steps.
_SLOW, _MOST_STEPS = 0.4, 30


def suits_newton(task: Task, x: Vector) -> bool:
    """Whether the loss gives its gradient, and the prox near x a diagonal derivative."""
    block = task.blocks[0]
    if not all(atom.penalty.declares("jacobian") for atom in block.atoms):
        return False
    is_entrywise = not block_jacobian(block, block.image(x), EPSILON)[1]
    return is_entrywise and task.loss_slope(task.design.Phi.forward(x)) is not None


def by_newton(
    window: Window, trail: list[Solved], factors: list[float], tol: float, most: int
) -> list[Answer]:
    """The answers for these factors, up to the first at which the steps fail."""
    at, answers = window.at, list[Answer]()
    if at.size > _MOST_COLUMNS:
        return answers
    steps = _NewtonSteps(window, tol, min(most, _MOST_STEPS))
    near = [Solved(each.factor, each.x[at], each.gradient[at]) for each in trail]
    for factor in factors:
        if (answer := steps.fixed_point(onward(near, factor).x, factor)) is None:
            break
        answers.append(answer)
        near.append(near[-1]._replace(factor=factor, x=answer.x))
    return answers


class _NewtonSteps:
    """Keeps H, and the factor that was made of it for the entries then in use."""

    def __init__(self, window: Window, tol: float, most: int) -> None:
        self._window, self._task, self._tol, self._most = window, window.task, tol, most
        self._Phi, self._at, self._step = window.design.Phi.matrix, window.at, window.step
        self._free = np.flatnonzero(window.bounds.unshared[window.at])
        A = window.task.blocks[0].A
        self._is_unread = A.adjoint(np.ones(A.shape[0])) == 0
        self._hessian: Vector | None = None
        self._inverse: Callable[[Vector], Vector] | None = None
        self._pattern = np.zeros(window.at.size, dtype=bool)

    def fixed_point(self, x: Vector, factor: float) -> Answer | None:
        """The fixed point near x, with its θ and the steps taken, or None if the steps fail."""
        task, step, block = self._task, self._step, self._task.blocks[0].times(factor)
        last: tuple[float, Vector, Vector] | None = None
        for steps in range(1, self._most + 1):
            prediction = self._Phi @ x
            if (theta := task.loss_slope(prediction)) is None:  # Outside the loss's domain.
                return None
            gradient = theta @ self._Phi
            v = self._window.widened(x - step * gradient)
            z = prox_on_x(block, v, step)[self._at]
            if not (size := np.abs(z - x).max() / step) < np.inf:
                return None
            if size <= self._tol / 2 * np.abs(gradient).max() and self._fits_free(theta, gradient):
                return Answer(z, theta, steps)
            is_slow = last is not None and steps > 3 and size > _SLOW * last[0]
            if self._hessian is None or (is_slow and task.loss):
                self._hessian = self._hessian_at(prediction, theta)
            if is_slow or self._inverse is None or not is_all((z != 0) == self._pattern):
                self._inverse, self._pattern, last = self._inverted(block, v), z != 0, None
            if self._inverse is None:
                return None
            move = self._inverse(z - x)
            x = plain = x + move
            if last is not None:  # A secant makes up for the age of H.
                change = move - last[1]
                x = plain - (change @ move) / (change @ change or 1.0) * (plain - last[2])
            last = size, move, plain
        return None

    def _fits_free(self, theta: Vector, gradient: Vector) -> bool:
        """No term takes the error of a free entry, so only rounding may be left there."""
        rounding = ROUNDING / 4 * EPSILON * norm(theta) * self._window.norms[self._free]
        return is_all(np.abs(gradient[self._free]) <= rounding)

    def _hessian_at(self, prediction: Vector, theta: Vector) -> Vector:
        rows = self._Phi
        if self._task.loss is not None:
            shift = EPSILON**0.5 * (np.abs(prediction).max() or 1.0)
            curvatures = (self._task.loss_slope(prediction + shift) - theta) / shift
            rows = rows * np.sqrt(np.maximum(curvatures, 0))[:, None]
        return rows.T @ rows

    def _inverted(self, block: Block, v: Vector) -> Callable[[Vector], Vector] | None:
        """z − x ↦ δ. Where J is 0 they are equal, and elsewhere H + (J⁻¹ − I)/τ is factorised."""
        hessian, step = self._hessian, self._step
        assert hessian is not None
        own, low_ranks = block_jacobian(block, block.image(v), step)
        slopes = (block.A.adjoint(own) + self._is_unread)[self._at]
        moving = np.flatnonzero(slopes)
        matrix, slopes = np.empty((moving.size, moving.size)), slopes[moving]
        pick_columns(hessian[moving], moving, matrix)
        matrix.flat[:: moving.size + 1] += (1 / slopes - 1) / step
        try:
            upper = np.linalg.cholesky(matrix.T).T
        except np.linalg.LinAlgError:
            return None

        def inverse(move: Vector) -> Vector:
            rhs, move[moving] = move[moving] / (step * slopes), 0.0
            if is_any(move):
                rhs -= (hessian @ move)[moving]
            move[moving] = substitute(upper, rhs)
            return move

        return inverse if moving.size and not low_ranks else None
