"""The parts of a term, such as its entries, groups or differences, and a weight for each."""

from dataclasses import replace
from typing import Any

import numpy as np

from admmkit.arrays import Mask, Vector, brief
from admmkit.derivatives.forces import image_under, subgradient
from admmkit.operators.probes import noise
from admmkit.penalties.base import Composition, Penalty
from admmkit.penalties.centred import Around, Centred
from admmkit.penalties.leaves import leaves_of, picked_by
from admmkit.penalties.selected import On

# The share of its largest entry by which z is moved, for a difference of its parts' sizes.
_NUDGE = 1e-7


def weight_of(term: Any) -> Any:
    """The term's first argument, or None if it has no `weight`."""
    if isinstance(term, Composition | On | Around):
        return weight_of(term.penalty)
    return getattr(term, "weight", None) if hasattr(term, "__dataclass_fields__") else None


def with_weight(term: Any, weight: Vector) -> Penalty:
    if isinstance(term, Composition | On | Around):
        return replace(term, penalty=with_weight(term.penalty, weight))
    return replace(term, weight=weight)


def slopes_by_part(term: Penalty, x: Vector, d: Vector) -> Vector:
    """How fast each part's value rises as x moves along d. Together they are the term's slope."""
    slopes = [np.zeros(0)]
    for leaf in leaves_of(term, x):
        z, dz = image_under(leaf, x)[0], image_under(leaf, d)[0]
        if leaf.penalty.declares("reweighted"):
            h = _NUDGE * (np.abs(z).max() or 1.0) / (np.abs(dz).max() or 1.0)
            weights, ahead = _parts(leaf.penalty, z + h * dz)
            found = weights * (ahead - _parts(leaf.penalty, z - h * dz)[1]) / (2 * h)
        else:
            found = (subgradient(leaf.penalty, z).conj() * dz).real
        slopes.append(leaf.scale * found)
    return np.concatenate(slopes)


def slopes_by_weight(at_ones: Vector, at_counts: Vector, term: Penalty) -> Vector:
    """Add up the parts that share a weight, given their slopes at the weights 1 and 1, 2, 3, ..."""
    weight, moves = weight_of(term), at_ones != 0
    ratios = at_counts[moves] / at_ones[moves]
    places = np.round(ratios).astype(int).clip(1, weight.size)
    if np.abs(at_counts[moves] - places * at_ones[moves]).sum() > 1e-6 * np.abs(at_counts).sum():
        raise ValueError(
            f"{brief(term)} is not a sum with one part for each weight, so it takes only one "
            "factor for them all."
        )
    return np.bincount(places - 1, at_ones[moves], weight.size).reshape(weight.shape)


def moving_parts(term: Penalty, moves: list[Vector], leak: float) -> Mask:
    """Which parts these random `moves` change. They keep the structure, but for a `leak`."""
    found = [np.zeros(0, dtype=bool)]
    for leaf in leaves_of(term, moves[0]):
        inner = leaf.penalty.penalty if isinstance(leaf.penalty, Centred) else leaf.penalty
        sizes = np.max([_sizes(inner, image_under(leaf, d)[0]) for d in moves], axis=0)
        least: Any = 0.0  # Zeros of x itself are exact, however uneven its units.
        if picked_by(leaf.operators, moves[0].size) is None or "order" in inner.depends_on:
            rough = noise(moves[0].size) * moves[0]
            least = leak * _sizes(inner, image_under(leaf, rough)[0]).max()
        found.append(sizes > least)
    return np.concatenate(found)


def _sizes(leaf: Penalty, z: Vector) -> Vector:
    return _parts(leaf, z)[1] if leaf.declares("reweighted") else np.abs(z)


def _parts(leaf: Penalty, z: Vector) -> tuple[Vector, Vector]:
    """The weights and the sizes of a leaf that is a weighted sum of norms."""
    seen = []

    def record(weights: Vector, sizes: Vector) -> Vector:
        seen.append((weights, sizes))
        return weights

    leaf.reweighted(z, record)
    return seen[0]
