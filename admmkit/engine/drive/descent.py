"""Follow falling multiples of a penalty by coordinate sweeps. A single solve is a path of one.

Each multiple is solved on the pieces that are in use or about to be. A pass over Φ then gives the
gradient on all columns, which either proves the answer or shows the pieces that it lacked. One pass
serves several answers, so they wait for it until they have cost as much as it does.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from admmkit.arrays import Mask, Vector, is_any
from admmkit.budget import OVERHEAD, UNNOTICED, Budget
from admmkit.engine.certify.certifier import MOST_UNKNOWNS, Certifier
from admmkit.engine.certify.gap import DualBounds
from admmkit.engine.drive.selection import FORESIGHT, largest
from admmkit.engine.drive.shortcuts import RANGE
from admmkit.engine.methods.coordinates import Accuracy, Coordinates, Fit, Trial
from admmkit.engine.methods.pieces import Partition, splits_into_pieces
from admmkit.engine.methods.start import is_misleading
from admmkit.engine.model.dual import DualPoint, PrimalDual
from admmkit.engine.model.goal import Evidence, Goal, Status
from admmkit.engine.model.outcome import Outcome, Way
from admmkit.engine.model.point import Point
from admmkit.engine.model.task import Task
from admmkit.engine.monitor import Monitor
from admmkit.engine.reduce.restriction import can_restrict
from admmkit.engine.state import State
from admmkit.operators.lines import ColumnStore, real_matrix

# ADMM takes over once the sweeps have cost what it is likely to: so many steps on the same columns,
# each as dear as a sweep, after this much work to set up.
_STEPS_OF_ADMM, _SETUP_OF_ADMM = 400, 50 * OVERHEAD
# A loss with no prox of its own adds about so many gradients to each of those steps.
_PROX_BY_GRADIENTS = 50
# An answer that lacks no piece, and is still not proven, is solved this much more finely, as are
# all after it.
_FINER = 0.2
_NONE: Any = np.False_


def suits_sweeps(task: Task) -> bool:
    """Whether Φ is stored, the loss smooth, and the penalty split into pieces.

    Where all columns are in use, ADMM is the quicker, unless the loss couples rows, which makes its
    prox dear.
    """
    loss: Any = task.loss and task.loss.penalty
    is_smooth = loss is None or loss.declares("gradient")
    if real_matrix(task.design.Phi) is None or not (is_smooth and splits_into_pieces(task)):
        return False
    return (loss is not None and not loss.is_additive) or can_restrict(task)


@dataclass
class _Scale:
    """One multiple of the penalty, with its pieces, sweeps and work so far, and ADMM's price."""

    factor: float
    chosen: Mask = _NONE
    sweeps: int = 0
    work: float = 0.0
    price: float = np.inf


