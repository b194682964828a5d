"""Checks of the arguments of `solve`. Each names the argument, its value and the remedy."""

from collections.abc import Callable, Iterable
from numbers import Integral, Number
from typing import Any

import numpy as np
import scipy.sparse

from admmkit import registry
from admmkit.arrays import (
    Vector,
    as_number,
    as_numbers,
    as_pairs,
    brief,
    plain_shape,
    require_finite,
)
from admmkit.engine.model.task import Task
from admmkit.linsolve import STRATEGIES
from admmkit.linsolve.base import BuiltInSolver, System
from admmkit.linsolve.choose import Strategy
from admmkit.linsolve.foreign import Foreign
from admmkit.losses import Loss, SquaredLoss
from admmkit.losses.base import RowWeighted
from admmkit.operators.user import as_matrix, is_operator
from admmkit.penalties.base import NOTHING, Penalty


def option_names(given: Iterable[str], known: Iterable[str]) -> None:
    names = sorted(known)
    if unknown := [name for name in given if name not in names]:
        raise TypeError(
            f"There is no option {unknown[0]!r}. The options of solve are {', '.join(names)}."
        )


def penalty(given: Any) -> Penalty:
    if isinstance(given, Penalty):
        return given
    if given is None or (isinstance(given, Number) and given == 0):  # As `sum([])` gives.
        return NOTHING
    remedy = "Write one such as L1(0.5) + Fusion(1.0), or subclass admmkit.Penalty."
    if isinstance(given, str):
        remedy = f"Build it with formulation({given!r}, ...)."
    elif isinstance(given, list | tuple):
        remedy = "Add the terms up with sum(...)."
    raise TypeError(f"penalty must be a Penalty, not {brief(given)}. {remedy}")


def loss(given: Any) -> Loss:
    if given is None:
        return SquaredLoss()
    if not isinstance(given, Loss):
        raise TypeError(
            f"loss must be a Loss, not {brief(given)}. Pass an instance such as HuberLoss(1.0), "
            "or build one by name with admmkit.loss(name, ...)."
        )
    return given


def strategy(name: Any) -> Strategy:
    if not isinstance(name, str):
        raise TypeError(
            f'linear_solver must be "auto", "direct", "cg" or a plugin\'s name, not {brief(name)}.'
        )
    if name == "auto":
        return _automatic
    if name in STRATEGIES:  # Spares the usual solve the discovery of plugins.
        return STRATEGIES[name]
    factory = registry.factory("linear_solvers", name)

    def make(system: System) -> Foreign:
        return Foreign(system, factory(system), name)

    return make


def _automatic(system: System) -> BuiltInSolver:
    system.offers = registry.offered_solvers
    return STRATEGIES["auto"](system)


def data(y: Any) -> Vector:
    if scipy.sparse.issparse(y):
        raise TypeError("y must be a dense array, not a sparse matrix. Pass y.toarray().")
    array = as_numbers(y, "y")
    if not array.ndim or not array.size:
        raise ValueError(f"y must hold at least one measurement in an array, not {brief(y)}.")
    return array


def shapes(Phi: tuple[int, int], y: tuple[int, ...], is_image: bool, has_Phi: bool) -> None:
    if not all(Phi):
        raise ValueError(f"Phi has shape {Phi}, but needs at least one row and one column.")
    if is_image or (len(y) <= 2 and y[0] == Phi[0]):
        return
    if not has_Phi:
        raise ValueError(
            f"y has shape {y}. With no Phi it must be a vector, a matrix with one problem a "
            "column, or have the dims of a penalty's operator. Flatten it with y.ravel()."
        )
    remedy = "Phi needs one row for each entry of y."
    if np.prod(y) == Phi[0]:
        remedy = "Flatten it with y.ravel()."
    elif y[0] == Phi[1]:
        remedy = "Phi looks transposed: pass Phi.T, with one row for each measurement."
    elif y[-1] == Phi[0]:
        remedy = "y looks transposed: pass y.T, with one problem a column."
    raise ValueError(f"Phi has shape {Phi}, but y has shape {y}. {remedy}")


