"""The multinomial loss."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse
from scipy.special import entr, softmax

from admmkit.arrays import Vector, first_failure
from admmkit.kernels.softmax import softmax_gradient_at_prox
from admmkit.losses.base import RowWeighted
from admmkit.penalties.base import Jacobian

# Probabilities may leave the simplex by this much, which is rounding.
_ROUNDING = 1e-12
# The caller's may have been through single precision.
_ROUNDING_OF_DATA = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class MultinomialLoss(RowWeighted):
    r"""Softmax regression, :math:`\sum_i w_i (\log \sum_k e^{p_{ik}} - p_{i y_i})`, where p = Φx.

    y holds a whole number for each row, and x gets one column for each of the K distinct ones, in
    ascending order. Or y is an M×K matrix of probabilities, whose rows sum to 1.

    The columns are always joint, so the penalty sees x row by row: ``GroupL2(w, K)`` keeps or drops
    a feature for all classes at once. Intercepts sum to zero.

    Parameters
    ----------
    weights : array_like, optional
        One factor for each row's loss.

    Examples
    --------
    >>> import admmkit as ak
    >>> Phi = [[1, 0], [0, 1], [-1, -1]]
    >>> fit = ak.solve(Phi, [0, 1, 2], ak.SquaredL2(0.1), loss=ak.MultinomialLoss())
    >>> (Phi @ fit.x).argmax(axis=1).tolist()
    [0, 1, 2]
    """

    weights: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if np.shape(self.weights)[1:] not in ((), (1,)):
            raise ValueError(
                f"MultinomialLoss's weights have shape {np.shape(self.weights)}. Give one for each "
                "row. To weigh classes, index their weights by the labels."
            )

    def prepare(self, y: Vector) -> Vector:
        """y as a matrix of probabilities. A missing label gives a row of NaN."""
        if y.dtype.kind == "c" or y.ndim > 2:
            raise ValueError(
                f"For MultinomialLoss y must be real labels or a matrix, not {y.dtype} of shape "
                f"{y.shape}."
            )
        if y.size == len(y):
            return _indicators(y.ravel())
        totals = y.sum(axis=1, keepdims=True)
        is_wrong = (y < 0) | (np.abs(totals - 1) > _ROUNDING_OF_DATA)
        if is_wrong.any():
            raise ValueError(
                "For MultinomialLoss each row of y must be non-negative and sum to 1, but row "
                f"{is_wrong.any(axis=1).argmax()} is not so. Divide counts by their row's total, "
                "and pass the totals as weights."
            )
        return y / totals

    def _by_entry(self, y: Vector) -> tuple["SoftmaxRows", Vector]:
        shares = self.prepare(np.asarray(y))
        weights = np.repeat(np.broadcast_to(np.ravel(self._weights), len(shares)), shares.shape[1])
        return SoftmaxRows(shares.shape[1], weights=weights), shares.ravel()

    def value(self, prediction: Vector, y: Vector) -> float:
        loss, shares = self._by_entry(y)
        return loss.value(np.ravel(prediction), shares)

    def gradient(self, prediction: Vector, y: Vector) -> Vector:
        loss, shares = self._by_entry(y)
        return loss.gradient(np.ravel(prediction), shares).reshape(np.shape(prediction))

    def curvature(self, prediction: Vector, y: Vector) -> Vector:
        loss, shares = self._by_entry(y)
        return loss.curvature(np.ravel(prediction), shares).reshape(np.shape(prediction))

    def mean(self, prediction: Vector) -> Vector:
        """Each class's probability, for an M×K prediction."""
        return softmax(prediction, axis=-1)

    def prox(self, v: Vector, y: Vector, step: float) -> Vector:
        loss, shares = self._by_entry(y)
        return loss.prox(np.ravel(v), shares, step).reshape(np.shape(v))

    def conjugate(self, u: Vector, y: Vector) -> float:
        loss, shares = self._by_entry(y)
        return loss.conjugate(np.ravel(u), shares)

    def dual_norm(self, u: Vector, y: Vector) -> float:
        loss, shares = self._by_entry(y)
        return loss.dual_norm(np.ravel(u), shares)

    def jacobian(self, v: Vector, y: Vector, step: float) -> Jacobian:
        loss, shares = self._by_entry(y)
        return loss.jacobian(np.ravel(v), shares, step)


