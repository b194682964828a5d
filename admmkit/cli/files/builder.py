"""Gather the rows of a file into a `Table`, and stop before they fill the memory."""

import math
import warnings
from abc import ABC, abstractmethod
from array import array
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from admmkit.cli.files.dialect import Row
from admmkit.cli.files.guards import check_growth
from admmkit.cli.files.layout import ROWS_REMEDY, Layout, check_widths, is_note
from admmkit.cli.files.lines import Lines
from admmkit.cli.files.table import Spelling, Table

_MEMORY_PER_WORD = 80


class Cells(ABC):
    """Text or a sheet: rows of cells, among which the table is still to be found."""

    @abstractmethod
    def table(
        self, decimal: str | None, has_header: bool, blank_is_gap: bool, lines: Lines | None
    ) -> Table:
        """Read the table, below any titles, among all `lines` or those given."""

    @abstractmethod
    def rows(self, may_be_one_column: bool) -> list[Row]:
        """Read every cell as text, as labels need."""


class TableBuilder:
    """Takes rows one by one, or blocks that a library has read.

    Parameters
    ----------
    blank_is_gap : bool
        Whether a blank line in a file of one column is a missing value, rather than no row.
    """

    def __init__(self, layout: Layout, blank_is_gap: bool) -> None:
        self._layout, self._blank_is_gap = layout, blank_is_gap and layout.width == 1
        # These grow in place, where a list of blocks would need a second copy to be joined.
        self._values, self._lines = array("d"), array("q")
        self._texts: dict[int, list[str | None]] = {}
        self._blank_lines = array("q")
        self._note: Row | None = None
        self._has_warned = False

    def add_rows(self, rows: Iterable[Row], plain_value: Callable[[str], float | None]) -> None:
        """Add the rows, keeping as text each cell that has no `plain_value`."""
        layout = self._layout
        left, right = layout.margin, layout.margin + layout.width
        for row in rows:
            if row.is_comment:
                continue
            if row.is_blank:
                self._blank_lines.append(row.line)
                continue
            if not any(row.cells[:left]) and not any(row.cells[right:]):
                row = replace(row, cells=row.cells[left:right])
            if is_note(row, layout.sample[0]):
                self._note = self._note or row
                continue
            self._settle_skipped_lines()
            check_widths([row], layout.width)
            for column, cell in enumerate(row.cells):
                value = None if layout.has_row_names and column == 0 else plain_value(cell)
                if value is None:
                    self._padded_texts(column).append(cell)
                self._values.append(math.nan if value is None else value)
            self._lines.append(row.line)
        self._check_memory()

    def add_block(self, first_line: int, values: np.ndarray, texts: dict[int, list[str]]) -> None:
        """Add a row of `values` for each line, with the cells of the columns that are text."""
        self._settle_skipped_lines()
        for column, cells in texts.items():
            self._padded_texts(column).extend(cells)
        self._values.frombytes(values.tobytes())
        self._lines.frombytes((first_line + np.arange(len(values), dtype=np.int64)).tobytes())
        self._check_memory()

    def table(self, spelling: Spelling) -> Table:
        layout, header = self._layout, self._layout.header
        if note := self._note:
            warnings.warn(
                f"the table is taken to end above line {note.line}, {note.cells[0][:40]!r}.",
                stacklevel=1,
            )
        return Table(
            values=np.frombuffer(self._values).reshape(-1, layout.width),
            texts={column: self._padded_texts(column) for column in self._texts},
            lines=self._lines,
            names=header.cells if header else None,
            has_row_names=layout.has_row_names,
            counts_row_names=layout.counts_row_names,
            header_line=header.line if header else None,
            spelling=spelling,
        )

    def _padded_texts(self, column: int) -> list[str | None]:
        texts = self._texts.setdefault(column, [])
        texts.extend([None] * (len(self._lines) - len(texts)))
        return texts

    def _settle_skipped_lines(self) -> None:
        """Blank lines and notes matter only once data follow them."""
        if note := self._note:
            raise ValueError(
                f"line {note.line}: {note.cells[0][:40]!r} is not a number, and data follow it. "
                f"{ROWS_REMEDY}"
            )
        if not self._blank_lines:
            return
        if self._blank_is_gap:
            self._values.extend([math.nan] * len(self._blank_lines))
            self._lines.extend(self._blank_lines)
        elif not self._has_warned:
            self._has_warned = True
            hint = " If it is a gap, add --skip-missing." if self._layout.width == 1 else ""
            warnings.warn(
                f"line {self._blank_lines[0]} is blank, and is skipped as no sample.{hint}",
                stacklevel=1,
            )
        del self._blank_lines[:]

    def _check_memory(self) -> None:
        # The columns that are picked will be a second copy.
        size = 16 * len(self._values) + 8 * (len(self._lines) + len(self._blank_lines))
        size += _MEMORY_PER_WORD * sum(map(len, self._texts.values()))
        check_growth(size, "Save fewer rows or columns.")