class Descent:
    """Takes a task that `suits_sweeps` to the `goal`, for as long as the sweeps pay.

    Attributes
    ----------
    state : State or None
        Where to go on from, once they no longer do.
    """

    def __init__(
        self, task: Task, pieces: Partition, store: ColumnStore, goal: Goal, monitor: Monitor,
        start: State | None,
    ) -> None:  # fmt: skip
        self._task, self._pieces, self._store = task, pieces, store
        self._goal, self._monitor, self.state = goal, monitor, start
        self._block, self._aimed_tol = task.blocks[0], goal.tol
        self._bounds = None if task.without_dual else DualBounds(task, store.norms)
        # No term reads these entries, so they are always in use.
        self._is_unread = self._block.A.adjoint(np.ones(self._block.A.shape[0])) == 0
        is_free = self._bounds.unshared if self._bounds else self._is_unread
        self._trail: list[tuple[float, Fit]] = []
        self._has_norms = any(atom.is_seminorm for atom in task.atoms)
        # Of a pass over Φ and a new choice of pieces, twice over.
        self._check_work = 2 * task.design.Phi.cost + 30 * OVERHEAD
        has_prox = task.loss is None or task.loss.penalty.declares("prox")
        self._prox_work = 0.0 if has_prox else _PROX_BY_GRADIENTS * (OVERHEAD + 100.0 * task.y.size)
        self._budget = Budget(monitor.is_overdue)
        self._method = Coordinates(task, pieces, store, is_free, self._budget, monitor)
        with np.errstate(all="ignore"):
            self._fit = self._first_fit(start)
            known = start.gradient if start and np.array_equal(start.x, self._fit.x) else None
            self._gradient = self._gradient_at_fit() if known is None else known
        steepest = float(np.abs(self._gradient).max())
        is_in_range = 1 / RANGE < steepest < RANGE or not steepest
        self._can_begin = is_in_range and self._fit.objective(1.0) < np.inf

    def solve(self) -> Outcome | None:
        """The task's own answer, or the best so far at a limit. None if ADMM should go on."""
        if not self._can_begin:
            return None
        try:
            if found := next(self.follow([1.0]), None):
                return found[0]
            status = self._monitor.limit
        except KeyboardInterrupt:
            status, self._fit = Status.INTERRUPTED, self._method.latest or self._fit
        with np.errstate(all="ignore"):
            trial = Trial(self._fit, self._fit.slope, is_final=False)
            outcome, _ = self._judged(_Scale(1.0), trial, self._gradient_at_fit())
        self.state = outcome.state
        return None if status is None else replace(outcome, status=status)

    def follow(
        self, factors: list[float], most_sweeps: int | None = None
    ) -> Iterator[tuple[Outcome, int]]:
        """Each factor's converged outcome and sweeps, until one is stopped or is too dear.

        Each may take the `most_sweeps`, or else they share the monitor's.
        """
        pending, may_go_on = list(map(_Scale, factors)), self._can_begin
        while pending and may_go_on:
            with np.errstate(all="ignore"):  # A step may leave the domain of the loss.
                found = self._proven(pending, self._trials(pending, most_sweeps))
            yield from zip(found, (scale.sweeps for scale in pending), strict=False)
            del pending[: len(found)]
            is_too_dear = any(scale.work > scale.price for scale in pending[:1])
            may_go_on = not (self._monitor.limit or is_too_dear)

    @cached_property
    def _favours_zero(self) -> bool:
        return self._has_norms or can_restrict(self._task)

    @property
    def _may_estimate(self) -> bool:
        """Where a term has no dual, or Newton's method could not force a proof on these pieces."""
        is_too_large = not self._store.is_dense and self._method.entries.size > MOST_UNKNOWNS
        return self._goal.evidence is not Evidence.PROOF and (is_too_large or not self._bounds)

    def _first_fit(self, start: State | None) -> Fit:
        """At the start, unless that is infeasible or misleading. Else at the point nearest to 0."""
        if start is not None and is_any(start.x):
            fit = self._fit_at(start.x)
            is_sound = fit.objective(1.0) < np.inf and fit.slope is not None
            if is_sound and not is_misleading(self._task, fit.loss):
                return fit
        zero = np.zeros(self._block.A.shape[0])
        return self._fit_at(self._block.A.adjoint(self._block.nearest_feasible(zero, 1.0)))

    def _fit_at(self, x: Vector) -> Fit:
        self._method.choose(self._pieces.pieces_of(x != 0))
        return self._method.fit_at(x)

    def _gradient_at_fit(self) -> Vector:
        """NaN if the loss has none there."""
        if self._fit.slope is None:
            return np.full(self._fit.x.size, np.nan)
        return self._store.adjoint_of_each([self._fit.slope])[0]

    def _trials(self, pending: list[_Scale], most_sweeps: int | None) -> list[Trial]:
        """Solve the first few, each from the one before and by the last gradient that is known."""
        budget, monitor, method, trials = self._budget, self._monitor, self._method, list[Trial]()
        began = budget.spent
        for scale in pending:
            scale.chosen, is_complete = self._choice(scale)
            method.choose(scale.chosen)
            scale.price = _SETUP_OF_ADMM + _STEPS_OF_ADMM * (method.sweep_work + self._prox_work)
            budget.limit_to(scale.price - scale.work)
            if most_sweeps:
                monitor.renew_iterations(most_sweeps - scale.sweeps)
            spent, sweeps = budget.spent, monitor.iterations
            work = self._check_work if is_complete or trials else 0.0
            accuracy = Accuracy(self._aimed_tol, self._has_norms and not self._may_estimate)
            guess = None if scale.sweeps else self._extrapolated(scale.factor)
            trial = method.minimise(guess or self._fit, scale.factor, accuracy, work, bool(guess))
            trials.append(trial)
            self._fit, self._trail = trial.fit, [*self._trail[-1:], (scale.factor, trial.fit)]
            scale.work += np.inf if trial.has_failed else budget.spent - spent
            scale.sweeps += monitor.iterations - sweeps
            if not trial.is_final or monitor.limit or budget.spent - began >= self._store.cost:
                break
        return trials

    def _extrapolated(self, factor: float) -> Fit | None:
        """The point on the line through the last two answers, if it is better than the last."""
        if len(self._trail) < 2 or self._trail[1][1] is not self._fit:
            return None
        (far, older), (near, newer) = self._trail
        if far == near:
            return None
        x = newer.x + (factor - near) / (near - far) * (newer.x - older.x)
        x[x * newer.x <= 0] = 0.0
        fit = self._method.fit_at(x)
        is_better = fit.objective(factor) < newer.objective(factor)
        return fit if is_better and fit.slope is not None else None

    def _choice(self, scale: _Scale) -> tuple[Mask, bool]:
        """The pieces to solve on, and whether there was room for all that are sure to move."""
        in_use = (self._fit.x != 0) | self._is_unread
        urge = self._urge(self._gradient, scale.factor / FORESIGHT)
        urge[in_use] = 0.0
        candidates = np.flatnonzero(urge > 0)
        admitted = largest(self._task, urge, candidates, in_use) if self._favours_zero else urge > 0
        chosen = self._pieces.pieces_of(in_use | admitted) | scale.chosen
        if admitted[candidates].all():
            return chosen, True
        return chosen, not self._lacks(chosen, self._gradient, scale.factor)

    def _urge(self, gradient: Vector, factor: float) -> Vector:
        """How far a proximal gradient step would move each entry from zero."""
        v = self._block.image(-gradient)
        self._block.prox_into(v, factor, v)
        return self._block.A.adjoint(np.abs(v, out=v))

    def _lacks(self, chosen: Mask, gradient: Vector, factor: float) -> bool:
        return is_any(self._pieces.pieces_of(self._urge(gradient, factor) > 0) & ~chosen)

    def _proven(self, pending: list[_Scale], trials: list[Trial]) -> list[Outcome]:
        """The outcomes up to the first trial that has not converged. The sweeps go on from that."""
        gradients, found = self._store.adjoint_of_each([trial.theta for trial in trials]), []
        for scale, trial, gradient in zip(pending, trials, gradients, strict=False):
            self._fit, self._gradient = trial.fit, gradient
            if not trial.is_final:
                break
            outcome, has_converged = self._judged(scale, trial, gradient)
            if not has_converged:
                break
            found.append(outcome)
        return found

    def _judged(self, scale: _Scale, trial: Trial, gradient: Vector) -> tuple[Outcome, bool]:
        """The outcome if the trial has converged, and whether it has. `gradient` is Φᵀθ."""
        fit, block = trial.fit, self._block.times(scale.factor)
        task, rho = replace(self._task, blocks=[block]), self._store.longest**2 or 1.0
        duals, anchor = block.atom_duals(block.image(fit.x - gradient / rho), 1 / rho)
        dual = DualPoint(trial.theta, gradient, [duals], [anchor])
        point = Point(fit.x, fit.objective(scale.factor))
        bounds = self._bounds and self._bounds.of(task)
        certifier = Certifier(task, self._goal.tol, Budget(self._monitor.is_overdue), bounds=bounds)
        is_proven = bounds is not None and certifier.share(point, dual)
        has_converged = is_proven
        if trial.is_final and not (is_proven or self._lacks(scale.chosen, gradient, scale.factor)):
            curvature = float(np.mean(task.loss_curvature(fit.prediction))) or 1.0
            iterate = PrimalDual(fit.x, dual, rho * curvature, curvature, fit.prediction)
            has_converged = self._passes_second_look(certifier, point, iterate)
            scale.work += certifier.budget.spent
            self._aimed_tol *= 1.0 if has_converged else _FINER
        if not is_proven:
            certifier.bound_by_zero()
        values = [scale.factor * fit.penalty]
        state = State(fit.x, dual.multipliers(), values, trial.theta, gradient=gradient)
        sizes = f"{self._method.entries.size} of {fit.x.size} columns"
        route = {
            Way.COORDINATES: f"coordinate sweeps in a compiled loop, on a working set: {sizes}"
        }
        return Outcome(point, Status.CONVERGED, certifier.bound, state, route, dual), has_converged

    def _passes_second_look(self, certifier: Certifier, point: Point, iterate: PrimalDual) -> bool:
        """By an estimate where that may stand in, or a refinement where no sweeps would do."""
        certifier.budget.limit_to(UNNOTICED + self._budget.spent)
        if self._may_estimate:
            if certifier.contradicts(point):
                return False
            return certifier.estimate(point, iterate, 0) >= point.wanted_bound(self._goal.tol)
        if certifier.first_order in (None, -np.inf):
            certifier.refine(point, iterate)
        return certifier.proves(point)
