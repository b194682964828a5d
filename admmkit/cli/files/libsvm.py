"""Read libsvm's sparse text, ``label index:value ...``, with scikit-learn's compiled reader."""

import io
import re
from pathlib import Path
from typing import Any

from admmkit._extras import require
from admmkit.cli.files.guards import check_sparse_fits
from admmkit.cli.files.matrix import Matrix
from admmkit.cli.files.streams import read_unpacked, unpacked

_NUMBER = rb"[-+]?[\d.]+(?:[eE][-+]?\d+)?"
_LINE = re.compile(rb"\s*" + _NUMBER + rb"(\s+(qid|\d+):" + _NUMBER + rb")*\s*")
_CLOCK_TIMES = re.compile(rb"\S+\s+\d\d?:[0-5]\d\s*")
_BYTES_SAMPLED = 2**14


class PhiAndY(dict):
    """A file that holds one Φ and one y, so that neither needs to be named."""


def is_libsvm(path: Path) -> bool:
    """Say whether the first lines are in this format, whose files have no suffix of their own."""
    if not path.is_file():  # A pipe cannot be read twice.
        return False
    with unpacked(path) as stream:
        start = stream.read(_BYTES_SAMPLED)
    if len(start) == _BYTES_SAMPLED:
        start = start.rpartition(b" ")[0]  # The last entry may be cut short.
    lines = [text for line in start.splitlines() if (text := line.partition(b"#")[0].strip())]
    has_entries = b":" in b"".join(lines) and not all(map(_CLOCK_TIMES.fullmatch, lines))
    return has_entries and all(map(_LINE.fullmatch, lines))


def read_libsvm(path: Path) -> dict[str, Any]:
    """Return Φ, which stays sparse, and y."""
    datasets = require("sklearn.datasets", "files")
    text = io.BytesIO(read_unpacked(path, memory_per_byte=6))
    Phi, y = datasets.load_svmlight_file(text, zero_based=True)
    check_sparse_fits(Phi.shape, Phi.nnz)
    first = int(Phi.nnz > 0 and Phi.indices.min() > 0)
    matrix = Matrix.of_array(Phi[:, first:])
    matrix.notes.append(f"libsvm's format, with columns counted from {first}")
    return PhiAndY(Phi=matrix, y=y)
