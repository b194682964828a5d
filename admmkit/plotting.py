"""Plots of results, on matplotlib Axes. They need the extra ``plot``.

Each function draws on `ax`, or on a new figure, and returns the Axes. None shows or saves.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from admmkit._extras import require
from admmkit.arrays import Vector, as_numbers
from admmkit.engine.result import Result, problem_count

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = [
    "plot_coefficients",
    "plot_convergence",
    "plot_cross_validation",
    "plot_image",
    "plot_path",
    "plot_reconstruction",
]

# Dashes tell the lines apart in greyscale too.
_LINE_STYLES = ("-", "--", ":", "-.")
# More lines than there are colours cannot be told apart.
_MOST_LINES = 10
# A last axis up to this long holds channels.
_MOST_CHANNELS = 4


def plot_reconstruction(
    estimate: Any,
    *,
    truth: ArrayLike | None = None,
    as_image: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one or several estimates: signals as lines over the truth, and images side by side.

    Parameters
    ----------
    estimate : Result, array_like, or dict of them
        The keys of a dict are labels. Complex values are drawn as their modulus.
    truth : array_like, optional
        What was measured. A flat estimate of an image takes its shape.
    as_image : bool, optional
        Whether a matrix is an image, or one line a column. By default a result of one problem is
        an image if it has more than three columns, and an array if more than ten. Of a volume, the
        middle slice along the first axis is drawn. Three channels, last, are colours, and of one,
        two or four the middle one is drawn.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
    """
    named = estimate if isinstance(estimate, Mapping) else {"estimate": estimate}
    given = [*named.values(), *([] if truth is None else [truth])]
    if _are_images(given) if as_image is None else as_image:
        return _side_by_side({**({} if truth is None else {"truth": truth}), **named}, ax)
    signals = {str(label): _signal(each, "estimate") for label, each in named.items()}
    reference = None if truth is None else _signal(truth, "truth")
    drawn = [*signals.values(), *([] if reference is None else [reference])]
    lengths = sorted({len(signal) for signal in drawn})
    if len(lengths) != 1:
        raise ValueError(f"estimate and truth must have one length, not {lengths}.")

    ax = _axes(ax)
    if reference is not None:
        lines = ax.plot(_real(reference), color="0.72", linewidth=3, zorder=1)
        lines[0].set_label("truth")
    for index, (label, signal) in enumerate(signals.items()):
        # The first estimate is the one that matters most, so it is drawn on top.
        lines = ax.plot(_real(signal), _style(index), linewidth=1.3, zorder=2 + 0.4 / (index + 1))
        lines[0].set_label(label)
    ax.set(xlabel="index $j$", ylabel="$|x_j|$" if any(map(np.iscomplexobj, drawn)) else "$x_j$")
    ax.margins(x=0)
    if len(drawn) > 1:
        ax.legend(frameon=False)
    return ax


def plot_coefficients(
    estimate: Any, names: Sequence[str], *, most: int = 40, ax: Axes | None = None
) -> Axes:
    """Draw named coefficients as horizontal bars, in their order.

    Parameters
    ----------
    estimate : Result or array_like
        A vector. A complex one is drawn as its modulus.
    names : sequence of str
        One for each entry.
    most : int
        Of more entries than this, only so many of the largest are drawn, and none that is zero.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
    """
    x, names = _signal(estimate, "estimate"), list(names)
    if x.shape != (len(names),):
        raise ValueError(f"estimate has shape {x.shape}, but there are {len(names)} names.")
    if most < 1:
        raise ValueError(f"most must be at least 1, not {most}.")
    shown, label = np.arange(x.size), "modulus" if np.iscomplexobj(x) else "coefficient"
    if x.size > most:
        shown = np.sort(np.argsort(-np.abs(x), kind="stable")[: min(most, np.count_nonzero(x))])
        label += f" (the {shown.size} largest of {x.size})"

    ax = _axes(ax)
    places = np.arange(shown.size)
    ax.barh(places, _real(x[shown]))
    ax.set_yticks(places, [str(names[j]) for j in shown], parse_math=False)  # $ is no formula.
    ax.axvline(0, color="0.3", linewidth=0.8)
    ax.set(xlabel=label, ylim=(shown.size - 0.4, -0.6))
    return ax


def plot_image(
    estimate: Any, *, limits: tuple[float, float] | None = None, ax: Axes | None = None
) -> Axes:
    """Draw an image, in grey or in colour.

    Parameters
    ----------
    estimate : Result or array_like
        Height × width, or height × width × 3. A complex one is drawn as its modulus.
    limits : tuple of float, optional
        The values that are drawn as black and as white. By default, the least and the greatest.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
    """
    image = _real(_numbers(estimate, "estimate"))
    if not image.size or not (image.ndim == 2 or image.shape[2:] == (3,)):
        raise ValueError(f"estimate must be a grey or a colour image, not shape {image.shape}.")
    low, high = limits or (np.nanmin(image), np.nanmax(image))
    ax = _axes(ax)
    if image.ndim == 2:
        ax.imshow(image, cmap="gray", vmin=low, vmax=high)
    else:  # matplotlib takes no limits for colours.
        ax.imshow(np.clip((image - low) / (high - low or 1), 0, 1))
    ax.set(xticks=[], yticks=[])
    return ax


