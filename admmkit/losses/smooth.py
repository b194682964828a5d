"""What follows from a gradient alone: a curvature, the best constant prediction and the prox."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from admmkit.arrays import Vector

#: A function of the prediction. It gives NaN outside the domain of the loss.
Field: TypeAlias = Callable[[Vector], Vector]

_EPSILON = float(np.finfo(float).eps)


def curvature_by_differences(gradient: Field, p: Vector, is_additive: bool) -> Vector:
    """The diagonal of a diagonal Hessian, or else the curvature along the gradient, repeated."""
    shift = _EPSILON ** (1 / 3) * (np.abs(p).max() or 1.0)
    direction = np.ones(p.size) if is_additive else gradient(p)
    direction = direction / (np.abs(direction).max() or 1.0)
    change = (gradient(p + shift * direction) - gradient(p - shift * direction)) / (2 * shift)
    if not is_additive:
        change = np.full(p.size, change @ direction / (direction @ direction or 1.0))
    return np.fmax(change, 0.0)
