"""The one place that sets Numba's options."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numba.extending import is_jitted

from admmkit.kernels.cache import discard_outdated, source_digest

Function = TypeVar("Function", bound=Callable[..., Any])

_REORDERING = {"reassoc", "contract", "nsz"}
# For a kernel to pass to another. A literal 0 has a type of its own, and compiles that one again.
ZERO: Any = np.int64(0)


def _compile(function: Function, **options: Any) -> Function:
    options.update(nogil=True, error_model="numpy")
    digest = source_digest()
    # Numba files the machine code under this name, so no other version's code is ever found.
    function.__qualname__ += f"_{digest}"
    try:
        compiled = numba.njit(cache=digest is not None, **options)(function)
    except RuntimeError:  # A read-only install with no home directory has nowhere to cache.
        return numba.njit(**options)(function)
    if is_jitted(compiled) and compiled.stats.cache_path:
        discard_outdated(compiled.stats.cache_path, function.__module__)
    return compiled


def kernel(function: Function) -> Function:
    """Compile `function` on its first call, with strict floating-point arithmetic."""
    return _compile(function)


def summing_kernel(function: Function) -> Function:
    """Like `kernel`, but let sums be reordered so that they vectorise. NaN still propagates."""
    return _compile(function, fastmath=_REORDERING)


def summing_part(function: Function) -> Function:
    """A `summing_kernel` that others call. It is written into each of them.

    Linked instead, it would exist in two differently ordered copies, and which of them runs would
    depend on whether the caller came from the cache.
    """
    return _compile(function, fastmath=_REORDERING, inline="always")
