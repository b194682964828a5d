"""Read the label of each entry's group. Labels may be words, so a header does not stand out."""

import warnings
from collections import Counter
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from admmkit.cli.files.cells import is_missing_label, is_number
from admmkit.cli.files.dialect import Row
from admmkit.cli.files.layout import check_widths, without_margins
from admmkit.cli.files.names import are_distinct, counts_up, warn_of_near_twins
from admmkit.cli.files.table import Table


class Labels(NamedTuple):
    """The labels, and the entries that they are for if the file names them."""

    values: np.ndarray
    entries: list[str] | None = None


def labels_of_rows(
    rows: list[Row], selector: str | None, count: int, entries: list[str] | None = None
) -> Labels:
    """Return `count` labels. A file that names all the `entries` may list others too."""
    rows = [row for row in without_margins(rows)[0] if not row.is_comment]
    if rows and not selector and len(rows) <= 2 < len(rows[-1].cells):
        rows = _transposed(rows, entries)
    if entries and not counts_up(entries) and (named := _rows_that_name(rows, entries)):
        above = [row for row in rows if row.line < named[0].line]
        # Labels for other entries may lie between the header and these.
        full = [row for row in above if sum(map(bool, row.cells)) >= len(named[0].cells) - 1]
        header = [row for row in full if selector in row.cells] or full
        return labels_of_table(_table(named, header[:1]), selector, entries)

    if len(rows) < count:
        raise ValueError(f"it has {len(rows)} labels, but x has {count} entries.")
    above, table = rows[:-count], _table(rows[-count:], rows[:-count])
    column = _label_column(table, selector, None)
    heading = table.names[column] if table.names else None
    _check_first_label(table.words(column), heading, len(above))
    return labels_of_table(table, selector, None)


def labels_of_table(table: Table, selector: str | None, entries: list[str] | None) -> Labels:
    """Return the column that `selector` picks, and the one that names the entries."""
    columns = range(table.values.shape[1])
    key = next((j for j in columns if entries and set(entries) <= set(table.words(j))), None)
    column = _label_column(table, selector, key)
    if key is None or key == column:
        others = [(j, table.words(j)) for j in columns[:2] if j != column]
        keys = [j for j, words in others if are_distinct(words) and not counts_up(words)]
        key = next((j for j in keys if j == 0 or table.has_row_names), None)
        if key is None and table.has_row_names and column and not counts_up(table.words(0)):
            key = 0  # Names that repeat must be refused, and not passed over.
    labels, levels = table.words(column), set(table.factors.get(column, ()))
    for line, label in zip(table.lines, labels, strict=True):
        if label not in levels and is_missing_label(label):
            raise ValueError(f"line {line}: the label is missing. Every entry needs a group.")
    warn_of_near_twins(labels, "groups")
    values = np.array(labels)
    with suppress(ValueError, OverflowError):
        values = values.astype(int)  # Weights follow the sorted labels, so 10 must come after 9.
    return Labels(values, None if key is None else table.words(key))


def _label_column(table: Table, selector: str | None, key: int | None) -> int:
    columns = table.select(selector) if selector else list(table.columns)
    if len(columns) > 1 and key in columns:
        columns.remove(key)
    if len(columns) != 1:
        raise ValueError(
            f"it has the columns {table.headings(table.columns)}. Pick one with FILE:name."
        )
    return columns[0]


def _transposed(rows: list[Row], entries: list[str] | None) -> list[Row]:
    """Labels in one line, below the names of their entries if there are two lines."""
    lines = [row.cells for row in rows if len(row.cells) == len(rows[-1].cells)]
    is_named = len(lines) == 2 and not set(entries or ()).isdisjoint(lines[0])
    is_named = is_named and not counts_up(entries or ())
    columns = zip(*lines, strict=True) if is_named else zip(lines[-1])
    return [Row(rows[-1].line, list(cells)) for cells in columns]


def _rows_that_name(rows: list[Row], entries: list[str]) -> list[Row]:
    """The rows that hold the entries' names, if one column holds them all."""
    width, wanted = len(rows[-1].cells) if rows else 0, set(entries)
    rows = [row for row in rows if len(row.cells) == width]
    for column in range(width if width > 1 else 0):
        named = [row for row in rows if row.cells[column] in wanted]
        counts = Counter(row.cells[column] for row in named)
        if len(counts) == len(wanted) == len(entries):
            name, most = counts.most_common(1)[0]
            if most > 1:
                lines = [row.line for row in named if row.cells[column] == name]
                raise ValueError(
                    f"lines {lines[0]} and {lines[1]} both give {name!r} a group. Keep one, or "
                    "give groups that overlap as indices, as in groups=[[0, 1], [1, 2]]."
                )
            return named
    return []


def _table(rows: list[Row], above: list[Row]) -> Table:
    width = len(rows[-1].cells)
    check_widths(rows, width)
    names = [""] * (width - len(above[-1].cells)) + above[-1].cells if above else None
    return Table(
        values=np.full((len(rows), width), np.nan),
        texts={column: [row.cells[column] for row in rows] for column in range(width)},
        lines=[row.line for row in rows],
        names=names,
        has_row_names=width > 1 and names is not None and not names[0],
    )


def _check_first_label(labels: list[str], heading: str | None, rows_above: int) -> None:
    """Catch a header taken for a label, or labels taken for a header, in a file of wrong length."""
    count = len(labels)
    if heading is None:
        if count > 1 and not is_number(labels[0]) and all(map(is_number, labels[1:])):
            raise ValueError(f"it has {count - 1} labels, but x has {count} entries.")
        if labels.count(labels[0]) == 1:
            warnings.warn(f"{labels[0]!r} is read as a group of one, not a header.", stacklevel=1)
    elif heading in labels or is_number(heading) or rows_above > 1:
        raise ValueError(
            f"it has {count + rows_above} lines, but x has {count} entries. "
            "Give one label an entry, below at most one line with a name."
        )
