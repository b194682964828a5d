"""Losses: how a prediction Φx is compared with the data y."""

from admmkit.losses.base import Loss, RowWeighted
from admmkit.losses.logistic import LogisticLoss
from admmkit.losses.multinomial import MultinomialLoss
from admmkit.losses.poisson import PoissonLoss
from admmkit.losses.quantile import QuantileLoss
from admmkit.losses.residual import AbsoluteLoss, HuberLoss, NoiseBall, SquaredLoss

__all__ = [
    "AbsoluteLoss",
    "HuberLoss",
    "LogisticLoss",
    "Loss",
    "MultinomialLoss",
    "NoiseBall",
    "PoissonLoss",
    "QuantileLoss",
    "RowWeighted",
    "SquaredLoss",
]
