"""From a file, compressed or not, to blocks of its text. No file is held in memory whole."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from admmkit.cli.files.guards import check_growth

_UNPACKERS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh[1-9]1AY": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_BYTE_ORDER_MARKS = {  # UTF-32 comes first, since its mark starts with that of UTF-16.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Invisible characters go, and the full-width forms of East Asian keyboards become ASCII.
_PLAIN_FORMS = {0xFEFF: None, 0x200B: None} | {0xFEE0 + code: code for code in range(0x21, 0x7F)}
# A byte that is not UTF-8 is taken for cp1252. Code pages agree on digits, so a wrong guess can
# garble a name but never a number.
_PLAIN_FORMS |= {0xDC00 + b: ord(bytes([b]).decode("cp1252", "replace")) for b in range(128, 256)}
BLOCK_SIZE = 2**17
# Where each cell becomes a Python string, as it does in a sample.
_MEMORY_PER_CHARACTER = 30
_MOST_LINES_IN_A_CELL = 100


@contextmanager
def unpacked(path: Path) -> Iterator[io.BufferedReader]:
    """Open `path`, through gzip, bzip2 or xz if its first bytes call for it."""
    with path.open("rb") as stream:
        start = stream.peek(8)
        for signature, unpack in _UNPACKERS.items():
            if re.match(signature, start):
                try:
                    with io.BufferedReader(unpack(stream)) as inner:
                        yield inner
                except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
                    raise ValueError(
                        f"this is not text but compressed data, which are damaged ({error}). "
                        "Copy the file again."
                    ) from None
                return
        yield stream


def read_unpacked(path: Path, memory_per_byte: float) -> bytes:
    """Return all of a file, but stop unpacking as soon as its reader would run out of memory."""
    data = io.BytesIO()
    with unpacked(path) as stream:
        while data.write(stream.read(2**22)):
            check_growth(memory_per_byte * data.tell(), "Save less of it.")
    return data.getvalue()


def text_blocks(path: Path) -> Iterator[str]:
    """Yield the text in blocks of whole records, with a newline for every kind of line end."""
    with unpacked(path) as raw:
        encoding = _encoding(raw.peek(4096))
        errors = "surrogateescape" if encoding == "utf-8" else "replace"
        with io.TextIOWrapper(raw, encoding, errors, newline="") as stream:
            while block := stream.read(BLOCK_SIZE):
                block += _rest_of_line(stream)
                if block.endswith("\r"):  # It may be the first of \r\r\n, which is one line end.
                    block += _rest_of_line(stream)
                is_in_quotes = '"' in block and block.count('"') % 2
                for _ in range(_MOST_LINES_IN_A_CELL if is_in_quotes else 0):
                    block += (line := _rest_of_line(stream))
                    if line.count('"') % 2:
                        break
                yield _cleaned(block)


def in_plain_forms(text: str) -> str:
    """Spell alike what looks alike, so that numbers are read and names match."""
    return text if text.isascii() else unicodedata.normalize("NFC", text.translate(_PLAIN_FORMS))


def check_text_fits(characters: int) -> None:
    """Refuse text that cannot be split into cells in the memory here."""
    check_growth(_MEMORY_PER_CHARACTER * characters, "Save it as .npy or .mat.")


def _encoding(start: bytes) -> str:
    for mark, name in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return name
    # UTF-16 has its zeros at every other place, unlike padding.
    surplus = start[1::2].count(0) - start[::2].count(0)
    if abs(surplus) > max(len(start) / 4, 1):
        return "utf-16-le" if surplus > 0 else "utf-16-be"
    return "utf-8"


def _rest_of_line(stream: io.TextIOWrapper) -> str:
    parts = [stream.readline(BLOCK_SIZE)]
    while parts[-1] and not parts[-1].endswith(("\n", "\r")):
        check_text_fits(len(parts) * BLOCK_SIZE)
        parts.append(stream.readline(BLOCK_SIZE))
    return "".join(parts)


def _cleaned(block: str) -> str:
    block = in_plain_forms(block)
    if "\r" in block:
        block = block.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return block.rstrip("\x1a")
