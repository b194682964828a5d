"""`cross_validate`: choose each term's weight by its loss on held-out rows."""

import warnings
from dataclasses import dataclass, field
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from admmkit.arrays import Indices, Vector, brief
from admmkit.engine.model.blocks import Block
from admmkit.engine.model.planner import Planner
from admmkit.engine.result import Result
from admmkit.losses import Loss
from admmkit.penalties.base import Composition, Penalty
from admmkit.problem import checks
from admmkit.problem.pairing import by_rows
from admmkit.problem.statement import Statement
from admmkit.progress import progress_bar
from admmkit.tuning.balance import balancing_factor, has_weight
from admmkit.tuning.data import Data
from admmkit.tuning.folds import Fold, Folds, HeldOutError, with_factors
from admmkit.tuning.reweighting import series_for
from admmkit.tuning.search import DECADE, Line, Point, Search
from admmkit.tuning.splitting import splits
from admmkit.tuning.units import Units

_MOST_RECENTRINGS = 4
# Scores this close, relatively, differ only by the tolerance of their solves.
_TIE = 1e-4


@dataclass(frozen=True, eq=False, kw_only=True)
class TermScores:
    """The held-out loss as one term's weight varies, with the others held fixed.

    Attributes
    ----------
    term : Penalty
        As it was given.
    factors : ndarray
        The multipliers of `term` that were tried, in ascending order.
    mean, standard_error : ndarray
        Over the folds, of the mean loss of a held-out row.
    chosen : float
        The factor that was chosen.
    """

    term: Penalty
    factors: Vector
    mean: Vector
    standard_error: Vector
    chosen: float
    _place: int = field(default=0, repr=False)


def place_of(record: TermScores) -> int:
    """Which of the penalty's terms the record is about."""
    return record._place


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CrossValidation:
    """The answer of `cross_validate`.

    Attributes
    ----------
    penalty : Penalty
        The penalty with the chosen weights.
    result : Result
        The solve of all rows with that penalty.
    factors : ndarray
        The chosen multiplier of each of the given penalty's ``terms``. It is 1 for a constraint.
    scores : tuple
        One record for each term that has a weight, with the fields ``term`` (as given),
        ``factors`` (those tried, ascending), ``mean`` and ``standard_error`` (of the loss of a
        held-out row, at each factor) and ``chosen``.
    """

    penalty: Penalty
    result: Result
    factors: Vector
    scores: tuple[TermScores, ...]

    def __repr__(self) -> str:
        return f"CrossValidation(penalty={self.penalty!r}, result={self.result!r})"


