"""The prox of a penalty that has been moved to another centre."""

from admmkit.arrays import Indices, Vector
from admmkit.kernels.compile import kernel
from admmkit.kernels.pointers import call_prox


@kernel
def shifted_prox(v: Vector, step: float, reals: Vector, integers: Indices, out: Vector) -> None:
    """`reals` starts with the centre, `integers` with a kernel's address. The rest is its own."""
    centre = reals[: v.size]
    moved = v - centre
    call_prox(integers[0], moved, step, reals[v.size :], integers[1:], moved)
    for j in range(v.size):
        out[j] = v[j] if moved[j] == v[j] - centre[j] else moved[j] + centre[j]
