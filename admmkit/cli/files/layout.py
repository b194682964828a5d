"""Work out, from the first rows of a file, which are titles, which names and which data."""

import re
import warnings
from collections import Counter
from dataclasses import dataclass, replace
from itertools import pairwise

from admmkit.cli.files.cells import (
    is_date,
    is_mark,
    is_mistyped_number,
    is_not_measured,
    is_number,
    is_word,
)
from admmkit.cli.files.dialect import Row
from admmkit.cli.files.names import are_distinct, counts_up, is_identifier

HEADER_REMEDY = "If the first row is a header of numbers, add --header phi or --header y."
ROWS_REMEDY = "If it is no part of the table, name the lines to read with --rows FIRST..LAST."
_ROWS_SAMPLED = 50
_ROW_NAME_HEADINGS = {"", "Unnamed: 0", "...1", "rownames", "row.names"}
# What stands in the corner, above the rows' names and beside a header of numbers.
_CORNER = re.compile(r"\b(samples?|id|name|type|class|label|wave\w+|date|time)\b", re.I)
_DATE_IN_DIGITS = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d|(0[1-9]|1[0-2])\.(19|20)\d\d")


@dataclass(frozen=True)
class Layout:
    """Where a table lies in its file.

    Attributes
    ----------
    sample : list of Row
        The first rows of data, without the margins.
    header : Row or None
        With one name for each column.
    has_row_names : bool
        Whether the first column holds names, dates or other words.
    counts_row_names : bool
        Whether ``FILE:3`` counts that column, as it does if it looks like numbers.
    margin : int
        How many empty columns are to the left of the table.
    """

    sample: list[Row]
    header: Row | None
    has_row_names: bool
    counts_row_names: bool = False
    margin: int = 0

    @property
    def width(self) -> int:
        return len(self.sample[0].cells)

    @property
    def first_line(self) -> int:
        """Where the data start. In a single column, a blank line may be the first value."""
        if self.width == 1 and self.header and not self.header.is_comment:
            return self.header.line + 1 + self.header.cells[0].count("\n")
        return self.sample[0].line


