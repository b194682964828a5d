"""The `Loss` protocol. Once y is fixed, a loss is one more penalty, applied to Φx."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from admmkit.arrays import Indices, Vector, as_numbers, as_weights, require_finite
from admmkit.losses import smooth
from admmkit.penalties.base import Jacobian, Penalty, ProxKernel
from admmkit.values import Value

#: Scaling a dual point onto the edge of its domain may leave it this far outside, relatively.
DUAL_ROUNDING = 1e-13


class Loss(Value):
    """A convex function f(p, y) of the prediction p = Φx. Subclass it with `value` and `prox`.

    The other methods are optional, and mean what they do for a `Penalty`. The vectors passed in
    are flat, and must not be changed.

    Attributes
    ----------
    is_constraint : bool
        f is 0 on a convex set and infinite elsewhere, so it cannot score held-out rows.
    is_additive : bool
        f is a sum of one term for each row, as it is by default. A Cox likelihood is not.
    is_in_units_of_y : bool
        p is in the units of y, as it is not under a link. Only then are steps sized from y.
    """

    is_constraint = False
    is_additive = True
    is_in_units_of_y: Any = False

    def __init_subclass__(cls, **options: Any) -> None:
        """A subclass that states a function anew must not get the derivatives of the old one."""
        super().__init_subclass__(**options)
        names = ("value", "prox", "gradient", "curvature")
        depth = {n: next(k for k, c in enumerate(cls.__mro__) if n in vars(c)) for n in names}
        if depth["prox"] <= depth["value"] or depth["gradient"] <= depth["value"]:
            for name in names[1:]:
                writer = cls.__mro__[depth[name]]
                if getattr(writer, "value", Loss.value) not in (Loss.value, cls.value):
                    setattr(cls, name, getattr(Loss, name))

    def value(self, prediction: Vector, y: Vector) -> float:
        """f(p, y), summed over the rows."""
        raise TypeError(f"{type(self).__name__} needs a method value(self, prediction, y).")

    def prox(self, v: Vector, y: Vector, step: float) -> Vector:
        """The p that minimises step·f(p, y) + ½‖p − v‖²."""
        raise TypeError(f"{type(self).__name__} needs a method prox(self, v, y, step).")

    def prepare(self, y: Vector) -> Vector:
        """Check y before a solve, and return it in the form that the other methods take."""
        return y

    def conjugate(self, u: Vector, y: Vector) -> float:
        """f*(u) = max ⟨u, p⟩ − f(p, y). Declaring this gives the solve a duality gap."""
        raise NotImplementedError

    def dual_norm(self, u: Vector, y: Vector) -> float:
        """The least t for which f*(u/t) is finite."""
        return 0.0

    def jacobian(self, v: Vector, y: Vector, step: float) -> Jacobian:
        """The derivative of the prox at v."""
        raise NotImplementedError

    def prox_kernel(self, y: Vector) -> ProxKernel | None:
        """The prox as compiled code, with y among its parameters."""
        return None

    def gradient(self, prediction: Vector, y: Vector) -> Vector | None:
        """The gradient of f at p, or None to have it found from the prox.

        Write it if p is not in the units of y, as under a log link. It also lets a path be
        followed by Newton steps.
        """
        return None

    def curvature(self, prediction: Vector, y: Vector) -> Vector | None:
        """The diagonal of the Hessian at p, or one that stands in for it. No entry is negative.

        It only sizes steps. None has it found from differences of the gradient.
        """
        return None

    def mean(self, prediction: Vector) -> Vector:
        """The inverse link: what a prediction, with any offset added, says that y will be."""
        return prediction

    def select(self, rows: Any) -> Loss:
        """The loss for ``y[rows]``. Override it if the loss holds something for each row."""
        return self


class RowWeighted(Loss):
    """A dataclass loss with a field `weights`: None, one number, or an array like y."""

    weights: Any

    def __post_init__(self) -> None:
        if self.weights is not None:
            name = f"{type(self).__name__}'s weights"
            given = as_numbers(self.weights, name)
            flat = as_weights(given.ravel() if given.ndim else given, name)
            require_finite(np.asarray(flat), name, "To fit rows exactly, use NoiseBall(0).")
            object.__setattr__(
                self, "weights", np.reshape(flat, given.shape) if given.ndim else flat
            )

    @property
    def _weights(self) -> Any:
        return 1.0 if self.weights is None else self.weights

    def with_weights(self, weights: Any) -> Loss:
        return dataclasses.replace(self, weights=weights)  # type: ignore[type-var]

    def for_column(self, shape: tuple[int, ...], column: Any, rows: Indices) -> RowWeighted:
        """With all but the weights cut down to ``y[rows, column]``, for a y of this `shape`."""
        return self

    def select(self, rows: Any) -> Loss:
        return self.with_weights(self.weights[rows]) if np.ndim(self.weights) else self

    def _with_rows(self, y: Vector, *numbers: float) -> Vector:
        """For a kernel: y, then a weight for each row, then `numbers`."""
        return np.concatenate([y, np.broadcast_to(self._weights, y.size), numbers])

    def _total(self, terms: Vector) -> float:
        """Σ wᵢ·termsᵢ, in which a row of zero weight may be NaN."""
        if self.weights is None:
            return float(np.sum(terms))
        return float(np.sum(self._weights * np.where(self._weights > 0, terms, 0.0)))


def require_real(loss: Loss, y: Vector) -> None:
    """y is complex here if either it or Φ was."""
    if y.dtype.kind == "c":
        raise ValueError(
            f"{type(loss).__name__} needs a real Phi and a real y, but one is complex."
        )


def _gradient_at(loss: Loss, y: Vector) -> smooth.Field:
    def gradient(prediction: Vector) -> Vector:
        slopes = loss.gradient(prediction, y)
        return np.full(prediction.shape, np.nan) if slopes is None else slopes

    return gradient


class AtData(Penalty):
    """p ↦ loss(p, y)."""

    def __init__(self, loss: Loss, y: Vector) -> None:
        self.loss, self.y, self.is_constraint = loss, y, loss.is_constraint

    def value(self, z: Vector) -> float:
        return self.loss.value(z, self.y)

    def prox(self, v: Vector, step: float) -> Vector:
        return self.loss.prox(v, self.y, step)

    def prox_kernel(self) -> ProxKernel | None:
        # A subclass that writes its own prox must not get its parent's kernel.
        kinds = type(self.loss).__mro__
        writer = next(kind for kind in kinds if {"prox", "prox_kernel"} & vars(kind).keys())
        return self.loss.prox_kernel(self.y) if "prox_kernel" in vars(writer) else None

    def gradient(self, z: Vector) -> Vector | None:
        return self.loss.gradient(z, self.y)

    def curvature(self, z: Vector) -> Vector | None:
        """A diagonal for the Hessian, which may hold zeros. None unless f is real and smooth."""
        if z.dtype.kind == "c" or not self.declares("gradient"):
            return None
        if (declared := self.loss.curvature(z, self.y)) is not None:
            return np.full(z.shape, declared) if np.ndim(declared) == 0 else declared
        gradient = _gradient_at(self.loss, self.y)
        return smooth.curvature_by_differences(gradient, z, self.loss.is_additive)

    @property
    def is_additive(self) -> bool:
        """Whether the Hessian is diagonal."""
        return self.loss.is_additive

    def conjugate(self, u: Vector) -> float:
        return self.loss.conjugate(u, self.y)

    def dual_norm(self, u: Vector) -> float:
        return self.loss.dual_norm(u, self.y)

    def jacobian(self, v: Vector, step: float) -> Jacobian:
        return self.loss.jacobian(v, self.y, step)

    def declares(self, method: str) -> bool:
        if method == "dual_norm":  # The default of zero completes any conjugate.
            method = "conjugate"
        return getattr(type(self.loss), method, None) is not getattr(Loss, method, None)

    def __repr__(self) -> str:
        return type(self.loss).__name__
