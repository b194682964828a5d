"""Which ways a task may take, and in what order."""

from collections.abc import Callable

from admmkit.arrays import is_any
from admmkit.engine.drive.descent import suits_sweeps
from admmkit.engine.drive.shortcuts import could_be_zero, has_one_prox
from admmkit.engine.drive.working_set import is_large, suits_working_set
from admmkit.engine.methods.batch import FEWEST
from admmkit.engine.model.outcome import Way
from admmkit.engine.model.task import Task
from admmkit.engine.reduce.tall import is_tall
from admmkit.engine.state import State
from admmkit.operators.design import is_wide
from admmkit.operators.maps import Matrix

# In order, with what each needs of a task. A way either answers, or declines so that the next is
# tried, or reduces the task to another, which then takes the ways that come after it.
_NEEDS: dict[Way, Callable[[Task], bool]] = {
    Way.TRIANGULAR: is_tall,
    Way.ZERO: could_be_zero,
    Way.ONE_PROX: has_one_prox,
    Way.COORDINATES: suits_sweeps,
    Way.WORKING_SET: suits_working_set,
    Way.EQUILIBRATED: lambda task: True,
    Way.ADMM: lambda task: True,
}
# These solve another linear system than the caller's, or none.
_REPLACE_THE_SYSTEM = frozenset(
    {Way.TRIANGULAR, Way.ZERO, Way.ONE_PROX, Way.COORDINATES, Way.WORKING_SET}
)


def open_ways(
    task: Task, problems: int, *, is_automatic: bool, may_rescale: bool
) -> frozenset[Way]:
    """The ways that a caller's options leave, for so many `problems` like this `task`.

    The x-update `is_automatic` unless the caller has chosen a solver or a preconditioner.
    """
    closed = set() if is_automatic else set(_REPLACE_THE_SYSTEM)
    if not may_rescale:
        closed.add(Way.EQUILIBRATED)
    Phi = task.design.Phi
    is_narrow = not is_wide(*Phi.shape)  # Many solves then do well to share one factorisation.
    if problems > 1:
        closed |= {Way.TRIANGULAR, Way.WORKING_SET} if is_narrow else {Way.TRIANGULAR}
    # Many least-squares problems that need no working set are quickest when stepped together.
    is_dense = isinstance(Phi, Matrix) and Phi.is_dense
    are_many = problems > FEWEST or (task.design.is_reused and is_narrow and is_dense)
    if are_many and task.loss is None and (Way.WORKING_SET in closed or not is_large(Phi)):
        closed.add(Way.COORDINATES)
    return frozenset(Way) - closed


def choose_route(
    task: Task, start: State | None, ways: frozenset[Way], after: Way | None = None
) -> list[Way]:
    """Those of the open `ways` that the task should try, in order, once it has come `after` one."""
    order = list(_NEEDS)
    ahead = order[order.index(after) + 1 :] if after else order
    if start is not None and is_any(start.x):
        ways -= {Way.ZERO}
    if start is not None and start.rho is not None:  # The sweeps were too slow for the last one.
        ways -= {Way.COORDINATES}
    return [way for way in ahead if way in ways and _NEEDS[way](task)]
