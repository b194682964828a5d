"""Estimate a lower bound on the optimum, where no gap can be had.

For any multipliers, the least value over x of the augmented Lagrangian φ is at most the optimum.
That takes no dual, and loses only the square of their error. What is left to estimate is how far
φ can still fall. Conjugate gradients find out, as on the system of a Newton step: once they have
removed the quick errors, they run along any slow direction.
"""

from collections.abc import Callable

from admmkit.arrays import Vector
from admmkit.engine.tangent.lagrangian import AugmentedLagrangian
from admmkit.kernels.vectors import dot

# CG takes at least so many steps, and as many as this much work allows (a twentieth of a second).
_FEWEST_STEPS, _CHEAP = 4, 1e8
# It may stop sooner once no direction could matter whose curvature is this share of the usual.
_FLATTEST = 1e-13


def estimated_bound(
    phi: AugmentedLagrangian,
    precondition: Callable[[Vector], Vector],
    wanted: float,
    steps_so_far: int,
) -> float:
    """About min φ, or some value below `wanted` once that is clear. It moves `phi`.

    A solve that took many steps has slow directions, so the search is longer after `steps_so_far`.
    """
    values = [phi.value() - 4 * phi.split.precision * abs(wanted)]
    most = max(_FEWEST_STEPS, steps_so_far // 8, int(_CHEAP / phi.work))
    direction, gradient, alignment = 0.0 * phi.x, 0.0 * phi.x, 0.0
    while len(values) <= most and values[-1] >= wanted:
        last_gradient, gradient = gradient, phi.gradient()
        descent = precondition(gradient)
        last_alignment, alignment = alignment, dot(gradient, descent)
        if alignment <= _FLATTEST * (values[-1] - wanted):
            return values[-1]
        # Polak and Ribière's form restarts by itself where φ has changed its piece.
        share = (alignment - dot(last_gradient, descent)) / last_alignment if last_alignment else 0
        direction = max(share, 0.0) * direction - descent
        if not dot(gradient, direction) < 0:
            direction = -descent
        fall = phi.descend(direction, -dot(gradient, direction), longest=1 / _FLATTEST)
        if not fall:
            return values[-1]
        values.append(values[-1] - fall)
    # The steps not taken are charged twice what the later half of those taken has gained.
    return values[-1] - 2 * (values[len(values) // 2] - values[-1])