def row_weights(given: Loss, y: Vector, count: int) -> Vector | None:
    """The loss's weights, as one column or one for each of y's. Checks y where they count."""
    weights = given.weights if isinstance(given, RowWeighted) else None
    counted = y
    if weights is not None:
        rows = y.size // count
        if np.shape(weights) not in ((), (rows,), (rows, 1), y.shape):
            raise ValueError(
                f"{type(given).__name__}'s weights have shape {np.shape(weights)}, but y has shape "
                f"{y.shape}. Give one weight for each row of y."
            )
        weights = (
            np.reshape(weights, (rows, -1)) if np.ndim(weights) else np.full((rows, 1), weights)
        )
        if not weights.any(axis=0).all():
            raise ValueError(
                f"{type(given).__name__}'s weights are all zero, so nothing is fitted."
            )
        counted = np.where(weights > 0, y.reshape(rows, count), 0).reshape(y.shape)
    require_finite(
        counted, "y", "Give missing samples zero weight: loss=SquaredLoss(weights=np.isfinite(y))."
    )
    return weights


def controls(
    tol: Any, max_iter: Any, time_limit: Any, rho: Any, callback: Any
) -> tuple[float, int, float | None, float | None]:
    tol = as_number(tol, "tol", positive=True)
    if tol >= 1:
        raise ValueError(f"tol is a relative error, so it must be below 1, not {tol}.")
    if isinstance(max_iter, float) and max_iter.is_integer():
        max_iter = int(max_iter)
    if not isinstance(max_iter, Integral):
        raise TypeError(f"max_iter must be an integer, not {brief(max_iter)}.")
    if int(max_iter) < 1:
        raise ValueError(f"max_iter must be at least 1, not {max_iter}.")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of one argument, not {brief(callback)}.")
    is_limited = time_limit is not None and time_limit != np.inf
    return (
        tol,
        int(max_iter),
        as_number(time_limit, "time_limit") if is_limited else None,
        None if rho is None else as_number(rho, "rho", positive=True),
    )


def adjoint_tol(given: Any) -> float:
    tol = 0.0 if given is None else as_number(given, "adjoint_tol")
    if tol >= 1:
        raise ValueError(f"adjoint_tol is a relative mismatch, so it must be below 1, not {tol}.")
    return tol


def certifiable(task: Task) -> None:
    if not task.design.has_exact_adjoint:
        raise ValueError(
            "certify=True needs an exact adjoint, but Phi's passes only by adjoint_tol. Mend its "
            "rmatvec, or solve with certify=False."
        )
    if lacking := task.without_dual:
        raise ValueError(
            f"certify=True needs a duality gap, but {brief(lacking[0].penalty)} offers no dual. "
            "Give it a dual_norm or conjugate method, or solve with certify=False."
        )


def start(x: Vector, shape: tuple[int, ...], is_complex: bool) -> None:
    # A flat x, as under a `Restriction`, may be started from the image that it stands for.
    if x.shape != shape and not (1 in (x.ndim, len(shape)) and x.size == np.prod(shape)):
        raise ValueError(
            f"warm_start has shape {x.shape}, but x has shape {shape}. Pass a result or a vector "
            "from a problem of the same size."
        )
    if x.dtype.kind == "c" and not is_complex:
        raise TypeError("warm_start is complex, but x is real. Pass its real part.")
    require_finite(x, "warm_start", "Replace those entries with 0.")


def preconditioner(
    given: Any, n: int, is_complex: bool
) -> Callable[[Vector, float], Vector] | None:
    """The user's preconditioner as a function of a real vector and ρ."""
    if given is None:
        return None
    # A callable with an adjoint is another library's operator, for which `as_matrix` has a hint.
    if is_operator(given) or hasattr(given, "H") or not callable(given):
        fixed = given if is_operator(given) else as_matrix(given, "preconditioner")
        if (shape := plain_shape(fixed.shape)) != (n, n):
            raise ValueError(f"preconditioner has shape {shape}, but must be ({n}, {n}).")
        product = fixed.matvec if is_operator(fixed) else fixed.dot
        return preconditioner(lambda residual, rho: product(residual), n, is_complex)

    def apply(residual: Vector, rho: float) -> Vector:
        vector = residual.view(complex) if is_complex else residual
        out = np.asarray(given(vector.copy(), rho)).ravel()
        if out.size != n:
            raise ValueError(f"preconditioner returned {out.size} entries, but x has {n}.")
        return as_pairs(np.array(out if is_complex else out.real, dtype=vector.dtype))

    return apply
