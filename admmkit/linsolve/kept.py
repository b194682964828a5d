"""Keep a solver, with its factorisation, for as long as its system stays the same."""

from collections.abc import Callable
from math import isclose
from typing import Any

import numpy as np

from admmkit.linsolve.base import BuiltInSolver
from admmkit.operators.design import Design
from admmkit.operators.maps import Gather, Identity, Matrix
from admmkit.values import same


class KeptSolver:
    """The last solver that was asked for."""

    def __init__(self) -> None:
        self._solver: BuiltInSolver | None = None
        self._key: list[tuple[Any, ...]] = []

    def get(
        self, design: Design, key: list[tuple[Any, ...]], make: Callable[[], BuiltInSolver]
    ) -> BuiltInSolver:
        """The solver for `design` and the K that the weights and maps in `key` define."""
        kept = self._solver
        if kept is None or kept.system.design is not design or not _same_keys(key, self._key):
            kept = self._solver = None  # Free the old factorisation before making the new one.
            kept = self._solver = make()
            self._key = key
        return kept


def _same_keys(these: list[tuple[Any, ...]], those: list[tuple[Any, ...]]) -> bool:
    return len(these) == len(those) and all(
        all(map(_same_part, this, that)) for this, that in zip(these, those, strict=True)
    )


def _same_part(a: Any, b: Any) -> bool:
    if a is b or type(a) is not type(b):
        return a is b
    if isinstance(a, Gather):
        return a.shape == b.shape and (
            isinstance(a, Identity) or np.array_equal(a.indices, b.indices)
        )
    if isinstance(a, float):
        return isclose(a, b, rel_tol=1e-14)
    return same(a.matrix, b.matrix) if isinstance(a, Matrix) else bool(a == b)
