"""Read R's .rds and .RData files with rdata, which only parses them and runs no R code."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from admmkit._extras import require
from admmkit.cli.files.guards import check_sparse_fits, in_own_process
from admmkit.cli.files.matrix import Matrix
from admmkit.cli.files.streams import read_unpacked
from admmkit.cli.files.table import Table

# The parsed objects, their conversion, and the copy that is sent back.
_MEMORY_PER_BYTE = 5


def read_r(path: Path) -> Any:
    """Return the object of an .rds file, or a dict of those of a workspace.

    An object that is no data becomes a ValueError, which is raised only if it is asked for.
    """
    require("rdata", "files")
    return in_own_process(_read, path)


def _read(path: Path) -> Any:
    rdata = require("rdata", "files")
    data = read_unpacked(path, _MEMORY_PER_BYTE)
    # Left alone, these would pass for numbers.
    classes = dict(rdata.conversion.DEFAULT_CLASS_MAP) | {
        "Date": lambda days, _: _dates(days, "D"),
        "POSIXct": lambda seconds, _: _dates(seconds, "s"),
        "integer64": lambda bits, _: np.where(bits.view("i8") == -(2**63), np.nan, bits.view("i8")),
        "ts": lambda values, _: values,
        "data.frame": _frame,
        "dgCMatrix": lambda slots, _: _sparse(slots),
    }
    with warnings.catch_warnings(action="ignore"):  # It warns of each class that it does not know.
        return _contents(rdata.conversion.convert(rdata.parser.parse_data(data), classes))


def _dates(counts: Any, unit: str) -> np.ndarray:
    counts = np.ma.filled(np.ma.asarray(counts, dtype=float), np.nan)
    return np.where(np.isnan(counts), "NA", counts.astype(f"datetime64[{unit}]").astype(str))


def _sparse(slots: Any) -> Matrix:
    shape = tuple(map(int, slots.Dim))
    check_sparse_fits(shape, len(slots.x))
    matrix = Matrix.of_array(scipy.sparse.csc_array((slots.x, slots.i, slots.p), shape=shape))
    matrix.row_names, matrix.column_names = map(_names, slots.Dimnames)
    return matrix


def _frame(variables: Any, attributes: Mapping[str, Any]) -> Table | ValueError:
    """A matrix in a data frame, as spectra often are, gives columns that are named as in R."""
    if not isinstance(variables, Mapping) or not 0 < len(variables) == len(attributes["names"]):
        return ValueError("it has no named columns, or a name comes twice. Mend that in R.")
    columns, names = [], []
    for name, value in variables.items():
        if not hasattr(value, "shape") or value.ndim > 2 or not value.size:
            return ValueError(f"its column {name!r} is empty, or no vector. Remove it in R.")
        columns += (parts := _columns(value))
        inner = _dimension_names(value, 1) or range(1, len(parts) + 1)
        names += [f"{name}.{each}" for each in inner] if len(parts) > 1 else [str(name)]
    rows = attributes["row.names"]
    is_numbered = np.ma.is_masked(rows)  # R then stores NA and their count.
    return _table(columns, _names(range(1, len(columns[0]) + 1) if is_numbered else rows), names)


def _contents(value: Any) -> Any:
    if isinstance(value, Matrix | Table | ValueError):
        return value
    if isinstance(value, Mapping) and value:
        return {str(name): _contents(each) for name, each in value.items()}
    if not hasattr(value, "shape") or not value.size:
        return ValueError("it is no vector, matrix or data frame. In R, convert it with as.matrix.")
    if isinstance(value, np.ndarray) or value.ndim > 2:
        return _filled(value)
    return _table(_columns(value), _dimension_names(value, 0), _dimension_names(value, 1))


def _filled(value: Any) -> np.ndarray:
    """Integers and logicals come with a mask for their NA."""
    return np.ma.filled(value.astype(float), np.nan) if np.ma.isMA(value) else np.asarray(value)


def _columns(value: Any) -> list[np.ndarray]:
    return list(_filled(value).reshape(len(value), -1).T)


def _dimension_names(value: Any, axis: int) -> list[str] | None:
    """rdata gives an array with dimnames as an xarray."""
    dims = getattr(value, "dims", ())
    is_named = axis < len(dims) and dims[axis] in value.coords
    return _names(value[dims[axis]].values) if is_named else None


def _names(values: Any) -> list[str] | None:
    return None if values is None else [str(value) for value in values]


def _table(
    columns: list[np.ndarray], row_names: list[str] | None, names: list[str] | None
) -> Table:
    """A table in which the numeric columns keep every bit."""
    rows, first = len(columns[0]), int(row_names is not None)
    is_complex = any(column.dtype.kind == "c" for column in columns)
    values = np.full((rows, first + len(columns)), np.nan, complex if is_complex else float)
    texts: dict[int, list[str | None]] = {} if row_names is None else {0: list(row_names)}
    for place, column in enumerate(columns, first):
        if column.dtype.kind in "biufc":
            values[:, place] = column
        else:
            texts[place] = [str(cell) if isinstance(cell, str) else "NA" for cell in column]
    headings = None if names is None else [""] * first + names
    return Table(values, texts, range(1, rows + 1), headings, has_row_names=bool(first))
