"""The memory limit is found on each kind of system, of which these are mock-ups."""

import ctypes
import struct
import sys
from types import SimpleNamespace

import pytest

from admmkit import memory

LIMIT, NO_LIMIT = 100_000_000, 9223372036854771712
SYSTEMS = {
    "v2 container": ("0::/", {"memory.max": LIMIT}),
    "v2 job": ("0::/job/step", {"job/memory.max": LIMIT, "job/step/memory.max": "max"}),
    "v1 container": ("4:memory:/docker/1f", {"memory/memory.limit_in_bytes": LIMIT}),
    "v1 job": (
        "5:cpu,cpuacct:/other\n4:memory:/job/step\n0::/",
        {
            "memory/memory.limit_in_bytes": NO_LIMIT,
            "memory/job/step/memory.limit_in_bytes": LIMIT,
            "memory/other/memory.limit_in_bytes": 1,
        },
    ),
}


@pytest.mark.skipif(sys.platform == "win32", reason="It has no control groups.")
@pytest.mark.parametrize("system", SYSTEMS)
def test_control_groups(system, tmp_path, monkeypatch):
    membership, limits = SYSTEMS[system]
    for name, text in {"cgroup": membership, **limits}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(memory, "_OWN_PROCESS", tmp_path)
    monkeypatch.setattr(memory, "_CONTROL_GROUPS", tmp_path)
    assert memory.fits(LIMIT) and not memory.fits(LIMIT + 1)


def test_windows(monkeypatch):
    def fill(pointer):
        """MEMORYSTATUSEX is 64 bytes: two 32-bit fields, then the physical memory and six more."""
        assert ctypes.string_at(pointer, 4) == struct.pack("I", 64)
        ctypes.memmove(pointer, struct.pack("2I7Q", 64, 50, LIMIT, 1, *[2 * LIMIT] * 4, 0), 64)
        return 1

    windll = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=fill))
    monkeypatch.setattr(ctypes, "windll", windll, raising=False)
    monkeypatch.setattr(memory, "sys", SimpleNamespace(platform="win32"))
    assert memory.fits(LIMIT) and not memory.fits(LIMIT + 1)
