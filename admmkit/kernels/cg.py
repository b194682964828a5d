"""The passes over vectors in one step of conjugate gradients."""

import numpy as np

from admmkit.arrays import Vector
from admmkit.kernels.compile import summing_kernel


@summing_kernel
def complete_image(
    start: int, stop: int, direction: Vector, data_part: Vector, rho: float, image: Vector
) -> Vector:
    """image ← data_part + ρ·image. Returns ⟨direction, image⟩ and the squared norms of the two."""
    direction, data_part, image = direction[start:stop], data_part[start:stop], image[start:stop]
    curvature = direction_square = image_square = 0.0
    for j in range(image.size):
        value = data_part[j] + rho * image[j]
        image[j] = value
        curvature += direction[j] * value
        direction_square += direction[j] * direction[j]
        image_square += value * value
    sums = np.empty(3)
    sums[0], sums[1], sums[2] = curvature, direction_square, image_square
    return sums


@summing_kernel
def descend(
    start: int,
    stop: int,
    length: float,
    step: tuple[Vector, Vector, Vector],
    point: tuple[Vector, Vector, Vector],
) -> float:
    """Move (x, ΦᵀΦx, residual) along (direction, its ΦᵀΦ, its image). Returns ‖residual‖²."""
    x, direction = point[0][start:stop], step[0][start:stop]
    for j in range(x.size):
        x[j] += length * direction[j]
    carried, data_part = point[1][start:stop], step[1][start:stop]
    for j in range(x.size):
        carried[j] += length * data_part[j]
    residual, image, square = point[2][start:stop], step[2][start:stop], 0.0
    for j in range(x.size):
        value = residual[j] - length * image[j]
        residual[j] = value
        square += value * value
    return square
