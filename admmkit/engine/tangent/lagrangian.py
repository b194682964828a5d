"""The augmented Lagrangian, with z minimised out.

For fixed multipliers λᵢ it is a smooth, convex function of x,

    φ(x) = ½‖Φx − y‖² + Σ min_z [gᵢ(z) + ⟨λᵢ, Aᵢx − z⟩ + ½σᵢ‖Aᵢx − z‖²].

Any other loss is one of the terms, with Φ for its A.
"""

import numpy as np

from admmkit.arrays import Vector
from admmkit.engine.model.split import Split
from admmkit.engine.tangent.metric import Metric
from admmkit.kernels.vectors import combine, dot, norm

_MOST_TRIALS = 60


class AugmentedLagrangian:
    """φ(x) + ½‖x − start‖², in the diagonal metric `proximal`, at a point that can be moved.

    Parameters
    ----------
    metrics : list of Metric
        σᵢ for each block.
    multiplier : ndarray
        The λᵢ, end to end. It is overwritten.
    prediction : ndarray, optional
        Φx, if that is at hand.

    Attributes
    ----------
    v, z : ndarray
        The argument Ax + λ/σ of the proxes, and their result.
    work : float
        Of one gradient and one line search.
    """

    def __init__(
        self, split: Split, metrics: list[Metric], multiplier: Vector, x: Vector,
        proximal: Vector | float = 0.0, prediction: Vector | None = None,
    ) -> None:  # fmt: skip
        self.split, self.metrics, self.proximal = split, metrics, proximal
        sigmas = [metric.sigma for metric in metrics]
        is_uniform = all(np.ndim(sigma) == 0 and sigma == sigmas[0] for sigma in sigmas)
        self._sigma = sigmas[0] if is_uniform else split.stretched(sigmas)
        self._start, self.x = x, x
        self._shift = np.divide(multiplier, self._sigma, out=multiplier)
        self.v = split.image(x)
        self.v += self._shift
        self.z = self._prox(self.v, np.empty(self.v.size))
        self._misfit = np.zeros(0)
        if split.loss is None:
            self._misfit = (self._predict(x) if prediction is None else prediction) - split.task.y
        self.work = 2 * split.Phi.cost + 2 * split.work

    def _predict(self, x: Vector) -> Vector:
        return self.split.Phi.forward(x) if self.split.loss is None else np.zeros(0)

    def _prox(self, v: Vector, z: Vector) -> Vector:
        for at, metric in zip(self.split.places, self.metrics, strict=True):
            metric.prox_into(v[at], z[at])
        return z

    def residual(self) -> Vector:
        """Ax − z."""
        return self.v - self.z - self._shift

    def next_multiplier(self) -> Vector:
        """λ + σ(Ax − z)."""
        return self._sigma * (self.v - self.z)

    def value(self) -> float:
        """φ(x)."""
        residual = self.residual()
        total = 0.5 * dot(self._misfit, self._misfit)
        total += dot(self._sigma * residual, self._shift + 0.5 * residual)
        return total + sum(block.value_if_feasible(self.z[at]) for block, at in self.split.parts)

    def gradient(self) -> Vector:
        split = self.split
        total = np.zeros(split.n) if split.loss else split.Phi.adjoint(self._misfit)
        if np.ndim(self.proximal):
            total += self.proximal * (self.x - self._start)
        multiplier = self.next_multiplier()
        for block, at in split.parts:
            combine(1.0, total, 1.0, block.A.adjoint(multiplier[at]), total)
        return total

    def change(self) -> float:
        """How far x and λ are about to have moved, in the units of the objective."""
        residual, moved = self.residual(), self.x - self._start
        return dot(self._sigma * residual, residual) + dot(self.proximal * moved, moved)

    def descend(self, direction: Vector, decrement: float, longest: float = 1.0) -> float:
        """Move to near the minimum along `direction`, whose slope is −`decrement`.

        Returns about how far the function fell, or 0 if x has not changed. The search follows the
        slope, which stays accurate where differences of values do not.
        """
        dv, dfit = self.split.image(direction), self._predict(direction)
        # The trials work in place, since a large solve takes the most memory here.
        v, z = np.empty(dv.size), np.empty(dv.size)
        curvature = dot(dfit, dfit) + dot(self.proximal * direction, direction)
        low, low_slope, high, high_slope, t = 0.0, -decrement, np.inf, 0.0, 1.0
        fall = 0.0  # Up to `low`, by the trapezium rule.
        for trial in range(_MOST_TRIALS):
            combine(1.0, self.v, t, dv, v)
            self._prox(v, z)
            v -= self.v
            v -= np.subtract(z, self.z, out=z)  # How much more the proxes take off than before.
            v *= self._sigma
            slope = t * curvature + dot(dv, v) - decrement
            if abs(slope) <= 0.1 * decrement or (slope < 0 and t >= longest):
                break
            if slope < 0:
                fall -= (t - low) * (slope + low_slope) / 2
                low, low_slope = t, slope
            else:
                high, high_slope = t, slope
            if high == np.inf:
                t = min(t / max(1 + slope / decrement, 1e-3), longest)
            elif trial % 2 and trial > 1:  # Bisection finds the linear piece.
                t = (max(low, 1e-6 * high) * high) ** 0.5
            else:  # A secant step is exact on it.
                t = low - low_slope * (high - low) / (high_slope - low_slope)
        else:
            return 0.0
        fall -= (t - low) * (slope + low_slope) / 2
        combine(1.0, self.v, t, dv, v)
        del dv
        self._prox(v, z)
        has_moved = t * norm(direction) > 0 and not np.array_equal(
            x := self.x + t * direction, self.x
        )
        if not has_moved:
            return 0.0
        self.x, self.v, self.z, self._misfit = x, v, z, self._misfit + t * dfit
        return max(fall, np.finfo(float).tiny)