def find_layout(rows: list[Row], *, has_header: bool = False) -> Layout:
    """Find the table in `rows`, below any titles.

    With `has_header`, its first row holds the names, unless names are found above it.
    """
    rows, margin = without_margins(rows)
    numeric = [row for row in rows if not row.is_comment and any(map(is_number, row.cells))]
    if not numeric:
        return replace(_of_words(rows, has_header), margin=margin)

    lower = numeric[len(numeric) // 2 :][-_ROWS_SAMPLED:]
    width = Counter(len(row.cells) for row in lower).most_common(1)[0][0]
    lower = [row for row in lower if len(row.cells) == width]
    number_columns = [j for j in range(width) if any(is_number(row.cells[j]) for row in lower)]

    start = _first_data_row(rows, width, number_columns, has_header)
    data = [row for row in rows[start:] if not row.is_comment]
    if not data:
        raise ValueError(f"there are no numbers below line {rows[-1].line}.")
    while is_note(data[-1], data[0]):
        data.pop()
    check_widths(data, width)
    layout = _with_names(data, rows[:start])
    is_named = layout.header and all(layout.header.cells[1:])
    if len(data) > 1 and not is_named and (has_header or _starts_with_header(layout)):
        layout = _with_names(data[1:], data[:1])
    return replace(layout, margin=margin)


def without_margins(rows: list[Row]) -> tuple[list[Row], int]:
    """Drop the empty rows and side columns that spreadsheets leave, and count the left ones."""
    rows = [row for row in rows if not row.is_blank]
    filled = [row.cells for row in rows if not row.is_comment and any(row.cells)]
    left = min((_leading_blanks(cells) for cells in filled), default=0)
    right = max((len(cells) - _leading_blanks(cells[::-1]) for cells in filled), default=1)
    return [replace(row, cells=row.cells[left:right] or [""]) for row in rows], left


def check_widths(rows: list[Row], width: int) -> None:
    """Refuse rows of another length."""
    for row in rows:
        if len(row.cells) != width:
            raise ValueError(
                f"line {row.line} has {len(row.cells)} cells where other lines have {width}: "
                f"{row.cells[:4]}. Complete the line. {ROWS_REMEDY}"
            )


def is_note(row: Row, data: Row) -> bool:
    """Recognise a line with no number, such as END, where lines of `data` start with one."""
    is_numeric = len(data.cells) > 1 and is_number(data.cells[0])
    return is_numeric and is_mark(row.cells[0]) and not any(map(is_number, row.cells))


def _leading_blanks(cells: list[str]) -> int:
    return next(j for j, cell in enumerate(cells) if cell)


def _of_words(rows: list[Row], has_header: bool) -> Layout:
    """With no numbers to go by, a first row is a header if none of its words comes again."""
    rows = [row for row in rows if not row.is_comment]
    if len(rows) < 2:
        last = f" Line {rows[-1].line} holds {rows[-1].cells[:4]}." if rows else ""
        raise ValueError(f"there are no numbers in it.{last}")
    check_widths(rows[1:], len(rows[-1].cells))
    first, below = rows[0], rows[1:]
    recurs = any(a == b for row in below for a, b in zip(first.cells, row.cells, strict=False))
    if has_header or not recurs:
        return _with_names(below, [first])
    check_widths([first], len(rows[-1].cells))
    return _with_names(rows, [])


def _first_data_row(
    rows: list[Row], width: int, number_columns: list[int], has_header: bool
) -> int:
    """Skip titles and names, but never a row that may be damaged data."""
    start = 0
    for index, row in enumerate(rows):
        fits = len(row.cells) == width
        cells = [row.cells[j] for j in number_columns] if fits else row.cells
        if cells == [""] and number_columns == [0] and all(row.cells[1:]):
            cells = row.cells  # The only numbers are the rows' own, and they have no heading.
        numbers = [cell for cell in cells if is_number(cell)]
        words = [cell for cell in cells if is_word(cell)]
        below_names = index > 0 and len(rows[index - 1].cells) == width
        is_title = is_word(row.cells[0]) and not (numbers and below_names)
        if row.is_comment:
            start += start == index
        elif fits and index and _follows_names(rows[index - 1], row) and _is_sample(row, words):
            break
        elif len(words) > len(numbers) if fits else is_title:
            start = index + 1
        elif _numbers_are_names(row, rows[index + 1 :], numbers, width, has_header):
            return index + 1
        elif fits and numbers and not words:
            break
    return start


def _follows_names(above: Row, row: Row) -> bool:
    """Say whether `row` lies right below one that could name all its columns."""
    is_full = len(above.cells) == len(row.cells) and all(above.cells[1:])
    return is_full and above.line + 1 == row.line and not (above.is_comment or row.is_comment)


def _is_sample(row: Row, words: list[str]) -> bool:
    """Recognise a row of data that has words, such as ND, in place of its numbers."""
    is_dated = is_date(row.cells[0]) and row.cells[0] not in words
    return is_dated or (bool(words) and all(map(is_not_measured, words)))


def _are_units(cells: list[str]) -> bool:
    """Recognise a row such as ``-, m, kg`` or ``[s], [V]`` below the names."""
    bracketed = all(not cell or (cell[0] in "[(" and is_word(cell)) for cell in cells)
    return len(cells) > 1 and (bracketed or "-" in cells) and any(map(is_word, cells))


def _numbers_are_names(
    row: Row, below: list[Row], numbers: list[str], width: int, has_header: bool
) -> bool:
    """Recognise a header of numbers, such as wavelengths or pandas' 0, 1, 2."""
    if not below or not numbers or len(row.cells) not in (width, width - 1):
        return False
    if row.quotes >= 2 * len(row.cells) and all(r.quotes < 2 * width for r in below):
        return True
    first_column = [each.cells[0] for each in below]
    if not row.cells[0] and all(row.cells[1:]):
        return counts_up(first_column) or all(map(is_word, first_column))

    pairs = zip(row.cells, below[0].cells, strict=False)
    is_axis = len(numbers) > 2 and _evenly_spaced(numbers)
    if is_axis and any(is_word(cell) and is_number(under) for cell, under in pairs):
        return True
    whole_rows_below = any(all(cell.isdecimal() for cell in each.cells) for each in below)
    if row.cells == [str(j) for j in range(width)] and not (whole_rows_below or has_header):
        is_header = width > 2
        warnings.warn(
            f"line {row.line} is read as {'column names' if is_header else 'data'}, but it could "
            "be either. pandas writes such names unless header=False; write 0.0 to mean data.",
            stacklevel=1,
        )
        return is_header
    return False


def _starts_with_header(layout: Layout) -> bool:
    """Say whether a first row of numbers is a header, and warn where it only may be."""
    first, below = layout.sample[0], layout.sample[1:_ROWS_SAMPLED]
    skipped = int(layout.has_row_names)
    corner, names = first.cells[0], [row.cells[0] for row in below]
    is_corner = layout.has_row_names and corner not in names
    if is_corner and _is_corner(corner) and not any(map(_is_corner, names)):
        return True
    if _is_axis(first.cells[skipped:]) and not any(_is_axis(r.cells[skipped:]) for r in below):
        cause = "it alone is evenly spaced, as wavelengths are"
    elif is_corner and len(below) > 2 and _stands_out(corner, names):
        cause = f"{corner!r} is unlike the names below it"
    else:
        return False
    warnings.warn(f"line {first.line} is read as data, but {cause}. {HEADER_REMEDY}", stacklevel=1)
    return False


def _is_corner(cell: str) -> bool:
    return bool(_CORNER.search(cell.replace("_", " "))) or is_identifier(cell)


def _stands_out(corner: str, names: list[str]) -> bool:
    """Say whether all `names` but `corner` have a digit, or all but it come more than once."""
    numbered = [bool(re.search(r"\d", name)) for name in (corner, *names)]
    return (not numbered[0] and all(numbered[1:])) or min(Counter(names).values()) > 1


def _is_axis(cells: list[str]) -> bool:
    """Three numbers are often evenly spaced by chance, so it takes more."""
    return len(cells) > 3 and _evenly_spaced(cells)


def _evenly_spaced(numbers: list[str]) -> bool:
    steps = (b - a for a, b in pairwise(float(cell.replace(",", ".")) for cell in numbers))
    try:
        first = next(steps)
        return all(abs(step - first) < 0.2 * abs(first) for step in steps)
    except ValueError:
        return False


def _with_names(data: list[Row], above: list[Row]) -> Layout:
    width = len(data[0].cells)
    first_column = [row.cells[0] for row in data]
    labelled = width > 1 and not any(map(is_number, first_column)) and is_word(first_column[0])
    in_digits = labelled and is_mistyped_number(first_column[0])  # As 2024-01-05 is.
    # R numbers the rows that have no names, and keeps those numbers in a subset.
    numbered = width > 1 and all(map(str.isdecimal, first_column)) and are_distinct(first_column)
    if len(above) > 1 and _are_units(above[-1].cells):
        above = above[:-1]
    for index, row in reversed(list(enumerate(above))):
        if len(row.cells) == width and (width == 1 or any(row.cells[1:])):
            _warn_if_data(row, above[index - 1] if index else None)
            if width > 1 and row.cells[0] in _ROW_NAME_HEADINGS and all(row.cells[1:]):
                return Layout(data, row, has_row_names=True)
            is_keyed = width > 1 and not labelled and _are_keys(row.cells[0], first_column)
            return Layout(data, row, labelled or is_keyed, in_digits or is_keyed)
        # R's write.table puts no name above the row names.
        if len(row.cells) == width - 1 and not row.is_comment:
            quoted = bool(row.quotes) and all(0 < each.quotes < 2 * width for each in data)
            is_certain = labelled or quoted or counts_up(first_column)
            may_be_names = row.line + 1 == data[0].line and " " not in "".join(row.cells)
            if not is_certain and numbered and may_be_names:
                warnings.warn(
                    f"line {row.line} is one name short, so the first column is read as R's row "
                    "numbers. If that column is data, give it a name, or delete the line.",
                    stacklevel=1,
                )
            elif not is_certain:
                continue
            return Layout(
                data, replace(row, cells=["", *row.cells]), True, in_digits and not quoted
            )
    quoted = all(row.starts_quoted and row.quotes < 2 * width for row in data)
    return Layout(data, None, labelled or (numbered and quoted), in_digits)


def _are_keys(heading: str, first_column: list[str]) -> bool:
    """Recognise row names of which some, or all, look like numbers."""
    if heading.lower() in ("date", "datum"):  # A spreadsheet may give them as counts of days.
        return True
    if is_identifier(heading) and 2 * sum(map(is_word, first_column)) >= len(first_column):
        return True
    # 12.2024 may be a measurement, but no measurement is written as 01.2024.
    are_dates = all(map(_DATE_IN_DIGITS.fullmatch, first_column))
    return are_dates and any(cell[0] == "0" or len(cell) == 8 for cell in first_column)


def _warn_if_data(header: Row, above: Row | None) -> None:
    """Point out a header that may be a damaged row of data."""
    decimals = [name for name in header.cells if re.search(r"\d[.,]\d", name)]
    if above and _follows_names(above, header):
        warnings.warn(
            f"line {header.line} is read as the header, and line {above.line} as a title. If line "
            f"{header.line} is data, mend {header.cells[-1]!r}; if it is units, delete it.",
            stacklevel=1,
        )
    elif len(decimals) == 1 and not header.is_comment:
        warnings.warn(f"line {header.line}: {decimals[0]!r} is read as a name.", stacklevel=1)
