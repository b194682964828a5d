"""A change of units for any penalty whose subgradients depend on the signs alone."""

from typing import Any

import scipy.sparse

from admmkit.arrays import Vector
from admmkit.penalties.base import Jacobian, Penalty


def takes_units(penalty: Penalty) -> bool:
    """Whether `in_units` can be called on it."""
    return penalty.declares("in_units") or "signs" in penalty.depends_on


def in_units(penalty: Penalty, units: Vector) -> Penalty:
    """z ↦ penalty(units·z)."""
    return penalty.in_units(units) if penalty.declares("in_units") else _BySigns(penalty, units)


class _BySigns(Penalty):
    """Such a g is linear on each orthant, so it is a sum of gⱼ with gⱼ(u·z) = u·gⱼ(z).

    The prox of the rescaled penalty is therefore u·prox(v/u).
    """

    def __init__(self, penalty: Penalty, units: Vector) -> None:
        self.penalty, self.units, self.is_constraint = penalty, units, penalty.is_constraint

    def value(self, z: Vector) -> float:
        return self.penalty.value(self.units * z)

    def prox_into(self, v: Vector, step: float, out: Vector) -> None:
        self.penalty.prox_into(v / self.units, step, out)
        out *= self.units

    def dual_norm(self, u: Vector) -> float:
        return self.penalty.dual_norm(u / self.units)

    def conjugate(self, u: Vector) -> float:
        return self.penalty.conjugate(u / self.units)

    def dual_span(self, n: int) -> Any:
        rows = self.penalty.dual_span(n)
        return None if rows is None else scipy.sparse.csr_array(rows)

    def jacobian(self, v: Vector, step: float) -> Jacobian:
        return self.penalty.jacobian(v / self.units, step)

    def declares(self, method: str) -> bool:
        return super().declares(method) and self.penalty.declares(method)

    def __repr__(self) -> str:
        return repr(self.penalty)
