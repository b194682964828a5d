"""Sweeps over the pieces of x, on a quadratic model of the loss.

`admmkit.engine.methods.coordinates` states the method.
"""

from math import sqrt
from typing import Any, NamedTuple

import numpy as np

from admmkit.arrays import Indices, Mask, Vector
from admmkit.kernels.anderson import (
    RELAXATION,
    History,
    extrapolate,
    mixing_weights,
    record,
    safeguard,
)
from admmkit.kernels.compile import ZERO, leaf_kernel, summing_kernel, summing_part
from admmkit.kernels.lines import (
    ONE,
    Index,
    Lines,
    Model,
    Slots,
    curvature_between,
    move_along,
    slope_along,
    work_of,
)
from admmkit.kernels.pointers import call_prox

# A group takes at most so many proximal gradient steps at a visit, and none after one that has
# gained this share of what the first did.
_INNER_STEPS, _INNER_SETTLED = 8, 1e-3
# The pieces at rest are visited again once a sweep gains this share of what it did last time.
_REVISIT = 1e-3
# Sweeps over the free pieces go on while each gains at most this share of the one before.
_LEVELLING = 0.5
# A literal has a type of its own, for which a kernel would be compiled again.
_FALSE: Any = np.False_


class Proxes(NamedTuple):
    """The prox of each piece, as the calls from ``first_calls[piece]`` to the next piece's.

    A row of `calls` holds a kernel's address, and the start and stop of its stretch of the piece,
    of `reals` and of `integers`. `scales` multiply the step.
    """

    first_calls: Indices
    calls: Indices
    scales: Vector
    reals: Vector
    integers: Indices


class Aim(NamedTuple):
    """When the sweeps over a model may end.

    That is once gain + `error_weight`·error ≤ `enough`, where the error is the largest relative
    change that a sweep has made to a piece's gradient. Or once a sweep has gained no more than the
    `least_fraction` of the total.
    """

    enough: float
    error_weight: float
    least_fraction: float


#: The columns of `Proxes.calls`. Each but the first is a start, and the next column its stop.
ADDRESS, STRETCH, REALS, INTEGERS = 0, 1, 3, 5
#: The fields of `progress`: the gain so far, that of the last sweep and of the last one over all
#: pieces, the last sweep's error, the last call's work, whether the state is due to be mixed, and
#: the seed of the next shuffle.
TOTAL, GAIN, FULL_GAIN, ERROR, WORK, IS_PENDING, SEED = range(7)
#: The work of a visit to one entry, beside reading its column.
VISIT = 150.0


@summing_kernel
def minimise(
    state: Vector, most_sweeps: int, most_work: float, is_shuffled: bool, factor: float, aim: Aim,
    proxes: Proxes, lines: Lines, slots: Slots, model: Model, is_moving: Mask, progress: Vector,
    scratch: Vector, history: History,
) -> tuple[int, bool]:  # fmt: skip
    """Sweep on from where the last call ended. Returns how often, and whether that is enough.

    `state` holds x in its slots, and then the model's slope, shift and prediction. Those are linear
    in x, and so are mixed with it, unless each sweep `is_shuffled` into an order of its own.
    """
    x, before, step, weighted = state[: slots.lines.size], scratch[0], scratch[1], scratch[2]
    progress[WORK], taken = 0.0, 0
    while True:
        gain, taken = progress[GAIN], taken + 1
        is_full = gain <= _REVISIT * progress[FULL_GAIN] or is_enough(progress, aim)
        if is_shuffled:
            _shuffle(slots.order, progress)
        elif progress[IS_PENDING]:
            for i in range(state.size):
                step[i] = (state[i] - before[i]) / RELAXATION
            used, slot = safeguard(before, step, sqrt(2 * gain), history)
            if used >= 0:
                products = record(ZERO, x.size, weighted, history, slot, used)
                weights = mixing_weights(history.gram, products, slot, sqrt(2 * gain))
                extrapolate(ZERO, state.size, before, step, weighted, history, weights, slot)
            _copy(before, state)
        else:
            _copy(state, before)
        has_grown = _sweep(
            x, is_full, is_moving, factor, proxes, lines, slots, model, progress, weighted,
            scratch[3:],
        )  # fmt: skip
        progress[TOTAL] += progress[GAIN]
        progress[WORK] += 10.0 * state.size
        if is_full:
            progress[FULL_GAIN] = progress[GAIN]
            if is_enough(progress, aim):
                break
        if has_grown or is_shuffled:
            history.progress[:] = 0.0
        progress[IS_PENDING] = not (has_grown or is_shuffled)
        if taken >= most_sweeps or not progress[WORK] < most_work:
            return taken, False
    if aim.least_fraction == 0:
        _level_free_pieces(x, factor, proxes, lines, slots, model, progress, scratch)
    return taken, True


@summing_part
def _level_free_pieces(
    x: Vector, factor: float, proxes: Proxes, lines: Lines, slots: Slots, model: Model,
    progress: Vector, scratch: Vector,
) -> None:  # fmt: skip
    """Sweep over them alone, until only rounding is left of their gradient."""
    gain, error, last = progress[GAIN], progress[ERROR], np.inf
    while True:
        _sweep(
            x, _FALSE, slots.is_free, factor, proxes, lines, slots, model, progress, scratch[2],
            scratch[3:],
        )  # fmt: skip
        if not 0 < progress[GAIN] < _LEVELLING * last:
            break
        last = progress[GAIN]
    progress[GAIN], progress[ERROR] = gain, error


@summing_part
def is_enough(progress: Vector, aim: Aim) -> bool:
    """Whether the last sweep has met the `aim`."""
    gain = progress[GAIN]
    is_met = gain + aim.error_weight * progress[ERROR] <= aim.enough
    return is_met or gain <= aim.least_fraction * progress[TOTAL]


