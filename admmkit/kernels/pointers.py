"""Call a prox kernel by its address, so that one compiled loop serves every penalty.

Passing the kernels themselves would compile that loop anew for each sum of penalties.
"""

from functools import cache
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_REALS, _INTEGERS = types.float64[::1], types.int64[::1]
# v, step, reals, integers, out
_ARGUMENTS = (_REALS, types.float64, _REALS, _INTEGERS, _REALS)


@cache  # This also keeps the kernel, and so its code, alive.
def address_of(kernel: Any) -> int | None:
    """Where the machine code of a prox kernel is, or None if it is not a Numba function."""
    if not hasattr(kernel, "overloads"):  # As under NUMBA_DISABLE_JIT.
        return None
    try:
        kernel.compile(_ARGUMENTS)
    except Exception as error:
        raise TypeError(
            f"The prox kernel {kernel.__name__} cannot be compiled for (v, step, reals, integers, "
            "out). Decorate it with numba.njit, with no signature, and see the error above."
        ) from error
    compiled = kernel.overloads[_ARGUMENTS]
    if compiled.signature.return_type != types.none:
        raise TypeError(f"The prox kernel {kernel.__name__} must write to out, and return nothing.")
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


@intrinsic
def call_prox(
    typing: Any, address: Any, v: Any, step: Any, reals: Any, integers: Any, out: Any
) -> Any:
    """Call the prox kernel at `address` from another kernel, and pass on what it raises."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention = context.call_conv
        kind = convention.get_function_type(types.none, _ARGUMENTS)
        function = builder.inttoptr(values[0], kind.as_pointer())
        status, _ = convention.call_function(builder, function, types.none, _ARGUMENTS, values[1:])
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.none(types.int64, *_ARGUMENTS), generate
