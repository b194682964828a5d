"""A caller's Φ, penalty and options, set up at the first y and then solved for any number more."""

from typing import Any, NamedTuple

from admmkit.engine.result import Result
from admmkit.problem.no_answer import require_reachable, with_diagnosis
from admmkit.problem.solving import Problem
from admmkit.problem.statement import Statement


class Posed(NamedTuple):
    """One y and one penalty: as the caller states them, and as the engine takes them."""

    stated: Statement
    problem: Problem

    def solve(self, *, warm_start: Any = None, callback: Any = None, **controls: Any) -> Result:
        """The caller's result, without a warning if it has not converged."""
        stated, problem = self
        require_reachable(problem.inputs, stated.penalty)
        result = problem.solve(
            stated.penalty, warm_start=stated.start(warm_start), callback=stated.callback(callback),
            **controls,
        )  # fmt: skip
        return stated.finish(with_diagnosis(result, problem.inputs, stated.penalty))


class Setup:
    """Poses one y after another, on the probes, the plan and the factorisations of the last.

    It starts anew only for a y or a penalty that gives x another shape or kind. The `options` are
    those of `Problem`, and `standardize`.
    """

    def __init__(self, Phi: Any, penalty: Any, *, loss: Any = None, **options: Any) -> None:
        self._Phi, self._penalty, self._loss = Phi, penalty, loss
        self._options = options
        self._last: Posed | None = None

    def pose(self, y: Any, penalty: Any = None) -> Posed:
        """For `y`, and for `penalty` in place of the first one unless it is None."""
        stated, problem = self._last = self._again(y) or self._anew(y, self._penalty)
        if penalty is None:
            return self._last
        stated = stated.for_penalty(penalty)
        is_alike = problem.inputs.suits(stated.penalty)
        return Posed(stated, problem) if is_alike else self._anew(y, penalty)

    def _again(self, y: Any) -> Posed | None:
        if self._last is None:
            return None
        joint = self._options.get("joint", False)
        paired = Statement(self._Phi, y, self._penalty, self._loss, joint=joint)
        if (stated := self._last.stated.with_y_of(paired)) is None:
            return None
        problem = self._last.problem.with_y(stated.y)
        return Posed(stated, problem) if problem else None

    def _anew(self, y: Any, penalty: Any) -> Posed:
        options = dict(self._options)
        stated = Statement.taking(options, self._Phi, y, penalty, self._loss)
        problem = Problem(stated.Phi, stated.y, stated.penalty, loss=stated.loss, **options)
        return Posed(stated, problem)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_last": None}  # Factorisations are made again, and not stored.
