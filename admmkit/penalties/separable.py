"""Penalties on disjoint parts of a vector, as one penalty whose prox is theirs side by side."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from admmkit.arrays import Indices, Mask, Vector, brief, is_all
from admmkit.kernels.parts import prox_by_parts
from admmkit.kernels.pointers import address_of
from admmkit.penalties.base import NOTHING, Jacobian, Penalty, ProxKernel
from admmkit.penalties.units import in_units, takes_units

_PASSED_ON = "dual_norm", "conjugate", "jacobian", "restrict", "prox_kernel", "ridge"
_NAMED = 3


@dataclass(frozen=True, eq=False)
class Part:
    """scale·penalty(z[entries]), for a penalty with a prox of its own."""

    penalty: Penalty
    scale: float
    entries: Indices

    @cached_property
    def at(self) -> slice | Indices:
        """The entries, as a slice if they are a run of neighbours."""
        first = int(self.entries[0])
        is_run = is_all(np.diff(self.entries) == 1)
        return slice(first, first + self.entries.size) if is_run else self.entries

    @property
    def depends_on(self) -> frozenset[str]:
        """Those of the penalty's traits that also hold of the whole vector."""
        kept = (
            {"signs", "direction", "order"}
            if isinstance(self.at, slice)
            else {"signs", "direction"}
        )
        return self.penalty.depends_on & kept

    @property
    def kind(self) -> tuple[Any, ...]:
        """Equal for parts that can form one `Separable`, without any losing a capability."""
        penalty = self.penalty
        declared = (*map(penalty.declares, _PASSED_ON), takes_units(penalty))
        return self.depends_on, penalty.is_constraint, declared


@dataclass(frozen=True, eq=False, repr=False)
class Separable(Penalty):
    """The sum of `parts` of one kind, on disjoint entries of a vector. The rest is left free."""

    parts: tuple[Part, ...]
    size: int
    is_complex: bool

    @property
    def is_constraint(self) -> bool:  # type: ignore[override]
        return self.parts[0].penalty.is_constraint

    @property
    def real_only(self) -> bool:  # type: ignore[override]
        return any(part.penalty.real_only for part in self.parts)

    @cached_property
    def depends_on(self) -> frozenset[str]:
        return frozenset.intersection(*(part.depends_on for part in self.parts))

    @cached_property
    def preserves(self) -> frozenset[str]:
        """Changing a part alone may reverse its order with the next, and turns the whole."""
        return frozenset({"signs"}).intersection(*(p.penalty.preserves for p in self.parts))

    def declares(self, method: str) -> bool:
        if method == "in_units":
            return all(takes_units(part.penalty) for part in self.parts)
        if method in _PASSED_ON:
            return all(part.penalty.declares(method) for part in self.parts)
        return super().declares(method)

    def value(self, z: Vector) -> float:
        return float(sum(p.scale * p.penalty.value(z[p.at]) for p in self.parts))

    def prox(self, v: Vector, step: float) -> Vector:
        out = np.empty_like(v)
        self.prox_into(v, step, out)
        return out

    def prox_into(self, v: Vector, step: float, out: Vector) -> None:
        if out is not v:
            out[:] = v
        for part in self.parts:
            own = out[part.at]
            part.penalty.prox_into(own, step * part.scale, own)
            if not isinstance(part.at, slice):
                out[part.at] = own

    def prox_kernel(self) -> ProxKernel | None:
        reals, integers = list[Any](), list[Any]()
        for part in self.parts:
            found = part.penalty.prox_kernel()
            if found is None or (address := address_of(found[0])) is None:
                return None
            entries = self._real_entries(part)
            header = address, entries.size, len(found[1]), len(found[2])
            reals += [[part.scale], found[1]]
            integers += [header, entries, np.asarray(found[2], dtype=np.int64)]
        return prox_by_parts, np.concatenate(reals), np.concatenate(integers)

    def _real_entries(self, part: Part) -> Indices:
        return (2 * part.entries[:, None] + [0, 1]).ravel() if self.is_complex else part.entries

    def ridge(self) -> Vector:
        weights = np.zeros(self.size)
        for part in self.parts:
            weights[part.at] = part.scale * np.asarray(part.penalty.ridge())
        return weights

    def dual_norm(self, u: Vector) -> float:
        return float(np.max([p.penalty.dual_norm(u[p.at]) / p.scale for p in self.parts]))

    def conjugate(self, u: Vector) -> float:
        return float(sum(p.scale * p.penalty.conjugate(u[p.at] / p.scale) for p in self.parts))

    def dual_span(self, n: int) -> Any:
        spans = []
        for part in self.parts:
            rows, picked = part.penalty.dual_span(part.entries.size), _picking(part.entries, n)
            spans.append(picked if rows is None else scipy.sparse.csr_array(rows) @ picked)
        return scipy.sparse.vstack(spans, format="csr")

    def jacobian(self, v: Vector, step: float) -> Jacobian:
        diagonal, factors, signs = np.ones(v.size * (1 + self.is_complex)), [], []
        for part in self.parts:
            entries = self._real_entries(part)
            diagonal[entries], U, own = part.penalty.jacobian(v[part.at], step * part.scale)
            if U is not None:
                factors.append(_picking(entries, diagonal.size).T @ scipy.sparse.csr_array(U))
                signs.append(np.broadcast_to(own, U.shape[1]))
        if not factors:
            return Jacobian(diagonal)
        return Jacobian(diagonal, scipy.sparse.hstack(factors, format="csr"), np.concatenate(signs))

    def reach(self, support: Mask) -> Mask:
        kept = support.copy()
        for part in self.parts:
            kept[part.at] |= part.penalty.reach(support[part.at])
        return kept

    def restrict(self, kept: Mask) -> Penalty:
        place, parts = np.cumsum(kept) - 1, []
        for part in self.parts:
            stays = kept[part.at]
            if stays.any() and (cut := part.penalty.restrict(stays)).terms:
                parts.append(Part(cut, part.scale, place[part.at][stays]))
        return replace(self, parts=tuple(parts), size=int(place[-1]) + 1) if parts else NOTHING

    def in_units(self, units: Vector) -> Penalty:
        parts = (replace(p, penalty=in_units(p.penalty, units[p.at])) for p in self.parts)
        return replace(self, parts=tuple(parts))

    def unit_groups(self, n: int) -> Indices:
        labels = np.arange(n)
        for part in self.parts:
            own = part.penalty.unit_groups(part.entries.size)
            _, firsts, inverse = np.unique(own, return_index=True, return_inverse=True)
            labels[part.at] = part.entries[firsts[inverse]]
        return labels

    def __repr__(self) -> str:
        names = [f"{brief(p.penalty)} on {p.entries.size} entries" for p in self.parts[:_NAMED]]
        more = len(self.parts) - _NAMED
        return ", ".join(names) + f" and {more} more" * (more > 0)


def _picking(entries: Indices, n: int) -> Any:
    arrays = np.ones(entries.size), entries, np.arange(entries.size + 1)
    return scipy.sparse.csr_array(arrays, shape=(entries.size, n))
