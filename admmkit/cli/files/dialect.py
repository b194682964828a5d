"""From text to rows of cells: the delimiter, quotes and comments."""

import csv
import io
import re
from dataclasses import dataclass

from admmkit.cli.files.cells import is_missing, is_number

_LINES_SAMPLED = 200
_QUOTED = re.compile(r'"[^"]*"')
# The space matters: a spreadsheet's #N/A is a missing value, not a comment.
_COMMENT = re.compile(r"\s*(#{1,2}|%+)(\s|$)")
_DECIMAL_COMMA = re.compile(r"[-+−]?\d+(,\d+)?([eE][-+]?\d+)?")
# No whole number is written with a leading zero, or as minus zero.
_NOT_TWO_INTEGERS = re.compile(r"[-−]0,|.*,0\d")
# A delimiter that no text holds, for files of one column.
NO_DELIMITER = "\x01"


@dataclass(slots=True)
class Row:
    """The trimmed cells of one record, and where and how the file has them."""

    line: int
    cells: list[str]
    quotes: int = 0
    is_comment: bool = False
    starts_quoted: bool = False

    @property
    def is_blank(self) -> bool:
        # A lone "" is how an empty cell is written in a file of one column.
        return not any(self.cells) and not (len(self.cells) == 1 and self.quotes)


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def find_delimiter(text: str) -> str:
    """Return the delimiter, where a space stands for any run of spaces and tabs."""
    if declared := re.match(r'"?sep=(.)"?\n', text):  # Excel's way of saying it.
        return declared[1]
    lines = [line for line in text.split("\n") if line.strip() and not is_comment(line)]
    # Titles are at the top and hold any punctuation, so the lower half decides.
    sample = [_QUOTED.sub("0", line) for line in lines[len(lines) // 2 :][-_LINES_SAMPLED:]]

    def is_usual(character: str) -> bool:
        return 2 * sum(character in line.strip(" ") for line in sample) >= max(len(sample), 1)

    def spaces_part_numbers(line: str) -> bool:
        words = line.split()
        return len(words) > 1 and all(map(is_number, words))

    for delimiter in ";|":
        if is_usual(delimiter):
            return delimiter
    mixed = any(spaces_part_numbers(line) for line in sample if "\t" not in line)
    if is_usual("\t") and not mixed and not all(",\t" in line for line in sample):
        return "\t"
    if any("," in line for line in sample) and not any(map(spaces_part_numbers, sample)):
        return ","
    return " " if is_usual(" ") else NO_DELIMITER


def comma_is_decimal(text: str, decimal: str | None) -> bool:
    """Tell one column of 1,5 and 2,25 from two columns of whole numbers."""
    rows = [row for row in split_rows(text, NO_DELIMITER) if not (row.is_comment or row.is_blank)]
    start = next(
        (i for i, row in enumerate(rows) if re.match(r"[-+−]?\d", row.cells[0])), len(rows)
    )
    body = [row for row in rows[start:] if not is_missing(row.cells[0])]
    if not body or any(row.quotes or not _DECIMAL_COMMA.fullmatch(row.cells[0]) for row in body):
        return False
    heading = rows[start - 1] if start else None
    if heading and any(r.line == heading.line and len(r.cells) == 2 for r in split_rows(text, ",")):
        return False
    if decimal:
        return decimal == ","
    cells = [row.cells[0] for row in body]
    fractions = [cell.partition(",")[2] for cell in cells]
    maybe_thousands = all(len(fraction) in (0, 3) for fraction in fractions)
    certain = any(map(_NOT_TWO_INTEGERS.match, cells)) or (heading and not all(fractions))
    if certain and not maybe_thousands:
        return True
    row = next((row for row in body if "," in row.cells[0]), None)
    if row is None:
        return False
    raise ValueError(
        f"line {row.line}: {row.cells[0]!r} may be one number or two. Add --decimal comma if "
        "the comma is a decimal mark, or --decimal point if it parts two columns."
    )


def split_rows(text: str, delimiter: str, first_line: int = 1) -> list[Row]:
    """Split `text`, which starts at `first_line` of its file, into rows. Blank ones are kept."""
    if control := re.search("[\x00-\x08]", text):
        line_number = first_line + text.count("\n", 0, control.start())
        raise ValueError(
            f"line {line_number} is not text: it holds {control[0]!r}. If the file is in another "
            "format, give it that suffix. Otherwise name the lines to read with --rows FIRST..LAST."
        )
    lines = text.removesuffix("\n").split("\n")
    comments = set()
    for index, line in enumerate(lines):
        if comment := _COMMENT.match(line):
            comments.add(index)
            lines[index] = line[comment.end() :].replace('"', "")
        elif first_line + index == 1 and line.lstrip('"').startswith("sep="):
            lines[index] = ""
        if delimiter == " ":
            lines[index] = lines[index].replace("\t", " ").strip()

    csv.field_size_limit(2**31 - 1)  # With NO_DELIMITER, a line of any length is one cell.
    stream = io.StringIO("\n".join(lines) + "\n")
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
    rows, index = [], 0
    try:
        for cells in reader:
            record = lines[index : reader.line_num]
            quotes = sum(line.count('"') for line in record)
            if len(record) > 1 and quotes % 2:
                raise csv.Error("a quote is never closed")
            cells = [cell.strip() for cell in cells] or [""]
            starts_quoted = record[0].startswith('"')
            rows.append(Row(first_line + index, cells, quotes, index in comments, starts_quoted))
            index = reader.line_num
    except csv.Error as error:
        line_number = first_line + index
        raise ValueError(f"line {line_number}: {error}. Check its quotes and delimiters.") from None
    return rows
