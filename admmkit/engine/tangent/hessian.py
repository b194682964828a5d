"""The Hessian of the augmented Lagrangian, ΦᵀΦ + Σ σᵢAᵢᵀ(I − Jᵢ)Aᵢ, for prox derivatives Jᵢ."""

from functools import cached_property

import numpy as np
import scipy.sparse

from admmkit.arrays import Vector
from admmkit.engine.model.split import Split
from admmkit.engine.tangent.jacobian import block_jacobian
from admmkit.engine.tangent.metric import Metric
from admmkit.engine.tangent.summands import (
    ALWAYS_DENSE,
    Solve,
    Summand,
    by_cholesky,
    by_qr,
    by_sparse_lu,
)
from admmkit.linsolve.base import System
from admmkit.linsolve.choose import stays_sparse
from admmkit.memory import fits
from admmkit.operators.maps import Gather, Identity, LinearMap, can_be_stored, dense

_LARGEST_DENSE = 5000
_LARGEST_SPARSE = 300_000
_LARGEST_DIFFERENCED = 1000
# Work is counted in entries of a matrix-vector product. These are its other prices.
_FLOP, _OVERHEAD = 0.15, 3e6


class Hessian:
    """Builds and factorises the Newton systems of one split, and others of their form."""

    def __init__(self, split: Split) -> None:
        self.split = split

    @cached_property
    def is_sparse(self) -> bool:
        split = self.split
        system = System(split.task.design, split.K.without_dense_rows)
        return split.n > ALWAYS_DENSE and stays_sparse(system)

    @cached_property
    def factorisation_work(self) -> float:
        """What `factorise` costs, or infinity if it is out of reach."""
        split, n = self.split, self.split.n
        if n > _LARGEST_SPARSE:
            return np.inf
        if self.is_sparse:
            return _OVERHEAD * len(split.blocks) + 5000.0 * split.size
        maps = [split.Phi, *(block.A for block in split.blocks)]
        if n > _LARGEST_DENSE or not all(map(can_be_stored, maps)) or not fits(40 * n**2):
            return np.inf
        dense_rows = sum(b.A.shape[0] for b in split.blocks if not _has_sparse_matrix(b.A))
        return _OVERHEAD * len(split.blocks) + _FLOP * n * n * (n / 3 + dense_rows) + 50.0 * n * n

    @cached_property
    def work(self) -> float:
        """What one Newton step costs, or infinity if it is out of reach."""
        work = self.factorisation_work
        for block in self.split.blocks:
            if not all(atom.penalty.declares("jacobian") for atom in block.atoms):
                rows = block.A.shape[0]
                if rows > _LARGEST_DIFFERENCED:
                    return np.inf
                work += rows * (1e5 + 100.0 * rows + _FLOP * self.split.n * rows)
        return work

    def at(self, v: Vector, metrics: list[Metric], proximal: Vector | float) -> Solve:
        """Solves with the Hessian at the prox arguments v, plus the diagonal `proximal`."""
        summands = []
        for (block, at), metric in zip(self.split.parts, metrics, strict=True):
            if block.atoms:
                slopes, factors = block_jacobian(
                    metric.scaled, v[at] / metric.units, 1 / metric.base
                )
                low_ranks = []
                for U, signs in factors:
                    U = U * np.reshape(1 / metric.units, (-1, 1)) if np.ndim(metric.units) else U
                    V = U if isinstance(block.A, Identity) else block.A.explicit.T @ U
                    low_ranks.append((V, np.broadcast_to(-metric.base * signs, U.shape[1])))
                summands.append(Summand(block.A, metric.sigma * (1 - slopes), low_ranks))
        return self.factorise(summands, proximal)

    def factorise(self, summands: list[Summand], diagonal: Vector | float) -> Solve:
        """Solves with their sum plus `diagonal`, and under the squared loss plus ΦᵀΦ."""
        split, n = self.split, self.split.n
        diagonal = np.broadcast_to(diagonal, n)
        gram = scipy.sparse.csr_array((n, n)) if split.loss else split.task.design.gram
        if self.is_sparse:
            return by_sparse_lu(gram, summands, diagonal)
        return by_cholesky(dense(gram), summands, diagonal) or by_qr(self._root, summands, diagonal)

    @cached_property
    def _root(self) -> Vector:
        """At most N rows whose Gram matrix is the squared loss's part of the Hessian."""
        split = self.split
        if split.loss:
            return np.zeros((0, split.n))
        Phi = dense(split.Phi.explicit)
        return np.asarray(np.linalg.qr(Phi, mode="r")) if len(Phi) > split.n else Phi


def _has_sparse_matrix(A: LinearMap) -> bool:
    return isinstance(A, Gather) or scipy.sparse.issparse(A.matrix)  # Spares building a gather's.
