"""`cross_validate`: choose each term's weight by its loss on held-out rows."""

from numbers import Real
from typing import Any

import numpy as np

from admmkit.arrays import Indices, brief
from admmkit.engine.result import Result
from admmkit.losses import Loss
from admmkit.penalties.base import Penalty
from admmkit.problem import checks
from admmkit.problem.pairing import by_rows
from admmkit.problem.statement import Statement
from admmkit.tuning.choice import HELD_OUT, CrossValidation, Terms, TermScores
from admmkit.tuning.data import Data
from admmkit.tuning.folds import Folds, HeldOutError
from admmkit.tuning.reweighting import series_for
from admmkit.tuning.search import x_of
from admmkit.tuning.splitting import splits

# What earlier releases stored looks for the two classes here.
__all__ = ["CrossValidation", "TermScores", "cross_validate"]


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
    terms = Terms(stated, data)
    rows = splits(folds, seed, by_rows(groups, stated.rows, "groups"), data)
    if one_standard_error and len(rows) < 2:
        raise ValueError("one_standard_error needs at least two splits, but folds holds one.")
    parts = Folds(Phi, y, penalty, data, series, rows, n_jobs, _in_callers_units(error, stated))
    choice = terms.choose(parts, HELD_OUT, one_standard_error=one_standard_error, progress=progress)
    for fold in parts.each:
        series.adopt(fold.series)
    del parts, fold  # Their factorisations make room for the last one.
    start = x_of(choice.start).reshape(data.shape)
    problem = series.problem(Phi, y, penalty, loss)
    return choice.answer(
        stated, choice.solve(stated, series, problem, start if start.any() else None)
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
