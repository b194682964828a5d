"""What every way of choosing weights shares: the terms to tune, the search and its answer."""

import warnings
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from typing import Any, NamedTuple, Protocol

import numpy as np

from admmkit.arrays import Vector, brief
from admmkit.engine.model.blocks import Block
from admmkit.engine.model.planner import Planner
from admmkit.engine.result import Result
from admmkit.penalties.base import Composition, Penalty
from admmkit.problem.solving import Problem
from admmkit.problem.statement import Statement
from admmkit.progress import progress_bar
from admmkit.tuning.balance import balancing_factor, has_weight
from admmkit.tuning.data import Data
from admmkit.tuning.folds import Folds, with_factors
from admmkit.tuning.search import DECADE, SOLVE_ERROR, Fit, Line, Point, Score, Search
from admmkit.tuning.series import Series
from admmkit.tuning.units import Units

HELD_OUT = "held-out loss"
_MOST_RECENTRINGS = 4


@dataclass(frozen=True, eq=False, kw_only=True)
class TermScores:
    """The score as one term's weight varies, with the others held fixed.

    Attributes
    ----------
    term : Penalty
        As it was given.
    factors : ndarray
        The multipliers of `term` that were tried, in ascending order.
    mean, standard_error : ndarray
        The score at each factor, and its standard error over the folds or the rows.
    chosen : float
        The factor that was chosen.
    measure : str
        What the score is.
    """

    term: Penalty
    factors: Vector
    mean: Vector
    standard_error: Vector
    chosen: float
    measure: str = HELD_OUT
    _place: int = field(default=0, repr=False)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CrossValidation:
    """The answer of `cross_validate` and of `choose_weights`.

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
        ``factors`` (those tried, ascending), ``mean`` and ``standard_error`` (of the score, at
        each factor), ``chosen`` and ``measure`` (what the score is, such as "held-out loss").
    """

    penalty: Penalty
    result: Result
    factors: Vector
    scores: tuple[TermScores, ...]

    def __repr__(self) -> str:
        return f"CrossValidation(penalty={self.penalty!r}, result={self.result!r})"


def for_penalty(tuned: CrossValidation, penalty: Penalty) -> CrossValidation:
    """The same choice, in the terms of a penalty that stands for the one that was tuned."""
    scores = tuple(replace(each, term=penalty.terms[each._place]) for each in tuned.scores)
    return replace(tuned, penalty=with_factors(penalty, tuned.factors), scores=scores)


class Judge(Protocol):
    """Scores a factor for each term, from `count` fits."""

    count: int

    def fit(self, factors: Vector, starts: list[Fit]) -> tuple[list[Fit], Score]:
        """The fits from these starts, and their score."""

    def rough_fit(self, factors: Vector, start: Fit) -> Result:
        """A fit that only guides the search, so that it need not converge."""

    def excess(self, fit: Result) -> float:
        """How far the mean squared residual is above the noise's, or 0 if that is unknown."""


class Choice(NamedTuple):
    """Where a search ended, a `start` near there, and what to warn of."""

    factors: Vector
    scores: tuple[TermScores, ...]
    start: Fit
    complaint: str | None

    def solve(self, stated: Statement, series: Series, problem: Problem, start: Any) -> Result:
        """Solve all rows with the chosen weights, and warn of all the solves that failed."""
        result = series.solve(problem, with_factors(stated.penalty, self.factors), start)
        series.warn(stacklevel=4)
        return result

    def answer(self, stated: Statement, result: Result) -> CrossValidation:
        if self.complaint:
            warnings.warn(self.complaint, UserWarning, stacklevel=3)
        return CrossValidation(
            penalty=with_factors(stated.given, self.factors), result=stated.finish(result),
            factors=self.factors, scores=self.scores,
        )  # fmt: skip


