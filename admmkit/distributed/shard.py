"""One rank's rows of Φ, of y and of the loss's weights."""

from typing import Any

import numpy as np
import scipy.sparse

from admmkit.arrays import Vector, as_numbers, require_finite
from admmkit.losses import Loss, SquaredLoss
from admmkit.losses.base import RowWeighted
from admmkit.operators.maps import LinearMap, compose, simplest
from admmkit.operators.parts import declared_dims
from admmkit.operators.user import Operand, is_operator
from admmkit.problem import checks


class Shard:
    """A rank's part of the problem, checked.

    Attributes
    ----------
    y, weights : ndarray
        With one column a problem. `weights` may have a single column for all, or be None.
    columns : tuple of int
        What y's shape adds to that of x: nothing, or the number of problems.
    loss : Loss
        Without its weights, so that it is the same on all ranks.
    """

    def __init__(self, Phi: Any, y: Any, loss: Loss, adjoint_tol: Any) -> None:
        if Phi is None:
            raise TypeError(
                "Phi_local must hold this rank's rows, not None. A rank with no rows passes "
                "np.empty((0, N)), and the identity needs no MPI: use admmkit.solve(None, ...)."
            )
        if is_operator(Phi) and not Phi.shape[0]:  # There is nothing to probe.
            Phi = np.empty(Phi.shape)
        self.operand = Operand(Phi, "Phi_local", adjoint_tol=checks.adjoint_tol(adjoint_tol))
        self.rows, self.n = self.operand.shape
        y = checks.data(y) if self.rows else as_numbers(y, "y_local")
        self.is_image = y.shape == declared_dims(Phi, "dimsd")
        self.dims = declared_dims(Phi, "dims") or ()
        if self.rows:
            checks.shapes(self.operand.shape, y.shape, self.is_image, has_Phi=True)
        elif y.size:
            raise ValueError(f"Phi_local has no rows, but y_local has shape {y.shape}. Pass [].")
        self.columns = () if self.is_image else y.shape[1:]
        self.y = y.reshape(self.rows, -1 if self.rows else 1)
        self.loss, self.weights = loss, None
        if isinstance(loss, RowWeighted):
            self.loss, self.weights = loss.with_weights(None), _weights(loss, y.shape, self.rows)
        require_finite(
            y if self.weights is None else np.where(self.weights > 0, self.y, 0).reshape(y.shape),
            "y_local",
            "Give missing samples zero weight: loss=SquaredLoss(weights=np.isfinite(y_local)).",
        )
        self._kept: tuple[Vector, Vector] | None = None

    @property
    def can_fold_weights(self) -> bool:
        is_shared = self.weights is None or self.weights.shape[1] == 1
        return is_shared and type(self.loss) is SquaredLoss

    def fold_weights(self) -> None:
        """Move a squared loss's weights into Φ and y, so that ΦᵀWΦx needs no M-vector sent."""
        if self.weights is not None:
            rows = np.flatnonzero(self.weights)
            factors = np.sqrt(self.weights[rows])
            self._kept = rows, factors[:, 0]
            self.y, self.rows, self.weights = self.y[rows] * factors, rows.size, None

    def as_map(self, complex_in: bool, complex_out: bool) -> LinearMap:
        Phi, _ = self.operand.as_map(complex_in, complex_out)
        if self._kept is None:
            return Phi
        rows, factors = self._kept
        if complex_out:
            rows, factors = (2 * rows[:, None] + np.arange(2)).ravel(), np.repeat(factors, 2)
        parts, shape = (factors, rows, np.arange(rows.size + 1)), (rows.size, Phi.shape[0])
        return compose(simplest(scipy.sparse.csr_array(parts, shape=shape)), Phi)


def _weights(loss: RowWeighted, shape: tuple[int, ...], rows: int) -> Vector | None:
    """As `checks.row_weights`, except that all of one rank's weights may be zero."""
    if loss.weights is None:
        return None
    given = np.shape(loss.weights)
    if given not in ((), (rows,), (rows, 1), shape):
        raise ValueError(
            f"{type(loss).__name__}'s weights have shape {given}, but y_local has shape {shape}. "
            "Give each rank the weights of its own rows."
        )
    if not rows:
        return None
    return np.reshape(loss.weights, (rows, -1)) if given else np.full((rows, 1), loss.weights)
