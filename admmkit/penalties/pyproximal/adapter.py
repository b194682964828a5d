"""A PyProximal operator under the `Penalty` protocol, and a test that it keeps to it."""

import copy
from itertools import permutations
from typing import Any

import numpy as np

from admmkit.arrays import Vector
from admmkit.penalties.base import Penalty
from admmkit.penalties.pyproximal import repairs
from admmkit.penalties.pyproximal.anatomy import TRANSFORMS, is_boolean, kind_of, parts_of

# The defaults of the inner iterations give about five digits.
_FULL_ACCURACY = {"xtol": 1e-15, "ftol": 1e-15, "tol": 1e-13, "maxiter": 500, "niter": 5000}
#: A point counts as inside a set if projecting moves it by less than this, relatively.
_ON_SET = 1e-11
_AGREEMENT = 1e-6


class Adapted(Penalty):
    """A private copy of an operator, for vectors like `example`."""

    def __init__(self, op: Any, example: Vector) -> None:
        op = copy.deepcopy(op)
        for part in filter(kind_of, parts_of(op)):
            for name in _FULL_ACCURACY.keys() & vars(part).keys():
                setattr(part, name, _FULL_ACCURACY[name])
        self._name, self._numeric = type(op).__name__, _Numeric(op)
        self.value(example)  # Only then is it known which parts are indicators.
        self.is_constraint = self._numeric.is_indicator

    def value(self, z: Vector) -> float:
        return self._numeric(z)

    def prox(self, v: Vector, step: float) -> Vector:
        return self._numeric.prox(v, step)

    def __repr__(self) -> str:
        return f"pyproximal.{self._name}"


class Projection:
    """A bare projection, as the indicator of its set."""

    def __init__(self, project: Any) -> None:
        self.project = project

    def __call__(self, x: Vector) -> bool:
        return bool(np.array_equal(self.prox(x, 1.0), x))

    def prox(self, x: Vector, tau: float) -> Vector:
        repaired = repairs.PROXES.get(kind_of(self.project))
        return repaired(self.project, x, tau) if repaired else self.project(x)


class _Numeric:
    """An operator whose value is always a number, and which leaves its input alone."""

    def __init__(self, op: Any) -> None:
        self._op, self._kind, self._gave_boolean = op, kind_of(op), False
        # Those that wrap others would add up their True and False as numbers.
        if self._kind and hasattr(op, "f"):
            op.f = _numeric(op.f)
        if self._kind and hasattr(op, "ops"):
            op.ops = [_numeric(part) for part in op.ops]

    @property
    def is_indicator(self) -> bool:
        if self._kind in TRANSFORMS:
            return self._op.f.is_indicator
        if self._kind == "VStack":
            return all(part.is_indicator for part in self._op.ops)
        return self._gave_boolean

    def __call__(self, x: Vector) -> float:
        if not self.is_indicator:
            repaired = repairs.VALUES.get(self._kind)
            with np.errstate(all="ignore"):
                value = repaired(self._op, x) if repaired else self._op(x.copy())
            self._gave_boolean = is_boolean(value)
            if not self._gave_boolean:
                return float(np.real(value))
        # The operator's own verdict may be too lax or too strict, or be switched off.
        size = np.linalg.norm(x)
        if self._kind == "_PrecompositionOperator":  # Its prox rounds ax + b, however small x is.
            size += np.linalg.norm(self._op.b / self._op.a)
        return 0.0 if np.linalg.norm(self.prox(x, 1.0) - x) <= _ON_SET * size else np.inf

    def prox(self, x: Vector, tau: float) -> Vector:
        repaired = repairs.PROXES.get(self._kind)
        with np.errstate(all="ignore"):
            z = repaired(self._op, x.copy(), tau) if repaired else self._op.prox(x.copy(), tau)
        z = np.array(z).reshape(x.shape)
        return z if x.dtype.kind == "c" else np.ascontiguousarray(z.real)

    def proxdual(self, x: Vector, tau: float) -> Vector:
        return x - tau * self.prox(x / tau, 1 / tau)


def _numeric(op: Any) -> _Numeric:
    return op if isinstance(op, _Numeric) else _Numeric(op)


def prox_matches_value(penalty: Penalty, n: int, is_complex: bool) -> bool:
    """Whether (v − z)/step is a subgradient at z = prox(v), as far as other proxes can tell."""
    rng, norm = np.random.default_rng(0), np.linalg.norm
    for size, middle in ((0.1, 0.03), (1.0, 0.5), (30.0, 2.0)):
        v = size * rng.normal(size=n * (1 + is_complex))
        v = v.view(complex) if is_complex else v
        inputs = [(v, middle), (v, 1.1 * middle), (1.1 * v, middle), (v[::-1].copy(), middle)]
        proxes = [(v, step, penalty.prox(v, step)) for v, step in inputs]
        points = [(v, step, z, penalty.value(z)) for v, step, z in proxes]
        for (v, step, z, value), (_, _, w, rival) in permutations(points, 2):
            shortfall = step * (value - rival) + np.vdot(v - z, w - z).real
            allowed = _AGREEMENT * ((norm(v) + norm(z)) ** 2 + step * abs(value))
            if not shortfall <= allowed < np.inf:
                return False
    return True
