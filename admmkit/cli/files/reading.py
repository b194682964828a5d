"""Read ``FILE`` or ``FILE:name`` in any format, with the file's name in every complaint."""

import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from admmkit._discovery import suggestion
from admmkit.cli.files import formats, variables
from admmkit.cli.files.builder import Cells
from admmkit.cli.files.cells import is_missing_label
from admmkit.cli.files.labels import Labels, labels_of_rows, labels_of_table
from admmkit.cli.files.libsvm import PhiAndY
from admmkit.cli.files.lines import Lines
from admmkit.cli.files.matrix import Matrix
from admmkit.cli.files.names import choose, refuse_name
from admmkit.cli.files.table import Table


@dataclass(frozen=True)
class Source:
    """A file, and the variable or the columns to take from it."""

    path: Path
    name: str | None = None

    @classmethod
    def parse(cls, argument: str) -> Self:
        """Split ``FILE:name``. Either part may hold colons, so what exists decides."""
        argument = os.path.expanduser(argument)
        colons = [index for index, character in enumerate(argument) if character == ":"]
        for end in [len(argument), *reversed(colons)]:
            if os.path.exists(argument[:end]):
                return cls(Path(argument[:end]), argument[end + 1 :] or None)
        raise FileNotFoundError(f"{argument}: there is no such file.")

    def __str__(self) -> str:
        return f"{self.path}:{self.name}" if self.name else str(self.path)


class Files:
    """The inputs of one command. A table is parsed once, however many of its columns are asked for.

    Parameters
    ----------
    decimal : {".", ",", None}
        The decimal mark of text.
    with_header : sequence of Source
        Tables that have a header, even if it is all numbers.
    blank_is_gap : bool
        Whether a blank line in a file of one column is a missing value.
    lines : sequence of (Source, Lines)
        Tables of which only some lines are read.
    """

    def __init__(
        self,
        decimal: str | None = None,
        with_header: Sequence[Source] = (),
        blank_is_gap: bool = False,
        lines: Sequence[tuple[Source, Lines]] = (),
    ) -> None:
        self._decimal, self._with_header, self._blank_is_gap = decimal, with_header, blank_is_gap
        self._lines = lines
        self._contents: dict[Path, Any] = {}
        self._tables: dict[Cells, Table] = {}

    def predictors(
        self, source: Source, without: Sequence[Source] = (), has_intercept: bool = False
    ) -> Matrix:
        """Return Φ. Of a table, it never takes the columns that are `without`, such as y."""
        with _blaming(source.path):
            content, selector = self._read(source, "Phi")
            if not isinstance(content, Table):
                matrix = _as_matrix(content)
                if matrix.values.ndim > 2:
                    raise ValueError(f"it has the shape {matrix.values.shape}, not a matrix's.")
                return matrix
            taken = self._columns_taken(content, source, without)
            if selector and (both := [j for j in content.select(selector) if j in taken]):
                raise ValueError(
                    f"column {content.heading(both[0])} is {taken[both[0]]}, so it cannot be a "
                    "predictor too. Leave it out of --phi, or give --phi no columns."
                )
            return variables.predictors(content, selector, taken, has_intercept)

    def measurements(self, source: Source, most_classes: float = 0) -> Matrix:
        """Return y, or a parameter, as a dense array. It may be up to `most_classes` words."""
        with _blaming(source.path):
            content, selector = self._read(source, "y")
            if isinstance(content, Table):
                return variables.measurements(content, selector, most_classes).upright()
            if isinstance(content, np.ndarray) and content.dtype.kind == "U" and content.size:
                words = content.ravel().tolist()
                return variables.as_classes(words, most_classes, "entry 1")
            return _as_matrix(content).upright()

    def labels(self, source: Source, count: int, entries: list[str] | None = None) -> Labels:
        """Return one label for each of `count` entries, whose names may be known."""
        with _blaming(source.path):
            content, selector = self._find(source, "groups")
            if isinstance(content, Cells):
                return labels_of_rows(content.rows(not selector), selector, count, entries)
            if isinstance(content, Table):
                return labels_of_table(content, selector, entries)
            labels = np.asarray(content.values if isinstance(content, Matrix) else content)
            if labels.size != count or count not in labels.shape or labels.dtype.hasobject:
                raise ValueError(f"it has the shape {labels.shape}, but x needs {count} labels.")
            if any(is_missing_label(str(label)) for label in np.unique(labels).tolist()):
                raise ValueError("a label is missing. Every entry needs a group.")
            return Labels(labels.ravel())

    def _find(self, source: Source, role: str) -> tuple[Any, str | None]:
        """What `source` names in its file, and the rest of the name, which picks columns."""
        if read_array := formats.array_reader(source.path):
            return read_array(source.path, source.name), None
        known = next((path for path in self._contents if path.samefile(source.path)), source.path)
        if known not in self._contents:
            self._contents[known] = formats.open_contents(known)
        return _look_up(self._contents[known], source.name, role)

    def _read(self, source: Source, role: str) -> tuple[Any, str | None]:
        content, selector = self._find(source, role)
        if not isinstance(content, Cells):
            if source in dict(self._lines):
                raise ValueError("--rows is for text and sheets. Write --rows phi=... or y=...")
            return content, selector

        def is_same_table(other: Source) -> bool:
            return other.path.samefile(source.path) and self._find(other, role)[0] is content

        if content not in self._tables:
            has_header = any(map(is_same_table, self._with_header))
            lines, *others = {lines for each, lines in self._lines if is_same_table(each)} or [None]
            if others:
                raise ValueError("--rows names its lines twice. Give one list, as in 3,5..40.")
            table = content.table(self._decimal, has_header, self._blank_is_gap, lines)
            if not lines:
                variables.refuse_marked_ends(table)
            self._tables[content] = table
        return self._tables[content], selector

    def _columns_taken(
        self, table: Table, source: Source, others: Sequence[Source]
    ) -> dict[int, Source]:
        taken: dict[int, Source] = {}
        for other in others:
            if other.path.samefile(source.path):
                content, selector = self._read(other, "y")
                if content is table and selector:
                    taken |= dict.fromkeys(table.select(selector), other)
        return taken


