"""Choosing weights: the largest useful one, paths, cross-validation and refitting."""

from admmkit.tuning.debias import refit
from admmkit.tuning.no_folds import choose_weights
from admmkit.tuning.path import SolutionPath, solve_path
from admmkit.tuning.reweighting import solve_reweighted
from admmkit.tuning.threshold import lambda_max
from admmkit.tuning.validation import CrossValidation, cross_validate

__all__ = [
    "CrossValidation",
    "SolutionPath",
    "choose_weights",
    "cross_validate",
    "lambda_max",
    "refit",
    "solve_path",
    "solve_reweighted",
]
