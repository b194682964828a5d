"""Take all the steps between two checks in one compiled call.

On a small problem a step's arithmetic takes a fraction of the time that Python needs to call for
it. Any penalty can take part, by declaring `prox_kernel`.
"""

import numpy as np

from admmkit.arrays import NO_INTEGERS, NO_VECTOR
from admmkit.engine.step.admm import Admm
from admmkit.engine.step.anderson import Anderson
from admmkit.engine.step.split import Split
from admmkit.engine.step.start import is_one_prox
from admmkit.kernels.burst import Proxes, Update, take_steps
from admmkit.kernels.pointers import address_of
from admmkit.operators.maps import Gather

# With a longer state, Python's share of a step is small.
_LONGEST_STATE = 10_000
# Neither Ctrl-C nor the time limit is noticed during a burst.
_MOST_STEPS = 200


class Stepper:
    """Steps an `Admm` with acceleration, many times at once where that is possible."""

    def __init__(self, admm: Admm) -> None:
        self._admm, self._anderson = admm, Anderson(admm)
        self._proxes = compiled_proxes(admm.split)
        self._update: Update | None = None
        self._is_fresh = True

    def restart(self) -> None:
        """Take the next step from s as it is, since s or ρ has been changed."""
        self._anderson.restart()
        self._update, self._is_fresh = None, True

    def step(self, most: int, enough: float) -> int:
        """Move s on and step, at least once, until `most` steps or a residual of `enough`.

        Returns how many steps were taken.
        """
        admm, is_fresh, self._is_fresh = self._admm, self._is_fresh, False
        if self._proxes is not None and self._update is None:
            self._update = admm.solver.compiled_update(admm.split.task.y, admm.rho)
        if self._proxes is None or self._update is None:
            if not is_fresh:
                self._anderson.advance()
            admm.step()
            return 1
        x, fitted = np.empty(admm.x.size), np.empty(len(self._update.Phi))
        taken, residual = take_steps(
            is_fresh, min(most, _MOST_STEPS), enough, admm.rho, admm.residual,
            (admm.s, admm.z, admm.r, x, fitted), self._proxes, self._update, self._anderson.history,
        )  # fmt: skip
        admm.adopt(taken, residual, x, fitted if fitted.size else None)
        admm.solver.count_compiled(taken)
        return taken


def compiled_proxes(split: Split) -> Proxes | None:
    """The split as plain arrays, if each block copies entries of x and each atom has a kernel."""
    if split.loss or split.size > _LONGEST_STATE or is_one_prox(split.task):
        return None
    table: list[int] = []
    scales, reals, integers, sources = [], [NO_VECTOR], [NO_INTEGERS], []
    real_end = integer_end = 0
    for block, at in split.parts:
        if not isinstance(block.A, Gather):
            return None
        sources.append(block.A.indices)
        for atom in block.atoms:
            found = atom.penalty.prox_kernel()
            if found is None or (address := address_of(found[0])) is None:
                return None
            real_start, real_end = real_end, real_end + len(found[1])
            integer_start, integer_end = integer_end, integer_end + len(found[2])
            table += address, at.start, at.stop, real_start, real_end, integer_start, integer_end
            scales.append(atom.scale)
            reals.append(found[1])
            integers.append(found[2])
    return Proxes(
        np.array(table, dtype=np.int64).reshape(-1, 7),
        np.array(scales, dtype=np.float64),
        np.concatenate(reals, dtype=np.float64),
        np.concatenate(integers, dtype=np.int64, casting="unsafe"),
        np.concatenate(sources, dtype=np.int64),
    )
