"""Read the sheets of a workbook with python-calamine. From there on they are tables like text."""

import datetime
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from admmkit._extras import require
from admmkit.cli.files.builder import Cells, TableBuilder
from admmkit.cli.files.cells import spelt
from admmkit.cli.files.dialect import Row
from admmkit.cli.files.error_cells import marked_copy, with_marked_edges
from admmkit.cli.files.guards import check_fits, in_own_process
from admmkit.cli.files.layout import find_layout
from admmkit.cli.files.lines import Lines
from admmkit.cli.files.streams import in_plain_forms
from admmkit.cli.files.table import Spelling, Table
from admmkit.memory import require_memory

_CELLS_SAMPLED, _FEWEST_ROWS_SAMPLED = 20_000, 20
# Each cell is a Python object, in the reader's process and in this one.
_MEMORY_PER_CELL = 120


class _Stored(str):
    """The text of a cell that the workbook stores as a number, so no decimal mark is in doubt."""


@dataclass(frozen=True, eq=False)
class Sheet(Cells):
    """The values of a sheet's cells. Its rows count as lines, from `first_line` on."""

    first_line: int
    values: list[list[Any]]

    def table(
        self, decimal: str | None, has_header: bool, blank_is_gap: bool, lines: Lines | None
    ) -> Table:
        every = range(self.first_line, self.first_line + len(self.values))
        wanted = [line for line in every if not lines or line in lines]
        count = max(_CELLS_SAMPLED // len(self.values[0]), _FEWEST_ROWS_SAMPLED)
        layout = find_layout(list(map(self._row, wanted[:count])), has_header=has_header)
        builder, first = TableBuilder(layout, blank_is_gap), layout.first_line
        body = (self._row(line) for line in wanted if line >= first)
        builder.add_rows(body, lambda cell: float(cell) if isinstance(cell, _Stored) else None)
        return builder.table(Spelling(declared=decimal))

    def rows(self, may_be_one_column: bool) -> list[Row]:
        return [self._row(self.first_line + index) for index in range(len(self.values))]

    def _row(self, line: int) -> Row:
        return Row(line, [_text(value) for value in self.values[line - self.first_line]])


def read_workbook(path: Path) -> dict[str, Sheet]:
    """Return the sheets that hold anything, by name."""
    require("python_calamine", "files")
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            size = sum(info.file_size for info in archive.infolist())
        require_memory(4 * size, "unpacked, it", "Save the sheet as CSV.")
    if sheets := in_own_process(_read_sheets, path):
        return sheets
    raise ValueError("all its sheets are empty.")


def _read_sheets(path: Path) -> dict[str, Sheet]:
    calamine = require("python_calamine", "files")
    sheets = {}
    try:
        marked = marked_copy(path)
        book = calamine.CalamineWorkbook.from_object(marked or str(path))
        for name in book.sheet_names:
            sheet = book.get_sheet_by_name(name)
            shape = sheet.height, sheet.width
            check_fits(shape, _MEMORY_PER_CELL * sheet.height * sheet.width)
            if values := sheet.to_python():
                sheets[name] = Sheet(
                    sheet.start[0] + 1, values if marked else with_marked_edges(values)
                )
    except calamine.CalamineError as error:  # It could not be sent back as it is.
        raise ValueError(f"it is damaged, too large, or locked by a password ({error}).") from None
    return sheets


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return _Stored(spelt(value))
    if isinstance(value, datetime.date):
        return str(value).removesuffix(" 00:00:00")
    return " ".join(in_plain_forms(str(value)).splitlines()).strip()
