"""Estimate a lower bound on the optimum, where no gap can be had.

For any multipliers, the least value over x of the augmented Lagrangian φ is at most the optimum.
That takes no dual, and loses only the square of their error. What is left to estimate is how far
φ can still fall. Newton steps on its tangent find out, by CG: once that has removed the quick
errors, it runs along any slow direction.
"""

from admmkit.arrays import Vector
from admmkit.budget import Budget
from admmkit.engine.tangent.backend import matrix_free
from admmkit.engine.tangent.factors import Solve
from admmkit.engine.tangent.lagrangian import AugmentedLagrangian
from admmkit.engine.tangent.tangent import Tangent
from admmkit.kernels.vectors import dot
from admmkit.linsolve.pcg import Step

# No direction could matter whose curvature is a smaller share of the usual.
_FLATTEST = 1e-13
# A Newton step is solved until a step of CG adds this share to its fall.
_SETTLED = 1e-6
# Storing the derivatives of the proxes costs about this many steps of CG.
_STORING = 10


def estimated_bound(
    phi: AugmentedLagrangian, precondition: Solve, ridge: Vector | float, wanted: float,
    most_steps: int, budget: Budget,
) -> float:  # fmt: skip
    """About min φ, or some value below `wanted` once that is clear. It moves `phi`.

    `ridge` is the usual curvature, and `most_steps` counts those of CG.
    """
    values = [phi.value() - 4 * phi.split.precision * abs(wanted)]
    backend, is_brief = matrix_free(phi.split), most_steps < 2 * _STORING
    while len(values) <= most_steps and values[-1] >= wanted:
        budget.charge(phi.work)
        gradient, slack = phi.gradient(), values[-1] - wanted
        if dot(gradient, precondition(gradient)) <= _FLATTEST * slack:
            return values[-1]
        tangent = Tangent.at(
            phi, backend, budget, ridge=_FLATTEST * ridge, precondition=precondition,
            is_brief=is_brief,
        )  # fmt: skip
        direction, falls = _newton_step(tangent, gradient, slack, most_steps + 1 - len(values))
        if not (falls and dot(gradient, direction) < 0):
            direction, falls = -precondition(gradient), [1.0]
        decrement = -dot(gradient, direction)
        del gradient, tangent  # The line search takes the most memory.
        if not (fall := phi.descend(direction, decrement, longest=1 / _FLATTEST)):
            return values[-1]
        # The model knows no kinks, so it only tells how the true fall was spread over the steps.
        values += [values[-1] - fall * each / falls[-1] for each in falls]
    # The steps not taken are charged twice what the later half of those taken has gained.
    return values[-1] - 2 * (values[len(values) // 2] - values[-1])


def _newton_step(
    tangent: Tangent, gradient: Vector, slack: float, most_steps: int
) -> tuple[Vector, list[float]]:
    """The step, cut short once it promises over `slack`, and the model's fall as CG went on."""
    falls: list[float] = []

    def is_done(step: Step, _: Vector) -> bool:
        falls.append(step.fall + (falls[-1] if falls else 0.0))
        return falls[-1] > slack or step.fall <= _SETTLED * falls[-1]

    direction = tangent.solve(gradient, is_done, most_steps)
    direction *= -1.0
    return direction, falls if falls and falls[-1] > 0 else []
