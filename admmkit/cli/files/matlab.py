"""Read one variable of a MATLAB workspace, or a field of a struct, whatever else it holds."""

import math
import warnings
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io

from admmkit._discovery import suggestion
from admmkit.cli.files.guards import check_fits, check_sparse_fits, in_own_process
from admmkit.cli.files.names import choose

_SAVE_AGAIN = "In MATLAB or Octave, load it and run: save('new.mat', '-v7')"
_CONVERTERS = {"table": "table2array", "timetable": "table2array"}
_CONVERTERS |= {"string": "cellstr", "categorical": "cellstr"}
_ARRAY_CLASSES = {"double", "single", "logical", "sparse", "char", "cell", "struct"}
_ARRAY_CLASSES |= {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}


def read_mat(path: Path, name: str | None) -> Any:
    """Return the array `name`, which may be a path through structs, as in ``data.X``."""
    with path.open("rb") as stream:
        start = stream.read(128)
    if start.startswith((b"MATLAB 7.3", b"\x89HDF")) or b"HDF5 schema" in start:
        raise ValueError(f"MATLAB's v7.3 format (HDF5) is not read. {_SAVE_AGAIN}")
    if start.isascii() and b"\0" not in start:
        raise ValueError(f"this is text, not a binary MAT-file. {_SAVE_AGAIN}")
    # A damaged file can crash the readers outright.
    return in_own_process(_read_v7, path, name)


def _read_v7(path: Path, name: str | None) -> Any:
    with path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
        variables = _list_variables(stream)
        name, fields = _variable(name, {each: kind for each, (_, kind) in variables.items()})
        shape, kind = variables[name]
        if kind in ("sparse", "logical"):  # A logical array may be sparse too.
            check_sparse_fits(shape, 0)
        else:
            check_fits(shape, 8 * math.prod(shape))
        stream.seek(0)
        value = scipy.io.loadmat(stream, variable_names=[name])[name]

    while fields or value.dtype.names:
        if isinstance(value, scipy.io.matlab.MatlabOpaque):
            _check_class(name, _name_and_class(value)[1])
        if value.dtype.names and value.size != 1:
            raise ValueError(
                f"{name!r} is an array of structs. Save one field of them all, as [{name}.field]."
            )
        field = _field(name, fields, value.dtype.names or ())
        name, value = f"{name}.{field}", value[field].item()
    if value.dtype.hasobject and all(np.size(cell) == 1 for cell in value.flat):
        return np.array([cell.item() for cell in value.flat]).reshape(value.shape)
    return value


def _list_variables(stream: IO[bytes]) -> dict[str, tuple[tuple[int, ...], str]]:
    """The shape and class of each variable."""
    try:
        found = scipy.io.whosmat(stream)
    except TypeError:  # SciPy cannot list a string or a table, so they are taken one by one.
        found = []
        for name, alone in scipy.io.matlab.varmats_from_mat(stream):
            if name == "None":
                name, kind = _name_and_class(scipy.io.loadmat(alone)["None"])
                found.append((name, (), kind))
            else:
                found += scipy.io.whosmat(alone)
    return {name: (shape, kind) for name, shape, kind in found if not name.startswith("__")}


def _name_and_class(opaque: np.ndarray) -> tuple[str, str]:
    words = [part.decode() for part in opaque.item() if isinstance(part, bytes)]
    return (words[0], words[2]) if len(words) > 2 else ("", "object")


def _variable(name: str | None, classes: dict[str, str]) -> tuple[str, list[str]]:
    """Split `name` into a variable, which is checked, and the fields that follow it."""
    if name is None and classes and _ARRAY_CLASSES.isdisjoint(classes.values()):
        name = next((each for each in classes if classes[each] == "table"), next(iter(classes)))
    first, *fields = [name] if name is None or name in classes else name.split(".")
    first = choose(first, classes)
    _check_class(first, classes[first])
    return first, [field or "" for field in fields]


def _check_class(name: str, kind: str) -> None:
    if kind not in _ARRAY_CLASSES:
        raise ValueError(
            f"{name!r} is a MATLAB {kind}, not an array. In MATLAB, convert it with "
            f"{_CONVERTERS.get(kind, 'double')}({name}), and save that."
        )


def _field(name: str, wanted: list[str], fields: tuple[str, ...]) -> str:
    """Take the next of the `wanted` fields of the struct `name`, and check that it is there."""
    if not fields:
        raise LookupError(f"{name!r} is no struct, and has no field {wanted[0]!r}.")
    if not wanted:
        raise LookupError(
            f"{name!r} is a struct with the fields {list(fields)}. Pick one, as in "
            f"FILE:{name}.{fields[0]}."
        )
    field = wanted.pop(0)
    if field not in fields:
        hint = suggestion(field, fields)
        raise LookupError(f"{name!r} has no field {field!r}.{hint} It has {list(fields)}.")
    return field
