"""Read and write TIFF with tifffile, and PNG with Pillow. Pixels keep their stored values."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import IO, Any

import numpy as np

from admmkit._extras import require
from admmkit.cli.files.guards import check_fits
from admmkit.cli.files.matrix import Matrix

#: The library that writes each suffix.
FORMATS = {".png": "PIL.Image", ".tif": "tifffile", ".tiff": "tifffile"}
# Pillow stretches grey levels of 2 and 4 bits over 0 to 255, by these factors.
_STRETCHES = {"L;2": 85, "L;4": 17}


def read_image(path: Path) -> Matrix | dict[str, Matrix]:
    """Return the pixels, with any slices first and any bands last. Unlike images are numbered."""
    with path.open("rb") as stream:
        start = stream.read(4)
    is_tiff = start[:2] in (b"II", b"MM") or (start != b"\x89PNG" and path.suffix.lower() != ".png")
    return _read_tiff(path) if is_tiff else _read_png(path)


def _read_tiff(path: Path) -> Matrix | dict[str, Matrix]:
    with _heeding_log(), require("tifffile", "files").TiffFile(path) as file:
        found = [each for each in file.series if not each.keyframe.is_reduced] or file.series
        if not found:
            raise ValueError("it holds no image. If it should, copy the file again.")
        check_fits(found[0].shape, 24 * sum(each.size for each in found))
        images = [_read_series(each) for each in found]
    if len({(pixels.shape, has_bands) for pixels, has_bands in images}) > 1:
        return {str(number): _as_matrix(*image) for number, image in enumerate(images, 1)}
    # Slices that were written one by one are each a series.
    slices, has_bands = [pixels for pixels, _ in images], images[0][1]
    return _as_matrix(np.stack(slices) if len(slices) > 1 else slices[0], has_bands)


def _read_series(series: Any) -> tuple[np.ndarray, bool]:
    """The upright pixels, and whether their last axis is one of bands."""
    page, axes = series.keyframe, series.axes
    try:
        pixels = series.asarray()
    except (ValueError, ImportError, NotImplementedError) as error:
        if "imagecodecs" in str(error):
            require("imagecodecs", "files")
        raise ValueError(f"its pixels cannot be read ({error}). Save it again.") from None
    if "Y" in axes and "X" in axes:  # The tag says which corner was stored first.
        down, across, corner = axes.index("Y"), axes.index("X"), page.tags.valueof(274, 1)
        pixels = pixels.swapaxes(down, across) if corner in (5, 6, 7, 8) else pixels
        pixels = np.flip(pixels, (down,) * (corner in (3, 4, 7, 8)))
        pixels = np.flip(pixels, (across,) * (corner in (2, 3, 6, 7)))
    bands = [place for place, axis in enumerate(axes) if axis in "CS"]
    if not bands:
        return pixels, False
    pixels = np.moveaxis(pixels, bands, range(-len(bands), 0))
    pixels = pixels.reshape(*pixels.shape[: -len(bands)], -1)
    # Channels of a microscope are all measurements, whatever one of them looks like.
    has_alpha = "C" not in axes and tuple(page.extrasamples)[-1:] in ((1,), (2,))
    return _plain_bands(pixels, has_alpha and pixels.dtype.kind == "u")


@contextmanager
def _heeding_log() -> Iterator[None]:
    """tifffile only logs that it has lost pages, or filled some with zeros."""
    log, kept = logging.getLogger("tifffile"), BufferingHandler(capacity=2**62)
    kept.setLevel(logging.WARNING)
    log.addHandler(kept)
    try:
        yield
    finally:
        log.removeHandler(kept)
    for record in kept.buffer:
        message = record.getMessage()  # Its level differs between versions.
        if (record.levelno >= logging.ERROR or "corrupted" in message) and "TiffTag" not in message:
            raise ValueError(f"it is damaged ({message}). Copy the file again.")
        warnings.warn(message, stacklevel=1)


def _read_png(path: Path) -> Matrix:
    pillow = require("PIL.Image", "files")
    pillow.MAX_IMAGE_PIXELS = None  # type: ignore[attr-defined]  # The memory decides, below.
    with pillow.open(path) as image:
        bands, stored = len(image.getbands()), str(image.tile[0][3])
        check_fits((image.height, image.width), 16 * image.height * image.width * bands)
        if image.format != "PNG" or image.n_frames > 1 or (bands > 1 and ";16" in stored):
            raise ValueError(
                "only a still PNG is read, in grey or in colour of less than 16 bits. Save it as "
                "TIFF."
            )
        image = require("PIL.ImageOps", "files").exif_transpose(image)
        if image.mode == "P":
            warnings.warn("it is read as the colours of its palette, not as indices.", stacklevel=1)
        if bands > 1 or image.mode == "P":
            return _as_matrix(*_plain_bands(np.asarray(image.convert("RGBA")), has_alpha=True))
        pixels = np.asarray(image)
    return _as_matrix(pixels // _STRETCHES[stored] if stored in _STRETCHES else pixels, False)


def _plain_bands(pixels: np.ndarray, has_alpha: bool) -> tuple[np.ndarray, bool]:
    """Drop transparency, and colours that are all one grey. Say whether bands remain."""
    if has_alpha:
        if pixels[..., -1].min() < np.iinfo(pixels.dtype).max:
            warnings.warn("its last band, of transparency, is ignored.", stacklevel=1)
        pixels = pixels[..., :-1]
    is_grey = pixels.shape[-1] in (1, 3) and (pixels == pixels[..., :1]).all()
    return (pixels[..., 0], False) if is_grey else (pixels, True)


def _as_matrix(pixels: np.ndarray, has_bands: bool) -> Matrix:
    matrix = Matrix.of_array(pixels)
    matrix.pixel_type = pixels.dtype.newbyteorder("=")
    matrix.dims = pixels.shape[: pixels.ndim - has_bands]
    kind = f"an image of {pixels.shape[-1]} bands" if has_bands else "a grey image"
    low, high = (each.reduce(matrix.values, axis=None) for each in (np.fmin, np.fmax))
    matrix.notes.append(f"{kind}, with values from {low:g} to {high:g}")
    return matrix


def is_picture(shape: tuple[int, ...]) -> bool:
    """Say whether an array of this shape is a grey or a colour image."""
    return len(shape) == 2 or shape[2:] == (3,)


def can_hold(suffix: str, shape: tuple[int, ...]) -> bool:
    """Say whether an image file can hold an array of this shape."""
    return is_picture(shape) if suffix == ".png" else len(shape) > 1


def write_image(stream: IO[bytes], x: np.ndarray, suffix: str, y: Matrix) -> str:
    """Write `x`, with pixels like those of `y`, and say what that did to its values."""
    like, is_png = y.pixel_type, suffix == ".png"
    has_bands = y.values.shape[1] > 1 or (like is None and x.shape[2:] == (3,))
    is_colour = x.shape[2:] == (3,) and (has_bands or is_png)
    is_whole = like == np.uint8 or (like == np.uint16 and not (is_png and is_colour))
    if is_whole and like is not None and (is_png or is_colour):
        top = np.iinfo(like).max
        pixels, note = np.clip(x.round(), 0, top).astype(like), f"rounded to 0 to {top}"
        if clipped := np.count_nonzero(pixels != x.round()):
            note += f", with {clipped} values clipped"
    elif is_png or (is_colour and like is None):
        low, high = x.min(), x.max()
        pixels = np.round(255 * (x - low) / (high - low or 1)).astype(np.uint8)
        note = f"with {low:g} as 0 and {high:g} as 255"
    else:
        pixels = x.astype(np.float64 if like == np.float64 else np.float32)
        note = f"as {8 * pixels.itemsize}-bit floats"
    library = require(FORMATS[suffix], "files")
    if is_png:
        library.fromarray(pixels).save(stream, "PNG")
    else:
        library.imwrite(
            stream,
            pixels,
            photometric="rgb" if is_colour else "minisblack",
            planarconfig="contig" if has_bands else None,
        )
    return note
