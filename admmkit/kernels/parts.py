"""The prox of several penalties, each on entries of its own."""

from admmkit.arrays import Indices, Vector
from admmkit.kernels.compile import kernel
from admmkit.kernels.pointers import call_prox

#: How many integers describe a part, before its entries and its kernel's own integers.
HEADER = 4


@kernel
def prox_by_parts(v: Vector, step: float, reals: Vector, integers: Indices, out: Vector) -> None:
    """For each part in turn, `reals` holds its scale and its kernel's reals.

    `integers` holds the kernel's address, how many entries, reals and integers it has, and then
    those entries and integers.
    """
    for j in range(v.size):
        out[j] = v[j]
    i = r = 0
    while i < integers.size:
        address, size, real_count, integer_count = integers[i : i + HEADER]
        entries = integers[i + HEADER : i + HEADER + size]
        i += HEADER + size + integer_count
        part = out[entries]
        own = reals[r + 1 : r + 1 + real_count]
        call_prox(address, part, step * reals[r], own, integers[i - integer_count : i], part)
        r += 1 + real_count
        for j in range(size):
            out[entries[j]] = part[j]
