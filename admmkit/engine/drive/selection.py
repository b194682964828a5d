"""Which columns belong in the working set.

A proximal gradient step of the whole penalty shows which entries would leave zero, and how far.
"""

from typing import NamedTuple

import numpy as np

from admmkit.arrays import Mask, Vector
from admmkit.engine.certify.sweeps import DualSweeps
from admmkit.engine.model.task import Task
from admmkit.engine.state import State
from admmkit.kernels.vectors import dot
from admmkit.operators.channels import channel_count

# A round admits as many columns as are in use, and at least this many, or this share of the rows.
_LEAST_ROOM, _ROOM_PER_ROW = 100, 0.3
#: Entries that would move under a gradient this much steeper are admitted too, which saves rounds.
FORESIGHT = 1.05
# An urge below this share of the largest is more likely left over from an inexact step.
_FAINT = 0.02
_SWEEPS_TO_CHOOSE, _MOST_SWEEPS = 4, 50


class Choice(NamedTuple):
    """The next set, how many entries wanted to join, and about what those new to it will gain."""

    support: Mask
    wanted: int
    gain: float
    multipliers: list[Vector]  # Of the steeper step: a fair start for entries that have none.


def choose(task: Task, state: State, step: float, before: Mask) -> Choice:
    """The entries in use, and those that would move most."""
    active, gradient = state.x != 0, state.gradient
    assert gradient is not None
    steeper = np.where(active, gradient, FORESIGHT * gradient)
    multipliers = [multiplier.copy() for multiplier in state.multipliers]
    sweeps = DualSweeps.at(task.blocks, state.x, steeper, step, multipliers)
    if sweeps.is_slow:  # They may cost as much as a product, which each needless round does.
        sweeps.accelerated(min(int(task.design.Phi.cost / sweeps.work), _MOST_SWEEPS))
    for _ in range(1 if sweeps.is_exact else _SWEEPS_TO_CHOOSE):
        sweeps.sweep()
    urge = np.where(active, 0.0, step * np.abs(sweeps.error))
    urge[urge < _FAINT * urge.max()] = 0.0
    movers = np.flatnonzero(urge > 0)
    support = active | largest(task, urge, movers, active)
    if not support.any():
        support[np.argmax(np.abs(gradient))] = True
    new = np.flatnonzero(support & ~before)
    unaided = np.maximum(urge[new] - (FORESIGHT - 1) * step * np.abs(gradient[new]), 0)
    gain = dot(unaided, unaided) / (2 * step)
    return Choice(support, movers.size, gain, multipliers)


def most_wrong(task: Task, x: Vector, errors: Vector, support: Mask) -> Mask:
    """The entries outside `support` with the largest errors, as many as a round admits."""
    wrong = np.flatnonzero((errors > 1e-3 * errors.max()) & ~support)
    return largest(task, errors, wrong, x != 0)


def _room(task: Task, active: Mask) -> int:
    by_rows = int(_ROOM_PER_ROW * min(task.design.Phi.shape))
    return max(_LEAST_ROOM, by_rows, int(np.count_nonzero(active)))


def largest(task: Task, urge: Vector, candidates: Vector, active: Mask) -> Mask:
    """As many of the candidates as there is room for. The channels of a row enter together."""
    count, channels = _room(task, active), channel_count(task.design.Phi)
    if channels > 1:
        rows = candidates // channels
        urge = np.bincount(rows, urge[candidates] ** 2, urge.size // channels)
        candidates, count = np.flatnonzero(urge), -(-count // channels)
    if candidates.size > count:
        candidates = candidates[np.argpartition(urge[candidates], -count)[-count:]]
    chosen = np.zeros(urge.size, dtype=bool)
    chosen[candidates] = True
    return np.repeat(chosen, channels) if channels > 1 else chosen
