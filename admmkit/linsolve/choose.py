"""Choose the strategy for the x-update from the structure and size of the system."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from admmkit.budget import FLOP
from admmkit.linsolve.assisted import AssistedGradients
from admmkit.linsolve.banded import band_search, may_be_banded
from admmkit.linsolve.base import BuiltInSolver, System
from admmkit.linsolve.cg import ConjugateGradients
from admmkit.linsolve.channels import shared_factorisation
from admmkit.linsolve.deferred import Deferred, Successor
from admmkit.linsolve.direct import Normal, OrthonormalRows, Woodbury
from admmkit.linsolve.low_rank import LowRankCorrection
from admmkit.linsolve.ordering import envelope, factor_entries
from admmkit.linsolve.recycling import RecyclingGradients
from admmkit.memory import available_bytes, fits, require_memory
from admmkit.operators.channels import stored_channels
from admmkit.operators.design import is_wide
from admmkit.operators.gram import add
from admmkit.operators.maps import Gather, can_be_stored

Strategy = Callable[[System], BuiltInSolver]

# The largest dense factorisation that beats CG: for a dense Φ, and for a sparse one.
_LARGEST_DENSE = 6000
_LARGEST_DENSE_FOR_SPARSE = 1000
# A factorisation of this size costs no more than a few CG steps.
_ALWAYS_FACTORISED = 250
# Nor is a factorisation put off for more than this many products.
_MOST_DEFERRED = 500
# A penalty's operator is multiplied out only for this many unknowns.
_LARGEST_MULTIPLIED_OUT = 500
# Entries in a sparse factor: always allowed, and allowed for each unknown and each entry of Φ.
_SMALL_FILL, _FILL, _FILL_FOR_PHI = 3e6, 40, 5
# A factor with this share of N² entries is better made as a dense one. A sparse one takes so many
# bytes an entry, with its transpose and the matrix.
_FILLED, _BYTES_PER_ENTRY = 0.15, 48
# An operator is multiplied out only once CG has needed more than this many steps an update.
_EASY_CG = 20
# Woodbury's formula takes columns whose squared norms are up to this many times the typical one.
_LARGEST_SUMMED = 1e8


def automatic(system: System) -> BuiltInSolver:
    """The closed form or a factorisation where one is cheap, and otherwise CG."""
    design = system.design
    if (shared := _for_all_channels(system)) is not None:
        return shared
    if system.has_moving_target and _suits_recycling(system):
        return RecyclingGradients(system)
    if design.is_fleeting and min(design.Phi.shape) > _ALWAYS_FACTORISED:
        m, n = design.Phi.shape
        work = FLOP * min(m, n) ** 2 * (m + n - min(m, n) / 2)
        price = min(work / design.Phi.cost, _MOST_DEFERRED) / 2
        return Deferred(system, Successor(price, partial(_for_long_use, system)))
    if not _has_closed_form(system) and may_be_banded(system):
        if design.band:
            return Normal(system)
        return Deferred(system, band_search(system))
    if _may_be_multiplied_out(system):
        if design.Phi.is_multiplied_out:
            return direct(system)
        price = min(design.Phi.shape)
        return Deferred(system, Successor(price, partial(direct, system)), _EASY_CG)
    return _for_long_use(system)


def _for_all_channels(system: System) -> BuiltInSolver | None:
    if (channels := stored_channels(system.design.Phi)) is None:
        return None
    is_dense = isinstance(channels.base.matrix, np.ndarray)
    return shared_factorisation(system, _LARGEST_DENSE if is_dense else _LARGEST_DENSE_FOR_SPARSE)


def _suits_recycling(system: System) -> bool:
    """Whether Φ is sparse and beyond any factorisation, with a diagonal K."""
    design, K = system.design, system.K
    if not scipy.sparse.issparse(design.Phi.matrix) or design.preconditioner:
        return False
    is_large = min(design.Phi.shape) > _LARGEST_DENSE_FOR_SPARSE
    return is_large and K.is_diagonal and K.is_definite and not stays_sparse(system)


def _may_be_multiplied_out(system: System) -> bool:
    """Whether Φ is a small or thin operator, for which a factorisation could replace CG."""
    design = system.design
    if design.Phi.matrix is not None or design.preconditioner or _has_closed_form(system):
        return False
    is_known = system.K.is_explicit or system.n <= _LARGEST_MULTIPLIED_OUT
    is_small = _suits_woodbury(system) or system.n <= _LARGEST_DENSE_FOR_SPARSE
    return is_known and is_small and can_be_stored(design.Phi) and fits(_dense_bytes(system))


def _for_long_use(system: System) -> BuiltInSolver:
    design, K = system.design, system.K
    if (corrected := _corrected(system, _for_long_use)) is not None:
        return corrected
    if _has_closed_form(system):
        return OrthonormalRows(system)
    Phi = design.Phi.matrix
    known = K.is_explicit or system.n <= _LARGEST_MULTIPLIED_OUT
    if Phi is None or not known or design.preconditioner:
        return AssistedGradients(system)
    if stays_sparse(system):
        return Normal(system)
    side = Phi.shape[0] if _suits_woodbury(system) else system.n
    largest = _LARGEST_DENSE if isinstance(Phi, np.ndarray) else _LARGEST_DENSE_FOR_SPARSE
    if side <= largest and fits(_dense_bytes(system)):
        return _factorised(system)
    return AssistedGradients(system)


def direct(system: System) -> BuiltInSolver:
    """An exact x-update, for which an operator is turned into a matrix."""
    if (shared := shared_factorisation(system, largest=system.n)) is not None:
        return shared
    if (corrected := _corrected(system, direct)) is not None:
        return corrected
    if _has_closed_form(system):
        return OrthonormalRows(system)
    if stays_sparse(system) or _has_sparse_factor(system):
        return Normal(system)
    m, n = system.design.Phi.shape
    require_memory(
        _dense_bytes(system),
        f'linear_solver="direct" on a Phi of shape ({m}, {n})',
        'Use linear_solver="cg", which needs only products.',
    )
    return _factorised(system)


def _corrected(system: System, strategy: Strategy) -> BuiltInSolver | None:
    """A solver that keeps K's few dense rows out of any factorisation, if it has some."""
    if system.K.dense_rows is None:
        return None
    base = strategy(System(system.design, system.K.without_dense_rows))
    return ConjugateGradients(system) if base.is_iterative else LowRankCorrection(system, base)


