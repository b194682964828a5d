"""A problem that is checked once, and then solved for any number of penalties."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from admmkit.arrays import Vector, as_numbers, as_pairs
from admmkit.engine.batch.columns import ColumnSolver
from admmkit.engine.blocks import Block
from admmkit.engine.goal import Evidence, Goal, Status
from admmkit.engine.monitor import Iterate, Monitor
from admmkit.engine.planning import plan
from admmkit.engine.result import ConvergenceWarning, Products, Result, explain
from admmkit.engine.solve import Engine
from admmkit.engine.state import Outcome, State
from admmkit.engine.stopping.rule import is_certified
from admmkit.engine.task import Task
from admmkit.linsolve import STRATEGIES
from admmkit.operators.design import Design, is_wide
from admmkit.operators.maps import EPSILON, Identity
from admmkit.problem import checks
from admmkit.problem.inputs import Inputs
from admmkit.problem.tasks import column_tasks

MAX_ITER = 20_000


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
        real: bool = False,
        linear_solver: str = "auto",
        preconditioner: Any = None,
        is_reused: bool = False,
    ) -> None:
        strategy = checks.strategy(linear_solver)
        inputs = self.inputs = Inputs(Phi, y, checks.penalty(penalty), loss, real)
        m, count = inputs.y.shape
        design_of = partial(
            Design,
            dims=inputs.dims,
            is_complex=inputs.is_complex,
            preconditioner=checks.preconditioner(preconditioner, inputs.n, inputs.is_complex),
            is_reused=is_reused or count > 1,
        )
        self._tasks = column_tasks(inputs, design_of)
        self._planner = plan.Planner(inputs.n, inputs.is_complex)
        is_automatic = linear_solver == "auto" and preconditioner is None
        self._engine = Engine(
            strategy,
            may_rescale=linear_solver in STRATEGIES and preconditioner is None,
            may_shorten=is_automatic,
            # Columns of y do better to share the factorisation of all of a tall Φ.
            may_pick_columns=is_automatic and (count == 1 or is_wide(m, inputs.n)),
        )
        self._counted = Products(0, 0)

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
        blocks = self._planner.blocks(checks.penalty(penalty))
        tasks = [Task(task.design, task.y, task.loss, blocks) for task in self._tasks]
        if certify:
            checks.certifiable(tasks[0])
        goal = Goal(tol, Evidence.PROOF if certify else Evidence.PROOF_OR_ESTIMATE)
        states = self._states(warm_start)
        monitor = Monitor(max_iter, time_limit, callback, progress)
        monitor.present = lambda x: self.inputs.present(x).reshape(self.inputs.column_shape)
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
        return self._result(outcomes, blocks, monitor, history, tol)

    def _states(self, warm_start: Any) -> list[State | None]:
        count = len(self._tasks)
        if warm_start is None:
            return [None] * count
        is_result = isinstance(warm_start, Result)
        x = as_numbers(warm_start.x if is_result else warm_start, "warm_start")
        checks.start(x, self.inputs.shape, self.inputs.is_complex)
        kept = warm_start._states if is_result else []
        if len(kept) == count and kept[0].x.size == self.inputs.Phi.shape[1]:
            return list(kept)
        return [State(column) for column in self.inputs.split(x)]

    def _result(
        self,
        outcomes: list[Outcome],
        blocks: list[Block],
        monitor: Monitor,
        history: dict[str, Vector],
        tol: float,
    ) -> Result:
        worst = max(outcomes, key=lambda outcome: outcome.status.value)
        x = np.concatenate([self.inputs.present(o.point.x)[:, None] for o in outcomes], axis=1)
        x = _in_single_precision(x, blocks) if self.inputs.is_single else x
        gaps = [max(o.point.objective - o.bound, 0.0) for o in outcomes if o.bound is not None]
        certified = all(is_certified(o.point, o.bound, tol) for o in outcomes)
        loss = self._tasks[0].loss
        lines = [plan.describe(blocks), *outcomes[-1].notes]
        if loss is not None:
            lines.insert(1, f"  and {loss.penalty!r} as a block on Phi x")
        tallies = {id(t.design.Phi.tally): t.design.Phi.tally for t in self._tasks}.values()
        before, self._counted = self._counted, Products(*map(sum, zip(*tallies, strict=True)))
        return Result(
            x=x.reshape(self.inputs.shape),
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


def warn_unless_converged(result: Result, stacklevel: int = 3) -> Result:
    if not result.converged:
        warnings.warn(result.message, ConvergenceWarning, stacklevel=stacklevel)
    return result


def _in_single_precision(x: Vector, blocks: list[Block]) -> Vector:
    """The columns x in single precision, unless rounding would carry one over a bound."""
    rounded = x.astype(np.complex64 if x.dtype.kind == "c" else np.float32)
    on_x = [atom for block in blocks if isinstance(block.A, Identity) for atom in block.atoms]
    bounds = [atom for atom in on_x if atom.penalty.is_constraint]
    crossed = (atom.value(as_pairs(c.astype(x.dtype))) > 0 for atom in bounds for c in rounded.T)
    return x if any(crossed) else rounded
