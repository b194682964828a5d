"""Read delimited text: the dialect from a sample, and the body with NumPy's compiled reader.

A block of lines that NumPy cannot take as it stands, because of a comment, a missing value or an
unusual number, is split cell by cell instead. Both ways give the same table.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from admmkit.cli.files import cells, dialect
from admmkit.cli.files.builder import Cells, TableBuilder
from admmkit.cli.files.dialect import NO_DELIMITER, Row
from admmkit.cli.files.layout import Layout, find_layout
from admmkit.cli.files.lines import Lines
from admmkit.cli.files.streams import check_text_fits, text_blocks
from admmkit.cli.files.table import Spelling, Table

_FEWEST_LINES_SAMPLED = 6
_SWAP_MARKS = str.maketrans(".,", ",.")


@dataclass(frozen=True, eq=False)
class TextFile(Cells):
    """A file of delimited text, which may be compressed."""

    path: Path

    def table(
        self, decimal: str | None, has_header: bool, blank_is_gap: bool, lines: Lines | None
    ) -> Table:
        blocks = _only(lines, text_blocks(self.path)) if lines else text_blocks(self.path)
        sample = _take_sample(blocks)
        delimiter = dialect.find_delimiter(sample)
        if delimiter == "," and dialect.comma_is_decimal(sample, decimal):
            delimiter, decimal = NO_DELIMITER, ","
        layout = find_layout(dialect.split_rows(sample, delimiter), has_header=has_header)
        mark = decimal or _mark_of_sample(layout, delimiter)

        builder, line = TableBuilder(layout, blank_is_gap), layout.first_line
        compiled = _CompiledReader(layout, delimiter, mark)
        for block in chain([sample.split("\n", line - 1)[-1]], blocks):
            parts = block.removesuffix("\n").split("\n")
            if found := compiled.read(block, parts):
                builder.add_block(line, *found)
            else:
                rows = dialect.split_rows(block, delimiter, line)
                builder.add_rows(rows, partial(_plain_value, mark))
            line += len(parts)
        return builder.table(Spelling(decimal, mark, delimiter, layout.sample))

    def rows(self, may_be_one_column: bool) -> list[Row]:
        text = ""
        for block in text_blocks(self.path):
            text += block
            check_text_fits(len(text))
        delimiter = dialect.find_delimiter(text)
        if delimiter == " " and may_be_one_column and "\n" in text.strip() and '"' not in text:
            delimiter = NO_DELIMITER  # The spaces are inside the labels.
        return dialect.split_rows(text, delimiter)


class _CompiledReader:
    """Reads a block with `numpy.loadtxt`, where that gives just what `split_rows` would."""

    def __init__(self, layout: Layout, delimiter: str, mark: str | None) -> None:
        self._delimiter, self._mark = None if delimiter == " " else delimiter, mark
        self._inside = range(layout.margin, layout.margin + layout.width)
        self._text_columns = [
            column
            for column in range(layout.width)
            if (layout.has_row_names and column == 0)
            or not all(mark and cells.is_plain(row.cells[column], mark) for row in layout.sample)
        ]

    def read(self, block: str, lines: list[str]) -> tuple[np.ndarray, dict[int, list[str]]] | None:
        """The values and the columns of text, or None if the block needs a closer look."""
        has_comments = ("#" in block or "%" in block) and any(map(dialect.is_comment, lines))
        if has_comments or not lines[0].strip() or len(self._text_columns) == len(self._inside):
            return None
        if self._mark == ",":
            if self._delimiter == ",":
                return None
            lines = block.translate(_SWAP_MARKS).removesuffix("\n").split("\n")

        left, right = self._inside.start, self._inside.stop
        trailing = len(lines[0]) - len(lines[0].rstrip(self._delimiter or ""))
        margins = [*range(left), *range(right, right + trailing)]
        texts: dict[int, list[str]] = {j: [] for j in margins}
        texts |= {left + column: [] for column in self._text_columns}
        keepers: dict[int | str, Any] = {
            column: partial(self._keep, kept) for column, kept in texts.items()
        }
        try:
            values = np.loadtxt(
                lines, delimiter=self._delimiter, quotechar='"', comments=None, ndmin=2,
                converters=keepers or None,
            )  # fmt: skip
        except ValueError:
            return None
        if values.shape != (len(lines), right + trailing) or any(any(texts[j]) for j in margins):
            return None
        return values[:, left:right], {j: texts[left + j] for j in self._text_columns}

    def _keep(self, kept: list[str], cell: str) -> float:
        if '"' in cell:  # NumPy takes a quote after a space for text.
            raise ValueError(cell)
        kept.append((cell.translate(_SWAP_MARKS) if self._mark == "," else cell).strip())
        return math.nan


def _only(wanted: Lines, blocks: Iterator[str]) -> Iterator[str]:
    """Make every other line an empty comment, so that lines keep their numbers."""
    first = 1
    for block in blocks:
        lines = block.removesuffix("\n").split("\n")
        yield "".join(f"{s}\n" if k in wanted else "#\n" for k, s in enumerate(lines, first))
        first += len(lines)


def _take_sample(blocks: Iterator[str]) -> str:
    sample, count = "", 0
    for block in blocks:
        sample += block
        check_text_fits(len(sample))
        count += sum(not dialect.is_comment(line) for line in block.split("\n") if line.strip())
        if count >= _FEWEST_LINES_SAMPLED:
            break
    if sample.startswith("%%MatrixMarket"):
        raise ValueError("this is a Matrix Market file. Give it the suffix .mtx.")
    if sample.startswith("# Created by Octave"):  # A second variable may start anywhere.
        for block in blocks:
            sample += block
            check_text_fits(len(sample))
        if "# type: sparse" in sample or sample.count("# name:") > 1:
            raise ValueError("this is Octave's own format. Save it with save('new.mat', '-v7').")
    return sample


def _mark_of_sample(layout: Layout, delimiter: str) -> str | None:
    """The decimal mark, or None if that must wait until it is known which columns are used."""
    first = int(layout.has_row_names)
    found = ((row.line, cell) for row in layout.sample for cell in row.cells[first:])
    try:
        return cells.find_decimal_mark(found, delimiter)
    except ValueError:
        return None


def _plain_value(mark: str | None, cell: str) -> float | None:
    return float(cell.replace(",", ".")) if mark and cells.is_plain(cell, mark) else None
