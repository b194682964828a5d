"""Which columns belong in the working set.

A proximal gradient step of the whole penalty shows which entries would leave zero, and how far.
"""

from typing import NamedTuple

import numpy as np

from admmkit.arrays import Mask, Vector, is_any
from admmkit.engine.multipliers import Descent
from admmkit.engine.split import Task
from admmkit.engine.state import State
from admmkit.kernels.vectors import dot, squared_distance

# A round admits as many columns as are in use, and at least this many, or this share of the rows.
_LEAST_ROOM, _ROOM_PER_ROW = 100, 0.3
# Entries that would move under a gradient this much steeper are admitted too, which saves rounds.
_FORESIGHT = 1.05
# An urge below this share of the largest is more likely left over from an inexact step.
_FAINT = 0.02
_SWEEPS_TO_CHOOSE, _SWEEPS_TO_CHECK = 4, 40
# Sweeps end once one leaves this share of the error.
_STUCK = 0.9
_STRICT_MARGIN = 1e3
# The horizon is taken to be at least this many steps.
_LEAST_HORIZON = 30.0


class Choice(NamedTuple):
    """The next set, how many entries wanted to join, and about what those new to it will gain."""

    support: Mask
    wanted: int
    gain: float
    multipliers: list[Vector]  # Of the steeper step: a fair start for entries that have none.


def choose(task: Task, state: State, gradient: Vector, step: float, before: Mask) -> Choice:
    """The entries in use, and those that would move most."""
    active = state.x != 0
    steeper = np.where(active, gradient, _FORESIGHT * gradient)
    descent = Descent(task.blocks, state.x, steeper, step, [m.copy() for m in state.multipliers])
    for _ in range(1 if descent.is_exact else _SWEEPS_TO_CHOOSE):
        descent.sweep()
    urge = np.where(active, 0.0, np.abs(descent.w))
    urge[urge < _FAINT * urge.max()] = 0.0
    movers = np.flatnonzero(urge > 0)
    support = active | _largest(urge, movers, _room(task, active))
    if not support.any():
        support[np.argmax(np.abs(gradient))] = True
    new = np.flatnonzero(support & ~before)
    unaided = np.maximum(urge[new] - (_FORESIGHT - 1) * step * np.abs(gradient[new]), 0)
    return Choice(support, movers.size, dot(unaided, unaided) / (2 * step), descent.multipliers)


def still_moving(
    task: Task,
    state: State,
    descent: Descent,
    support: Mask,
    allowed: float,
    is_strict: bool,
) -> Mask:
    """The entries outside `support` that would move most, unless all together gain too little.

    After an exact step, any entry that moves counts. Otherwise the error e in their optimality
    condition may be left over from the sweeps. They then gain at most ‖e‖∞·‖x‖₁, and about
    ‖e‖²·horizon, which is given a wide margin if `is_strict`.
    """
    horizon = max(state.horizon, _LEAST_HORIZON * descent.step)
    margin, size = _STRICT_MARGIN if is_strict else 1.0, float(np.abs(state.x).sum())
    last_square = last_gain = np.inf
    for _ in range(1 if descent.is_exact else _SWEEPS_TO_CHECK):
        descent.sweep()
        # The whole step must settle first, as an early sweep can hide an error by pushing it inside.
        square = squared_distance(descent.w, state.x) / descent.step**2
        is_settled, last_square = (
            square > _STUCK * last_square or square <= allowed / horizon,
            square,
        )
        error = np.abs(descent.w * ~support) / descent.step
        gain = error.max() * size
        if is_any(error):
            gain = min(gain or np.inf, margin * dot(error, error) * horizon)
        if is_settled and (gain <= allowed or gain > _STUCK * last_gain):
            break
        last_gain = gain
    if not descent.is_exact and gain <= allowed:
        # An entry that no term holds back is no leftover, and a small column can hide its gain.
        error[~np.isclose(error, np.abs(descent.gradient), rtol=1e-9, atol=0)] = 0.0
    return _largest(error, np.flatnonzero(error > 1e-3 * error.max()), _room(task, state.x != 0))


def _room(task: Task, active: Mask) -> int:
    by_rows = int(_ROOM_PER_ROW * min(task.design.Phi.shape))
    return max(_LEAST_ROOM, by_rows, int(np.count_nonzero(active)))


def _largest(urge: Vector, candidates: Vector, count: int) -> Mask:
    if candidates.size > count:
        candidates = candidates[np.argpartition(urge[candidates], -count)[-count:]]
    chosen = np.zeros(urge.size, dtype=bool)
    chosen[candidates] = True
    return chosen
