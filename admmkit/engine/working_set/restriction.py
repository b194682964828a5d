"""A task with x held at zero outside a set of columns, as a smaller task."""

from dataclasses import replace

import numpy as np

from admmkit.arrays import Mask, Vector
from admmkit.engine.blocks import Atom
from admmkit.engine.state import Outcome, State
from admmkit.engine.stopping.dual import DualPoint
from admmkit.engine.task import Task
from admmkit.operators.design import Design
from admmkit.operators.maps import Gather


def can_restrict(task: Task) -> bool:
    """Whether every term can be restricted, zero is feasible, and some term favours it."""
    if task.design.is_complex or (task.loss and task.loss.penalty.is_constraint):
        return False
    for block in task.blocks:
        if not isinstance(block.A, Gather) or any(atom.is_complex for atom in block.atoms):
            return False
        if not all(atom.penalty.declares("restrict") for atom in block.atoms):
            return False
        if block.value(np.zeros(block.A.shape[0])) != 0:
            return False
    return any(_favours_zero(a, block.A.shape[0]) for block in task.blocks for a in block.atoms)


def _favours_zero(atom: Atom, n: int) -> bool:
    """A norm grows in proportion to a constant x. A square grows faster, a fusion not at all."""
    once = atom.value(np.ones(n))
    return once > 0 and atom.value(np.full(n, 2.0)) <= 2.001 * once


class Restriction:
    """The task on the columns `support`, whose Φ is `design`, with the maps to and from it."""

    def __init__(self, whole: Task, support: Mask, design: Design) -> None:
        self._whole, self._support = whole, support
        self._rows: dict[int, Mask] = {}
        blocks = []
        for i, block in enumerate(whole.blocks):
            assert isinstance(block.A, Gather)
            live = block.A.rows_reading(support)
            rows = np.logical_or.reduce([atom.penalty.reach(live) for atom in block.atoms])
            if rows.any():
                atoms = [replace(atom, penalty=atom.penalty.restrict(rows)) for atom in block.atoms]
                atoms = [atom for atom in atoms if atom.penalty.terms]
                blocks.append(replace(block, atoms=atoms, A=block.A.submap(rows, support)))
                self._rows[i] = rows
        self.task = replace(whole, design=design, blocks=blocks)

    def narrow(self, state: State) -> State:
        multipliers = [state.multipliers[i][rows] for i, rows in self._rows.items()]
        return replace(state, x=state.x[self._support], multipliers=multipliers, values=[])

    def widen(self, x: Vector) -> Vector:
        whole = np.zeros(self._support.size)
        whole[self._support] = x
        return whole

    def widen_outcome(self, outcome: Outcome, multipliers: list[Vector]) -> Outcome:
        """In terms of the whole task, where the other rows keep `multipliers`, which are updated.

        The bound is still the set's own. So is the gradient, if the outcome has a dual point.
        """
        whole, state, dual = self._whole, outcome.state, outcome.dual
        assert state.theta is not None
        theta, inside = (
            (dual.theta, dual.multipliers()) if dual else (state.theta, state.multipliers)
        )
        point = outcome.point._replace(x=self.widen(outcome.point.x))
        values = [0.0] * len(multipliers)
        anchors = [np.array(block.image(point.x)) for block in whole.blocks]
        for k, (i, rows) in enumerate(self._rows.items()):
            multipliers[i][rows], values[i] = inside[k], state.values[k]
            if dual:
                anchors[i][rows] = dual.anchors[k]
        gradient = self.widen(dual.gradient) if dual else whole.design.Phi.adjoint(theta)
        state = replace(
            state, x=self.widen(state.x), multipliers=multipliers, values=values, theta=theta,
            working_set=self._support, gradient=gradient,
        )  # fmt: skip
        duals = [[multiplier] for multiplier in multipliers]
        if dual:  # A constraint's own share shows which entries it holds.
            for k, (i, rows) in enumerate(self._rows.items()):
                if len(dual.duals[k]) == len(whole.blocks[i].atoms) > 1:
                    duals[i] = [
                        multipliers[i] * ~rows,
                        *(0 * multipliers[i] for _ in dual.duals[k][1:]),
                    ]
                    for wide, narrow in zip(duals[i], dual.duals[k], strict=True):
                        wide[rows] = narrow
        dual = DualPoint(theta, gradient, duals, anchors)
        return Outcome(point, outcome.status, outcome.bound, state, outcome.notes, dual)
