"""Equilibration: new units in which the columns of Φ, and the rows of each A, are of like size.

One ρ serves all the entries of a block, and suits them only if they are alike.
"""

from dataclasses import replace

import numpy as np

from admmkit.arrays import Vector
from admmkit.engine.model.blocks import Block, one_curvature
from admmkit.engine.model.dual import DualPoint
from admmkit.engine.model.outcome import Outcome, Way
from admmkit.engine.model.planner import balancing_weight
from admmkit.engine.model.task import Task
from admmkit.engine.reduce.base import Reduction
from admmkit.engine.reduce.units import atoms_in_units, choose_units
from admmkit.engine.state import State
from admmkit.operators.maps import Gather, Identity, Matrix, rescaled


class Equilibration(Reduction):
    """A task in new units, with the maps to and from it.

    The caller's x is `columns`·x, and block i's z is ``rows[i]``·z.
    """

    def __init__(self, task: Task, columns: Vector | None, rows: list[Vector | None]) -> None:
        self._columns = 1.0 if columns is None else columns
        self._rows = [1.0 if units is None else units for units in rows]
        blocks = [_in_units(b, units, columns) for b, units in zip(task.blocks, rows, strict=True)]
        design = task.design if columns is None else task.design.in_units(columns)
        self.task = Task(design, task.y, task.loss, blocks, columns)

    @staticmethod
    def of(task: Task) -> "Equilibration | None":
        """None if the task is as well scaled as its terms allow."""
        given, task = task, _with_own_weights(task)
        columns, rows = choose_units(task)
        if task is given and columns is None and all(units is None for units in rows):
            return None
        return Equilibration(task, columns, rows)

    def widen_x(self, x: Vector) -> Vector:
        return x * self._columns

    def narrow(self, state: State) -> State:
        sizes = [block.A.shape[0] for block in self.task.blocks]
        fits = [multiplier.size for multiplier in state.multipliers] == sizes
        if not fits:
            state = replace(state, multipliers=[], values=[])
        multipliers = list(map(np.multiply, state.multipliers, self._rows))
        return replace(state, x=state.x / self._columns, multipliers=multipliers)

    def widen(self, outcome: Outcome) -> Outcome:
        state, dual = outcome.state, outcome.dual
        multipliers = list(map(np.divide, state.multipliers, self._rows))
        state = replace(state, x=self.widen_x(state.x), multipliers=multipliers)
        if dual is not None:
            pairs = zip(dual.duals, self._rows, strict=True)
            duals = [[u / units for u in each] for each, units in pairs]
            anchors = list(map(np.multiply, dual.anchors, self._rows))
            dual = DualPoint(dual.theta, dual.gradient / self._columns, duals, anchors)
        point = outcome.point._replace(x=self.widen_x(outcome.point.x))
        route = outcome.route | {Way.EQUILIBRATED: "equilibrated"}
        return replace(outcome, point=point, state=state, dual=dual, route=route)


def _with_own_weights(task: Task) -> Task:
    """A quadratic task with its blocks on x restated as matrices, which need not share one ρ."""
    on_x = [block for block in task.blocks if isinstance(block.A, Gather)]
    if not (on_x and task.is_quadratic):
        return task
    if len(on_x) == 1 and isinstance(on_x[0].A, Identity) and one_curvature(on_x[0]):
        return task
    blocks = [
        replace(b, A=Matrix(b.A.matrix)) if isinstance(b.A, Gather) else b for b in task.blocks
    ]
    return replace(task, blocks=blocks)


def _in_units(block: Block, rows: Vector | None, columns: Vector | None) -> Block:
    atoms = block.atoms if rows is None else atoms_in_units(block.atoms, rows)
    if isinstance(block.A, Gather) or (rows is None and columns is None):
        return replace(block, atoms=atoms)
    A = rescaled(block.A, None if rows is None else 1 / rows, columns)
    return replace(block, atoms=atoms, A=A, weight=balancing_weight(A))
