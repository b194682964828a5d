"""`lambda_max`: the least scale at which a penalty is zero at the solution."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from admmkit.arrays import Vector, as_pairs, brief
from admmkit.engine.model.planner import Planner
from admmkit.engine.result import Result
from admmkit.kernels.vectors import dot, norm
from admmkit.losses import Loss
from admmkit.operators.maps import Identity
from admmkit.operators.probes import noise
from admmkit.penalties.base import NOTHING, Penalty
from admmkit.problem.solving import Guess, Problem
from admmkit.problem.statement import Statement
from admmkit.tuning.balance import finite_value
from admmkit.tuning.data import Column, Data
from admmkit.tuning.dinkelbach import FINE, MARGIN, ROUGH, RatioSearch
from admmkit.tuning.free_part import free_part, only_dual, parts_of
from admmkit.tuning.subspace import OUT_OF_BOUNDS, fit_within

# An exact answer is raised by this share, to be on the side where the penalty is zero.
_ROUNDING_MARGIN = 1e-10
# Losses that differ by less than this share may do so through the error of a solve.
_NOISE = 1e-7
_CHECKING_ITERATIONS = 1000
_NO_LAMBDA_MAX = "So there is no lambda_max. To follow a path, give solve_path its scales."


def lambda_max(
    Phi: Any, y: Any, penalty: Penalty, *, loss: Loss | None = None, intercept: bool = False,
    joint: bool = False, real: bool = False, standardize: bool = False,
    time_limit: float | None = None, progress: bool = False,
) -> float:  # fmt: skip
    r"""Return the least t for which ``t * penalty`` is zero at the solution.

    For the lasso that is where x becomes 0, and for fusion alone where x becomes constant.
    Constraints and infinite weights stay in force, and whatever is not penalised is still fitted.

    Parameters
    ----------
    Phi, y, penalty, loss, intercept, joint, real, standardize
        As for `solve`. For separate columns of `y` the answer is the largest of theirs.
    time_limit : float, optional
        Seconds for the whole search.
    progress : bool
        Show how many solves the search has taken.

    Returns
    -------
    float
        Within about 1e-6 of the true value, relatively, and not below it.

    Raises
    ------
    ValueError
        If no finite t will do, as for `SquaredL2` alone.

    Warns
    -----
    ConvergenceWarning
        If the answer could not be confirmed, so that it may be too low.

    Notes
    -----
    Let x₀ be the best fit at which the penalty P is zero, and g minus the gradient of the loss
    there. The answer is :math:`\sup_x g^\top (x - x_0) / P(x)`, over the x that are feasible.
    For one norm that is its dual norm. Otherwise Dinkelbach's iteration finds it in a few steps,
    each of which is a prox of the whole penalty. Any x that attains a ratio bounds the answer from
    below. The dual norm, or a solve at the answer that cannot beat x₀, bounds it from above. Where
    the loss has a kink at x₀, its true fall takes the place of ⟨g, x − x₀⟩.

    Examples
    --------
    >>> import admmkit as ak
    >>> round(ak.lambda_max(None, [1, 2, 9], ak.Fusion(1.0)), 5)
    5.0
    """
    model: dict[str, Any] = {"intercept": intercept, "joint": joint, "real": real}
    stated = Statement(
        Phi, y, penalty, loss, intercept=intercept, joint=joint, standardize=standardize
    )
    problem = partial(Problem, stated.Phi, stated.y, stated.penalty, loss=stated.loss, **model)
    return top_scale(stated, model, cache(problem), time_limit, progress)


def top_scale(
    stated: Statement, model: dict[str, Any], problem: Callable[[], Problem], time_limit: Any,
    progress: bool,
) -> float:  # fmt: skip
    """`lambda_max` of what is `stated`. The `problem` for it is asked for only if it is needed."""
    with RatioSearch(time_limit, progress) as search:
        data = Data(*stated.arguments, **model)
        if data.loss.is_constraint:
            raise ValueError(
                f"loss is {data.loss!r}, a constraint, under which the scale of the penalty "
                f"changes nothing. {_NO_LAMBDA_MAX}"
            )
        top = _Threshold(stated.penalty, data, problem, search).find()
    search.warn_if_in_doubt(top)
    return top


class _Threshold:
    """Finds the lambda_max of one penalty. Vectors are in real pairs."""

    def __init__(
        self, penalty: Penalty, data: Data, problem: Callable[[], Problem], search: RatioSearch
    ) -> None:
        self._data, self._problem, self._search = data, problem, search
        self._columns, self._zero = data.columns(), np.zeros(data.whole.shape[1])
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
        self._has_kink = any(part.is_kinked for part in self._parts)
        if finite_value(self._all_blocks, self._zero):
            raise ValueError(f"penalty, {brief(penalty)}, is not zero at x = 0. {_NO_LAMBDA_MAX}")
        if not self._has_kink:
            self._require_zero(1e12 * noise(self._zero.size))
        self._basis, self._bounds = free_part(self._parts, self._zero.size)
        # A solve meets bounds on x itself exactly, but those on Ax only to its tolerance.
        self._may_miss_bounds = any(
            not isinstance(p.A, Identity) for p in self._parts if p.is_bound
        )
        self._first_tol = FINE if self._may_miss_bounds else ROUGH

    def find(self) -> float:
        if not self._has_kink:
            return 0.0
        fits = [self._free_fit(column) for column in self._columns]
        if self._loss_at(fits) == np.inf:
            raise ValueError(f"loss is infinite wherever the penalty is zero. {_NO_LAMBDA_MAX}")
        slopes, are_stationary = zip(*map(self._descent, self._columns, fits), strict=True)
        if any(map(Column.is_at_kink, self._columns, fits)):
            top = self._by_solving(fits, max(self._guess(g, 1e-9) for g in slopes))
        else:
            tops, are_exact = zip(*map(self._by_gradient, self._columns, fits, slopes), strict=True)
            top = max(tops)
            if all(are_exact) and all(are_stationary):
                return top
            scale = top or 1e-9 * max(self._guess(g, 1e-9) for g in slopes)
            if not self._is_beaten(fits, scale):
                return top
            top = self._by_solving(fits, scale)
        if top and self._is_beaten(fits, top):
            self._search.is_in_doubt = True
        return top

    def _loss_at(self, xs: list[Vector]) -> float:
        return sum(map(Column.value, self._columns, xs))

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

    def _free_fit(self, column: Column) -> Vector:
        """The best x at which the penalty is zero."""
        if not self._basis.shape[1] and self._bounds(self._zero):
            raise ValueError(OUT_OF_BOUNDS)
        if not self._basis.shape[1]:
            return self._zero
        units, deadline = self._data.units, self._search.deadline
        fit = fit_within(column, self._basis, self._zero, units, self._bounds, deadline)
        self._require_zero(fit)
        return fit

    def _descent(self, column: Column, fit: Vector) -> tuple[Vector, bool]:
        """g, and whether the fit is as stationary within the free part as it should be."""
        g, basis = column.descent(fit), self._basis
        if self._bounds.terms or not basis.shape[1]:
            return g, True
        # What the error of the fit leaves in the free part is largest on the longest columns.
        units = self._data.units
        if scipy.sparse.issparse(basis):  # Its columns share no entry.
            error = units * (basis @ (basis.T @ g / ((basis**2).T @ units**2)))
        else:
            error = scipy.linalg.lstsq(basis.T * units, basis.T @ g)[0]
        g = g - units * error
        g -= basis @ (basis.T @ g)
        if fit.any() and norm(g / units) <= 1e-13 * norm(column.descent(self._zero) / units):
            return self._zero, True
        return g, norm(error) <= 1e-6 * norm(g / units)

    def _by_gradient(self, column: Column, fit: Vector, g: Vector) -> tuple[float, bool]:
        """The answer for one column, and whether it is exact, given g."""
        if not g.any():
            return 0.0, True
        if (closed := self._closed_form(g)) is not None:
            return closed * (1 + (MARGIN if fit.any() else _ROUNDING_MARGIN)), True
        data, units = self._data, self._data.units
        square = dot(g / units, g / units)
        if fit.any() and square <= 1e-26 * norm(column.descent(self._zero) / units) ** 2:
            return 0.0, True
        # A seminorm looks from the fit just as it does from zero, where there is no rounding.
        origin, step = fit if self._bounds.terms else self._zero, abs(column.value(fit)) / square
        is_cone = not self._bounds.terms and all(part.is_homogeneous for part in self._parts)
        if not (is_cone or origin.any()):
            step *= 1e-9  # Seen from close enough, any penalty is a cone.
        # The prox is taken in units in which the columns are alike, or a long one hides the rest.
        lengths = units[:: 1 + data.is_complex]
        metric = None if np.all(units == 1) else scipy.sparse.diags_array(lengths)
        target = data.present(units * origin + step * g / units)
        prox = Problem(metric, target, self._sloped, is_reused=True)
        least = (1e-9 if self._bounds.terms else 1e-13) * step * square

        def gain_and_cost(result: Result, t: float) -> tuple[float, float]:
            x = as_pairs(result.x)
            move, cost = x - origin, finite_value(self._blocks, x)
            if not self._may_miss_bounds:
                return dot(g, move), cost
            # The least miss of a bound swells ⟨g, move⟩. An exact prox gains at least this second
            # amount, and on a cone just that, but a miss enters it only squared.
            return min(dot(g, move), t * cost + norm(units * move) ** 2 / step), cost

        penalty, guess = step * self._sloped, self._guess(g, step)
        top = self._search.largest(prox, penalty, gain_and_cost, guess, least, self._first_tol)
        return top, False

    def _guess(self, g: Vector, step: float) -> float:
        """The ratio of gain to cost along the gradient."""
        move = step * g / self._data.units**2
        cost = max(finite_value(self._blocks, side * move) for side in (1, -1))
        return dot(g, move) / cost if cost else 1.0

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

    def _by_solving(self, fits: list[Vector], guess: float) -> float:
        """Where the gradient of the loss does not tell, compare its values along the true path."""
        start = self._loss_at(fits)
        return self._search.largest(
            self._problem(), self._sloped_on_x, partial(self._gain_and_cost, start), guess,
            _NOISE * abs(start), self._first_tol,
        )  # fmt: skip

    def _gain_and_cost(self, start: float, result: Result, t: float) -> tuple[float, float]:
        xs = self._data.unknowns_of(result)
        return start - self._loss_at(xs), sum(finite_value(self._blocks, x) for x in xs)

    def _is_beaten(self, fits: list[Vector], t: float) -> bool:
        """Whether a solve at the scale t finds a lower objective than that of the free fits."""
        start = self._loss_at(fits)
        result = self._search.solve(
            self._problem(), t * self._sloped_on_x, tol=_NOISE, max_iter=_CHECKING_ITERATIONS,
            warm_start=Guess(*self._data.joined(fits)),
        )  # fmt: skip
        gain, cost = self._gain_and_cost(start, result, t)
        is_feasible = result.converged or not self._may_miss_bounds
        # A fit that is exact but for rounding has no digits to compare.
        size = max(abs(start), _NOISE**2 * abs(self._loss_at([self._zero] * len(fits))))
        return is_feasible and gain - t * cost > 10 * _NOISE * (size if size < np.inf else start)
