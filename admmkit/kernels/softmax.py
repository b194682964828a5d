"""The prox of log Σ exp."""

import numpy as np

from admmkit.arrays import Vector
from admmkit.kernels.compile import kernel


@kernel
def softmax_at_prox(u: Vector, steps: Vector) -> Vector:
    """For each row, softmax(p) at the p that solves p + step·softmax(p) = u.

    With q = step·softmax(p) that is q + log q = u + a, for the a at which Σq = step. Both
    equations are convex in log q, and Newton's method comes down to the root from above.
    """
    out, count = np.empty(u.shape), u.shape[1]
    logs, q = np.empty(count), np.empty(count)
    for i in range(u.shape[0]):
        t, largest = steps[i], u[i].max()
        ceiling = np.log(t)
        a = t + ceiling
        for k in range(count):
            z = u[i, k] - largest + a
            logs[k] = min(np.log(z) if z > 1.0 else z, ceiling)
        for _ in range(200):
            excess, slope = -t, 0.0
            for k in range(count):
                q[k] = np.exp(logs[k])
                share = q[k] / (1.0 + q[k])
                excess += q[k] - share * (q[k] + logs[k] - (u[i, k] - largest + a))
                slope += share
            a -= excess / slope
            moved = 0.0
            for k in range(count):
                change = (u[i, k] - largest + a - q[k] - logs[k]) / (1.0 + q[k])
                logs[k] = min(logs[k] + change, ceiling)
                moved = max(moved, abs(change))
            if not moved > 1e-8 + 1e-15 * t:  # The error is then its square, or rounding.
                break
        total = 0.0
        for k in range(count):
            out[i, k] = np.exp(logs[k] - ceiling)
            total += out[i, k]
        for k in range(count):
            out[i, k] /= total
    return out
