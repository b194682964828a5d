"""A penalty moved from zero to another centre, which `Penalty.around` builds."""

from dataclasses import dataclass
from functools import cached_property
from hashlib import blake2b
from typing import Any

import numpy as np

from admmkit.arrays import Indices, Mask, Vector, as_numbers, as_pairs, frozen, require_finite
from admmkit.kernels.pointers import address_of
from admmkit.kernels.shifted import shifted_prox
from admmkit.names import axes_of, named, values_of
from admmkit.operators.maps import EPSILON
from admmkit.operators.user import apply_chain
from admmkit.penalties.base import (
    NOTHING,
    Composition,
    Jacobian,
    Penalty,
    ProxKernel,
    Reweigh,
    dims_of,
)
from admmkit.penalties.units import in_units, takes_units
from admmkit.values import code


def as_centre(given: Any) -> Any:
    """One number, or a flat read-only copy."""
    centre = as_numbers(values_of(given), "centre")
    require_finite(centre, "centre", "Give such entries any centre, and the weight 0.")
    return named(frozen(centre.ravel()), axes_of(given)) if centre.ndim else centre.item()


@dataclass(frozen=True, eq=False, repr=False)
class Around(Penalty):
    """z ↦ penalty(z − centre), for one term of any length."""

    penalty: Penalty
    centre: Any

    @property
    def is_constraint(self) -> bool:  # type: ignore[override]
        return self.penalty.is_constraint

    @property
    def real_only(self) -> bool:  # type: ignore[override]
        inner = Composition.of(self.penalty)
        return inner.penalty.real_only and not inner.operators

    @property
    def dims(self) -> tuple[int, ...] | None:
        return dims_of(self.penalty)

    def expand(self, n: int, is_complex: bool) -> Penalty:
        if np.ndim(self.centre) and self.centre.size != n:
            raise ValueError(
                f"centre has {self.centre.size} entries, but the penalty is applied to {n}. "
                "p.around(b) @ A needs one for each row of A, and (p @ A).around(c) one for each "
                "entry of x."
            )
        if np.iscomplexobj(self.centre) and not is_complex:
            raise TypeError(
                "centre is complex, but the penalty is applied to real numbers. Pass its real "
                "part, or make y complex."
            )
        return _moved(self.penalty, np.full(n, self.centre, complex if is_complex else float))

    def scaled(self, factor: float) -> Penalty:
        return self.penalty.scaled(factor).around(self.centre)

    def __repr__(self) -> str:
        inner = f"({self.penalty!r})" if isinstance(self.penalty, Composition) else self.penalty
        return f"{inner}.around({code(self.centre)})"


def _moved(penalty: Penalty, centre: Vector) -> Penalty:
    """Hand the centre down to the parts with a prox, since g(A(z − c)) is g(Az − Ac)."""
    if not centre.any():
        return penalty
    total: Penalty = NOTHING
    for term in penalty.terms:
        if isinstance(term, Composition):
            image = np.array(apply_chain(term.operators, centre)).ravel()
            for part in map(Composition.of, _moved(term.penalty, image).terms):
                operators = part.operators + term.operators
                total += Composition(term.scale * part.scale, part.penalty, operators)
        elif isinstance(term, Centred):
            total += _moved(term.penalty, term.centre + centre)
        elif (expanded := term.expand(centre.size, np.iscomplexobj(centre))) is not term:
            total += _moved(expanded, centre)
        else:
            total += Centred(term, centre)
    return total


@dataclass(frozen=True, eq=False, repr=False)
class Centred(Penalty):
    """z ↦ penalty(z − centre), for a penalty with a prox. It declares whatever that one does."""

    penalty: Penalty
    centre: Vector

    @property
    def is_constraint(self) -> bool:  # type: ignore[override]
        return self.penalty.is_constraint

    @property
    def real_only(self) -> bool:  # type: ignore[override]
        return self.penalty.real_only

    @property
    def depends_on(self) -> frozenset[str]:
        return frozenset(trait + self._mark for trait in self.penalty.depends_on)

    @property
    def preserves(self) -> frozenset[str]:
        return frozenset(trait + self._mark for trait in self.penalty.preserves)

    @cached_property
    def _mark(self) -> str:
        """The traits hold of z − centre, so they match only those of terms with this centre."""
        return f" around {blake2b(self.centre.tobytes()).hexdigest()}"

    def value(self, z: Vector) -> float:
        moved = z - self.centre
        if (value := self.penalty.value(moved)) < np.inf:
            return value
        # Adding the centre and taking it off again may carry a point of the boundary outside.
        nearest = self.penalty.prox(moved, 1e-100)
        rounding = 4 * EPSILON * (np.abs(z) + np.abs(self.centre))
        return self.penalty.value(nearest) if np.all(np.abs(nearest - moved) <= rounding) else value

    def prox(self, v: Vector, step: float) -> Vector:
        out = np.empty_like(v)
        self.prox_into(v, step, out)
        return out

    def prox_into(self, v: Vector, step: float, out: Vector) -> None:
        moved = v - self.centre
        self.penalty.prox_into(moved, step, moved)
        # An entry that the prox leaves alone must stay as it is, or it gains a dual from rounding.
        out[:] = np.where(moved == v - self.centre, v, moved + self.centre)

    def prox_kernel(self) -> ProxKernel | None:
        found = self.penalty.prox_kernel()
        if found is None or (address := address_of(found[0])) is None:
            return None
        reals = np.concatenate([as_pairs(self.centre), np.asarray(found[1], dtype=float)])
        return shifted_prox, reals, np.append(address, np.asarray(found[2], dtype=np.int64))

    def ridge(self) -> Vector:
        return self.penalty.ridge()

    def dual_norm(self, u: Vector) -> float:
        return self.penalty.dual_norm(u)

    def conjugate(self, u: Vector) -> float:
        at_zero = self.penalty.conjugate(u) if self.penalty.declares("conjugate") else 0.0
        return at_zero + float(np.vdot(u, self.centre).real)

    def dual_span(self, n: int) -> Any:
        return self.penalty.dual_span(n)

    def jacobian(self, v: Vector, step: float) -> Jacobian:
        return self.penalty.jacobian(v - self.centre, step)

    def reach(self, support: Mask) -> Mask:
        return self.penalty.reach(support | (self.centre != 0))

    def restrict(self, kept: Mask) -> Penalty:
        return _moved(self.penalty.restrict(kept), self.centre[kept])

    def in_units(self, units: Vector) -> Penalty:
        return Centred(in_units(self.penalty, units), self.centre / units)

    def unit_groups(self, n: int) -> Indices:
        return self.penalty.unit_groups(n)

    def reweighted(self, z: Vector, reweigh: Reweigh) -> Penalty:
        return _moved(self.penalty.reweighted(z - self.centre, reweigh), self.centre)

    def declares(self, method: str) -> bool:
        if method == "in_units":
            return takes_units(self.penalty)
        if method == "conjugate" and self.penalty.declares("dual_norm"):
            return True
        is_own = method in ("value", "prox", "prox_into")
        return is_own or (super().declares(method) and self.penalty.declares(method))

    def __repr__(self) -> str:
        return f"{self.penalty!r} around a centre"
