"""The derivatives of one problem: a column of y, or all its columns if they are joint."""

from functools import cached_property

import numpy as np

from admmkit.arrays import Vector, as_pairs
from admmkit.derivatives.forces import slopes_in_y
from admmkit.engine.methods.rho import natural_rho, starting_rho
from admmkit.engine.methods.start import carried_multipliers, fitted_multipliers
from admmkit.engine.model.split import Split
from admmkit.engine.model.task import Task
from admmkit.engine.state import State
from admmkit.engine.tangent.response import Move, Response
from admmkit.losses import SquaredLoss
from admmkit.operators.probes import signs
from admmkit.problem.inputs import Inputs

# Leverages are exact for so many rows: under a factorisation, and where each takes an iteration.
_MOST_EXACT, _MOST_EXACT_BY_PRODUCTS = 3000, 200
# Columns are solved for together, in arrays of up to so many entries.
_AT_ONCE = 2_000_000
# The relative residual for a probe, whose own error is larger, and the most that passes unremarked.
_PROBE_TOL, _TOLERATED = 1e-3, 1e-4


class ColumnSensitivity:
    """The `k`-th problem of the `inputs`, as the `task` that was solved to the `state`.

    Vectors like y are flat and have all entries. The task has only those of positive weight, as
    real pairs, and under least squares times the root of their weight.

    Attributes
    ----------
    x : ndarray
        The unknowns, as the caller's kind of number.
    """

    def __init__(self, inputs: Inputs, k: int, task: Task, state: State, probes: int) -> None:
        self._inputs, self._task, self._state, self._probes = inputs, task, state, probes
        self.x, self._error = inputs.present(state.x), 0.0
        own = slice(k * inputs.channels, (k + 1) * inputs.channels)
        weights, self._given = inputs.weights[:, own].ravel(), inputs.y[:, own]
        self._entries = slice(None) if inputs.loss_weights is None else np.flatnonzero(weights)
        self._weights = weights[self._entries]
        self._parts = 1 + (inputs.y.dtype.kind == "c")

    @cached_property
    def _split(self) -> Split:
        return Split(self._task)

    @cached_property
    def _rho(self) -> float:
        """The natural one. This also gives the block of the loss its weight."""
        natural = natural_rho(self._split)
        starting_rho(self._split, natural, None, None)
        return natural

    @property
    def _loss_rho(self) -> float:
        return self._rho * self._split.loss.weight if self._split.loss else 1.0

    @cached_property
    def _prediction(self) -> Vector:
        return self._task.design.Phi.forward(self._state.x)

    @cached_property
    def _theta(self) -> Vector:
        task, kept = self._task, self._state.theta
        if task.loss_slope(self._prediction) is None and kept is not None:
            return kept
        return task.loss_gradient(self._prediction, self._loss_rho)

    @cached_property
    def response(self) -> Response:
        task, state = self._task, self._state
        multipliers = carried_multipliers(task, state)
        if multipliers is None:
            multipliers = fitted_multipliers(task, state.x, self._theta, 1 / self._rho)
        of_loss = [self._theta] if task.loss else []
        return Response(self._split, state.x, multipliers + of_loss, self._rho)

    def move(self, force: Vector | None, shift: Vector | None = None, tol: float = 0.0) -> Move:
        """`Response.to`, with a note of any that was not solved."""
        move = self.response.to(force, shift, tol)
        if not move.error <= max(tol, _TOLERATED, self.response.finest):
            self._error = max(move.error, self._error)
        return move

    def take_error(self) -> float:
        """The worst residual since the last call, or 0 if all were small."""
        error, self._error = self._error, 0.0
        return error

    @property
    def is_unique(self) -> bool:
        """Hidden unknowns, and the common level of several classes' intercepts, may be free."""
        if (slack := self.response.slack) is None:
            return True
        sizes = np.abs(self._inputs.present(slack))
        return bool(sizes[: self._inputs.n_penalised].max() <= 1e-3 * sizes.max())

    @cached_property
    def _roots(self) -> Vector:
        is_folded = type(self._inputs.loss) is SquaredLoss
        return np.sqrt(self._weights) if is_folded else np.ones(1)

    @cached_property
    def _slopes(self) -> Vector | None:
        """dθ/dy at a fixed Φx, or None if y only shifts the loss."""
        if self._task.loss is None:
            return None
        given = self._given.ravel()[self._entries]
        return slopes_in_y(
            self._task.loss.penalty, given, self._prediction, self._theta, self._loss_rho
        )

    def _spread(self, values: Vector) -> Vector:
        whole = np.zeros(self._given.size, values.dtype)
        whole[self._entries] = values
        return whole

    def along_y(self, dy: Vector) -> Vector:
        """The move of the unknowns. An intercept that the means give is left out."""
        change = as_pairs(dy[self._entries] * self._roots)
        if self._slopes is None:
            return self.move(None, change).x
        return self.move(-self._task.design.Phi.adjoint(self._slopes * change)).x

    def under(self, gradient: Vector) -> Move:
        """The move under a force on the part of the unknowns that is x."""
        force = np.zeros_like(self.x)
        force[: gradient.size] = gradient
        return self.move(as_pairs(force))

    def to_y(self, move: Move) -> Vector:
        """The gradient in y, from the move under the gradient in x."""
        found = move.theta if self._slopes is None else -self._slopes * move.prediction
        return self._spread(found.view(self._given.dtype) * self._roots)

    @property
    def is_exact(self) -> bool:
        most = _MOST_EXACT if self.response.is_factorised else _MOST_EXACT_BY_PRODUCTS
        is_thin = self.response.is_factorised and self._is_thin
        return is_thin or self._task.y.size <= most

    @property
    def _is_thin(self) -> bool:
        return False

    @property
    def leverages(self) -> Vector:
        diagonal = np.einsum("ijj->ij", self._hat).reshape(-1, self._parts)
        return self._spread(diagonal.mean(axis=1))

    @cached_property
    def _row(self) -> int:
        """How many of the task's entries make a row of y. Where some are missing, each is one."""
        inputs = self._inputs
        is_whole = inputs.shares_weights or self._weights.size == self._given.size
        return self._parts * (inputs.channels if is_whole else 1)

    @cached_property
    def _hat(self) -> Vector:
        """For each row, how its prediction follows a shift of its own loss."""
        blocks = self._blocks(is_force=False)
        if self._inputs.is_centred and self._task.loss is None:
            channels = np.arange(self._given.size)[self._entries] % self._inputs.channels
            shares = self._weights / np.bincount(channels, self._weights)[channels]
            np.einsum("ijj->ij", blocks)[...] += np.repeat(shares, self._parts).reshape(
                -1, self._row
            )
        return blocks

    def _blocks(self, is_force: bool) -> Vector:
        """The diagonal blocks of the response of Φx to a shift of the loss, or to a force on Φx."""
        Phi, m, row = self._task.design.Phi, self._task.y.size, self._row

        def respond(u: Vector, tol: float = 0.0) -> Vector:
            if not is_force:
                return self.move(None, u, tol).prediction
            return self.move(
                Phi.adjoint(u) if u.ndim == 1 else Phi.explicit.T @ u, None, tol
            ).prediction

        if not self.is_exact:
            total = np.zeros((m // row, row, row))
            for seed in range(self._probes):
                probe = signs(m, 100 + seed)
                total += respond(probe, _PROBE_TOL).reshape(-1, row, 1) * probe.reshape(-1, 1, row)
            return total / self._probes
        found, is_factorised = np.empty((m, row)), self.response.is_factorised
        count = max(_AT_ONCE // (self._split.size + self._split.n + m), 1) if is_factorised else 1
        for start in range(0, m, count):
            at = np.arange(start, min(start + count, m))
            units = np.eye(m, at.size, -start)
            moved = respond(units) if is_factorised else respond(units[:, 0])[:, None]
            found[at] = moved[
                (at - at % row)[:, None] + np.arange(row), np.arange(at.size)[:, None]
            ]
        return found.reshape(-1, row, row).swapaxes(1, 2)

    def left_out(self) -> Vector:
        """p + (I − hat)⁻¹·Q·θ in each row, where Q is the response of its p to a force."""
        hat, row = self._hat, self._row
        Q = hat if self._task.loss is None else self._blocks(is_force=True)
        left = (1 + 1e-12) * np.eye(row) - hat
        change = np.linalg.solve(left, Q @ self._theta.reshape(-1, row, 1)).ravel()
        return (self._prediction + change).view(self._given.dtype) / self._roots
