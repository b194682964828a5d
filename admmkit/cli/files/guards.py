"""Keep a library's reader from using up the memory, or from crashing the command."""

import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import IO, Any, TypeVar

from admmkit.memory import available_bytes, fits, require_memory

T = TypeVar("T")
_FORKS = sys.platform == "linux"
_ANSWER_AFRESH = (
    "import pickle, sys; sys.path[:] = sys.argv[1:]; "
    "pickle.load(sys.stdin.buffer)(sys.stdout.buffer)"
)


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
    """Call `read` in a process whose crash, on a damaged or huge file, can be reported.

    This does without `multiprocessing`, whose workers may not start processes of their own.
    """
    job = partial(_answer, partial(read, *arguments))
    if _FORKS:  # That spares the imports.
        reply = _reply_of_fork(job)
    else:
        command = [sys.executable, "-P", "-c", _ANSWER_AFRESH, *sys.path]
        reply = subprocess.run(command, input=pickle.dumps(job), stdout=subprocess.PIPE).stdout
    try:
        value, error = pickle.loads(reply)
    except (EOFError, pickle.UnpicklingError):
        raise ValueError(
            "it is damaged, or too large for the memory here: the reader crashed on it. "
            "Copy or save the file again."
        ) from None
    if error:
        raise error
    return value


def _reply_of_fork(job: Callable[[IO[bytes]], None]) -> bytes:
    ends = os.pipe()
    with open(ends[0], "rb") as receiver, open(ends[1], "wb") as sender:
        if not (child := os.fork()):
            try:
                receiver.close()
                job(sender)
            finally:
                os._exit(0)
        try:
            sender.close()
            return receiver.read()
        finally:
            with suppress(ProcessLookupError, ChildProcessError):
                os.kill(child, signal.SIGKILL)  # After an interrupt, it may still be reading.
                os.waitpid(child, 0)


def _answer(read: Callable[[], Any], stream: IO[bytes]) -> None:
    _limit_memory()
    try:
        reply: tuple[Any, Exception | None] = read(), None
    except Exception as error:
        reply = None, error
    pickle.dump(reply, stream)
    stream.flush()


def _limit_memory() -> None:
    """Make an allocation that cannot fit fail at once, where no header gave warning of it."""
    if sys.platform == "linux":
        import resource

        with suppress(OSError, ValueError):
            pages = int(Path("/proc/self/statm").read_text().split()[0])
            limit = pages * resource.getpagesize() + int(available_bytes())
            resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
