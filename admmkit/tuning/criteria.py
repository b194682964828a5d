"""Score one fit of all the rows, from its loss and from how closely it follows y."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar

import numpy as np

from admmkit.arrays import Indices, Vector
from admmkit.derivatives.sensitivity import Sensitivity
from admmkit.engine.result import Result
from admmkit.losses import Loss, PoissonLoss, SquaredLoss
from admmkit.losses.base import AtData
from admmkit.problem.inputs import Inputs
from admmkit.tuning.search import Score

# No fit is scored whose df is this share of the measurements, unless the noise is known.
_VOID = 0.9
# A row with a higher leverage has a parameter to itself, and only this share of the rows may.
_ALONE, _MOST_ALONE = 0.99, 0.1
# The standard error of a mean over the rows comes from so many batches of them.
_BATCHES = 20
# A trace is estimated from about so many random signs, in up to so many probes.
_SIGNS, _MOST_PROBES = 2**14, 16

_NO_SCORE = Score(np.inf, 0.0, 0.0)


class Criterion(ABC):
    """A score for fits to the `inputs`. `noise` is the standard deviation of an entry of weight 1.

    Attributes
    ----------
    measure : str
        What the score is.
    tol : float
        To which a fit must be solved.
    probes : int
        How many estimate df, where the exact one is too dear.
    """

    name: ClassVar[str]
    measure: ClassVar[str]
    tol: ClassVar[float] = 1e-4

    def __init__(self, inputs: Inputs, noise: float | None) -> None:
        self._inputs, self._noise, self._problems = inputs, noise, inputs.problems()
        self._Phi = inputs.for_problem(inputs.Phi)
        self._entries = sum(entries.size for entries, _, _ in self._problems)
        # The probabilities of a row's classes sum to 1, and together are one measurement.
        classes = inputs.channels if inputs.has_classes else 0
        self._measurements = self._entries // (classes or 1)
        self._freedom = self._entries - self._measurements * bool(classes)
        self.probes = min(-(-_SIGNS // self._entries), _MOST_PROBES)
        _, y, loss = self._problems[0]
        if not AtData(loss, y).declares("gradient"):
            self._refuse(
                f"needs a smooth loss with a gradient, which {type(inputs.loss).__name__} lacks. "
                "For that, use cross_validate."
            )
        self._check()

    @abstractmethod
    def _check(self) -> None:
        """Raise unless the loss and the noise suit this criterion."""

    @abstractmethod
    def score(self, fit: Result, local: Sensitivity) -> Score:
        """Of a `fit` whose derivatives are `local`."""

    def doubt(self, fit: Result, local: Sensitivity) -> str | None:
        """Why the score of this fit, which has been chosen, cannot be trusted."""
        return None

    def excess(self, fit: Result) -> float:
        """‖r‖²/M − σ², or 0 if σ is unknown."""
        return 0.0 if self._noise is None else self._deviance(fit) / self._entries - self._noise**2

    def _predictions(self, fit: Result) -> list[Vector]:
        """For each problem, at its entries that have weight."""
        pairs = zip(self._inputs.split(fit.x, fit.intercept), self._problems, strict=True)
        return [self._Phi.forward(x).view(y.dtype)[entries] for x, (entries, y, _) in pairs]

    def _deviance(self, fit: Result) -> float:
        """Twice the loss, which for least squares is the sum of the squared residuals."""
        pairs = zip(self._predictions(fit), self._problems, strict=True)
        return 2 * sum(loss.value(prediction, y) for prediction, (_, y, loss) in pairs)

    def _refuse(self, reason: str) -> None:
        raise ValueError(f'criterion "{self.name}" {reason}')

    def _doubt_above(self, share: float, df: float) -> str | None:
        """Without the noise, a fit with this share of all degrees of freedom is hard to judge."""
        if df <= share * self._freedom or self._noise is not None:
            return None
        return (
            f'The score of "{self.name}" cannot be trusted, as the chosen fit has {df:.0f} degrees '
            f"of freedom for {self._freedom} measurements. Folds are better there: use "
            "cross_validate."
        )


class _KnownNoise(Criterion):
    def _check(self) -> None:
        if type(self._inputs.loss) is not SquaredLoss:
            self._refuse(
                f"is for Gaussian noise, so it needs SquaredLoss and not {self._inputs.loss!r}. "
                'Choose "alo", "aic" or "bic".'
            )
        if self._noise is None:
            self._refuse(
                "needs noise, the standard deviation of an entry of y. If that is unknown, choose "
                '"alo" or "bic", or use cross_validate.'
            )
        self._variance = (self._noise or 0.0) ** 2


class Stein(_KnownNoise):
    """(‖r‖² + 2σ²·df)/M − σ², which is on average the mean squared error of Φx."""

    name, measure = "sure", "estimated squared error of the prediction"

    def score(self, fit: Result, local: Sensitivity) -> Score:
        excess = self.excess(fit)
        risk = excess + 2 * self._variance * local.df / self._entries
        return Score(risk, 0.0, risk + self._variance, floor=excess)

    def doubt(self, fit: Result, local: Sensitivity) -> str | None:
        # The noise's own mean square varies by √(2/M) of σ².
        if self.score(fit, local).mean >= -3 * (2 / self._entries) ** 0.5 * self._variance:
            return None
        return (
            f'The score of "sure" cannot be trusted, as it estimates a squared error below zero. '
            f"noise={self._noise:g} is more than y holds, so the weights may be too large."
        )


class Discrepancy(_KnownNoise):
    """‖r‖²/M − σ², which rises with the weight. It is to be zero, and needs no derivative."""

    name, measure = "discrepancy", "distance of the mean squared residual from the variance"
    tol = 1e-6  # The residual may be a small part of the objective.

    def score(self, fit: Result, local: Sensitivity) -> Score:
        return Score(self.excess(fit), 0.0, self._variance)

    def doubt(self, fit: Result, local: Sensitivity) -> str | None:
        residual = (self._deviance(fit) / self._entries) ** 0.5
        if abs(residual**2 - self._variance) <= 0.03 * self._variance:
            return None
        way, end = ("below", "largest") if residual**2 < self._variance else ("above", "smallest")
        return (
            f"No weight leaves a residual of noise={self._noise:g}. It stays {way} that, and is "
            f"{residual:.4g} at the {end} weight. Check noise, and that the model can fit y."
        )


class Akaike(Criterion):
    """−2·log-likelihood + 2·df, up to a constant.

    A loss of the residual has the scale σ². If that is unknown it is estimated, and df is then
    raised by the factor M/(M − df − 1) of Hurvich and Tsai, or interpolation would always win.
    """

    name, measure = "aic", "AIC"

    @property
    def _price(self) -> float:
        """Of a degree of freedom."""
        return 2.0

    def _check(self) -> None:
        loss = self._inputs.loss
        self._has_scale = loss.is_in_units_of_y and not isinstance(loss, PoissonLoss)
        if self._noise is not None and not self._has_scale:
            self._refuse(f"takes {loss!r} as a likelihood that has no scale. Leave out noise.")

    def score(self, fit: Result, local: Sensitivity) -> Score:
        deviance, df, m = self._deviance(fit), local.df, self._entries
        parts = 1 + (self._inputs.y.dtype.kind == "c")  # A complex number is two real ones.
        if self._noise is not None:
            deviance /= self._noise**2
        elif df >= _VOID * self._freedom or (self._has_scale and df >= m - 1):
            return _NO_SCORE
        elif self._has_scale:
            with np.errstate(divide="ignore"):  # A y that needs no penalty may be fitted exactly.
                deviance = m * max(np.log(deviance / m), -1e3)
            df *= m / (m - df - 1)
        score = float(parts * (deviance + self._price * df))
        return Score(score, 0.0, parts * self._measurements, floor=parts * deviance)

    def doubt(self, fit: Result, local: Sensitivity) -> str | None:
        return self._doubt_above(1 / 4, local.df)


class Schwarz(Akaike):
    """The same with log M for the price, which favours the true structure over prediction."""

    name, measure = "bic", "BIC"

    @property
    def _price(self) -> float:
        return float(np.log(self._measurements))


class LeaveOneOut(Criterion):
    """The mean loss of each row, as predicted one Newton step towards the fit without it.

    For a row of leverage 1 that step is endless, as it ignores the next kink. It is cut to the
    longest step of the other rows.
    """

    name, measure = "alo", "approximate leave-one-out loss"

    def _check(self) -> None:
        if not self._inputs.loss.is_additive:
            self._refuse(
                f"needs a loss that adds up over rows, which {type(self._inputs.loss).__name__} "
                'does not. Choose "aic" or "bic", or use cross_validate.'
            )
        if self._noise is not None:
            self._refuse('makes no use of noise. Leave it out, or choose "sure".')
        self.probes = _MOST_PROBES  # Each leverage counts, and not just their sum.

    def score(self, fit: Result, local: Sensitivity) -> Score:
        each = np.hsplit(local.leverages, len(self._problems))
        alone = [h.ravel()[at] > _ALONE for h, (at, _, _) in zip(each, self._problems, strict=True)]
        if local.df >= _VOID * self._freedom or np.concatenate(alone).mean() > _MOST_ALONE:
            return _NO_SCORE
        left_out = np.zeros((len(each), each[0].size), self._inputs.y.dtype)
        for k, (fitted, left) in enumerate(
            zip(self._predictions(fit), local.left_out(), strict=True)
        ):
            step = left - fitted
            longest = np.abs(step[~alone[k]]).max(initial=0.0)
            step[alone[k]] = np.copysign(longest, step[alone[k]].real)
            left_out[k, self._problems[k][0]] = fitted + step
        return self._mean_loss(left_out)

    def doubt(self, fit: Result, local: Sensitivity) -> str | None:
        return self._doubt_above(1 / 2, local.df)

    def _mean_loss(self, predictions: Vector) -> Score:
        """For one row of `predictions` a problem. Batches of rows give the standard error."""
        totals, weights = np.zeros((2, len(self._batches)))
        for k, (problems, weights[k]) in enumerate(self._batches):
            with np.errstate(over="ignore"):
                for p, (entries, y, loss) in zip(predictions, problems, strict=True):
                    totals[k] += loss.value(p[entries], y)
        if not np.isfinite(mean := float(totals.sum() / weights.sum())):
            return _NO_SCORE
        return Score.of(mean + (totals - mean * weights) / weights.mean())  # As for any ratio.

    @cached_property
    def _batches(self) -> list[tuple[list[tuple[Indices, Vector, Loss]], float]]:
        """The problems on each batch of the rows, and its weight."""
        inputs, share = self._inputs, self._measurements / self._entries
        rows = np.flatnonzero(inputs.weights.any(axis=1))
        parts = [rows[k::_BATCHES] for k in range(min(_BATCHES, rows.size))]
        return [(inputs.problems(part), share * inputs.weights[part].sum()) for part in parts]


CRITERIA = {each.name: each for each in (LeaveOneOut, Stein, Discrepancy, Akaike, Schwarz)}
