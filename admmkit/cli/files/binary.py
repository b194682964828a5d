"""Read .npy, .npz and .mtx files through NumPy and SciPy, checking each header first.

Those readers allocate whatever a header claims, so the claim is weighed before they run.
"""

import io
import math
import re
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io
import scipy.sparse

from admmkit.cli.files.guards import check_fits, check_sparse_fits
from admmkit.cli.files.names import choose, refuse_name
from admmkit.cli.files.streams import read_unpacked


def read_npy(path: Path, name: str | None) -> Any:
    """Return the array of a .npy file."""
    refuse_name(name)
    with path.open("rb") as stream:
        return _read_npy_stream(stream, path.stat().st_size)


def read_npz(path: Path, name: str | None) -> Any:
    """Return one array of a .npz file, or the matrix that `scipy.sparse.save_npz` wrote."""
    with zipfile.ZipFile(path) as archive:
        members = {info.filename.removesuffix(".npy"): info for info in archive.infolist()}

        def read(member: str) -> np.ndarray:
            with archive.open(members[member]) as stream:
                return _read_npy_stream(stream, members[member].file_size)

        if name or not {"format", "shape", "data"} <= members.keys():
            return read(choose(name, members))
        for info in members.values():
            with archive.open(info) as stream:
                _check_npy_header(stream, info.file_size)
        check_sparse_fits(read("shape").tolist(), 0)
    return scipy.sparse.load_npz(path)


def read_mtx(path: Path, name: str | None) -> Any:
    """Return the matrix of a Matrix Market file, which may be compressed."""
    refuse_name(name)
    data = read_unpacked(path, memory_per_byte=3).removeprefix(b"\xef\xbb\xbf").rstrip() + b"\n"
    rows, columns, entries, layout, field, symmetry = scipy.io.mminfo(io.BytesIO(data))
    if layout == "array":
        check_fits((rows, columns), 8 * rows * columns)
        diagonal = -rows if symmetry == "skew-symmetric" else rows
        entries = rows * columns if symmetry == "general" else (rows * columns + diagonal) // 2
    else:
        check_sparse_fits((rows, columns), entries)
    # SciPy would fill up a symmetric array with zeros.
    if (found := _count_mtx_entries(data, layout, field)) != entries:
        raise ValueError(f"its header claims {entries:,} entries, but it has {found:,}.")
    matrix = scipy.io.mmread(io.BytesIO(data))
    if layout != "array" and symmetry != "general" and matrix.tocsr().nnz < matrix.nnz:
        raise ValueError(
            f"it is {symmetry}, but gives an entry twice. Keep one triangle, or call it general."
        )
    return matrix


def _count_mtx_entries(data: bytes, layout: str, field: str) -> int:
    """Check each too. SciPy ignores the rest of a line, so that it would read 1,5 and 1D+3 as 1."""
    real = rb"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|(?i:nan|inf|infinity))"
    values = {"pattern": [], "integer": [rb"[-+]?\d+"], "complex": [real, real]}.get(field, [real])
    entry = rb"[ \t]+".join([rb"\d+"] * (2 if layout == "coordinate" else 0) + values)
    size_line = re.search(rb"^[ \t]*\d.*\n", data, re.M)
    start = size_line.end() if size_line else len(data)
    other_line = re.compile(rb"^(?![ \t]*(?:" + entry + rb")?[ \t\r]*$).+", re.M)
    if wrong := other_line.search(data, start):
        line = data.count(b"\n", 0, wrong.start()) + 1
        found = wrong[0].strip()[:60].decode(errors="replace")
        raise ValueError(f"line {line}: {found!r} is not an entry of a {field} {layout} matrix.")
    blank_lines = re.compile(rb"\n[ \t\r]*(?=\n)").findall(data, start - 1)
    return data.count(b"\n", start) - len(blank_lines)


def _read_npy_stream(stream: IO[bytes], size: int) -> np.ndarray:
    _check_npy_header(stream, size)
    stream.seek(0)
    return np.lib.format.read_array(stream, allow_pickle=False)


def _check_npy_header(stream: IO[bytes], size: int) -> None:
    if np.lib.format.read_magic(stream) == (1, 0):
        shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(stream)
    if dtype.hasobject:
        raise ValueError(
            "it holds pickled objects, which could run code and are never loaded. "
            "Save it again from np.asarray(..., dtype=float), or dtype=str for labels."
        )
    entries = math.prod(shape)
    check_fits(shape, max(dtype.itemsize, 8) * entries)
    if dtype.itemsize * entries > size:
        raise ValueError(f"its header claims the shape {shape}, but it has only {size:,} bytes.")
