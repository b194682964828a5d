"""The answer that an iterate stands for, with its objective and its feasibility."""

from typing import NamedTuple

from admmkit.arrays import Vector

#: A constraint may be missed by this share of `tol`.
FEASIBLE = 0.1


class Point(NamedTuple):
    """An x, with its objective.

    A constraint on Ax cannot be met exactly, so its term is valued at the nearest feasible point.

    Attributes
    ----------
    violation : float
        The largest miss of any row, relative to its bound or, where that is 0, to the terms that
        the row sums. No change of units alters it.
    undershoot : float
        How much the objective may have gained from those misses, Σ|λ|·|miss|.
    """

    x: Vector
    objective: float
    violation: float = 0.0
    undershoot: float = 0.0

    def infeasibility(self, tol: float) -> float:
        """How many times too large the violation is. Up to 1, the point is feasible."""
        return self.violation / (FEASIBLE * tol)

    def rank(self, tol: float) -> tuple[float, float]:
        """Least for the best point: a feasible one first, and then by the objective."""
        return max(self.infeasibility(tol), 1.0), self.objective + self.undershoot

    def wanted_bound(self, tol: float) -> float:
        """The least lower bound on the optimum that shows the point to be within `tol` of it."""
        return self.objective + self.undershoot - tol * abs(self.objective)


def is_certified(point: Point, bound: float | None, tol: float) -> bool:
    """Whether the point is feasible, and `bound` proves it to be within `tol`."""
    if bound is None or point.infeasibility(tol) > 1:
        return False
    is_too_good = max(point.undershoot, bound - point.objective) > tol * abs(point.objective)
    return bound >= point.wanted_bound(tol) and not is_too_good
