"""Safeguarded Anderson acceleration of the map s ↦ s + α·r(s)."""

import numpy as np

from admmkit.engine.methods.admm import Admm
from admmkit.kernels import anderson
from admmkit.kernels.threads import is_short, spread
from admmkit.kernels.vectors import combine

# Passes over the history of a long state take time, which only the cost of CG makes up for.
_MEMORY, _MEMORY_IF_LONG, _LONG = 10, 6, 200_000
# The history never takes more than this many bytes, and is dropped if that leaves too little.
_HISTORY_BYTES = 2**28
_LEAST_MEMORY = 3
# Longer histories are kept in single precision, as passes over them are bound by memory.
_DOUBLE_UP_TO, _SINGLE = 10_000, (np.float32, 1e27)
# Under a large operator's block, as in total variation, the first steps with each ρ gain nothing
# from a history. So many are taken without.
_PLAIN_STEPS = 20


def histories(count: int, n: int) -> anderson.History:
    """Empty histories for `count` states of length `n`, stacked along a first axis."""
    kind, largest = _SINGLE
    moves, changes = np.empty((2, count, _MEMORY, n), kind)
    grams, progress = np.empty((count, _MEMORY, _MEMORY)), np.zeros((count, 5))
    return anderson.History(moves, changes, grams, progress, largest)


class Anderson:
    """Mixes the last few steps so as to cancel the residual, as GMRES would for a linear map."""

    def __init__(self, admm: Admm) -> None:
        self._admm, n = admm, admm.s.size
        kind, largest = (np.float64, 1e200) if n <= _DOUBLE_UP_TO else _SINGLE
        wanted = _MEMORY if n <= _LONG or admm.solver.is_iterative else _MEMORY_IF_LONG
        memory = min(wanted, _HISTORY_BYTES // (2 * n * np.dtype(kind).itemsize))
        self._memory = memory = memory if memory >= _LEAST_MEMORY else 0
        moves, changes = np.empty((memory, n), kind), np.empty((memory, n), kind)
        self.history = anderson.History(
            moves, changes, np.empty((memory, memory)), np.zeros(5), largest
        )
        self._metric = admm.split.metric()
        self._age, self._plain_steps = 0, 0 if admm.split.K.is_explicit else _PLAIN_STEPS
        self._is_short = is_short(n * memory // 2)

    def restart(self) -> None:
        """Forget the history, since the map or the point has changed."""
        self.history.progress[:], self._age = 0, 0
        self._metric = self._admm.split.metric()

    def advance(self) -> None:
        """Move s to its next value."""
        s, r, size, history = self._admm.s, self._admm.r, self._admm.residual, self.history
        self._age += 1
        if not self._memory or self._age <= self._plain_steps:
            combine(1.0, s, anderson.RELAXATION, r, s)
            return
        residual = r if self._metric is None else self._metric * r
        if len(blocks := self._admm.split.blocks) == 1:  # One weight changes no mixture.
            size /= blocks[0].weight ** 0.5
        if self._is_short:
            anderson.advance(s, r, residual, size, history)
            return
        # The same, with the long passes shared between the cores.
        used, slot = anderson.safeguard(s, r, size, history)
        if used >= 0:
            n = s.size
            products = spread(anderson.record, n, n * used // 2, residual, history, slot, used)
            weights = anderson.mixing_weights(history.gram, products, slot, size)
            work = n * (used + 2) // 2
            arguments = s, r, residual, history, weights, slot
            history.progress[2] = spread(anderson.extrapolate, n, work, *arguments)
