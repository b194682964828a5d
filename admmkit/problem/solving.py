"""A problem that is checked once, and then solved for any number of penalties."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from admmkit.arrays import Vector, as_numbers
from admmkit.engine.drive.columns import ColumnSolver
from admmkit.engine.drive.engine import Engine
from admmkit.engine.drive.path import smaller_scales
from admmkit.engine.drive.route import open_ways
from admmkit.engine.drive.together import Pilot
from admmkit.engine.model.blocks import Block
from admmkit.engine.model.goal import Evidence, Goal, Status
from admmkit.engine.model.outcome import Outcome, Way
from admmkit.engine.model.planner import Planner, describe
from admmkit.engine.model.point import is_certified
from admmkit.engine.model.task import Task
from admmkit.engine.monitor import Iterate, Monitor
from admmkit.engine.result import ConvergenceWarning, Products, Result, explain
from admmkit.engine.state import State
from admmkit.linsolve import STRATEGIES
from admmkit.operators.channels import design_for
from admmkit.operators.maps import EPSILON, Gather, multiplied_out
from admmkit.penalties.base import Penalty
from admmkit.penalties.shaped import for_columns
from admmkit.problem import checks
from admmkit.problem.inputs import Inputs
from admmkit.problem.tasks import tasks_of, with_blocks

MAX_ITER = 20_000


class Guess(NamedTuple):
    """A warm start that knows the intercept as well."""

    x: Vector
    intercept: Any


class Problem:
    """The arguments of `solve` that do not change along a path. See `solve` for their meaning.

    Parameters
    ----------
    penalty : Penalty
        One like those that will be solved for. It decides the shape and kind of x.
    is_reused : bool
        Whether many solves will follow, so that a dearer factorisation pays.
    """

    def __init__(
        self,
        Phi: Any,
        y: Any,
        penalty: Any,
        *,
        loss: Any = None,
        intercept: bool = False,
        joint: bool = False,
        real: bool = False,
        linear_solver: str = "auto",
        preconditioner: Any = None,
        adjoint_tol: float | None = None,
        is_reused: bool = False,
    ) -> None:
        strategy, self._first = checks.strategy(linear_solver), checks.penalty(penalty)
        inputs = self.inputs = Inputs(
            Phi, y, self._first, loss, real, intercept, joint, adjoint_tol
        )
        self._design_of = partial(
            design_for,
            dims=inputs.dims,
            is_complex=inputs.is_complex,
            preconditioner=_preconditioner(preconditioner, inputs),
            is_reused=is_reused or inputs.y.shape[1] > inputs.channels,
            has_exact_adjoint=inputs.has_exact_adjoint,
        )
        self._is_automatic = linear_solver == "auto" and preconditioner is None
        self._may_rescale = linear_solver in STRATEGIES and preconditioner is None
        if self._is_automatic and inputs.is_better_stored:
            inputs.Phi = multiplied_out(inputs.Phi)
        self._tasks = tasks_of(inputs, self._design_of)
        self._planner = Planner(inputs.n, inputs.is_complex)
        self._engine = Engine(strategy, self._ways())
        self._counted, self._has_solved = Products(0, 0), False

    def with_y(self, y: Any) -> "Problem | None":
        """The problem for another y, unless that needs its own set-up. The two share this one."""
        inputs = self.inputs.with_y(y)
        if inputs is None or (self._is_automatic and inputs.is_better_stored):
            return None
        other = copy(self)
        other.inputs = inputs
        other._tasks = tasks_of(inputs, self._design_of, self._tasks[0].design)
        other._engine = self._engine.with_ways(other._ways())
        other._counted, other._has_solved = Products(*inputs.Phi.tally), False
        return other

    def _ways(self) -> frozenset[Way]:
        return open_ways(
            self._tasks[0],
            len(self._tasks),
            is_automatic=self._is_automatic,
            may_rescale=self._may_rescale,
        )

    def _plans(self, penalty: Penalty) -> list[list[Block]]:
        """The blocks of each problem, or of all. The first penalty is planned only once."""
        each = for_columns(penalty, self.inputs.n_penalised, len(self._tasks)) or [penalty]
        key = len(each) if penalty is self._first else None
        return self._planner.plans(map(self.inputs.restated, each), key)

    def tasks(self, penalty: Penalty) -> Sequence[Task]:
        """What the engine is given for `penalty`, one for each problem."""
        return with_blocks(self._tasks, self._plans(penalty))

    def solve(
        self,
        penalty: Any,
        *,
        tol: float = 1e-6,
        certify: bool = False,
        max_iter: int = MAX_ITER,
        time_limit: float | None = None,
        rho: float | None = None,
        warm_start: Any = None,
        callback: Callable[[Iterate], Any] | None = None,
        progress: bool = False,
    ) -> Result:
        """Solve for `penalty`, without warning if that does not converge."""
        tol, max_iter, time_limit, rho = checks.controls(tol, max_iter, time_limit, rho, callback)
        plans = self._plans(checks.penalty(penalty))
        blocks, tasks = plans[0], with_blocks(self._tasks, plans)
        if certify:
            checks.certifiable(tasks[0])
        goal = Goal(tol, Evidence.PROOF if certify else Evidence.PROOF_OR_ESTIMATE)
        states = self._states(warm_start)
        monitor = Monitor(max_iter, time_limit, callback, progress)
        monitor.present = self._shown
        try:
            outcomes = ColumnSolver(self._engine, goal, monitor, rho).solve(tasks, states)
        finally:
            history = monitor.close()
        if not all(self._planner.confirm(outcome.point.x) for outcome in outcomes):
            # A probe took an operator for a matrix that it is not, so plan anew without guesses.
            return self.solve(
                penalty, tol=tol, certify=certify, max_iter=max_iter, time_limit=time_limit,
                rho=rho, warm_start=warm_start, callback=callback, progress=progress,
            )  # fmt: skip
        self._has_solved = True
        return self._result(outcomes, blocks, monitor, history, tol)

    def follow(
        self, penalty: Any, solved: Result, factors: Vector, *, tol: float = 1e-6,
        certify: bool = False, max_iter: int = MAX_ITER, time_limit: float | None = None,
    ) -> Iterator[Result | None]:  # fmt: skip
        """Converged results for the first few `factors` times a `penalty` that has been `solved`.

        None stands for one that is left to `solve`, as are all after the last. They share one
        solve's time.
        """
        if len(self._tasks) > 1 or not (factors.size and solved.converged):
            return
        task = replace(self._tasks[0], blocks=self._planner.blocks(self.inputs.restated(penalty)))
        pilot = Pilot(task, solved._states[0], solved.iterations)
        goal = Goal(tol, Evidence.PROOF if certify else Evidence.PROOF_OR_ESTIMATE)
        limits = Monitor(int(max_iter), time_limit)
        for found in smaller_scales(self._engine, pilot, factors.tolist(), goal, limits):
            if found is None:
                yield None
                continue
            point, bound = (outcome := found[0]).point, outcome.bound
            if not self._planner.confirm(point.x):
                return
            x, intercept = self.inputs.joined([point.x])
            yield replace(
                solved, x=x, intercept=intercept, objective=point.objective, iterations=found[1],
                gap=None if bound is None else max(point.objective - bound, 0.0),
                certified=is_certified(point, bound, tol), _states=[outcome.state],
            )  # fmt: skip

    def _shown(self, unknowns: Vector) -> Vector:
        """One problem's x, as a callback gets it."""
        inputs = self.inputs
        return inputs.present(unknowns)[: inputs.n_penalised].reshape(inputs.problem_shape)

    def _states(self, warm_start: Any) -> list[State | None]:
        count = len(self._tasks)
        if warm_start is None:
            return [None] * count
        guess = warm_start if isinstance(warm_start, Result | Guess) else Guess(warm_start, None)
        x = as_numbers(guess.x, "warm_start")
        checks.start(x, self.inputs.shape, self.inputs.is_complex)
        kept = guess._states if isinstance(guess, Result) else []
        if len(kept) == count and kept[0].x.size == self._tasks[0].design.Phi.shape[1]:
            # Only this problem's own results know its gradient.
            return [state if self._has_solved else replace(state, gradient=None) for state in kept]
        return [State(column) for column in self.inputs.split(x, guess.intercept)]

    def _result(
        self,
        outcomes: list[Outcome],
        blocks: list[Block],
        monitor: Monitor,
        history: dict[str, Vector],
        tol: float,
    ) -> Result:
        worst = max(outcomes, key=lambda outcome: outcome.status.value)
        unknowns = [outcome.point.x for outcome in outcomes]
        x, intercept = self.inputs.joined(unknowns)
        if self.inputs.is_single and _survives_rounding(unknowns, blocks):
            x = x.astype(np.complex64 if self.inputs.is_complex else np.float32)
        gaps = [max(o.point.objective - o.bound, 0.0) for o in outcomes if o.bound is not None]
        certified = all(is_certified(o.point, o.bound, tol) for o in outcomes)
        loss = self._tasks[0].loss
        lines = [describe(blocks), *outcomes[-1].route.values()]
        if loss is not None and Way.ADMM in outcomes[-1].route:
            lines.insert(1, f"  and {loss.penalty!r} as a block on Phi x")
        before, self._counted = self._counted, Products(*self.inputs.Phi.tally)
        return Result(
            x=x,
            intercept=intercept,
            objective=float(sum(outcome.point.objective for outcome in outcomes)),
            converged=worst.status is Status.CONVERGED,
            gap=float(sum(gaps)) if len(gaps) == len(outcomes) else None,
            certified=certified,
            iterations=monitor.iterations,
            products=Products(self._counted[0] - before[0], self._counted[1] - before[1]),
            history=history,
            plan="\n".join(lines),
            message=explain(worst, monitor, tol, self.inputs.Phi.precision > EPSILON, certified),
            status=worst.status.name.lower(),
            _states=[outcome.state for outcome in outcomes],
        )