def _indicators(labels: Vector) -> Vector:
    is_known = np.isfinite(labels)
    is_whole = np.where(is_known, labels, 0) % 1 == 0
    if not is_whole.all():
        raise ValueError(
            f"For MultinomialLoss y must hold whole numbers, but "
            f"{first_failure(labels, is_whole, 'y')}. Number the classes with "
            "np.unique(y, return_inverse=True)[1]."
        )
    classes = np.unique(labels[is_known])
    if classes.size < 2:
        raise ValueError("For MultinomialLoss y must hold at least two classes. Add other rows.")
    return np.where(is_known[:, None], labels[:, None] == classes, np.nan)


@dataclass(frozen=True, eq=False, repr=False)
class SoftmaxRows(RowWeighted):
    """`MultinomialLoss` on flat vectors, in which each run of `classes` entries is one row.

    y holds probabilities, and the weights repeat along a row.
    """

    classes: int
    weights: Any = field(default=None, kw_only=True)
    is_additive = False  # The entries of a row are coupled.

    def prepare(self, y: Vector) -> Vector:
        if y.dtype.kind == "c":
            raise ValueError("MultinomialLoss needs a real Phi, but it is complex.")
        return y

    def value(self, prediction: Vector, y: Vector) -> float:
        rows = prediction.reshape(-1, self.classes)
        likeliest = np.arange(len(rows)), rows.argmax(axis=1)
        deficits = rows[likeliest][:, None] - rows
        others = np.exp(-deficits)
        others[likeliest] = 0.0  # For log1p, which keeps the digits of a confident row's loss.
        return self._total(y * (deficits + np.log1p(others.sum(axis=1, keepdims=True))).ravel())

    def gradient(self, prediction: Vector, y: Vector) -> Vector:
        return self._weights * (softmax(prediction.reshape(-1, self.classes), axis=1).ravel() - y)

    def curvature(self, prediction: Vector, y: Vector) -> Vector:
        probabilities = softmax(prediction.reshape(-1, self.classes), axis=1).ravel()
        return self._weights * probabilities * (1 - probabilities)

    def row_coupling(self, prediction: Vector, width: int) -> Vector | None:
        if width != self.classes:
            return None
        return np.sqrt(self._weights) * softmax(prediction.reshape(-1, width), axis=1).ravel()

    def _at_prox(self, v: Vector, y: Vector, step: float) -> tuple[Vector, Vector]:
        """Each entry's step, and its probability at the prox less y."""
        steps = np.full(v.size, step * self._weights)
        v, y = (np.ascontiguousarray(each, float).reshape(-1, self.classes) for each in (v, y))
        return steps, softmax_gradient_at_prox(v, y, steps[:: self.classes].copy()).ravel()

    def prox(self, v: Vector, y: Vector, step: float) -> Vector:
        steps, gradient = self._at_prox(v, y, step)
        return v - steps * gradient

    def conjugate(self, u: Vector, y: Vector) -> float:
        probabilities = y + u / self._weights
        totals = probabilities.reshape(-1, self.classes).sum(axis=1)
        if probabilities.min() < -_ROUNDING or np.abs(totals - 1).max() > _ROUNDING:
            return np.inf
        return -self._total(entr(np.clip(probabilities, 0, 1)))

    def dual_norm(self, u: Vector, y: Vector) -> float:
        return float(np.max(-u / self._weights / np.where(y > 0, y, np.inf)))

    def jacobian(self, v: Vector, y: Vector, step: float) -> Jacobian:
        # The inverse of I + t·(diag(s) − ssᵀ) for each row, by Sherman and Morrison's formula.
        steps, gradient = self._at_prox(v, y, step)
        probabilities = np.maximum(y + gradient, 0.0)
        diagonal = 1 / (1 + steps * probabilities)
        damped = (diagonal * probabilities).reshape(-1, self.classes)
        parts = damped.ravel(), np.arange(v.size) // self.classes, np.arange(v.size + 1)
        signs = steps[:: self.classes] / damped.sum(axis=1)
        return Jacobian(diagonal, scipy.sparse.csr_array(parts), signs)
