"""The room that a dual has to move: the curvature of its term, which is endless at a kink."""

import numpy as np

from admmkit.arrays import Mask, Vector
from admmkit.engine.model.blocks import Atom
from admmkit.engine.tangent.curvature import Curvature
from admmkit.operators.channels import Channels
from admmkit.operators.maps import EPSILON, LinearMap

#: The room at a kink or a bound, as a multiple of ρ.
FREE = 1e4


def entrywise_room(atom: Atom, z: Vector, dual: Vector, rho: float) -> Vector:
    """The diagonal of the atom's Hessian at z, which is ρ(J⁻¹ − I). Without a J, it is ρ."""
    if not atom.penalty.declares("jacobian"):
        return np.full(z.size, rho)
    slopes = atom.penalty.jacobian(atom.view(z + dual / rho), atom.scale / rho).diagonal
    return rho * (1 - slopes) / (slopes + 1 / FREE)


def loss_room(loss: Atom, prediction: Vector, theta: Vector, rho: float) -> Curvature:
    """The room of θ, which has a low-rank part if the loss couples disjoint sets of entries.

    Such a loss, as the multinomial one is, may be flat along some directions. If θ moved there its
    conjugate would be infinite, and the Hessian of the envelope, ρ(I − J), does not let it.
    """
    if not (loss.is_complex or loss.penalty.is_constraint) and loss.penalty.declares("jacobian"):
        slopes, U, signs = loss.penalty.jacobian(prediction + theta / rho, loss.scale / rho)
        if getattr(U, "format", None) == "csr" and np.diff(U.indptr).max() <= 1:
            return Curvature(rho * (1 - slopes), [(U, np.broadcast_to(-rho * signs, U.shape[1]))])
    return Curvature(entrywise_room(loss, prediction, theta, rho))


def ignores_shifts(room: Curvature | None) -> bool:
    """Whether the loss ignores a common shift of each set of entries that it couples."""
    if room is None or not room.low_ranks:
        return False
    slopes = room.times(np.ones(room.diagonal.size))
    return bool(np.abs(slopes).max() <= EPSILON**0.5 * room.diagonal.max())


def levelled(theta: Vector, room: Curvature) -> Vector:
    """θ without what rounding has put along those shifts, where no move could take it."""
    members = room.low_ranks[0][0].astype(bool)
    totals = room.diagonal @ members
    return theta - room.diagonal * (members @ (theta @ members / np.where(totals, totals, 1.0)))


def without_shifts(error: Vector, Phi: LinearMap, free: Mask) -> Vector:
    """The error without the mean of each free row of x, which would make CG diverge."""
    if not isinstance(Phi, Channels):
        return error
    rows, is_free = error.reshape(-1, Phi.count), free.reshape(-1, Phi.count).all(axis=1)
    return (rows - (is_free * rows.mean(axis=1))[:, None]).ravel()
