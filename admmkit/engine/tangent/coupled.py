"""The room of θ under a loss that couples entries, as the multinomial one does those of a row.

Such a loss is flat along some directions, in which θ must not move, or its conjugate is infinite.
A diagonal room would move it there. The Hessian of the loss's envelope, ρ(I − J), does not.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from admmkit.arrays import Mask, Vector
from admmkit.engine.model.blocks import Atom
from admmkit.engine.tangent.summands import Summand
from admmkit.operators.channels import Channels
from admmkit.operators.maps import EPSILON, LinearMap, Products


@dataclass
class CoupledRoom:
    """R = diag(`diagonal`) − U·diag(`signs`)·Uᵀ, where no two columns of U share an entry."""

    diagonal: Vector
    U: Any
    signs: Vector

    def __post_init__(self) -> None:
        self._transpose = self.U.T

    @staticmethod
    def of(loss: Atom, prediction: Vector, theta: Vector, rho: float) -> "CoupledRoom | None":
        """None if a diagonal will do."""
        if loss.is_complex or loss.penalty.is_constraint or not loss.penalty.declares("jacobian"):
            return None
        slopes, U, signs = loss.penalty.jacobian(prediction + theta / rho, loss.scale / rho)
        if getattr(U, "format", None) != "csr" or np.diff(U.indptr).max() > 1:
            return None
        return CoupledRoom(rho * (1 - slopes), U, np.broadcast_to(rho * signs, U.shape[1]))

    def __mul__(self, v: Vector) -> Vector:
        return self.diagonal * v - self.U @ (self.signs * (self._transpose @ v))

    def summand(self, Phi: LinearMap) -> Summand:
        """ΦᵀRΦ."""
        return Summand(Phi, self.diagonal, [(Phi.explicit.T @ self.U, -self.signs)])

    def root(self, Phi: LinearMap) -> LinearMap:
        """A map whose Gram matrix is ΦᵀRΦ."""
        roots = np.sqrt(self.diagonal)
        Q = (self.U * (1 / np.where(roots > 0, roots, np.inf))[:, None]).tocsr()
        # (I − γqqᵀ)² = I − sqqᵀ for this γ.
        gammas = self.signs / (1 + np.sqrt(np.maximum(1 - self.signs * (Q * Q).sum(axis=0), 0)))

        def deflated(v: Vector) -> Vector:
            return v - Q @ (gammas * (v @ Q))

        return Products(
            Phi.shape,
            lambda x: deflated(roots * Phi.forward(x)),
            lambda r: Phi.adjoint(roots * deflated(r)),
            Phi.precision,
        )

    @cached_property
    def _is_flat(self) -> bool:
        """Whether the loss ignores a shift of all the entries that one column of U couples."""
        slopes = self * np.ones(self.diagonal.size)
        return bool(np.abs(slopes).max() <= EPSILON**0.5 * self.diagonal.max())

    def levelled(self, theta: Vector) -> Vector:
        """θ without what rounding has put in the flat directions, where no move could take it."""
        if not self._is_flat:
            return theta
        members = self.U.astype(bool)
        rooms = self.diagonal @ members
        return theta - self.diagonal * (members @ (theta @ members / np.where(rooms, rooms, 1.0)))

    def within_reach(self, Phi: LinearMap, error: Vector, free: Mask) -> Vector:
        """The error without the part that no θ can take, which would make CG diverge.

        That is the mean of a free row of x, if the loss ignores a shift of all channels alike.
        """
        if not isinstance(Phi, Channels) or not self._is_flat:
            return error
        rows, is_free = error.reshape(-1, Phi.count), free.reshape(-1, Phi.count).all(axis=1)
        return (rows - (is_free * rows.mean(axis=1))[:, None]).ravel()
