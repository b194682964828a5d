"""Keep Numba's cache from serving machine code that an upgrade or an edit has outdated.

Numba renews a cached function when its own file changes. But the machine code also holds the
functions that it calls and the constants that it reads, and pip leaves the cache behind.
"""

import hashlib
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any


@cache
def source_digest() -> str | None:
    """A digest of all the code that admmkit's kernels can use, or None if that cannot be read."""
    digest = hashlib.sha256()
    try:
        package = files("admmkit")
        for source in (package / "arrays.py", *_sources(package / "kernels")):
            digest.update(source.read_bytes())
    except OSError:
        return None
    return digest.hexdigest()[:12]


def _sources(folder: Any) -> Iterator[Any]:
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.name.endswith(".py"):
            yield entry
        elif entry.is_dir() and entry.name != "__pycache__":
            yield from _sources(entry)


@cache
def discard_outdated(folder: str, module: str) -> None:
    """Delete what other versions of the kernels in `module` have left in its cache `folder`."""
    for path in Path(folder).glob(f"{module.rpartition('.')[2]}.*.nb[ic]"):
        if f"_{source_digest()}-" not in path.name:
            with suppress(OSError):  # Another process may be doing the same.
                path.unlink()
