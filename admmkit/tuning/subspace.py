"""Subspaces of x given by zeros and ties, and the best fit within a subspace."""

import warnings
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, lsmr

from admmkit.arrays import Indices, Vector, as_pairs
from admmkit.engine.result import ConvergenceWarning, Result
from admmkit.engine.tangent.structure import Basis
from admmkit.losses import SquaredLoss
from admmkit.operators.maps import Gather, LinearMap, Products, dense
from admmkit.penalties.base import NOTHING, Composition, Penalty
from admmkit.problem.no_answer import with_diagnosis
from admmkit.problem.solving import Problem
from admmkit.tuning.data import Column
from admmkit.tuning.series import Deadline, uninterrupted

# Φ times a basis is stored and factorised up to this many entries, or as many as Φ has.
_LARGEST_STORED = 1_000_000
# An operator is applied to each of so few basis vectors, which is cheaper than iterating.
_FEW_PRODUCTS = 20
_ROUNDING = 1e-13
_LSMR_LIMIT = 7  # Its code for "out of iterations".
NO_MINIMUM = "The loss may have no minimum there, as when classes are separable. Penalise more."
OUT_OF_BOUNDS = (
    "penalty is never zero, as its constraints rule out every x at which the other terms are. So "
    "there is no lambda_max: widen the bounds, or give solve_path its scales."
)


def tied_basis(n: int, zeros: Indices, left: Indices, right: Indices) -> Any:
    """A sparse orthonormal basis of the x with ``x[zeros] = 0`` and ``x[left] = x[right]``."""
    basis = Basis.of_ties(n, zeros, left, right)
    return basis.matrix @ scipy.sparse.diags_array(basis.adjoint(np.ones(n)) ** -0.5)


def fit_within(
    column: Column, basis: Any, start: Vector, units: Vector, bounds: Penalty = NOTHING,
    deadline: Deadline | None = None,
) -> Vector:  # fmt: skip
    """The x of least loss in the span of `basis`. Of equal least squares, the nearest `start`.

    Distances, and what counts as undetermined, are measured in `units`·x.
    """
    if not basis.shape[1]:
        return np.zeros(basis.shape[0])
    coefficients = basis.T @ start
    if bounds.terms or type(column.loss) is not SquaredLoss:
        reduced, bounds = _reduced(column, basis), _restricted(bounds, basis)
        return basis @ _minimiser(column, reduced, coefficients, bounds, deadline or Deadline())
    lengths = np.sqrt((basis**2).T @ units**2)
    basis, coefficients = basis @ scipy.sparse.diags_array(1 / lengths), coefficients * lengths
    reduced = _reduced(column, basis)
    roots = np.repeat(np.sqrt(column.weights), reduced.shape[0] // column.y.size)
    residual = roots * (as_pairs(column.y) - reduced @ coefficients)
    if isinstance(reduced, np.ndarray):
        change = scipy.linalg.lstsq(roots[:, None] * reduced, residual, cond=1e-13)[0]
    else:
        change = _iterated_least_squares(reduced, roots, residual, column.Phi.precision)
    return basis @ (coefficients + change)


def _restricted(bounds: Penalty, basis: Any) -> Penalty:
    """``bounds @ basis``, where a bound on what the basis cannot change is none at all.

    Left in, the rounding errors of such a row would act as a constraint of their own.
    """
    total: Penalty = NOTHING
    for term in map(Composition.of, bounds.terms):
        (A,) = term.operators
        if isinstance(A, Gather) or A.matrix is None:
            total += term @ basis
            continue
        product = scipy.sparse.coo_array(A.matrix @ basis)
        row_sizes = abs(A.matrix) @ np.ones(A.shape[1])
        product.data[np.abs(product.data) <= _ROUNDING * row_sizes[product.row]] = 0.0
        total += term.penalty @ product
    return total


def _reduced(column: Column, basis: Any) -> Any:
    """Φ·basis on the column's rows, as an array or a real operator."""
    Phi, count = column.Phi, basis.shape[1]
    is_complex = column.y.dtype.kind == "c"
    rows = (2 * column.rows[:, None] + np.arange(2)).ravel() if is_complex else column.rows
    is_small = Phi.shape[0] * count <= _LARGEST_STORED
    if isinstance(Phi.matrix, np.ndarray) or (Phi.matrix is not None and is_small):
        return dense(Phi.matrix @ basis)[rows]
    pick = Gather(rows.astype(np.int32), Phi.shape[0])
    transpose = basis.T
    reduced: LinearMap = Products(
        (rows.size, count),
        lambda c: pick.forward(Phi.forward(basis @ c.ravel())),
        lambda r: transpose @ Phi.adjoint(pick.adjoint(np.ascontiguousarray(r.ravel()))),
    )
    if count <= _FEW_PRODUCTS:
        return np.column_stack([reduced.forward(unit) for unit in np.eye(count)])
    return LinearOperator(reduced.shape, reduced.forward, reduced.adjoint, dtype=float)


def _iterated_least_squares(
    reduced: Any, roots: Vector, target: Vector, precision: float
) -> Vector:
    weighted = LinearOperator(
        reduced.shape,
        lambda c: roots * reduced.matvec(c),
        lambda r: reduced.rmatvec(roots * r),
        dtype=float,
    )
    tol, most = max(1e-13, precision), int(np.clip(20 * min(reduced.shape), 1000, 20_000))
    solution, reason = lsmr(weighted, target, atol=tol, btol=tol, conlim=0, maxiter=most)[:2]
    if reason == _LSMR_LIMIT:
        warnings.warn(
            f"Least squares on {reduced.shape[1]} unknowns did not converge in {most} iterations, "
            "so Phi barely determines them. Use larger weights, which leave fewer.",
            ConvergenceWarning,
            stacklevel=4,
        )
    return solution


def _minimiser(
    column: Column, reduced: Any, start: Vector, bounds: Penalty, deadline: Deadline
) -> Vector:
    if column.y.dtype.kind == "c":
        pairs = reduced
        reduced = LinearOperator(
            (column.y.size, start.size),
            lambda c: (pairs @ c.real).view(complex),
            lambda r: pairs.T @ as_pairs(r.astype(complex)),
            dtype=float,
        )
    problem = Problem(reduced, column.y, bounds, loss=column.loss, real=True)

    def solve(start: Any, **options: Any) -> Result:
        result = problem.solve(bounds, warm_start=start, time_limit=deadline.left, **options)
        return uninterrupted(result)

    result = with_diagnosis(solve(start if start.any() else None), problem.inputs, bounds)
    allows_zero = not bounds(0 * start)
    if result.status == "infeasible" and not allows_zero:
        raise ValueError(OUT_OF_BOUNDS)
    if bounds.terms and allows_zero:
        # The engine measures a miss of the bounds against x, so it cannot confirm x = 0.
        at_zero = column.loss.value(np.zeros_like(column.y), column.y)
        if abs(at_zero - result.objective) <= 1e-13 * abs(at_zero):
            return 0 * start
    if not result.converged:
        warnings.warn(
            f"The unpenalised fit of {start.size} unknowns did not converge. "
            + (NO_MINIMUM if deadline.left else "Raise time_limit."),
            ConvergenceWarning,
            stacklevel=4,
        )
        return result.x
    # x is only as accurate as the root of the objective, so go as far as rounding allows.
    return solve(result, tol=1e-14, max_iter=2000).x
