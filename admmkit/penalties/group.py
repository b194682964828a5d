"""Sums of the Euclidean norms of groups."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from admmkit.arrays import Indices, Mask, Vector, as_pairs, is_all, is_any
from admmkit.groups import Groups, group_names, layout_of
from admmkit.kernels import proxes, shrink
from admmkit.kernels.threads import is_short, spread
from admmkit.names import axes_of, in_order
from admmkit.operators.maps import Gather
from admmkit.penalties.base import (
    NOTHING,
    Composition,
    Jacobian,
    Penalty,
    Pieces,
    ProxKernel,
    Reweigh,
)
from admmkit.penalties.weighted import Sized, Weighted, span_of, subset
from admmkit.values import code

# Groups up to the first size have a kernel of their own, in a vector longer than the second.
_SMALL, _MANY = 6, 10_000


@dataclass(frozen=True, eq=False, repr=False)
class Grouped(Weighted):
    """A penalty with one weight for each of its groups."""

    groups: Any

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "groups", Groups(self.groups))
        name = f"{type(self).__name__}'s weight"
        if axes_of(self.weight):
            weight = in_order(self.weight, group_names(self.groups), name, "groups")
            object.__setattr__(self, "weight", weight)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({code(self.weight)}, groups={self.groups._argument()})"


@dataclass(frozen=True, eq=False, repr=False)
class LatentGroup(Grouped):
    r"""The sum :math:`\sum_i w_i \|W_i x\|_2` over groups that may overlap.

    This is the latent group penalty of Gishkori and Leus: the *zeros* of a solution form a union
    of groups. For a *support* that is a union of groups, use `GroupUnion`.

    Parameters
    ----------
    weight : float or array_like
        One weight, or one for each group. Zero leaves a group free, and infinity pins it to 0.
    groups : Groups, or any argument of it
        An entry in no group is not penalised.
    """

    def expand(self, n: int, is_complex: bool) -> Penalty:
        indices, pointers = layout_of(self.groups, n)
        weights = self._weights(pointers.size - 1, "groups")
        if not is_any(weights):
            return NOTHING
        name = type(self).__name__
        if self.groups._overlaps():
            stacked = SizedGroups(name, weights, pointers, None, is_complex)
            return Composition(1.0, stacked, (Gather(indices, n),))
        in_order = indices.size == n and is_all(indices[1:] > indices[:-1])
        return SizedGroups(name, weights, pointers, None if in_order else indices, is_complex)


@dataclass(frozen=True, eq=False, repr=False)
class GroupL2(LatentGroup):
    r"""The group lasso penalty, :math:`\sum_i w_i \|x_i\|_2`, over disjoint groups.

    Parameters
    ----------
    weight : float or array_like
        One weight, or one for each group. Zero leaves a group free, and infinity pins it to 0.
        No factor for a group's size is applied.
    groups : Groups, or any argument of it
        An entry in no group is not penalised. For groups that overlap, use `LatentGroup` or
        `GroupUnion`.

    Notes
    -----
    The prox is group shrinkage, :math:`v_i \max(1 - t w_i / \|v_i\|_2, 0)`.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.groups._overlaps():
            raise ValueError(
                f"GroupL2's groups must be disjoint, but {self.groups._argument()[:60]} overlap. "
                "Use LatentGroup, whose zeros are a union of groups, or GroupUnion, whose "
                "support is."
            )


