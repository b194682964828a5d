"""The fusion penalty: total variation in one dimension."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse

from admmkit.arrays import NO_INTEGERS, Indices, Mask, Vector, is_any
from admmkit.kernels import fusion, proxes
from admmkit.kernels.threads import piece_count, run_all
from admmkit.operators.differences import lower_difference
from admmkit.operators.maps import Gather
from admmkit.operators.structured import Difference
from admmkit.penalties.base import NOTHING, Composition, Jacobian, Penalty, ProxKernel, Reweigh
from admmkit.penalties.group import SizedGroups
from admmkit.penalties.weighted import Sized, Weighted, subset

# Up to this length, the scan's worst case costs too little to compile a guard against it.
_SHORT = 200


@dataclass(frozen=True, eq=False, repr=False)
class Fusion(Weighted):
    r"""The fusion penalty, :math:`\sum_j w_j |x_{j+1} - x_j|`.

    Parameters
    ----------
    weight : float or array_like
        One weight, or one for each of the N − 1 differences. Zero allows a free jump, and
        infinity forbids one.
    anchor : bool
        Add :math:`w_{N-1} |x_{N-1}|`, as if a zero followed the last entry. This is the square
        D that Gishkori and Leus print. An array of weights then has length N.

    Notes
    -----
    For real x the prox is exact and takes O(N) time. For complex x the penalty is solved as
    ``L1(w) @ Difference(n)``.
    """

    anchor: bool = field(default=False, kw_only=True)

    def expand(self, n: int, is_complex: bool) -> Penalty:
        total: Penalty = NOTHING
        if self.anchor:
            weights = self._weights(n, "differences, counting the anchor")
            if weights[-1]:
                last = SizedGroups("Fusion's anchor", weights[-1:], np.arange(2), None, is_complex)
                total = Composition(1.0, last, (Gather(np.array([n - 1]), n),))
            weights = subset(weights, slice(-1))
        else:
            weights = self._weights(n - 1, "differences")
        if n == 1 or not is_any(weights):
            return total
        if is_complex:
            moduli = SizedGroups("Fusion", weights, np.arange(n), None, is_complex)
            return moduli @ Difference(n) + total
        return SizedFusion(weights, n) + total


@dataclass(frozen=True, eq=False, repr=False)
class SizedFusion(Sized):
    weights: Vector
    size: int
    name = "Fusion"

    @property
    def depends_on(self) -> frozenset[str]:
        return frozenset({"order"})

    def value(self, z: Vector) -> float:
        return fusion.total_variation(z, self.weights)

    @property
    def _kernel(self) -> Any:
        return proxes.fuse_short if self.size <= _SHORT else proxes.fuse

    def prox_into(self, v: Vector, step: float, out: Vector) -> None:
        count = piece_count(6 * v.size)
        if count == 1:
            self._kernel(v, step, self.weights, NO_INTEGERS, out)
            return
        # Across a jump that is certain, the two sides are independent problems.
        cuts = [(0, 0.0)]
        for start, stop in pairwise(v.size * k // count for k in range(1, count + 1)):
            j, carry = fusion.certain_jump(v, self.weights, step, start, stop)
            if j >= 0:
                cuts.append((j + 1, carry))
        cuts.append((v.size, 0.0))

        def fuse_piece(k: int) -> None:
            (start, carry_in), (stop, carry_out) = cuts[k : k + 2]
            at = slice(start, stop)
            fusion.fuse(v[at], subset(self.weights, at), step, carry_in, carry_out, out[at])

        run_all(len(cuts) - 1, fuse_piece)

    def prox_kernel(self) -> ProxKernel:
        return self._kernel, self.weights, NO_INTEGERS

    def dual_norm(self, u: Vector) -> float:
        return fusion.largest_running_sum(u, self.weights)

    def dual_span(self, n: int) -> Any:
        matrix = Difference(n).tosparse()
        return matrix if self.weights.all() else matrix[np.broadcast_to(self.weights > 0, n - 1)]

    def jacobian(self, v: Vector, step: float) -> Jacobian:
        # The prox averages over each of its segments.
        z = self.prox(v, step)
        segment = np.concatenate([[0], np.cumsum((z[1:] != z[:-1]) | (self.weights == 0))])
        entries = 1 / np.sqrt(np.bincount(segment))[segment]
        factors = scipy.sparse.csr_array((entries, segment, np.arange(v.size + 1)))
        return Jacobian(np.zeros(v.size), factors)

    def reach(self, support: Mask) -> Mask:
        kept = support.copy()
        kept[1:] |= support[:-1]
        kept[:-1] |= support[1:]
        return kept

    def restrict(self, kept: Mask) -> Penalty:
        at = np.flatnonzero(kept)
        if at.size < 2:
            return NOTHING
        return SizedFusion(np.where(np.diff(at) == 1, subset(self.weights, at[:-1]), 0.0), at.size)

    def unit_groups(self, n: int) -> Indices:
        return np.append(0, np.cumsum(np.broadcast_to(self.weights == 0, n - 1)))

    def in_units(self, units: Vector) -> Penalty:
        return SizedFusion(self.weights * units[:-1], self.size)

    def reweighted(self, z: Vector, reweigh: Reweigh) -> Penalty:
        weights = reweigh(np.broadcast_to(self.weights, z.size - 1), np.abs(np.diff(z)))
        return Fusion(weights).expand(z.size, False)


def fusion_from(weights: Vector, matrix: Any) -> Penalty | None:
    """``L1(weights) @ matrix`` as a fusion, if the rows that are not zero are differences."""
    counts = np.diff(matrix.indptr)
    if not matrix.nnz:
        return None
    is_used, n = counts > 0, matrix.shape[1]
    first, last = matrix.indices.min(), matrix.indices.max()
    if last - first + 1 < n:  # It reads one part of x, and the fusion is to leave the others alone.
        found = fusion_from(weights, matrix[:, first : last + 1])
        return found and found @ Gather(np.arange(first, last + 1, dtype=np.int32), n)
    if np.all(counts[is_used] == 2):
        return _of_neighbours(subset(weights, is_used), matrix)
    if np.all(counts[is_used] > 2):
        return _behind_operator(subset(weights, is_used), matrix[is_used])
    return None


def _of_neighbours(weights: Vector, matrix: Any) -> Penalty | None:
    (left, right), (a, b) = matrix.indices.reshape(-1, 2).T, matrix.data.reshape(-1, 2).T
    if np.any(np.abs(right - left) != 1) or np.any(a != -b):
        return None
    lefts = np.minimum(left, right)
    return Fusion(np.bincount(lefts, weights * np.abs(a), minlength=matrix.shape[1] - 1))


def _behind_operator(weights: Vector, matrix: Any) -> Penalty | None:
    """The prox then takes one order of a higher difference, and ADMM needs far fewer steps."""
    if (found := lower_difference(matrix)) is None:
        return None
    B, places = found
    return Fusion(np.bincount(places, np.broadcast_to(weights, places.size))) @ B
