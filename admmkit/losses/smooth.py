"""What follows from a gradient alone: the prox, a curvature and the best constant prediction."""

import warnings
from collections import deque
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.optimize import brentq

from admmkit.arrays import Vector

#: A function of the prediction, with one number for each of its entries.
Field: TypeAlias = Callable[[Vector], Vector]

_EPSILON = float(np.finfo(float).eps)
# A prox is found to this relative error, a little above the rounding of a gradient.
_ACCURACY = 2e-14
_MOST_STEPS, _MOST_HALVINGS = 2000, 100
# How many steps L-BFGS remembers. So many without progress mean that only rounding is left.
_MEMORY = 10
# Along so many vectors of random signs, a row of the Hessian seldom cancels in all.
_PROBES = 3


def couples_rows(gradient: Field, size: int) -> bool:
    """Whether moving some entries of the prediction changes the gradient at the others."""
    is_moved = np.arange(size) * 0.618034 % 1 > 0.5  # An irregular half of them.
    before, after = gradient(np.zeros(size)), gradient(is_moved / 8)
    return not np.array_equal(before[~is_moved], after[~is_moved], equal_nan=True)


def curvature_by_differences(gradient: Field, p: Vector, is_additive: bool) -> Vector:
    """The norm of each row of the Hessian: exactly if that is diagonal, and else roughly."""
    signs = np.ones((1, 1))
    if not is_additive:
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, p.size))
    size = float(np.abs(p).max()) or 1.0
    for shift in _EPSILON ** (1 / 3) * np.unique([size, max(size, 1.0)]):
        ends = np.array([(gradient(p + shift * s), gradient(p - shift * s)) for s in signs])
        changes = ends[:, 0] - ends[:, 1]
        if np.abs(changes).max() > _EPSILON**0.5 * np.abs(ends).max():  # Else p is as good as 0.
            break
    return np.fmax(np.hypot.reduce(np.abs(changes)) / (2 * shift * len(signs) ** 0.5), 0.0)


def best_constant(gradient: Field, size: int) -> float:
    """About the best prediction that is the same for all rows, or 0 if there is no best one."""
    at_zero = gradient(np.zeros(size))
    if not abs(at_zero.sum()) > _EPSILON**0.5 * np.abs(at_zero).sum():
        return 0.0
    downhill = -np.sign(at_zero.sum())

    def slope(distance: float) -> float:
        total = downhill * gradient(np.full(size, downhill * distance)).sum()
        return float(np.arcsinh(np.nan_to_num(total)))  # This tames an exponential.

    near = 0.0
    for far in 4.0 ** np.arange(26):
        if slope(far) > 0:
            return float(downhill * brentq(slope, near, far, rtol=1e-3, disp=False))
        near = far
    return 0.0


def prox_by_entry(gradient: Field, v: Vector, step: float) -> Vector:
    """Solve r(p) = p − v + step·∇f(p) = 0 in each entry, by secants inside a bracket.

    The slope of r is at least 1, so the root lies between any p and p − r(p).
    """

    def residual(p: Vector) -> Vector:
        r = p - v + step * gradient(p)
        return np.where(np.isnan(r), np.copysign(np.inf, p), r)  # Overflow is far from 0.

    p = np.zeros(v.size)
    r = np.nan_to_num(residual(p))
    low, high = np.minimum(0, -r), np.maximum(0, -r)
    trial, slope = np.clip(v, low, high), np.ones(v.size)
    last_move = move = np.full(v.size, np.inf)
    for _ in range(_MOST_STEPS):
        found = residual(trial)
        secant = (found - r) / (trial - p)
        p, r, slope = trial, found, np.where(secant >= 1, secant, slope)
        low, high = np.maximum(low, np.minimum(p, p - r)), np.minimum(high, np.maximum(p, p - r))
        least = _ACCURACY * (np.abs(p) + np.abs(v) / slope)
        is_open = high - low > 2 * least
        if not is_open.any():
            return np.clip(p - np.nan_to_num(r / slope), low, high)
        # A move of at least `least` crosses the root in the end, and so closes the bracket.
        trial = p - np.sign(r) * np.maximum(np.abs(r) / slope, least)
        is_inside = (low - least <= trial) & (trial <= high + least)
        is_fast = is_inside & (np.abs(trial - p) < last_move / 2)
        if np.any(is_open & ~is_fast):
            trial = np.where(is_fast, trial, _middle(low, high))
        trial = np.where(is_open, trial, p)
        last_move, move = move, np.abs(trial - p)
    return _unfinished(p)


