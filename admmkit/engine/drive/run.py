"""One run of ADMM on one task: step, check now and then, and end when the rule says so."""

from admmkit.budget import Budget
from admmkit.engine.drive.rule import StoppingRule
from admmkit.engine.drive.schedule import Schedule
from admmkit.engine.methods.admm import Admm, Overflow
from admmkit.engine.methods.answer import Answer
from admmkit.engine.methods.compiled import Stepper
from admmkit.engine.methods.linearised import Linearisation
from admmkit.engine.methods.newton import Newton
from admmkit.engine.methods.progress import Tracker
from admmkit.engine.methods.rho import RhoTuner
from admmkit.engine.methods.start import last_state
from admmkit.engine.model.goal import Goal, Status
from admmkit.engine.model.outcome import Outcome, Way
from admmkit.engine.monitor import Monitor
from admmkit.engine.state import State


class Run:
    """Takes `admm` from its first iterate to the `goal`, by those of the `ways` that apply.

    `natural` is the ρ that scales as the problem does, and `start` the state that the iterate was
    made from. A run that is stopped returns nothing worse than that. It `is_weighed` if an earlier
    one has found the weights of its blocks.
    """

    def __init__(
        self, admm: Admm, natural: float, goal: Goal, monitor: Monitor, start: State | None,
        ways: frozenset[Way], is_weighed: bool = False,
    ) -> None:  # fmt: skip
        self._admm, self._natural, self._goal, self._monitor = admm, natural, goal, monitor
        self._ways = ways
        self._linearisation = Linearisation(admm, is_allowed=Way.LINEARISED in ways)
        self._stepper = Stepper(admm, may_compile=Way.COMPILED in ways)
        self._tuner = RhoTuner(admm, natural, Way.EQUILIBRATED in ways, is_weighed)
        self._tracker = Tracker(admm, natural)
        self._schedule = Schedule(admm)
        self._answer = Answer(admm, goal.tol, start.x if start else None)
        rule = self._rule = StoppingRule(admm, goal, monitor.is_overdue)
        budget = Budget(monitor.is_overdue)
        self._newton = Newton(admm, natural, lambda: rule.certifier.backend, budget)

    def outcome(self) -> Outcome:
        admm, answer = self._admm, self._answer
        try:
            status = None
            while status is None:
                limit = self._monitor.count(self._step(), admm.rho, answer.current_x)
                if limit or self._newton.is_running or self._schedule.is_due():
                    status = self._check(limit)
        except Overflow:
            if not self._rule.is_bounded_below:
                raise
            # So rounding in the x-update is to blame.
            admm.begin_again(answer.final(is_converged=False).x, self._natural)
            answer.check(Tracker(admm, self._natural), is_last=True)
            status = Status.STALLED
        except KeyboardInterrupt:
            admm.recover()
            answer.check(self._tracker, is_last=True)
            status = Status.INTERRUPTED
        return self._concluded(status)

    def _step(self) -> int:
        """Take one step or several, and say how many. Their work goes to the budgets."""
        admm, newton, schedule = self._admm, self._newton, self._schedule
        before = admm.work + newton.budget.spent
        if newton.is_running:
            steps = newton.step()
        else:
            most = min(schedule.next_look - admm.steps, self._monitor.unwatched)
            steps = self._stepper.step(most, schedule.promising)
        work = admm.work + newton.budget.spent - before
        self._rule.earn(work)
        if not newton.is_running:
            newton.budget.earn(work)
        return steps

    def _check(self, limit: Status | None) -> Status | None:
        """Judge the iterate. If the run goes on, choose how."""
        admm, rule, newton = self._admm, self._rule, self._newton
        point, progress = self._answer.check(self._tracker, is_last=limit is not None)
        self._monitor.record(point.objective, *progress.residuals, admm.rho)
        status = rule.verdict(point, progress, newton.is_running) or limit
        if Way.NEWTON in self._ways and status in (None, Status.STALLED) and not limit:
            newton.consider(rule.shortfall, point.objective, progress.guess)
            if status and rule.is_resolvable and newton.rescues():
                rule.resume()
                status = None
        if status is None:
            self._schedule.checked(rule.shortfall)
            tuner = self._linearisation if self._linearisation.is_running else self._tuner
            allowed = self._goal.tol * abs(point.objective)
            if newton.is_running or tuner.adapt(progress, allowed, rule.lag):
                self._schedule.restart()
                self._stepper.restart()
        return status

    def _concluded(self, status: Status) -> Outcome:
        admm, answer, rule = self._admm, self._answer, self._rule
        point = answer.final(is_converged=status is Status.CONVERGED)
        try:
            status, bound, dual = rule.conclusion(point, status)
        except KeyboardInterrupt:  # Only a better bound is lost.
            status, bound, dual = Status.INTERRUPTED, rule.certifier.bound, None
        route = {Way.ADMM: f"x-update: {admm.update_description}"}
        if admm.is_compiled:
            route[Way.COMPILED] = "steps taken in a compiled loop"
        if self._newton.steps:
            route[Way.NEWTON] = f"polished by {self._newton.steps} Newton steps"
        # A part of a task hands on its zeros, which decide the next part.
        x = answer.snapped_x if rule.is_rough else answer.latest.x
        return Outcome(point, status, bound, last_state(admm, x, self._natural), route, dual)
