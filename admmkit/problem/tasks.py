"""Turn each column of y, with its loss and weights, into a task for the engine."""

from collections.abc import Callable

import numpy as np
import scipy.sparse

from admmkit.arrays import Indices, Vector, as_pairs
from admmkit.engine.blocks import Atom
from admmkit.engine.task import Task
from admmkit.losses import SquaredLoss
from admmkit.losses.base import AtData, RowWeighted
from admmkit.operators.design import Design
from admmkit.operators.maps import LinearMap, compose, simplest
from admmkit.problem.inputs import Inputs


def column_tasks(inputs: Inputs, design_of: Callable[[LinearMap], Design]) -> list[Task]:
    """The tasks, still without blocks. Columns with the same weights share one design.

    Rows of zero weight are dropped, and the weights of a squared loss are folded into Φ and y.
    """
    loss, is_complex = inputs.loss, inputs.y.dtype.kind == "c"
    is_squared, tasks = type(loss) is SquaredLoss, list[Task]()
    for k, column in enumerate(inputs.y.T):
        y, Phi, weights, term = np.array(column), inputs.Phi, None, None
        is_shared = k > 0 and (inputs.loss_weights is None or inputs.loss_weights.shape[1] == 1)
        rows = np.arange(y.size)
        if inputs.loss_weights is not None:
            weights = inputs.loss_weights[:, 0 if is_shared else k]
            rows = np.flatnonzero(weights)
            weights = weights[rows]
            factors = np.sqrt(weights) if is_squared else np.ones(rows.size)
            y = y[rows] * factors
            Phi = Phi if is_shared else _on_rows(Phi, rows, factors, is_complex)
        if not is_squared:
            own = loss
            if isinstance(loss, RowWeighted):
                own = loss.for_column(inputs.y.shape, k, rows).with_weights(weights)
            y = np.array(own.prepare(y), dtype=y.dtype)
            term = Atom(AtData(own, y), 1.0, is_complex)
        tasks.append(Task(tasks[0].design if is_shared else design_of(Phi), as_pairs(y), term, []))
    if is_squared and inputs.projection is not None:
        tasks[0].design.remember_projection(tasks[0].y, inputs.projection)
    return tasks


def _on_rows(Phi: LinearMap, rows: Indices, factors: Vector, is_complex: bool) -> LinearMap:
    """These rows of Φ, each times its factor."""
    if is_complex:
        rows, factors = (2 * rows[:, None] + np.arange(2)).ravel(), np.repeat(factors, 2)
    parts, shape = (factors, rows, np.arange(rows.size + 1)), (rows.size, Phi.shape[0])
    return compose(simplest(scipy.sparse.csr_array(parts, shape=shape)), Phi)
