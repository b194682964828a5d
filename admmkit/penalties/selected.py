"""A penalty on some of the entries, which `Penalty.on` builds."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from admmkit.arrays import Indices, brief, frozen
from admmkit.names import axes_of, named
from admmkit.operators.maps import Gather
from admmkit.penalties.base import NOTHING, Composition, Penalty
from admmkit.values import code


def as_where(given: Any) -> Any:
    """A slice, or a flat read-only array of indices, truth values or names."""
    if isinstance(given, slice):
        try:
            given.indices(0)
        except (TypeError, ValueError):
            raise TypeError(f"where must be a slice of integers, not {brief(given)}.") from None
        return given
    array = np.asarray(sorted(given) if isinstance(given, set | frozenset) else given)
    if array.size and array.dtype.kind in "UO":
        listed = list(given) if isinstance(given, list | tuple) else array.ravel().tolist()
        if all(isinstance(name, str) for name in listed):
            return frozen(array.ravel().astype(str))
    if array.size and array.dtype.kind not in "biu":
        raise TypeError(
            f"where must be indices, a slice, a mask, or the names of a data frame's columns, not "
            f"{brief(given)}."
        )
    if array.dtype.kind == "b":
        return named(frozen(array.ravel()), axes_of(given))
    return frozen(array.ravel().astype(np.int64))


@dataclass(frozen=True, eq=False, repr=False)
class On(Penalty):
    """x ↦ penalty(x[where]), for one term and an x of any length."""

    penalty: Penalty
    where: Any

    @property
    def is_constraint(self) -> bool:  # type: ignore[override]
        return self.penalty.is_constraint

    @property
    def lists_names(self) -> bool:
        return not isinstance(self.where, slice) and self.where.dtype.kind == "U"

    def expand(self, n: int, is_complex: bool) -> Penalty:
        indices = self.indices(n)
        if not indices.size:
            return NOTHING
        is_all_of_x = np.array_equal(indices, np.arange(n))
        return self.penalty if is_all_of_x else self.penalty @ Gather(indices.astype(np.int32), n)

    def indices(self, n: int) -> Indices:
        """The entries that the penalty acts on, of `n`."""
        where = self.where
        if isinstance(where, slice):
            return np.arange(n)[where]
        if self.lists_names:
            raise ValueError(
                f"where lists names, {brief(where.tolist())}, but the entries have none. Give Phi "
                "as a data frame, or give indices."
            )
        if where.dtype == bool:
            if where.size != n:
                raise ValueError(
                    f"where is a mask of {where.size} entries, but the penalty is applied to {n}. "
                    "Give one truth value for each, or give indices."
                )
            return np.flatnonzero(where)
        if (outside := where[(where < -n) | (where >= n)]).size:
            raise ValueError(
                f"where holds the index {outside[0]}, but the penalty is applied to {n} entries. "
                "Indices count from 0."
            )
        return where % n

    def scaled(self, factor: float) -> Penalty:
        return self.penalty.scaled(factor).on(self.where)

    def __repr__(self) -> str:
        inner = f"({self.penalty!r})" if isinstance(self.penalty, Composition) else self.penalty
        return f"{inner}.on({code(self.where)})"
