"""Which reader a file gets."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from admmkit.cli.files import binary, images, libsvm, matlab, r_data, workbook
from admmkit.cli.files.text import TextFile

# These read just the array that is asked for.
_ARRAY_READERS = {
    (".npy",): binary.read_npy,
    (".npz",): binary.read_npz,
    (".mat",): matlab.read_mat,
    (".mtx", ".mtx.gz", ".mtx.bz2"): binary.read_mtx,
}
# These read all that a file holds: an array, a table, or a dict of them by name.
_CONTENT_READERS = {
    (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"): workbook.read_workbook,
    (".rds", ".rda", ".rdata"): r_data.read_r,
    tuple(images.FORMATS): images.read_image,
}
_REMEDIES = {
    (".jpg", ".jpeg", ".gif", ".bmp"): "Save the image as PNG or TIFF.",
    (".pkl", ".pickle"): "A pickle could run code. Save the array with numpy.save.",
    (".zip", ".tar", ".tar.gz", ".tgz"): "Unpack it first.",
}


def array_reader(path: Path) -> Callable[[Path, str | None], Any] | None:
    """The function that reads one array of this file by name, if it is such a file."""
    return _by_suffix(path, _ARRAY_READERS)


def open_contents(path: Path) -> Any:
    """What any other file holds."""
    if remedy := _by_suffix(path, _REMEDIES):
        raise ValueError(f"{path.suffix} files are not read. {remedy}")
    if read := _by_suffix(path, _CONTENT_READERS):
        return read(path)
    return libsvm.read_libsvm(path) if libsvm.is_libsvm(path) else TextFile(path)


def _by_suffix(path: Path, choices: dict[tuple[str, ...], Any]) -> Any:
    name = path.name.lower()
    return next((choice for suffixes, choice in choices.items() if name.endswith(suffixes)), None)