def cross_validate(
    Phi: Any,
    y: Any,
    penalty: Penalty,
    folds: Any = 5,
    seed: Any = 0,
    *,
    groups: Any = None,
    loss: Loss | None = None,
    intercept: bool = False,
    joint: bool = False,
    standardize: bool = False,
    reweight: str | None = None,
    error: HeldOutError | None = None,
    one_standard_error: bool = False,
    n_jobs: int | None = None,
    progress: bool = False,
    **options: Any,
) -> CrossValidation:
    """Choose the weight of each term of `penalty`, for the least loss on held-out rows.

    The search starts from weights that suit the scale of the data, so those given may be far
    off. It then varies one term's weight at a time, and all of them together, in turn. Each
    line goes down to where every column of Φ has had its chance to enter, whatever its units.

    Parameters
    ----------
    Phi, y, penalty, loss, intercept, joint, standardize
        As for `solve`. Each term is multiplied by one factor, so an array of weights keeps its
        proportions. Constraints and terms of zero weight stay as they are. The columns of a 2-D
        `y` share their weights. Each fold fits its own intercept, but the columns are standardised
        once, on all rows.
    folds : int, sequence of (train, test), or scikit-learn splitter
        A count deals the rows out at random, and evenly by class if y takes two values or the
        loss is multinomial. `train` and `test` are row indices or masks.
    seed : int or numpy.random.Generator
        For dealing out the rows.
    groups : array_like, optional
        A label for each row, such as its subject or site. A count of `folds` then deals out whole
        groups, so that none is both trained and tested on. A splitter is handed the labels.
    reweight : {"log", "mcp", "scad"}, optional
        Make every fit by `solve_reweighted`, with this ``form``.
    error : callable, optional
        ``error(result, rows)`` judges a fold's fit on the indices of its held-out rows, in place of
        their mean loss. Lower is better.
    one_standard_error : bool
        After the search, raise all weights together for as long as the score stays within one
        standard error of the best.
    n_jobs : int, optional
        How many folds to fit at once, through joblib, or -1 for one a core. The answer does not
        depend on it. They are threads unless there is an operator, or ``joblib.parallel_config``
        names another backend.
    progress : bool
        Show how many weights have been scored, and the best score.
    **options
        Those of `solve`, but for `warm_start`. Unless `tol` is given, the folds are solved to 1e-4.

    Returns
    -------
    CrossValidation

    Warns
    -----
    UserWarning
        If the best weight is at the edge of the range that was searched, or if a class is so rare
        that a fold would have none of it to train on.
    ConvergenceWarning
        Once, if any solves did not converge.

    Notes
    -----
    A loss is a sum over rows. So a fold that trains on 80% of them is solved with 80% of the
    penalty, which is what scikit-learn and glmnet do by taking means.
    """
    if "warm_start" in options:
        raise TypeError("cross_validate chooses its own starts. Leave out warm_start.")
    options |= {"intercept": intercept, "joint": joint, "standardize": standardize}
    stated = Statement.taking(options, Phi, y, penalty, loss)
    Phi, y, penalty, loss = stated.Phi, checks.data(stated.y), stated.penalty, stated.loss
    series = series_for(reweight, **options)
    data = Data(Phi, y, penalty, loss, **series.model)
    if data.loss.is_constraint:
        raise ValueError(
            f"loss is {data.loss!r}, a constraint, which cannot score held-out rows. "
            "Cross-validate with SquaredLoss, whose weights take the place of a radius."
        )
    terms = _Terms(penalty, stated.given, data)
    rows = splits(folds, seed, by_rows(groups, stated.rows, "groups"), data)
    if one_standard_error and len(rows) < 2:
        raise ValueError("one_standard_error needs at least two splits, but folds holds one.")
    parts = Folds(Phi, y, penalty, data, series, rows, n_jobs, _in_callers_units(error, stated))
    with progress_bar(is_shown=progress, desc="cross-validation", unit=" weights") as bar:
        centre, rough_x = terms.centre(parts.each[0])
        entries = partial(terms.entries, centre)
        search = Search(parts, terms.factors, centre, rough_x, entries, partial(_advance, bar))
        lines = search.minimise()
        complaint = _edge_complaint(terms.scores(lines, search.point))
        if one_standard_error:
            lines = search.simplify()
    point, tuned = search.point, with_factors(penalty, terms.factors(search.point))
    start = search.best_x.reshape(data.shape)
    for fold in parts.each:
        series.adopt(fold.series)
    del search, parts, fold  # Their factorisations make room for the last one.
    result = series.solve(
        series.problem(Phi, y, tuned, loss), tuned, start if start.any() else None
    )
    series.warn()
    if complaint:
        warnings.warn(complaint, UserWarning, stacklevel=2)
    return CrossValidation(
        penalty=with_factors(stated.given, terms.factors(point)),
        result=stated.finish(result),
        factors=terms.factors(point),
        scores=terms.scores(lines, point),
    )


def _in_callers_units(error: Any, stated: Statement) -> HeldOutError | None:
    if error is None:
        return None
    if not callable(error):
        raise TypeError(f"error must be a function of a result and its rows, not {brief(error)}.")

    def judge(result: Result, rows: Indices) -> float:
        found = error(stated.finish(result), rows)
        if not isinstance(found, Real) or not np.isfinite(float(found)):
            raise ValueError(
                f"A fold was scored {brief(found)}, which is not a finite number. Choose a score "
                f"that is defined on the held-out rows {brief(rows.tolist())}, or other folds."
            )
        return float(found)

    return judge


