"""The figure of ``--plot``: bars for named coefficients, an image for an image, or else a line."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from admmkit import plotting
from admmkit._extras import require
from admmkit.cli.data import Data
from admmkit.cli.files import images, writing

_MOST_BARS = 40


def save_figure(path: Path, x: np.ndarray, data: Data, intercept: Any, is_image: bool) -> None:
    """Draw `x`, beside y if that was denoised."""
    figure = require("matplotlib.figure", "plot").Figure(figsize=(7, 3.5), layout="constrained")
    fitted = x + np.asarray(intercept or 0)
    noisy = None if data.Phi or data.classes else data.measured().reshape(x.shape)
    names = data.Phi.column_names if data.Phi and x.ndim == 1 else None
    if is_image:
        _draw_images(figure, {"x": x} if noisy is None else {"y": noisy, "x": fitted})
    elif names and not _is_long_series(names):
        ax = plotting.plot_coefficients(x, names, most=_MOST_BARS, ax=figure.subplots())
        figure.set_figheight(1.2 + 0.22 * len(ax.patches))
    elif noisy is None:
        plotting.plot_reconstruction(x, as_image=False, ax=figure.subplots())
    else:
        ax = figure.subplots()
        points = ax.plot(np.abs(noisy) if np.iscomplexobj(noisy) else noisy, ".", color="0.65")
        points[0].set_label("y")
        plotting.plot_reconstruction(fitted, as_image=False, ax=ax).legend(frameon=False)
    with writing.atomically(path) as stream:
        figure.savefig(stream, format=path.suffix[1:].lower(), dpi=200)


def _is_long_series(names: list[str]) -> bool:
    """Say whether the names differ only in a number, as those of a spectrum do."""
    return len(names) > _MOST_BARS and len({re.sub(r"[\d.,]+", "", name) for name in names}) == 1


def _draw_images(figure: Any, arrays: dict[str, np.ndarray]) -> None:
    """Show the arrays on one scale. Of a volume, the middle slice stands for all."""
    shown = {}
    for title, array in arrays.items():
        while not images.is_picture(array.shape):
            title, array = f"{title}[{len(array) // 2}]", array[len(array) // 2]
        shown[title] = np.abs(array) if np.iscomplexobj(array) else array
    both = np.array(list(shown.values()))
    axes = figure.subplots(ncols=len(shown), squeeze=False)[0]
    for ax, (title, array) in zip(axes, shown.items(), strict=True):
        plotting.plot_image(array, limits=(np.nanmin(both), np.nanmax(both)), ax=ax).set_title(
            title
        )
    if both.ndim == 3:
        figure.colorbar(axes[-1].images[0], ax=axes, shrink=0.8)