def _look_up(content: Any, name: str | None, role: str) -> tuple[Any, str | None]:
    """Follow `name` through sheets, variables and lists, of which a lone one needs no naming."""
    if isinstance(content, PhiAndY) and role in content:
        name = name or role
    while isinstance(content, dict):
        first, _, rest = (name or "").partition(":")
        if len(content) == 1 and first not in content:
            (content,) = content.values()
        elif first and not rest and first not in content:
            raise LookupError(
                f"there is no {first!r} in it.{suggestion(first, content)} It holds "
                f"{list(content)}. A column comes after one of these, as in FILE:name:column."
            )
        else:
            content, name = content[choose(first or None, content)], rest or None
    if isinstance(content, ValueError):
        raise content
    if not isinstance(content, Cells | Table):
        refuse_name(name)
    return content, name


def _as_matrix(content: Any) -> Matrix:
    return content if isinstance(content, Matrix) else Matrix.of_array(content)


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """Put the file's name before any error or warning."""
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            warnings.simplefilter("ignore", DeprecationWarning)
            yield
    except MemoryError:
        raise ValueError(f"{path}: it is damaged, or too large for the memory here.") from None
    except ImportError as error:
        raise ImportError(f"{path}: {error}") from None
    except Exception as error:
        if type(error) in (ValueError, LookupError):
            raise type(error)(f"{path}: {error}") from None
        # On a damaged file the libraries raise nearly anything: zlib.error, IndexError, ...
        cause = getattr(error, "strerror", None) or f"it seems damaged ({error})"
        raise ValueError(f"{path}: cannot be read: {cause}.") from error
    for warning in caught:
        warnings.warn(f"{path}: {warning.message}", warning.category, stacklevel=1)
