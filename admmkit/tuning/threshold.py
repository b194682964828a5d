"""`lambda_max`: the least scale at which a penalty is zero at the solution."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from admmkit.arrays import Vector, as_pairs, brief
from admmkit.engine.model.planner import Planner
from admmkit.engine.result import ConvergenceWarning, Result
from admmkit.kernels.vectors import dot, norm
from admmkit.losses import Loss
from admmkit.operators.maps import Identity
from admmkit.operators.probes import noise
from admmkit.penalties.base import NOTHING, Penalty
from admmkit.problem import checks
from admmkit.problem.solving import Problem
from admmkit.tuning.balance import finite_value
from admmkit.tuning.data import Column, Data
from admmkit.tuning.free_part import free_part, only_dual, parts_of
from admmkit.tuning.series import uninterrupted
from admmkit.tuning.subspace import OUT_OF_BOUNDS, fit_within

# The answer is raised by this share, to be on the side where the penalty is zero.
_ROUNDING_MARGIN, _ITERATION_MARGIN = 1e-10, 2e-7
_ROUGH, _FINE = 1e-6, 1e-13
_MOST_STEPS, _MOST_ITERATIONS = 60, 5000
_NO_LAMBDA_MAX = "So there is no lambda_max. To follow a path, give solve_path its scales."


def lambda_max(
    Phi: Any, y: Any, penalty: Penalty, *, loss: Loss | None = None, intercept: bool = False,
    joint: bool = False, real: bool = False,
) -> float:  # fmt: skip
    r"""Return the least t for which ``t * penalty`` is zero at the solution.

    For the lasso that is where x becomes 0, and for fusion alone where x becomes constant.
    Constraints and infinite weights stay in force, and whatever is not penalised is still fitted.

    Parameters
    ----------
    Phi, y, penalty, loss, intercept, joint, real
        As for `solve`. For separate columns of `y` the answer is the largest of theirs.

    Returns
    -------
    float
        Within about 1e-6 of the true value, relatively, and not below it.

    Raises
    ------
    ValueError
        If no finite t will do, as for `SquaredL2` alone.

    Notes
    -----
    Let x₀ be the best fit at which the penalty P is zero, and g minus the gradient of the loss
    there. The answer is :math:`\sup_x ⟨g, x - x_0⟩ / P(x)`, over the x that meet the constraints.
    For one norm that is its dual norm. Otherwise Dinkelbach's iteration finds it in a few steps,
    each of which is a prox of the whole penalty.

    Examples
    --------
    >>> import admmkit as ak
    >>> round(ak.lambda_max(None, [1, 2, 9], ak.Fusion(1.0)), 5)
    5.0
    """
    penalty = checks.penalty(penalty)
    data = Data(Phi, y, penalty, loss, real, intercept, joint)
    if data.loss.is_constraint:
        raise ValueError(
            f"loss is {data.loss!r}, a constraint, under which the scale of the penalty changes "
            f"nothing. {_NO_LAMBDA_MAX}"
        )
    threshold, columns = _Threshold(penalty, data), data.columns()
    if not threshold.kinked:
        return 0.0
    fits = [threshold.free_fit(column) for column in columns]
    if any(column.value(fit) == np.inf for column, fit in zip(columns, fits, strict=True)):
        raise ValueError(f"loss is infinite wherever the penalty is zero. {_NO_LAMBDA_MAX}")
    if any(map(_is_at_kink, columns, fits)):
        problem = Problem(Phi, y, penalty, loss=loss, intercept=intercept, joint=joint, real=real)
        return threshold.by_solving(problem, fits)
    return float(max(map(threshold.by_gradient, columns, fits)))


class _Threshold:
    """Finds the lambda_max of one penalty. Vectors are in real pairs."""

    def __init__(self, penalty: Penalty, data: Data) -> None:
        self._penalty, self._data, self._zero = penalty, data, np.zeros(data.whole.shape[1])
        planner = Planner(data.n, data.is_complex)
        # A smooth term such as a ridge has no slope at zero, so it cannot move the threshold.
        self._sloped_on_x: Penalty = NOTHING
        for term in penalty.terms:
            parts = parts_of(planner.blocks(data.restated(term)))
            if any(part.is_kinked or part.is_bound for part in parts):
                self._sloped_on_x += term
        self._sloped = data.restated(self._sloped_on_x)
        self._all_blocks = planner.blocks(data.restated(penalty))
        self._blocks = planner.blocks(self._sloped)
        self._parts = parts_of(self._blocks)
        self.kinked = [part for part in self._parts if part.is_kinked]
        if finite_value(self._all_blocks, self._zero):
            raise ValueError(f"penalty, {brief(penalty)}, is not zero at x = 0. {_NO_LAMBDA_MAX}")
        if not self.kinked:
            self._require_zero(1e12 * noise(self._zero.size))
        self._basis, self._bounds = free_part(self._parts, self._zero.size)
        # A solve meets bounds on x itself exactly, but those on Ax only to its tolerance.
        self._may_miss_bounds = any(
            not isinstance(p.A, Identity) for p in self._parts if p.is_bound
        )
        self._first_tol = _FINE if self._may_miss_bounds else _ROUGH

    def _require_zero(self, x: Vector) -> None:
        smooth = [part for part in parts_of(self._all_blocks) if not part.is_kinked]
        for part in smooth:
            typical = norm(x) * noise(x.size) / x.size**0.5
            value, usual = (part.atom.value(part.A.forward(v)) for v in (x, typical))
            if not part.atom.penalty.is_constraint and 1e-20 * usual < value < np.inf:
                raise ValueError(
                    f"penalty is zero at no finite weight, as {brief(part.atom.penalty)} only "
                    f"shrinks what the other terms leave free. {_NO_LAMBDA_MAX}"
                )

    def free_fit(self, column: Column) -> Vector:
        """The best x at which the penalty is zero."""
        if not self._basis.shape[1] and self._bounds(self._zero):
            raise ValueError(OUT_OF_BOUNDS)
        fit = fit_within(column, self._basis, self._zero, self._bounds)
        self._require_zero(fit)
        return fit

    def by_gradient(self, column: Column, fit: Vector) -> float:
        g, value = column.descent(fit), abs(column.value(fit))
        if not self._bounds.terms:
            g -= self._basis @ (self._basis.T @ g)  # This is zero, but for the error of the fit.
        if not g.any() or (fit.any() and norm(g) <= 1e-13 * norm(column.descent(self._zero))):
            return 0.0
        if (closed := self._closed_form(g)) is not None:
            return closed * (1 + (_ITERATION_MARGIN if fit.any() else _ROUNDING_MARGIN))
        # A seminorm looks from the fit just as it does from zero, where there is no rounding.
        origin, step = fit if self._bounds.terms else self._zero, value / dot(g, g)
        is_cone = not self._bounds.terms and all(part.is_homogeneous for part in self._parts)
        if not (is_cone or origin.any()):
            step *= 1e-9  # Seen from close enough, any penalty is a cone.
        data, target = self._data, origin + step * g
        prox = Problem(None, data.present(target), self._sloped, is_reused=True)
        least = (1e-9 if self._bounds.terms else 1e-13) * step * dot(g, g)

        def gain_and_cost(result: Result, t: float) -> tuple[float, float]:
            x = as_pairs(result.x)
            move, cost = x - origin, finite_value(self._blocks, x)
            if not self._may_miss_bounds:
                return dot(g, move), cost
            # The least miss of a bound swells ⟨g, move⟩. An exact prox gains at least this second
            # amount, and on a cone just that, but a miss enters it only squared.
            return min(dot(g, move), t * cost + dot(move, move) / step), cost

        guess = self._guess(g, step)
        return _dinkelbach(prox, step * self._sloped, gain_and_cost, guess, least, self._first_tol)

    def _guess(self, g: Vector, step: float) -> float:
        cost = max(finite_value(self._blocks, side * step * g) for side in (1, -1))
        return step * dot(g, g) / cost if cost else 1.0

    def _closed_form(self, g: Vector) -> float | None:
        part = self._parts[0]
        if len(self._parts) > 1 or self._bounds.terms or not part.is_homogeneous:
            return None
        if not part.atom.penalty.declares("dual_norm"):
            return None
        u = g if isinstance(part.A, Identity) else only_dual(part, self._basis, g)
        if u is None or not (size := part.atom.dual_norm(u)) < np.inf:
            return None
        # A plugin's dual norm may be only an upper bound. If it is exact, just less leaves a rest.
        return size if not size or part.atom.value(part.atom.prox(u, size * (1 - 1e-7))) else None

    def by_solving(self, problem: Problem, fits: list[Vector]) -> float:
        """Where the loss has no gradient, compare its values along the true path."""
        columns = self._data.columns()
        start = sum(column.value(fit) for column, fit in zip(columns, fits, strict=True))

        def gain_and_cost(result: Result, t: float) -> tuple[float, float]:
            xs = self._data.unknowns_of(result)
            left = sum(column.value(x) for column, x in zip(columns, xs, strict=True))
            return start - left, sum(finite_value(self._blocks, x) for x in xs)

        guess = max(self._guess(column.descent(self._zero), 1e-9) for column in columns)
        least = 1e-7 * abs(start)
        return _dinkelbach(problem, self._sloped_on_x, gain_and_cost, guess, least, self._first_tol)


def _is_at_kink(column: Column, fit: Vector) -> bool:
    """Whether the slope of the loss jumps near the fit, as |r| does at a residual of zero."""
    prediction = column.predict(fit)
    if column.loss.gradient(prediction, column.y) is not None:
        return False
    nudge = 1e-5 * norm(as_pairs(prediction - column.target)) / column.y.size**0.5
    above, below = column.slope(prediction + nudge), column.slope(prediction - nudge)
    return bool(np.any(np.abs(above - below) > 0.1 * np.abs(above).max()))


def _dinkelbach(
    problem: Problem, penalty: Penalty,
    gain_and_cost: Callable[[Result, float], tuple[float, float]],
    guess: float, least: float, tol: float,
) -> float:  # fmt: skip
    """The largest gain/cost, where solving for ``t * penalty`` finds a ratio above t if any is.

    A solution whose cost, times t, is below `least` is rounding noise.
    """
    best, t, result = 0.0, guess, None
    for _ in range(_MOST_STEPS):
        result = problem.solve(t * penalty, tol=tol, max_iter=_MOST_ITERATIONS, warm_start=result)
        gain, cost = gain_and_cost(uninterrupted(result), t)
        ratio = gain / cost if t * cost > least else 0.0
        if ratio > best * (1 + 1e-9):
            tol = _FINE if ratio < best * (1 + 1e-3) else tol
            best = t = ratio
        elif not best:
            if t < 1e-12 * guess:
                return 0.0
            t /= 10
        elif tol == _ROUGH:
            tol = _FINE
        else:
            is_settled = result.converged or result.iterations < _MOST_ITERATIONS
            if is_settled or (result.gap is not None and result.gap <= 1e-10 * result.objective):
                return best * (1 + _ITERATION_MARGIN)
            break
    warnings.warn(
        f"lambda_max did not converge, so the true value may be above {best:.6g}. Raise it until "
        "the penalty is zero at the solution.",
        ConvergenceWarning,
        stacklevel=4,
    )
    return best
