"""A penalty whose argument is moved by a constant."""

from dataclasses import dataclass

import numpy as np

from admmkit.arrays import Vector
from admmkit.operators.user import apply_chain
from admmkit.penalties.base import NOTHING, Composition, Penalty
from admmkit.penalties.pyproximal.adapter import ON_SET


def shifted(penalty: Penalty, offset: Vector) -> Penalty:
    """z ↦ penalty(z + offset), term by term, since g(A(z + c)) is g(Az + Ac)."""
    if not offset.any():
        return penalty
    total: Penalty = NOTHING
    for term in map(Composition.of, penalty.terms):
        inner = _Shifted(term.penalty, apply_chain(term.operators, offset))
        total += Composition(term.scale, inner, term.operators)
    return total


@dataclass(frozen=True, eq=False, repr=False)
class _Shifted(Penalty):
    penalty: Penalty
    offset: Vector

    @property
    def is_constraint(self) -> bool:  # type: ignore[override]
        return self.penalty.is_constraint

    def expand(self, n: int, is_complex: bool) -> Penalty:
        expanded = self.penalty.expand(n, is_complex)
        return self if expanded is self.penalty else shifted(expanded, self.offset)

    def value(self, z: Vector) -> float:
        moved = z + self.offset
        if (value := self.penalty.value(moved)) < np.inf:
            return value
        # Rounding in the sum may have carried a point of the boundary outside.
        allowed = ON_SET * float(np.linalg.norm(self.offset))
        nearest = self.penalty.prox(moved, 1e-100)
        return self.penalty.value(nearest) if np.linalg.norm(nearest - moved) <= allowed else value

    def prox(self, v: Vector, step: float) -> Vector:
        return self.penalty.prox(v + self.offset, step) - self.offset

    def __repr__(self) -> str:
        return f"shifted {self.penalty!r}"
