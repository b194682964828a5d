"""Images give the numbers that they store."""

import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageOps

from admmkit.cli.files.reading import Files, Source


def read(path, name=None):
    return Files().measurements(Source(path, name))


def noise(shape, kind="u1"):
    return np.random.default_rng(0).uniform(-100 * (kind[0] != "u"), 100, shape).astype(kind)


GREY = np.arange(12).reshape(3, 4)


@pytest.mark.parametrize(
    ("name", "pixels"),
    [
        ("a.png", GREY.astype(np.uint8)),
        ("a.png", 5000 * GREY.astype(np.uint16)),
        ("a.png", np.dstack([GREY, 2 * GREY, 3 * GREY]).astype(np.uint8)),
        ("a.tif", GREY.astype(np.float32) / 8 - 1),
    ],
)
def test_pixels_keep_their_values(tmp_path, name, pixels):
    Image.fromarray(pixels).save(tmp_path / name)
    assert_array_equal(read(tmp_path / name).values, pixels)


def png(width, height, depth, colour_type, data):
    def chunk(kind, body):
        return (
            struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))
        )

    header = chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, depth, colour_type, 0, 0, 0))
    return b"\x89PNG\r\n\x1a\n" + header + chunk(b"IDAT", zlib.compress(data)) + chunk(b"IEND", b"")


def test_a_png_that_would_be_read_in_part_is_refused(command):
    Path("deep.png").write_bytes(png(1, 1, 16, 2, bytes(7)))
    assert "16 bits" in command("--y deep.png L0", 2)


@pytest.mark.parametrize(("depth", "right"), [(1, [1, 0]), (2, [2, 3]), (4, [11, 1])])
def test_few_bits_are_not_stretched(tmp_path, depth, right):
    (tmp_path / "a.png").write_bytes(png(2, 1, depth, 0, bytes([0, 0b10110001])))
    assert read(tmp_path / "a.png").values.tolist() == [right]


@pytest.mark.parametrize("kind", ["u1", "i1", "u2", "i2", "u4", "i4", "f2", "f4", "f8", "c8"])
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("compression", [None, "zlib", "lzw"])
def test_every_type_of_tiff(tmp_path, kind, order, compression):
    pixels = noise((4, 6), kind)
    tifffile.imwrite(tmp_path / "a.tif", pixels, byteorder=order, compression=compression)
    assert_array_equal(read(tmp_path / "a.tif").values, pixels)


@pytest.mark.parametrize(
    ("shape", "options", "axes", "dims"),
    [
        ((4, 6), {"photometric": "miniswhite"}, (0, 1), (4, 6)),
        ((4, 6), {"colormap": noise((3, 256), "u2")}, (0, 1), (4, 6)),
        ((3, 4, 6), {"photometric": "rgb", "planarconfig": "separate"}, (1, 2, 0), (4, 6)),
        ((4, 6, 2), {"planarconfig": "contig", "extrasamples": [0]}, (0, 1, 2), (4, 6)),
        ((5, 4, 6), {"metadata": None}, (0, 1, 2), (5, 4, 6)),
        ((5, 4, 3), {"photometric": "minisblack"}, (0, 1, 2), (5, 4, 3)),
        ((5, 2, 4, 6), {"imagej": True, "truncate": True}, (0, 2, 3, 1), (5, 4, 6)),
    ],
)
def test_slices_come_first_and_bands_last(tmp_path, shape, options, axes, dims):
    tifffile.imwrite(tmp_path / "a.tif", noise(shape), **options)
    matrix = read(tmp_path / "a.tif")
    assert_array_equal(matrix.values, noise(shape).transpose(axes))
    assert matrix.dims == dims


@pytest.mark.parametrize("corner", range(1, 9))
def test_a_tiff_is_turned_upright(tmp_path, corner):
    tifffile.imwrite(tmp_path / "a.tif", noise((4, 6)), extratags=[(274, "H", 1, corner)])
    picture = Image.fromarray(noise((4, 6)))
    picture.getexif()[274] = corner
    assert_array_equal(read(tmp_path / "a.tif").values, ImageOps.exif_transpose(picture))


def test_pages_are_a_stack_if_alike_and_otherwise_numbered(tmp_path):
    path, stack = tmp_path / "a.tif", noise((2, 4, 6))
    for page in stack:
        tifffile.imwrite(path, page, append=True)
    tifffile.imwrite(path, noise((3, 2)), append=True, subfiletype=1)  # A thumbnail.
    assert_array_equal(read(path).values, stack)
    tifffile.imwrite(path, noise((5, 5)), append=True)
    with pytest.raises(LookupError, match="Pick one"):
        read(path)
    assert_array_equal(read(path, "3").values, noise((5, 5)))


def test_transparency_is_dropped_aloud(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", noise((4, 6, 4)), photometric="rgb")
    with pytest.warns(UserWarning, match="transparency"):
        assert_array_equal(read(tmp_path / "a.tif").values, noise((4, 6, 4))[..., :3])


@pytest.mark.parametrize(
    "options", [{}, {"metadata": None, "compression": "zlib"}, {"imagej": True, "truncate": True}]
)
def test_a_stack_that_is_cut_short_is_refused(tmp_path, options):
    path, stack = tmp_path / "a.tif", noise((5, 8, 6), "u2")
    tifffile.imwrite(path, stack, **options)
    whole = path.read_bytes()
    for end in range(0, len(whole), 23):
        path.write_bytes(whole[:end])
        try:
            values = read(path).values
        except ValueError:
            continue
        assert_array_equal(values, stack)


@pytest.mark.parametrize(
    ("shape", "kind", "options"),
    [
        ((5, 4, 6), "f8", {}),
        ((5, 4, 3), "u1", {"photometric": "minisblack"}),
        ((4, 6, 3), "u2", {}),
        ((4, 6, 3), "f4", {"photometric": "rgb"}),
        ((4, 6, 2), "i2", {"planarconfig": "contig"}),
    ],
)
def test_a_tiff_comes_back_in_its_own_form(command, shape, kind, options):
    tifffile.imwrite("y.tif", pixels := noise(shape, kind), **options)
    command("--y y.tif L0 --out x.tif")
    assert_allclose(tifffile.imread("x.tif"), pixels, rtol=1e-12)
    assert read(Path("x.tif")).dims == read(Path("y.tif")).dims
