"""Refuse at once what cannot fit in memory."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

# Below this, asking the system would cost more than the allocation.
_ALWAYS_FITS = 2**26
_OWN_PROCESS, _CONTROL_GROUPS = Path("/proc/self"), Path("/sys/fs/cgroup")


def available_bytes() -> float:
    """The least of physical memory, the container's limit, and what this process may still take."""
    if sys.platform == "win32":
        return min(_windows_limits(), default=float("inf"))
    return min([*_posix_limits(), *_container_limits()])


def _posix_limits() -> Iterator[int]:
    """Physical memory, and what `ulimit -v` leaves."""
    import resource

    page = os.sysconf("SC_PAGE_SIZE")
    yield page * os.sysconf("SC_PHYS_PAGES")
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    if address_space != resource.RLIM_INFINITY:
        yield address_space
        with suppress(OSError):
            yield address_space - page * int((_OWN_PROCESS / "statm").read_text().split()[0])


def _container_limits() -> Iterator[int]:
    """The limits of this process's control group and of those above it, in either version."""
    groups = {}
    with suppress(OSError, ValueError):
        for line in (_OWN_PROCESS / "cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            groups.update(dict.fromkeys(controllers.split(","), path))
    # Version 2 has one tree, with no name. Version 1 has a tree for each controller.
    for tree, file in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = PurePosixPath(groups.get(tree, "").lstrip("/"))
        for group in (own, *own.parents):
            with suppress(OSError, ValueError):  # A container sees its own group as the root.
                yield int((_CONTROL_GROUPS / tree / group / file).read_text())


class _MemoryStatus(ctypes.Structure):
    """Windows's MEMORYSTATUSEX."""

    _fields_ = (
        ("length", ctypes.c_uint32),
        ("load", ctypes.c_uint32),
        ("physical", ctypes.c_uint64),
        ("free_physical", ctypes.c_uint64),
        ("commit_limit", ctypes.c_uint64),
        ("free_commit", ctypes.c_uint64),
        ("address_space", ctypes.c_uint64),
        ("free_address_space", ctypes.c_uint64),
        ("reserved", ctypes.c_uint64),
    )


def _windows_limits() -> Iterator[int]:
    """Physical memory, and what this process may still commit and address."""
    status = _MemoryStatus(length=ctypes.sizeof(_MemoryStatus))
    kernel = vars(ctypes)["windll"].kernel32  # The attribute exists on Windows alone.
    if kernel.GlobalMemoryStatusEx(ctypes.pointer(status)):
        yield from (status.physical, status.free_commit, status.free_address_space)


def fits(size: float) -> bool:
    """Whether `size` more bytes can be had."""
    return size <= _ALWAYS_FITS or size <= available_bytes()


def require_memory(size: float, request: str, alternative: str) -> None:
    if not fits(size):
        raise ValueError(
            f"{request} needs about {size / 2**30:,.1f} GiB of memory, but only "
            f"{available_bytes() / 2**30:,.1f} GiB can be had. {alternative}"
        )
