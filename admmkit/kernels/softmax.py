"""The prox of log Σ exp."""

import numpy as np

from admmkit.arrays import Vector
from admmkit.kernels.compile import kernel


@kernel
def softmax_gradient_at_prox(v: Vector, y: Vector, steps: Vector) -> Vector:
    """For each row, g = softmax(p) − y at the p that solves p + step·g = v.

    With l = log softmax(p) that is step·g + l = v + b, for the b at which Σg = 0. Both equations
    are convex in l, and Newton's method comes down to the root from above. A confident row's g is
    far smaller than y, and is never formed as a difference of numbers near 1.
    """
    g, count = np.empty(v.shape), v.shape[1]
    logs, slopes, misses = np.empty(count), np.empty(count), np.empty(count)
    for i in range(v.shape[0]):
        t, largest = steps[i], -np.inf
        for k in range(count):
            largest = max(largest, v[i, k] + t * (y[i, k] - 1.0))
        b, log_t = -largest, np.log(t)
        for k in range(count):
            z = v[i, k] + t * y[i, k] + b + log_t
            logs[k] = min((np.log(z) if z > 1.0 else z) - log_t, 0.0)
        for _ in range(200):
            excess, total_share = 0.0, 0.0
            for k in range(count):
                entry = np.expm1(logs[k]) if y[i, k] == 1.0 else np.exp(logs[k]) - y[i, k]
                q = t * (entry + y[i, k])
                slopes[k], misses[k] = 1.0 + q, t * entry + logs[k] - v[i, k] - b
                excess += (t * entry - q * (logs[k] - v[i, k] - b)) / slopes[k]
                total_share += q / slopes[k]
            fall, moved = excess / total_share, 0.0
            b -= fall
            for k in range(count):
                change = (misses[k] + fall) / slopes[k]
                logs[k] = min(logs[k] - change, 0.0)
                moved = max(moved, abs(change))
            if not moved > 1e-8 + 1e-15 * abs(b):  # The error is then its square, or rounding.
                break
        likeliest, others = np.argmax(logs), 0.0
        for k in range(count):
            if k != likeliest:
                g[i, k] = np.exp(logs[k]) - y[i, k]
                others += g[i, k]
        g[i, likeliest] = -others
    return g
