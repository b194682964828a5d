"""Spread a long pass over the cores.

Kernels release the GIL, so plain threads do. Numba's own thread pool is not used: it is unsafe
after a fork or when two solves run at once, and its idle threads spin against those of BLAS.
A pass is cut by its length alone, so the answer does not depend on the number of cores.
"""

import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import cache
from typing import Any, TypeVar

Answer = TypeVar("Answer")

# A shorter pass is over before another thread has woken.
_LEAST_SHARED = 200_000
_MOST_PIECES = 8


def is_short(work: int) -> bool:
    """Whether a pass over `work` entries is left to one thread."""
    return work < _LEAST_SHARED


def piece_count(work: int) -> int:
    """Into how many pieces a pass over `work` entries is cut."""
    if is_short(work):
        return 1
    return 2 if work < 2 * _MOST_PIECES * _LEAST_SHARED else _MOST_PIECES


def spread(kernel: Callable[..., Any], n: int, work: int, *arguments: Any) -> Any:
    """Call ``kernel(start, stop, *arguments)`` on ranges that cover range(n), and add the answers.

    `work` is the number of entries that the whole pass touches.
    """
    if work < _LEAST_SHARED:
        return kernel(0, n, *arguments)
    count = piece_count(work)
    answers = run_all(count, lambda k: kernel(n * k // count, n * (k + 1) // count, *arguments))
    return None if answers[0] is None else sum(answers)


def run_all(count: int, task: Callable[[int], Answer]) -> list[Answer]:
    """``[task(k) for k in range(count)]``, shared between this thread and the pool."""
    threads = min(_thread_count(), count)

    def share(t: int) -> list[Answer]:
        return [task(k) for k in range(count * t // threads, count * (t + 1) // threads)]

    others: list[Future[list[Answer]]] = []
    try:
        others.extend(_begun(share, t) for t in range(1, threads))
        answers = share(0)
    finally:
        wait(others)  # Even after Ctrl-C, no thread may go on writing.
    return answers + [answer for other in others for answer in other.result()]


def _begun(share: Callable[[int], Answer], t: int) -> Future[Answer]:
    """``share(t)`` in the pool, or in this thread once the main one has ended, which closes it."""
    try:
        return _pool(os.getpid()).submit(share, t)
    except RuntimeError as error:
        if "shutdown" not in str(error):
            raise
    done: Future[Answer] = Future()
    done.set_result(share(t))
    return done


@cache
def _thread_count() -> int:
    for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        if os.environ.get(name, "").isdigit():
            return max(int(os.environ[name]), 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool for each process, since a forked child inherits none of the threads."""
    return ThreadPoolExecutor(min(_thread_count(), _MOST_PIECES) - 1, "admmkit")
