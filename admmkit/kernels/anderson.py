"""The passes of Anderson acceleration."""

from math import sqrt
from typing import NamedTuple

import numpy as np

from admmkit.arrays import Vector
from admmkit.kernels.compile import part, summing_part

RELAXATION = 1.8
# A leap is taken back if it leaves the residual this much above the least so far.
_TOLERATED_RISE = 1.2
# Or if it is longer than this many times the state was when ρ was last set. After so many steps
# that limit falls as 1/k². The leaps then have a finite sum, so ADMM still converges.
_LONGEST_LEAP, _FREE_STEPS = 10.0, 200.0
_RIDGE = 1e-12
# A tile of the newest vectors stays in the first-level cache while the history streams by.
_TILE = 1024


class History(NamedTuple):
    """The last few differences of the state and of the residual, one a row.

    `gram` holds the products of the `changes`. `progress` holds the number of rows filled since the
    last leap was taken back, the least residual among them, the squared length of the last leap,
    and the steps since the last restart with the size of the state then.
    Rows hold numbers from 1/`largest` to `largest`.
    """

    moves: Vector
    changes: Vector
    gram: Vector
    progress: Vector
    largest: float


@summing_part
def advance(s: Vector, step: Vector, residual: Vector, size: float, history: History) -> None:
    """Move s on. `step` is the plain step, and `residual` its weighted form, of norm `size`."""
    used, slot = safeguard(s, step, size, history)
    if used >= 0:
        products = record(0, s.size, residual, history, slot, used)
        weights = mixing_weights(history.gram, products, slot, size)
        history.progress[2] = extrapolate(0, s.size, s, step, residual, history, weights, slot)


@part
def safeguard(s: Vector, step: Vector, size: float, history: History) -> tuple[int, int]:
    """How many rows to mix, and which is the newest. Or else -1, having moved s without them."""
    moves, progress = history.moves, history.progress
    steps, memory = int(progress[0]), moves.shape[0]
    if not progress[3]:
        square = 0.0
        for j in range(s.size):
            square += s[j] * s[j]
        progress[4] = sqrt(square) + size
    progress[0], progress[3] = 0, progress[3] + 1
    longest = _LONGEST_LEAP * progress[4] * min(1.0, _FREE_STEPS**2 / (progress[3] * progress[3]))
    if not memory or not 1 / history.largest < size < history.largest:
        for j in range(s.size):
            s[j] += RELAXATION * step[j]
        return -1, 0
    slot = (steps - 1) % memory
    newest = moves[slot]
    if steps > 1 and (size > _TOLERATED_RISE * progress[1] or progress[2] > longest * longest):
        for j in range(s.size):
            s[j] -= newest[j]
        return -1, 0
    if not steps:
        for j in range(s.size):
            newest[j] = 0.0
    progress[0], progress[1] = steps + 1, min(progress[1], size) if steps else size
    return min(steps, memory), slot


@summing_part
def record(
    start: int, stop: int, residual: Vector, history: History, slot: int, used: int
) -> Vector:
    """Add the residual to row `slot`, which holds minus the last one.

    Returns the products of the first `used` rows with that row, and with the residual.
    """
    changes, products = history.changes, np.zeros((2, used))
    for tile in range(start, stop if used else start, _TILE):
        r = residual[tile : min(tile + _TILE, stop)]
        newest = changes[slot, tile:]
        for j in range(r.size):
            newest[j] += r[j]
        for i in range(used):
            row = changes[i, tile:]
            with_newest = with_residual = 0.0
            for j in range(r.size):
                with_newest += np.float64(row[j]) * newest[j]
                with_residual += row[j] * r[j]
            products[0, i] += with_newest
            products[1, i] += with_residual
    return products


@part
def mixing_weights(gram: Vector, products: Vector, slot: int, size: float) -> Vector:
    """Put the new products into `gram`, and solve the regularised least squares by Cholesky."""
    used, ridge = products.shape[1], _RIDGE * size * size
    weights, lower = np.empty(used), np.empty((used, used))
    for i in range(used):
        gram[slot, i] = gram[i, slot] = products[0, i]
    for i in range(used):
        for j in range(i + 1):
            total = gram[i, j]
            for k in range(j):
                total -= lower[i, k] * lower[j, k]
            if j < i:
                lower[i, j] = total / lower[j, j]
            else:
                lower[i, i] = sqrt(max(total, 0.0) + 1e-10 * gram[i, i] + ridge)
        total = products[1, i]
        for k in range(i):
            total -= lower[i, k] * weights[k]
        weights[i] = total / lower[i, i]
    for i in range(used - 1, -1, -1):
        for k in range(i + 1, used):
            weights[i] -= lower[k, i] * weights[k]
        weights[i] /= lower[i, i]
    return weights


@summing_part
def extrapolate(
    start: int,
    stop: int,
    s: Vector,
    step: Vector,
    residual: Vector,
    history: History,
    weights: Vector,
    slot: int,
) -> float:
    """Complete row `slot` of `moves`, take the mixed step, and begin the next row of both.

    Returns the squared length of the leap beyond the plain step.
    """
    moves, changes = history.moves, history.changes
    following = (slot + 1) % moves.shape[0]
    leap, square = np.empty(min(_TILE, stop - start)), 0.0
    for tile in range(start, stop, _TILE):
        plain = step[tile : min(tile + _TILE, stop)]
        newest = moves[slot, tile:]
        for j in range(plain.size):
            newest[j] += RELAXATION * plain[j]
            leap[j] = 0.0
        for i in range(weights.size):
            row, weight = moves[i, tile:], weights[i]
            for j in range(plain.size):
                leap[j] -= weight * row[j]
        point, r = s[tile:], residual[tile:]
        next_move, next_change = moves[following, tile:], changes[following, tile:]
        for j in range(plain.size):
            point[j] += RELAXATION * plain[j] + leap[j]
        for j in range(plain.size):
            next_move[j] = leap[j]
            square += leap[j] * leap[j]
        for j in range(plain.size):
            next_change[j] = -r[j]
    return square
