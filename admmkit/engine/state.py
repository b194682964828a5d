"""What one run hands to the next. Stored results name this class, so it stays in this module."""

from dataclasses import dataclass, field

from admmkit.arrays import Mask, Vector


@dataclass
class State:
    """A point to start from. Everything but x may be missing.

    Attributes
    ----------
    multipliers : list of ndarray
        λᵢ for each of the task's blocks.
    values : list of float
        Each block's value at x, which shows by how much a later penalty has been rescaled.
    theta : ndarray
        The gradient of the loss with respect to Φx.
    working_set, gradient : ndarray
        The last set of columns, and Φᵀθ. They only guide the choice of the next set.
    lane_factors : tuple of float
        By how much the run has changed the weight of each lane of blocks.
    """

    x: Vector
    multipliers: list[Vector] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    theta: Vector | None = None
    rho: float | None = None
    loss_weight: float | None = None
    natural_rho: float | None = None
    working_set: Mask | None = None
    gradient: Vector | None = None
    lane_factors: tuple[float, ...] = ()

    @property
    def loss_rho(self) -> float:
        """The ρ of the loss's block, which is about its curvature. The squared loss has 1."""
        return self.rho * self.loss_weight if self.rho and self.loss_weight else 1.0

    def at_scale(self, natural_rho: float) -> "State":
        """The state for a problem with this natural ρ: only x, if that is of another scale."""
        is_alike = self.natural_rho is None or 1e-3 < natural_rho / self.natural_rho < 1e3
        return self if is_alike else State(self.x)
