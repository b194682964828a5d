"""The size that a term's weight should roughly have, whatever size it was given."""

import numpy as np

from admmkit.arrays import Vector
from admmkit.engine.model.blocks import Atom, Block
from admmkit.kernels.vectors import dot, norm
from admmkit.operators.probes import noise
from admmkit.tuning.data import Column


def within_bounds(atom: Atom, z: Vector) -> Vector:
    """The point nearest z where the atom is finite, since a vanishing step only projects."""
    return atom.prox(z, 1e-100 * norm(z) or 1e-100)


def value_within_bounds(atom: Atom, z: Vector) -> float:
    """The atom's value at the point nearest z where it is finite."""
    if atom.penalty.is_constraint:
        return 0.0
    value = atom.value(z)
    if value == np.inf:
        value = atom.value(within_bounds(atom, z))
    return value if value < np.inf else 0.0


def finite_value(blocks: list[Block], x: Vector) -> float:
    """The penalty at x, without its bounds and infinite weights."""
    images = ((block, block.A.forward(x)) for block in blocks)
    return sum(value_within_bounds(atom, z) for block, z in images for atom in block.atoms)


def has_weight(blocks: list[Block], size: int) -> bool:
    """Whether scaling the penalty changes it, as it does not a constraint or a zero weight."""
    probes = (scale * noise(size) for scale in (1.0, -1.0, 1e12, -1e12))
    return any(finite_value(blocks, probe) for probe in probes)


def balancing_factor(blocks: list[Block], columns: list[Column], xs: list[Vector]) -> float | None:
    """The factor at which a gradient step from x costs as much penalty as it saves loss.

    The step is the one that would bring a linear loss to zero. None if it saves or costs nothing.
    """
    saved = cost = 0.0
    for column, x in zip(columns, xs, strict=True):
        descent, value = column.descent(x), abs(column.value(x))
        if square := dot(descent, descent):
            step = descent * (value / square)
            saved += value
            cost += max(finite_value(blocks, step), finite_value(blocks, -step))
    return saved / cost if saved > 0 and cost > 0 else None
