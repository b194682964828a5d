"""ΦᵀΦx from a single-precision copy of a dense Φ, whose products are bound by memory."""

import numpy as np

from admmkit.arrays import Vector
from admmkit.kernels.vectors import norm
from admmkit.memory import fits
from admmkit.operators.design import Design
from admmkit.operators.maps import Matrix, PairedMatrix

# A smaller matrix stays in the cache anyway, and a larger one is not worth its copy's memory.
_FEWEST_ENTRIES, _MOST_ENTRIES = 200_000, 2**26
# The squared norms of the columns must be within these multiples of the typical one.
_FLATTEST, _WIDEST_RANGE = 0.05, 1e12
#: A generous figure for the error of a product, relative to its size plus a typical column's share.
ERROR = 1e-6
#: About how much faster it is.
SPEED_UP = 2.5


def suits_single(design: Design) -> bool:
    Phi = design.Phi
    if not (isinstance(Phi, Matrix) and Phi.is_dense):
        return False
    if not (_FEWEST_ENTRIES <= Phi.cost <= _MOST_ENTRIES and fits(4 * Phi.cost)):
        return False
    least, largest = design.spread
    return least >= _FLATTEST and largest <= _WIDEST_RANGE


class SingleGram:
    """The copy and its input are normalised, so that the data may have any scale."""

    def __init__(self, design: Design) -> None:
        self._Phi, self._scale = design.Phi, design.curvature
        source = self._Phi.conjugate if isinstance(self._Phi, PairedMatrix) else self._Phi.matrix
        self._matrix = np.empty_like(source, dtype=np.complex64 if source.dtype == complex else "f")
        np.multiply(source, self._scale**-0.5, out=self._matrix, casting="same_kind")

    def apply(self, x: Vector) -> Vector:
        self._Phi.count_both(1)
        size, matrix = norm(x) or 1.0, self._matrix
        unit = (x / size).astype(np.float32).view(matrix.dtype)
        product = matrix.dot(unit.conj()).conj().dot(matrix)
        return np.multiply(product.view(np.float32), size * self._scale, dtype=np.float64)