#: The options of `solve` that leave the set-up alone.
CONTROLS = tuple(Problem.solve.__kwdefaults__ or ())


def warn_unless_converged(result: Result, stacklevel: int = 3) -> Result:
    if not result.converged:
        warnings.warn(result.message, ConvergenceWarning, stacklevel=stacklevel)
    return result


def _preconditioner(given: Any, inputs: Inputs) -> Callable[[Vector, float], Vector] | None:
    """The caller's, which knows only x, with the diagonal's inverse for any further unknowns."""
    on_x = checks.preconditioner(given, inputs.n_penalised, inputs.is_complex)
    if on_x is None or inputs.n == inputs.n_penalised:
        return on_x
    width, n = 1 + inputs.is_complex, inputs.Phi.shape[1]
    size = inputs.n_penalised * width
    last, squares = inputs.Phi.forward(np.eye(1, n, n - 1)[0]), np.zeros(inputs.n * width - size)
    squares[: n * inputs.channels - size] = last @ last  # An intercept's; Φ sees no hidden ones.
    return lambda r, rho: np.append(on_x(r[:size], rho), r[size:] / (squares + rho))


def _survives_rounding(unknowns: list[Vector], blocks: list[Block]) -> bool:
    """Whether single precision carries no entry of x over a bound."""
    rounded = [x.astype(np.float32).astype(float) for x in unknowns]
    on_x = [
        (block, atom) for block in blocks if isinstance(block.A, Gather) for atom in block.atoms
    ]
    bounds = [(block, atom) for block, atom in on_x if atom.penalty.is_constraint]
    return not any(atom.value(block.image(x)) > 0 for block, atom in bounds for x in rounded)
