"""Turn each problem, with its loss and weights, into a task for the engine."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse

from admmkit.arrays import Indices, Vector, as_pairs
from admmkit.engine.model.blocks import Atom, Block
from admmkit.engine.model.task import Task
from admmkit.losses import SquaredLoss
from admmkit.losses.base import AtData
from admmkit.operators.design import Design
from admmkit.operators.maps import LinearMap, Matrix, compose, simplest
from admmkit.problem.inputs import Inputs


class OnDemand(Sequence[Task]):
    """Tasks that are made when they are asked for. Only the last is kept."""

    def __init__(self, count: int, make: Callable[[int], Task]) -> None:
        self._count, self._make = count, make
        self._last: tuple[int, Task] | None = None

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, k: int) -> Task:  # type: ignore[override]
        k = range(self._count)[k]
        if self._last is None or self._last[0] != k:
            self._last = k, self._make(k)
        return self._last[1]


def tasks_of(
    inputs: Inputs, design_of: Callable[[LinearMap], Design], design: Design | None = None
) -> Sequence[Task]:
    """The tasks, still without blocks. Problems with the same weights share one `design`.

    Otherwise each needs a copy of its rows of Φ, so one is made at a time. All share one tally.
    """
    count = inputs.y.shape[1] // inputs.channels
    if count > 1 and not inputs.shares_weights:
        return OnDemand(count, partial(_task, inputs, design_of))
    first = _task(inputs, design_of, 0, design)
    if type(inputs.loss) is SquaredLoss and inputs.projection is not None:
        first.design.remember_projection(first.y, inputs.projection)
    return [first, *(_task(inputs, design_of, k, first.design) for k in range(1, count))]


def with_blocks(tasks: Sequence[Task], plans: list[list[Block]]) -> Sequence[Task]:
    """The tasks with the blocks of one plan, or each with those of its own."""

    def make(k: int) -> Task:
        return replace(tasks[k], blocks=plans[k % len(plans)])

    return OnDemand(len(tasks), make)


def _task(
    inputs: Inputs, design_of: Callable[[LinearMap], Design], k: int, design: Design | None = None
) -> Task:
    """Rows of zero weight are dropped, and the weights of a squared loss folded into Φ and y."""
    is_squared, is_complex = type(inputs.loss) is SquaredLoss, inputs.y.dtype.kind == "c"
    channels, first = inputs.channels, k * inputs.channels
    columns = slice(first, first + channels)
    y, weights, term = inputs.y[:, columns].flatten(), None, None
    entries = np.arange(y.size)
    if inputs.loss_weights is not None:
        weights = inputs.weights[:, columns].ravel()
        entries = np.flatnonzero(weights)
        weights = weights[entries]
        factors = np.sqrt(weights) if is_squared else np.ones(entries.size)
        y = y[entries] * factors
    if design is None:
        if weights is None:
            Phi = inputs.for_problem(inputs.Phi)
        elif channels == 1 or inputs.shares_weights:  # Whole rows of y, so Φ⊗I keeps its form.
            rows, factors = entries[::channels] // channels, factors[::channels]
            Phi = inputs.for_problem(_on_rows(inputs.Phi, rows, factors, is_complex))
        else:
            Phi = _on_rows(inputs.for_problem(inputs.Phi), entries, factors, is_complex)
        Phi.tally = inputs.Phi.tally
        design = design_of(Phi)
    if not is_squared:
        loss = inputs.loss_on(first, entries, weights)
        y = np.array(loss.prepare(y), dtype=y.dtype)
        term = Atom(AtData(loss, y), 1.0, is_complex)
    return Task(design, as_pairs(y), term, [])


def _on_rows(Phi: LinearMap, rows: Indices, factors: Vector, is_complex: bool) -> LinearMap:
    """These rows of Φ, each times its factor."""
    if is_complex:
        rows, factors = (2 * rows[:, None] + np.arange(2)).ravel(), np.repeat(factors, 2)
    if isinstance(Phi.matrix, np.ndarray):
        picked = Phi.matrix[rows]
        if np.any(factors != 1):
            picked *= factors[:, None]
        return Matrix(np.ascontiguousarray(picked))
    parts, shape = (factors, rows, np.arange(rows.size + 1)), (rows.size, Phi.shape[0])
    return compose(simplest(scipy.sparse.csr_array(parts, shape=shape)), Phi)
