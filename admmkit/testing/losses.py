"""Check a loss, by fixing y and treating it as a penalty on the prediction."""

from typing import Any

import numpy as np

from admmkit.arrays import Vector, as_number, as_numbers, brief, require_finite
from admmkit.losses.base import AtData, Loss, RowWeighted, on_entries
from admmkit.testing.capabilities import check_capabilities
from admmkit.testing.essentials import check_essentials
from admmkit.testing.subject import Subject, inner, length

# A curvature that stands in for the true one may be off by this factor.
_LOOSEST = 3.0


def check_loss(loss: Loss, y: Any, *, seed: int = 0, tol: float = 1e-7) -> None:
    """Test that a loss's methods agree with each other, at random predictions.

    This is `check_penalty` for p ↦ loss(p, y). It also tests `gradient`, `curvature` and `mean`,
    that `select` cuts the loss down to some rows, and what the loss says of its rows and of y.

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
    weights = None
    if isinstance(loss, RowWeighted) and np.ndim(loss.weights):
        if (weights := loss.weights).shape != y.shape:
            raise ValueError(f"loss has {weights.size} weights. Give one for each entry of y.")
    elif isinstance(loss, RowWeighted):
        weights = None if loss.weights is None else np.full(y.size, loss.weights)
    rows = np.arange(y.size) if weights is None else np.flatnonzero(weights)  # As a solve does.
    kept = None if weights is None else weights[rows]
    loss, y = on_entries(loss, (y.size, 1), rows, 0 * rows, kept), y[rows]
    require_finite(y, "y", "Leave those entries out.")
    prepared = np.array(loss.prepare(y.copy()), dtype=y.dtype)
    prepared.flags.writeable = False  # So a method that changes y raises an error.
    rng = np.random.default_rng(seed).spawn(1)[0]
    subject = Subject(AtData(loss, prepared), y.size, y.dtype.kind == "c", rng, tol)
    if subject.penalty.declares("gradient"):
        _check_gradient_against_value(subject)  # First, as the prox may be found from it.
    check_essentials(subject)
    check_capabilities(subject)
    _check_gradient_against_prox(subject)
    if subject.penalty.declares("curvature") and not subject.is_complex:
        _check_curvature(subject)
    if subject.penalty.declares("mean"):
        _check_mean(subject, loss)
    if loss.is_in_units_of_y and not loss.is_constraint:
        _check_units(subject, loss, prepared)
    if loss.ignores_shift:
        _check_shift(subject)
    if not loss.is_constraint and y.size > 1:
        _check_select(subject, loss, prepared)


def _gradient(subject: Subject, z: Vector) -> Vector | None:
    gradient = subject.call("gradient", z)
    if gradient is not None and np.shape(gradient) != z.shape:
        subject.fail(f"gradient returned {brief(gradient)}, not an array like the prediction.")
    return gradient


def _check_gradient_against_value(subject: Subject) -> None:
    """The slope of a convex function lies between those of its chords on the two sides."""
    for size in (0.03, 0.3, 1.0, 3.0):
        z, move = size * subject.random(), 1e-5 * size * subject.random()
        value = subject.value(z)
        if value == np.inf or (gradient := _gradient(subject, z)) is None:
            continue
        below, above = value - subject.value(z - move), subject.value(z + move) - value
        rise = inner(gradient, move)
        slack = 1e-14 * abs(value) + 10 * subject.tol * length(gradient) * length(move)
        if not below - slack <= rise <= above + slack:
            subject.fail(
                f"gradient disagrees with value: it gives a rise of {rise:.6g} over a short move, "
                f"where value rises by {above:.6g}. Or else value is not convex."
            )


def _check_gradient_against_prox(subject: Subject) -> None:
    """What a prox takes off v is the step times the gradient at its answer."""
    for v, step, z, *_ in subject.samples:
        gradient = _gradient(subject, z)
        if gradient is None:
            continue
        if subject.differ(subject.prox(z + step * gradient, step), z, length(v)):
            subject.fail("gradient disagrees with prox: prox(p + step·gradient(p), step) is not p.")


def _check_curvature(subject: Subject) -> None:
    """It may only stand in for the Hessian's diagonal, so its total need only come close."""
    ratios = []
    for _, _, z, _, is_generic in subject.samples:
        if not is_generic or (curvature := subject.call("curvature", z)) is None:
            continue
        if np.shape(curvature) != z.shape or not np.all((curvature >= 0) & (curvature < np.inf)):
            subject.fail(
                f"curvature returned {brief(curvature)}. It must be an array like the prediction, "
                "finite and nowhere negative."
            )
        # Along random signs, the curvature is on average the trace of the Hessian.
        move = 1e-6 * (np.abs(z).max() or 1.0) * np.sign(subject.random())
        ends = _gradient(subject, z + move), _gradient(subject, z - move)
        if ends[0] is not None and ends[1] is not None:
            trace = inner(ends[0] - ends[1], move) / (2 * move[0] ** 2)
            if trace > 1e-13 * length(ends[0]) / abs(move[0]):  # Above rounding.
                ratios.append(curvature.sum() / trace)
    if ratios and not any(1 / _LOOSEST <= ratio <= _LOOSEST for ratio in ratios):
        subject.fail(
            f"curvature is about {np.median(ratios):.2g} times the slope of gradient. Does it "
            "include the weights?"
        )


def _check_mean(subject: Subject, loss: Loss) -> None:
    z = np.sort(subject.random().real)
    z.flags.writeable = False
    try:
        mean = np.asarray(loss.mean(z))
    except Exception as error:
        subject.fail(f"mean raised {type(error).__name__}: {error}")
    if mean.shape != z.shape or not np.isfinite(mean).all():
        subject.fail(f"mean returned {brief(mean)}, not a finite array like the prediction.")
    if not (np.all(np.diff(mean) >= 0) or np.all(np.diff(mean) <= 0)):
        subject.fail("mean must be an inverse link, which only rises or only falls.")


def _check_units(subject: Subject, loss: Loss, y: Vector) -> None:
    """A prediction of y itself must be better than one that is far off in either direction."""
    offset = getattr(loss, "offset", None) if "offset" in loss.row_data else None
    at_y, *others = (subject.value(k * y - (0 if offset is None else offset)) for k in (1, 0.1, 10))
    if at_y > min(others):
        subject.fail("is_in_units_of_y is set, but a tenth of y, or ten times y, fits y better.")


def _check_shift(subject: Subject) -> None:
    for _, _, z, value, _ in subject.samples[:6]:
        if subject.differ(subject.value(z + subject.random()[0]), value, length(z)):
            subject.fail("ignores_shift is set, but adding a constant to p changes value.")


def _check_select(subject: Subject, loss: Loss, y: Vector) -> None:
    order = subject.rng.permutation(y.size)
    parts = [np.sort(rows) for rows in np.array_split(order, 2)] if loss.is_additive else [order]
    for _, _, z, value, _ in subject.samples[:3]:
        try:
            total = sum(loss.select(rows).value(z[rows], y[rows]) for rows in parts)
            loss.select(order[::2]).value(z[order[::2]], y[order[::2]])
        except (ValueError, IndexError):
            total = np.nan
        if subject.differ(total, value):
            fault = "the losses of two halves of the rows do not add up to the whole"
            remedy = " If it is no sum over rows, set is_additive = False."
            if not loss.is_additive:
                fault, remedy = "select does not give the loss of the rows that it is asked for", ""
            subject.fail(
                f"{fault}, as cross-validation needs. If the loss holds something for each row, "
                f"name it in row_data, or write select.{remedy}"
            )