class Terms:
    """The terms of a penalty. Each that has a weight is a coordinate of a `Point`.

    If they `move_as_one`, a point has one coordinate, and the search is for a score of zero.
    """

    def __init__(self, stated: Statement, data: Data, *, move_as_one: bool = False) -> None:
        self._terms, self._data, self._move_as_one = stated.given.terms, data, move_as_one
        planner = Planner(data.n, data.is_complex)
        tuned: dict[int, list[Block]] = {}
        for place, term in enumerate(stated.penalty.terms):
            if has_weight(blocks := planner.blocks(data.restated(term)), data.whole.shape[1]):
                tuned[place] = blocks
        if not tuned:
            raise ValueError(
                f"penalty is {brief(stated.penalty)}, which has no weight to tune. Give a term any "
                "positive weight to start from, such as L1(1.0)."
            )
        self._axis_of = {place: 0 if move_as_one else axis for axis, place in enumerate(tuned)}
        self._blocks = [[*chain(*tuned.values())]] if move_as_one else list(tuned.values())
        self._columns = data.columns()
        self._units = Units(data, self._blocks)

    def choose(
        self, judge: Judge, measure: str, *, one_standard_error: bool, progress: bool
    ) -> Choice:
        """Search for the factors with the best score, which is the `measure`."""

        def judge_at(point: Point, starts: list[Fit]) -> tuple[list[Fit], Score]:
            return judge.fit(self._factors(point), starts)

        title = "cross-validation" if isinstance(judge, Folds) else measure
        with progress_bar(is_shown=progress, desc=title, unit=" weights") as bar:
            centre, rough = self._centre(judge)
            entries = partial(self._entries, centre)
            search = Search(judge_at, centre, rough, judge.count, entries, partial(_advance, bar))
            lines = search.find_zero() if self._move_as_one else search.minimise()
            if min(lines[0].values()).mean == np.inf:
                raise ValueError(
                    f"Under any weights the fit follows y too closely for its {measure} to be "
                    "found. Penalise more of x, or use cross_validate."
                )
            complaint = _edge_complaint(self._terms_and(lines))
            if one_standard_error:
                lines = search.simplify()
        scores = self._records(lines, search.point, measure)
        return Choice(self._factors(search.point), scores, search.best_fit, complaint)

    def _factors(self, point: Point) -> Vector:
        factors = np.ones(len(self._terms))
        factors[list(self._axis_of)] = [_factor(point[axis]) for axis in self._axis_of.values()]
        return factors

    def _centre(self, judge: Judge) -> tuple[Point, Fit]:
        """Where each term balances the loss, and a rough solution near there."""
        data, columns = self._data, self._columns

        def balanced(x: Fit) -> Point:
            unknowns = data.unknowns_of(x)
            found = [balancing_factor(blocks, columns, unknowns) for blocks in self._blocks]
            return tuple(_steps(factor or 1.0) for factor in found)

        x: Any = np.zeros(data.shape)
        centre = balanced(x)
        # An offset that no term sees swamps the gradient at 0, but not the one after a fit.
        for _ in range(_MOST_RECENTRINGS):
            x = judge.rough_fit(self._factors(centre), x)
            before, centre = centre, balanced(x)
            if np.abs(np.subtract(centre, before)).max() <= DECADE:
                break
        # The best weights leave about the noise for a residual, so those far above need no score.
        if centre != before and judge.excess(x):
            x = judge.rough_fit(self._factors(centre), x)
        excess, last = judge.excess(x), np.inf
        while 0 < excess < last / 2:
            centre = tuple(steps - DECADE // 2 for steps in centre)
            x = judge.rough_fit(self._factors(centre), x)
            excess, last = judge.excess(x), excess
        return centre, x

    def _entries(self, centre: Point, x: Fit) -> tuple[Point, Point]:
        """Where the last and the first column would enter beside the fit x, or else `centre`."""
        ranges = zip(self._units.entry_factors(self._data.unknowns_of(x)), centre, strict=True)
        last, first = zip(*(map(_steps, r) if r else (c, c) for r, c in ranges), strict=True)
        return last, first

    def _terms_and(self, lines: list[Line]) -> list[tuple[Penalty, list[Score]]]:
        """Each tuned term, with the scores along its line."""
        return [(self._terms[k], [*lines[axis].values()]) for k, axis in self._axis_of.items()]

    def _records(self, lines: list[Line], chosen: Point, measure: str) -> tuple[TermScores, ...]:
        records = []
        for place, axis in self._axis_of.items():
            line = {point: score for point, score in lines[axis].items() if score.mean < np.inf}
            record = TermScores(
                term=self._terms[place],
                factors=np.array([_factor(point[axis]) for point in line]),
                mean=np.array([score.mean for score in line.values()]),
                standard_error=np.array([score.standard_error for score in line.values()]),
                chosen=_factor(chosen[axis]),
                measure=measure,
                _place=place,
            )
            records.append(record)
        return tuple(records)


def _factor(steps: float) -> float:
    return float(10.0 ** (steps / DECADE))


def _steps(factor: float) -> int:
    return round(DECADE * np.log10(factor))


def _advance(bar: Any, best: float) -> None:
    bar.set_postfix_str(f"best score {best:.4g}", refresh=False)
    bar.update()


def _name(term: Penalty) -> str:
    return type(Composition.of(term).penalty).__name__


def _edge_complaint(lines: list[tuple[Penalty, list[Score]]]) -> str | None:
    """What to say if a best weight is at an edge. One term of several may quietly fade out."""

    def is_best(scores: list[Score], end: int) -> bool:
        return scores[end].mean - min(scores).mean <= SOLVE_ERROR * min(scores).size

    edge = "is at the edge of the range searched"
    if all(is_best(scores, 0) and is_best(scores, -1) for _, scores in lines):
        return (
            f"The best weight {edge}: no weight predicts better than another. Check that Phi or a "
            "term such as Fusion links each row to the rest."
        )
    for term, scores in lines:
        if is_best(scores, -1):
            return (
                f"The best weight of {_name(term)} {edge}: nothing beats the largest, at "
                "which the term is zero. The data may hold no signal that it would let through."
            )
    for term, scores in lines:
        if (void := sum(score.mean == np.inf for score in scores)) and is_best(scores, void):
            return (
                f"The best weight of {_name(term)} {edge}: smaller ones fit y too closely to be "
                "scored, and may be better. Folds can score them: use cross_validate."
            )
    if all(is_best(scores, 0) for _, scores in lines):
        return (
            f"The best weight of {_name(lines[0][0])} {edge}: nothing beats the smallest. The "
            "data may need no penalty, or, if they are free of noise, loss=NoiseBall(0)."
        )
    return None
