"""The rounds of a working set.

Where the answer is sparse, most columns of Φ only cost time. Each round solves the problem with
x held at zero outside the set: roughly while the set still changes much, and then in full.
"""

from dataclasses import replace

import numpy as np

from admmkit.arrays import Mask, Vector, is_any
from admmkit.engine.certify.certifier import is_proof_within_reach, is_too_large_to_prove
from admmkit.engine.certify.refinement import Picked, can_refine
from admmkit.engine.drive.outside import judge_whole
from admmkit.engine.drive.selection import Choice, choose, most_wrong
from admmkit.engine.methods.start import carried_multipliers, is_misleading
from admmkit.engine.model.goal import Evidence, Goal, Status
from admmkit.engine.model.outcome import Outcome, Way
from admmkit.engine.model.point import Point
from admmkit.engine.model.split import Split
from admmkit.engine.model.task import Task
from admmkit.engine.monitor import Monitor
from admmkit.engine.reduce.base import Solve
from admmkit.engine.reduce.equilibration import Equilibration
from admmkit.engine.reduce.restriction import (
    Restriction,
    can_restrict,
    is_zero_feasible,
    missing_capabilities,
)
from admmkit.engine.state import State
from admmkit.engine.tangent.backend import choose_backend, cost_with_derivatives
from admmkit.kernels.vectors import norm
from admmkit.operators.channels import stored_channels
from admmkit.operators.columns import Columns
from admmkit.operators.maps import LinearMap, Matrix

# Below these sizes a product with all of Φ costs less than the bookkeeping. For its prox and
# its history, a column costs a step as much as the last number of entries.
_FEWEST_COLUMNS, _FEWEST_ENTRIES, _PER_COLUMN = 500, 100_000, 50
# A round is solved to this share of what its new columns promise to gain, within these bounds.
# Below the lower one the set has nearly settled, and the round is solved in full.
_SHARE_OF_GAIN, _ROUGHEST, _SETTLED = 0.3, 0.1, 3e-4
# Beyond this share of the columns, the whole problem is solved. The second holds where one
# factorisation beats the rounds' CG: for a tall Φ, and for squared norms that stay so uneven.
_LARGEST_SHARE, _LARGEST_SHARE_BY_CG, _UNEVEN = 0.7, 0.25, 1e3
# After so many rounds no column leaves the set, so that it cannot cycle.
_ROUNDS_THAT_DROP = 5
# Nor is any round rough after so many.
_ROUGH_ROUNDS = 20
# A full round leaves this share of `tol` to the columns outside. If none of them is to blame for a
# failure, it is solved more finely by the second factor, down to the third, and then on all.
_INSIDE, _FINER, _FINEST = 0.5, 0.1, 1e-4
# On too few columns a task may be infeasible, and its multipliers then show which are missing. So a
# round waits only so many steps for a feasible point, and a rough one this share of them.
_PATIENCE, _ROUGH_SHARE = 200, 0.03
_SOLVED = (Status.CONVERGED, Status.STALLED)


def is_large(Phi: LinearMap) -> bool:
    """Whether a product with all of Φ costs more than the bookkeeping of a set of its columns."""
    n = Phi.shape[1]
    return n >= _FEWEST_COLUMNS and Phi.cost + _PER_COLUMN * n >= _FEWEST_ENTRIES


def suits_working_set(task: Task) -> bool:
    """Whether Φ is large with columns to pick, and the answer is likely to need few."""
    Phi = task.design.Phi
    has_columns = isinstance(Phi, Matrix) or stored_channels(Phi)
    if not (has_columns and is_large(Phi)):
        return False
    if len(task.design.dims) > 1 and isinstance(Phi, Matrix) and not can_refine(task):
        return False  # A set of pixels is no grid, which the quickest x-updates need.
    return can_restrict(task)


