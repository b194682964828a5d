"""`solve_reweighted`: concave forms of the norms, by a few convex solves."""

from collections.abc import Iterator
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from admmkit.arrays import Vector, as_numbers, brief
from admmkit.engine.result import Products, Result
from admmkit.losses import Loss
from admmkit.operators.user import apply_chain
from admmkit.penalties.base import Composition, Penalty, Sum
from admmkit.penalties.leaves import leaves_of
from admmkit.problem import checks
from admmkit.problem.inputs import Inputs
from admmkit.problem.solving import Problem
from admmkit.problem.statement import Statement
from admmkit.tuning.concave import Form, form_named
from admmkit.tuning.series import Series

_ROUNDS = 5


def solve_reweighted(
    Phi: Any,
    y: Any,
    penalty: Penalty,
    *,
    form: str = "log",
    knee: Any = None,
    rounds: int = _ROUNDS,
    loss: Loss | None = None,
    **options: Any,
) -> Result:
    r"""Solve with a concave form of each norm, which shrinks large parts less.

    A penalty :math:`\sum_k w_k a_k`, where :math:`a_k` is the size of an entry, a group or a
    difference, becomes :math:`\sum_k w_k φ(a_k)`. That problem is not convex, so **the answer is a
    local one**. It starts as the answer of `solve`. Each round then solves again with the weights
    :math:`w_k φ'(a_k)`, which cannot raise the objective.

    Parameters
    ----------
    Phi, y, penalty, loss
        As for `solve`, with one column in y or several joint ones. A term that is not a weighted
        sum of norms, such as `SquaredL2`, `GroupUnion` or a constraint, stays as it is.
    form : {"log", "mcp", "scad"}
        With κ for the knee, the slope φ′(a) is 1/(1 + a/κ) for ``"log"``. For ``"mcp"`` it falls
        in a straight line from 1 at a = 0 to 0 at κ, and for ``"scad"`` from 1 at κ/3.7 to 0 at κ.
    knee : float or sequence of float, optional
        κ, in the units of a: one number, or one for each of ``penalty.terms``. By default it is a
        share of each term's largest part in the convex answer: a tenth for ``"log"``, and a half
        for the others.
    rounds : int
        The most solves after the first. They end sooner once one gains less than `tol`.
    **options
        Those of `solve`, for each solve.

    Returns
    -------
    Result
        `objective` is the concave one. `converged` speaks for the last convex solve, and `message`
        says whether the rounds had settled. Nothing bounds the distance to the global optimum, so
        `gap` is None. `iterations` and `products` are totals, and `history` is the last solve's.

    Warns
    -----
    ConvergenceWarning
        Once, if a solve did not converge. The rounds end there.

    Examples
    --------
    >>> import admmkit as ak
    >>> ak.solve(None, [0.5, -8, 10], ak.L1(1.0)).x
    array([ 0., -7.,  9.])
    >>> ak.solve_reweighted(None, [0.5, -8, 10], ak.L1(1.0), form="mcp").x
    array([ 0., -8., 10.])
    """
    stated = Statement.taking(options, Phi, y, penalty, loss)
    series = ReweightedSeries(form_named(form, "form"), knee, rounds, options)
    result = series.solve(series.problem(*stated.arguments), stated.penalty)
    series.warn()
    return stated.finish(result)


def series_for(reweight: Any, **options: Any) -> Series:
    """A series of convex solves, or of reweighted ones if `reweight` names a form."""
    if reweight is None:
        return Series(**options)
    return ReweightedSeries(form_named(reweight, "reweight"), None, _ROUNDS, options)


