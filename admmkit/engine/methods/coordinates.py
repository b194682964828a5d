r"""Proximal Newton steps, each by sweeps over the coordinates.

Where the penalty is a sum over disjoint pieces of x, the quadratic model at p = Φx,

.. math:: ⟨∇f(p), Φδ⟩ + \tfrac12 (Φδ)^\top C\,Φδ + \sum_k g_k(x_k + δ_k),

is minimised in one piece after another, by that piece's own prox. A visit reads only the piece's
columns, and no change of their unit alters it. Anderson's method mixes the last few sweeps. But
any fixed order is slow where all columns lean one way, as counts do. Shuffled sweeps are not,
though they cannot be mixed. So the two are tried in turn, and the quicker goes on.

The model's gradient θ = ∇f(p) + CΦδ is the dual point. It meets the dual's equation as closely as
the model has been minimised, and costs the gap only the square of what the model misses.
"""

from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from admmkit.arrays import Mask, Vector, is_all
from admmkit.budget import OVERHEAD, Budget
from admmkit.engine.methods.pieces import Partition, ranges
from admmkit.engine.model.task import Task
from admmkit.engine.monitor import Monitor
from admmkit.kernels import anderson, coordinates
from admmkit.kernels.coordinates import ERROR, GAIN, TOTAL, WORK, Aim, is_enough
from admmkit.kernels.lines import NO_ROWS, Model, Slots, predict
from admmkit.kernels.vectors import dot
from admmkit.operators.lines import ColumnStore
from admmkit.operators.maps import EPSILON

# A model that will be replaced is minimised until a sweep gains this share of the total.
_ROUGH = 3e-3
# A model may be the last if the one before missed by at most this many times the allowed error.
_NEARLY = 300.0
# Of the allowed error, these shares go to the sweeps and to what the model misses.
_FOR_SWEEPS, _FOR_MODEL = 0.5, 0.2
# What is left to gain may well be so many times what the last sweep gained.
_TO_COME = 30.0
_MOST_HALVINGS = 12
# As by Levenberg and Marquardt, damping grows by this factor if a step is cut, and else falls.
# It starts each scale no lower than the second number.
_DAMPING, _LEAST_DAMPING = 5.0, 1e-3
_MEMORY = 32
# After so many sweeps, the better of the two orders is chosen anew.
_STRETCH = 16
# Neither Ctrl-C nor the time limit is noticed during so much work.
_BURST = 1e8
# The work of the loss and its derivatives, for each entry of the prediction.
_PER_PREDICTION = 100.0


class Fit:
    """An x, with its prediction Φx, and the values there of the loss and the penalty."""

    def __init__(self, task: Task, x: Vector, prediction: Vector) -> None:
        self._task, self.x, self.prediction = task, x, prediction
        self.loss, self.penalty = task.loss_at(prediction), task.penalty_at(x)

    def objective(self, factor: float) -> float:
        return self.loss + factor * self.penalty

    @cached_property
    def slope(self) -> Any:
        """The gradient of the loss, or None if it has none here."""
        return self._task.loss_slope(self.prediction)


class Accuracy(NamedTuple):
    """The relative gap to aim for.

    It `is_first_order` if a norm's dual will be scaled back into its ball, which costs the first
    power of its error.
    """

    tol: float
    is_first_order: bool

    def at(self, fit: Fit, factor: float, least_fraction: float) -> Aim:
        allowed = _FOR_SWEEPS * self.tol * abs(fit.objective(factor))
        error_weight = self.is_first_order * factor * abs(fit.penalty)
        return Aim(allowed / _TO_COME, error_weight / _TO_COME, least_fraction)


class Trial(NamedTuple):
    """Where the steps have ended. Unless it `is_final`, θ only serves to choose more pieces."""

    fit: Fit
    theta: Vector
    is_final: bool
    has_failed: bool = False


