"""The nuclear norm, which favours matrices of low rank."""

from dataclasses import dataclass

import numpy as np

import admmkit as ak
from admmkit_imaging.shaped import Shaped, check_size

# Through XᴴX, what the prox takes off errs by ε·(σ₁/threshold)², relatively. This keeps it below
# 1e-9. A singular value within this factor of σ₁ is likewise known to all but the last digits.
_WIDEST_RATIO = 2e3
# The squares of a matrix whose norm is within this factor of 1 neither overflow nor vanish.
_RANGE = 1e100
# Singular values below this share of their sum are the rounding of a matrix of low rank.
_ROUNDING = 1e-15


@dataclass(frozen=True, eq=False, repr=False)
class NuclearNorm(Shaped):
    r"""The sum :math:`w \sum_i σ_i(X)` of the singular values of x as a matrix.

    Parameters
    ----------
    weight : float
        One number.
    dims : tuple of int
        The rows and columns of the matrix.

    Notes
    -----
    The prox soft-thresholds the singular values. It finds them from the small Gram matrix, XᴴX or
    XXᴴ, unless the threshold is so far below the largest that this would lose accuracy.
    """

    depends_on = frozenset({"direction"})

    def __post_init__(self) -> None:
        super().__post_init__()
        if np.ndim(self.weight):
            raise ValueError(f"NuclearNorm's weight must be one number, not {self.weight}.")
        if len(self.dims) != 2:
            raise ValueError(f"NuclearNorm's dims must be (rows, columns), not {self.dims}.")

    def expand(self, n: int, is_complex: bool) -> ak.Penalty:
        check_size(self, n)
        return self if 0 < self.weight < np.inf else ak.L1(self.weight)

    def value(self, z: np.ndarray) -> float:
        norm = _sum_of_singular_values(self._tall(z))
        return self.weight * norm if norm else 0.0

    def prox(self, v: np.ndarray, step: float) -> np.ndarray:
        out = np.empty(np.size(v), np.result_type(v, float))
        self.prox_into(np.ravel(v), step, out)
        return out

    def prox_into(self, v: np.ndarray, step: float, out: np.ndarray) -> None:
        X, threshold = self._tall(v), step * self.weight
        if (found := _by_gram(X)) and found[0][-1] <= _WIDEST_RATIO * threshold:
            values, vectors = found
            kept = values > threshold
            left, right = X @ vectors[:, kept], vectors[:, kept].conj().T
            factors = 1 - threshold / values[kept]
        else:
            left, values, right = np.linalg.svd(X, full_matrices=False)
            factors = np.maximum(values - threshold, 0)
        np.matmul(left, factors[:, None] * right, out=self._tall(out))

    def dual_norm(self, u: np.ndarray) -> float:
        found = _by_gram(X := self._tall(u))
        return float(found[0][-1] if found else np.linalg.norm(X, 2)) / self.weight

    def _tall(self, z: np.ndarray) -> np.ndarray:
        X = np.reshape(z, self.dims)
        return X if self.dims[0] >= self.dims[1] else X.T


def _by_gram(X: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The singular values, ascending, and the right vectors. None if XᴴX is out of range."""
    with np.errstate(all="ignore"):
        gram = (X.conj() if np.iscomplexobj(X) else X).T @ X
    if not _RANGE**-2 < gram.trace().real < _RANGE**2:
        return None
    squares, vectors = np.linalg.eigh(gram)
    return np.sqrt(np.maximum(squares, 0)), vectors


def _sum_of_singular_values(X: np.ndarray) -> float:
    """The Gram matrix resolves only the large ones, so the rest of X is treated anew."""
    total = 0.0
    while found := _by_gram(X):
        values, vectors = found
        small = np.count_nonzero(values * _WIDEST_RATIO <= values[-1])
        total += float(values[small:].sum())
        if not small or values[-1] <= _ROUNDING * total:
            return total
        X = X @ vectors[:, :small]
    return total + (float(np.linalg.norm(X, "nuc")) if X.any() else 0.0)
