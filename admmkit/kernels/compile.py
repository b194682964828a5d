"""The one place that sets Numba's options."""

import gc
from collections.abc import Callable
from functools import partial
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
    options.update(nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    digest = source_digest()
    # Numba files the machine code under this name, so no other version's code is ever found.
    function.__qualname__ += f"_{digest}"
    try:
        compiled = numba.njit(cache=digest is not None, **options)(function)
    except RuntimeError:  # A read-only install with no home directory has nowhere to cache.
        compiled = numba.njit(**options)(function)
    if is_jitted(compiled):
        compiled.compile = partial(_without_collector, compiled.compile)
        if compiled.stats.cache_path:
            discard_outdated(compiled.stats.cache_path, function.__module__)
    return compiled


def _without_collector(compile_for: Callable[[Any], Any], signature: Any) -> Any:
    """Compiling makes so many objects that looking for cycles among them would add a tenth."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        return compile_for(signature)
    finally:
        if was_enabled:
            gc.enable()


def kernel(function: Function) -> Function:
    """Compile `function` on its first call, with strict floating-point arithmetic."""
    return _compile(function)


def part(function: Function) -> Function:
    """A `kernel` that is written into each one that calls it, and so is not compiled twice."""
    return _compile(function, inline="always")


def summing_kernel(function: Function) -> Function:
    """Like `kernel`, but let sums be reordered so that they vectorise. NaN still propagates."""
    return _compile(function, fastmath=_REORDERING)


def summing_part(function: Function) -> Function:
    """A `summing_kernel` that others call. It is written into each of them.

    Linked instead, it would exist in two differently ordered copies, and which of them runs would
    depend on whether the caller came from the cache.
    """
    return _compile(function, fastmath=_REORDERING, inline="always")


def leaf_kernel(function: Function) -> Function:
    """A `summing_kernel` that allocates nothing, and so need not count references to its slices."""
    return _compile(function, fastmath=_REORDERING, _nrt=False)
