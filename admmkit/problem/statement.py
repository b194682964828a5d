"""The problem as the caller states it, with its names and units, and the way back to those."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from admmkit.arrays import Vector, as_numbers
from admmkit.engine.monitor import Iterate
from admmkit.engine.result import Result, states_of
from admmkit.losses import Loss, MultinomialLoss, NoiseBall, SquaredLoss
from admmkit.names import in_order, names_of
from admmkit.operators.parts import declared_dims, is_operator
from admmkit.operators.user import as_matrix
from admmkit.penalties.base import Penalty, Sum
from admmkit.problem import checks
from admmkit.problem.inputs import flag
from admmkit.problem.pairing import by_columns, by_rows, for_each_channel, loss_by_rows
from admmkit.problem.solving import Guess
from admmkit.problem.standardize import Standardized, landmarks, snapped, standardized
from admmkit.values import same


class Statement:
    """Pairs the arguments of `solve` by name, and standardises them. All else works on the outcome.

    Parameters
    ----------
    frame : data frame, optional
        What names the rows and columns, if Φ no longer does.

    Attributes
    ----------
    Phi, y, penalty, loss
        For a `Problem`. The penalty has one term for each of the caller's.
    given : Penalty
        The caller's penalty, paired with the columns.
    rows, columns : Names or None
    outputs : set
        The classes, or the joint columns of y, for which x has a column in one problem.
    deviations : ndarray or None
        Under `standardize`, the problem's unknowns are these times the rows of the caller's x.
    """

    def __init__(
        self, Phi: Any, y: Any, penalty: Any, loss: Any, *, intercept: bool = False,
        joint: bool = False, standardize: bool = False, frame: Any = None,
    ) -> None:  # fmt: skip
        frame = Phi if frame is None else frame
        self.rows = names_of(frame) or names_of(y)
        self.columns = self.rows if Phi is None else names_of(frame, 1)
        self.Phi, self.y = Phi, by_rows(y, self.rows, "y")
        self.loss = loss_by_rows(checks.loss(loss), self.rows, names_of(y, 1))
        self._is_joint = joint or isinstance(self.loss, MultinomialLoss)
        self.outputs = self._outputs() if self._is_joint else {0}
        self.deviations: Vector | None = None
        if flag(standardize, "standardize"):
            is_centred = intercept or self.loss.ignores_shift
            self.Phi, self.deviations = standardized(Phi, self._row_weights(), is_centred)
        self.restate(penalty)

    @staticmethod
    def taking(options: dict[str, Any], Phi: Any, y: Any, penalty: Any, loss: Any) -> "Statement":
        """The statement under these options of `solve`, which are converted in place."""
        stated = Statement(
            Phi, y, penalty, loss, intercept=options.get("intercept", False),
            joint=options.get("joint", False), standardize=options.pop("standardize", False),
        )  # fmt: skip
        ways = stated.start, stated.callback, stated.preconditioner
        for name, convert in zip(("warm_start", "callback", "preconditioner"), ways, strict=True):
            if name in options:
                options[name] = convert(options[name])
        return stated

    def with_y_of(self, paired: "Statement") -> "Statement | None":
        """With the y of another, unless its names pair the penalty or the loss in another way."""
        other = copy(self)
        other.y, other.outputs = paired.y, paired.outputs
        other.rows, other.columns = paired.rows, paired.columns
        return other if same((paired.given, paired.loss), (self.given, self.loss)) else None

    @property
    def arguments(self) -> tuple[Any, Any, Penalty, Loss]:
        return self.Phi, self.y, self.penalty, self.loss

    def restate(self, penalty: Any) -> Penalty:
        """Take another of the caller's penalties, and return the one to solve for."""
        channels = len(self.outputs) or 1
        given = by_columns(checks.penalty(penalty), self.columns, channels)
        if channels > 1:
            given = for_each_channel(given, self._shape_of_Phi()[1], channels)
        self.penalty = self.given = given
        self._landmarks: list[Vector] | None = None
        if (deviations := self.deviations) is not None:
            self.penalty = Sum(tuple(Standardized(term, deviations) for term in self.given.terms))
        return self.penalty

    def for_penalty(self, penalty: Any) -> "Statement":
        """A copy, with another of the caller's penalties."""
        other = copy(self)
        other.restate(penalty)
        return other

    def _shape_of_Phi(self) -> tuple[int, int]:
        if (Phi := self.Phi) is None:
            return len(self.y), len(self.y)
        is_shaped = is_operator(Phi) or len(getattr(Phi, "shape", ())) == 2
        return (Phi if is_shaped else as_matrix(Phi, "Phi")).shape

    def _outputs(self) -> set[Any]:
        if getattr(self.y, "shape", ())[:1] == (0,):
            return set()  # A rank of a distributed solve may have no rows.
        y = checks.data(self.y)
        if isinstance(self.loss, MultinomialLoss) and y.size == len(y):
            return set(y[np.isfinite(y)].tolist())
        return set(range(y.shape[1] if y.ndim == 2 and len(y) == self._shape_of_Phi()[0] else 1))

    def _row_weights(self) -> Vector:
        if self.Phi is None:
            raise ValueError("standardize scales the columns of Phi, so Phi cannot be None.")
        y, Phi, shape = checks.data(self.y), self.Phi, self._shape_of_Phi()
        checks.shapes(shape, y.shape, y.shape == declared_dims(Phi, "dimsd"), has_Phi=True)
        weights = checks.row_weights(self.loss, y, y.size // shape[0])
        return np.ones(shape[0]) if weights is None else weights.mean(axis=1)

    def start(self, warm_start: Any) -> Any:
        """The caller's warm start, for the problem."""
        if isinstance(warm_start, Result):
            if same(warm_start._deviations, self.deviations):
                return warm_start
            warm_start = Guess(warm_start.x, warm_start.intercept)
        if warm_start is None:
            return None
        x, intercept = warm_start if isinstance(warm_start, Guess) else (warm_start, None)
        x = as_numbers(in_order(x, self.columns, "warm_start", "columns"), "warm_start")
        if self.deviations is not None and not x.size % self.deviations.size:
            x = x * self._by_entry(x)
        return Guess(x, intercept)

    def callback(self, given: Any) -> Any:
        """The caller's callback, which is shown the caller's x."""
        if self.deviations is None or not callable(given):
            return given

        def watch(seen: Iterate) -> Any:
            return given(Iterate(seen.iteration, seen.seconds, seen.rho, lambda: self.x(seen.x)))

        return watch

    def preconditioner(self, given: Any) -> Callable[..., Vector] | None:
        if given is not None and self.deviations is not None:
            raise ValueError(
                "standardize changes the system that preconditioner was made for. Leave out one."
            )
        return given

    def x(self, unknowns: Vector) -> Vector:
        """The caller's x, exactly on any bound or centre that the problem's unknowns are on."""
        if self.deviations is None:
            return unknowns
        x = unknowns / self._by_entry(unknowns)
        problems = x.reshape(x.size if self._is_joint else self.deviations.size, -1)
        if self._landmarks is None:
            self._landmarks = landmarks(self.given, np.zeros(len(problems), x.dtype))
        return snapped(problems.T, self._landmarks).T.reshape(x.shape).astype(unknowns.dtype)

    def _by_entry(self, x: Vector) -> Vector:
        assert self.deviations is not None
        return np.repeat(self.deviations, x.size // self.deviations.size).reshape(x.shape)

    def finish(self, result: Result) -> Result:
        """The problem's result, as the caller's."""
        loss = self.loss
        if isinstance(loss, NoiseBall):
            result = replace(result, equivalent_scale=_equivalent_scale(result, loss.radius))
        is_plain = loss.is_constraint or (type(loss) is SquaredLoss and loss.weights is None)
        if is_plain and self.deviations is None:
            return result
        name = None if is_plain else "weighted " * (type(loss) is SquaredLoss) + type(loss).__name__
        return replace(result, x=self.x(result.x), _loss_name=name, _deviations=self.deviations)


def _equivalent_scale(result: Result, radius: float) -> Any:
    """The ball's multiplier θ is the residual over the scale, and the residual is on its edge."""
    thetas = [state.theta for state in states_of(result)]
    lengths = np.array([np.nan if theta is None else np.linalg.norm(theta) for theta in thetas])
    scales = np.divide(radius, lengths, out=np.full(lengths.size, np.inf), where=lengths != 0)
    return scales.item() if scales.size == 1 else scales


def loss_name(result: Result) -> str | None:
    """What `result` was fitted under, unless that was plain least squares or a constraint."""
    return result._loss_name


def deviations_in(result: Result) -> Vector | None:
    """The deviations of the columns, if `result` was fitted under `standardize`."""
    return result._deviations
