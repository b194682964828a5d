"""The whole solve: `Engine.solve` chooses the route, and `run` iterates until the rule is met."""

import numpy as np

from admmkit.arrays import is_any
from admmkit.engine.certify.answer import Answer
from admmkit.engine.certify.rule import StoppingRule
from admmkit.engine.drive.one_prox import prox_solution
from admmkit.engine.drive.schedule import Schedule
from admmkit.engine.drive.working_set import WorkingSet, suits_working_set
from admmkit.engine.drive.zero import zero_solution
from admmkit.engine.methods.admm import Admm, Overflow
from admmkit.engine.methods.compiled import Stepper
from admmkit.engine.methods.linearised import Linearisation
from admmkit.engine.methods.newton import Polish
from admmkit.engine.methods.progress import Tracker
from admmkit.engine.methods.rho import RhoTuner, natural_rho, starting_rho
from admmkit.engine.methods.start import first_iterate, is_misleading, last_state
from admmkit.engine.model.goal import Goal, Status
from admmkit.engine.model.split import Split
from admmkit.engine.model.task import Task
from admmkit.engine.monitor import Monitor
from admmkit.engine.reduce.equilibration import Equilibration
from admmkit.engine.state import Outcome, State
from admmkit.engine.tangent.hessian import Hessian
from admmkit.linsolve.base import BuiltInSolver, System
from admmkit.linsolve.choose import Strategy
from admmkit.linsolve.kept import KeptSolver
from admmkit.operators.columns import Columns
from admmkit.operators.design import Design


def run(admm: Admm, natural: float, goal: Goal, monitor: Monitor, start: State | None) -> Outcome:
    """Step, check now and then, and end when the rule or a limit says so.

    `natural` is the ρ that scales as the problem does.
    """
    hessian, linearisation = Hessian(admm.split), Linearisation(admm)
    stepper, tuner = Stepper(admm), RhoTuner(admm, natural)
    polish = Polish(admm, hessian, natural, monitor.is_overdue)
    schedule, tracker = Schedule(admm), Tracker(admm, natural)
    answer = Answer(admm, goal.tol, start.x if start else None)
    rule = StoppingRule(admm, goal, hessian, monitor.is_overdue)
    try:
        while True:
            most = min(schedule.next_look - admm.steps, monitor.unwatched)
            steps = polish.step() if polish.is_running else stepper.step(most, schedule.promising)
            limit = monitor.count(steps, admm.rho, answer.current_x)
            if not (limit or polish.is_running or schedule.is_due()):
                continue
            point, progress = answer.check(tracker, is_last=limit is not None)
            monitor.record(point.objective, *progress.residuals, admm.rho)
            status = rule.verdict(point, progress, polish.is_running) or limit
            polish.consider(rule.shortfall, point.objective, progress.guess)
            if status is Status.STALLED and not limit and rule.is_resolvable and polish.rescues():
                rule.resume()
            elif status:
                return _outcome(admm, natural, answer, rule, polish, status)
            schedule.checked(rule.shortfall)
            adapt = linearisation.adapt if linearisation.is_running else tuner.adapt
            if polish.is_running or adapt(progress, goal.tol * abs(point.objective), rule.lag):
                schedule.restart()
                stepper.restart()
    except Overflow:
        if rule.prover is None or rule.prover.bound == -np.inf:
            raise
        # The objective is bounded below, so rounding in the x-update is to blame.
        admm.begin_again(answer.final(is_converged=False).x, natural)
        answer.check(Tracker(admm, natural), is_last=True)
        return _outcome(admm, natural, answer, rule, polish, Status.STALLED)
    except KeyboardInterrupt:
        admm.split.prox(admm.s, admm.rho, admm.z)
        answer.check(tracker, is_last=True)
        return _outcome(admm, natural, answer, rule, polish, Status.INTERRUPTED)


def _outcome(
    admm: Admm, natural: float, answer: Answer, rule: StoppingRule, polish: Polish, status: Status
) -> Outcome:
    point = answer.final(is_converged=status is Status.CONVERGED)
    status, bound, dual = rule.conclusion(point, status)
    notes = [f"x-update: {admm.update_description}"]
    notes += ["steps taken in a compiled loop"] * admm.is_compiled
    notes += [f"polished by {polish.steps} Newton steps"] * bool(polish.steps)
    # A part of a task hands on its zeros, which decide the next part.
    x = answer.snapped_x if rule.is_rough else answer.latest.x
    return Outcome(point, status, bound, last_state(admm, x, natural), notes, dual)


class Engine:
    """Solves tasks, and keeps what they can share: factorisations, and picks of columns.

    Parameters
    ----------
    strategy : callable
        Builds the x-update.
    may_rescale, may_shorten, may_pick_columns : bool
        Whether the x-update may be given another system than the caller's: equilibrated, none at
        all where x is 0 or one prox, or that of a working set.
    """

    def __init__(
        self, strategy: Strategy, *, may_rescale: bool, may_shorten: bool, may_pick_columns: bool
    ) -> None:
        self._strategy, self._kept = strategy, KeptSolver()
        self._may_rescale, self._may_shorten = may_rescale, may_shorten
        self._may_pick_columns = may_pick_columns
        self._columns: dict[Design, Columns] = {}

    def solve(
        self, task: Task, goal: Goal, monitor: Monitor, start: State | None, rho: float | None
    ) -> Outcome:
        """Solve from `start`, or cold. A given `rho` replaces the usual starting value."""
        is_at_zero = start is None or not is_any(start.x)
        if is_at_zero and self._may_shorten and (zero := zero_solution(task, goal, monitor)):
            return zero
        if self._may_shorten and (prox := prox_solution(task, goal, monitor)):
            return prox
        if self._may_pick_columns and suits_working_set(task):
            if task.design not in self._columns:
                self._columns[task.design] = Columns(task.design)
            rounds = WorkingSet(task, self._equilibrated, self._columns[task.design], monitor)
            return rounds.solve(goal, start, rho)
        if start and not is_at_zero and is_misleading(task, task.loss_of(start.x)):
            start = None
        return self._equilibrated(task, goal, monitor, start, rho)

    def scaling(self, task: Task) -> Equilibration | None:
        """The units in which the task is solved, unless they are its own."""
        return Equilibration.of(task) if self._may_rescale else None

    def solver(self, split: Split) -> BuiltInSolver:
        """The x-update for `split`: the last one, if that still fits."""
        design = split.task.design
        terms = [(block.weight, block.A) for block in split.blocks if block is not split.loss]
        system = System(design, split.K, has_moving_target=split.loss is not None)
        return self._kept.get(design, terms, lambda: self._strategy(system))

    def _equilibrated(
        self, task: Task, goal: Goal, monitor: Monitor, start: State | None, rho: float | None
    ) -> Outcome:
        scaling = self.scaling(task)
        if scaling is None:
            return self._by_admm(task, goal, monitor, start, rho)
        start = start and scaling.scaled_state(start)
        with monitor.seen_through(scaling.unscaled_x):
            return scaling.unscaled(self._by_admm(scaling.task, goal, monitor, start, rho))

    def _by_admm(
        self, task: Task, goal: Goal, monitor: Monitor, start: State | None, rho: float | None
    ) -> Outcome:
        split = Split(task)
        natural = natural_rho(split)
        start = start and start.at_scale(natural)
        solver = self.solver(split)
        admm = first_iterate(split, solver, starting_rho(split, natural, start, rho), start)
        return run(admm, natural, goal, monitor, start)
