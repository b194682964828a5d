"""The derivatives of one problem: a column of y, or all its columns if they are joint."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from admmkit.arrays import Vector, as_pairs
from admmkit.derivatives.forces import slopes_in_y
from admmkit.derivatives.refitting import best_within
from admmkit.engine.methods.rho import natural_rho, starting_rho
from admmkit.engine.methods.start import carried_multipliers, fitted_multipliers
from admmkit.engine.model.split import Split
from admmkit.engine.model.task import Task
from admmkit.engine.reduce.equilibration import Equilibration
from admmkit.engine.state import State
from admmkit.engine.tangent.held import adjoint_of, image_of
from admmkit.engine.tangent.response import Move, Response
from admmkit.kernels.vectors import dot
from admmkit.losses import SquaredLoss
from admmkit.operators.probes import noise, signs
from admmkit.problem.inputs import Inputs

# Leverages are exact if the columns to solve for have so many entries in all, or are no larger than
# a dense Φ. Where each column takes an iteration, there may be only so many.
_MOST_ENTRIES, _MOST_BY_PRODUCTS = 1.5e7, 100
# Columns are solved for together, in arrays of up to so many entries.
_AT_ONCE = 1_000_000
# The relative residual for a probe, whose own error is larger, and the most that passes unremarked.
_PROBE_TOL, _TOLERATED = 1e-2, 1e-4
# Lower seeds have probed the operators.
_FIRST_SEED = 100
# Below this trace, the range of the hat matrix is sought with twice as many columns, and some more.
_SMALL_TRACE, _SPARE_COLUMNS = 60, 32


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
        self._inputs, self._probes, self._error = inputs, probes, 0.0
        self.x = inputs.present(state.x)
        self._units: Vector | float = 1.0
        if equilibrated := Equilibration.of(task):
            task, state = equilibrated.task, equilibrated.narrow(state)
            self._units = equilibrated.widen_x(np.ones(state.x.size))
        self._task, self._state = task, state
        own = slice(k * inputs.channels, (k + 1) * inputs.channels)
        weights, self._given = inputs.weights[:, own].ravel(), inputs.y[:, own].copy()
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

    def _noted(self, move: Move, tol: float = 0.0) -> Move:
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
        if self._inputs.has_classes:
            raise ValueError(
                "x has no derivative in y under MultinomialLoss, as y holds classes. The "
                "derivatives in the weights, and df, are still there."
            )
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
            move = self.response.to_shift(change)
        else:
            move = self.response.to(-self._task.design.Phi.adjoint(self._slopes * change))
        return self._inputs.present(self._units * self._noted(move).x)

    def under(self, force: Vector) -> Move:
        """The move under a force on the first unknowns, with an x like `x`."""
        whole = np.zeros_like(self.x)
        whole[: force.size] = force
        move = self._noted(self.response.to(self._units * as_pairs(whole)))
        return move._replace(x=self._inputs.present(self._units * move.x))

    def to_y(self, move: Move) -> Vector:
        """The gradient in y, from the move under the gradient in x."""
        found = move.theta if self._slopes is None else -self._slopes * move.prediction
        return self._spread(found.view(self._given.dtype) * self._roots)

    def newton_step(self, forces: list[Vector]) -> Vector:
        """From `x` to the minimum within its structure, given the terms' subgradients."""
        if not (self.has_smooth_loss and self.response.is_factorised and self.is_unique):
            return 0 * self.x
        gradient = self._task.design.Phi.adjoint(self._theta) / self._units
        return self.under(-sum(forces, self._inputs.present(gradient))).x

    @property
    def has_smooth_loss(self) -> bool:
        return self._task.loss_slope(self._prediction) is not None

    @property
    def has_own_multipliers(self) -> bool:
        """Whether the state's are those of this task's terms, at these weights."""
        carried = carried_multipliers(self._task, self._state)
        pairs = zip(carried or [], self._state.multipliers, strict=False)
        return carried is not None and all(np.allclose(a, b, 1e-3, 0) for a, b in pairs)

    def refitted(self) -> tuple[Vector, bool]:
        """The unknowns of least loss that keep the structure, and whether they were reached."""
        found, is_least = best_within(self._task, self._state.x, lambda b: self.response.to(b).x)
        return self._units * found, is_least

    def random_moves(self) -> list[Vector]:
        """Two moves that keep the structure. Whatever is free, one of them moves."""
        basis = self.response.basis
        moves = [self._noted(self.response.on_basis(noise(basis.count, k))) for k in (1, 2)]
        return [self._inputs.present(self._units * move.x) for move in moves]

    @property
    def leak(self) -> float:
        """The share of a move that may break the structure."""
        finest = self.response.finest
        return finest / 100 if self.response.is_factorised and finest < 1e-8 else 100 * finest

    @property
    def is_exact(self) -> bool:
        Phi, m = self.response.design.Phi, self._task.y.size
        count = self.response.basis.count if self._is_by_basis else m
        if not self.response.is_factorised:
            return count <= _MOST_BY_PRODUCTS and count * self._length <= _MOST_ENTRIES
        return isinstance(Phi.matrix, np.ndarray) or count * self._length <= _MOST_ENTRIES

    @property
    def _is_by_basis(self) -> bool:
        """Whether a solve for each basis vector is less than one for each row.

        CG cannot take such a force along a direction that the loss ignores, as a softmax does.
        """
        response, task = self.response, self._task
        return response.basis.count <= task.y.size and (response.is_factorised or not task.loss)

    @property
    def _length(self) -> int:
        """How many entries one move takes."""
        return self._split.size + self._split.n + self._task.y.size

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
        hat = self._diagonal_blocks(is_force=False)
        if self._inputs.is_centred and self._task.loss is None:
            channels = np.arange(self._given.size)[self._entries] % self._inputs.channels
            shares = self._weights / np.bincount(channels, self._weights)[channels]
            np.einsum("ijj->ij", hat)[...] += np.repeat(shares, self._parts).reshape(hat.shape[:2])
        return hat

    def _diagonal_blocks(self, is_force: bool) -> Vector:
        """Of the response of Φx to a force on it, which is ΦH⁻¹Φᵀ, or else to a shift."""
        total = np.zeros((self._task.y.size // self._row, self._row, self._row))
        for pair in self._factors(is_force):
            left, right = (u.reshape(len(total), self._row, -1) for u in pair)
            total += np.einsum("iak,ibk->iab", left, right)
        return total

    def _factors(self, is_force: bool) -> Iterator[tuple[Vector, Vector]]:
        """Pairs (U, V) for which that response is Σ UVᵀ, at least in the mean."""
        response, m = self.response, self._task.y.size
        Phi = response.design.Phi
        if self._is_by_basis and self.is_exact:
            for units in self._unit_columns(response.basis.count):
                move = self._noted(response.on_basis(units))
                yield image_of(Phi, units), move.prediction if is_force else move.theta
            return
        tol = 0.0 if self.is_exact or response.is_factorised else _PROBE_TOL

        def respond(u: Vector) -> Vector:
            if is_force:
                return self._noted(response.on_basis(adjoint_of(Phi, u), tol=tol), tol).prediction
            return self._noted(response.to_shift(u, tol), tol).prediction

        if self.is_exact:
            yield from ((respond(units), units) for units in self._unit_columns(m))
            return
        probes = [signs(m, _FIRST_SEED + k) / self._probes**0.5 for k in range(self._probes)]
        moved = [respond(probe) for probe in probes]
        trace = max(sum(map(dot, moved, probes)), 0.0)
        width = int(2 * trace) + _SPARE_COLUMNS
        # A small trace would be a noisy one. So find the response's range, and probe only the rest.
        is_small = trace < _SMALL_TRACE and width * self._length <= _MOST_ENTRIES
        if is_small and response.is_factorised and not is_force:
            seed = _FIRST_SEED + self._probes
            sketch = np.column_stack([signs(m, seed + k) for k in range(width)])
            span = np.linalg.qr(respond(sketch))[0]
            yield (of_span := respond(span)), span
            moved = [each - of_span @ (u @ span) for each, u in zip(moved, probes, strict=True)]
        yield from zip(moved, probes, strict=True)

    def _unit_columns(self, size: int) -> Iterator[Vector]:
        """The identity matrix, in as few parts as the response can take."""
        if not self.response.is_factorised:
            return (np.eye(1, size, k)[0] for k in range(size))
        most = max(_AT_ONCE // self._length, 1)
        return (np.eye(size, min(most, size - k), -k) for k in range(0, size, most))

    def left_out(self) -> Vector:
        """p + (I − hat)⁻¹Qθ, row by row."""
        hat, row = self._hat, self._row
        Q = self._diagonal_blocks(is_force=True) if self._task.loss else hat
        left = (1 + 1e-12) * np.eye(row) - hat  # A leverage of 1 must not divide by zero.
        change = np.linalg.solve(left, Q @ self._theta.reshape(-1, row, 1)).ravel()
        return (self._prediction + change).view(self._given.dtype) / self._roots
