"""Groups that nest, as the subtrees of a tree do."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse
from scipy.optimize import brentq

import admmkit as ak
from admmkit_graph.weighted import Weighted


def subtrees(parents: Any) -> list[list[int]]:
    """One group for each node of a forest: the node with all its descendants.

    Under `TreeGroups`, a node is then zero whenever its parent is.

    Parameters
    ----------
    parents : sequence of int
        Each node's parent, or -1 for a root.
    """
    parents = np.asarray(parents)
    n = parents.size
    if (
        parents.ndim != 1
        or parents.dtype.kind not in "iu"
        or np.any(parents < -1)
        or np.any(parents >= n)
    ):
        raise ValueError(f"parents must list integers from -1 to {n - 1}, not {parents}.")
    groups: list[list[int]] = [[] for _ in range(n)]
    for node in range(n):
        ancestor = node
        while ancestor >= 0:
            if groups[ancestor][-1:] == [node]:
                raise ValueError(f"parents has a cycle through node {ancestor}. Give a root -1.")
            groups[ancestor].append(node)
            ancestor = parents[ancestor]
    return groups


@dataclass(frozen=True, eq=False, repr=False)
class TreeGroups(Weighted):
    r"""The sum :math:`\sum_i w_i \|x_i\|_2` over groups that are nested or disjoint.

    It equals `admmkit.LatentGroup`, but needs no copies of x: shrinking each group in turn, from
    the leaves to the root, is the exact prox.

    Parameters
    ----------
    weight : float or array_like
        One weight, or one for each group. Zero drops a group, and infinity pins it to 0.
    groups : admmkit.Groups, or any argument of it
        Such as ``subtrees(parents)``. An entry in no group is not penalised.
    """

    groups: Any

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "groups", ak.Groups(self.groups))

    def expand(self, n: int, is_complex: bool) -> ak.Penalty:
        members = self.groups.members(n)
        weights = self._weights(len(members), "groups")
        top = len(members)  # A node above all roots, of weight 0.
        owner, parent = np.full(n, top), np.full(top + 1, top)
        depth, pinned = np.zeros(top + 1, int), np.zeros(n, bool)
        for g in sorted(np.flatnonzero(weights), key=lambda g: -members[g].size):
            around = owner[members[g]]
            if weights[g] == np.inf:
                pinned[members[g]] = True
                continue
            if np.ptp(around):
                other = max(set(around), key=depth.__getitem__)
                raise ValueError(
                    f"groups[{g}] and groups[{other}] overlap, but neither holds the other. Use "
                    "admmkit.LatentGroup for such groups."
                )
            parent[g], depth[g], owner[members[g]] = around[0], depth[around[0]] + 1, g
        return _Tree(np.append(weights, 0.0), owner, parent, _levels(depth), pinned)


def _levels(depth: np.ndarray) -> list[np.ndarray]:
    return [np.flatnonzero(depth == d) for d in range(1, depth.max() + 1)]


@dataclass(frozen=True, eq=False, repr=False)
class _Tree(ak.Penalty):
    """`owner` is each entry's smallest group, and `levels` lists the groups from the roots down."""

    weights: np.ndarray
    owner: np.ndarray
    parent: np.ndarray
    levels: list[np.ndarray]
    pinned: np.ndarray

    depends_on = frozenset({"direction"})
    preserves = frozenset({"signs"})

    def _norms(self, v: np.ndarray, step: float) -> np.ndarray:
        """Each group's norm, once the groups inside it have been shrunk."""
        entries = np.where(self.pinned, 0.0, np.abs(v) ** 2)
        squares = np.bincount(self.owner, entries, minlength=self.weights.size)
        for level in reversed(self.levels):
            left = np.maximum(np.sqrt(squares[level]) - step * self.weights[level], 0)
            np.add.at(squares, self.parent[level], left**2)
        return np.sqrt(squares)

    def value(self, z: np.ndarray) -> float:
        if z[self.pinned].any():
            return np.inf
        norms = self._norms(z, 0.0)
        return float(sum(self.weights[level] @ norms[level] for level in self.levels))

    def prox(self, v: np.ndarray, step: float) -> np.ndarray:
        norms, factors = self._norms(v, step), np.ones(self.weights.size)
        for level in self.levels:
            threshold = step * self.weights[level]
            own = 1 - threshold / np.maximum(norms[level], threshold)
            factors[level] = own * factors[self.parent[level]]
        return np.where(self.pinned, 0.0, v * factors[self.owner])

    def dual_norm(self, u: np.ndarray) -> float:
        """The least step at which the prox of u vanishes."""
        if not self.levels:
            return 0.0
        roots = self.levels[0]

        def excess(step: float) -> float:
            return np.max(self._norms(u, step)[roots] / self.weights[roots]) - step

        enough = excess(0.0)
        if not enough or excess(enough) >= 0:
            return enough
        return brentq(excess, 0, enough, xtol=1e-300, rtol=1e-14, maxiter=500) * (1 + 1e-13)

    def dual_span(self, n: int) -> Any:
        penalised = self.pinned | (self.owner < self.weights.size - 1)
        return None if penalised.all() else scipy.sparse.eye_array(n, format="csr")[penalised]

    def restrict(self, kept: np.ndarray) -> ak.Penalty:
        return replace(self, owner=self.owner[kept], pinned=self.pinned[kept])

    def reweighted(self, z: np.ndarray, reweigh: Callable[..., np.ndarray]) -> ak.Penalty:
        weights = reweigh(self.weights, self._norms(z, 0.0))
        # A group whose weight falls to 0 leaves the tree, and its heir takes over what it held.
        heir, depth = np.full(weights.size, weights.size - 1), np.zeros(weights.size, int)
        for level in self.levels:
            above, stays = heir[self.parent[level]], weights[level] > 0
            heir[level], depth[level] = np.where(stays, level, above), (depth[above] + 1) * stays
        return _Tree(weights, heir[self.owner], heir[self.parent], _levels(depth), self.pinned)

    def __repr__(self) -> str:
        return "TreeGroups"
