"""The derivatives of a `Problem` that has been solved, at the cost of no further solve.

::

    result = problem.solve(penalty)  # Or any result of a path, with that scale's penalty.
    local = Sensitivity(problem, penalty, result, probes=1)
    local.df  # Exact if `local.is_exact`, and else from so many seeded probes.
    local.leverages  # One for each entry of `problem.inputs.y`, in its 2-D shape.
    local.left_out()  # Each problem's leave-one-out predictions, for `inputs.problems()`.
    local.along_y(dy), local.back_to_y(gradient), local.along_weights()

All is in the terms of the `Problem`, so under `standardize` x is the scaled one. Only the result's
states are read, so it makes no difference whether a `Statement` has finished it. Nothing is
computed until it is asked for. The derivatives are as accurate as the solve: counts such as `df`
are right once the structure is, and the rest is off by about as much as x.
"""

import warnings
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from admmkit.arrays import Mask, Vector
from admmkit.derivatives.column import ColumnSensitivity
from admmkit.derivatives.forces import force_of
from admmkit.derivatives.parts import moving_parts
from admmkit.engine.result import ConvergenceWarning, Result, states_of
from admmkit.penalties.base import Penalty, Sum
from admmkit.penalties.shaped import for_columns
from admmkit.problem.solving import Problem

#: How many probes estimate a trace, unless the caller says.
PROBES = 8


class Sensitivity:
    """The derivatives of `result`, which `problem` gave for `penalty`.

    Parameters
    ----------
    probes : int
        How many estimate `df` and the leverages of a problem too large for exact ones. They are the
        same for every penalty, so the error of `df` varies smoothly along a path.
    """

    def __init__(
        self, problem: Problem, penalty: Penalty, result: Result, *, probes: int = PROBES
    ) -> None:
        self.inputs, self._penalty = problem.inputs, penalty
        tasks = problem.tasks(penalty)
        self.columns = [
            ColumnSensitivity(self.inputs, k, tasks[k], state, probes)
            for k, state in enumerate(states_of(result))
        ]

    @property
    def is_exact(self) -> bool:
        """Whether `df` and the leverages are exact, and not estimates from probes."""
        return all(column.is_exact for column in self.columns)

    @property
    def is_unique(self) -> bool:
        """False if x is known to be one of many solutions. `df` is the same at all of them."""
        return all(column.is_unique for column in self.columns)

    @cached_property
    def leverages(self) -> Vector:
        """The diagonal of d(Φx + b)/dy, or under a link that of the hat matrix Φ·H⁻¹ΦᵀC₀.

        A complex entry has the mean of its two parts', and an entry of zero weight has 0.
        """
        return self._checked(self._like_y([column.leverages for column in self.columns]))

    @property
    def df(self) -> float:
        """The sum of the leverages."""
        return float(self.leverages.sum())

    def left_out(self) -> list[Vector]:
        """What each row would be predicted to be by a fit without it, after one Newton step.

        There is one array for each of ``inputs.problems()``, like its y, to be scored by its loss.
        A row of leverage 1 gets a huge prediction. A joint or complex row is left out whole.
        """
        return self._checked([column.left_out() for column in self.columns])

    def along_y(self, dy: Vector) -> Vector:
        """dx/dy·dy, in the shape of x."""
        moves = [column.along_y(each) for column, each in self._with_y(dy)]
        return self._checked(self._like_x(moves))

    def back_to_y(self, gradient: Vector) -> Vector:
        """The adjoint of `along_y`, in the shape of ``inputs.y``."""
        return self.back(gradient)[0]

    def back(self, gradient: Vector, to_y: bool = True) -> tuple[Any, list[Vector]]:
        """For a gradient in x: that in y, if asked for, and each problem's move of its unknowns.

        A term whose slope along that move is s has the gradient −s in the log of its weight.
        """
        inputs = self.inputs
        kind = complex if inputs.is_complex else float
        each = np.asarray(gradient, kind).reshape(inputs.n_penalised, -1).T
        moves = [c.under(g) for c, g in zip(self.columns, each, strict=True)]
        pairs = zip(self.columns, moves, strict=True)
        in_y = self._like_y([column.to_y(move) for column, move in pairs]) if to_y else None
        return self._checked((in_y, [move.x for move in moves]))

    def along_weights(self) -> Vector:
        """dx/d(log weight), with the shape of x and a last axis for the terms."""
        kind = complex if self.inputs.is_complex else float
        out: Vector = np.zeros((*self.inputs.shape, len(self._penalty.terms)), kind)
        for k in range(out.shape[-1]):
            pairs = zip(self.columns, self.forces, strict=True)
            moves = [column.under(-forces[k]).x for column, forces in pairs]
            out[..., k] = self._like_x(moves)
        return self._checked(out)

    def newton_step(self) -> Vector:
        """What doubles the right digits of x, if that is cheap and the loss smooth. Else 0."""
        pairs = zip(self.columns, self.forces, strict=True)
        return self._like_x([column.newton_step(forces) for column, forces in pairs])

    @cached_property
    def forces(self) -> list[list[Vector]]:
        """For each problem, a subgradient of each term in its unknowns."""
        return [[force_of(term, c.x) for term in terms] for c, terms in self._with_terms]

    def support(self) -> list[Mask]:
        """For each term, which of its parts are free to move, with a column for each problem."""
        found = []
        for column, terms in self._with_terms:
            moves = column.random_moves()
            found.append([moving_parts(term, moves, column.leak) for term in terms])
        each = [np.column_stack(masks) for masks in zip(*found, strict=True)]
        return self._checked(each if len(found) > 1 else found[0])

    def terms_of(self, penalty: Penalty) -> list[list[Penalty]]:
        """For each problem, the terms of a penalty on x as functions of its unknowns."""
        inputs, count, found = self.inputs, len(self.columns), list[list[Penalty]]()
        for each in for_columns(penalty, inputs.n_penalised, count) or [penalty]:
            # Hidden unknowns are numbered term by term, so each term is restated with those before.
            heads = [Sum(each.terms[:k]) for k in range(len(each.terms) + 1)]
            parts = [inputs.restated(head).terms for head in heads]
            found.append([Sum(b[len(a) :]) for a, b in pairwise(parts)])
        return found * (count // len(found))

    @cached_property
    def _with_terms(self) -> list[tuple[ColumnSensitivity, list[Penalty]]]:
        return list(zip(self.columns, self.terms_of(self._penalty), strict=True))

    def _with_y(self, dy: Vector) -> Iterator[tuple[ColumnSensitivity, Vector]]:
        dy, width = np.asarray(dy, self.inputs.y.dtype).reshape(self.inputs.y.shape), self._width
        for k, column in enumerate(self.columns):
            yield column, dy[:, k * width : (k + 1) * width].ravel()

    @property
    def _width(self) -> int:
        return self.inputs.channels

    def _like_y(self, each: list[Vector]) -> Vector:
        return np.hstack([values.reshape(-1, self._width) for values in each])

    def _like_x(self, unknowns: list[Vector]) -> Vector:
        inputs = self.inputs
        columns = [each[: inputs.n_penalised] for each in unknowns]
        return np.column_stack(columns).reshape(inputs.shape)

    def _checked(self, value: Any) -> Any:
        if error := max(column.take_error() for column in self.columns):
            warnings.warn(
                f"The linear system of a derivative kept a relative residual of {error:.1e}, so "
                "it may be off. The solution is barely determined, or too rough to show its "
                "structure: lower tol, or add a small SquaredL2.",
                ConvergenceWarning,
                stacklevel=4,
            )
        return value
