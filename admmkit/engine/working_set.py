"""Solve on a growing set of columns, and check optimality on all of them.

Where the answer is sparse, most columns of Φ only cost time. Each round solves the problem with
x held at zero outside the set: roughly while the set still changes much, and then in full.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from admmkit.arrays import Mask, Vector, is_any
from admmkit.engine.gap import atom_duals
from admmkit.engine.goal import Evidence, Goal, Status
from admmkit.engine.monitor import Monitor
from admmkit.engine.multipliers import Descent, loss_gradient
from admmkit.engine.outside import outside_errors
from admmkit.engine.restriction import Restriction, can_restrict
from admmkit.engine.selection import Choice, choose, most_wrong
from admmkit.engine.session import Session
from admmkit.engine.split import Task
from admmkit.engine.start import carried_multipliers
from admmkit.engine.state import Outcome, State
from admmkit.kernels.vectors import norm, squared_distance
from admmkit.operators.columns import Columns
from admmkit.operators.maps import Matrix

# Below these sizes a product with all of Φ costs less than the bookkeeping.
_FEWEST_COLUMNS, _FEWEST_ENTRIES = 500, 100_000
# A round is solved to this share of what its new columns promise to gain, within these bounds.
# Below the lower one the set has nearly settled, and the round is solved in full.
_SHARE_OF_GAIN, _ROUGHEST, _SETTLED = 0.3, 0.1, 3e-4
# Beyond this share of the columns, the whole problem is solved. A tall Φ is cheap to iterate on.
_LARGEST_SHARE, _LARGEST_SHARE_IF_TALL = 0.7, 0.3
# After so many rounds no column leaves the set, so that it cannot cycle.
_ROUNDS_THAT_DROP = 5
# Nor is any round rough after so many.
_ROUGH_ROUNDS = 20
_SOLVED = (Status.CONVERGED, Status.STALLED)


def suits(task: Task) -> bool:
    """Whether Φ is large with columns to pick, and the penalty can be restricted to them."""
    Phi = task.design.Phi
    if not isinstance(Phi, Matrix) or Phi.shape[1] < _FEWEST_COLUMNS or Phi.cost < _FEWEST_ENTRIES:
        return False
    return can_restrict(task)


class WorkingSet:
    """Solves one task through a sequence of smaller ones."""

    def __init__(self, task: Task, session: Session, columns: Columns, monitor: Monitor) -> None:
        self._task, self._session, self._columns, self._monitor = task, session, columns, monitor
        self._m, self._n = task.design.Phi.shape
        self._step = 1 / columns.curvature
        self._support: Mask = np.zeros(self._n, dtype=bool)
        self._rounds, self._with_gap = 0, True
        self._last: Outcome | None = None

    def solve(self, goal: Goal, start: State | None, rho: float | None, with_gap: bool) -> Outcome:
        self._with_gap = with_gap or goal.evidence is Evidence.PROOF
        try:
            outcome = self._solve_in_rounds(goal, start, rho)
        except KeyboardInterrupt:
            if self._last is None:
                raise
            outcome = replace(self._last, status=Status.INTERRUPTED)
        if self._last is not None:
            size, rounds = np.count_nonzero(self._support), self._rounds
            outcome.notes.append(f"working set: {size} of {self._n} columns in round {rounds}")
        return outcome

    def _solve_in_rounds(self, goal: Goal, start: State | None, rho: float | None) -> Outcome:
        task, aim = self._task, goal
        state, gradient, objective = self._begin(start)
        choice = choose(task, state, gradient, self._step, self._support)
        required = np.zeros(self._n, dtype=bool)
        if state.working_set is not None and choice.gain <= goal.tol * objective:
            required = state.working_set  # Little has changed, so that set will do again.
        is_checked = bool(start and start.multipliers)  # Whether all multipliers are up to date.
        while True:
            self._support = choice.support | required
            if self._is_too_large(choice):
                self._last = None
                return self._session.solve(task, goal, self._monitor, start, rho, self._with_gap)
            rough = (
                _rough_goal(choice, objective, aim.tol) if self._rounds < _ROUGH_ROUNDS else None
            )
            multipliers = state.multipliers if is_checked and not rough else choice.multipliers
            outcome = self._last = self._solve_on_support(rough or aim, start, multipliers, rho)
            start = state = outcome.state
            rho, objective, is_checked = None, outcome.point.objective, not rough
            gradient = state.gradient = self._gradient(state)
            if not rough or self._rounds >= _ROUNDS_THAT_DROP:
                required = self._support
            if not rough or self._monitor.limit or outcome.status not in _SOLVED:
                missing = self._check(outcome, aim, is_rough=bool(rough))
                if missing is None:
                    if not _lacks_proof(outcome, goal):
                        return outcome
                    aim = aim._replace(tol=aim.tol / 10)
                if self._monitor.limit:
                    return replace(outcome, status=self._monitor.limit)
                required = required if missing is None else required | missing
            choice = choose(task, state, gradient, self._step, self._support)

    def _check(self, outcome: Outcome, aim: Goal, is_rough: bool) -> Mask | None:
        """The columns that another round must add, or None if none is called for. Sets the gap."""
        task, state = self._task, outcome.state
        assert state.gradient is not None
        descent = Descent(task.blocks, state.x, state.gradient, self._step, state.multipliers)
        allowed = aim.tol * abs(outcome.point.objective) / 10
        is_strict = aim.evidence is not Evidence.ESTIMATE
        before = replace(state, multipliers=[m.copy() for m in state.multipliers])
        inside = partial(self._descent_inside, before)
        errors = outside_errors(state, descent, inside, self._support, allowed, is_strict)
        is_unfinished = outcome.status in _SOLVED and (is_rough or errors is not None)
        if self._with_gap and (self._monitor.limit or not is_unfinished):
            outcome.gap = self._gap(outcome, descent)
        if not is_unfinished:
            return None
        if errors is None:
            return self._support
        # With nothing to blame for a doubt, all columns are taken.
        return most_wrong(task, state.x, errors) if is_any(errors) else ~self._support

    def _descent_inside(self, state: State) -> Descent:
        assert state.gradient is not None
        part = Restriction(self._task, self._support, self._columns.design(self._support))
        inside, gradient = part.narrow(state), state.gradient[self._support]
        return Descent(part.task.blocks, inside.x, gradient, self._step, inside.multipliers)

    def _begin(self, start: State | None) -> tuple[State, Vector, float]:
        """A state with multipliers of its own, and the gradient and objective there."""
        task = self._task
        state = start or State(np.zeros(self._n))
        prediction, theta = self._columns.product(state.x), state.theta
        if theta is None or theta.size != task.y.size or task.loss is None:
            theta = loss_gradient(task, prediction, 1 / (norm(task.y) or 1.0))
        carried = carried_multipliers(task, state) or [np.zeros(b.A.shape[0]) for b in task.blocks]
        state = replace(state, multipliers=[m.copy() for m in carried], values=[], theta=theta)
        self._support = state.x != 0
        objective = sum(block.value(block.image(state.x)) for block in task.blocks)
        if task.loss:
            return state, self._gradient(state), objective + task.loss.value(prediction)
        if state.gradient is not None and task.design.is_reused:  # As along a path.
            gradient = state.gradient
        else:
            gradient = self._gradient(state) if start else -task.design.project(task.y)
        return state, gradient, objective + 0.5 * squared_distance(prediction, task.y)

    def _gradient(self, state: State) -> Vector:
        assert state.theta is not None
        return self._task.design.Phi.adjoint(state.theta)

    def _is_too_large(self, choice: Choice) -> bool:
        size = int(np.count_nonzero(self._support))
        if self._m >= 2 * self._n:
            return max(size, choice.wanted) > _LARGEST_SHARE_IF_TALL * self._n
        return size > _LARGEST_SHARE * self._n

    def _solve_on_support(
        self, goal: Goal, start: State | None, multipliers: list[Vector], rho: float | None
    ) -> Outcome:
        """One round, reported in terms of the whole task. Updates `multipliers`."""
        part = Restriction(self._task, self._support, self._columns.design(self._support))
        start = start and part.narrow(replace(start, multipliers=multipliers))
        with self._monitor.seen_through(part.widen):
            outcome = self._session.solve(
                part.task, goal, self._monitor, start, rho, with_gap=False
            )
        self._rounds += 1
        outcome.state = part.widen_state(outcome.state, multipliers)
        outcome.point = outcome.point._replace(x=outcome.state.x)
        return outcome

    def _gap(self, outcome: Outcome, descent: Descent) -> float | None:
        certifier, state = self._session.certifier(self._task), outcome.state
        if certifier is None:
            return None
        pairs = zip(self._task.blocks, descent.states, strict=True)
        duals = [dual for block, (v, rho) in pairs for dual in atom_duals(block, v, rho)]
        assert state.theta is not None and state.rho is not None
        balance = 1 / state.loss_weight if state.loss_weight else state.rho
        return certifier.gap(outcome.point, state.theta, duals, balance, descent.gradient)


def _rough_goal(choice: Choice, objective: float, tol: float) -> Goal | None:
    """A goal in keeping with what the new columns will gain, or None if the set has settled."""
    rough = _SHARE_OF_GAIN * choice.gain / (abs(objective) or 1.0)
    return Goal(min(rough, _ROUGHEST), Evidence.HINT) if rough > max(_SETTLED, tol) else None


def _lacks_proof(outcome: Outcome, goal: Goal) -> bool:
    """Whether the set's own gap was met, but that of the whole task, which is asked for, is not."""
    is_asked = goal.evidence is Evidence.PROOF and outcome.status is Status.CONVERGED
    return is_asked and (outcome.gap or 0.0) > goal.tol * abs(outcome.point.objective)
