"""Keep a workbook's errors, and its formulas with no result, which calamine gives as empty."""

import io
import re
import zipfile
from pathlib import Path
from typing import Any

from admmkit.cli.files.cells import UNCOMPUTED

_BOOK = "xl/workbook.xml"
_ERROR_TYPE = re.compile(rb"""t=(["'])e\1(?<=\st=...)""")
_TYPE = re.compile(rb"""\st=["'](\w+)["']""")
_FORMULA_CELL = re.compile(
    rb"<(?P<prefix>\w+:|)c(?P<attributes>\s[^>]*|)>\s*<(?P=prefix)f\b[^>]*(?:/>|>[^<]*</[^>]*>)\s*"
    rb"(?:<(?P=prefix)v\s*/>|<(?P=prefix)v>(?P<value>[^<]*)</[^>]*>)?\s*</(?P=prefix)c>"
)


def marked_copy(path: Path) -> io.BytesIO | None:
    """An .xlsx file with text in those cells, or None for a workbook in another format."""
    if not zipfile.is_zipfile(path):
        return None
    copy = io.BytesIO()
    with zipfile.ZipFile(path) as archive, zipfile.ZipFile(copy, "w") as target:
        if _BOOK not in archive.namelist():
            return None
        asks_to_compute = bool(re.search(rb"fullCalcOnLoad=.(1|true)", archive.read(_BOOK)))
        for name in archive.namelist():
            part = archive.read(name)
            if b"sheetData" in part:
                part = _ERROR_TYPE.sub(b't="str"', _with_marked_formulas(part, asks_to_compute))
            target.writestr(name, part)
    copy.seek(0)
    return copy


def _with_marked_formulas(sheet: bytes, asks_to_compute: bool) -> bytes:
    """Libraries store no result, or else 0 for every formula and a request to compute them."""
    if not re.search(rb"f(?<=[<:]f)\b", sheet):
        return sheet
    results = (cell["value"] for cell in _FORMULA_CELL.finditer(sheet))
    has_no_results = asks_to_compute and all(result in (None, b"", b"0") for result in results)

    def marked(cell: re.Match[bytes]) -> bytes:
        is_text = _TYPE.findall(cell["attributes"]) == [b"str"]  # Its result may be "".
        if not has_no_results and (cell["value"] or is_text):
            return cell[0]
        prefix, attributes = cell["prefix"].decode(), _TYPE.sub(b"", cell["attributes"]).decode()
        value = f"<{prefix}v>{UNCOMPUTED}</{prefix}v>"
        return f'<{prefix}c{attributes} t="str">{value}</{prefix}c>'.encode()

    return _FORMULA_CELL.sub(marked, sheet)


def with_marked_edges(values: list[list[Any]]) -> list[list[Any]]:
    """In the other formats, an error shows only in that the sheet reaches as far as its cell."""
    rows = [i for i, row in enumerate(values) if any(cell != "" for cell in row)]
    columns = [j for j in range(len(values[0])) if any(row[j] != "" for row in values)]
    if not rows:
        return values
    return [
        [
            cell if rows[0] <= i <= rows[-1] and columns[0] <= j <= columns[-1] else "#N/A"
            for j, cell in enumerate(row)
        ]
        for i, row in enumerate(values)
    ]
