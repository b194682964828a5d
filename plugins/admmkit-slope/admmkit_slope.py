"""The sorted-L1 penalty (SLOPE), as an admmkit plugin."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

import admmkit as ak


@dataclass(frozen=True, eq=False, repr=False)  # Penalty compares and prints arrays properly.
class Slope(ak.Penalty):
    """Σ wⱼ|x|₍ⱼ₎, where the largest magnitude meets the first and largest weight."""

    weight: np.ndarray

    def __post_init__(self) -> None:
        w = np.array(self.weight, dtype=float)
        is_sorted = w.ndim == 1 and w.size and np.all(w[:-1] >= w[1:])
        if not (is_sorted and 0 < w[0] < np.inf and w[-1] >= 0):
            raise ValueError(f"weight must be a finite array that falls to 0 or above, not {w}.")
        w.flags.writeable = False
        object.__setattr__(self, "weight", w)

    def value(self, z: np.ndarray) -> float:
        magnitudes = np.sort(np.abs(z[z != 0]))[::-1]
        return self.weight[: magnitudes.size] @ magnitudes

    def prox(self, v: np.ndarray, step: float) -> np.ndarray:
        large = np.flatnonzero(np.abs(v) > step * self.weight[-1])  # The others end at zero.
        order = large[np.argsort(-np.abs(v[large]))]
        shrunk = np.abs(v[order]) - step * self.weight[: order.size]
        magnitudes = np.maximum(isotonic_regression(shrunk, increasing=False).x, 0)
        z = np.zeros_like(v)
        z[order] = np.sign(v[order]) * magnitudes
        return z

    def expand(self, n: int, is_complex: bool) -> ak.Penalty:
        """Optional: check the size before a solve."""
        if self.weight.size != n:
            raise ValueError(f"weight has length {self.weight.size}. Give one for each of {n}.")
        return self

    def dual_norm(self, u: np.ndarray) -> float:
        """Optional: gives each solve a duality gap."""
        return np.max(np.cumsum(np.sort(np.abs(u))[::-1]) / np.cumsum(self.weight))

    def restrict(self, kept: np.ndarray) -> ak.Penalty:
        """Optional: spares the prox the zeros outside a working set. They sort last."""
        return Slope(self.weight[: np.count_nonzero(kept)])


@ak.hookimpl
def admmkit_penalties() -> dict[str, type[ak.Penalty]]:
    return {"slope": Slope}
