"""Split the gradient of the loss among the terms, without a product with Φ."""

import numpy as np

from admmkit.arrays import Vector
from admmkit.engine.model.blocks import Block
from admmkit.kernels.vectors import combine, norm
from admmkit.operators.maps import Gather, Identity, LinearMap
from admmkit.operators.probes import noise


class DualSweeps:
    """Block coordinate ascent on the dual of a proximal gradient step of the whole penalty.

    Each block in turn moves its multiplier λᵢ to lessen the error e = ∇f + Σ Aᵢᵀλᵢ, while it stays
    a subgradient near the block's anchor. With the anchors Aᵢx, the step from x ends at x − step·e.
    As the step shrinks, each move becomes a projection onto the subdifferential at the anchor.

    Attributes
    ----------
    error : ndarray
        e.
    multipliers : list of ndarray
        λᵢ for each block, updated in place.
    is_exact : bool
        Whether one sweep is all that it takes, as for one block on x itself.
    is_slow : bool
        Whether it takes many, as each only carries the error a little way through an operator.
    work : float
        Of one sweep, in entries of a dense matrix-vector product.
    """

    def __init__(
        self, blocks: list[Block], anchors: list[Vector], gradient: Vector, step: float,
        multipliers: list[Vector],
    ) -> None:  # fmt: skip
        self._blocks, self._anchors, self._step = blocks, anchors, step
        self._steps = [step * _norm_squared(block.A) for block in blocks]
        self.multipliers, self.error = multipliers, gradient.copy()
        for block, multiplier in zip(blocks, multipliers, strict=True):
            combine(1.0, self.error, 1.0, block.A.adjoint(multiplier), self.error)
        self.is_exact = len(blocks) == 1 and isinstance(blocks[0].A, Identity)
        self.is_slow = not all(isinstance(block.A, Gather) for block in blocks)
        self.work = sum(2 * block.A.cost + 20.0 * block.A.shape[0] + 50_000 for block in blocks)
        self._arguments = [np.empty(anchor.size) for anchor in anchors]
        self._earlier: list[Vector] = []
        self._streak, self._size = 0, np.inf
        if self.is_slow:  # Lest the other blocks answer an error that those on x can simply take.
            self._update(on_x=True)

    @staticmethod
    def at(
        blocks: list[Block], x: Vector, gradient: Vector, step: float, multipliers: list[Vector]
    ) -> "DualSweeps":
        """The sweeps of the step from x."""
        return DualSweeps(blocks, [block.image(x) for block in blocks], gradient, step, multipliers)

    def sweep(self) -> None:
        """Update each block once.

        The blocks on x come last, as only they leave no error on the entries that they can hold.
        """
        if self.is_slow:
            self._update(on_x=False)
        self._update(on_x=True)

    def _update(self, on_x: bool) -> None:
        step, error = self._step, self.error
        parts = self._blocks, self._anchors, self.multipliers, self._steps, self._arguments
        for block, anchor, multiplier, t, v in zip(*parts, strict=True):
            if isinstance(block.A, Gather) != on_x:
                continue
            combine(1.0, anchor, -step, block.image(error), v)
            combine(1.0, v, t, multiplier, v)
            z = np.empty(v.size)
            block.prox_into(v, t, z)
            if isinstance(block.A, Identity):  # This form leaves exact zeros.
                combine(1 / step, anchor, -1 / step, z, error)
                combine(1 / t, v, -1 / t, z, multiplier)
            else:
                combine(1 / t, v, -1 / t, z, z)
                combine(1.0, z, -1.0, multiplier, multiplier)
                combine(1.0, error, 1.0, block.A.adjoint(multiplier), error)
                multiplier[:] = z

    def accelerated(self, count: int) -> float:
        """So many sweeps with Nesterov's momentum, restarted when e grows. Returns ‖e‖."""
        for _ in range(1 if self.is_exact else count):
            moving = [*self.multipliers, self.error]
            if self._earlier:
                momentum = self._streak / (self._streak + 3)
                for vector, earlier in zip(moving, self._earlier, strict=True):
                    combine(1.0, vector, -1.0, earlier, earlier)
                    combine(1.0, vector, momentum, earlier, vector)
                    combine(1.0, vector, -momentum, earlier, earlier)
            elif self._size < np.inf:
                self._earlier = [vector.copy() for vector in moving]
            self.sweep()
            before, self._size = self._size, norm(self.error)
            self._streak = self._streak + 1 if self._size < before else 0
        return self._size

    def duals_and_anchors(self) -> tuple[list[list[Vector]], list[Vector]]:
        """After a sweep, each atom's share of λ, and the z where it is a subgradient."""
        parts = zip(self._blocks, self._arguments, self._steps, strict=True)
        found = [block.atom_duals(v, t) for block, v, t in parts]
        return [duals for duals, _ in found], [z for _, z in found]


def _norm_squared(A: LinearMap) -> float:
    """‖A‖², from a little above."""
    if isinstance(A, Gather):
        return float(np.max(A.counts)) or 1.0
    v = noise(A.shape[1])
    for _ in range(8):
        v = A.normal(v / (norm(v) or 1.0))
    return 1.1 * norm(v) or 1.0
