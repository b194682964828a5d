"""The latent group lasso of Obozinski, Jacob and Vert."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg.blas import dsbmv
from scipy.linalg.lapack import dpbsv
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from admmkit.arrays import Indices, Mask, Vector, as_pairs, brief
from admmkit.groups import layout_of
from admmkit.kernels import union
from admmkit.penalties.base import NOTHING, Jacobian, Penalty
from admmkit.penalties.group import Grouped, SizedGroups
from admmkit.penalties.weighted import Sized, span_of

# The derivative of the prox has a dense factor, with a column for each active group.
_MOST_JACOBIAN_GROUPS, _MOST_JACOBIAN_ENTRIES = 1000, 5_000_000
# On the residual of a prox, and on the duality gap of a value, which overstates its error.
_TOL, _VALUE_TOL = 1e-13, 1e-11
# An error that is still above this after the last round is reported.
_ACCEPTABLE = 1e-8
_ROUNDS, _PIVOTS = 300, 12
# A round's sweeps visit this many entries at least, which costs less than setting up a Newton step.
_FEWEST_SWEEPS, _FEWEST_VISITS = 1, 5000
# Sweeps that shrink the error by this factor are cheaper than a Newton step.
_GOOD_PROGRESS = 0.01
_FIRST_DAMPING, _LEAST_DAMPING = 1e-3, 1e-13
_LARGEST_HESSIAN = 5e7
# A band may hold this many entries, or any number if it is this narrow.
_SMALL_BAND, _NARROW = 250_000, 64


@dataclass(frozen=True, eq=False, repr=False)
class GroupUnion(Grouped):
    r"""The norm :math:`\min \sum_i w_i \|v_i\|_2` subject to :math:`\sum_i W_i^T v_i = x`.

    This is the latent group lasso of Obozinski, Jacob and Vert: the *support* of a solution is a
    union of groups. For *zeros* that form a union of groups, use `LatentGroup`.

    Parameters
    ----------
    weight : float or array_like
        One weight, or one for each group. Zero leaves all of a group's entries free. Infinity
        pins its :math:`v_i` to 0, and so any entry that is in no other group.
    groups : Groups, or any argument of it
        Every entry must be in a group. To leave one free, give it its own group, of weight 0.

    Notes
    -----
    No variable is repeated. With :math:`s_j` the sum of :math:`η_i` over the groups that hold
    entry j, the prox with step t is :math:`v_j s_j / (t + s_j)`, where :math:`η \ge 0` minimises

    .. math:: \tfrac12 \sum_j \frac{|v_j|^2}{t + s_j} + \tfrac12 \sum_i w_i^2 η_i.

    For t = 0 that minimum is the norm of v. It is found by coordinate descent and Newton steps.
    """

    def expand(self, n: int, is_complex: bool) -> Penalty:
        indices, pointers = layout_of(self.groups, n)
        weights = self._weights(pointers.size - 1, "groups")
        counts = np.bincount(indices, minlength=n)
        if not counts.all():
            left_out = np.flatnonzero(counts == 0)
            raise ValueError(
                f"GroupUnion's groups must cover all {n} entries, but leave out "
                f"{brief(left_out.tolist())}. Add a group of its own for each, such as "
                f"[{left_out[0]}], with weight 0 to leave the entry free."
            )
        if not weights.any():
            return NOTHING
        if indices.size == n:
            return SizedGroups("GroupUnion", weights, pointers, indices, is_complex)
        parts, shape = (np.ones(indices.size), indices, pointers), (pointers.size - 1, n)
        members = scipy.sparse.csr_array(parts, shape=shape)
        weights = np.broadcast_to(weights, shape[0])
        free = members.T @ (weights == 0) > 0
        # A free entry costs its other groups nothing, and a group of infinite weight is not used.
        used = (weights > 0) & (weights < np.inf)
        members = members[used] @ scipy.sparse.diags_array(1.0 - free)
        return NOTHING if free.all() else SizedUnion(members, weights[used], free)


class SizedUnion(Sized):
    """`members` has a row for each group. An entry in none is pinned to 0, unless it is `free`."""

    name = "GroupUnion"

    def __init__(self, members: Any, weights: Vector, free: Mask) -> None:
        members.eliminate_zeros()
        filled = np.diff(members.indptr) > 0
        self._members, self._weights, self._free = members[filled], weights[filled], free
        self._covered = np.bincount(members.indices, minlength=free.size) > 0
        self._shares = Shares(self._members, self._weights)

    @property
    def depends_on(self) -> frozenset[str]:
        return frozenset({"direction"})

    @property
    def preserves(self) -> frozenset[str]:
        return frozenset({"signs"})

    def value(self, z: Vector) -> float:
        if z[~(self._covered | self._free)].any():
            return np.inf
        return self._shares.norm(np.abs(z) * self._covered)

    def prox_into(self, v: Vector, step: float, out: Vector) -> None:
        np.multiply(v, self._slopes(self._shares.for_prox(np.abs(v), step), step), out=out)
        out += 0.0  # Turns -0.0 into 0.0.

    def _slopes(self, eta: Vector, step: float) -> Vector:
        covers = self._shares.cover(eta)
        return np.where(self._free, 1.0, covers / (step + covers))

    def dual_norm(self, u: Vector) -> float:
        return float(np.max(np.sqrt(self._members @ np.abs(u) ** 2) / self._weights, initial=0))

    def dual_span(self, n: int) -> Any:
        return span_of(~self._free, n)

    def declares(self, method: str) -> bool:
        count, n = self._members.shape
        is_large = count > _MOST_JACOBIAN_GROUPS or count * n > _MOST_JACOBIAN_ENTRIES
        return super().declares(method) and not (method == "jacobian" and is_large)

    def jacobian(self, v: Vector, step: float) -> Jacobian:
        # Active groups keep ‖uᵢ‖ = wᵢ, for u = v/d. Differentiating that adds R·P·R to the slopes,
        # where R = diag(√(step/d)), and P projects on the range of Q = diag(u/√d)·B.
        eta = self._shares.for_prox(np.abs(v), step)
        pairs = as_pairs(v)
        entry = np.repeat(np.arange(v.size), pairs.size // v.size)
        slopes = self._slopes(eta, step)[entry]
        if not eta.any():
            return Jacobian(slopes)
        d = step + self._shares.cover(eta)[entry]
        Q = self._members[eta > 0].toarray().T[entry] * (pairs / d**1.5)[:, None]
        Q /= np.linalg.norm(Q, axis=0)
        values, vectors = np.linalg.eigh(Q.T @ Q)
        in_range = values > 1e-12 * values[-1]
        basis = Q @ (vectors[:, in_range] / np.sqrt(values[in_range]))
        return Jacobian(slopes, basis * np.sqrt(step / d)[:, None])

    def restrict(self, kept: Mask) -> Penalty:
        return SizedUnion(self._members[:, kept], self._weights, self._free[kept])


class Shares:
    """Finds each group's share η of a vector, by minimising the h of `kernels.union`.

    Coordinate descent from the η of the last prox is often enough. It crawls where groups are
    nested, repeated or nearly the same, and there damped Newton steps take over.

    Parameters
    ----------
    members : csr_array
        Bᵀ, with a row for each group. None is empty.
    weights : ndarray
        Positive and finite.
    """

    def __init__(self, members: Any, weights: Vector) -> None:
        self._members, self._weights = members, weights
        # Unsigned indices spare each access Numba's test for wrap-around.
        self._layout = members.indices.astype(np.uint32), members.indptr.astype(np.int64)
        self._last = np.zeros(weights.size)
        self._is_hard = False  # Whether sweeps alone have ever been too slow.
        self._sweeps = max(_FEWEST_SWEEPS, _FEWEST_VISITS // (members.nnz + 50))

    def cover(self, eta: Vector) -> Vector:
        """Bη."""
        out = np.empty(self._members.shape[1])
        union.cover(eta, *self._layout, 0.0, out)
        return out

    def for_prox(self, a: Vector, step: float) -> Vector:
        """The η of the prox at a vector of magnitudes `a`."""
        if not np.isfinite(a.sum()):
            return np.full(self._weights.size, np.nan)
        self._last = self._minimise(a, float(step), lambda eta, residual: residual, _TOL)
        return self._last

    def norm(self, a: Vector) -> float:
        """The norm of magnitudes `a`, which are zero outside the groups."""
        largest, w = float(a.max()), self._weights
        if not 0 < largest < np.inf:
            return largest
        c = 1e-18 * largest * w.min() / w.max() ** 2  # As good as zero, but safe to divide by.

        def height(eta: Vector, u: Vector) -> float:
            return float(a @ u + w**2 @ eta) / 2

        def relative_gap(eta: Vector, residual: float) -> float:
            """Unlike the residual, this does not wait for groups too small to matter."""
            u = a / (c + self.cover(eta))
            return min(residual, 1 - union.dual_bound(a, u, *self._layout, w) / height(eta, u))

        eta = self._minimise(a, c, relative_gap, _VALUE_TOL)
        return height(eta, a / (c + self.cover(eta)))

    def _minimise(
        self, a: Vector, c: float, error_of: Callable[[Vector, float], float], tol: float
    ) -> Vector:
        eta, before = self._last.copy(), np.inf
        damping = None
        for _ in range(_ROUNDS):
            residual = union.descend(a, c, *self._layout, self._weights, eta, self._sweeps, _TOL)
            error = error_of(eta, residual)
            if error <= tol or before <= error <= 10 * tol:
                return eta
            if damping is None and (self._is_hard or error > _GOOD_PROGRESS * before):
                damping, self._is_hard = (
                    np.full(eta.size, np.clip(error**2, _LEAST_DAMPING, _FIRST_DAMPING)),
                    True,
                )
            if damping is not None and not self._newton_step(a, c, eta, damping):
                union.descend(a, c, *self._layout, self._weights, eta, 10 * self._sweeps, _TOL)
            before = error
        if error > _ACCEPTABLE:
            warnings.warn(
                f"GroupUnion was evaluated only to a relative error of {error:.0e}. Merge or drop "
                "groups that are nearly the same.",
                RuntimeWarning,
                stacklevel=2,
            )
        return eta

    def _newton_step(self, a: Vector, c: float, eta: Vector, damping: Vector) -> bool:
        """Move the positive η, and adapt their damping. False if no step can be formed."""
        active, d = np.flatnonzero(eta), c + self.cover(eta)
        squares, costs = (a / d) ** 2, self._weights[active] ** 2
        curvature = squares / d
        # In these units the Hessian, Bᵀ·diag(u²/d)·B, has a unit diagonal.
        units = 1 / np.sqrt(np.maximum((self._members @ curvature)[active], np.finfo(float).tiny))
        if not active.size or not (hessian := self._hessian(active, curvature, units, damping)):
            return False
        gradient = units * (costs - (self._members @ squares)[active]) / 2
        move, vanishes = _bounded_minimum(hessian, gradient, -eta[active] / units)
        move = np.where(vanishes, -eta[active], np.maximum(move * units, -eta[active]))

        # Clusters that share no entry succeed or fail each on its own.
        cluster, moved = hessian.clusters, eta.copy()
        moved[active] += move
        # The change in 2h, in a form that does not cancel.
        change = move * (costs - (self._members @ (a / d * a / (c + self.cover(moved))))[active])
        succeeds = (np.bincount(cluster, change) <= 0)[cluster]
        eta[active[succeeds]] = moved[active[succeeds]]
        damping[active] = np.clip(damping[active] * np.where(succeeds, 1e-3, 10), _LEAST_DAMPING, 1)
        return True

    def _hessian(
        self, active: Indices, curvature: Vector, units: Vector, damping: Vector
    ) -> "_Hessian | None":
        """As a band if that is small, as for windows, and None if it is too large in any form."""
        firsts = union.first_neighbours(active, *self._layout, curvature.size)
        width = 1 + int(np.max(np.arange(active.size) - firsts))
        if width <= _NARROW or active.size * width <= _SMALL_BAND:
            band = np.zeros((width, active.size), order="F")
            union.fill_hessian(active, firsts, *self._layout, curvature, units, band)
            band[0] += damping[active]
            return _banded(band, firsts)
        root = self._members[active]
        if np.sum(np.bincount(root.indices) ** 2) > _LARGEST_HESSIAN:
            return None
        root.data = np.sqrt(curvature)[root.indices] * np.repeat(units, np.diff(root.indptr))
        return _sparse(root @ root.T + scipy.sparse.diags_array(damping[active]))


class _Hessian(NamedTuple):
    """`solve` takes some rows and columns, and a right side that is zero on the others.

    `clusters` labels sets of groups that share no entry with the rest.
    """

    times: Callable[[Vector], Vector]
    solve: Callable[[Vector, Mask], Vector]
    clusters: Indices


def _banded(band: Vector, firsts: Indices) -> _Hessian:
    width, n = band.shape

    def solve(rhs: Vector, kept: Mask) -> Vector:
        below = sliding_window_view(np.append(kept, np.zeros(width - 1, bool)), width)
        part = band * (below & kept[:, None]).T
        part[0, ~kept] = 1.0
        _, x, failure = dpbsv(part, rhs, lower=1, overwrite_ab=1)
        return np.zeros(n) if failure else x  # Singular to rounding: there is no step to take.

    begins = np.minimum.accumulate(firsts[::-1])[::-1] == np.arange(n)
    return _Hessian(partial(dsbmv, width - 1, 1.0, band, lower=1), solve, np.cumsum(begins))


def _sparse(H: Any) -> _Hessian:
    def solve(rhs: Vector, kept: Mask) -> Vector:
        x = np.zeros(rhs.size)
        x[kept] = splu(H[kept][:, kept].tocsc(), diag_pivot_thresh=0.0).solve(rhs[kept])
        return x

    return _Hessian(H.dot, solve, connected_components(H, directed=False)[1])


def _bounded_minimum(H: _Hessian, gradient: Vector, lower: Vector) -> tuple[Vector, Mask]:
    """About the x ≥ `lower` that minimises ½xᵀHx + gradientᵀx, and where it is at that bound."""
    held = np.zeros(lower.size, dtype=bool)
    for pivot in range(_PIVOTS):
        x = np.where(held, lower, 0.0)
        x += H.solve(np.where(held, 0.0, -gradient - H.times(x)), ~held)
        # Releasing bounds can cycle, so the later pivots only add them.
        stays = (gradient + H.times(x) >= 0) | (pivot >= _PIVOTS // 2)
        held, before = np.where(held, stays, x < lower), held
        if np.array_equal(held, before):
            break
    return x, held
