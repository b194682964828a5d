"""What a penalty is made of: its parts with a prox of their own, and the entries that they read."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from admmkit.arrays import Indices, Vector
from admmkit.operators.probes import noise
from admmkit.operators.user import apply_chain
from admmkit.penalties.base import Composition, Penalty
from admmkit.penalties.units import takes_units

# A prox with so short a step only projects, and a point so far away is beyond every bound.
_VANISHING, _FAR = 1e-200, 1e100


def leaves_of(penalty: Penalty, x: Vector) -> Iterator[Composition]:
    """The parts that expand no further on a vector like x, each with all its operators."""
    for term in map(Composition.of, penalty.terms):
        z = apply_chain(term.operators, x)
        if not (term.scale and z.size):
            continue
        inner = term.penalty
        if len(inner.terms) == 1 and not isinstance(inner, Composition):
            inner = inner.expand(z.size, np.iscomplexobj(z))
            if inner is term.penalty:
                yield term
                continue
        for part in map(Composition.of, inner.terms):
            operators = part.operators + term.operators
            yield from leaves_of(Composition(term.scale * part.scale, part.penalty, operators), x)


def picked_by(operators: Sequence[Any], n: int) -> Indices | None:
    """The entry of x that each row of A₁A₂⋯ copies, unless the operators do more than that."""
    if not operators:
        return np.arange(n)
    places = apply_chain(operators, np.arange(1.0, n + 1)) - 1
    if places.dtype.kind == "c" or not np.all((places >= 0) & (places < n)):
        return None
    places, probe = places.astype(np.intp), noise(n).astype(np.float32).astype(float)
    return places if np.array_equal(apply_chain(operators, probe), probe[places]) else None


def nearest_finite(leaf: Penalty, z: Vector) -> Vector:
    """The point nearest z at which a penalty with a prox is finite."""
    out = np.empty_like(z)
    leaf.prox_into(z, _VANISHING, out)
    return out


def is_entrywise(leaf: Penalty, n: int) -> bool:
    """Whether it treats each of its n entries apart."""
    return takes_units(leaf) and np.unique(leaf.unit_groups(n)).size == n


def bounds_of(penalty: Penalty, n: int) -> tuple[Vector, Vector]:
    """The least and the greatest that each entry of a real x may be, by the terms on it alone."""
    lower, upper = np.full(n, -np.inf), np.full(n, np.inf)
    for leaf in leaves_of(penalty, np.zeros(n)):
        places = picked_by(leaf.operators, n)
        if places is not None and is_entrywise(leaf.penalty, places.size):
            for side, bounds, tighten in ((-1, lower, np.maximum), (1, upper, np.minimum)):
                edge = nearest_finite(leaf.penalty, np.full(places.size, side * _FAR))
                tighten.at(bounds, places, np.where(abs(edge) < _FAR / 2, edge, side * np.inf))
    return lower, upper