def plot_convergence(result: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the primal and dual residuals of a solve against the iteration, on a log scale.

    Parameters
    ----------
    result : Result
        What `admmkit.solve` returned.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
    """
    history = _attribute(result, "history", "result", "solve")
    ax = _axes(ax)
    for index, key in enumerate(("primal_residual", "dual_residual")):
        residuals = np.asarray(history[key], dtype=float)
        ax.plot(
            history["iteration"],
            np.where(residuals > 0, residuals, np.nan),  # A log scale has no place for 0.
            _style(index),
            marker=".",
            label=key.replace("_", " "),
        )
    ax.set(xlabel="iteration", ylabel="residual", yscale="log")
    ax.legend(frameon=False)
    return ax


def plot_path(path: Any, *, ax: Axes | None = None) -> Axes:
    """Draw each entry of x against the scale of the penalty.

    Parameters
    ----------
    path
        What `admmkit.solve_path` returned. Entries that are always zero share one line.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
    """
    scales = np.asarray(_attribute(path, "scales", "path", "solve_path"))
    order = np.argsort(scales)
    coefs = np.asarray(path.coefs).reshape(len(scales), -1)[order]
    ax = _axes(ax)
    if coefs.any():
        ax.plot(scales[order], _real(coefs[:, coefs.any(axis=0)]), linewidth=1)
    ax.plot(scales[order], np.zeros(len(scales)), color="0.5", linewidth=0.8)
    ax.set(
        xlabel="scale of the penalty",
        ylabel="$|x_j|$" if np.iscomplexobj(coefs) else "$x_j$",
        xscale="log" if scales.min() > 0 else "linear",
    )
    ax.margins(x=0)
    return ax


def plot_cross_validation(tuned: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the held-out loss, or another score, against the factor on each term's weight.

    A band spans one standard error on either side, and a dot marks the factor chosen.

    Parameters
    ----------
    tuned
        What `admmkit.cross_validate` or `admmkit.choose_weights` returned, or a fitted
        `PenalizedRegressorCV`.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
    """
    scores = getattr(tuned, "scores_", None) or _attribute(
        tuned, "scores", "tuned", "cross_validate"
    )
    ax = _axes(ax)
    for index, score in enumerate(scores):
        factors, mean, error = score.factors, score.mean, score.standard_error
        label = repr(score.term)
        label = label if len(label) <= 40 else label[:37] + "..."
        (line,) = ax.plot(factors, mean, _style(index), label=label)
        ax.fill_between(
            factors, mean - error, mean + error, color=line.get_color(), alpha=0.15, lw=0
        )
        ax.plot(score.chosen, np.interp(score.chosen, factors, mean), "o", color=line.get_color())
    ax.set(xlabel="factor on the weight", ylabel=score.measure, xscale="log")
    ax.legend(fontsize="small")
    return ax


def _are_images(given: list[Any]) -> bool:
    """Whether these results and arrays stand for images."""
    matrices = [each for each in given if np.ndim(_numbers(each, "estimate")) > 1]
    if results := [each for each in matrices if isinstance(each, Result)]:
        # A few joint columns are one problem too.
        return all(problem_count(each) == 1 and each.x[0].size > 3 for each in results)
    shapes = [_numbers(each, "estimate").shape for each in matrices]
    return any(len(shape) > 2 or shape[1] > _MOST_LINES for shape in shapes)


def _side_by_side(named: dict[Any, Any], ax: Axes | None) -> Axes:
    """Draw images of one shape on one scale, which is that of the first."""
    images = [_real(_numbers(each, "estimate")) for each in named.values()]
    shapes = sorted({image.shape for image in images}, key=len)
    shape = shapes[-1]
    fits = all(each in (shape, (np.prod(shape),)) for each in shapes)
    if not (fits and len(shape) in (2, 3) and min(shape)):
        raise ValueError(f"estimate and truth must be images of one shape, not {shapes}.")
    images = [image.reshape(shape) for image in images]
    if len(shape) == 3 and shape[2] != 3:
        axis = 2 if shape[2] <= _MOST_CHANNELS else 0
        images = [image.take(shape[axis] // 2, axis) for image in images]
    limits, width = (np.nanmin(images[0]), np.nanmax(images[0])), images[0].shape[1]
    ax = plot_image(np.hstack(images), limits=limits, ax=ax)
    if len(images) > 1:
        ax.set_xticks(width * (np.arange(len(images)) + 0.5), [str(label) for label in named])
        ax.tick_params(length=0)
    for k in range(1, len(images)):
        ax.axvline(k * width - 0.5, color="white")
    return ax


def _axes(ax: Axes | None) -> Axes:
    if ax is None:
        return require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
    return ax


def _style(index: int) -> str:
    return _LINE_STYLES[index % len(_LINE_STYLES)]


def _numbers(value: Any, name: str) -> Vector:
    return as_numbers(value.x if hasattr(value, "converged") else value, name)


def _signal(value: Any, name: str) -> Vector:
    signal = _numbers(value, name)
    if signal.ndim not in (1, 2) or not signal.size:
        raise ValueError(f"{name} must be a vector or columns of them, not shape {signal.shape}.")
    return signal


def _real(values: Vector) -> Vector:
    return np.abs(values) if np.iscomplexobj(values) else values


def _attribute(value: Any, attribute: str, name: str, source: str) -> Any:
    if not hasattr(value, attribute):
        raise TypeError(f"{name} must come from admmkit.{source}, but is a {type(value).__name__}.")
    return getattr(value, attribute)
