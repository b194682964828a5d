"""Notice where an operator casts complex numbers to real ones, of which NumPy only warns.

`warnings.catch_warnings` will not do. It swaps the filters of the whole process, so it hides other
threads' warnings, and two threads that overlap leave each other's filters behind.
"""

import inspect
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from traceback import walk_stack
from types import FrameType
from typing import Any, cast

import numpy as np

from admmkit.operators.parts import is_operator


@contextmanager
def noting_casts(whole: Any) -> Iterator[list[Any]]:
    """List the part of the operator `whole` behind each such cast, in place of the warning.

    One filter is added meanwhile, and it matches nothing in any other thread.
    """
    culprits: list[Any] = []
    watched = {threading.get_ident()}

    class Matcher(type):
        def __subclasscheck__(cls, category: type) -> bool:
            is_cast = category is np.exceptions.ComplexWarning and threading.get_ident() in watched
            if is_cast:
                frames = (frame for frame, _ in walk_stack(inspect.currentframe()))
                culprits.append(innermost_operator(frames, whole))
            return is_cast

    category: Any = Matcher("Cast", (Warning,), {})
    filters = warnings.filters
    warnings.simplefilter("ignore", category)
    try:
        yield culprits
    finally:
        watched.clear()
        # Another thread may have swapped the list for a copy, and may swap it back.
        for entries in (filters, warnings.filters):
            with suppress(ValueError):
                cast(list[Any], entries).remove(("ignore", None, category, None, 0))


def innermost_operator(frames: Iterable[FrameType], default: Any) -> Any:
    """The first operator whose method is running in `frames`, which go from the inside out."""
    owners = (frame.f_locals.get("self") for frame in frames)
    return next(filter(is_operator, owners), default)
