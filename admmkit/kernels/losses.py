"""The proxes of losses, each in the form that `Loss.prox_kernel` asks for.

`reals` holds y, then a weight for each row, then the loss's own parameters.
"""

import numpy as np

from admmkit.arrays import Indices, Vector
from admmkit.kernels.compile import ZERO, kernel

# Rows take their Newton steps side by side, so that one's exponential need not wait for the last.
_ABREAST = 8


@kernel
def logistic_rows(
    start: int, stop: int, v: Vector, step: float, reals: Vector, out: Vector
) -> None:
    """Solve p − v = step/(1 + eᵖ) for each margin, by Newton's method.

    The equation is convex left of 0 and concave right of it. So from a start between 0 and the
    root, the steps are monotone and need no safeguard. The parameters are an offset for each row.
    A proportion counts as the nearer label, and the rest of it as a shift of the margin.
    """
    margins, steps, roots = np.empty(_ABREAST), np.empty(_ABREAST), np.empty(_ABREAST)
    for first in range(start, stop, _ABREAST):
        count = min(_ABREAST, stop - first)
        for k in range(count):
            share, odds = reals[first + k], v[first + k] + reals[2 * v.size + first + k]
            steps[k] = step * reals[v.size + first + k]
            margins[k] = (odds if share > 0.5 else -odds) - steps[k] * min(share, 1.0 - share)
            roots[k] = min(max(0.0, margins[k]), margins[k] + steps[k])
        for _ in range(1000):
            is_moving = False
            for k in range(count):
                p, t = roots[k], steps[k]
                doubt = 1.0 / (1.0 + np.exp(p))
                change = (margins[k] - p + t * doubt) / (1.0 + t * doubt * (1.0 - doubt))
                roots[k] += change
                is_moving |= abs(change) > 1e-8 * max(abs(p), 1.0)  # The error is half its square.
            if not is_moving:
                break
        for k in range(count):
            odds = roots[k] if reals[first + k] > 0.5 else -roots[k]
            out[first + k] = odds - reals[2 * v.size + first + k]


@kernel
def logistic(v: Vector, step: float, reals: Vector, _: Indices, out: Vector) -> None:
    logistic_rows(ZERO, v.size, v, step, reals, out)


@kernel
def huber(v: Vector, step: float, reals: Vector, _: Indices, out: Vector) -> None:
    """The parameter is δ."""
    for i in range(v.size):
        t, delta = step * reals[v.size + i], reals[-1]
        out[i] = v[i] - t * min(max((v[i] - reals[i]) / (1 + t), -delta), delta)


@kernel
def pinball(v: Vector, step: float, reals: Vector, _: Indices, out: Vector) -> None:
    """The parameters are the slopes below y and above it."""
    for i in range(v.size):
        t = step * reals[v.size + i]
        out[i] = min(max(reals[i], v[i] - t * reals[-1]), v[i] + t * reals[-2])
