"""Write results atomically and at full precision, and never over an input."""

import os
import secrets
import shutil
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import scipy.io

from admmkit.cli.files.cells import is_plain

_DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": " ", ".dat": " "}
ARRAY_SUFFIXES = (*_DELIMITERS, ".npy", ".npz", ".mat", ".mtx")
NAMED_SUFFIXES = (*_DELIMITERS, ".npz", ".mat")
FIGURE_SUFFIXES = (".png", ".pdf", ".svg")


class Headings(NamedTuple):
    """The names of the rows of x, and of its columns if they have any."""

    rows: list[str]
    columns: list[str] | None = None


def check_target(path: Path, suffixes: Collection[str], inputs: Iterable[Path]) -> None:
    """Refuse, before any long work, a place where the result cannot or must not go."""
    if path.exists() and any(path.samefile(each) for each in inputs):
        raise ValueError(f"{path} is an input, and is never replaced. Choose another name.")
    if path.suffix.lower() not in suffixes:
        raise ValueError(f"{path}: the name must end in one of {', '.join(suffixes)}.")
    folder = Path(os.path.realpath(path)).parent
    if not folder.is_dir():
        raise ValueError(f"{path}: the folder {folder} does not exist.")
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is not an ordinary file. Choose another name.")
    if not os.access(folder, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
        raise ValueError(f"{path}: no permission to write there.")


@contextmanager
def atomically(path: Path) -> Iterator[IO[bytes]]:
    """Open a stream whose contents become `path` only once they are all on the disk."""
    path = Path(os.path.realpath(path))  # Write through a link, not over it.
    temporary = path.with_name(f".admmkit-{secrets.token_hex(6)}.tmp")
    try:
        with temporary.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if path.exists():
            shutil.copymode(path, temporary)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_solution(
    path: Path, x: np.ndarray, intercept: Any = None, names: Headings | None = None
) -> None:
    """Write `x` in the format of the suffix. Formats with names also get the intercept."""
    suffix = path.suffix.lower()
    named: dict = {"x": x} if intercept is None else {"x": x, "intercept": intercept}
    if names:  # MATLAB keeps text of unequal lengths in a cell array.
        named["names"] = np.array(names.rows, dtype=object if suffix == ".mat" else str)
    with atomically(path) as stream:
        if suffix == ".npy":
            np.save(stream, x)
        elif suffix == ".npz":
            np.savez(stream, **named)
        elif suffix == ".mat":
            scipy.io.savemat(stream, named, oned_as="column")
        elif suffix == ".mtx":
            scipy.io.mmwrite(stream, x.reshape(len(x), -1), precision=17, symmetry="general")
        else:
            lines = text_lines(x, _DELIMITERS[suffix], intercept, names)
            stream.writelines(line.encode() for line in lines)


def text_lines(
    x: np.ndarray, delimiter: str, intercept: Any = None, names: Headings | None = None
) -> Iterator[str]:
    """Yield one line for each row of `x`, in the shortest digits that read back exactly.

    With `names` there is a header, each line starts with its name, and the intercept comes last.
    """
    matrix = x.reshape(len(x), -1)
    lines = (delimiter.join(map(_spelt, row)) + "\n" for row in matrix.tolist())
    if names is None:
        yield from lines
        return
    count = matrix.shape[1]
    columns = ["x"] if count == 1 else names.columns or [f"x{k + 1}" for k in range(count)]
    yield delimiter.join(map(_as_text, ["name", *columns])) + "\n"
    for name, line in zip(names.rows, lines, strict=True):
        yield _as_text(name) + delimiter + line
    if intercept is not None:
        yield (
            _as_text("(intercept)")
            + delimiter
            + delimiter.join(map(_spelt, np.ravel(intercept).tolist()))
            + "\n"
        )


def _as_text(name: str) -> str:
    """Quote a name. Quotes do not stop a spreadsheet from running =1+1, but an apostrophe does."""
    is_formula = name.lstrip().startswith(("=", "+", "-", "@")) and not is_plain(name, ".")
    return '"' + "'" * is_formula + name.replace('"', '""') + '"'


def _spelt(value: float | complex) -> str:
    # MATLAB and R read 1+2i, and adding zero turns -0.0 into 0.0.
    return f"{value.real}{value.imag:+}i" if isinstance(value, complex) else repr(value + 0.0)
