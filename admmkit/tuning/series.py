"""Many solves with one set of options, which stop on Ctrl-C and warn once."""

import math
import time
import warnings
from collections.abc import Iterator
from copy import copy
from typing import Any, Self

from admmkit.arrays import Vector, as_number
from admmkit.engine.result import ConvergenceWarning, Result, states_of
from admmkit.problem import checks
from admmkit.problem.no_answer import require_reachable, with_diagnosis
from admmkit.problem.solving import CONTROLS, MAX_ITER, Problem

_OF_MODEL = ("intercept", "joint", "real")
_OF_PROBLEM = (*_OF_MODEL, "linear_solver", "preconditioner", "adjoint_tol")
_OF_FOLLOWING = ("tol", "certify", "max_iter", "time_limit")
_ROUGH: dict[str, Any] = {"tol": 1e-2, "max_iter": 500}


class Series:
    """Runs solves with the caller's `options`, which are those of `solve`, and counts failures."""

    def __init__(self, **options: Any) -> None:
        checks.option_names(options, (*_OF_PROBLEM, *CONTROLS, "standardize"))
        self._setup = {name: options.pop(name) for name in _OF_PROBLEM if name in options}
        self._controls = options
        #: The options that say what is fitted, as `Data` and `lambda_max` take them.
        self.model = {name: self._setup.get(name, False) for name in _OF_MODEL}
        self.model["adjoint_tol"] = self._setup.get("adjoint_tol")
        self._count, self._failures = 0, list[str]()

    @property
    def tol(self) -> float:
        return float(self._controls.get("tol", 1e-6))

    def problem(self, Phi: Any, y: Any, penalty: Any, loss: Any) -> Problem:
        problem = Problem(Phi, y, penalty, loss=loss, is_reused=True, **self._setup)
        require_reachable(problem.inputs, penalty)
        return problem

    def solve(self, problem: Problem, penalty: Any, start: Any = None, **defaults: Any) -> Result:
        """Solve from `start`, or else as the caller asked. The caller's options beat `defaults`."""
        controls = defaults | self._controls
        if start is not None:
            controls |= {"warm_start": start}
        if isinstance(start, Result) and _is_by_admm(start):
            controls["rho"] = None  # It has adapted since.
        result = uninterrupted(problem.solve(penalty, **controls))
        result = with_diagnosis(result, problem.inputs, penalty)
        self._count += 1
        if not result.converged:
            self._failures.append(_cause(result, controls))
        return result

    def roughly(self, problem: Problem, penalty: Any, start: Any) -> Result:
        """A solve that only guides a search, so that it need not converge."""
        limit = self._controls.get("time_limit")
        return uninterrupted(problem.solve(penalty, warm_start=start, time_limit=limit, **_ROUGH))

    def follow(
        self, problem: Problem, penalty: Any, solved: Result, factors: Vector
    ) -> Iterator[Result | None]:
        """As `Problem.follow`, unless the caller watches each solve, or has a ρ still to use."""
        given = self._controls
        if given.get("callback") is None and (given.get("rho") is None or _is_by_admm(solved)):
            limits = {name: given[name] for name in _OF_FOLLOWING if name in given}
            for result in problem.follow(penalty, solved, factors, **limits):
                self._count += result is not None
                yield result

    def fresh(self) -> Self:
        """A series with the same options that counts for itself, until `adopt` takes it back."""
        other = copy(self)
        other._count, other._failures = 0, []
        return other

    def adopt(self, other: "Series") -> None:
        """Count the solves of `other` as this one's."""
        self._count += other._count
        self._failures += other._failures

    def warn(self, stacklevel: int = 3) -> None:
        """Give one warning for all the solves that did not converge."""
        if self._failures:
            share = f"{len(self._failures)} of {self._count} solves did not converge. The first: "
            message = share * (self._count > 1) + self._failures[0]
            warnings.warn(message, ConvergenceWarning, stacklevel=stacklevel)


class Deadline:
    """One `time_limit` for several solves."""

    def __init__(self, time_limit: Any = None) -> None:
        is_limited = time_limit is not None and time_limit != math.inf
        self.time_limit = as_number(time_limit, "time_limit") if is_limited else math.inf
        self._end = time.perf_counter() + self.time_limit

    @property
    def left(self) -> float:
        return max(self._end - time.perf_counter(), 0.0)


def _is_by_admm(result: Result) -> bool:
    return any(state.rho for state in states_of(result))


def _cause(result: Result, controls: dict[str, Any]) -> str:
    """At a limit, a solve's own advice is to go on from its result, which our caller never sees."""
    limit = result.status
    if limit not in ("max_iter", "time_limit"):
        return result.message
    return (
        f"Reached {limit}={controls.get(limit, MAX_ITER)} before the objective was within tol of "
        f"the optimum. Raise {limit} or tol, and check that any constraints can be met."
    )


def uninterrupted(result: Result) -> Result:
    """A solve swallows Ctrl-C to return its answer so far, but a loop around it must stop."""
    if result.interrupted:
        raise KeyboardInterrupt
    return result