class WorkingSet:
    """Solves one task through a sequence of smaller ones, each by `solve`."""

    def __init__(self, task: Task, solve: Solve, columns: Columns, monitor: Monitor) -> None:
        self._task, self._solve, self._columns, self._monitor = task, solve, columns, monitor
        self._m, self._n = task.design.Phi.shape
        self._step = 1 / columns.curvature
        self._support: Mask = np.zeros(self._n, dtype=bool)
        self._rounds = 0
        self._last: Outcome | None = None
        self._part: Task | None = None
        self._is_dense = isinstance(task.design.Phi.matrix, np.ndarray)
        self._seen: list[Point] = []

    def solve(self, goal: Goal, start: State | None, rho: float | None) -> Outcome:
        prediction = self._columns.product(start.x) if start else np.zeros(self._m)
        if start and is_misleading(self._task, self._task.loss_at(prediction)):
            start, prediction = None, np.zeros(self._m)
        try:
            outcome = self._solve_in_rounds(goal, start, prediction, rho)
            if outcome is None:
                start, rho = (self._last.state, None) if self._last else (start, rho)
                self._last = None
                outcome = self._solve(self._task, goal, self._monitor, start, rho)
        except KeyboardInterrupt:
            if self._last is None:
                raise
            outcome = replace(self._last, status=Status.INTERRUPTED)
        if outcome.status is not Status.CONVERGED:
            outcome.point = min([outcome.point, *self._seen], key=lambda p: p.rank(goal.tol))
        if self._last is not None:
            size, rounds = np.count_nonzero(self._support), self._rounds
            lines = [f"working set: {size} of {self._n} columns in round {rounds}"]
            line = "\n".join(lines + missing_capabilities(self._task))
            outcome.route = outcome.route | {Way.WORKING_SET: line}
        return outcome

    def _solve_in_rounds(
        self, goal: Goal, start: State | None, prediction: Vector, rho: float | None
    ) -> Outcome | None:
        """None once it is better to go on with all the columns."""
        task, monitor = self._task, self._monitor
        state, objective = self._begin(start, prediction)
        choice = choose(task, state, self._step, self._support)
        required = np.zeros(self._n, dtype=bool)
        if state.working_set is not None and choice.gain <= goal.tol * objective:
            required = state.working_set  # Little has changed, so that set will do again.
        is_checked = bool(start and start.multipliers)  # Whether all multipliers are up to date.
        patience = np.inf if is_zero_feasible(task) else _PATIENCE
        aim = Goal(_INSIDE * goal.tol, Evidence.GUESS_AND_DUAL, patience)
        while True:
            self._support = self._columns.whole_rows(choice.support | required)
            if self._is_too_large(choice) or aim.tol < _FINEST * goal.tol:
                return None
            rough = _rough_goal(choice, objective, aim) if self._rounds < _ROUGH_ROUNDS else None
            if goal.evidence is Evidence.GUESS and self._last and not rough:
                return self._last  # The caller only wants the set.
            multipliers = state.multipliers if is_checked and not rough else choice.multipliers
            outcome, part = self._solve_on_support(rough or aim, start, multipliers, rho)
            start = state = outcome.state
            rho, objective, is_checked = None, outcome.point.objective, not rough
            if not rough or self._rounds >= _ROUNDS_THAT_DROP:
                required = self._support
            if outcome.status is Status.INFEASIBLE:
                if not rough and not monitor.limit:
                    return None
                outcome.status = monitor.limit or Status.STALLED
            is_stopped = monitor.limit is not None or outcome.status not in _SOLVED
            if rough and monitor.limit and outcome.status in _SOLVED:
                outcome.status = monitor.limit
            if is_stopped or not rough:
                picked, needs_proof = (
                    Picked(self._support, part.design),
                    self._needs_proof(part, goal),
                )
                errors = judge_whole(task, outcome, goal.tol, picked, needs_proof, monitor)
                if errors is None:
                    return replace(outcome, status=Status.CONVERGED)
                if is_stopped:
                    limit = monitor.limit if outcome.status in _SOLVED else None
                    return replace(outcome, status=limit or outcome.status)
                missing = most_wrong(task, state.x, errors, self._support)
                if not is_any(missing) and outcome.status is Status.STALLED:
                    return outcome
                if not is_any(missing):
                    is_guess = aim.evidence is Evidence.GUESS_AND_DUAL
                    aim = Goal(aim.tol * (1 if is_guess else _FINER), goal.evidence, patience)
                required = required | missing
            choice = choose(task, state, self._step, self._support)

    def _begin(self, start: State | None, prediction: Vector) -> tuple[State, float]:
        """A state with multipliers and a gradient of its own, and the objective there."""
        task = self._task
        state = start or State(np.zeros(self._n))
        theta, gradient = state.theta, state.gradient
        if theta is None or theta.size != task.y.size or task.loss is None:
            theta = task.loss_gradient(prediction, 1 / (norm(task.loss_target()) or 1.0))
        if task.loss is None and start is None:
            gradient = -task.design.project(task.y)
        elif task.loss or gradient is None or not task.design.is_reused:  # Else as along a path.
            gradient = task.design.Phi.adjoint(theta)
        carried = carried_multipliers(task, state) or [np.zeros(b.A.shape[0]) for b in task.blocks]
        multipliers = [multiplier.copy() for multiplier in carried]
        self._support = state.x != 0
        objective = task.loss_at(prediction) + task.penalty_at(state.x)
        if start and objective < np.inf:
            self._seen.append(Point(state.x.copy(), objective))
        state = replace(state, multipliers=multipliers, values=[], theta=theta, gradient=gradient)
        return state, objective

    def _needs_proof(self, part: Task, goal: Goal) -> bool:
        task = self._task
        if goal.evidence is Evidence.PROOF or task.without_dual:
            return not task.without_dual
        if is_too_large_to_prove(split := Split(part)):
            return False
        backend = choose_backend(split)
        # With an operator in a term, a proof takes factorisations, which may outweigh all rounds.
        rounds = self._rounds * task.design.Phi.cost
        if not can_refine(task) and cost_with_derivatives(split, backend) > rounds:
            split = Split(task)
            backend = choose_backend(split)
        return is_proof_within_reach(split, backend, goal.tol)

    def _is_too_large(self, choice: Choice) -> bool:
        size = int(np.count_nonzero(self._support))
        if self._m >= 2 * self._n:
            return max(size, choice.wanted) > _LARGEST_SHARE_BY_CG * self._n
        if size > _LARGEST_SHARE_BY_CG * self._n and self._part and self._is_dense:
            least, largest = self._part.design.spread
            if largest > _UNEVEN * least and Equilibration.of(self._part) is None:
                return True
        # Behind an operator the set grows at its edges, and a start on all columns is dear.
        return size > _LARGEST_SHARE * self._n if can_refine(self._task) else size == self._n

    def _solve_on_support(
        self, goal: Goal, start: State | None, multipliers: list[Vector], rho: float | None
    ) -> tuple[Outcome, Task]:
        """One round, in terms of the whole task, and the smaller task that it solved."""
        design = self._columns.design(self._support)
        part = Restriction(self._task, self._support, design, multipliers)
        self._last = part.solved_by(self._solve, goal, self._monitor, start, rho)
        self._rounds, self._part = self._rounds + 1, part.task
        self._seen = [min([self._last.point, *self._seen], key=lambda p: p.rank(goal.tol))]
        return self._last, part.task


def _rough_goal(choice: Choice, objective: float, aim: Goal) -> Goal | None:
    """A goal in keeping with what the new columns will gain, or None if the set has settled."""
    rough = _SHARE_OF_GAIN * choice.gain / (abs(objective) or 1.0) if objective < np.inf else np.inf
    if rough <= max(_SETTLED, aim.tol):
        return None
    return Goal(min(rough, _ROUGHEST), Evidence.GUESS, _ROUGH_SHARE * aim.patience)
