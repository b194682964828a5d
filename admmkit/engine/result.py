"""What a solve returns, and what it says when it did not converge."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from admmkit.arrays import Vector
from admmkit.engine.model.goal import Status
from admmkit.engine.model.outcome import Outcome
from admmkit.engine.monitor import Monitor
from admmkit.engine.state import State
from admmkit.operators.unknowns import part_of


class ConvergenceWarning(UserWarning):
    """A solve ended before its objective was within `tol` of the optimum."""


class Products(NamedTuple):
    """How many products with Φ, and with its adjoint, a solve took."""

    forward: int
    adjoint: int


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The answer of `solve`. Pass it as `warm_start` to go on from it.

    Where x holds several `unknowns`, ``result[part]`` is one of them, in its shape.

    For a y with several columns that are not joint, `objective`, `gap` and `iterations` are sums
    over the columns, and `converged` and `certified` speak for every one.

    Attributes
    ----------
    x : ndarray
        The solution, with exact zeros where a penalty sets them.
    intercept : float, complex or ndarray
        b, with one entry for each column of a 2-D y. It is 0.0 unless ``intercept=True``.
    equivalent_scale : float, ndarray or None
        Under `NoiseBall`, the s for which least squares with ``s * penalty`` has the same answer,
        to about the root of `tol`. There is one for each column of y. It is huge or infinite if the
        ball is so wide that it does not bind, and None under any other loss.
    objective : float
        The loss plus the penalty at `x`.
    converged : bool
        Whether `x` is feasible, and `objective` within `tol`, relatively, of the optimum.
    certified : bool
        Whether `gap` proves that. Where it does not, `converged` rests on an estimate.
    gap : float or None
        A proven bound on objective − optimum, or None where a term offers no dual. Unless the
        result is `certified`, it may be far above the true excess.
    iterations : int
        The ADMM steps, or coordinate sweeps, taken.
    products : named tuple of int
        The products with Φ (``forward``) and with Φᵀ (``adjoint``). For an operator this counts
        every call. For a matrix, it leaves out factorisations and work on a subset of columns.
    history : dict of ndarray
        One entry for each convergence check, at most 2,000, under the keys ``"iteration"``,
        ``"seconds"``, ``"objective"``, ``"primal_residual"``, ``"dual_residual"`` and ``"rho"``.
        The residuals are relative.
    plan : str
        How the problem was split and solved, in words.
    message : str
        Why the solve ended, and what to try if it did not converge.
    status : str
        The same for programs: ``"converged"``, ``"max_iter"``, ``"time_limit"``, ``"callback"``,
        ``"interrupted"`` (by Ctrl-C), ``"infeasible"``, ``"unbounded"`` (x can grow for ever, as on
        separable classes) or ``"stalled"`` (at the rounding level).
    """

    x: Vector
    objective: float
    converged: bool
    gap: float | None
    iterations: int
    products: Products
    history: dict[str, Vector]
    plan: str
    message: str
    status: str
    # The defaults also serve results that were stored before there were these fields.
    certified: bool = False
    intercept: Any = 0.0
    equivalent_scale: Any = None
    _states: list[State] = field(default_factory=list)
    # What the fit was given, for `refit` and warm starts: its loss unless that was plain least
    # squares, and what `standardize` multiplied x by.
    _loss_name: str | None = None
    _deviations: Vector | None = None

    def __getitem__(self, part: Any) -> Vector:
        """That part of x, in its shape, for one of `unknowns` or an operator built from them."""
        return part_of(self.x, part)

    @property
    def interrupted(self) -> bool:
        """Whether Ctrl-C ended the solve."""
        return self.status == "interrupted"

    def __repr__(self) -> str:
        gap = None if self.gap is None else f"{self.gap:.2g}"
        return (
            f"Result(converged={self.converged}, certified={self.certified}, "
            f"objective={self.objective:.8g}, gap={gap}, "
            f"iterations={self.iterations}, x=<array of shape {self.x.shape}>)"
        )


def problem_count(result: Result) -> int:
    """How many problems were solved: one for each column of y, or one for an image."""
    return len(result._states)


def states_of(result: Result) -> list[State]:
    """Where each of those problems ended."""
    return result._states


def explain(
    outcome: Outcome, monitor: Monitor, tol: float, is_single: bool, is_proven: bool
) -> str:
    """Why the solve ended, and what to try."""
    if outcome.status is Status.CONVERGED:
        return (
            f"Converged to tol={tol:g}, {'as the gap proves' if is_proven else 'by an estimate'}."
        )
    go_on = "To go on, pass this result as warm_start"
    missed = f"before the objective was within tol={tol:g} of the optimum"
    precision = "single (float32)" if is_single else "double"
    message = {
        Status.MAX_ITER: f"Reached max_iter={monitor.max_iter} {missed}. {go_on}, or raise "
        "max_iter or tol.",
        Status.TIME_LIMIT: f"Reached time_limit={monitor.time_limit} s {missed}. {go_on}.",
        Status.CALLBACK: f"The callback stopped the solve {missed}. {go_on}.",
        Status.INTERRUPTED: f"Interrupted {missed}. {go_on}.",
        Status.STALLED: f"Stopped at the limit of {precision} precision, {missed} for certain. "
        f"Raise tol{', or use a float64 operator' * is_single}.",
        Status.UNBOUNDED: "There is no best x: the loss falls towards 0 as x grows without bound. "
        "The classes are separable, or all counts are 0. Penalise every entry, as SquaredL2 does.",
        Status.INFEASIBLE: "The constraints cannot be met: the problem is infeasible. Widen the "
        "bounds or the radius, or drop an infinite weight.",
    }[outcome.status]
    if outcome.point.violation > tol:
        message += f" x misses a constraint by {outcome.point.violation:.1e}, relatively."
        if outcome.status is not Status.INFEASIBLE:
            message += " If that does not fall, the constraints cannot be met (infeasible)."
    return message
