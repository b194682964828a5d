"""The exact prox of Σ wⱼ|xⱼ₊₁ − xⱼ|, in O(N) time.

The running sum uⱼ = Σᵢ₌₀ʲ (vᵢ − xᵢ) must stay within ±step·wⱼ, and x may jump only where it touches
that bound. A scan for the longest feasible segment (Condat, 2013) is the fastest way to find x on
most signals, but rereads long smooth ramps. When it has reread too much, dynamic programming
(Johnson, 2013), which is slower but always linear, finishes the signal.
"""

import numpy as np

from admmkit.arrays import Vector
from admmkit.kernels.compile import kernel, part, summing_kernel

_READS_PER_ENTRY = 8
_WINDOW, _WINDOWS_TRIED = 512, 8


@kernel
def fuse(
    v: Vector, weights: Vector, step: float, carry_in: float, carry_out: float, out: Vector
) -> None:
    """Write the prox to `out`, which may be `v`.

    The carries are u before the first entry and at the last: zero for a whole signal, and
    ±step·w for a piece that is cut at a known jump.
    """
    start, carry_in = scan(v, weights, step, carry_in, carry_out, out, _READS_PER_ENTRY * v.size)
    if start < v.size:
        rest = v[start:].copy()
        rest[0] += carry_in
        rest[-1] -= carry_out
        _dynamic_programme(rest, weights[start if weights.size > 1 else 0 :], step, out[start:])


@part
def scan(
    v: Vector, weights: Vector, step: float, carry_in: float, carry_out: float, out: Vector,
    most_reads: int,
) -> tuple[int, float]:  # fmt: skip
    """Begin as `fuse` does. Returns how many entries are done, and u after them."""
    n = v.size
    stride = 1 if weights.size > 1 else 0
    start, reads = 0, 0
    while start < n and reads <= most_reads:
        # The segment's level lies in [low, high], measured from its first entry for precision.
        origin, total = v[start], carry_in
        low, high, low_at, high_at = -np.inf, np.inf, start, start
        j = start
        while True:
            total += v[np.uint64(j)] - origin
            share = 1.0 / (j - start + 1)
            if j == n - 1:
                below = above = (total - carry_out) * share
            else:
                bound = step * weights[np.uint64(j * stride)]
                below, above = (total - bound) * share, (total + bound) * share
            if above < low or below > high or j == n - 1:
                break
            low_at = j if below >= low else low_at
            high_at = j if above <= high else high_at
            low, high = max(low, below), min(high, above)
            j += 1
        reads += j - start + 1
        if above < low:
            level, last, carry_in = low, low_at, step * weights[low_at * stride]
        elif below > high:
            level, last, carry_in = high, high_at, -step * weights[high_at * stride]
        else:
            level, last = below, j
        for i in range(np.uint64(start), np.uint64(last + 1)):
            out[i] = origin + level
        start = last + 1
    return start, carry_in


@kernel
def _dynamic_programme(v: Vector, weights: Vector, step: float, out: Vector) -> None:
    """Carry the derivative of the cost so far, a piecewise linear function, along the signal."""
    n = v.size
    stride = 1 if weights.size > 1 else 0
    mean, slack = 0.0, 0.0
    for j in range(n):
        mean += v[j] / n
    for j in range(n):
        slack += abs(v[j] - mean)  # No |u| exceeds this, so larger weights may be cut to it.
    knots, slopes, offsets = np.empty(2 * n), np.empty(2 * n), np.empty(2 * n)
    ceilings = np.empty(n)
    left, right, previous = n, n - 1, 0.0
    for j in range(n):
        bound = min(step * weights[j * stride], slack) if j < n - 1 else 0.0
        slope, offset = 1.0, mean - v[j] - previous
        while left <= right and slope * knots[left] + offset <= -bound:
            slope += slopes[left]
            offset += offsets[left]
            left += 1
        out[j] = (-bound - offset) / slope
        if j == n - 1:
            break
        left -= 1
        knots[left], slopes[left], offsets[left] = out[j], slope, offset + bound
        slope, offset = 1.0, mean - v[j] + previous
        while right > left and slope * knots[right] + offset >= bound:
            slope -= slopes[right]
            offset -= offsets[right]
            right -= 1
        ceilings[j] = (bound - offset) / slope
        right += 1
        knots[right], slopes[right], offsets[right] = ceilings[j], -slope, bound - offset
        previous = bound
    for j in range(n - 2, -1, -1):
        out[j] = min(max(out[j + 1], out[j]), ceilings[j])
    for j in range(n):
        out[j] += mean


@kernel
def certain_jump(
    v: Vector, weights: Vector, step: float, start: int, stop: int
) -> tuple[int, float]:
    """A j in (start, stop) after which the prox must jump, with u there. Or else (-1, 0).

    The prox rises with v, so solving a window with the extreme carries at its ends bounds it from
    below and above. A jump is certain where the bounds of two neighbours do not overlap.
    """
    stride = 1 if weights.size > 1 else 0
    low, high = np.empty(_WINDOW), np.empty(_WINDOW)
    for first in range(start, min(stop - _WINDOW, start + _WINDOWS_TRIED * _WINDOW), _WINDOW):
        left, right = (
            step * weights[(first - 1) * stride],
            step * weights[(first + _WINDOW - 1) * stride],
        )
        if left + right == np.inf:
            continue
        window, inner = v[first : first + _WINDOW], weights[first * stride :]
        fuse(window, inner, step, -left, right, low)
        fuse(window, inner, step, left, -right, high)
        for j in range(_WINDOW - 1):
            if low[j + 1] > high[j] or low[j] > high[j + 1]:
                bound = step * weights[(first + j) * stride]
                return first + j, bound if low[j] > high[j + 1] else -bound
    return -1, 0.0


@kernel
def largest_running_sum(u: Vector, weights: Vector) -> float:
    """max |pⱼ|/wⱼ over the positive weights, for the p = −cumsum(u) that solves u = Dᵀp."""
    stride = 1 if weights.size > 1 else 0
    total = largest = 0.0
    for j in range(u.size - 1):
        total += u[j]
        if weights[j * stride] > 0 and abs(total) > largest * weights[j * stride]:
            largest = abs(total) / weights[j * stride]
    return largest


@summing_kernel
def total_variation(z: Vector, weights: Vector) -> float:
    """Σ wⱼ|zⱼ₊₁ − zⱼ|, where ∞·0 = 0."""
    total = 0.0
    if weights.size == 1:
        for j in range(z.size - 1):
            total += abs(z[j + 1] - z[j])
        return total * weights[0] if total != 0 else 0.0
    for j in range(z.size - 1):
        jump = abs(z[j + 1] - z[j])
        total += weights[j] * jump if jump != 0 else 0.0
    return total
