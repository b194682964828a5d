"""Take all the steps between two checks in one compiled call.

On a small problem a step's arithmetic takes a fraction of the time that Python needs to call for
it. Any penalty or loss can take part, by declaring `prox_kernel`.
"""

import numpy as np

from admmkit.arrays import NO_INTEGERS, NO_VECTOR
from admmkit.engine.methods.admm import Admm
from admmkit.engine.methods.anderson import Anderson
from admmkit.engine.methods.start import is_one_prox
from admmkit.engine.model.split import Split
from admmkit.kernels.burst import Proxes, Update, routines_for, take_steps, take_steps_with_loss
from admmkit.kernels.pointers import address_of, calls_work
from admmkit.operators.maps import Gather, Matrix

# With a longer state, Python's share of a step is small.
_LONGEST_STATE = 10_000
# Nor under a loss, whose steps read Φ twice, if it has more entries.
_LARGEST_WITH_LOSS = 250_000
# Neither Ctrl-C nor the time limit is noticed during a burst.
_MOST_STEPS = 200


class Stepper:
    """Steps an `Admm` with acceleration, many times at once where that is possible."""

    def __init__(self, admm: Admm, may_compile: bool) -> None:
        self._admm, self._anderson = admm, Anderson(admm)
        is_worthwhile = may_compile and not admm.split.task.is_quadratic
        self._proxes = compiled_proxes(admm.split) if is_worthwhile else None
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
            self._update = self._compiled_update(self._proxes)
        if self._proxes is None or self._update is None:
            if not is_fresh:
                self._anderson.advance()
            admm.step()
            return 1
        loss, Phi = admm.split.loss, admm.split.Phi
        x, fitted = np.empty(admm.x.size), np.empty(Phi.shape[0] if loss else len(self._update.Phi))
        arguments = (
            is_fresh, min(most, _MOST_STEPS), enough, admm.rho, admm.residual,
            (admm.s, admm.z, admm.r, x, fitted), self._proxes, self._update, self._anderson.history,
            routines_for(self._update, has_products=bool(fitted.size)),
        )  # fmt: skip
        if loss and isinstance(Phi, Matrix):
            taken, residual = take_steps_with_loss(*arguments, Phi.by_rows, loss.weight)
            Phi.count_both(0 if self._update.Phi.size else taken)
        else:
            taken, residual = take_steps(*arguments)
        admm.adopt(taken, residual, x, fitted if fitted.size else None)
        admm.solver.count_compiled(taken)
        return taken

    def _compiled_update(self, proxes: Proxes) -> Update | None:
        admm, loss = self._admm, self._admm.split.loss
        if loss is None:
            return admm.solver.compiled_update(admm.split.task.y, admm.rho)
        proxes.scales[-1] = 1 / loss.weight
        # The loop overwrites the target, so it must be no one else's.
        return admm.solver.compiled_update(np.zeros(loss.A.shape[0]), 1 / loss.weight)


def compiled_proxes(split: Split) -> Proxes | None:
    """The split as plain arrays, if each penalty is on entries of x, and each atom has a kernel."""
    if split.size > _LONGEST_STATE or is_one_prox(split.task):
        return None
    Phi = split.Phi
    is_small = isinstance(Phi, Matrix) and Phi.is_dense and Phi.cost <= _LARGEST_WITH_LOSS
    if split.loss and not is_small:
        return None
    if not calls_work():
        return None
    table: list[int] = []
    scales, reals, integers, sources = [], [NO_VECTOR], [NO_INTEGERS], []
    real_end = integer_end = 0
    for block, at in split.parts:
        if isinstance(block.A, Gather):
            sources.append(block.A.indices)
        elif block is not split.loss:
            return None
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
