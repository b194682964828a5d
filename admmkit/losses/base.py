"""The `Loss` protocol. Once y is fixed, a loss is one more penalty, applied to Φx."""

from __future__ import annotations

import copy
import dataclasses
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from admmkit.arrays import (
    Indices,
    Vector,
    as_numbers,
    as_pairs,
    as_weights,
    brief,
    frozen,
    require_finite,
)
from admmkit.losses import smooth
from admmkit.names import axes_of, named, values_of
from admmkit.penalties.base import Jacobian, Penalty, ProxKernel
from admmkit.values import Value

#: Scaling a dual point onto the edge of its domain may leave it this far outside, relatively.
DUAL_ROUNDING = 1e-13


class Loss(Value):
    """A convex function f(p, y) of the prediction p = Φx.

    Subclass it with `value`, and with `gradient` if f is smooth and finite everywhere, or else
    `prox`. The rest is optional, and :func:`admmkit.testing.check_loss` tests whatever is
    declared. The vectors passed in are flat, and must not be changed.

    Attributes
    ----------
    is_constraint : bool
        f is 0 on a convex set and infinite elsewhere, so it cannot score held-out rows.
    is_additive : bool
        f is a sum of one term for each row, as it is by default. A Cox likelihood is not.
    ignores_shift : bool
        A constant added to p leaves f as it is. The columns of Φ are then centred, for speed.
    is_in_units_of_y : bool
        p is in the units of y, as it is not under a link. Only then are steps sized from y.
    row_data : tuple of str
        The names of the attributes that hold None, one number, or one for each row or entry of y.
        The methods see them cut down to the rows of the y that they are given. One named
        ``offset`` must be added to p, and is where the estimators put theirs.
    """

    is_constraint = False
    is_additive = True
    ignores_shift = False
    is_in_units_of_y: Any = False
    row_data: ClassVar[tuple[str, ...]] = ()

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
        """The p that minimises step·f(p, y) + ½‖p − v‖². The default finds it from `gradient`."""
        if not _writes(self, "gradient"):
            raise TypeError(
                f"{type(self).__name__} needs a method prox(self, v, y, step), or if it is smooth, "
                "gradient(self, prediction, y)."
            )
        return AtData(self, as_numbers(y, "y")).prox_from_gradient(as_numbers(v, "v"), step)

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
        """The gradient of f at p. A loss with a `prox` of its own may answer None."""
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
        """The loss for ``y[rows]``. By default it has those rows of its `row_data`."""
        return with_fields(self, {name: held[rows] for name, held in _arrays_of(self).items()})

    def for_column(self, shape: tuple[int, ...], column: Any, rows: Indices) -> Loss:
        """With its `row_data` cut down to ``y[rows, column]``, for a y of this 2-D `shape`."""
        (m, count), cut = shape, {}
        for key, held in _arrays_of(self).items():
            if key not in self.row_data:
                continue
            if held.size != m and held.shape != shape:
                raise ValueError(
                    f"{type(self).__name__}'s {key} has shape {held.shape}, but y has {m} rows"
                    f"{f' and {count} columns' * (count > 1)}. Give one {key} for each row of y."
                )
            cut[key] = held.ravel()[rows] if held.size == m else held[rows, column]
        return with_fields(self, cut)


class RowWeighted(Loss):
    """A loss that takes a weight for each row, and so the estimators' ``sample_weight``.

    Subclass it as a frozen dataclass with a field ``weights``, which is None, one number or an
    array like y. It is checked, and treated as `row_data`, whose arrays become read-only copies.
    Rows of zero weight are dropped before the methods see them. A ``__post_init__`` must call this
    class's.
    """

    weights: Any

    def __post_init__(self) -> None:
        if self.weights is not None:
            name = f"{type(self).__name__}'s weights"
            given, axes = as_numbers(values_of(self.weights), name), axes_of(self.weights)
            flat = as_weights(given.ravel() if given.ndim else given, name)
            require_finite(np.asarray(flat), name, "To fit rows exactly, use NoiseBall(0).")
            object.__setattr__(
                self, "weights", named(np.reshape(flat, given.shape), axes) if given.ndim else flat
            )
        for field in self.row_data:
            if (held := getattr(self, field)) is None:
                continue
            if field == "offset":
                held = as_offset(held, f"{type(self).__name__}'s offset")
            elif np.ndim(values := values_of(held)):
                held = named(frozen(np.asarray(values)), axes_of(held))
            object.__setattr__(self, field, held)

    @property
    def _weights(self) -> Any:
        return 1.0 if self.weights is None else self.weights

    def with_weights(self, weights: Any) -> Loss:
        """The same loss with other weights."""
        return with_fields(self, {"weights": weights})

    @property
    def _offset(self) -> Any:
        offset = getattr(self, "offset", None)
        return 0.0 if offset is None else offset

    def _with_rows(self, y: Vector, *numbers: float) -> Vector:
        """For a kernel: y, then a weight for each row, then `numbers`."""
        return np.concatenate([y, np.broadcast_to(self._weights, y.size), numbers])

    def _total(self, terms: Vector) -> float:
        """Σ wᵢ·termsᵢ, in which a row of zero weight may be NaN."""
        if self.weights is None:
            return float(np.sum(terms))
        return float(np.sum(self._weights * np.where(self._weights > 0, terms, 0.0)))


