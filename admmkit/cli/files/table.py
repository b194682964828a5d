"""A table of any format, from which columns are picked, as numbers or as words."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import cast

import numpy as np

from admmkit._discovery import suggestion
from admmkit.cli.files import cells
from admmkit.cli.files.dialect import Row
from admmkit.cli.files.layout import HEADER_REMEDY, ROWS_REMEDY
from admmkit.cli.files.names import listed


@dataclass(frozen=True)
class Spelling:
    """What is known of how a file writes its numbers.

    Attributes
    ----------
    declared : str or None
        The decimal mark that the user gave.
    assumed : str or None
        The mark under which plain numbers were read, if any were read from text.
    sample : list of Row
        The rows that `assumed` rests on.
    """

    declared: str | None = None
    assumed: str | None = None
    delimiter: str = ","
    sample: list[Row] = field(default_factory=list)


@dataclass(eq=False)
class Table:
    """Columns of equal length. Cells that are not plain numbers stay text until they are used.

    Attributes
    ----------
    values : ndarray
        The plain numbers, with NaN elsewhere.
    texts : dict
        The cells of each column that has any others, with None for its plain numbers.
    lines : sequence of int
        Where the file has each row.
    has_row_names : bool
        Whether the first column is one of names, dates or other words.
    counts_row_names : bool
        Whether ``FILE:3`` counts that column.
    factors : dict
        The levels of each column that the file itself declares a factor.
    """

    values: np.ndarray
    texts: dict[int, list[str | None]]
    lines: Sequence[int]
    names: list[str] | None = None
    has_row_names: bool = False
    counts_row_names: bool = False
    header_line: int | None = None
    spelling: Spelling = field(default_factory=Spelling)
    factors: dict[int, list[str]] = field(default_factory=dict)

    @property
    def columns(self) -> range:
        """The columns that hold data."""
        return range(self.has_row_names, self.values.shape[1])

    def select(self, selector: str) -> list[int]:
        """Return the columns of ``name``, ``3``, ``first..last``, or a comma-separated list."""
        if selector in (self.names or []):
            return [self._find(selector)]
        chosen: list[int] = []
        for part in selector.split(","):
            first, is_range, last = part.partition("..")
            if not is_range or part in (self.names or []):
                first = last = part
            span = range(self._find(first.strip()), self._find(last.strip()) + 1)
            if not span:
                raise ValueError(f"column {last!r} comes before {first!r}. Swap them.")
            chosen.extend(span)
        return chosen

    def name(self, column: int) -> str:
        """The column's name, or else its number."""
        return (self.names and self.names[column]) or str(column + 1 - self._first_counted)

    def heading(self, column: int) -> str:
        """Name a column for a message."""
        return repr(self.name(column)) if self.names and self.names[column] else self.name(column)

    def headings(self, columns: Sequence[int]) -> str:
        """Name several columns for a message."""
        return listed([self.heading(column) for column in columns])

    def place(self, row: int, column: int) -> str:
        """Name a cell for a message."""
        return f"line {self.lines[row]}, column {self.heading(column)}"

    def words(self, column: int, rows: slice = slice(None)) -> list[str]:
        """The cells of a column as text, whatever they hold."""
        values = self.values[rows, column]
        texts = self.texts[column][rows] if column in self.texts else [None] * len(values)
        if None not in texts:
            return cast(list[str], texts)
        pairs = zip(texts, values.tolist(), strict=True)
        return [cells.spelt(value) if text is None else text for text, value in pairs]

    def holds_words(self, column: int) -> bool:
        """Say whether a column has words, and no number."""
        texts = self.texts.get(column, [None])
        if None in texts or column in self.factors:
            return column in self.factors
        distinct = [text or "" for text in dict.fromkeys(texts)]
        return not any(map(cells.is_number, distinct)) and any(map(cells.is_word, distinct))

    def numbers(self, columns: list[int]) -> np.ndarray:
        """The columns as a matrix, with NaN for a missing value. Anything else is refused."""
        matrix = self.values.take(columns, axis=1)
        if self.texts.keys().isdisjoint(columns):
            return matrix
        if factors := [column for column in columns if column in self.factors]:
            raise ValueError(
                f"column {self.heading(factors[0])} is a factor, where numbers are needed. If its "
                "levels are numbers, convert it in R with as.numeric(as.character(...))."
            )
        mark = self._decimal_mark(columns)
        for place, column in enumerate(columns):
            for row, cell in enumerate(self.texts.get(column, ())):
                if cell is None or (cells.is_missing(cell) and cell != cells.UNCOMPUTED):
                    continue
                try:
                    value = cells.parse_number(cell, mark)
                except ValueError:
                    cause = cells.why_not_a_number(cell, mark)
                    may_be_name = row == 0 and not self.names and cell != cells.UNCOMPUTED
                    hint = f" {HEADER_REMEDY}" if may_be_name else ""
                    if row in (0, len(matrix) - 1) and self.spelling.sample:
                        hint += f" {ROWS_REMEDY}"
                    raise ValueError(f"{self.place(row, column)}: {cause}{hint}") from None
                if isinstance(value, complex):
                    matrix = matrix.astype(complex, copy=False)
                matrix[row, place] = value
        return matrix

    @property
    def _first_counted(self) -> int:
        return int(self.has_row_names and not self.counts_row_names)

    def _find(self, name: str) -> int:
        named = [column for column, each in enumerate(self.names or []) if each == name]
        if len(named) > 1:
            raise ValueError(f"{len(named)} columns are named {name!r}. Pick one by its number.")
        if named:
            return named[0]
        counted = range(self._first_counted, self.values.shape[1])
        if name.isdecimal() and 1 <= int(name) <= len(counted):
            return counted[int(name) - 1]
        hint = "" if self.names else f" {HEADER_REMEDY}"
        raise LookupError(
            f"there is no column {name!r}.{suggestion(name, self.names or [])} "
            f"The columns are {self.headings(self.columns)}.{hint}"
        )

    def _decimal_mark(self, columns: list[int]) -> str:
        spelling = self.spelling
        if spelling.declared:
            return spelling.declared
        try:  # Any column may settle the mark, but only those that are used may unsettle it.
            mark = cells.find_decimal_mark(self._evidence(self.columns), spelling.delimiter)
        except ValueError:
            mark = cells.find_decimal_mark(self._evidence(columns), spelling.delimiter)
        if spelling.assumed not in (None, mark) and np.any(self.values[:, columns] % 1 > 0):
            raise ValueError(f"its lines have different decimal marks. {cells.DECIMAL_REMEDY}")
        return mark

    def _evidence(self, columns: Sequence[int]) -> Iterator[tuple[int, str]]:
        for row in self.spelling.sample:
            yield from ((row.line, row.cells[column]) for column in columns)
        for column in columns:
            pairs = zip(self.lines, self.texts.get(column, ()), strict=False)
            yield from ((line, cell) for line, cell in pairs if cell)
