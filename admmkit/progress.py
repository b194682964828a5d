"""Progress bars that leave the process as they found it."""

from functools import cache
from typing import Any


def progress_bar(iterable: Any = None, *, is_shown: bool = True, **options: Any) -> Any:
    """A tqdm bar with tqdm's `options`. Use this, and never tqdm itself.

    Even when it is disabled, a plain bar starts a thread that stays, and takes a multiprocessing
    lock, after which the caller can no longer choose a start method.
    """
    # tqdm's thread only refreshes a bar that skips updates, and with miniters=1 none does.
    return _bar_class(is_shown)(iterable, disable=not is_shown, miniters=1, **options)


@cache
def _bar_class(is_shown: bool) -> Any:
    from tqdm.std import TqdmDefaultWriteLock, tqdm  # Slow to import, and seldom wanted.

    if is_shown:  # In a notebook, this import warns if there are no widgets.
        from tqdm.auto import tqdm

    class Bar(tqdm):
        monitor_interval = 0

    # The caller's own bars hold this lock too, so that the two kinds do not write at once.
    Bar.set_lock(TqdmDefaultWriteLock.th_lock)
    return Bar