def as_offset(given: Any, name: str) -> Any:
    """One real number, or a read-only array of them."""
    offset = as_numbers(values_of(given), name)
    if offset.dtype.kind == "c":
        raise TypeError(f"{name} must be real, not {brief(given)}.")
    require_finite(offset, name, "Leave out the rows that had no exposure.")
    return named(frozen(offset), axes_of(given)) if offset.ndim else float(offset)


def with_fields(loss: Loss, fields: dict[str, Any]) -> Loss:
    """A loss like this one, but for some attributes."""
    if not fields:
        return loss
    if fields.keys() <= getattr(loss, "__dataclass_fields__", {}).keys():
        return dataclasses.replace(loss, **fields)  # type: ignore[type-var]
    other = copy.copy(loss)
    vars(other).update(fields)
    return other


def _arrays_of(loss: Loss) -> dict[str, Vector]:
    """What the loss holds for each row."""
    names = (*loss.row_data, "weights") if isinstance(loss, RowWeighted) else loss.row_data
    return {name: np.asarray(held) for name in names if np.ndim(held := getattr(loss, name))}


def on_entries(
    loss: Loss, shape: tuple[int, ...], rows: Indices, columns: Indices, weights: Vector | None
) -> Loss:
    """The loss for ``y[rows, columns]``, with these `weights`, where y has this 2-D `shape`."""
    m, name = shape[0], type(loss).__name__
    if not loss.is_additive and np.any(columns != columns[:1]):
        raise ValueError(
            f"{name} does not add up over rows, so it cannot take the columns of y as one "
            "problem. Leave out joint."
        )
    if isinstance(loss, RowWeighted):
        loss = loss.with_weights(None)
    cut = loss.for_column(shape, columns, rows)
    loss = cut if cut is not loss or np.array_equal(rows, np.arange(m)) else loss.select(rows)
    return loss.with_weights(weights) if isinstance(loss, RowWeighted) else loss


def require_real(loss: Loss, y: Vector) -> None:
    """y is complex here if either it or Φ was."""
    if y.dtype.kind == "c":
        raise ValueError(
            f"{type(loss).__name__} needs a real Phi and a real y, but one is complex."
        )


def _writes(loss: Loss, method: str) -> bool:
    return getattr(type(loss), method, None) is not getattr(Loss, method, None)


