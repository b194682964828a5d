"""Choose units that make the columns of Φ, and the rows of each A, alike in size.

A term says which of its entries may have units of their own. The units are powers of two, so
nothing is rounded: zeros, ties and bounds stay exact. A sum of squares has none of those, and gets
the units that make its weights equal.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from admmkit.arrays import Indices, Mask, Vector
from admmkit.engine.model.blocks import Atom, Block
from admmkit.engine.model.task import Task
from admmkit.kernels.vectors import summarise_positive
from admmkit.operators.gram import diagonal_of_gram
from admmkit.operators.maps import EPSILON, Gather, Identity, rescaled, transposed
from admmkit.operators.probes import gram_diagonal
from admmkit.penalties.units import in_units, takes_units

# Squared norms are alike within this factor of the typical one.
_ALIKE = 16.0
# ρ only holds back an entry that no term penalises, so its column is made this much longer.
_FREE_LENGTH = 128.0


def choose_units(task: Task) -> tuple[Vector | None, list[Vector | None]]:
    """The units of x, and of each block's z. None stands for the present ones."""
    columns, copies = _column_units(task)
    rows = [
        copies.get(i) if isinstance(block.A, Gather) else _row_units(block, columns)
        for i, block in enumerate(task.blocks)
    ]
    return columns, rows


def shared_units(block: Block) -> Indices:
    """A label for each of the block's rows, equal where its atoms need one unit."""
    size = block.A.shape[0]
    if not all(takes_units(atom.penalty) for atom in block.atoms):
        return np.zeros(size, dtype=int)
    return _components(_block_edges(block), size)


