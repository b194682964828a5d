"""`refit`: least squares on the structure that a solve has found."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from admmkit.arrays import Vector, as_numbers, brief, require_finite
from admmkit.derivatives.sensitivity import Sensitivity
from admmkit.engine.result import ConvergenceWarning, Result, problem_count, states_of
from admmkit.losses import Loss, MultinomialLoss
from admmkit.losses.base import RowWeighted
from admmkit.names import in_order
from admmkit.operators.maps import EPSILON
from admmkit.penalties.base import NOTHING, Penalty
from admmkit.problem import checks
from admmkit.problem.setup import Setup
from admmkit.problem.solving import Guess
from admmkit.problem.statement import Statement, deviations_in, loss_name
from admmkit.tuning.data import Data
from admmkit.tuning.subspace import NO_MINIMUM, fit_within, tied_basis
from admmkit.values import code, same

_ANOTHER_PROBLEM = (
    "result does not belong to this Phi, y and penalty. Pass those that solve was given, with the "
    "same weights."
)


def refit(
    Phi: Any, y: Any, result: Result | Any, *, loss: Loss | None = None,
    intercept: bool | None = None, joint: bool = False, penalty: Penalty | None = None,
) -> Any:  # fmt: skip
    r"""Remove a penalty's shrinkage, by least squares on the zeros and segments that it found.

    This minimises :math:`\|Φx - y\|^2` over the x that are zero where ``result.x`` is exactly
    zero, and equal at neighbours where it is exactly equal. An image has neighbours on each axis.

    Parameters
    ----------
    Phi, y, joint
        As for `solve`. An operator is only applied, never stored.
    result : Result or array_like
        What `solve` returned, or its x. With no Φ, a 2-D array is read as an image, unless the
        loss has one weight a row. A `Result` knows whether its columns were separate problems.
    loss : Loss, optional
        What to minimise in place of least squares, such as ``SquaredLoss(weights)``.
    intercept : bool, optional
        Whether to fit an intercept too. By default one is fitted if `result` has one.
    penalty : Penalty, optional
        The one that gave `result`, which must then be a `Result`. The fit keeps whatever that holds
        fixed, and nothing else: a trend's knots, a transform's zeros, the bounds that are met. The
        loss must be smooth. `Derivative.support` shows that structure.

    Returns
    -------
    x : ndarray
        Shaped like ``result.x``. Where the data leave the least squares undetermined, this is the
        one nearest to ``result.x``.
    b : float, complex or ndarray
        The refitted intercept. It is returned, in the pair ``(x, b)``, only if ``intercept=True``.

    Warns
    -----
    UserWarning
        If `result` was fitted under a loss other than plain least squares, and none is given.

    Notes
    -----
    Without `penalty`, no structure in ``A @ x`` is kept other than equal neighbours. Even with it,
    an entry that was strictly within its bounds may leave them.

    Examples
    --------
    >>> import admmkit as ak
    >>> y = [1, 2, 10]
    >>> ak.refit(None, y, ak.solve(None, y, ak.Fusion(1.0)))
    array([ 1.5,  1.5, 10. ])
    """
    stated, is_result = Statement(Phi, y, None, loss), isinstance(result, Result)
    x = result.x if is_result else in_order(result, stated.columns, "result", "columns")
    x = as_numbers(x, "result")
    require_finite(x, "result", "Pass what solve returned.")
    if is_result and loss is None and (name := loss_name(result)):
        warnings.warn(
            f"result was fitted under a {name}, but refit was given no loss, so it uses plain "
            "least squares. Pass that loss again, or loss=SquaredLoss() if that is meant.",
            stacklevel=2,
        )
    y, loss = checks.data(stated.y), stated.loss
    has_intercept = is_result and bool(np.any(result.intercept)) if intercept is None else intercept
    if loss.is_constraint:
        raise ValueError(
            f"loss is {loss!r}, which has no best fit. Leave it out for least squares."
        )
    if penalty is not None:
        refitted, b = _within_structure(Phi, stated, result, penalty, loss, has_intercept, joint)
        return (refitted, b) if intercept else refitted
    is_joint = joint or isinstance(loss, MultinomialLoss)
    is_bare_image = (
        Phi is None and not is_joint and x.shape == y.shape and _is_one_problem(result, x, loss)
    )
    if is_bare_image:
        y = y.ravel()
        if isinstance(loss, RowWeighted) and np.ndim(loss.weights):
            loss = loss.with_weights(loss.weights.ravel())
    data = Data(Phi, y, NOTHING, loss, x.dtype.kind != "c", has_intercept, joint)
    if x.shape != data.shape and not is_bare_image:
        raise ValueError(
            f"result has an x of shape {x.shape}, but Phi and y call for {code(data.shape)}. "
            "Pass the result of solving with this Phi and y."
        )
    if x.dtype.kind == "c" and not data.is_complex:
        raise TypeError("result is complex, but Phi and y call for a real x. Pass its real part.")
    n = data.n_penalised
    dims, fits = x.shape if x.size == n else (n,), []
    deviations = deviations_in(result) if is_result else None
    for column, start in zip(data.columns(), data.split(x), strict=True):
        basis = _structure(data.present(start)[:n].reshape(dims), deviations)
        if free := start.size - basis.shape[0]:
            basis = scipy.sparse.block_diag([basis, scipy.sparse.eye_array(free)], "csr")
        fits.append(fit_within(column, basis, start, data.units))
    refitted, b = data.joined(fits)
    return (refitted.reshape(x.shape), b) if intercept else refitted.reshape(x.shape)


def _within_structure(
    Phi: Any, paired: Statement, result: Any, penalty: Any, loss: Loss, intercept: bool, joint: bool
) -> tuple[Vector, Any]:
    """x and b, for the structure that the multipliers of `result` show."""
    if not isinstance(result, Result):
        raise TypeError(
            "With penalty, result must be the Result of solve, whose multipliers show the "
            "structure. Pass that, and not its x."
        )
    options = {"intercept": intercept, "joint": joint, "real": result.x.dtype.kind != "c"}
    setup = Setup(Phi, penalty, loss=loss, standardize=deviations_in(result) is not None, **options)
    stated, problem = setup.pose(paired.y)
    inputs = problem.inputs
    if result.x.shape != inputs.shape or not same(stated.deviations, deviations_in(result)):
        raise ValueError(_ANOTHER_PROBLEM)
    # Under another loss, the intercept may be one more unknown, or one less.
    start = stated.start(Guess(result.x, result.intercept))
    states = [
        state if state.x.size == x.size else replace(state, x=x)
        for state, x in zip(states_of(result), inputs.split(*start), strict=False)
    ]
    local = Sensitivity(problem, stated.penalty, replace(result, _states=states))
    if not all(column.has_own_multipliers for column in local.columns):
        raise ValueError(_ANOTHER_PROBLEM)
    if not all(column.has_smooth_loss for column in local.columns):
        raise ValueError(
            f"With penalty, refit needs a smooth loss, which {brief(loss)} is not. Use HuberLoss "
            "with a small delta, or leave out penalty."
        )
    fits, are_least = zip(*(column.refitted() for column in local.columns), strict=True)
    if not all(are_least):
        warnings.warn(f"The refit did not converge. {NO_MINIMUM}", ConvergenceWarning, stacklevel=3)
    x, b = inputs.joined(list(fits))
    return stated.x(x), b


def _is_one_problem(result: Result | Any, x: Vector, loss: Loss) -> bool:
    """With no Φ, whether x is one signal or image, and not one signal a column."""
    if x.ndim != 2:
        return True
    if isinstance(result, Result):
        return problem_count(result) == 1
    if isinstance(loss, RowWeighted):
        return not np.ndim(loss.weights) or np.size(loss.weights) == x.size
    # Another loss may hold data for each row, so flatten only where that changes the answer.
    return bool(np.any((x[:, 1:] == x[:, :-1]) & (x[:, 1:] != 0)))


def _structure(x: Vector, deviations: Vector | None) -> Any:
    """A basis, in real pairs, of the arrays with the zeros and equal neighbours of x.

    Under `standardize`, it is x times the `deviations` that has equal neighbours.
    """
    flat, places = x.ravel(), np.arange(x.size).reshape(x.shape)
    left = np.concatenate([np.delete(places, -1, axis).ravel() for axis in range(x.ndim)])
    right = np.concatenate([np.delete(places, 0, axis).ravel() for axis in range(x.ndim)])
    tied = flat[left] == flat[right]
    if deviations is not None:
        deviations = np.repeat(deviations, x.size // deviations.size)
        flat = flat * deviations
        tied = np.abs(flat[left] - flat[right]) <= 8 * EPSILON * np.abs(flat[left])
    basis = tied_basis(x.size, np.flatnonzero(flat == 0), left[tied], right[tied])
    if deviations is not None:
        basis = scipy.sparse.diags_array(1 / deviations) @ basis
        basis = basis @ scipy.sparse.diags_array((basis**2).sum(axis=0) ** -0.5)
    if x.dtype.kind == "c":
        return scipy.sparse.kron(basis, scipy.sparse.eye_array(2), "csr")
    return basis
