"""The range of weights over which a term lets the columns of Φ in.

A column in small units, or under a large weight, enters long after the others. Between the two
the held-out loss is level or even rises, and a search that knew no better would end there.
"""

import numpy as np
import scipy.sparse

from admmkit.arrays import Vector, as_pairs
from admmkit.engine.model.blocks import Block
from admmkit.kernels.vectors import dot
from admmkit.operators.probes import noise
from admmkit.tuning.balance import finite_value, value_within_bounds, within_bounds
from admmkit.tuning.data import Column, Data

# So many random vectors give each size to within about 15%.
_PROBES = 24
# A column this much smaller than the largest is taken for rounding error.
_NEGLIGIBLE = 1e-13
_SHORT_STEP = 1e-6


class Units:
    """The strongest and the weakest columns of Φ, as each of some terms sees them.

    Parameters
    ----------
    data : Data
    terms : list of list of Block
        The blocks of each term.
    """

    def __init__(self, data: Data, terms: list[list[Block]]) -> None:
        self._columns, self._terms = data.columns(), terms
        self._sizes = _column_sizes(self._columns) * np.sqrt(_rarities(data))
        self._extremes = [_extremes(self._sizes, _slopes(blocks)) for blocks in terms]

    def entry_factors(self, xs: list[Vector]) -> list[tuple[float, float] | None]:
        """For each term, the least and the greatest factor at which a column would enter.

        That is for a column that only fits the noise left by the solutions `xs`, so one that
        predicts anything enters earlier. None where the term holds no column back.
        """
        loss = square = rows = weight = 0.0
        for column, x in zip(self._columns, xs, strict=True):
            prediction = column.predict(x)
            slope, value = (
                as_pairs(column.slope(prediction)),
                column.loss.value(prediction, column.y),
            )
            loss, square = loss + abs(value), square + dot(slope, slope)
            rows, weight = rows + column.rows.size, weight + column.weights.sum()
        # Fitting noise with one more column gains about as much as one row's loss.
        gain, gradients = loss / rows, self._sizes * (square / weight) ** 0.5
        found: list[tuple[float, float] | None] = []
        for blocks, extremes in zip(self._terms, self._extremes, strict=True):
            costs = [_cost(blocks, j, gain / gradients[j]) for j in extremes if gradients[j]]
            factors = [gain / cost for cost in costs if cost > 0]
            found.append((min(factors), max(factors)) if factors else None)
        return found


def _column_sizes(columns: list[Column]) -> Vector:
    """The norm of each column of Φ, on the weighted rows."""
    first, matrix = columns[0], columns[0].Phi.matrix
    if len(columns) == 1 and isinstance(matrix, np.ndarray) and first.y.dtype.kind != "c":
        weights = np.bincount(first.rows, first.weights, len(matrix))
        return np.sqrt(np.einsum("i,ij,ij->j", weights, matrix, matrix))
    rng, squares = np.random.default_rng(0), np.zeros(columns[0].Phi.shape[1])
    for probe in range(_PROBES):
        column = columns[probe % len(columns)]
        signs = rng.choice([-1.0, 1.0], as_pairs(column.y).size).view(column.y.dtype)
        squares += column.pull_back(np.sqrt(column.weights) * signs) ** 2
    return np.sqrt(squares / _PROBES)


def _rarities(data: Data) -> Vector:
    """How many times fewer entries each column of a sparse Φ has than the fullest.

    A rare word's column is short, but not for its units. It says little of other rows, so it is
    not worth the dear solves at the small weights that would let it in.
    """
    matrix, rarities = data.Phi.matrix, np.ones(data.whole.shape[1])
    if scipy.sparse.issparse(matrix) and not data.is_complex:
        counts = np.repeat((matrix != 0).sum(axis=0), data.channels)[: data.n_penalised]
        rarities[: counts.size] = counts.max() / np.maximum(counts, 1)
    return rarities


def _slopes(blocks: list[Block]) -> Vector:
    """The typical size of a term's gradient in each entry of x, which a short prox reveals."""
    squares = np.zeros(blocks[0].A.shape[1])
    for probe in range(_PROBES):
        x = noise(squares.size, probe)
        for block in blocks:
            image = block.A.forward(x)
            for atom in block.atoms:
                z = within_bounds(atom, image)
                if z.any() and (value := abs(value_within_bounds(atom, z))):
                    step = _SHORT_STEP * dot(z, z) / value
                    squares += block.A.adjoint((z - atom.prox(z, step)) / step) ** 2
    return np.sqrt(squares / _PROBES)


def _extremes(sizes: Vector, slopes: Vector) -> set[int]:
    """The columns that may be first and last to enter: by size under a norm, by size² a ridge."""
    held = np.flatnonzero((sizes > _NEGLIGIBLE * sizes.max()) & (slopes > 0))
    strengths = [sizes[held] ** power / slopes[held] for power in (1, 2)] if held.size else []
    return {int(held[end(each)]) for each in strengths for end in (np.argmin, np.argmax)}


def _cost(blocks: list[Block], entry: int, length: float) -> float:
    """How much a term rises when one entry of x moves so far from zero, the dearer way."""
    zero = np.zeros(blocks[0].A.shape[1])
    step = zero.copy()
    step[entry] = length
    return max(finite_value(blocks, step), finite_value(blocks, -step)) - finite_value(blocks, zero)
