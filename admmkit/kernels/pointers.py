"""Call a kernel by its address, so that one compiled loop serves every penalty.

Passing the kernels themselves would compile that loop anew for each sum of penalties. And a kernel
that is called by name is compiled again with each caller, even in a branch that is never taken.

Calls by address rest on undocumented parts of Numba, so they are tried out first. If a release of
Numba breaks them, no kernel has an address, and the engine takes plain steps.
"""

from functools import cache
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic, is_jitted

from admmkit.arrays import NO_INTEGERS, Indices, Vector
from admmkit.kernels.anderson import History
from admmkit.kernels.compile import kernel
from admmkit.kernels.foreign import up_to_date

_REALS, _INTEGERS = types.float64[::1], types.int64[::1]
# v, step, reals, integers, out
_ARGUMENTS = (_REALS, types.float64, _REALS, _INTEGERS, _REALS)
_MATRIX = types.float64[:, ::1]
_HISTORY = types.NamedTuple((_MATRIX, _MATRIX, _MATRIX, _REALS, types.float64), History)
#: The arguments of the other kernels that are called by address.
DENSE, ADVANCE = (_MATRIX, _REALS, _REALS), (_REALS, _REALS, _REALS, types.float64, _HISTORY)


@cache
def address_of(prox: Any) -> int | None:
    """Where the machine code of a prox kernel is, or None if it cannot be called by address."""
    if not is_jitted(prox) or not calls_work():  # Nothing is jitted under NUMBA_DISABLE_JIT.
        return None
    return _address(_compiled(prox))


@cache  # This also keeps the kernel, and so its code, alive.
def _compiled(prox: Any) -> Any:
    current = up_to_date(prox)
    try:
        current.compile(_ARGUMENTS)
    except Exception as error:
        raise TypeError(
            f"The prox kernel {prox.__name__} cannot be compiled for (v, step, reals, integers, "
            "out). Decorate it with numba.njit, with no signature, and see the error above."
        ) from error
    if current.overloads[_ARGUMENTS].signature.return_type != types.none:
        raise TypeError(f"The prox kernel {prox.__name__} must write to out, and return nothing.")
    return current


def own_address(routine: Any, arguments: tuple[Any, ...]) -> int:
    """Where one of admmkit's kernels is for these types, given that `calls_work`."""
    routine.compile(arguments)
    return _address(routine, arguments)


def _address(routine: Any, arguments: tuple[Any, ...] = _ARGUMENTS) -> int:
    compiled = routine.overloads[arguments]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def _call(arguments: tuple[Any, ...]) -> tuple[Any, Any]:
    """The signature and the code of a call by address, which passes on what it raises."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention = context.call_conv
        kind = convention.get_function_type(types.none, arguments)
        function = builder.inttoptr(values[0], kind.as_pointer())
        status, _ = convention.call_function(builder, function, types.none, arguments, values[1:])
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.none(types.int64, *arguments), generate


@intrinsic
def call_prox(_: Any, address: Any, v: Any, step: Any, reals: Any, integers: Any, out: Any) -> Any:
    """Call the prox kernel at `address` from another kernel."""
    return _call(_ARGUMENTS)


@intrinsic
def call_dense(_: Any, address: Any, matrix: Any, vector: Any, out: Any) -> Any:
    """Likewise for a kernel of `admmkit.kernels.dense`."""
    return _call(DENSE)


@intrinsic
def call_advance(
    _: Any, address: Any, s: Any, step: Any, residual: Any, size: Any, history: Any
) -> Any:
    """Likewise for `admmkit.kernels.anderson.advance`."""
    return _call(ADVANCE)


@cache
def calls_work() -> bool:
    """Whether a trial call by address compiles, and gives the right answer."""
    out = np.zeros(1)
    try:  # Under NUMBA_DISABLE_JIT this fails as well.
        address = _address(_compiled(_trial_prox))
        _trial_call(address, np.array([2.0]), 3.0, np.array([5.0]), NO_INTEGERS, out)
    except Exception:
        return False
    return bool(out[0] == 17.0)


@kernel
def _trial_prox(v: Vector, step: float, reals: Vector, integers: Indices, out: Vector) -> None:
    out[0] = v[0] + step * reals[0] + integers.size


@kernel
def _trial_call(
    address: int, v: Vector, step: float, reals: Vector, integers: Indices, out: Vector
) -> None:
    call_prox(address, v, step, reals, integers, out)
