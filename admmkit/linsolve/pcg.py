"""Preconditioned conjugate gradients, for every symmetric system that is not factorised."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from admmkit.arrays import Vector
from admmkit.kernels.vectors import combine, dot, norm

Product = Callable[[Vector], Vector]

# A direction whose cosine with its image is below this is not merely flat to rounding.
_NEGATIVE = -1e-3


class Breakdown(ValueError):
    """The matrix, or the preconditioner, is not positive semidefinite."""


class Step(NamedTuple):
    """x has moved by `length` times the last direction, which has lowered ½xᵀHx − bᵀx by `fall`."""

    length: float
    fall: float
    residual_norm: float


def pcg(apply: Product, precondition: Product, x: Vector, residual: Vector) -> Iterator[Step]:
    """Improve x towards Hx = b, in place, for as many steps as the caller takes.

    `residual` is b − Hx, and is kept so. `apply` multiplies a direction by H, once a step, so the
    caller can carry any part of that product along. The steps end by themselves once the residual
    is 0, or where H is singular and only a flat direction is left.
    """
    direction, alignment = np.zeros(x.size), np.inf
    while True:
        preconditioned = precondition(residual)
        previous, alignment = alignment, dot(residual, preconditioned)
        if alignment == 0 and not dot(residual, residual):
            return
        if not alignment > 0:
            raise Breakdown(
                f"CG broke down: the preconditioner gave ⟨r, Mr⟩ = {alignment:.3g}. It must be "
                "symmetric positive definite; leave it out to use the default."
            )
        combine(1.0, preconditioned, alignment / previous, direction, direction)
        del preconditioned  # Long vectors are many here.
        image = apply(direction)
        curvature = dot(direction, image)
        if not curvature > 0:
            if curvature >= _NEGATIVE * norm(direction) * norm(image):
                return
            raise Breakdown(
                f"CG broke down on a direction of curvature {curvature:.3g}. Phi and the "
                "penalties' operators must be linear and fixed, with exact adjoints."
            )
        length = alignment / curvature
        combine(1.0, x, length, direction, x)
        square = combine(1.0, residual, -length, image, residual)
        del image
        yield Step(length, length * alignment / 2, square**0.5)
