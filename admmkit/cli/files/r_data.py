"""Read R's .rds and .RData files with rdata's parser, which runs no R code.

Its converter is not used: that loses names, and fails on a whole workspace for one object.
"""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from admmkit._extras import require
from admmkit.cli.files.cells import is_number, is_word
from admmkit.cli.files.guards import check_fits, check_sparse_fits, in_own_process
from admmkit.cli.files.matrix import Matrix
from admmkit.cli.files.names import are_distinct
from admmkit.cli.files.streams import in_plain_forms, read_unpacked
from admmkit.cli.files.table import Table

# The parsed objects, their conversion, and the copy that is sent back.
_MEMORY_PER_BYTE = 5
_MOST_OBJECTS = 20_000  # The parser goes one call deeper for each object of a workspace.
# Types that the parser lacks, such as those in a fitted glm, pass for others of the same layout:
# raw bytes for a string, a package for a namespace, and base and "unbound" for the global scope.
_STORED_ALIKE = {24: 9, 248: 249, 250: 253, 252: 253}
_TIME_UNITS = {"Date": "D", "POSIXct": "s"}
_MISSING = "#N/A"  # To R, "NA" is a word like any other.


class _Object(NamedTuple):
    """An array for a vector, a list for a list, and otherwise None."""

    value: Any
    attributes: dict[str, "_Object"]

    def get(self, attribute: str) -> Any:
        return self.attributes[attribute].value if attribute in self.attributes else None

    def inherits(self, name: str) -> bool:
        return name in (_names(self.get("class")) or ())


def read_r(path: Path) -> Any:
    """Return the object of an .rds file, or a dict of those of a workspace.

    An object that is no data becomes a ValueError, which is raised only if it is asked for.
    """
    require("rdata", "files")
    return in_own_process(_read, path)


def _read(path: Path) -> Any:
    data = read_unpacked(path, _MEMORY_PER_BYTE)
    try:
        with warnings.catch_warnings(action="ignore"):
            root = _parsed(data)
    except (NotImplementedError, RecursionError, ValueError) as error:
        raise ValueError(
            f"it is incomplete, or holds something that rdata cannot parse ({error}). In R, save "
            "the data alone with saveRDS."
        ) from None
    if data.startswith(b"X\n") and isinstance(root.value, np.ndarray) and not root.attributes:
        # Nothing follows the numbers, so the parser does not notice if they stop short.
        size = root.value.size * max(root.value.itemsize, 4)
        if int.from_bytes(data[-size - 4 : len(data) - size]) != root.value.size:
            raise ValueError("it ends before its vector does. Copy the file again.")
    if root.info.type.name == "LIST":
        return {name: _contents(_object(each)) for name, each in _pairs(root)}
    return _contents(_object(root))


def _parsed(data: bytes) -> Any:
    """Run the parser with what a real workspace needs. These changes end with this process."""
    parse = require("rdata", "files").parser.parse_data
    sys.setrecursionlimit(_MOST_OBJECTS)
    module = vars(sys.modules[parse.__module__])
    if read_flags := module.get("parse_r_object_info"):
        module["parse_r_object_info"] = lambda flags: read_flags(
            flags & ~255 | _STORED_ALIKE.get(flags & 255, flags & 255)
        )
    return parse(data, expand_altrep=False).object


def _pairs(node: Any) -> Iterator[tuple[str, Any]]:
    """The tags and items of a linked list, as of attributes or of a workspace's objects."""
    while node is not None and node.info.type.name == "LIST":
        yield _text(node.tag) if node.tag else "", node.value[0]
        node = node.value[1]


def _text(node: Any) -> str:
    """Of a string or a symbol."""
    while node.info.type.name != "CHAR":
        node = node.referenced_object or node.value
    if node.value is None:
        return _MISSING
    return in_plain_forms(node.value.decode(errors="surrogateescape"))


def _object(node: Any) -> _Object:
    kind, value, attributes = node.info.type.name, node.value, node.attributes
    if kind == "ALTREP":
        value, attributes = _expanded(_text(value[0].value[0]), value[1]), value[2]
    elif kind == "STR":
        value = np.array([_text(each) for each in value], dtype=object)
    elif kind == "VEC":
        value = [_object(each) for each in value]
    elif np.ma.isMA(value):  # Integers and logicals come with a mask for their NA.
        value = np.ma.filled(value.astype(float), np.nan)
    elif not isinstance(value, np.ndarray):
        value = None
    return _Object(value, {name: _object(each) for name, each in _pairs(attributes)})


def _expanded(form: str, state: Any) -> Any:
    """A vector that R keeps in a short form, as it does 10:1 and as.character(1:5)."""
    if form.startswith("compact_"):
        count, first, step = state.value
        check_fits([int(count)], 8 * _MEMORY_PER_BYTE * int(count))
        return first + step * np.arange(int(count))
    if form == "deferred_string":
        return np.array(_names(_object(state.value[0]).value), dtype=object)
    return _object(state.value[0]).value if form.startswith("wrap_") else None


