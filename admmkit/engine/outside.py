"""Whether the entries outside the working set are right to stay at zero.

For any multipliers λᵢ that are subgradients at some zᵢ, and e = ∇f + Σ Aᵢᵀλᵢ, convexity gives

    objective − optimum ≤ Σ [gᵢ(Aᵢx) − gᵢ(zᵢ) − ⟨λᵢ, Aᵢx − zᵢ⟩] + ⟨e, x − x*⟩.

With one block on x, one prox finds the best multipliers, and any entry that it moves belongs in
the set. With more they take many sweeps, and an early one can leave e zero outside the set while
it hides the fault in the first term, or in e inside. So the whole bound must be small as well.
"""

from collections.abc import Callable

import numpy as np

from admmkit.arrays import Mask, Vector, is_any
from admmkit.engine.multipliers import Descent
from admmkit.engine.state import State
from admmkit.kernels.vectors import dot, squared_distance

_SWEEPS = 40
# Sweeps no longer help once one leaves this share of the error.
_STUCK = 0.9
# The horizon is taken to be at least this many steps, and this many times more if strict.
_LEAST_HORIZON, _STRICT_MARGIN = 30.0, 1e3
# The estimate of the whole bound runs at least ten times too high, so it may be this many times
# what is allowed. It may also be the second number times what it is for the set's own problem.
_WHOLE_SLACK, _INSIDE_SLACK = 50.0, 3.0


def outside_errors(
    state: State,
    descent: Descent,
    descent_inside: Callable[[], Descent],
    support: Mask,
    allowed: float,
    is_strict: bool,
) -> Vector | None:
    """How far from optimal each entry outside `support` seems, or None if all may stay at zero.

    They may if together they would gain no more than `allowed`. Errors that are all zero mean that
    this could not be shown, but that no entry is to blame.
    """
    outside, step = ~support, descent.step
    if descent.is_exact:
        descent.sweep()
        error = np.abs(descent.w * outside)
        return error if is_any(error) else None
    horizon = max(state.horizon, _LEAST_HORIZON * step)
    margin, size = _STRICT_MARGIN if is_strict else 1.0, float(np.abs(state.x).sum())
    last_gain = np.inf
    for _ in range(_SWEEPS):
        descent.sweep()
        error = np.abs(descent.w * outside) / step
        gain = 0.0
        if is_any(error):  # At most ‖e‖∞·‖x‖₁, and about ‖e‖²·horizon.
            gain = min(error.max() * size or np.inf, margin * dot(error, error) * horizon)
        if gain > max(allowed, _STUCK * last_gain):
            return error
        if gain <= allowed and _whole(descent, horizon) <= _WHOLE_SLACK * allowed:
            return _unopposed(error, descent)
        last_gain = gain
    if gain <= allowed:
        inside = descent_inside()
        for _ in range(_SWEEPS):
            inside.sweep()
        if _whole(descent, horizon) <= _INSIDE_SLACK * _whole(inside, horizon) < np.inf:
            return _unopposed(error, descent)
    return np.maximum(error, descent.disagreement() * outside / step)


def _whole(descent: Descent, horizon: float) -> float:
    """The bound, with ‖x − x*‖ taken to be the horizon times ‖e‖."""
    if horizon == np.inf:  # The round was over before it had shown a rate.
        horizon = _STRICT_MARGIN * _LEAST_HORIZON * descent.step
    return descent.slackness() + squared_distance(descent.w, descent.x) * horizon / descent.step**2


def _unopposed(error: Vector, descent: Descent) -> Vector | None:
    """An entry that no term holds back is no leftover, and a small column can hide its gain."""
    error = error * (np.abs(error - np.abs(descent.gradient)) <= 1e-9 * error)
    return error if is_any(error) else None
