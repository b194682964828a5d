"""Operators whose own prox is a slow iteration, as sums of terms with exact proxes."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import pylops
import scipy.sparse

from admmkit.arrays import Vector
from admmkit.penalties.base import NOTHING, Penalty, Sum
from admmkit.penalties.constraints import Box
from admmkit.penalties.fusion import Fusion
from admmkit.penalties.group import GroupL2
from admmkit.penalties.pyproximal.adapter import Adapted, Projection
from admmkit.penalties.pyproximal.anatomy import kind_of, parts_of


def as_terms(op: Any, n: int, term: Callable[[Any], Penalty]) -> Penalty | None:
    """`op` on `n` entries as a sum, or None if its own prox will do.

    `term` makes a penalty of an operator inside `op`, which is rewritten in its turn.
    """
    if not any(map(_iterates, parts_of(op))):
        return None
    match kind_of(op):
        case "TV":
            return _total_variation(op)
        case "Intersection":
            return _bounded_differences(op)
        case "GenericIntersectionProx":
            return _Sets(tuple(term(Projection(project)) for project in op.projections), op)
        case "L2":
            misfit = term(type(op)(b=op.b, sigma=op.sigma)) @ op.Op
            return misfit if op.q is None else misfit + term(_Linear(op.alpha * op.q))
        case "Sum":
            pairs = zip(_weights_in_sum(op), op.ops, strict=True)
            return sum((weight * term(part) for weight, part in pairs), NOTHING)
        case "VStack":
            pairs = zip(op.ops, _slices(op, n), strict=True)
            return sum((term(part) @ pick for part, pick in pairs), NOTHING)
        case "_PostcompositionOperator":
            return op.sigma * term(op.f)
        case "_SumOperator":
            return term(op.f) + term(_Linear(op.v))
        case "_PrecompositionOperator":
            stretch = op.a * scipy.sparse.eye_array(n, format="csr")
            return term(op.f).around(-np.asarray(op.b)) @ stretch
        case "Orthogonal":
            return term(op.f).around(-np.asarray(op.b)) @ op.Q
    return None


def _iterates(op: Any) -> bool:
    if kind_of(op) == "L2":
        return op.Op is not None and op.b is not None
    return kind_of(op) in ("TV", "Intersection", "GenericIntersectionProx", "Sum")


def _total_variation(op: Any) -> Penalty:
    if op.ndim == 1:
        return Fusion(op.sigma)
    pixels = np.tile(np.arange(prod(op.dims)), op.ndim)
    return GroupL2(op.sigma, pixels) @ pylops.Gradient(op.dims, kind="forward")


def _bounded_differences(op: Any) -> Penalty:
    """|X[i] − X[j]| ≤ sigma[i, j] for all i < j, where X is k×n."""
    first, second = np.triu_indices(op.k, 1)
    if not first.size:
        return NOTHING
    pick = scipy.sparse.eye_array(op.k, format="csr")
    differences = scipy.sparse.kron(pick[first] - pick[second], scipy.sparse.eye_array(op.n), "csr")
    bounds = np.repeat(op.sigma[first, second], op.n)
    return Box(-bounds, bounds) @ differences


def _weights_in_sum(op: Any) -> list[float]:
    """The weight that a Sum's prox gives each part, which several of its options decide.

    With the part i replaced by x ↦ x[i], the prox at zero is minus the weights.
    """
    count = len(op.ops)
    probe = copy.deepcopy(op, {id(op.ops): [_Linear(unit) for unit in np.eye(count)]})
    probe.niter = 1
    return (-probe.prox(np.zeros(count), 1.0)).tolist()


def _slices(op: Any, n: int) -> list[Any]:
    """The operators that pick the entries of each part of a VStack."""
    if op.nx != n:
        raise ValueError(f"its parts cover {op.nx} entries")
    if hasattr(op, "restr"):
        return list(op.restr)
    pick = scipy.sparse.eye_array(n, format="csr")
    return [pick[start:end] for start, end in zip(op.xin, op.xend, strict=True)]


@dataclass(frozen=True, eq=False, repr=False)
class _Sets(Sum):
    """Sets that a solve meets one by one. Only a call of `prox` runs the iteration of `op`."""

    op: Any

    def prox(self, v: Vector, step: float) -> Vector:
        return Adapted(self.op, v).prox(v, step)


class _Linear:
    """x ↦ ⟨slope, x⟩, with the two methods of a PyProximal operator."""

    def __init__(self, slope: Vector) -> None:
        self._slope = slope

    def __call__(self, x: Vector) -> float:
        return float(np.real(np.dot(self._slope, x)))

    def prox(self, x: Vector, tau: float) -> Vector:
        return x - tau * self._slope
