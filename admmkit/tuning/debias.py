"""`refit`: least squares on the structure that a solve has found."""

from typing import Any

import numpy as np
import scipy.sparse

from admmkit.arrays import Vector, as_numbers, require_finite
from admmkit.engine.result import Result, problem_count
from admmkit.losses import Loss, MultinomialLoss
from admmkit.losses.base import RowWeighted
from admmkit.penalties.base import NOTHING
from admmkit.problem import checks
from admmkit.tuning.data import Data
from admmkit.tuning.subspace import fit_within, tied_basis
from admmkit.values import code


def refit(
    Phi: Any, y: Any, result: Result | Any, *, loss: Loss | None = None, intercept: bool = False,
    joint: bool = False,
) -> Any:  # fmt: skip
    r"""Remove a penalty's shrinkage, by least squares on the zeros and segments that it found.

    This minimises :math:`\|Φx - y\|^2` over the x that are zero where ``result.x`` is exactly
    zero, and equal at neighbours where it is exactly equal. An image has neighbours on each axis.

    Parameters
    ----------
    Phi, y, intercept, joint
        As for `solve`. An operator is only applied, never stored.
    result : Result or array_like
        What `solve` returned, or its x. With no Φ, a 2-D array is read as an image, unless the
        loss has one weight a row. A `Result` knows whether its columns were separate problems.
    loss : Loss, optional
        What to minimise in place of least squares, such as ``SquaredLoss(weights)``.

    Returns
    -------
    x : ndarray
        Shaped like ``result.x``. Where the data leave the least squares undetermined, this is the
        one nearest to ``result.x``.
    b : float, complex or ndarray
        The refitted intercept. It is returned, in the pair ``(x, b)``, only if ``intercept=True``.

    Notes
    -----
    The penalty is not known here, so its bounds are not kept, and nor is structure in ``A @ x``
    other than equal neighbours.

    Examples
    --------
    >>> import admmkit as ak
    >>> y = [1, 2, 10]
    >>> ak.refit(None, y, ak.solve(None, y, ak.Fusion(1.0)))
    array([ 1.5,  1.5, 10. ])
    """
    x = as_numbers(result.x if isinstance(result, Result) else result, "result")
    require_finite(x, "result", "Pass what solve returned.")
    y, loss = checks.data(y), checks.loss(loss)
    if loss.is_constraint:
        raise ValueError(
            f"loss is {loss!r}, which has no best fit. Leave it out for least squares."
        )
    is_joint = joint or isinstance(loss, MultinomialLoss)
    is_bare_image = (
        Phi is None and not is_joint and x.shape == y.shape and _is_one_problem(result, x, loss)
    )
    if is_bare_image:
        y = y.ravel()
        if isinstance(loss, RowWeighted) and np.ndim(loss.weights):
            loss = loss.with_weights(loss.weights.ravel())
    data = Data(Phi, y, NOTHING, loss, x.dtype.kind != "c", intercept, joint)
    if x.shape != data.shape and not is_bare_image:
        raise ValueError(
            f"result has an x of shape {x.shape}, but Phi and y call for {code(data.shape)}. "
            "Pass the result of solving with this Phi and y."
        )
    if x.dtype.kind == "c" and not data.is_complex:
        raise TypeError("result is complex, but Phi and y call for a real x. Pass its real part.")
    n = data.n_penalised
    dims, fits = x.shape if x.size == n else (n,), []
    for column, start in zip(data.columns(), data.split(x), strict=True):
        basis = _structure(data.present(start)[:n].reshape(dims))
        if free := start.size - basis.shape[0]:
            basis = scipy.sparse.block_diag([basis, scipy.sparse.eye_array(free)], "csr")
        fits.append(fit_within(column, basis, start))
    refitted, b = data.joined(fits)
    return (refitted.reshape(x.shape), b) if intercept else refitted.reshape(x.shape)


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


def _structure(x: Vector) -> Any:
    """A basis, in real pairs, of the arrays with the zeros and equal neighbours of x."""
    flat, places = x.ravel(), np.arange(x.size).reshape(x.shape)
    left = np.concatenate([np.delete(places, -1, axis).ravel() for axis in range(x.ndim)])
    right = np.concatenate([np.delete(places, 0, axis).ravel() for axis in range(x.ndim)])
    tied = flat[left] == flat[right]
    basis = tied_basis(x.size, np.flatnonzero(flat == 0), left[tied], right[tied])
    if x.dtype.kind == "c":
        return scipy.sparse.kron(basis, scipy.sparse.eye_array(2), "csr")
    return basis