@summing_part
def _shuffle(order: Indices, progress: Vector) -> None:
    """Fisher and Yates's, by Park and Miller's generator."""
    seed = np.int64(progress[SEED]) + 1
    for i in range(order.size - 1, 0, -1):
        seed = seed * 48271 % 2147483647
        j = seed * (i + 1) >> 31
        order[i], order[j] = order[j], order[i]
    progress[SEED] = seed


@summing_part
def _copy(source: Vector, target: Vector) -> None:
    for i in range(source.size):
        target[i] = source[i]


@leaf_kernel
def _sweep(
    x: Vector, is_full: bool, is_moving: Mask, factor: float, proxes: Proxes, lines: Lines,
    slots: Slots, model: Model, progress: Vector, weighted: Vector, work: Vector,
) -> bool:  # fmt: skip
    """Visit all pieces, or the moving ones. Says whether a piece at rest has begun to move.

    `weighted` gets the change of x, in the metric of the bounds.
    """
    gain = error = read = 0.0
    has_grown, gradient, z, v = False, work[0], work[1], work[2]
    for i in range(np.uint64(x.size)):
        weighted[i] = 0.0
    for turn in range(slots.order.size):
        k = np.uint64(slots.order[turn])
        if not (is_full or is_moving[k]):
            continue
        piece, first = np.uint64(slots.pieces[k]), np.uint64(slots.starts[k])
        size, slope, is_zero = np.uint64(slots.starts[k + ONE]) - first, 0.0, True
        for i in range(size):
            line, channel = np.uint64(slots.lines[first + i]), np.uint64(slots.channels[first + i])
            entry = slope_along(lines, line, channel, model)
            gradient[i] = entry
            z[i], v[i] = x[first + i], -entry
            slope, is_zero = slope + entry * entry, is_zero and z[i] == 0
            read += work_of(lines, line) + VISIT
        if is_zero:  # Whether it stays so takes no curvature to tell.
            _prox(v, factor, piece, proxes)
            for i in range(size):
                is_zero = is_zero and v[i] == 0
        if is_full:
            has_grown |= not (is_zero or is_moving[k])
            is_moving[k] = not is_zero
        if is_zero:
            continue
        if model.bounds[piece] < 0:
            read += _compute_block(piece, first, size, lines, slots, model)
        _visit(size, z, gradient, v, factor, piece, proxes, model)
        bound, square = model.bounds[piece], 0.0
        for i in range(size):
            change = z[i] - x[first + i]
            if change != 0:
                line, channel = (
                    np.uint64(slots.lines[first + i]),
                    np.uint64(slots.channels[first + i]),
                )
                read += move_along(lines, line, channel, change, model)
                x[first + i] = z[i]
                weighted[first + i] += sqrt(bound) * change
                square += bound * change * change
        gain += 0.5 * square
        if square > 0 and not slots.is_free[k]:
            error = max(error, bound * square / (slope + bound * square))
    progress[GAIN], progress[ERROR] = gain, sqrt(error)
    progress[WORK] += read
    return has_grown


@summing_part
def _prox(v: Vector, step: float, piece: Index, proxes: Proxes) -> None:
    calls, firsts = proxes.calls, proxes.first_calls
    for c in range(np.uint64(firsts[piece]), np.uint64(firsts[piece + ONE])):
        own = v[calls[c, STRETCH] : calls[c, STRETCH + 1]]
        reals = proxes.reals[calls[c, REALS] : calls[c, REALS + 1]]
        integers = proxes.integers[calls[c, INTEGERS] : calls[c, INTEGERS + 1]]
        call_prox(np.int64(calls[c, ADDRESS]), own, step * proxes.scales[c], reals, integers, own)


@summing_part
def _visit(
    size: Index, z: Vector, gradient: Vector, v: Vector, factor: float, piece: Index,
    proxes: Proxes, model: Model,
) -> None:  # fmt: skip
    """Proximal gradient steps on the piece's own Hessian. One is exact for a single entry."""
    step = 1 / float(model.bounds[piece])
    place, first_square = np.uint64(model.places[piece]), 0.0
    for count in range(_INNER_STEPS):
        for i in range(size):
            v[i] = z[i] - step * gradient[i]
        _prox(v, step * factor, piece, proxes)
        square = 0.0
        for i in range(size):
            v[i], z[i] = v[i] - z[i], v[i]
            square += v[i] * v[i]
        first_square = first_square if count else square
        if size == ONE or square <= _INNER_SETTLED * first_square:
            return
        for i in range(size):
            total = 0.0
            for j in range(size):
                total += model.blocks[place + i * size + j] * v[j]
            gradient[i] += total


@leaf_kernel
def _compute_block(
    piece: Index, first: Index, size: Index, lines: Lines, slots: Slots, model: Model
) -> float:
    """Fill in the piece's Hessian, and Gershgorin's bound. Returns the entries read."""
    place, read, bound = model.places[piece], 0.0, 0.0
    first, size = np.int64(first), np.int64(size)
    for i in range(size):
        a, channel = np.uint64(slots.lines[first + i]), slots.channels[first + i]
        for j in range(i + 1):
            b, other, entry = slots.lines[first + j], slots.channels[first + j], 0.0
            if channel == other or model.coupling.size:
                entry = curvature_between(lines, a, b, channel, other, model)
                read += work_of(lines, a)
            model.blocks[place + i * size + j] = model.blocks[place + j * size + i] = entry
    for i in range(size):
        total = 0.0
        for j in range(size):
            total += abs(model.blocks[place + i * size + j])
        bound = max(bound, total)
    model.bounds[piece] = max(bound, 1e-150)  # The loss may be flat here, as under an empty column.
    return read
