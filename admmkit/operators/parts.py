"""What a user's operator declares, and what it is built from."""

from collections.abc import Iterator
from numbers import Integral
from typing import Any

import numpy as np
import pylops

from admmkit.arrays import Vector, plain_shape
from admmkit.operators import probes

# PyLops does not export the classes of the operators that its algebra builds.
_ONE = pylops.Identity(1)
_BUILT: list[Any] = [type(built) for built in (_ONE @ _ONE, _ONE + _ONE, 2 * _ONE, _ONE.H)]
PRODUCT, SUM, SCALED, ADJOINT = _BUILT
_SIDE_BY_SIDE = SUM, SCALED, pylops.VStack, pylops.HStack, pylops.BlockDiag
_SPLITS_COMPLEX = type(_ONE.toreal()), pylops.Real, pylops.Imag, pylops.Conj


def is_operator(operand: Any) -> bool:
    return all(hasattr(operand, name) for name in ("shape", "matvec", "rmatvec"))


def is_typed_complex(operator: Any) -> bool:
    return _declared_type(operator).kind == "c"


def is_single(operator: Any) -> bool:
    return _declared_type(operator) in (np.float32, np.complex64)


def _declared_type(operator: Any) -> np.dtype[Any]:
    return np.dtype(getattr(operator, "dtype", None) or float)


def declared_dims(operator: Any, side: str) -> tuple[int, ...] | None:
    """The N-d shape of its input (``"dims"``) or output (``"dimsd"``), if it has one."""
    dims = getattr(operator, side, None)
    # `apply_columns` leaves a number there, and xarray has the names of the axes.
    is_shape = isinstance(dims, tuple | list) and all(isinstance(n, Integral) for n in dims)
    return plain_shape(dims) if is_shape else None


def splits_complex(operator: Any) -> bool:
    """Whether it takes a real part, an imaginary part or a conjugate on purpose."""
    return any(isinstance(part, _SPLITS_COMPLEX) for part in all_parts(operator))


def has_complex_part(operator: Any) -> bool:
    return any(map(is_typed_complex, all_parts(operator)))


def would_take_complex(operator: Any, dropper: Any) -> bool:
    """Whether only its part `dropper` keeps it from being linear over the complex numbers.

    PyLops says that of a chain unless some part, such as a real FFT, denies it.
    """
    deniers = [part for part in all_parts(operator) if not getattr(part, "clinear", True)]
    return hasattr(operator, "clinear") and all(dropper in all_parts(part) for part in deniers)


def starts_with_real_part(operator: Any) -> bool:
    """Whether the first thing that it does is to take the real part of a complex vector."""
    while isinstance(operator, PRODUCT):
        operator = operator.args[1]
    return isinstance(operator, pylops.Real) and is_typed_complex(operator)


def silent_dropper(operator: Any, is_given_complex: bool) -> Any:
    """A real-typed part that is handed imaginary parts and ignores them, or None."""
    if not is_typed_complex(operator):
        if not is_given_complex or splits_complex(operator):
            return None
        ignores = not np.any(_response(operator, 1j)) and np.any(_response(operator, 1.0))
        return operator if ignores else None
    if all(map(is_typed_complex, all_parts(operator))):
        return None
    if isinstance(operator, PRODUCT):
        outer, inner = operator.args
        passes_complex = np.any(_response(inner, 1 + 1j if is_given_complex else 1.0).imag)
        given = [(inner, is_given_complex), (outer, bool(passes_complex))]
    elif isinstance(operator, _SIDE_BY_SIDE):
        given = [(part, is_given_complex) for part in _parts(operator)]
    else:
        return None
    found = (silent_dropper(*pair) for pair in given)
    return next((part for part in found if part is not None), None)


def _response(operator: Any, factor: complex) -> Vector:
    """Its product with `factor` times a random real vector."""
    v = probes.noise(operator.shape[1]).astype(np.float32 if is_single(operator) else np.float64)
    return np.asarray(operator.matvec(np.multiply(factor, v)))


def _parts(operator: Any) -> Iterator[Any]:
    """The operators that it holds, by themselves or at the head of a sequence."""
    for value in getattr(operator, "__dict__", {}).values():
        held = value if isinstance(value, list | tuple) else [value]
        if held and is_operator(held[0]):
            yield from filter(is_operator, held)


def all_parts(operator: Any) -> list[Any]:
    """The operator itself, its parts, theirs and so on."""
    found, seen = [operator], {id(operator)}
    for whole in found:
        for part in _parts(whole):
            if id(part) not in seen:
                seen.add(id(part))
                found.append(part)
    return found
