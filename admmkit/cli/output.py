"""Where the answer of ``admmkit solve`` goes: files, standard output and the figure."""

import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from admmkit._extras import require
from admmkit.cli import summary as summaries
from admmkit.cli.data import Data
from admmkit.cli.figure import save_figure
from admmkit.cli.files import images, writing


def check_targets(arguments: Namespace, inputs: list[Path]) -> None:
    """Refuse, before anything is read, what could not be written."""
    if arguments.out:
        writing.check_target(arguments.out, [*writing.ARRAY_SUFFIXES, *images.FORMATS], inputs)
        if arguments.names and arguments.out.suffix.lower() not in writing.NAMED_SUFFIXES:
            suffixes = ", ".join(writing.NAMED_SUFFIXES)
            raise ValueError(f"--names needs an --out that can hold them: {suffixes}.")
        if _is_image_file(arguments.out):
            require(images.FORMATS[arguments.out.suffix.lower()], "files")
    if arguments.plot:
        writing.check_target(arguments.plot, writing.FIGURE_SUFFIXES, inputs)
        require("matplotlib", "plot")
    if arguments.out and arguments.plot and arguments.out.resolve() == arguments.plot.resolve():
        raise ValueError(f"--out and --plot are both {arguments.out}. Give them different names.")


def check_answer(arguments: Namespace, data: Data, image_shape: tuple[int, ...] | None) -> None:
    """Refuse, before the solve, a form that this x cannot take."""
    if arguments.names and (image_shape or not data.entries.names):
        whose = "the columns of Phi" if data.Phi else "the rows of y"
        raise ValueError(f"--names: {whose} have no names. Give them some, or leave it out.")
    is_complex = any(matrix.values.dtype.kind == "c" for matrix in (data.Phi, data.y) if matrix)
    if _is_image_file(arguments.out) and (
        is_complex or not images.can_hold(arguments.out.suffix.lower(), image_shape or ())
    ):
        raise ValueError(
            f"{arguments.out}: x is not a real image that such a file can hold. Write it as .npy, "
            "or draw it with --plot."
        )


def deliver(
    arguments: Namespace, summary: dict[str, Any], x: np.ndarray, data: Data, is_image: bool
) -> None:
    """Write `x`, print the `summary`, and draw the figure."""
    intercept, names = summary["intercept"], None
    if arguments.names and data.entries.names:
        names = writing.Headings(data.entries.names, data.classes or data.y.column_names)
    if _is_image_file(arguments.out):
        with writing.atomically(arguments.out) as stream:
            how = images.write_image(stream, x, arguments.out.suffix.lower(), data.y)
        summary = summary | {"written": f"{arguments.out}, {how}"}
    elif arguments.out:
        writing.write_solution(arguments.out, x, intercept, names)

    if arguments.json:
        answer = {"names": names.rows} if names else {}
        print(summaries.as_json(summary | answer | ({} if arguments.out else {"x": x.tolist()})))
    elif arguments.out:
        sys.stdout.writelines(summaries.as_lines(summary))
    else:
        sys.stdout.writelines(writing.text_lines(x, ",", intercept, names))
        sys.stderr.writelines(summaries.as_lines(summary))
    if arguments.plot:
        save_figure(arguments.plot, x, data, intercept, is_image)


def _is_image_file(path: Path | None) -> bool:
    return path is not None and path.suffix.lower() in images.FORMATS