class Coordinates:
    """Minimises the loss plus a multiple of the penalty, over a chosen set of pieces.

    Parameters
    ----------
    is_free : ndarray
        The entries of x whose gradient no term can take, and so must vanish to rounding.
    budget : Budget
        An allowance, which nothing earns. It is charged for all the work, which ends when it does.

    Attributes
    ----------
    entries : ndarray
        Those of x in the chosen pieces.
    latest : Fit or None
        Where the last step has led, even if Ctrl-C has cut it short.
    """

    def __init__(
        self, task: Task, pieces: Partition, store: ColumnStore, is_free: Mask, budget: Budget,
        monitor: Monitor,
    ) -> None:  # fmt: skip
        self._task, self._pieces, self._store = task, pieces, store
        self._budget, self._monitor = budget, monitor
        self._loss: Any = task.loss and task.loss.penalty
        self._is_free, self._sizes = pieces.pieces_of(is_free), np.diff(pieces.starts)
        places = np.append(0, np.cumsum(self._sizes**2))
        self._blocks = np.empty(places[-1]), places, np.full(self._sizes.size, -1.0)
        self._chosen: Mask = np.zeros(0, dtype=bool)
        self.latest: Fit | None = None
        # By what factor the gain fell in the last stretch of sweeps in each kind of order.
        self._fall_if_fixed = self._fall_if_shuffled = np.inf
        # The curvature lent to rows that have none, as a share of the largest.
        self._damping = 1.0

    def choose(self, chosen: Mask) -> None:
        """Go on with these pieces, outside which x must be zero."""
        if np.array_equal(chosen, self._chosen):
            return
        store, pieces, self._chosen = self._store, np.flatnonzero(chosen), chosen
        sizes, starts = self._sizes[pieces], np.zeros(pieces.size + 1, dtype=int)
        np.cumsum(sizes, out=starts[1:])
        self.entries = self._pieces.entries[ranges(self._pieces.starts[pieces], sizes)]
        columns, channels = np.divmod(self.entries, store.channels)
        lines, order = store.fetch(columns), np.arange(pieces.size)
        self._slots = Slots(pieces, starts, lines, channels, self._is_free[pieces], order)

    @property
    def sweep_work(self) -> float:
        """About that of one sweep over all the chosen pieces."""
        return 2 * self._store.work_of(self._slots.lines) + coordinates.VISIT * self.entries.size

    def fit_at(self, x: Vector) -> Fit:
        store = self._store
        rows = np.zeros((store.channels, store.rows))
        predict(x[self.entries], store.lines, self._slots, rows)
        self._budget.charge(4 * OVERHEAD + _PER_PREDICTION * rows.size)
        return Fit(self._task, x, rows.T.ravel())

    def minimise(
        self, fit: Fit, factor: float, accuracy: Accuracy, work_before_check: float, is_near: bool
    ) -> Trial:
        """Step from `fit` until the gap is likely to be as small as is asked.

        From a start that `is_near`, one model is likely to do. If the end is still far off after
        the `work_before_check`, this returns to have its pieces checked. With no such work, they
        are known to be too few, and it takes one rough step.
        """
        budget, self._damping = self._budget, max(self._damping, _LEAST_DAMPING)
        is_rough, limit = not work_before_check, budget.spent + work_before_check
        may_be_last = is_near or (self._loss is None and not is_rough)
        while True:
            state, model = self._model_at(fit)
            aim = accuracy.at(fit, factor, 0.0 if may_be_last else _ROUGH)
            try:
                progress = self._sweep(state, model, factor, aim)
            finally:
                found = self._search(fit, target := self._widened(state), factor)
                self.latest = found or fit
            if found is None:
                return Trial(fit, fit.slope, is_final=False, has_failed=True)
            fit, is_whole_step = found, found.x is target
            self._damping *= 1 / _DAMPING if is_whole_step else _DAMPING
            self._monitor.record(fit.objective(factor), 0.0, progress[ERROR], 1.0)
            theta, missed = self._dual_of(model, fit)
            allowed = accuracy.tol * abs(fit.objective(factor))
            is_minimised = is_whole_step and is_enough(progress, accuracy.at(fit, factor, 0.0))
            if may_be_last and is_minimised and missed <= _FOR_MODEL * allowed:
                return Trial(fit, theta, is_final=True)
            may_be_last = missed <= _NEARLY * allowed
            is_due_a_check = is_rough or (budget.spent > limit and not may_be_last)
            if is_due_a_check or self._monitor.limit or not budget.affords(0.0):
                return Trial(fit, theta, is_final=False)

    def _model_at(self, fit: Fit) -> tuple[Vector, Model]:
        """The state that the sweeps change, and the model on it."""
        loss, shape = self._loss, (self._store.channels, self._store.rows)
        curvature = coupling = NO_ROWS
        if loss is not None:
            self._blocks[-1][:] = -1.0
            curvature = self._by_channel(loss.curvature(fit.prediction))
            if not is_all(curvature):  # Or the model may have no minimum.
                curvature[curvature == 0] = self._damping * (curvature.max() or 1.0)
            if (known := loss.row_coupling(fit.prediction, shape[0])) is not None:
                coupling = self._by_channel(known)
                curvature += coupling**2
        # With only the diagonal of the Hessian, each sweep starts from the true gradient.
        is_exact = loss is None or loss.is_additive or coupling.size > 0
        state, (_, slope, shift, prediction) = _packed(
            fit.x[self.entries],
            self._by_channel(fit.slope),
            np.zeros(shape[1] if coupling.size else 0),
            NO_ROWS if is_exact else self._by_channel(fit.prediction),
        )
        return state, Model(slope, shift, prediction, curvature, coupling, *self._blocks)

    def _by_channel(self, v: Vector) -> Vector:
        return np.array(v.reshape(-1, self._store.channels).T, dtype=float, order="C")

    def _sweep(self, state: Vector, model: Model, factor: float, aim: Aim) -> Vector:
        """Minimise the model, and return the kernel's `progress`."""
        monitor, budget, is_exact = self._monitor, self._budget, not model.prediction.size
        progress, is_moving = np.zeros(7), np.zeros(self._slots.pieces.size, dtype=bool)
        moves, changes = np.empty((2, _MEMORY, state.size))
        history = anderson.History(moves, changes, np.empty((_MEMORY, _MEMORY)), np.zeros(5), 1e200)
        problem = factor, aim, self._pieces.proxes, self._store.lines, self._slots, model
        memory = is_moving, progress, np.zeros((6, state.size)), history
        sweeps, gain_before, self._fall_if_fixed = 0, None, np.inf  # The fixed order goes first.
        while True:
            most = min(_STRETCH - sweeps % _STRETCH if is_exact else 1, monitor.unwatched)
            work, is_shuffled = (
                min(budget.left, _BURST),
                self._fall_if_shuffled > self._fall_if_fixed,
            )
            taken, is_done = coordinates.minimise(state, most, work, is_shuffled, *problem, *memory)
            if (sweeps := sweeps + taken) % _STRETCH == 0:
                fall = float((gain_before or progress[TOTAL]) / progress[GAIN])
                gain_before = progress[GAIN]
                if is_shuffled:
                    self._fall_if_shuffled = fall
                else:
                    self._fall_if_fixed = fall
            budget.charge(progress[WORK])
            is_stopped = monitor.count(taken, 1.0, partial(self._widened, state))
            if is_done or is_stopped or not budget.affords(0.0):
                return progress
            if not is_exact:
                budget.charge(OVERHEAD + _PER_PREDICTION * model.prediction.size)
                if (slope := self._task.loss_slope(model.prediction.T.flatten())) is None:
                    return progress
                model.slope.T[:] = slope.reshape(model.slope.T.shape)

    def _widened(self, state: Vector) -> Vector:
        x = np.zeros(self._pieces.labels.size)
        x[self.entries] = state[: self.entries.size]
        return x

    def _search(self, start: Fit, x: Vector, factor: float) -> Fit | None:
        """The first of x, the point halfway there, and so on, that is no worse than the start."""
        most = start.objective(factor) + 64 * EPSILON * (abs(start.loss) + factor * start.penalty)
        for _ in range(_MOST_HALVINGS):
            fit = self.fit_at(x)
            if fit.objective(factor) <= most and fit.slope is not None:
                return fit
            x = (x + start.x) / 2
        return None

    def _dual_of(self, model: Model, fit: Fit) -> tuple[Vector, float]:
        """θ, and about what its distance from the true gradient adds to the gap."""
        if model.prediction.size:  # The model's own may be outside the conjugate's domain.
            return fit.slope, 0.0
        rows = model.slope - model.coupling * model.shift if model.shift.size else model.slope
        theta = rows.T.flatten()
        if self._loss is None:
            return theta, 0.0
        error, curvature = theta - fit.slope, model.curvature.T.ravel()
        return theta, 0.5 * dot(error, error / (curvature + EPSILON * curvature.max()))


def _packed(*arrays: Vector) -> tuple[Vector, list[Vector]]:
    """One vector that holds them all, and a view of it in the shape of each."""
    whole, views, start = np.concatenate(arrays, axis=None), [], 0
    for array in arrays:
        views.append(whole[start : start + array.size].reshape(array.shape))
        start += array.size
    return whole, views
