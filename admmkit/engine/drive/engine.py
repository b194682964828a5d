"""Take a task along its route."""

from collections.abc import Callable
from copy import copy
from functools import partial
from typing import NamedTuple, TypeVar

from admmkit.arrays import is_any
from admmkit.engine.drive.descent import Descent
from admmkit.engine.drive.route import choose_route
from admmkit.engine.drive.run import Run
from admmkit.engine.drive.shortcuts import prox_solution, zero_solution
from admmkit.engine.drive.working_set import WorkingSet
from admmkit.engine.methods.pieces import partition
from admmkit.engine.methods.rho import natural_rho, starting_rho, weigh_lanes
from admmkit.engine.methods.start import first_iterate, is_misleading
from admmkit.engine.model.goal import Goal
from admmkit.engine.model.outcome import Outcome, Way
from admmkit.engine.model.split import Split
from admmkit.engine.model.task import Task
from admmkit.engine.monitor import Monitor
from admmkit.engine.reduce.base import Reduction
from admmkit.engine.reduce.equilibration import Equilibration
from admmkit.engine.reduce.tall import Triangular, TriangularFactor
from admmkit.engine.state import State
from admmkit.linsolve.base import BuiltInSolver, System
from admmkit.linsolve.choose import Strategy
from admmkit.linsolve.kept import KeptSolver
from admmkit.operators.columns import Columns
from admmkit.operators.design import Design
from admmkit.operators.lines import ColumnStore

Kept = TypeVar("Kept")


class _Request(NamedTuple):
    task: Task
    goal: Goal
    monitor: Monitor
    start: State | None
    rho: float | None


class Engine:
    """Solves tasks, and keeps what they can share: factorisations, and picks of columns.

    Parameters
    ----------
    strategy : callable
        Builds the x-update.
    ways : frozenset of Way
        Those that a route may take.
    """

    def __init__(self, strategy: Strategy, ways: frozenset[Way]) -> None:
        self._strategy, self.ways, self._kept = strategy, ways, KeptSolver()
        self._columns: dict[Design, Columns] = {}
        self._stores: dict[Design, ColumnStore] = {}
        self._lane_factors: dict[Design, tuple[float, ...]] = {}  # Those of the kept solver.
        self._factors: dict[Design, TriangularFactor] = {}

    def with_ways(self, ways: frozenset[Way]) -> "Engine":
        """An engine that shares all that this one keeps."""
        other = copy(self)
        other.ways = ways
        return other

    def solve(
        self, task: Task, goal: Goal, monitor: Monitor, start: State | None, rho: float | None,
        after: Way | None = None,
    ) -> Outcome:  # fmt: skip
        """Solve from `start`, or cold. A given `rho` replaces the usual starting value.

        A task that some way has reduced takes only the ways that come `after` that one.
        """
        request = _Request(task, goal, monitor, start, rho)
        outcomes = (self._take(way, request) for way in choose_route(task, start, self.ways, after))
        return next(outcome for outcome in outcomes if outcome)

    def descent(
        self, task: Task, goal: Goal, monitor: Monitor, start: State | None
    ) -> Descent | None:
        """Coordinate sweeps for the task, if its route would take them."""
        is_open = choose_route(task, start, self.ways & {Way.COORDINATES})
        return self._descent(task, goal, monitor, start) if is_open else None

    def reduction(self, way: Way, task: Task) -> Reduction | None:
        """The task on a triangular factor, or equilibrated, unless that way would gain nothing."""
        if way not in self.ways:
            return None
        if way is Way.EQUILIBRATED:
            return Equilibration.of(task)
        if task.design not in self._factors:
            self._factors[task.design] = TriangularFactor(task.design)
        return Triangular.of(task, self._factors[task.design])

    def solver(self, split: Split) -> BuiltInSolver:
        """The x-update for `split`: the last one, if that still fits."""
        design = split.task.design
        terms = [(block.weight, block.A) for block in split.blocks if block is not split.loss]
        system = System(design, split.K, has_moving_target=split.loss is not None)
        return self._kept.get(design, terms, lambda: self._strategy(system))

    def _take(self, way: Way, request: _Request) -> Outcome | None:
        """None if the way declines."""
        task, goal, monitor, start, rho = request
        if way is Way.ZERO:
            return zero_solution(task, goal, monitor)
        if way is Way.ONE_PROX:
            return prox_solution(task, goal, monitor)
        if way is Way.ADMM:
            return self._by_admm(*request)
        onward = partial(self.solve, after=way)
        if way is Way.COORDINATES:
            # A caller who gives ρ asks for ADMM.
            if rho or (descent := self._descent(task, goal, monitor, start)) is None:
                return None
            return descent.solve() or onward(task, goal, monitor, descent.state, rho)
        if way is Way.WORKING_SET:
            columns = _kept_for(task.design, self._columns, Columns)
            return WorkingSet(task, onward, columns, monitor).solve(goal, start, rho)
        reduction = self.reduction(way, task)
        return reduction.solved_by(onward, goal, monitor, start, rho) if reduction else None

    def _descent(
        self, task: Task, goal: Goal, monitor: Monitor, start: State | None
    ) -> Descent | None:
        if (pieces := partition(task)) is None:
            return None
        store = _kept_for(task.design, self._stores, ColumnStore)
        return Descent(task, pieces, store, goal, monitor, start)

    def _by_admm(
        self, task: Task, goal: Goal, monitor: Monitor, start: State | None, rho: float | None
    ) -> Outcome:
        if start and is_any(start.x) and is_misleading(task, task.loss_of(start.x)):
            start = None
        split = Split(task)
        natural = natural_rho(split)
        start = start and start.at_scale(natural)
        rho = starting_rho(split, natural, start, rho)
        known = self._lane_factors.get(task.design, ())
        factors = (start and start.lane_factors) or known
        rho = weigh_lanes(split, rho, factors, may_reweigh=Way.EQUILIBRATED in self.ways)
        admm = first_iterate(split, self.solver, rho, start)
        outcome = Run(admm, natural, goal, monitor, start, self.ways, bool(known)).outcome()
        self._lane_factors.clear()
        self._lane_factors[task.design] = outcome.state.lane_factors
        return outcome


def _kept_for(design: Design, kept: dict[Design, Kept], make: Callable[[Design], Kept]) -> Kept:
    if design not in kept:
        kept.clear()  # Columns of y with their own weights each have a design.
        kept[design] = make(design)
    return kept[design]
