"""Keep a library's reader from using up the memory, or from crashing the command."""

import sys
from collections.abc import Callable, Iterable
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from admmkit.memory import available_bytes, fits, require_memory

T = TypeVar("T")


def check_fits(shape: Iterable[int], size: int) -> None:
    """Refuse an array of `size` bytes before its reader allocates it."""
    require_memory(
        size,
        f"its header claims the shape {tuple(shape)}, which",
        "If the file is sound, make it sparse or smaller.",
    )


def check_sparse_fits(shape: Iterable[int], entries: int) -> None:
    # However few the entries, x and y are dense.
    check_fits(shape, 8 * sum(shape) + 16 * entries)


def check_growth(size: float, remedy: str) -> None:
    """Stop a reading that has come to need `size` bytes, with an unknown amount to follow."""
    if not fits(size):
        raise ValueError(
            f"it is too large for the memory here, of which {available_bytes() / 2**30:,.1f} GiB "
            f"can be had. {remedy}"
        )


def in_own_process(read: Callable[..., T], *arguments: Any) -> T:
    """Call `read` in a process whose crash, on a damaged or huge file, can be reported."""
    with ProcessPoolExecutor(1, initializer=_limit_memory) as worker:
        try:
            return worker.submit(read, *arguments).result()
        except BrokenExecutor:
            raise ValueError(
                "it is damaged, or too large for the memory here: the reader crashed on it. "
                "Copy or save the file again."
            ) from None


def _limit_memory() -> None:
    """Make an allocation that cannot fit fail at once, where no header gave warning of it."""
    if sys.platform == "linux":
        import resource

        with suppress(OSError, ValueError):
            pages = int(Path("/proc/self/statm").read_text().split()[0])
            limit = pages * resource.getpagesize() + int(available_bytes())
            resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
