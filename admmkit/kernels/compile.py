"""The one place that sets Numba's options."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

# For a kernel to pass to another. A literal 0 has a type of its own, and compiles that one again.
ZERO: Any = np.int64(0)


def _compile(function: Function, **options: Any) -> Function:
    options.update(nogil=True, error_model="numpy")
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # A read-only install with no home directory has nowhere to cache.
        return numba.njit(**options)(function)


def kernel(function: Function) -> Function:
    """Compile `function` on its first call, with strict floating-point arithmetic."""
    return _compile(function)


def kernel_part(function: Function) -> Function:
    """For a function that one kernel alone calls. Written into it, it is not compiled twice."""
    return _compile(function, inline="always")


def summing_kernel(function: Function) -> Function:
    """Like `kernel`, but let sums be reordered so that they vectorise. NaN still propagates."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})
