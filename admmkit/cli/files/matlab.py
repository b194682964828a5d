"""Read one variable of a MATLAB workspace, or a field of a struct, whatever else it holds."""

import math
import warnings
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io
import scipy.sparse

from admmkit._discovery import suggestion
from admmkit._extras import require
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
    if start.isascii() and b"\0" not in start:
        raise ValueError(f"this is text, not a binary MAT-file. {_SAVE_AGAIN}")
    if start.startswith(b"\x89HDF"):
        raise ValueError(f"this is plain HDF5, not a MAT-file. {_SAVE_AGAIN}")
    is_hdf5 = start[124:] in (b"\0\2IM", b"\2\0MI")
    if is_hdf5:
        require("h5py", "files")
    # A damaged file can crash the readers outright.
    return in_own_process(_read_hdf5 if is_hdf5 else _read_v7, path, name)


def _read_hdf5(path: Path, name: str | None) -> Any:
    """Version 7.3 stores each array transposed, with its class as an attribute."""
    with require("h5py", "files").File(path, "r") as file:
        classes = {key: _class_of(file[key]) for key in file if not key.startswith("#")}
        name, fields = _variable(name, classes)
        node = file[name]
        while fields or _class_of(node) == "struct":
            field = _field(name, fields, tuple(node) if _class_of(node) == "struct" else ())
            name, node = f"{name}.{field}", node[field]
            _check_class(name, _class_of(node))
        return _hdf5_value(node)


def _class_of(node: Any) -> str:
    return bytes(node.attrs.get("MATLAB_class", b"array of structs")).decode()


def _hdf5_value(node: Any) -> Any:
    if "MATLAB_sparse" in node.attrs:
        shape = int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
        check_sparse_fits(shape, 0)
        if "data" not in node:
            return scipy.sparse.csc_array(shape)
        indices = (_hdf5_array(node[part]).astype(np.int64) for part in ("ir", "jc"))
        return scipy.sparse.csc_array((_hdf5_array(node["data"]), *indices), shape=shape)
    if node.attrs.get("MATLAB_empty"):  # Its data are then its shape.
        return np.empty((0, 0))
    value = _hdf5_array(node)
    if _class_of(node) == "char":
        return np.array(["".join(map(chr, codes)) for codes in value])
    if _class_of(node) == "cell":
        return _from_cells([_hdf5_value(node.file[cell]) for cell in value.flat], value.shape)
    return value


def _hdf5_array(dataset: Any) -> np.ndarray:
    check_fits(dataset.shape[::-1], max(dataset.dtype.itemsize, 8) * dataset.size)
    value = dataset[()].T
    return value["real"] + 1j * value["imag"] if value.dtype.names else value


def _from_cells(cells: list[Any], shape: tuple[int, ...]) -> np.ndarray:
    if any(cell is None or np.size(cell) != 1 for cell in cells):
        raise ValueError(
            "it is empty, or its cells do not hold one value each. Convert it with cell2mat."
        )
    return np.array([cell.item() for cell in cells]).reshape(shape)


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
    return _from_cells(list(value.flat), value.shape) if value.dtype.hasobject else value


def _list_variables(stream: IO[bytes]) -> dict[str, tuple[tuple[int, ...], str]]:
    """The shape and class of each variable."""
    try:
        found = scipy.io.whosmat(stream)
    except TypeError:  # SciPy cannot list a string or a table, so they are taken one by one.
        found = []
        for name, alone in scipy.io.matlab.varmats_from_mat(stream):
            try:
                found += scipy.io.whosmat(alone)
            except TypeError:
                own_name, kind = _name_and_class(scipy.io.loadmat(alone)[name])
                found.append((own_name or name, (), kind))
    return {name: (shape, kind) for name, shape, kind in found if not name.startswith("__")}


def _name_and_class(opaque: np.ndarray) -> tuple[str, str]:
    if "_Class" in (opaque.dtype.names or ()):  # From SciPy 1.18, which keeps the name outside.
        return "", str(opaque["_Class"].item())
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