def _names(values: Any) -> list[str] | None:
    if not isinstance(values, np.ndarray):
        return None
    if values.dtype.hasobject:
        return values.tolist()
    return [_MISSING if np.isnan(each) else f"{each:.15g}" for each in values.tolist()]


def _contents(item: _Object) -> Any:
    try:
        if item.inherits("dgCMatrix"):
            return _sparse(item)
        if item.inherits("data.frame"):
            return _frame(item)
        if isinstance(item.value, list) and (names := _names(item.get("names"))):
            if not are_distinct(list(filter(None, names))):
                raise ValueError("a name comes twice in this list. Mend that in R.")
            return dict(zip(names, map(_contents, item.value), strict=True))
        return _array(item)
    except ValueError as error:
        return error


def _array(item: _Object) -> Table | np.ndarray:
    values, (rows, columns) = _values(item), _dimension_names(item)
    if values.ndim > 2 or not (rows or columns or item.inherits("factor")):
        return values.astype(str) if values.dtype.hasobject else values
    return _table([(each, item) for each in values.reshape(len(values), -1).T], rows, columns)


def _values(item: _Object) -> np.ndarray:
    """Numbers, or words for what would otherwise pass for numbers, in the array's shape."""
    values = item.value
    if not isinstance(values, np.ndarray) or not values.size:
        raise ValueError(
            "it is no vector, matrix or data frame. In R, convert it with as.matrix or unlist, "
            "or to a dgCMatrix."
        )
    if item.inherits("factor"):
        values = np.append(_MISSING, item.get("levels"))[np.nan_to_num(values).astype(int)]
    elif item.inherits("integer64"):
        values = np.where(values.view("i8") == -(2**63), np.nan, values.view("i8"))
    elif unit := next((unit for name, unit in _TIME_UNITS.items() if item.inherits(name)), None):
        dates = values.astype(float).astype(f"datetime64[{unit}]").astype(str)
        values = np.where(np.isnan(values), _MISSING, dates)
    shape = item.get("dim")
    return values if shape is None else values.reshape(shape.astype(int), order="F")


def _dimension_names(item: _Object, attribute: str = "dimnames") -> list[list[str] | None]:
    """Of the rows and of the columns."""
    given = [each.value for each in item.get(attribute) or ()] or [item.get("names")]
    return [_names(each) for each in [*given, None][:2]]


def _sparse(item: _Object) -> Matrix:
    shape, parts = tuple(map(int, item.get("Dim"))), [item.get(slot) for slot in "xip"]
    check_sparse_fits(shape, len(parts[0]))
    indices = (part.astype(np.int64) for part in parts[1:])
    matrix = Matrix.of_array(scipy.sparse.csc_array((parts[0], *indices), shape=shape))
    matrix.row_names, matrix.column_names = _dimension_names(item, "Dimnames")
    return matrix


def _frame(frame: _Object) -> Table:
    """A matrix in a data frame, as spectra often are, gives columns that are named as in R."""
    if not (headings := _names(frame.get("names"))):
        raise ValueError("it has no named columns. Mend that in R.")
    columns, names = [], []
    for name, item in zip(headings, frame.value, strict=True):
        if not isinstance(item.value, np.ndarray) or not item.value.size:
            raise ValueError(f"its column {name!r} is empty, or no vector. Remove it in R.")
        values = _values(item)
        parts = values.reshape(len(values), -1, order="F").T
        inner = (values.ndim == 2 and _dimension_names(item)[1]) or range(1, len(parts) + 1)
        columns += [(part, item) for part in parts]
        names += [f"{name}.{each}" for each in inner] if len(parts) > 1 else [name]
    rows = _names(frame.get("row.names"))
    if not rows or rows[0] == _MISSING:  # For 1:n, R stores NA and their count.
        rows = [str(row + 1) for row in range(len(columns[0][0]))]
    return _table(columns, rows, names)


def _table(
    columns: list[tuple[np.ndarray, _Object]], row_names: list[str] | None, names: list[str] | None
) -> Table:
    """A table in which numbers keep every bit. Each column comes with the object that held it."""
    rows, first = len(columns[0][0]), int(row_names is not None)
    is_complex = any(column.dtype.kind == "c" for column, _ in columns)
    table = Table(
        values=np.full((rows, first + len(columns)), np.nan, complex if is_complex else float),
        texts={} if row_names is None else {0: list(row_names)},
        lines=range(1, rows + 1),
        names=None if names is None else [""] * first + names,
        has_row_names=bool(first),
    )
    for place, (column, item) in enumerate(columns, first):
        if column.dtype.kind in "biufc":
            table.values[:, place] = column
            continue
        table.texts[place] = column.tolist()
        if item.inherits("factor"):
            used = set(column) - {_MISSING, ""}
            levels = [level for level in item.get("levels") if level in used]
            # Words are sorted, as in any table. But that would put 10-14 before 5-9.
            are_words = any(map(is_word, levels)) and not any(map(is_number, levels))
            table.factors[place] = sorted(levels) if are_words else levels
    return table
