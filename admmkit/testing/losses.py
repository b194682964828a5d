"""Check a loss, by fixing y and treating it as a penalty on the prediction."""

from typing import Any

import numpy as np

from admmkit.arrays import Vector, as_number, as_numbers, brief, require_finite
from admmkit.losses.base import AtData, Loss, RowWeighted
from admmkit.testing.capabilities import check_capabilities
from admmkit.testing.essentials import check_essentials
from admmkit.testing.subject import Subject, length


def check_loss(loss: Loss, y: Any, *, seed: int = 0, tol: float = 1e-7) -> None:
    """Test that a loss's methods agree with each other, at random predictions.

    This is `check_penalty` for p ↦ loss(p, y). It also tests `gradient` against `prox`, and that
    `select` splits the loss between rows.

    Parameters
    ----------
    loss : Loss
        The loss to test.
    y : array_like
        One column of data that the loss accepts. A few dozen entries are enough. If it is complex,
        so are the predictions.
    seed : int
        Chooses the points.
    tol : float
        The relative error to put down to rounding. Raise it for a prox that iterates.

    Raises
    ------
    AssertionError
        Names the method and what is wrong with it.

    Examples
    --------
    >>> import admmkit as ak
    >>> check_loss(ak.PoissonLoss(), [0, 3, 1, 12, 0, 5])
    """
    if not isinstance(loss, Loss):
        raise TypeError(f"loss must be an instance of admmkit.Loss, not {brief(loss)}.")
    y, tol = as_numbers(y, "y"), as_number(tol, "tol", positive=True)
    if y.ndim != 1 or not y.size:
        raise ValueError(f"y must be a flat array with some entries, but has shape {y.shape}.")
    if isinstance(loss, RowWeighted) and np.ndim(loss.weights):
        if loss.weights.shape != y.shape:
            raise ValueError(f"loss has {loss.weights.size} weights. Give one for each entry of y.")
        rows = np.flatnonzero(loss.weights)  # A solve drops the others.
        loss, y = loss.select(rows), y[rows]
    require_finite(y, "y", "Leave those entries out.")
    prepared = np.array(loss.prepare(y.copy()), dtype=y.dtype)
    prepared.flags.writeable = False  # So a method that changes y raises an error.
    rng = np.random.default_rng(seed).spawn(1)[0]
    subject = Subject(AtData(loss, prepared), y.size, y.dtype.kind == "c", rng, tol)
    check_essentials(subject)
    check_capabilities(subject)
    _check_gradient(subject, loss, prepared)
    if not loss.is_constraint and y.size > 1:
        _check_select(subject, loss, prepared)


def _check_gradient(subject: Subject, loss: Loss, y: Vector) -> None:
    """What a prox takes off v is the step times the gradient at its answer."""
    for v, step, z, *_ in subject.samples:
        gradient = loss.gradient(z.copy(), y)
        if gradient is None:
            continue
        if np.shape(gradient) != z.shape:
            subject.fail(f"gradient returned {brief(gradient)}, not an array like the prediction.")
        if subject.differ(subject.prox(z + step * gradient, step), z, length(v)):
            subject.fail("gradient disagrees with prox: prox(p + step·gradient(p), step) is not p.")


def _check_select(subject: Subject, loss: Loss, y: Vector) -> None:
    halves = [np.sort(rows) for rows in np.array_split(subject.rng.permutation(y.size), 2)]
    for _, _, z, value, _ in subject.samples[:3]:
        try:
            total = sum(loss.select(rows).value(z[rows], y[rows]) for rows in halves)
        except (ValueError, IndexError):
            total = np.nan
        if subject.differ(total, value):
            subject.fail(
                "the losses of two halves of the rows do not add up to the whole, as "
                "cross-validation needs. If the loss holds something for each row, write select."
            )