def stays_sparse(system: System) -> bool:
    """Whether ΦᵀΦ + ρK has a sparse factor that is applied in the time of a few CG steps."""
    Phi = system.design.Phi
    if not _has_sparse_terms(system):
        return False
    if isinstance(Phi, Gather) and system.K.is_diagonal:
        return True
    most = min(_SMALL_FILL + _FILL * system.n + _FILL_FOR_PHI * Phi.matrix.nnz, _most_fill(system))
    matrix = _sparse_matrix(system, most)
    return matrix is not None and envelope(matrix) <= most


def _has_sparse_factor(system: System) -> bool:
    """Whether its real factor fits in memory, and is smaller than a dense one on either side."""
    most = min(available_bytes(), _dense_bytes(system)) / _BYTES_PER_ENTRY
    most = min(most, _most_fill(system))
    matrix = _sparse_matrix(system, most) if _has_sparse_terms(system) else None
    return matrix is not None and (envelope(matrix) <= most or factor_entries(matrix, most) <= most)


def _has_sparse_terms(system: System) -> bool:
    K = system.K
    is_stored = scipy.sparse.issparse(system.design.Phi.matrix) and K.is_explicit
    return is_stored and K.dense_rows is None


def _most_fill(system: System) -> float:
    return _FILLED * system.n**2 if system.n > 8 else np.inf


def _sparse_matrix(system: System, most: float) -> Any:
    """ΦᵀΦ + K, or None if it is dense, or ΦᵀΦ's triangle has over `most` entries."""
    if system.design.gram_exceeds(2 * most):
        return None
    matrix = add(system.design.gram, system.K.matrix)
    return matrix if scipy.sparse.issparse(matrix) else None


def _has_closed_form(system: System) -> bool:
    return system.K.is_scalar and system.K.is_definite and system.design.row_level is not None


def _suits_woodbury(system: System) -> bool:
    (m, n), K = system.design.Phi.shape, system.K
    if not K.is_definite or not is_wide(m, n):
        return False
    # ΦΦᵀ adds the columns up, so one huge column would round the others away.
    if system.design.spread[1] > _LARGEST_SUMMED:
        return False
    return K.is_diagonal or (K.is_explicit and scipy.sparse.issparse(K.matrix))


def _factorised(system: System) -> BuiltInSolver:
    return Woodbury(system) if _suits_woodbury(system) else Normal(system)


def _dense_bytes(system: System) -> float:
    Phi, K = system.design.Phi, system.K
    m, n = Phi.shape
    by_woodbury = _suits_woodbury(system)
    copies = 3 * (Phi.matrix is None) + 2 * (by_woodbury and not K.is_diagonal)
    copies += by_woodbury and not K.is_scalar and isinstance(Phi.matrix, np.ndarray)
    return 8.0 * (copies * m * n + 4 * (m if by_woodbury else n) ** 2)


STRATEGIES: dict[str, Strategy] = {"auto": automatic, "direct": direct, "cg": ConjugateGradients}
