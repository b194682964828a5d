"""Turn each problem, with its loss and weights, into a task for the engine."""

from collections.abc import Callable

import numpy as np
import scipy.sparse

from admmkit.arrays import Indices, Vector, as_pairs
from admmkit.engine.model.blocks import Atom
from admmkit.engine.model.task import Task
from admmkit.losses import SquaredLoss
from admmkit.losses.base import AtData
from admmkit.operators.design import Design
from admmkit.operators.maps import LinearMap, Matrix, compose, simplest
from admmkit.problem.inputs import Inputs


def tasks_of(inputs: Inputs, design_of: Callable[[LinearMap], Design]) -> list[Task]:
    """The tasks, still without blocks. Problems with the same weights share one design.

    Rows of zero weight are dropped, and the weights of a squared loss are folded into Φ and y.
    """
    is_squared, is_complex = type(inputs.loss) is SquaredLoss, inputs.y.dtype.kind == "c"
    channels, tasks = inputs.channels, list[Task]()
    shares_weights = inputs.shares_weights
    for first in range(0, inputs.y.shape[1], channels):
        columns, is_shared = slice(first, first + channels), first > 0 and shares_weights
        y, weights, term = inputs.y[:, columns].flatten(), None, None
        entries = np.arange(y.size)
        if inputs.loss_weights is not None:
            weights = inputs.weights[:, columns].ravel()
            entries = np.flatnonzero(weights)
            weights = weights[entries]
            factors = np.sqrt(weights) if is_squared else np.ones(entries.size)
            y = y[entries] * factors
        if is_shared:
            design = tasks[0].design
        elif weights is None:
            design = design_of(inputs.for_problem(inputs.Phi))
        elif shares_weights:  # Whole rows of y, so Φ⊗I keeps its form.
            rows, factors = entries[::channels] // channels, factors[::channels]
            design = design_of(inputs.for_problem(_on_rows(inputs.Phi, rows, factors, is_complex)))
        else:
            whole = inputs.for_problem(inputs.Phi)
            design = design_of(_on_rows(whole, entries, factors, is_complex))
        if not is_squared:
            loss = inputs.loss_on(first, entries, weights)
            y = np.array(loss.prepare(y), dtype=y.dtype)
            term = Atom(AtData(loss, y), 1.0, is_complex)
        tasks.append(Task(design, as_pairs(y), term, []))
    if is_squared and inputs.projection is not None:
        tasks[0].design.remember_projection(tasks[0].y, inputs.projection)
    return tasks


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
