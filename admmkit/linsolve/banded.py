"""Go on from CG to a banded factorisation, where Φ is an operator that acts locally.

A blur is ill-conditioned, so CG takes many steps an update. But its ΦᵀΦ is a narrow band, which a
few dozen products reveal.
"""

from functools import partial

import scipy.sparse

from admmkit.linsolve.base import BuiltInSolver, System
from admmkit.linsolve.deferred import Successor
from admmkit.linsolve.direct import Normal
from admmkit.memory import fits
from admmkit.operators.band import bandwidth, gram_band, gram_bandwidth
from admmkit.operators.maps import EPSILON, LARGEST_MULTIPLIED_OUT

# A band is at most this wide, and this share of the matrix, with at most so many entries.
_WIDEST, _LARGEST_SHARE, _MOST_ENTRIES = 200, 1 / 16, 12_000_000
# The width is probed once CG has taken so many steps. The band is read once they amount to this
# share of the products that it takes, since a slow start promises a long solve.
_STEPS_BEFORE_PROBING, _SHARE_OF_PRICE = 8, 0.5


def may_be_banded(system: System) -> bool:
    """Whether anything but the form of ΦᵀΦ, which takes products to learn, stands in the way.

    A small operator is left to CG, which hands a hard problem over to Newton's method sooner.
    """
    design, K = system.design, system.K
    is_operator = design.Phi.matrix is None and design.Phi.precision == EPSILON
    is_large = design.Phi.shape[0] * system.n > LARGEST_MULTIPLIED_OUT
    if not (is_operator and is_large and _widest(system.n) > 0) or design.preconditioner:
        return False
    if K.is_diagonal:
        return True
    is_sparse = K.is_explicit and K.dense_rows is None and scipy.sparse.issparse(K.matrix)
    return is_sparse and bandwidth(K.matrix) <= _widest(system.n)


def band_search(system: System) -> Successor:
    """Probe the width of ΦᵀΦ, and then read its band."""
    return Successor(_STEPS_BEFORE_PROBING, partial(_probed, system))


def _probed(system: System) -> Successor | None:
    n = system.n
    width = gram_bandwidth(system.design.Phi, _widest(n))
    if width is None or not fits(32.0 * n * (width + 1)):
        return None
    return Successor(_SHARE_OF_PRICE * 2 * width, partial(_factorised, system, width))


def _factorised(system: System, width: int) -> BuiltInSolver | None:
    system.design.band = gram_band(system.design.Phi, width)
    return None if system.design.band is None else Normal(system)


def _widest(n: int) -> int:
    return min(_WIDEST, int(_LARGEST_SHARE * n), _MOST_ENTRIES // n - 1)
