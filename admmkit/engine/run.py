"""One run of ADMM on a split problem: step, check now and then, and move on."""

import numpy as np

from admmkit.engine.admm import Admm
from admmkit.engine.burst import Burst
from admmkit.engine.candidate import Candidate, Snapper, evaluate, zero_if_better
from admmkit.engine.estimate import Estimator
from admmkit.engine.goal import Evidence, Status
from admmkit.engine.infeasible import is_infeasible
from admmkit.engine.monitor import Monitor
from admmkit.engine.movement import Movement, Tracker
from admmkit.engine.newton import Newton
from admmkit.engine.rho import RhoTuner
from admmkit.engine.schedule import Schedule
from admmkit.engine.state import Outcome, State
from admmkit.engine.stopping import Judge


class Run:
    """Drives an `Admm` until the judge or the monitor ends it."""

    _point: Candidate

    def __init__(
        self, admm: Admm, judge: Judge, estimator: Estimator, tuner: RhoTuner, monitor: Monitor
    ) -> None:
        self._admm, self._judge, self._estimator = admm, judge, estimator
        self._tuner, self._monitor = tuner, monitor
        self._newton, self._snap = Newton(admm), Snapper(admm.split)
        self._schedule = Schedule(admm)

    def finish(self, with_gap: bool) -> Outcome:
        """Iterate to the end. Ctrl-C gives the answer so far."""
        admm = self._admm
        try:
            status = self._iterate()
            self._point = zero_if_better(admm, self._point)
            return self._outcome(status, with_gap)
        except KeyboardInterrupt:
            admm.split.prox(admm.s, admm.rho, admm.z)
            self._point = evaluate(admm, self._snap(admm))
            return self._outcome(Status.INTERRUPTED, with_gap)

    def _iterate(self) -> Status:
        admm, newton, monitor, schedule = self._admm, self._newton, self._monitor, self._schedule
        burst, tracker = Burst(admm), Tracker(admm)
        while True:
            most = 1 if newton.is_running else schedule.next_look - admm.steps
            steps = burst.step(min(most, monitor.unwatched), schedule.promising)
            limit = monitor.count(steps, admm.rho, lambda: self._snap(admm))
            if limit or newton.is_running or schedule.is_due():
                moved, *parts_moved = tracker.measure()
                if status := self._check(moved) or limit:
                    return status
                if self._polish() or self._retune(*parts_moved):
                    schedule.restart()
                    burst.restart()

    def _check(self, moved: Movement) -> Status | None:
        admm, judge = self._admm, self._judge
        point = self._point = evaluate(admm, self._snap(admm))
        primal, dual = (admm.residual / (max(size, admm.residual) or 1.0) for size in moved[2:4])
        self._monitor.record(point.objective, primal, dual, admm.rho)
        self._excess = self._estimator.excess(point, moved)
        status = judge.verdict(point, self._excess, moved)
        if status is None and admm.steps > 20 and is_infeasible(admm, point):
            return Status.INFEASIBLE
        is_blind = judge.shortfall == np.inf
        self._schedule.checked(
            judge.least_shortfall(point, self._excess) if is_blind else judge.shortfall
        )
        return status

    def _polish(self) -> bool:
        """Let Newton's method propose the next state, if its time has come."""
        judge = self._judge
        if not self._newton.advance(judge.shortfall):
            return False
        if judge.goal.evidence is Evidence.ESTIMATE:  # Its steps say nothing of the rate.
            judge.goal = judge.goal._replace(evidence=Evidence.CAUTIOUS)
        return True

    def _retune(self, penalties: Movement, loss: Movement) -> bool:
        allowed = self._judge.goal.tol * abs(self._point.objective)
        return self._tuner.adapt(penalties, loss, self._excess, allowed)

    def _outcome(self, status: Status, with_gap: bool) -> Outcome:
        admm, split, x = self._admm, self._admm.split, self._point.x
        gap = self._judge.gap(self._point) if with_gap else None
        multipliers, blocks = admm.multipliers(), split.task.blocks
        state = State(
            x,
            multipliers[: len(blocks)],
            values=[block.value(block.image(x)) for block in blocks],
            theta=multipliers[-1] if split.loss else admm.prediction() - split.task.y,
            rho=self._tuner.natural if split.task.is_least_squares else admm.rho,
            loss_weight=split.loss.weight if split.loss else None,
            horizon=self._estimator.horizon,
            natural_rho=self._tuner.natural,
        )
        notes = [f"x-update: {admm.solver.description}"]
        if admm.is_compiled:
            notes.append("steps taken in a compiled loop")
        if self._newton.steps:
            notes.append(f"polished by {self._newton.steps} Newton steps")
        return Outcome(self._point, status, gap, state, notes)
