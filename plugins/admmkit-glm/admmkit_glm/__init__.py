"""Gamma regression and Cox's proportional hazards, as an admmkit plugin."""

import admmkit as ak
from admmkit_glm.cox import CoxLoss
from admmkit_glm.gamma import GammaLoss

__all__ = ["CoxLoss", "GammaLoss"]


@ak.hookimpl
def admmkit_losses() -> dict[str, type[ak.Loss]]:
    return {"cox": CoxLoss, "gamma": GammaLoss}
