"""Judge the rows of a batch. What is linear is done for all at once, and each gap row by row."""

import numpy as np

from admmkit.arrays import Indices
from admmkit.engine.certify.gap import DualBounds
from admmkit.engine.methods.batch import BatchAdmm
from admmkit.engine.model.dual import DualPoint
from admmkit.engine.model.goal import Status
from admmkit.engine.model.outcome import Outcome
from admmkit.engine.model.point import Point, is_certified
from admmkit.engine.model.task import Task
from admmkit.engine.state import State
from admmkit.engine.tangent.structure import Snapper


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
        thetas, multipliers = Phi.forward_of_rows(admm.x[rows]) - y, admm.multipliers(rows)
        gradients, duals = Phi.adjoint_of_rows(thetas), admm.atom_duals(rows)
        # At the least weight that gives x = 0, x only tends to it. Alone, a column gets there.
        is_no_better = objectives >= 0.5 * np.sum(y**2, axis=1) * (1 - 4 * Phi.precision)
        is_sound = (objectives < np.inf) & ~(is_no_better & xs.any(axis=1))
        outcomes = []
        for k, row in enumerate(rows.tolist()):
            task, point = self._tasks[row], Point(xs[k], float(objectives[k]))
            own = (u[k] for u in duals)
            nested = [[next(own) for _ in block.atoms] for block in task.blocks]
            bound = self._bounds.of(task).shared(
                point, DualPoint(thetas[k], gradients[k], nested, [])
            )
            is_proven = is_sound[k] and is_certified(point, bound, self._tol)
            state = State(
                point.x, [each[k] for each in multipliers], values[k], thetas[k], admm.rho
            )
            status = Status.CONVERGED if is_proven else Status.MAX_ITER
            outcomes.append(Outcome(point, status, bound, state, {}))
        return outcomes
