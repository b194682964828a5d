"""The points of a batch, and their first-order bounds, as `admmkit.engine.certify.gap` has them.

Whatever is linear is done for all rows at once. The terms are then asked about one row at a time.
"""

import numpy as np

from admmkit.arrays import Indices, Vector
from admmkit.engine.certify.gap import ROUNDING, DualBounds
from admmkit.engine.certify.rule import is_certified
from admmkit.engine.methods.batch import BatchAdmm
from admmkit.engine.model.goal import Status
from admmkit.engine.model.point import Point
from admmkit.engine.model.task import Task
from admmkit.engine.state import Outcome, State
from admmkit.engine.tangent.snap import Snapper


class BatchChecks:
    """Judges the rows of one batch, whose `bounds` must be able to share any error."""

    def __init__(self, admm: BatchAdmm, tasks: list[Task], bounds: DualBounds, tol: float) -> None:
        self._admm, self._tasks, self._bounds, self._tol = admm, tasks, bounds, tol
        self._snap = Snapper(admm.split)

    def outcomes(self, rows: Indices) -> list[Outcome]:
        """How each of these rows stands. One that is not proven has the status of a limit."""
        admm, Phi = self._admm, self._admm.split.Phi
        xs, y = np.array([self._snap(admm.x[row], admm.z[row]) for row in rows]), admm.y[rows]
        values = [
            [block.value(block.image(x)) for block in self._tasks[row].blocks]
            for row, x in zip(rows.tolist(), xs, strict=True)
        ]
        objectives = 0.5 * np.sum((Phi.forward_of_rows(xs) - y) ** 2, axis=1) + np.sum(values, 1)
        points = list(map(Point, xs, objectives.tolist()))
        thetas, multipliers = Phi.forward_of_rows(admm.x[rows]) - y, admm.multipliers(rows)
        bounds = self._first_order(rows, points, thetas, multipliers)
        # At the least weight that gives x = 0, x only tends to it. Alone, a column gets there.
        is_no_better = objectives >= 0.5 * np.sum(y**2, axis=1) * (1 - 4 * Phi.precision)
        is_sound = (objectives < np.inf) & ~(is_no_better & xs.any(axis=1))
        outcomes = []
        for k, (point, bound) in enumerate(zip(points, bounds, strict=True)):
            is_proven = is_sound[k] and is_certified(point, bound, self._tol)
            state = State(
                point.x, [each[k] for each in multipliers], values[k], thetas[k], admm.rho
            )
            status = Status.CONVERGED if is_proven else Status.MAX_ITER
            outcomes.append(Outcome(point, status, bound, state, []))
        return outcomes

    def _first_order(
        self, rows: Indices, points: list[Point], thetas: Vector, multipliers: list[Vector]
    ) -> list[float]:
        admm, bounds, duals = self._admm, self._bounds, self._admm.atom_duals(rows)
        pairs = zip(self._tasks[0].blocks, multipliers, strict=True)
        pull = np.sum([block.A.adjoint_of_rows(each) for block, each in pairs], axis=0)
        if bounds.is_denoising:  # The loss takes all of e.
            thetas = -pull
        else:
            errors = admm.split.Phi.adjoint_of_rows(thetas) + pull
            shares, total = bounds.shares(errors[0], [each[0] for each in duals], points[0])
            for k, share in shares.items():
                term = bounds.terms[k]
                duals[k] -= term.span.adjoint_of_rows(
                    term.B.forward_of_rows(share / total * errors)
                )
        # The duals hold the rounding of s, also in directions that a seminorm leaves free.
        roundings = ROUNDING * admm.split.precision * admm.rho * np.abs(admm.s[rows]).sum(axis=1)
        allowances = (roundings * np.abs(admm.x[rows]).max(axis=1)).tolist()
        return [
            bounds.of(self._tasks[row]).value(
                points[k], thetas[k], [each[k] for each in duals], allowances[k]
            )
            for k, row in enumerate(rows)
        ]