def unit_groups(atom: Atom, size: int) -> Indices:
    """A label for each of the atom's real entries, equal where it does not treat them apart."""
    if not takes_units(atom.penalty):
        return np.zeros(size, dtype=int)
    width = 1 + atom.is_complex
    return np.repeat(atom.penalty.unit_groups(size // width), width)


def atoms_in_units(atoms: list[Atom], units: Vector) -> list[Atom]:
    """The atoms as functions of z/`units`. One that takes none must not depend on them."""
    return [
        replace(atom, penalty=in_units(atom.penalty, units[:: 1 + atom.is_complex]))
        if takes_units(atom.penalty)
        else atom
        for atom in atoms
    ]


def _column_units(task: Task) -> tuple[Vector | None, dict[int, Vector]]:
    """The units of x, and of the blocks that copy its entries, since those must go on doing so.

    The entries of x and of such blocks are the nodes of a graph, whose edges ask for one unit.
    """
    design, n = task.design, task.design.Phi.shape[1]
    if design.spread[0] >= 1 / _ALIKE and design.spread[1] <= _ALIKE:
        return None, {}
    if all(isinstance(b.A, Identity) for b in task.blocks) and any(
        _ties_all(a, n) for a in task.atoms
    ):
        return None, {}
    edges, places, count = [_edges(np.arange(n) // (1 + design.is_complex))], {}, n
    penalised, held = [np.zeros(0, dtype=int)], [np.zeros(0, dtype=int)]
    # A short column stays so if some A reads it, as A's own column would grow with it.
    stacked = design.column_squares / design.curvature
    for i, block in enumerate(task.blocks):
        A = block.A
        if not isinstance(A, Gather):
            is_read = gram_diagonal(A) > 0 if A.matrix is not None else np.ones(n)
            penalised.append(np.flatnonzero(is_read))
            stacked = np.maximum(stacked, is_read)
            continue
        rows = np.flatnonzero(A.indices >= 0)
        edges += [np.array([count + rows, A.indices[rows]]), count + _block_edges(block)]
        for atom in block.atoms:
            ridge = atom.ridge(A.shape[0])
            if ridge is not None:  # A short column stays so if a ridge would grow with it.
                stacked = np.maximum(stacked, A.adjoint(ridge) / design.curvature)
            # A ridge alone keeps its units, in which ρ = c makes its block exact in one step.
            curved = ridge > 0 if ridge is not None and len(task.atoms) == 1 else None
            acts_on = _acts_on(atom, A.shape[0]) if curved is None else curved
            penalised.append(count + np.flatnonzero(acts_on))
            held += [] if takes_units(atom.penalty) and curved is None else penalised[-1:]
        places[i], count = slice(count, count + A.shape[0]), count + A.shape[0]
    labels = _components(np.hstack(edges), count)
    units = _equalising(stacked, labels[:n], labels.max() + 1)
    units[labels[np.concatenate(held)]] = 1.0
    if _are_alike(units):
        return None, {}
    is_free = np.ones(units.size, dtype=bool)
    is_free[labels[np.concatenate(penalised)]] = False
    units[is_free] *= _FREE_LENGTH
    return units[labels[:n]], {i: units[labels[at]] for i, at in places.items()}


def _ties_all(atom: Atom, size: int) -> bool:
    """Whether all entries need one unit, as under fusion."""
    return takes_units(atom.penalty) and np.ptp(unit_groups(atom, size)) == 0


def _row_units(block: Block, columns: Vector | None) -> Vector | None:
    if not all(takes_units(atom.penalty) for atom in block.atoms):
        return None
    if (ridge := block.ridge) is not None:
        return _whitening(ridge)
    if columns is None and _is_norm_of_tight_frame(block):
        return None
    A = block.A if columns is None else rescaled(block.A, None, columns)
    squares = gram_diagonal(transposed(A))
    typical, least, largest = summarise_positive(squares)
    if typical / _ALIKE <= least and largest <= _ALIKE * typical:
        return None
    labels = shared_units(block)
    units = 1 / _equalising(squares / typical, labels, labels.max() + 1)
    return None if _are_alike(units) else units[labels]


def _whitening(ridge: Vector) -> Vector | None:
    """The units in which a sum of squares has one weight, and its other rows as good as vanish."""
    if ridge.min() == ridge.max():
        return None
    return np.maximum(ridge / ridge.max(), np.where(ridge, 0.0, EPSILON**3)) ** -0.5


def _is_norm_of_tight_frame(block: Block) -> bool:
    """Whether AᵀA = κI, as for padded wavelets. That is worth more than rows of one length."""
    is_norm = all(atom.is_seminorm for atom in block.atoms)
    return is_norm and block.A.matrix is None and isinstance(diagonal_of_gram(block.A), float)


def _equalising(squares: Vector, labels: Indices, count: int) -> Vector:
    """For each label, the power of two that takes the geometric mean of its `squares` nearest 1.

    None is enlarged so far that its largest square passes 1, which short neighbours would ask for.
    """
    is_seen = squares > 0
    seen, logs = labels[is_seen], np.log2(squares[is_seen])
    means = np.bincount(seen, logs, count) / np.maximum(np.bincount(seen, minlength=count), 1)
    largest = np.full(count, -np.inf)
    np.maximum.at(largest, seen, logs)
    return 2.0 ** -np.round(np.maximum(means, np.minimum(largest, 0)) / 2)


def _are_alike(units: Vector) -> bool:
    return max(units.max(), 1 / units.min()) ** 2 <= _ALIKE


def _acts_on(atom: Atom, size: int) -> Mask:
    """A seminorm does not depend on an entry that its dual cannot reach."""
    if not atom.is_seminorm or atom.fuses:
        return np.ones(size, dtype=bool)
    return gram_diagonal(atom.dual_span(size)) > 0


def _block_edges(block: Block) -> Indices:
    """Pairs of the block's entries that must share a unit."""
    edges = [
        _edges(unit_groups(a, block.A.shape[0])) for a in block.atoms if takes_units(a.penalty)
    ]
    return np.hstack([np.zeros((2, 0), dtype=int), *edges])


def _edges(labels: Indices) -> Indices:
    """From each entry to the first with its label."""
    _, firsts, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return np.array([np.arange(labels.size), firsts[inverse]])


def _components(edges: Indices, count: int) -> Indices:
    graph = scipy.sparse.coo_array((np.ones(edges.shape[1]), tuple(edges)), shape=(count, count))
    return connected_components(graph, directed=False)[1]
