"""Read and write PNG and TIFF images with Pillow. Pixels keep the values that the file stores."""

import warnings
from pathlib import Path
from typing import IO

import numpy as np

from admmkit._extras import require
from admmkit.cli.files.guards import check_fits
from admmkit.cli.files.matrix import Matrix

FORMATS = {".png": "PNG", ".tif": "TIFF", ".tiff": "TIFF"}
_SAVE_AS_ARRAY = "Save it as .npy or .mat."


def read_image(path: Path) -> Matrix:
    """Return height × width pixels, by 3 channels if they are in colour."""
    pillow = require("PIL.Image", "files")
    pillow.MAX_IMAGE_PIXELS = None  # type: ignore[attr-defined]  # The memory decides, below.
    with pillow.open(path, formats=["PNG", "TIFF"]) as image:
        shape = image.height, image.width
        check_fits(shape, 16 * image.height * image.width * len(image.getbands()))
        if getattr(image, "n_frames", 1) > 1:
            raise ValueError(f"it holds {image.n_frames} images, and not one. {_SAVE_AS_ARRAY}")
        if len(image.getbands()) > 1 and any(";16" in str(tile[3]) for tile in image.tile):
            raise ValueError(f"its channels have 16 bits, and only 8 can be read. {_SAVE_AS_ARRAY}")
        image = require("PIL.ImageOps", "files").exif_transpose(image)
        if len(image.getbands()) > 1 or image.mode in ("P", "1"):
            pixels = _without_alpha(np.asarray(image.convert("RGBA")))
        else:
            pixels = np.asarray(image)
    matrix = Matrix.of_array(pixels)
    matrix.pixel_type = pixels.dtype.newbyteorder("=")
    kind = "colour" if pixels.ndim == 3 else "grey"
    matrix.notes.append(f"a {kind} image, with values from {pixels.min():g} to {pixels.max():g}")
    return matrix


def _without_alpha(pixels: np.ndarray) -> np.ndarray:
    if pixels[..., 3].min() < 255:
        warnings.warn("its transparency is ignored.", stacklevel=1)
    is_grey = (pixels[..., :2] == pixels[..., 1:3]).all()
    return pixels[..., 0] if is_grey else pixels[..., :3]


def is_picture(shape: tuple[int, ...]) -> bool:
    """Say whether an array of this shape is a grey or a colour image."""
    return len(shape) == 2 or shape[2:] == (3,)


def write_image(stream: IO[bytes], x: np.ndarray, suffix: str, like: np.dtype | None) -> str:
    """Write `x`, with pixels `like` those that were read, and say what that did to its values."""
    if FORMATS[suffix] == "TIFF" and x.ndim == 2:
        pixels, note = x.astype(np.float32), "as 32-bit floats"
    elif like in (np.uint8, np.uint16):
        top = np.iinfo(like).max
        pixels, note = np.clip(x.round(), 0, top).astype(like), f"rounded to 0 to {top}"
        if clipped := np.count_nonzero(pixels != x.round()):
            note += f", with {clipped} values clipped"
    else:
        low, high = x.min(), x.max()
        pixels = np.round(255 * (x - low) / (high - low or 1)).astype(np.uint8)
        note = f"with {low:g} as 0 and {high:g} as 255"
    require("PIL.Image", "files").fromarray(pixels).save(stream, FORMATS[suffix])
    return note
