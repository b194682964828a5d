"""Array types, and the checks that turn a caller's numbers into them."""

import re
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[Any]
Indices: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[np.bool_]

#: For an argument of a kernel that is not in use.
NO_VECTOR, NO_MATRIX, NO_INTEGERS = np.empty(0), np.empty((0, 0)), np.empty(0, dtype=np.int64)


def as_numbers(values: Any, name: str) -> Vector:
    """`values` as a float64 or complex128 array. It may share memory, so never write to it."""
    if type(values) is np.ndarray and values.dtype == np.float64:
        return values
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        raise ValueError(
            f"{name} is a masked array with {np.ma.count_masked(values)} masked entries, and the "
            f"mask would be ignored. Fill them with {name}.filled(0); give missing samples of y "
            "zero weight with loss=SquaredLoss(weights=~y.mask)."
        )
    try:
        array = np.asarray(values)
        if values is None or array.dtype.kind not in "biufcO":
            raise TypeError
        return array.astype(np.complex128 if array.dtype.kind == "c" else np.float64, copy=False)
    except (TypeError, ValueError):
        raise TypeError(
            f"{name} must be a number or a rectangular array of numbers, not {brief(values)}. "
            "Convert or drop whatever is not numeric."
        ) from None


def as_number(value: Any, name: str, *, positive: bool = False) -> float:
    """`value` as one finite float that is at least zero, or above it."""
    if type(value) is float and 0 < value < np.inf:
        return value
    array = as_numbers(value, name)
    if array.ndim or array.dtype.kind == "c":
        raise TypeError(f"{name} must be one real number, not {brief(value)}.")
    number = float(array)
    if not 0 <= number < np.inf or (positive and number == 0):
        wanted = "above 0" if positive else "at least 0"
        raise ValueError(f"{name} must be finite and {wanted}, not {number}.")
    return number


def as_weights(values: Any, name: str) -> float | Vector:
    """One weight, or a read-only copy of a flat array of them. Infinity is allowed."""
    if type(values) is float and values >= 0:
        return values
    array = as_numbers(values, name)
    if array.dtype.kind == "c":
        raise TypeError(f"{name} must be real, not {brief(values)}. Pass its absolute value.")
    if array.ndim > 1:
        raise ValueError(
            f"{name} must be a number or a flat array, but has shape {array.shape}. Use .ravel()."
        )
    valid = array >= 0
    if not valid.all():
        raise ValueError(
            f"{name} must be non-negative and not NaN, but {first_failure(array, valid, name)}. "
            "Use 0 to leave a part free."
        )
    return frozen(array) if array.ndim else float(array)


def is_all(array: Vector) -> bool:
    """``array.all()``, in a quarter of the time on a short one."""
    return np.count_nonzero(array) == array.size


def is_any(array: Vector) -> bool:
    """``array.any()``, likewise."""
    return bool(np.count_nonzero(array))


def require_finite(array: Vector, name: str, remedy: str) -> None:
    finite = np.isfinite(array)
    if not is_all(finite):
        raise ValueError(
            f"{name} must be finite, but {first_failure(array, finite, name)} "
            f"(NaN or infinity in {finite.size - finite.sum()} of {finite.size} entries). {remedy}"
        )


def first_failure(array: Vector, valid: Any, name: str) -> str:
    """Name the first entry that is not `valid`, as in ``y[3] is nan``."""
    if not array.ndim:
        return f"it is {array}"
    where = np.unravel_index(np.argmin(valid), array.shape)
    return f"{name}[{', '.join(map(str, where))}] is {array[where]}"


def frozen(array: Vector) -> Vector:
    """A read-only copy."""
    array = array.copy()
    array.flags.writeable = False
    return array


def as_pairs(z: Vector) -> Vector:
    """View complex numbers as (real, imaginary) pairs. A real vector is returned as it is."""
    return np.ascontiguousarray(z).view(np.float64) if z.dtype.kind == "c" else z


def plain_shape(shape: Any) -> tuple[int, ...]:
    """A shape of Python's integers. PyLops's may hold NumPy's, which print as ``np.int64(3)``."""
    return tuple(map(int, shape))


def brief(value: Any) -> str:
    """A repr that fits in a message."""
    text = " ".join(repr(value).split())
    if "np." in text:  # Print np.int64(3) as 3.
        text = re.sub(r"\bnp\.(?:u?int|float)\d+\(([^()]*)\)", r"\1", text)
    return text if len(text) <= 60 else text[:57] + "..."
