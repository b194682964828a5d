"""The four hooks through which a plugin adds to admmkit.

A plugin is a module named by an entry point in the group ``admmkit``. It implements any of
these hooks and marks each with `hookimpl`. A hook takes no arguments, is called once, and
returns a dict from name to factory, or None if it has nothing to offer.
"""

from collections.abc import Callable, Mapping
from typing import Any

import pluggy

__all__ = ["hookimpl"]

Factories = Mapping[str, Callable[..., Any]]

hookspec = pluggy.HookspecMarker("admmkit")

#: Decorator that marks a function as a plugin's implementation of the hook of the same name.
hookimpl = pluggy.HookimplMarker("admmkit")


@hookspec
def admmkit_penalties() -> Factories | None:
    """Name single penalties: ``admmkit.penalty(name, **params)`` is ``factory(**params)``."""


@hookspec
def admmkit_formulations() -> Factories | None:
    """Name compositions: ``admmkit.formulation(name, **params)`` is ``factory(**params)``.

    The factory returns a penalty. ``admmkit solve --formulation`` offers these names.
    """


@hookspec
def admmkit_losses() -> Factories | None:
    """Name losses: ``admmkit.loss(name, **params)`` is ``factory(**params)``."""


@hookspec
def admmkit_linear_solvers() -> Factories | None:
    """Name strategies for the x-update, chosen by ``admmkit.solve(..., linear_solver=name)``.

    A `LinearSolver` that writes `offer` also takes part in ``linear_solver="auto"``.
    """
