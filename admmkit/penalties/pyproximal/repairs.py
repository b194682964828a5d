"""Exact values and proxes for the operators whose own are wrong, or inexact, on some input."""

from collections.abc import Callable
from typing import Any

import numpy as np

from admmkit.arrays import Vector


def _huber(op: Any, x: Vector, tau: float) -> Vector:
    """Its own prox changes branch at alpha, and not at alpha + tau."""
    return x * (1 - tau / np.maximum(np.abs(x), op.alpha + tau))


def _euclidean(op: Any, x: Vector, tau: float) -> Vector:
    """This and the next three divide zero by zero where there is nothing to shrink."""
    return _shrunk(x, np.linalg.norm(x), tau * op.sigma)


def _l21(op: Any, x: Vector, tau: float) -> Vector:
    columns = x.reshape(op.ndim, -1)
    return _shrunk(columns, np.linalg.norm(columns, axis=0), tau * op.sigma)


def _l21_plus_l1(op: Any, x: Vector, tau: float) -> Vector:
    sparse = _shrunk(x, np.abs(x), tau * op.sigma * op.rho)
    return _shrunk(sparse, np.linalg.norm(sparse), tau * op.sigma * (1 - op.rho))


def _euclidean_ball(op: Any, x: Vector, tau: float) -> Vector:
    offset = x - op.center
    distance = np.linalg.norm(offset)
    return x if distance <= op.radius else op.center + op.radius / distance * offset


def _simplex(op: Any, x: Vector, tau: float) -> Vector:
    """This and the next two bisect to an absolute tolerance, which swamps a small radius."""
    if op.dims is None:
        return _onto_simplex(x.reshape(op.n), op.radius)
    rows = np.moveaxis(x.reshape(op.dims), op.axis, -1)
    return np.moveaxis(_onto_simplex(rows, op.radius), -1, op.axis)


def _l1_ball(op: Any, x: Vector, tau: float) -> Vector:
    return _into_l1_ball(x.reshape(op.n), op.radius)


def _nuclear_ball(op: Any, x: Vector, tau: float) -> Vector:
    left, values, right = np.linalg.svd(x.reshape(op.dims), full_matrices=False)
    return (left * _into_l1_ball(values, op.radius)) @ right


def _affine_set(op: Any, x: Vector, tau: float) -> Vector:
    """Its CG stops at five digits, and each pass refines the last."""
    for _ in range(3):
        x = op.prox(x, tau)
    return x


def _nuclear_norm(op: Any, x: Vector) -> float:
    """Its own goes through XᵀX, which loses half the digits and is wrong for a complex X."""
    return np.max(op.sigma) * np.linalg.norm(x.reshape(op.dim), "nuc")


#: By the operator's name: ``prox(op, x, tau)``, and ``value(op, x)``.
PROXES: dict[str, Callable[[Any, Vector, float], Vector]] = {
    "AffineSet": _affine_set,
    "Euclidean": _euclidean,
    "EuclideanBall": _euclidean_ball,
    "Huber": _huber,
    "L1Ball": _l1_ball,
    "L1BallProj": _l1_ball,
    "L21": _l21,
    "L21_plus_L1": _l21_plus_l1,
    "NuclearBall": _nuclear_ball,
    "_Simplex": _simplex,
    "_Simplex_numba": _simplex,
    "SimplexProj": lambda op, x, tau: _onto_simplex(x, op.simplex.scalar),
}
VALUES: dict[str, Callable[[Any, Vector], float]] = {"Nuclear": _nuclear_norm}


def _shrunk(x: Vector, size: Any, by: Any) -> Vector:
    """x, scaled so that its `size` falls `by` so much, but not below zero."""
    return x * (np.maximum(size - by, 0) / np.where(size > 0, size, 1))


def _onto_simplex(rows: Vector, radius: float) -> Vector:
    """The nearest rows that are non-negative and each sum to `radius`."""
    # Measured from the largest, the entries that survive are no larger than the radius. So
    # their rounding errors are small beside it, however far away the rows are.
    rows = rows - rows.max(axis=-1, keepdims=True)
    totals = np.cumsum(-np.sort(-rows), axis=-1)
    levels = (totals - radius) / np.arange(1, rows.shape[-1] + 1)
    return np.maximum(rows - levels.max(axis=-1, keepdims=True), 0)


def _into_l1_ball(x: Vector, radius: float) -> Vector:
    sizes = np.abs(x)
    return x if sizes.sum() <= radius else np.sign(x) * _onto_simplex(sizes, radius)