class _Terms:
    """The terms of a penalty, of which those with a weight are the coordinates of a `Point`."""

    def __init__(self, penalty: Penalty, given: Penalty, data: Data) -> None:
        self._terms, self._data = given.terms, data
        planner = Planner(data.n, data.is_complex)
        self._tuned: dict[int, list[Block]] = {}
        for place, term in enumerate(penalty.terms):
            if has_weight(blocks := planner.blocks(data.restated(term)), data.whole.shape[1]):
                self._tuned[place] = blocks
        if not self._tuned:
            raise ValueError(
                f"penalty is {brief(penalty)}, which has no weight to tune. Give a term any "
                "positive weight to start from, such as L1(1.0)."
            )
        self._columns = data.columns()
        self._units = Units(self._columns, list(self._tuned.values()))

    def factors(self, point: Point) -> Vector:
        factors = np.ones(len(self._terms))
        factors[list(self._tuned)] = [_factor(steps) for steps in point]
        return factors

    def centre(self, fold: Fold) -> tuple[Point, Result | Vector]:
        """Where each term balances the loss, and a rough solution near there."""
        data, columns = self._data, self._columns

        def balanced(x: Result | Vector) -> Point:
            unknowns = data.unknowns_of(x)
            found = [balancing_factor(b, columns, unknowns) for b in self._tuned.values()]
            return tuple(_steps(factor or 1.0) for factor in found)

        x: Result | Vector = np.zeros(data.shape)
        centre = balanced(x)
        # An offset that no term sees swamps the gradient at 0, but not the one after a fit.
        for _ in range(_MOST_RECENTRINGS):
            x = fold.rough_fit(self.factors(centre), x)
            before, centre = centre, balanced(x)
            if np.abs(np.subtract(centre, before)).max() <= DECADE:
                break
        return centre, x

    def entries(self, centre: Point, x: Result | Vector) -> tuple[Point, Point]:
        """Where the last and the first column would enter beside the fit x, or else `centre`."""
        ranges = zip(self._units.entry_factors(self._data.unknowns_of(x)), centre, strict=True)
        last, first = zip(*(map(_steps, r) if r else (c, c) for r, c in ranges), strict=True)
        return last, first

    def scores(self, lines: list[Line], chosen: Point) -> tuple[TermScores, ...]:
        return tuple(
            TermScores(
                term=self._terms[place],
                factors=np.array([_factor(point[axis]) for point in line]),
                mean=np.array([score.mean for score in line.values()]),
                standard_error=np.array([score.standard_error for score in line.values()]),
                chosen=_factor(chosen[axis]),
                _place=place,
            )
            for axis, (place, line) in enumerate(zip(self._tuned, lines, strict=True))
        )


def _factor(steps: int) -> float:
    return 10.0 ** (steps / DECADE)


def _steps(factor: float) -> int:
    return round(DECADE * np.log10(factor))


def _advance(bar: Any, best: float) -> None:
    bar.set_postfix_str(f"best score {best:.4g}", refresh=False)
    bar.update()


def _name(record: TermScores) -> str:
    return type(Composition.of(record.term).penalty).__name__


def _edge_complaint(scores: tuple[TermScores, ...]) -> str | None:
    """What to say if a best weight is at an edge. One term of several may quietly fade out."""

    def is_best(record: TermScores, end: int) -> bool:
        return record.mean[end] - record.mean.min() <= _TIE * abs(record.mean.min())

    edge = "is at the edge of the range searched"
    if all(is_best(record, 0) and is_best(record, -1) for record in scores):
        return (
            f"The best weight {edge}: no weight predicts held-out rows better than another. Check "
            "that Phi or a term such as Fusion links those rows to the rest."
        )
    for record in scores:
        if is_best(record, -1):
            return (
                f"The best weight of {_name(record)} {edge}: nothing beats the largest, at "
                "which the term is zero. The data may hold no signal that it would let through."
            )
    lowest = [record for record in scores if is_best(record, 0)]
    if len(lowest) == len(scores):
        return (
            f"The best weight of {_name(lowest[0])} {edge}: nothing beats the smallest. The "
            "data may need no penalty, or, if they are free of noise, loss=NoiseBall(0)."
        )
    return None