class ReweightedSeries(Series):
    """A series in which each solve is followed by its rounds of reweighting."""

    def __init__(self, form: Form, knee: Any, rounds: Any, options: dict[str, Any]) -> None:
        super().__init__(**options)
        if not isinstance(rounds, Integral) or int(rounds) < 1:
            raise ValueError(f"rounds must be an integer of at least 1, not {brief(rounds)}.")
        self._form, self._knee, self._rounds = form, knee, int(rounds)
        self._given_tol = options.get("tol")

    def problem(self, Phi: Any, y: Any, penalty: Any, loss: Any) -> Problem:
        problem = super().problem(Phi, y, penalty, loss)
        if np.prod(problem.inputs.shape) != problem.inputs.n_penalised:
            raise ValueError(
                "y holds several problems, and each needs weights of its own. Reweight one column "
                "at a time, or pass joint=True."
            )
        norms = self._norms(problem.inputs, checks.penalty(penalty))
        if not any(norm.term.penalty.declares("reweighted") for norm in norms):
            raise ValueError(
                f"penalty is {brief(penalty)}, which has no norm to reweight. Add a term such as "
                "L1, GroupL2 or Fusion with a positive weight, or give a plugin's penalty the "
                "method reweighted."
            )
        return problem

    def solve(self, problem: Problem, penalty: Any, start: Any = None, **defaults: Any) -> Result:
        norms = self._norms(problem.inputs, checks.penalty(penalty))
        results = [super().solve(problem, penalty, start, **defaults)]
        if not norms:  # A path may end at the scale 0.
            return results[0]
        tol = self._given_tol or defaults.get("tol", 1e-6)
        for norm in norms:
            norm.choose_knee(results[0].x, tol * abs(results[0].objective))
        objective = np.inf
        while True:
            last = results[-1]
            tangents, excess = zip(*(norm.tangent(last.x) for norm in norms), strict=True)
            before, objective = objective, last.objective + sum(excess)
            is_settled = before - objective <= tol * abs(objective)
            if is_settled or not last.converged or len(results) > self._rounds:
                return _summary(results, objective, self._form, is_settled)
            results.append(super().solve(problem, Sum(tangents), last, **defaults))

    def follow(
        self, problem: Problem, penalty: Any, solved: Result, factors: Vector
    ) -> Iterator[Result | None]:
        return iter(())  # Each scale has weights of its own.

    def _norms(self, inputs: Inputs, penalty: Penalty) -> list["_Norm"]:
        zero = np.zeros(inputs.n_penalised, complex if inputs.is_complex else float)
        return [
            _Norm(leaf, self._form, knee)
            for term, knee in zip(penalty.terms, _knees(self._knee, penalty), strict=True)
            for leaf in leaves_of(term, zero)
        ]


class _Norm:
    """One `term` with a prox of its own, and the weights that it was last solved with."""

    def __init__(self, term: Composition, form: Form, knee: float | None) -> None:
        self.term, self._form, self._knee = term, form, knee
        self._slopes: Vector | float = 1.0

    def choose_knee(self, x: Vector, negligible: float) -> None:
        """From the convex answer x, unless it was given. A term that is zero there gets none."""
        if not self.term.penalty.declares("reweighted"):
            self._knee = None
            return

        def measure(weights: Vector, sizes: Vector) -> Vector:
            charged = _is_charged(weights)
            cost = self.term.scale * (weights[charged] @ sizes[charged])
            # Below the error of the solve, sizes are noise that no weight should follow.
            if cost > negligible:
                self._knee = self._form.knee_share * float(sizes[charged].max())
            return weights

        if self._knee is None:
            self.term.penalty.reweighted(self._image(x), measure)

    def tangent(self, x: Vector) -> tuple[Penalty, float]:
        """The next convex term, and how far the concave one is above the last at x."""
        knee, excess = self._knee, 0.0
        if knee is None:
            return self.term, excess

        def reweigh(weights: Vector, sizes: Vector) -> Vector:
            nonlocal excess
            charged = _is_charged(weights)
            change = knee * self._form.value(sizes / knee) - self._slopes * sizes
            excess = self.term.scale * float(np.where(charged, weights, 0.0) @ change)
            self._slopes = np.where(charged, self._form.slope(sizes / knee), 1.0)
            return weights * self._slopes

        tangent = self.term.penalty.reweighted(self._image(x), reweigh)
        return replace(self.term, penalty=tangent), excess

    def _image(self, x: Vector) -> Vector:
        return np.ascontiguousarray(apply_chain(self.term.operators, as_numbers(x, "x").ravel()))


def _is_charged(weights: Vector) -> Vector:
    """The parts that are neither free nor pinned."""
    return (weights > 0) & (weights < np.inf)


def _knees(knee: Any, penalty: Penalty) -> list[float | None]:
    count = len(penalty.terms)
    if knee is None:
        return [None] * count
    knees = as_numbers(knee, "knee")
    is_valid = knees.dtype.kind != "c" and np.all((knees > 0) & (knees < np.inf))
    if knees.shape not in ((), (count,)) or not is_valid:
        raise ValueError(
            f"knee must be a finite number above 0, or one for each of the penalty's {count} "
            f"terms, not {brief(knee)}. Leave it out to have it chosen from the data."
        )
    return np.broadcast_to(knees, count).tolist()


def _summary(results: list[Result], objective: float, form: Form, is_settled: bool) -> Result:
    last, rounds = results[-1], len(results) - 1
    done = f"{rounds} round{'s' * (rounds != 1)} of {form.name} reweighting"
    state = "had settled" if is_settled else "was still falling, so more rounds would lower it"
    local = f"A local answer, after {done}. The objective {state}."
    return replace(
        last,
        objective=objective,
        gap=None,
        certified=False,
        iterations=sum(result.iterations for result in results),
        products=Products(*map(sum, zip(*(result.products for result in results), strict=True))),
        plan=f"{last.plan}\nafter {done}",
        message=local if last.converged else last.message,
    )
