"""`choose_weights`: choose each term's weight by a criterion, from fits of all the rows."""

from typing import Any

from admmkit.arrays import Vector, as_number, brief
from admmkit.derivatives.sensitivity import Sensitivity
from admmkit.engine.result import Result
from admmkit.losses import Loss
from admmkit.penalties.base import Penalty
from admmkit.problem import checks
from admmkit.problem.statement import Statement
from admmkit.tuning.choice import CrossValidation, Terms
from admmkit.tuning.criteria import CRITERIA, Criterion, Discrepancy, LeaveOneOut
from admmkit.tuning.data import Data
from admmkit.tuning.folds import with_factors
from admmkit.tuning.search import Fit, Score, x_of
from admmkit.tuning.series import Series


def choose_weights(
    Phi: Any,
    y: Any,
    penalty: Penalty,
    criterion: str,
    *,
    noise: float | None = None,
    loss: Loss | None = None,
    intercept: bool = False,
    joint: bool = False,
    standardize: bool = False,
    one_standard_error: bool = False,
    progress: bool = False,
    **options: Any,
) -> CrossValidation:
    r"""Choose the weight of each term of `penalty` by a `criterion`, with no folds.

    The search is that of `cross_validate`, but each set of weights takes one solve, and one
    derivative of its solution. Below, r = y − Φx has M entries, σ is `noise`, and df is the trace
    of the derivative of Φx in y.

    Parameters
    ----------
    Phi, y, penalty, loss, intercept, joint, standardize
        As for `cross_validate`. The loss must be smooth.
    criterion : {"alo", "sure", "discrepancy", "aic", "bic"}
        ``"alo"``
            Approximate leave-one-out: the mean loss of a row, as predicted one Newton step
            towards the fit without it. For least squares that is :math:`r_i / (1 - h_i)`, where
            :math:`h_i` is the row's leverage.
        ``"sure"``
            Stein's unbiased estimate of the mean squared error of Φx,
            :math:`(\|r\|^2 + 2σ^2 \text{df})/M - σ^2`. It needs `noise`.
        ``"discrepancy"``
            The weights, in the proportions given, at which :math:`\|r\|^2 = Mσ^2`. It needs
            `noise`.
        ``"aic"``, ``"bic"``
            Twice the loss, over σ² if it is one of the residual, plus k·df, where k is 2 or log M.
            If σ is unknown, :math:`M \log(\|r\|^2/M) + k\,\text{df}\,M/(M - \text{df} - 1)`.
    noise : float, optional
        The standard deviation of an entry of y. Under a loss with weights, an entry of weight w
        has ``noise / sqrt(w)``. For complex y it is the root of the mean squared modulus.
    one_standard_error : bool
        As for `cross_validate`. Only ``"alo"`` has a standard error.
    progress : bool
        Show how many weights have been scored, and the best score.
    **options
        Those of `solve`, but for `warm_start`.

    Returns
    -------
    CrossValidation

    Warns
    -----
    UserWarning
        If the best weight is at the edge of the range that was searched, or its score cannot be
        trusted: because the fit is near to interpolation, or `noise` does not suit y.
    ConvergenceWarning
        Once, if any solves did not converge.

    Examples
    --------
    >>> import admmkit as ak
    >>> chosen = ak.choose_weights(None, [3, -4, 5], ak.L1(1.0), "discrepancy", noise=2.0)
    >>> chosen.factors.round(2), chosen.result.x.round(2)
    (array([2.]), array([ 1., -2.,  3.]))
    """
    if not isinstance(criterion, str) or criterion not in CRITERIA:
        raise ValueError(f"criterion must be one of {list(CRITERIA)}, not {brief(criterion)}.")
    kind = CRITERIA[criterion]
    if one_standard_error and kind is not LeaveOneOut:
        raise ValueError(f'"{criterion}" has no standard error. Leave out one_standard_error.')
    if "warm_start" in options:
        raise TypeError("choose_weights chooses its own starts. Leave out warm_start.")
    noise = None if noise is None else as_number(noise, "noise", positive=True)
    options |= {"intercept": intercept, "joint": joint, "standardize": standardize}
    stated = Statement.taking(options, Phi, y, penalty, loss)
    if stated.loss.is_constraint:
        raise ValueError(
            f"loss is {stated.loss!r}, a constraint, which leaves no weight to choose. Use "
            'SquaredLoss, under which "discrepancy" finds the same fit.'
        )
    series = Series(**options)
    judge = _ByCriterion(stated, series, kind, noise)
    data = Data(stated.Phi, checks.data(stated.y), stated.penalty, stated.loss, **series.model)
    terms = Terms(stated, data, move_as_one=kind is Discrepancy)
    choice = terms.choose(
        judge, kind.measure, one_standard_error=one_standard_error, progress=progress
    )
    doubt = judge.doubts[tuple(choice.factors)]
    result = choice.solve(stated, series, judge.problem, choice.start)
    return choice._replace(complaint=doubt or choice.complaint).answer(stated, result)


class _ByCriterion:
    """The `Judge` that fits all rows. It notes any `doubts` about the score of each fit."""

    count = 1

    def __init__(
        self, stated: Statement, series: Series, kind: type[Criterion], noise: float | None
    ) -> None:
        self._penalty, self._series = stated.penalty, series
        self.problem = series.problem(*stated.arguments)
        self._criterion = kind(self.problem.inputs, noise)
        self.doubts: dict[tuple[float, ...], str | None] = {}

    def fit(self, factors: Vector, starts: list[Fit]) -> tuple[list[Fit], Score]:
        penalty, criterion = with_factors(self._penalty, factors), self._criterion
        fit = self._series.solve(self.problem, penalty, starts[0], tol=criterion.tol)
        local = Sensitivity(self.problem, penalty, fit, probes=criterion.probes)
        self.doubts[tuple(factors)] = criterion.doubt(fit, local)
        return [fit], criterion.score(fit, local)

    def rough_fit(self, factors: Vector, start: Fit) -> Result:
        penalty, guess = with_factors(self._penalty, factors), start if x_of(start).any() else None
        return self._series.roughly(self.problem, penalty, guess)

    def excess(self, fit: Result) -> float:
        return self._criterion.excess(fit)
