"""How far an iterate has come: its movement since the last check, and a guess at its excess."""

from typing import NamedTuple

import numpy as np

from admmkit.engine.methods.admm import Admm
from admmkit.engine.model.blocks import Block
from admmkit.kernels.threads import spread
from admmkit.kernels.vectors import norm, track_movement

_DOUBLE_UP_TO = 4_000_000
# An error of curvature μ decays as exp(−μ·Σ1/ρ), so what is left has a 1/μ of about that sum. The
# guess takes this share of it, and starts it at this many steps of the natural ρ.
_SHARE_TO_GO, _HEAD_START = 0.35, 5
#: The residual is at the rounding level once it is this many units in the last place.
ROUNDING_OF_RESIDUAL = 300.0


class Movement(NamedTuple):
    """Norms of the changes in z and u = λ/ρ, and of z and u, and last ⟨u, r⟩.

    Block i is weighted by ρᵢ/ρ.
    """

    z_moved: float
    u_moved: float
    z_size: float
    u_size: float
    coupling: float

    @property
    def total(self) -> float:
        return self.z_moved + self.u_moved

    @staticmethod
    def of(sums: list[float]) -> "Movement":
        """From the sums of squares, and ⟨u, r⟩."""
        return Movement(sums[0] ** 0.5, sums[1] ** 0.5, sums[2] ** 0.5, sums[3] ** 0.5, sums[4])


_STILL = Movement(0.0, 0.0, 0.0, 0.0, 0.0)


class Progress(NamedTuple):
    """What a check learns without a product. It steers ρ and the checks, and proves nothing.

    With the Lagrangian L and its gradient e, objective − optimum ≤ (objective − L) + ⟨e, x − x*⟩.

    Attributes
    ----------
    lagrangian : float
        L.
    primal_excess, dual_excess : float
        The first term, and a guess at the second.
    primal_residual, dual_residual : float
        ‖r‖ relative to z, and to λ/ρ.
    is_at_rounding : bool
        Whether the residual is as small as floating point allows.
    lanes : list of Movement
        Of each lane of the penalties.
    penalties, loss : Movement
        Of all those that are split, and of the loss.
    """

    lagrangian: float
    primal_excess: float
    dual_excess: float
    primal_residual: float
    dual_residual: float
    is_at_rounding: bool
    lanes: list[Movement]
    penalties: Movement
    loss: Movement

    @property
    def residuals(self) -> tuple[float, float]:
        return self.primal_residual, self.dual_residual

    @property
    def guess(self) -> float:
        return self.primal_excess + self.dual_excess


class Tracker:
    """Remembers z and u as they were at the last check."""

    def __init__(self, admm: Admm, natural_rho: float) -> None:
        self._admm, split = admm, admm.split
        self._steps, self._elapsed = 0, _HEAD_START / natural_rho
        kind = np.float64 if split.size <= _DOUBLE_UP_TO else np.float32
        vectors = admm.z, admm.s, admm.r, np.zeros(split.size, kind), np.zeros(split.size, kind)
        parts = [lane.parts for lane in split.lanes] + [split.parts[-1:]] * bool(split.loss)
        self._lanes = [
            (each[0][0], [[vector[at] for vector in vectors] for at in _joined(each)])
            for each in parts
        ]
        self._rhos = [1.0] * len(parts)

    def measure(self, objective: float) -> Progress:
        """The progress of the current iterate, which stands for a point with this objective."""
        admm, residual = self._admm, self._admm.residual
        whole, lanes, penalties, loss = self._movements()
        size = whole.z_size + whole.u_size + norm(admm.x)
        self._elapsed += (admm.steps - self._steps) / admm.rho
        self._steps = admm.steps
        lagrangian = self._lagrangian(whole.coupling)
        return Progress(
            lagrangian,
            abs(objective - lagrangian),
            _SHARE_TO_GO * self._elapsed * (admm.rho * residual) ** 2,
            residual / (max(whole.z_size, residual) or 1.0),
            residual / (max(whole.u_size, residual) or 1.0),
            residual <= ROUNDING_OF_RESIDUAL * admm.split.precision * size,
            lanes,
            penalties,
            loss,
        )

    def _lagrangian(self, coupling: float) -> float:
        admm, split = self._admm, self._admm.split
        if admm.linearised_update:  # Then Ax = z, whatever r is.
            coupling = 0.0
        value = admm.rho * coupling + (0.0 if split.loss else admm.misfit())
        for block, at in split.parts:
            value += block.value_if_feasible(admm.z[at])
        return value

    def _movements(self) -> tuple[Movement, list[Movement], Movement, Movement]:
        """The movement since the last call: of all blocks, and then as `Progress` has it."""
        admm, sums = self._admm, np.zeros((len(self._lanes), 5))
        for i, (block, stretches) in enumerate(self._lanes):
            rho = admm.rho * block.weight
            for vectors in stretches:
                n, stretch = vectors[0].size, self._rhos[i] / rho
                sums[i] += block.weight * spread(track_movement, n, n, *vectors, stretch)
            self._rhos[i] = rho
        each = [Movement.of(row) for row in sums.tolist()]
        if len(each) == 1:
            return each[0], each, each[0], _STILL
        count = len(admm.split.lanes)
        are_split = [i for i, lane in enumerate(admm.split.lanes) if not lane.curvature]
        whole, penalties = (Movement.of(rows.sum(0).tolist()) for rows in (sums, sums[are_split]))
        return whole, each[:count], penalties, each[-1] if admm.split.loss else _STILL


def _joined(parts: list[tuple[Block, slice]]) -> list[slice]:
    """Their places, with neighbours as one, which then take one pass."""
    places = list[slice]()
    for _, at in parts:
        follows = bool(places) and places[-1].stop == at.start
        places.append(slice(places.pop().start, at.stop) if follows else at)
    return places
