"""Bounds on the entries."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from admmkit.arrays import Mask, Vector, as_numbers, brief, first_failure, frozen
from admmkit.kernels import proxes
from admmkit.names import axes_of, in_order, named, names_of, values_of
from admmkit.penalties.base import NOTHING, Jacobian, Penalty, Pieces, ProxKernel
from admmkit.penalties.weighted import Sized, span_of, subset
from admmkit.values import code


@dataclass(frozen=True, eq=False, repr=False)
class Box(Penalty):
    r"""The constraint :math:`l_j \le x_j \le u_j`.

    A solution meets bounds on x itself exactly. Bounds on ``A @ x`` are met to the tolerance of
    the solve. Under a complex Φ, bounds on x make x real.

    Parameters
    ----------
    lower, upper : float or array_like
        One bound, or one for each entry. None or infinity leaves that side open.
    """

    lower: Any
    upper: Any
    is_constraint = True
    real_only = True

    def __post_init__(self) -> None:
        for name, side in (("lower", -np.inf), ("upper", np.inf)):
            given = getattr(self, name)
            bound = as_numbers(side if given is None else values_of(given), f"Box's {name}")
            if bound.dtype.kind == "c" or bound.ndim > 1:
                raise ValueError(
                    f"Box's {name} must be a real number or a flat array, not {brief(given)}."
                )
            valid = ~np.isnan(bound) & (bound != -side)
            if not valid.all():
                raise ValueError(
                    f"Box's {name} must not be NaN or {-side}, but "
                    f"{first_failure(bound, valid, name)}. Use {side} for no bound."
                )
            kept = named(frozen(bound), axes_of(given)) if bound.ndim else float(bound)
            object.__setattr__(self, name, kept)
        if np.ndim(self.lower) and np.ndim(self.upper):
            if (names := names_of(self.lower)) and not names.only_count:
                upper = in_order(self.upper, names, "Box's upper", "lower bounds")
                object.__setattr__(self, "upper", upper)
            self._check_length(self.lower.size)
        lower, upper = np.broadcast_arrays(self.lower, self.upper)
        if np.any(lower > upper):
            raise ValueError(
                f"Box's bounds cross: {first_failure(lower, lower <= upper, 'lower')}, above "
                f"upper, where {first_failure(upper, lower <= upper, 'upper')}. Swap or widen them."
            )

    def _check_length(self, n: int) -> None:
        for name, bound in (("lower", self.lower), ("upper", self.upper)):
            if np.ndim(bound) and bound.size != n:
                raise ValueError(
                    f"Box's {name} has length {bound.size}, but there are {n} entries. Give one "
                    "bound for each, or a single number."
                )

    def expand(self, n: int, is_complex: bool) -> Penalty:
        if is_complex:
            raise ValueError(
                f"{brief(self)} bounds real numbers, but is given complex ones. Pass real=True to "
                "solve for a real x, and compose it only with real operators."
            )
        self._check_length(n)
        lower, upper = np.array(self.lower, ndmin=1), np.array(self.upper, ndmin=1)
        if np.isinf(lower).all() and np.isinf(upper).all():
            return NOTHING
        return SizedBox(type(self).__name__, lower, upper)

    def scaled(self, factor: float) -> Penalty:
        return self

    def __repr__(self) -> str:
        return f"Box({code(self.lower)}, {code(self.upper)})"


class NonNegative(Box):
    r"""The constraint :math:`x_j \ge 0`, which is ``Box(0, None)``."""

    def __init__(self) -> None:
        super().__init__(0.0, np.inf)

    def __repr__(self) -> str:
        return "NonNegative()"


@dataclass(frozen=True, eq=False, repr=False)
class SizedBox(Sized):
    name: str
    lower: Vector
    upper: Vector
    is_constraint = True
    real_only = True

    @property
    def depends_on(self) -> frozenset[str]:
        is_cone = all(np.all((b == 0) | np.isinf(b)) for b in (self.lower, self.upper))
        return frozenset({"signs"} if is_cone else ())

    @property
    def preserves(self) -> frozenset[str]:
        kept = {
            "order": self.lower.size == self.upper.size == 1,
            "signs": self.lower.max() <= 0 <= self.upper.min(),
        }
        return frozenset(trait for trait, holds in kept.items() if holds)

    def value(self, z: Vector) -> float:
        return 0.0 if np.all((self.lower <= z) & (z <= self.upper)) else np.inf

    def prox_into(self, v: Vector, step: float, out: Vector) -> None:
        np.minimum(np.maximum(v, self.lower, out=out), self.upper, out=out)

    def prox_kernel(self) -> ProxKernel:
        return proxes.clip, np.concatenate([self.lower, self.upper]), [self.lower.size]

    def pieces(self, n: int) -> Pieces:
        bounds = np.column_stack(np.broadcast_arrays(self.lower, self.upper))
        return Pieces(proxes.clip, bounds, [1])

    def conjugate(self, u: Vector) -> float:
        corner = np.where(u > 0, self.upper, np.where(u < 0, self.lower, 0.0))
        return float(np.sum(u * corner))

    def dual_span(self, n: int) -> Any:
        return span_of(np.isfinite(self.lower) & np.isfinite(self.upper), n)

    def jacobian(self, v: Vector, step: float) -> Jacobian:
        return Jacobian(((self.lower < v) & (v < self.upper)).astype(float))

    def restrict(self, kept: Mask) -> Penalty:
        return SizedBox(self.name, subset(self.lower, kept), subset(self.upper, kept))

    def in_units(self, units: Vector) -> Penalty:
        return SizedBox(self.name, self.lower / units, self.upper / units)
