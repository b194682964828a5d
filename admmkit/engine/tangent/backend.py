"""How the tangents of a problem are solved, and about what one costs."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np
import scipy.sparse

from admmkit.budget import FLOP, OVERHEAD
from admmkit.engine.model.split import Split
from admmkit.engine.tangent.factors import ALWAYS_DENSE
from admmkit.linsolve.base import System
from admmkit.linsolve.choose import stays_sparse
from admmkit.linsolve.ordering import factor_entries
from admmkit.memory import fits
from admmkit.operators.maps import Gather, LinearMap, can_be_stored

# The most unknowns for each kind of factorisation.
_LARGEST_DENSE, _LARGEST_SPARSE = 5000, 300_000
# The most entries of a factor that only preconditions, and the memory that an image's takes.
_LARGEST_FILL, _BYTES_PER_UNKNOWN = 2e7, 2000
# A prox that declares no derivative has it stored, column by column, up to so many entries.
_LARGEST_DIFFERENCED = 1000
# The work of assembling a block's part of the matrix, and if that is sparse, more for each row
# and for each entry of ΦᵀΦ.
_PER_BLOCK, _PER_SPARSE_ROW, _PER_ENTRY = 30 * OVERHEAD, 8000.0, 100.0
#: About how many steps CG takes, for its price.
USUAL_CG_STEPS = 50


class Form(Enum):
    DENSE = auto()
    SPARSE = auto()
    MATRIX_FREE = auto()


class Backend(NamedTuple):
    """`cost` is about the work of a factorisation, or of a solve by CG."""

    form: Form
    cost: float

    @property
    def is_factorised(self) -> bool:
        return self.form is not Form.MATRIX_FREE


def choose_backend(split: Split) -> Backend:
    """A factorisation if one is within reach, whatever the curvatures turn out to be."""
    n, maps = split.n, [split.Phi, *(block.A for block in split.blocks)]
    design = split.task.design
    if n > _LARGEST_SPARSE:
        return matrix_free(split)
    # Under the squared loss, ADMM on the band is too quick for the entries to pay.
    is_local = split.loss is not None and design.reads_local_entries()
    if not all(map(can_be_stored, maps)):
        return matrix_free(split)
    assembly = _PER_BLOCK * len(split.blocks)
    if n > ALWAYS_DENSE and (is_local or stays_sparse(System(design, split.K.without_dense_rows))):
        entries = 2 * design.band.diagonals.size if design.band else design.gram.nnz
        return Backend(Form.SPARSE, assembly + _PER_SPARSE_ROW * split.size + _PER_ENTRY * entries)
    if n > _LARGEST_DENSE or not fits(40 * n**2):
        return matrix_free(split)
    rows = sum(block.A.shape[0] for block in split.blocks if not _is_sparse(block.A))
    return Backend(Form.DENSE, assembly + dense_cost(n, rows))


def has_sparse_terms(split: Split) -> bool:
    """Whether the terms alone have a sparse factor, with which CG is left only Φ to undo."""
    blocks = split.task.blocks
    if not (blocks and all(_is_sparse(b.A) and b.declares("jacobian") for b in blocks)):
        return False
    if (K := split.K.without_dense_rows).is_diagonal or split.n <= ALWAYS_DENSE:
        return True
    is_small = factor_entries(K.matrix, _LARGEST_FILL) <= _LARGEST_FILL
    return is_small and fits(_BYTES_PER_UNKNOWN * split.n)


def matrix_free(split: Split) -> Backend:
    return Backend(Form.MATRIX_FREE, USUAL_CG_STEPS * (2 * split.Phi.cost + split.work))


def dense_cost(n: int, rows: int) -> float:
    """Of forming an N×N matrix from so many dense rows, and of factorising it."""
    return n * n * (FLOP * (n / 3 + rows) + 50.0)


def cost_with_derivatives(split: Split, backend: Backend) -> float:
    """Of a factorisation of the proxes' derivatives, or infinity if that is out of reach."""
    cost = backend.cost if backend.is_factorised else np.inf
    for block in split.blocks:
        if not block.declares("jacobian"):
            rows = block.A.shape[0]
            if rows > _LARGEST_DIFFERENCED:
                return np.inf
            cost += rows * (OVERHEAD + 100.0 * rows + FLOP * split.n * rows)
    return cost


def _is_sparse(A: LinearMap) -> bool:
    return isinstance(A, Gather) or scipy.sparse.issparse(A.matrix)  # Spares building a gather's.
