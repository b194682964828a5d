"""The forces that a change of a weight, or of y, puts on a solution."""

from collections.abc import Callable
from typing import Any

import numpy as np

from admmkit.arrays import Vector, as_pairs, brief
from admmkit.operators.probes import noise
from admmkit.operators.user import Operand
from admmkit.penalties.base import Composition, Penalty
from admmkit.penalties.leaves import leaves_of, nearest_finite

# The share of its argument that the first prox takes off, and how the step then grows.
_SHORT_MOVE, _LONGER, _MOST_PROXES = 1e-12, 1e3, 8
# The share of its size by which y is moved for a difference.
_NUDGE = 1e-6


def force_of(term: Penalty, x: Vector) -> Vector:
    """A subgradient of the term at x, which is what raising the log of its weight adds.

    Any one will do. They differ only across the structure of the solution, which does not yield.
    """
    total = np.zeros_like(x)
    for leaf in leaves_of(term, x):
        if not leaf.penalty.is_constraint:  # A constraint has no weight to change.
            z, pull_back = image_under(leaf, x)
            total += leaf.scale * pull_back(subgradient(leaf.penalty, z))
    return total


def image_under(leaf: Composition, x: Vector) -> tuple[Vector, Callable[[Vector], Vector]]:
    """What the operators make of x, and their adjoint."""
    maps, z = [], x
    for operator in reversed(leaf.operators):
        A, is_complex = Operand(operator, "The penalty's operator").as_map(z.dtype.kind == "c")
        z = A.forward(np.array(as_pairs(z))).view(complex if is_complex else float)
        maps.append(A)

    def pull_back(u: Vector) -> Vector:
        u = as_pairs(u)
        for A in reversed(maps):
            u = A.adjoint(u)
        return u.view(x.dtype)

    return z, pull_back


def subgradient(leaf: Penalty, z: Vector) -> Vector:
    """A u with prox(z + step·u) = z.

    A short step finds one without crossing a kink, and ever longer ones add the digits.
    """
    z, u, after = nearest_finite(leaf, z), np.zeros_like(z), np.empty_like(z)
    size, value = float(np.abs(z).max()) or 1.0, abs(leaf.value(z))
    short = _SHORT_MOVE * size
    step = short * (size / value if 0 < value < np.inf else 1.0)
    for _ in range(_MOST_PROXES):
        leaf.prox_into(z, step, after)
        if (moved := np.abs(z - after).max()) <= 4 * short:
            break
        step *= short / moved
    for _ in range(_MOST_PROXES):
        leaf.prox_into(z + step * u, step, after)
        u += (z - after) / step
        if step * np.abs(u).max() * _LONGER > size:
            break
        step *= _LONGER
    return u


def slopes_in_y(
    at_data: Any, given: Vector, prediction: Vector, theta: Vector, rho: float
) -> Vector | None:
    """The diagonal dθ/dy at a fixed prediction, or None if the loss depends on Φx − y alone.

    `given` is the caller's y, and `rho` about the curvature of the loss.
    """
    loss, y = at_data.loss, at_data.y
    p, v = (u.view(y.dtype) for u in (prediction, prediction + theta / rho))
    size = float(np.abs(y).max()) or 1.0
    shift = size * noise(prediction.size).view(y.dtype)

    def prox(v: Vector, y: Vector) -> Vector:
        return np.asarray(type(at_data)(loss, y).prox(v.copy(), 1 / rho))

    if loss.is_in_units_of_y or not at_data.declares("gradient"):
        with np.errstate(all="ignore"):
            shift = shift if y.dtype.kind == "c" else np.abs(shift)  # Counts stay positive.
            miss = np.abs(prox(v + shift, y + shift) - shift - prox(v, y)).max()
        if miss <= 1e-9 * (size + np.abs(v).max()):
            return None

    def change(dy: Vector) -> Vector:
        if loss.gradient(p, y) is not None:
            return loss.gradient(p, given + dy) - loss.gradient(p, given)
        h = _NUDGE * (np.abs(v).max() or 1.0)
        slopes = (prox(v + h, given) - prox(v - h, given)) / (2 * h)
        return -rho * (prox(v, given + dy) - prox(v, given)) / slopes

    # Towards the middle of its range, y stays a count or a proportion.
    step = _NUDGE * size * np.where(given.real > (given.real.min() + given.real.max()) / 2, -1, 1)
    factors = 1.5 + noise(y.size) / 2
    try:
        loss.prepare(given + step)
        slopes = change(step) / step
        miss = np.abs(change(factors * step) / step - factors * slopes).max()
        is_entrywise = y.dtype.kind != "c" and miss <= 1e-4 * np.abs(slopes).max()
    except ValueError:
        is_entrywise = False
    if not is_entrywise:
        raise ValueError(
            f"x has no derivative in y under {brief(at_data)}, which takes y as labels or does not "
            "treat its entries apart. Give two classes as 0 and 1. The derivatives in the weights, "
            "and df, are still there."
        )
    return slopes
