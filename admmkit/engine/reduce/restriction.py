"""A task with x held at zero outside a set of columns, as a smaller task."""

from dataclasses import replace

import numpy as np

from admmkit.arrays import Mask, Vector, brief
from admmkit.engine.model.blocks import Atom, Block
from admmkit.engine.model.dual import DualPoint
from admmkit.engine.model.outcome import Outcome
from admmkit.engine.model.task import Task
from admmkit.engine.reduce.base import Reduction
from admmkit.engine.state import State
from admmkit.operators.design import Design
from admmkit.operators.maps import Gather, rows_reading, submap
from admmkit.penalties.separable import Separable


def can_restrict(task: Task) -> bool:
    """Whether each entry of x may be zero, and terms on x favour that for most of them."""
    on_x = [block for block in task.blocks if isinstance(block.A, Gather)]
    favoured = np.zeros(task.design.Phi.shape[1], dtype=bool)
    for block in on_x:
        for atom in block.atoms:
            acts_on = _acts_on(atom, block.A.shape[0])
            if acts_on.any() and _favours_zero(atom, block.A.shape[0]):
                favoured |= block.A.adjoint(acts_on) > 0
                if 2 * np.count_nonzero(favoured) > favoured.size:
                    return all(_at_zero(each) < np.inf for each in on_x)
    return False


def is_zero_feasible(task: Task) -> bool:
    """If not, the task may be infeasible on too few columns."""
    return task.loss_at_zero() + sum(map(_at_zero, task.blocks)) < np.inf


def missing_capabilities(task: Task) -> list[str]:
    """A line of the plan for each term that would be quicker if it declared `restrict`."""
    return [
        f"{brief(atom.penalty)} declares no `restrict`, so its prox took all {block.A.shape[0]} "
        "entries at each step"
        for block in task.blocks
        for atom in block.atoms
        if not atom.penalty.declares("restrict")
    ]


def _at_zero(block: Block) -> float:
    return block.value(np.zeros(block.A.shape[0]))


def _favours_zero(atom: Atom, n: int) -> bool:
    """A norm grows in proportion to a constant x. A square grows faster, a fusion not at all."""
    values = [(atom.value(np.full(n, c)), atom.value(np.full(n, 2 * c))) for c in (1.0, -1.0)]
    return not atom.value(np.zeros(n)) and any(a > 0 and b <= 2.001 * a for a, b in values)


def _acts_on(atom: Atom, n: int) -> Vector:
    """1 for each entry that the atom may set to zero while others are not."""
    penalty = atom.penalty
    if "direction" in penalty.depends_on and not penalty.declares("restrict"):
        return np.zeros(n)  # It has no groups, like the nuclear norm.
    if not isinstance(penalty, Separable):
        return np.ones(n)
    entries = np.concatenate([part.entries for part in penalty.parts])
    return np.bincount(entries, minlength=penalty.size).repeat(n // penalty.size).astype(float)


def _rows_to_keep(block: Block, support: Mask) -> Mask:
    """All of them, unless the atoms can do without the rows that stay zero."""
    if not block.declares("restrict") or _at_zero(block):
        return np.ones(block.A.shape[0], dtype=bool)
    live = rows_reading(block.A, support)
    if not block.atoms[0].is_complex:
        return np.logical_or.reduce([atom.penalty.reach(live) for atom in block.atoms])
    live = live[::2] | live[1::2]
    return np.logical_or.reduce([atom.penalty.reach(live) for atom in block.atoms]).repeat(2)


def _on_rows(atoms: list[Atom], rows: Mask) -> list[Atom]:
    if rows.all():
        return atoms
    cut = [replace(a, penalty=a.penalty.restrict(rows[:: 1 + a.is_complex])) for a in atoms]
    return [atom for atom in cut if atom.penalty.terms]


class Restriction(Reduction):
    """The task on the columns `support`, whose Φ is `design`, with the maps to and from it.

    Only the x-update has to shrink. So a term that cannot be restricted keeps all its rows, and
    its prox sees the zeros of the other columns.

    `multipliers` are those of the whole task. They start the rows that are kept, and stay for the
    others. `widen` updates them.
    """

    def __init__(
        self, whole: Task, support: Mask, design: Design, multipliers: list[Vector]
    ) -> None:
        self._whole, self._support, self._multipliers = whole, support, multipliers
        self._rows: dict[int, Mask] = {}
        blocks = []
        for i, block in enumerate(whole.blocks):
            rows = _rows_to_keep(block, support)
            if rows.any() and (atoms := _on_rows(block.atoms, rows)):
                blocks.append(replace(block, atoms=atoms, A=submap(block.A, rows, support)))
                self._rows[i] = rows
        self.task = replace(whole, design=design, blocks=blocks)

    def narrow(self, state: State) -> State:
        multipliers = [self._multipliers[i][rows] for i, rows in self._rows.items()]
        return replace(state, x=state.x[self._support], multipliers=multipliers, values=[])

    def widen_x(self, x: Vector) -> Vector:
        whole = np.zeros(self._support.size)
        whole[self._support] = x
        return whole

    def widen(self, outcome: Outcome) -> Outcome:
        """The bound is still the set's own. So is the gradient, if the outcome has a dual point."""
        whole, state, dual = self._whole, outcome.state, outcome.dual
        multipliers = self._multipliers
        assert state.theta is not None
        theta, inside = (
            (dual.theta, dual.multipliers()) if dual else (state.theta, state.multipliers)
        )
        point = outcome.point._replace(x=self.widen_x(outcome.point.x))
        values = [0.0] * len(multipliers)
        anchors = [np.array(block.image(point.x)) for block in whole.blocks]
        for k, (i, rows) in enumerate(self._rows.items()):
            multipliers[i][rows], values[i] = inside[k], state.values[k]
            if dual:
                anchors[i][rows] = dual.anchors[k]
        gradient = self.widen_x(dual.gradient) if dual else whole.design.Phi.adjoint(theta)
        state = replace(
            state, x=self.widen_x(state.x), multipliers=multipliers, values=values, theta=theta,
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
        return Outcome(point, outcome.status, outcome.bound, state, outcome.route, dual)
