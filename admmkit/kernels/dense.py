"""Products and solves with a dense, row-major matrix, for use inside other kernels.

Four rows are taken at a time, so that the vector is read or written once for all of them.
"""

from typing import Any

import numpy as np

from admmkit.arrays import Vector
from admmkit.kernels.compile import summing_kernel, summing_part


@summing_part
def multiply(matrix: Vector, x: Vector, out: Vector) -> None:
    """out = matrix·x."""
    last = out.size - 1
    for i in range(0, out.size, 4):
        k, m, n = min(i + 1, last), min(i + 2, last), min(i + 3, last)
        a, b, c, d = matrix[i], matrix[k], matrix[m], matrix[n]
        with_a = with_b = with_c = with_d = 0.0
        for j in range(x.size):
            with_a += a[j] * x[j]
            with_b += b[j] * x[j]
            with_c += c[j] * x[j]
            with_d += d[j] * x[j]
        out[i], out[k], out[m], out[n] = with_a, with_b, with_c, with_d


@summing_part
def add_rows(matrix: Vector, weights: Vector, out: Vector) -> None:
    """out += matrixᵀ·weights."""
    whole = weights.size // 4 * 4
    for i in range(0, whole, 4):
        a, b, c, d = matrix[i], matrix[i + 1], matrix[i + 2], matrix[i + 3]
        p, q, r, s = weights[i], weights[i + 1], weights[i + 2], weights[i + 3]
        for j in range(out.size):
            out[j] += p * a[j] + q * b[j] + r * c[j] + s * d[j]
    for i in range(whole, weights.size):
        a, p = matrix[i], weights[i]
        for j in range(out.size):
            out[j] += p * a[j]


def inverse_kernel(factor: Vector, scales: Vector) -> Any:
    """The kernel (factor, scales, b) that overwrites b with its product with an inverse.

    With no `factor` that is diag(`scales`), and with no `scales` it is (LLᵀ)⁻¹ for the lower
    triangular factor L. With both it is Vᵀ·diag(`scales`)·V, for the factor V.
    """
    return _by_diagonal if not factor.size else _by_eigenvectors if scales.size else _by_cholesky


@summing_kernel
def _by_diagonal(_: Vector, scales: Vector, b: Vector) -> None:
    for i in range(b.size):
        b[i] *= scales[i]


@summing_kernel
def _by_cholesky(factor: Vector, _: Vector, b: Vector) -> None:
    for i in range(b.size):
        row, known = factor[i], 0.0
        for j in range(i):
            known += row[j] * b[j]
        b[i] = (b[i] - known) / row[i]
    for i in range(b.size - 1, -1, -1):
        row = factor[i]
        entry = b[i] = b[i] / row[i]
        for j in range(i):
            b[j] -= entry * row[j]


@summing_kernel
def _by_eigenvectors(factor: Vector, scales: Vector, b: Vector) -> None:
    parts = np.empty(b.size)
    multiply(factor, b, parts)
    for i in range(b.size):
        parts[i] *= scales[i]
        b[i] = 0.0
    add_rows(factor, parts, b)
