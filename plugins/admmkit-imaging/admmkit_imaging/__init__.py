"""Penalties and x-updates for images and volumes, as an admmkit plugin."""

import admmkit as ak
from admmkit_imaging.filter_bank import FilterBankSolver
from admmkit_imaging.generalized import GeneralizedVariation
from admmkit_imaging.nuclear import NuclearNorm
from admmkit_imaging.spectral import CosineSolver, FourierSolver
from admmkit_imaging.variation import TotalVariation
from admmkit_imaging.wavelet import Wavelet

__all__ = ["GeneralizedVariation", "NuclearNorm", "TotalVariation", "Wavelet"]


@ak.hookimpl
def admmkit_penalties() -> dict[str, type[ak.Penalty]]:
    return {
        "total-variation": TotalVariation,
        "generalized-variation": GeneralizedVariation,
        "wavelet": Wavelet,
        "nuclear-norm": NuclearNorm,
    }


@ak.hookimpl
def admmkit_linear_solvers() -> dict[str, type[ak.LinearSolver]]:
    return {"fft": FourierSolver, "dct": CosineSolver, "filter-bank": FilterBankSolver}
