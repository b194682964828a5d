"""Go on from CG to a banded factorisation, where Φ is an operator that acts locally.

A blur is ill-conditioned, so CG takes many steps an update. But its ΦᵀΦ is a narrow band, which a
few dozen products reveal.
"""

from functools import cached_property

import numpy as np
import scipy.sparse

from admmkit.linsolve.base import BuiltInSolver, System
from admmkit.linsolve.direct import Normal
from admmkit.memory import fits
from admmkit.operators.band import bandwidth, gram_band, gram_bandwidth
from admmkit.operators.maps import EPSILON, LARGEST_MULTIPLIED_OUT

# A band is at most this wide, and this share of the matrix, with at most so many entries.
_WIDEST, _LARGEST_SHARE, _MOST_ENTRIES = 200, 1 / 16, 12_000_000
# A banded solve costs about as much as this many CG steps.
FREE_STEPS = 2
# The width is probed once CG has taken so many steps beyond those. The band is read once they
# amount to this share of the products that it takes, since a slow start promises a long solve.
_STEPS_BEFORE_PROBING, _SHARE_OF_PRICE = 4, 0.3


def may_be_banded(system: System) -> bool:
    """Whether anything but the form of ΦᵀΦ, which takes products to learn, stands in the way.

    A small operator is left to CG, which hands a hard problem over to Newton's method sooner.
    """
    design, K = system.design, system.K
    is_explicit = K.is_explicit and K.dense_rows is None
    is_sparse = K.is_diagonal or (is_explicit and scipy.sparse.issparse(K.matrix))
    is_operator = design.Phi.matrix is None and design.Phi.precision == EPSILON
    is_large = design.Phi.shape[0] * system.n > LARGEST_MULTIPLIED_OUT
    return (
        is_operator
        and is_large
        and is_sparse
        and not design.preconditioner
        and _widest(system.n) > 0
    )


class BandSearch:
    """The successor of a `Deferred` solver."""

    def __init__(self, system: System) -> None:
        self._system = system

    def __call__(self, steps: int) -> BuiltInSolver | float:
        if steps <= _STEPS_BEFORE_PROBING:
            return _STEPS_BEFORE_PROBING
        if self._width is None:
            return np.inf
        if steps <= (price := _SHARE_OF_PRICE * 2 * self._width):
            return price
        band = gram_band(self._system.design.Phi, self._width)
        return np.inf if band is None else Normal(self._system, band)

    @cached_property
    def _width(self) -> int | None:
        K, n = self._system.K, self._system.n
        if not K.is_diagonal and bandwidth(K.matrix) > _widest(n):
            return None
        width = gram_bandwidth(self._system.design.Phi, _widest(n))
        return width if width is not None and fits(32.0 * n * (width + 1)) else None


def _widest(n: int) -> int:
    return min(_WIDEST, int(_LARGEST_SHARE * n), _MOST_ENTRIES // n - 1)