class AtData(Penalty):
    """p ↦ loss(p, y), with what the loss leaves out filled in from its gradient."""

    def __init__(self, loss: Loss, y: Vector) -> None:
        self.loss, self.y, self.is_constraint = loss, y, loss.is_constraint
        self._has_only_gradient = _writes(loss, "gradient") and not _writes(loss, "prox")

    def value(self, z: Vector) -> float:
        with np.errstate(over="ignore"):  # Infinity is the right value for a wild trial.
            return self.loss.value(z, self.y)

    def prox(self, v: Vector, step: float) -> Vector:
        if not self._has_only_gradient:
            return self.loss.prox(v, self.y, step)
        return self.prox_from_gradient(v, step)

    def prox_from_gradient(self, v: Vector, step: float) -> Vector:
        if not np.isfinite(v).all():
            return np.full_like(v, np.nan)
        pairs = np.ascontiguousarray(as_pairs(v))
        with np.errstate(all="ignore"):  # A trial point may overflow.
            if self.is_additive and v.dtype.kind != "c":
                return smooth.prox_by_entry(self._slopes, v, step)
            found = smooth.joint_prox(
                lambda p: self.value(self._view(p)), self._slopes, self._diagonal, pairs, step
            )
        return self._view(found)

    def prox_kernel(self) -> ProxKernel | None:
        # A subclass that writes its own prox must not get its parent's kernel.
        kinds = type(self.loss).__mro__
        writer = next(kind for kind in kinds if {"prox", "prox_kernel"} & vars(kind).keys())
        return self.loss.prox_kernel(self.y) if "prox_kernel" in vars(writer) else None

    def gradient(self, z: Vector) -> Vector | None:
        return self.loss.gradient(z, self.y)

    def curvature(self, z: Vector) -> Vector | None:
        """A diagonal for the Hessian, which may hold zeros. None unless f is real and smooth."""
        return self._diagonal(z) if z.dtype.kind != "c" and self.declares("gradient") else None

    def row_coupling(self, z: Vector, width: int) -> Vector | None:
        """The u for which each run of `width` entries has a diagonal Hessian less uuᵀ, if known."""
        known = getattr(self.loss, "row_coupling", None)
        return known and known(z, width)

    @cached_property
    def is_additive(self) -> bool:
        """Whether the Hessian is diagonal. A loss that only gives a gradient need not say."""
        if self._has_only_gradient and self.y.dtype.kind != "c":
            return self.loss.is_additive and not smooth.couples_rows(self._slopes, self.y.size)
        return self.loss.is_additive

    @property
    def target(self) -> Vector:
        """A prediction that fits the data closely, from which to take the size of Φx."""
        return self._scale[0]

    @property
    def typical_curvature(self) -> float | None:
        """The mean curvature at the best constant prediction, unless y gives the scale."""
        return self._scale[1]

    @cached_property
    def _scale(self) -> tuple[Vector, float | None]:
        if self.loss.is_in_units_of_y:
            return self.y, None
        with np.errstate(all="ignore"):
            if self.declares("gradient") and self.y.dtype.kind != "c":
                level = np.full(self.y.size, smooth.best_constant(self._slopes, self.y.size))
                if 0 < (curvature := float(self._diagonal(level).mean())) < np.inf:
                    return level - self._slopes(level) / curvature, curvature
            return self._long_prox(), None

    def _long_prox(self) -> Vector:
        """The prox of 0, with a step beyond which the loss has little left to fall."""
        zero, values = np.zeros_like(self.y), list[float]()
        for step in np.logspace(-12, 24, 19):
            point = np.asarray(self.prox(zero.copy(), step))
            values.append(self.value(point))
            if len(values) > 2 and values[-2] - values[-1] < 0.1 * (values[0] - values[-2]):
                break
        return point

    def _view(self, pairs: Vector) -> Vector:
        return pairs.view(complex) if self.y.dtype.kind == "c" else pairs

    def _slopes(self, pairs: Vector) -> Vector:
        """The gradient on real pairs, which is NaN where there is none."""
        slopes = self.gradient(self._view(pairs))
        return np.full(pairs.shape, np.nan) if slopes is None else as_pairs(np.asarray(slopes))

    def _diagonal(self, pairs: Vector) -> Vector:
        is_real = self.y.dtype.kind != "c"
        if is_real and (declared := self.loss.curvature(pairs, self.y)) is not None:
            return np.full(pairs.shape, declared) if np.ndim(declared) == 0 else declared
        return smooth.curvature_by_differences(self._slopes, pairs, self.is_additive and is_real)

    def conjugate(self, u: Vector) -> float:
        return self.loss.conjugate(u, self.y)

    def dual_norm(self, u: Vector) -> float:
        return self.loss.dual_norm(u, self.y)

    def jacobian(self, v: Vector, step: float) -> Jacobian:
        if _writes(self.loss, "jacobian"):
            return self.loss.jacobian(v, self.y, step)
        # Not the declared curvature, which may only stand in for the true one.
        curvature = smooth.curvature_by_differences(self._slopes, self.prox(v, step), True)
        return Jacobian(1 / (1 + step * curvature))

    def declares(self, method: str) -> bool:
        if method == "dual_norm":  # The default of zero completes any conjugate.
            method = "conjugate"
        if method == "jacobian" and self._has_only_gradient and self.y.dtype.kind != "c":
            return self.is_additive or _writes(self.loss, method)
        return _writes(self.loss, method)

    def __repr__(self) -> str:
        return type(self.loss).__name__
