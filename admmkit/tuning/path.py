"""`solve_path`: the solutions for many scales of one penalty."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from admmkit.arrays import Mask, Vector, as_number, as_numbers, brief
from admmkit.derivatives.sensitivity import Sensitivity
from admmkit.engine.result import Result
from admmkit.losses import Loss
from admmkit.operators.unknowns import part_of
from admmkit.penalties import Penalty
from admmkit.problem.inputs import flag
from admmkit.problem.solving import Problem
from admmkit.problem.statement import Statement
from admmkit.progress import progress_bar
from admmkit.tuning.reweighting import series_for
from admmkit.tuning.series import Series
from admmkit.tuning.threshold import top_scale


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SolutionPath:
    """The answer of `solve_path`. Each array has one row a scale.

    Attributes
    ----------
    scales : ndarray
        The multipliers of the penalty, in the order given.
    coefs : ndarray
        The solutions.
    intercepts : ndarray
        Each solve's ``intercept``, so zeros unless ``intercept=True``.
    objectives, converged, iterations : ndarray
        As in each solve's `Result`.
    df : ndarray or None
        Each fit's degrees of freedom, as `Derivative` gives them, if ``df=True`` asked for them.
    """

    scales: Vector
    coefs: Vector
    objectives: Vector
    converged: Mask
    iterations: Vector
    intercepts: Any = None
    df: Vector | None = None

    def __post_init__(self) -> None:
        if self.intercepts is None:
            object.__setattr__(self, "intercepts", np.zeros(len(self.scales)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()  # A path may have been stored before there were intercepts.

    def __getitem__(self, part: Any) -> Vector:
        """That part of each solution, for one of `unknowns` or an operator built from them."""
        return np.array([part_of(x, part) for x in self.coefs])

    def __repr__(self) -> str:
        return (
            f"SolutionPath({self.scales.size} scales from {self.scales[0]:.4g} to "
            f"{self.scales[-1]:.4g}, converged={bool(self.converged.all())}, "
            f"coefs=<array of shape {self.coefs.shape}>)"
        )


def solve_path(
    Phi: Any,
    y: Any,
    penalty: Penalty,
    scales: Any = None,
    *,
    loss: Loss | None = None,
    intercept: bool = False,
    joint: bool = False,
    standardize: bool = False,
    reweight: str | None = None,
    count: int = 50,
    smallest: float = 1e-2,
    df: bool = False,
    progress: bool = False,
    **options: Any,
) -> SolutionPath:
    """Solve for ``t * penalty`` at each t in `scales`.

    The solves run from the largest scale down. Each starts from the one before, and they share
    their columns of Φ and any factorisation.

    Parameters
    ----------
    Phi, y, penalty, loss, intercept, joint, standardize
        As for `solve`.
    scales : array_like, optional
        Non-negative, in any order. By default they fall geometrically from `lambda_max`.
    reweight : {"log", "mcp", "scad"}, optional
        Solve each scale by `solve_reweighted`, with this ``form``.
    count : int
        How many scales there are by default.
    smallest : float
        The last default scale, as a share of the first.
    df : bool
        Also find each fit's degrees of freedom, for one more linear solve a scale.
    progress : bool
        Show a progress bar over the scales, and over the search for the first.
    **options
        Passed to every solve, so that `max_iter` and `time_limit` are for each scale. The search
        for the first default scale has the `time_limit` of one more.

    Returns
    -------
    SolutionPath

    Warns
    -----
    ConvergenceWarning
        Once, if any solves did not converge.

    Examples
    --------
    >>> import admmkit as ak
    >>> ak.solve_path(None, [3, 1], ak.L1(1.0), [2, 0.5]).coefs
    array([[1. , 0. ],
           [2.5, 0.5]])
    """
    if flag(df, "df") and reweight is not None:
        raise ValueError(
            "df is not known for a reweighted fit, whose weights depend on y. Leave out one of df "
            "and reweight."
        )
    options |= {"intercept": intercept, "joint": joint, "standardize": standardize}
    stated = Statement.taking(options, Phi, y, penalty, loss)
    series, penalty = series_for(reweight, **options), stated.penalty
    problem = series.problem(*stated.arguments)
    top = np.inf
    if scales is None:
        shares = _default_shares(count, smallest)
        top = top_scale(stated, series.model, lambda: problem, options.get("time_limit"), progress)
        scales = (top or 1.0) * shares
    scales = _checked(scales)
    largest_first = np.argsort(-scales, kind="stable")
    shown = progress_bar(largest_first, is_shown=progress, desc="path", unit="scale")
    results = _downwards(series, problem, penalty, scales[largest_first], top)
    rows, degrees = {}, np.zeros(scales.size)
    for k, fit in zip(shown, results, strict=True):
        rows[k] = stated.x(fit.x), fit.intercept, fit.objective, fit.converged, fit.iterations
        if df:
            degrees[k] = Sensitivity(problem, float(scales[k]) * penalty, fit).df
    series.warn()
    coefs, intercepts, objectives, converged, iterations = map(
        np.array, zip(*(rows[k] for k in range(scales.size)), strict=True)
    )
    return SolutionPath(
        scales=scales, coefs=coefs, objectives=objectives, converged=converged,
        iterations=iterations, intercepts=intercepts, df=degrees if df else None,
    )  # fmt: skip


def _downwards(
    series: Series, problem: Problem, penalty: Penalty, scales: Vector, top: float
) -> Iterator[Result]:
    """The result at each of these falling scales, where `top` is lambda_max if that is known."""
    result, left = None, scales.tolist()
    while left:
        scale = left.pop(0)
        scaled = scale * penalty
        if scale == top:
            yield (result := _at_top(series, problem, scaled))
        else:
            yield (result := series.solve(problem, scaled, result))
        # Some of the next may need no solve of their own. None stands for one that does.
        factors = np.array([each / scale for each in left if each])
        for found in series.follow(problem, scaled, result, factors):
            scale = left.pop(0)
            yield (result := found or series.solve(problem, scale * penalty, result))


def _at_top(series: Series, problem: Problem, penalty: Penalty) -> Result:
    """Solve at lambda_max, where zeros and ties are on the point of breaking.

    They are exact further up, so that answer is preferred if it is as good at this scale.
    """
    beyond = series.fresh().solve(problem, 2 * penalty)
    result = series.solve(problem, penalty, beyond)
    result = replace(result, iterations=result.iterations + beyond.iterations)
    # Halving the penalty cannot raise the objective, and leaves it as it is where that is zero.
    allowed = series.tol * abs(result.objective)
    slack = allowed - result.gap if result.certified and result.gap is not None else 0.1 * allowed
    if beyond.converged and result.converged and beyond.objective <= result.objective + slack:
        return replace(result, x=beyond.x, intercept=beyond.intercept, objective=beyond.objective)
    return result


def _default_shares(count: Any, smallest: Any) -> Vector:
    if not isinstance(count, Integral) or int(count) < 1:
        raise ValueError(f"count must be a whole number of at least 1, not {brief(count)}.")
    if as_number(smallest, "smallest", positive=True) > 1:
        raise ValueError(f"smallest is a share of lambda_max, so at most 1, not {smallest}.")
    return np.geomspace(1, smallest, int(count))


def _checked(given: Any) -> Vector:
    scales = as_numbers(given, "scales").copy()
    if scales.ndim != 1 or not scales.size or scales.dtype.kind == "c":
        raise ValueError(
            f"scales must be a flat sequence of one or more real numbers, not {brief(given)}. For "
            "a number of scales, pass count."
        )
    if not np.all((scales >= 0) & (scales < np.inf)):
        raise ValueError(f"scales must be finite and at least 0, not {brief(given)}.")
    return scales
