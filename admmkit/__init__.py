"""Structured sparse recovery: minimise loss(Φx, y) + Σ gᵢ(Aᵢx) with one generic ADMM engine.

Names are imported on first use, so that the command line answers without loading PyLops.
"""

from contextlib import suppress
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from admmkit.api import Solver, solve
    from admmkit.derivatives import Derivative, differentiate
    from admmkit.engine.monitor import Iterate
    from admmkit.engine.result import ConvergenceWarning, Result
    from admmkit.groups import Groups
    from admmkit.hookspecs import hookimpl
    from admmkit.linsolve import LinearSolver, LinearSystem
    from admmkit.losses import (
        AbsoluteLoss,
        HuberLoss,
        LogisticLoss,
        Loss,
        MultinomialLoss,
        NoiseBall,
        PoissonLoss,
        QuantileLoss,
        RowWeighted,
        SquaredLoss,
    )
    from admmkit.operators.gradient import Gradient
    from admmkit.operators.structured import Difference, Selection
    from admmkit.operators.unknowns import unknowns
    from admmkit.penalties import (
        L1,
        Box,
        Fusion,
        GroupL2,
        GroupUnion,
        Jacobian,
        LatentGroup,
        NonNegative,
        Penalty,
        Pieces,
        SquaredL2,
        from_pyproximal,
    )
    from admmkit.registry import (
        PluginWarning,
        available,
        formulation,
        loss,
        penalty,
        register_plugin,
        unregister_plugin,
    )
    from admmkit.tuning import (
        CrossValidation,
        SolutionPath,
        choose_weights,
        cross_validate,
        lambda_max,
        refit,
        solve_path,
        solve_reweighted,
    )

__version__ = "0.1.0"

# PyLops needs this module, which cannot be imported once the main thread has ended.
with suppress(RuntimeError):
    import_module("concurrent.futures.thread")

__all__ = [
    "L1", "AbsoluteLoss", "Box", "ConvergenceWarning", "CrossValidation", "Derivative",
    "Difference", "Fusion", "Gradient", "GroupL2", "GroupUnion", "Groups", "HuberLoss", "Iterate",
    "Jacobian", "LatentGroup", "LinearSolver", "LinearSystem", "LogisticLoss", "Loss",
    "MultinomialLoss", "NoiseBall", "NonNegative", "Penalty", "Pieces", "PluginWarning",
    "PoissonLoss", "QuantileLoss", "Result", "RowWeighted", "Selection", "SolutionPath", "Solver",
    "SquaredL2", "SquaredLoss", "available", "choose_weights", "cross_validate", "differentiate",
    "formulation", "from_pyproximal", "hookimpl", "lambda_max", "loss", "penalty", "refit",
    "register_plugin", "solve", "solve_path", "solve_reweighted", "unknowns", "unregister_plugin",
]  # fmt: skip

# Searched in order, so each name comes from the lightest module that has it.
_HOMES = (
    "hookspecs", "registry", "groups", "operators.structured", "operators.gradient",
    "operators.unknowns", "penalties", "losses", "linsolve", "engine.monitor", "engine.result",
    "api", "derivatives", "tuning",
)  # fmt: skip
_FRONT_ENDS = ("distributed", "estimators", "plotting", "testing", "torch")

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in _FRONT_ENDS:
            return import_module(f"{__name__}.{name}")
        if name in __all__:
            for home in _HOMES:
                found = vars(import_module(f"{__name__}.{home}")).get(name)
                if found is not None:
                    globals()[name] = found
                    return found
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