def _middle(low: Vector, high: Vector) -> Vector:
    """The midpoint, which for a bracket that spans decades is taken on a logarithmic scale."""
    is_wide = high - low > 1 + np.minimum(np.abs(low), np.abs(high))
    return np.where(is_wide, np.sinh((np.arcsinh(low) + np.arcsinh(high)) / 2), (low + high) / 2)


def joint_prox(
    value: Callable[[Vector], float], gradient: Field, curvature: Field, v: Vector, step: float
) -> Vector:
    """Minimise step·f(p) + ½‖p − v‖² by L-BFGS, which corrects the diagonal `curvature`."""

    def residual(p: Vector) -> Vector:
        return p - v + step * gradient(p)

    zero = np.zeros(v.size)
    p = v.copy() if step * value(v) < step * value(zero) + v @ v / 2 else zero
    r, pairs = residual(p), deque[tuple[Vector, Vector]](maxlen=_MEMORY)
    diagonal, scale, size, shortest, idle = zero, 0.0, np.inf, np.inf, 0
    for _ in range(_MOST_STEPS):
        if size > 1e-3 * scale:  # After a shorter move the curvature is much the same.
            diagonal = 1 + step * curvature(p)
            scale = float(np.linalg.norm(p) + np.linalg.norm(v) / diagonal.mean())
        direction = -_inverse_hessian_times(r, diagonal, pairs)
        size = float(np.linalg.norm(direction))
        shortest, idle = (size, 0) if size < shortest else (shortest, idle + 1)
        is_stuck = idle > _MEMORY and size <= _EPSILON**0.5 * np.linalg.norm(p)
        if size <= _ACCURACY * scale or is_stuck:
            return p + direction
        move, found = _line_search(residual, p, direction, float(r @ direction))
        if move @ (found - r) > 0:
            pairs.append((move, found - r))
        p, r = p + move, found
    return _unfinished(p)


def _inverse_hessian_times(
    r: Vector, diagonal: Vector, pairs: deque[tuple[Vector, Vector]]
) -> Vector:
    """The two-loop recursion, over `pairs` of a move and the change of gradient that it made."""
    factors = []
    for move, change in reversed(pairs):
        product = move.dot(change)
        factors.append((move.dot(r) / product, product))
        r = r - factors[-1][0] * change
    r = r / diagonal
    for (move, change), (factor, product) in zip(pairs, reversed(factors), strict=True):
        r += (factor - change.dot(r) / product) * move
    return r


def _line_search(
    residual: Field, p: Vector, direction: Vector, slope: float
) -> tuple[Vector, Vector]:
    """A move after which the function is flatter along the line, and the residual there.

    It goes by slopes, since values lose all their digits long before the minimum.
    """
    low, high, length = 0.0, np.inf, 1.0
    for _ in range(_MOST_HALVINGS):
        move = length * direction
        found = residual(p + move)
        left = found @ direction / slope
        if -0.5 <= left <= 0.9 or high - low < 1e-3 * low:
            break
        low, high = (length, high) if left > 0 else (low, length)
        length = 4 * low if high == np.inf else (low + high) / 2 if low else high / 4
    return move, found


def _unfinished(p: Vector) -> Vector:
    warnings.warn(
        "The prox of the loss was not found from its gradient. Test the loss with "
        "admmkit.testing.check_loss. One that is not smooth and finite everywhere needs a prox.",
        RuntimeWarning,
        stacklevel=2,
    )
    return p