@dataclass(frozen=True, eq=False, repr=False)
class SizedGroups(Sized):
    """Disjoint groups, as slices of ``z[indices]``, or of z itself where `indices` is None."""

    name: str
    weights: Vector
    pointers: Indices
    indices: Indices | None
    is_complex: bool

    @property
    def depends_on(self) -> frozenset[str]:
        are_singletons = self.pointers[-1] == self.pointers.size - 1
        return frozenset({"signs" if are_singletons else "direction"})

    @property
    def preserves(self) -> frozenset[str]:
        return frozenset({"signs"})

    @property
    def _slices(self) -> Indices:
        """The pointers into (real, imaginary) pairs."""
        return 2 * self.pointers if self.is_complex else self.pointers

    @cached_property
    def _small_size(self) -> int:
        """The size of the groups if they are all alike and small, as a pixel's are. Otherwise 0."""
        size = int(self.pointers[1])
        return size if size <= _SMALL and is_all(np.diff(self.pointers) == size) else 0

    def _norms(self, z: Vector) -> Vector:
        grouped = z if self.indices is None else z[self.indices]
        return shrink.group_norms(as_pairs(grouped), self._slices)

    def value(self, z: Vector) -> float:
        return shrink.weighted_absolute_sum(self._norms(z), self.weights)

    def prox_into(self, v: Vector, step: float, out: Vector) -> None:
        source = target = v if self.indices is None else v[self.indices]
        if self.indices is None:
            target = out
        pairs = (as_pairs(source), as_pairs(target)) if self.is_complex else (source, target)
        if v.size > _MANY and self._small_size:
            size = self._small_size * (1 + self.is_complex)
            arguments = pairs[0], size, self.weights, step, pairs[1]
            spread(shrink.shrink_equal_groups, self.pointers.size - 1, v.size, *arguments)
        elif is_short(v.size):
            proxes.shrink_groups(pairs[0], step, self.weights, self._slices, pairs[1])
        else:
            general = pairs[0], self._slices, self.weights, step, pairs[1]
            spread(shrink.shrink_groups, self.pointers.size - 1, v.size, *general)
        if self.indices is not None:
            out[:] = v
            out[self.indices] = target

    def prox_kernel(self) -> ProxKernel:
        if self.indices is None:
            return proxes.shrink_groups, self.weights, self._slices
        entries = (2 * self.indices[:, None] + [0, 1]).ravel() if self.is_complex else self.indices
        layout = np.concatenate([[entries.size], entries, self._slices])
        return proxes.shrink_scattered_groups, self.weights, layout

    def pieces(self, n: int) -> Pieces:
        return Pieces(proxes.shrink_whole, self.weights[:, None], labels=self._group_of_entries(n))

    def absorb(self, matrix: Any) -> Penalty | None:
        """With the rows in the order of the groups, the prox need not gather them."""
        if self.indices is None or self.is_complex:
            return None
        return Composition(1.0, replace(self, indices=None), (matrix[self.indices],))

    def dual_norm(self, u: Vector) -> float:
        return shrink.largest_ratio(self._norms(u), self.weights)

    def dual_span(self, n: int) -> Any:
        if self.indices is None and is_all(self.weights):
            return None
        positive = np.broadcast_to(self.weights > 0, self.pointers.size - 1)
        return span_of(np.append(positive, False)[self._group_of_entries(n)], n)

    def _group_of_entries(self, n: int) -> Indices:
        """Each entry's group, or -1."""
        stacked = np.repeat(np.arange(self.pointers.size - 1), np.diff(self.pointers))
        if self.indices is None:
            return stacked
        group = np.full(n, -1)
        group[self.indices] = stacked
        return group

    def jacobian(self, v: Vector, step: float) -> Jacobian:
        # A group that survives has (1 − t/‖v‖)·I + (t/‖v‖³)·vvᵀ.
        norms = np.append(self._norms(v), 1.0)
        thresholds = np.append(np.broadcast_to(step * self.weights, norms.size - 1), 0.0)
        curved = (norms > thresholds) & (thresholds > 0)
        norms = np.where(curved, norms, 1.0)
        lost = np.where(curved, thresholds / norms, thresholds > 0)
        pairs = as_pairs(v)
        group = np.repeat(self._group_of_entries(v.size), pairs.size // v.size)
        rows = np.flatnonzero(curved[group])
        entries = pairs[rows] * (np.sqrt(lost) / norms)[group[rows]]
        columns = (np.cumsum(curved) - 1)[group[rows]]
        shape = pairs.size, int(curved.sum())
        factors = scipy.sparse.csr_array((entries, (rows, columns)), shape=shape)
        return Jacobian(1 - lost[group], factors)

    def restrict(self, kept: Mask) -> Penalty:
        stays = kept if self.indices is None else kept[self.indices]
        sizes = np.add.reduceat(stays, self.pointers[:-1], dtype=np.int64)
        if not sizes.any():
            return NOTHING
        pointers = np.concatenate([[0], np.cumsum(sizes[sizes > 0])])
        indices = None if self.indices is None else (np.cumsum(kept) - 1)[self.indices[stays]]
        weights = subset(self.weights, sizes > 0)
        return SizedGroups(self.name, weights, pointers, indices, self.is_complex)

    def unit_groups(self, n: int) -> Indices:
        group = self._group_of_entries(n)
        return np.where(group < 0, self.pointers.size + np.arange(n), group)

    def in_units(self, units: Vector) -> Penalty:
        firsts = self.pointers[:-1] if self.indices is None else self.indices[self.pointers[:-1]]
        return replace(self, weights=self.weights * units[firsts])

    def reweighted(self, z: Vector, reweigh: Reweigh) -> Penalty:
        sizes = self._norms(z)
        weights = np.array(reweigh(np.broadcast_to(self.weights, sizes.size), sizes))
        return replace(self, weights=weights) if is_any(weights) else NOTHING
