"""Turn names into penalties, formulations, losses and linear solvers.

Plugins are loaded at the first look-up, in a fixed order: admmkit's own, the other installed
ones by name, then those of `register_plugin`. The first to claim a name keeps it.
"""

from __future__ import annotations

import inspect
import threading
import warnings
from collections.abc import Callable
from dataclasses import replace
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

from admmkit._discovery import KINDS, Plugin, installed_plugins, suggestion

if TYPE_CHECKING:
    from admmkit.linsolve import LinearSolver, LinearSystem
    from admmkit.losses import Loss
    from admmkit.penalties import Penalty

__all__ = [
    "PluginWarning",
    "available",
    "formulation",
    "loss",
    "penalty",
    "register_plugin",
    "unregister_plugin",
]

_SINGULAR = dict(zip(KINDS, ("formulation", "penalty", "loss", "linear solver"), strict=True))

# Re-entrant, since a plugin may look a name up while it is being loaded.
_lock = threading.RLock()
_installed: list[Plugin] | None = None
_registered: dict[str, Plugin] = {}


class PluginWarning(UserWarning):
    """A plugin is broken, or claims a name that is taken. Everything else still works."""


def penalty(name: str, /, **params: Any) -> Penalty:
    """Build a single penalty by name.

    Parameters
    ----------
    name : str
        One of ``available("penalties")``, such as ``"l1"`` or ``"fusion"``.
    **params
        The penalty's own parameters, such as ``weight=0.5``.

    Returns
    -------
    Penalty
    """
    return build("penalties", name, params)


def formulation(name: str, /, **params: Any) -> Penalty:
    """Build the penalty of a named formulation.

    Parameters
    ----------
    name : str
        One of ``available("formulations")``.
    **params
        The formulation's parameters. The built-in ones take `lambda_e`, `lambda_g`,
        `lambda_f` and `groups`, as each needs.

    Returns
    -------
    Penalty

    Notes
    -----
    =============  ================================================================
    ``lasso``      ``L1(lambda_e)``
    ``g-lasso``    ``GroupL2(lambda_g, groups)``
    ``f-lasso``    ``L1(lambda_e) + Fusion(lambda_f)``
    ``sg-lasso``   ``L1(lambda_e) + GroupL2(lambda_g, groups)``
    ``sgf-lasso``  ``L1(lambda_e) + GroupL2(lambda_g, groups) + Fusion(lambda_f)``
    ``lgf-lasso``  ``LatentGroup(lambda_g, groups) + Fusion(lambda_f)``
    =============  ================================================================
    """
    return build("formulations", name, params)


def loss(name: str, /, **params: Any) -> Loss:
    """Build a loss by name.

    Parameters
    ----------
    name : str
        One of ``available("losses")``, such as ``"huber"``.
    **params
        The loss's own parameters, such as ``delta=1.0``.

    Returns
    -------
    Loss
    """
    return build("losses", name, params)


def available(kind: str) -> list[str]:
    """List the names that admmkit and its plugins offer.

    Parameters
    ----------
    kind : {"formulations", "penalties", "losses", "linear_solvers"}
        What to list.

    Returns
    -------
    list of str
        The names, sorted.
    """
    if kind not in KINDS:
        raise ValueError(f"kind must be one of {KINDS}, not {kind!r}.{suggestion(kind, KINDS)}")
    return sorted(name for plugin in plugins() for of, name in plugin.offers if of == kind)


def register_plugin(plugin: object, *, name: str | None = None) -> str:
    """Add a plugin that is not installed as a package, as in a notebook.

    Registering the same `name` again replaces the earlier plugin, so a cell can be run twice.

    Parameters
    ----------
    plugin : module, class or object
        Has hooks marked with `hookimpl` as attributes.
    name : str, optional
        By default the name of the module or class.

    Returns
    -------
    str
        The name, for `unregister_plugin`.

    Warns
    -----
    PluginWarning
        If a hook is misspelt, fails, or claims a name that another plugin has.
    """
    if plugin is None or isinstance(plugin, str | dict) or inspect.isfunction(plugin):
        raise TypeError(
            f"plugin must be a module, class or object that holds hooks, not {plugin!r}. Put the "
            "hooks in a class, and pass that."
        )
    if name is None and type(plugin) is SimpleNamespace:
        raise TypeError("A SimpleNamespace has no name to tell it from the next one: pass name=.")
    entry = Plugin(name or getattr(plugin, "__name__", None) or type(plugin).__name__)
    with _lock:
        known = _faults([each for each in plugins() if str(each) != str(entry)])
        entry.collect(plugin)
        _registered[entry.name] = entry
        _warn([fault for fault in _faults(plugins()) if fault not in known])
    return entry.name


def unregister_plugin(name: str) -> None:
    """Remove a plugin that `register_plugin` added.

    Parameters
    ----------
    name : str
        The name that `register_plugin` returned.
    """
    with _lock:
        if _registered.pop(name, None) is None:
            raise LookupError(
                f"No plugin was registered as {name!r}; there are {sorted(_registered)}. "
                "To switch an installed plugin off, name it in ADMMKIT_DISABLE_PLUGINS."
            )


def factory(kind: str, name: str) -> Callable[..., Any]:
    """Return the factory of that `kind` and `name`, or raise a LookupError that helps."""
    loaded = plugins()
    for plugin in loaded:
        if isinstance(name, str) and (kind, name) in plugin.offers:
            return plugin.offers[kind, name]

    names = available(kind)
    message = f"Unknown {_SINGULAR[kind]} {name!r}.{suggestion(name, names)}"
    for other in KINDS:
        if isinstance(name, str) and name in available(other):
            message += f" It is a {_SINGULAR[other]}."
    message += f" Available: {', '.join(names) or 'none'}."
    for plugin in loaded:
        if plugin.disabled or plugin.problems:
            message += f" Plugin {plugin} {'is disabled' if plugin.disabled else 'has problems'}."
    raise LookupError(message)


def offered_solvers(system: LinearSystem) -> dict[str, LinearSolver]:
    """Return the solvers that plugins offer for `system`, by name. One that fails is left out."""
    from admmkit.linsolve import LinearSolver

    offered = {}
    for plugin in plugins():
        for (kind, name), make in plugin.offers.items():
            if kind != "linear_solvers" or not hasattr(make, "offer"):
                continue
            try:
                if (solver := make.offer(system)) is None:
                    continue
                if not (isinstance(solver, LinearSolver) and solver.solve_work >= 0):
                    raise TypeError("offer must return None, or a LinearSolver with solve_work ≥ 0")
                offered[name] = solver
            except Exception as error:
                _warn([f"Plugin {plugin} failed to offer the linear solver {name!r}: {error!r}"])
    return offered


def build(kind: str, name: str, params: dict[str, Any]) -> Any:
    """Call a factory, having checked `params` against what it takes."""
    make = factory(kind, name)
    accepted = parameters(make)
    if accepted is not None:
        unknown = [key for key in params if key not in accepted]
        missing = [k for k, p in accepted.items() if p.default is p.empty and k not in params]
        subject = f"The {_SINGULAR[kind]} {name!r}"
        takes = f"It takes {describe_parameters(make) or 'no parameters'}."
        if unknown:
            hint = suggestion(unknown[0], accepted.keys() - params.keys())
            raise TypeError(f"{subject} has no parameter {unknown[0]!r}.{hint} {takes}")
        if missing:
            raise TypeError(f"{subject} needs a value for {', '.join(missing)}. {takes}")
    return make(**params)


def parameters(make: Callable[..., Any]) -> dict[str, inspect.Parameter] | None:
    """Return the keyword parameters of a factory, or None if it may take any."""
    try:
        declared = inspect.signature(make).parameters
    except (TypeError, ValueError):  # A compiled callable may have no signature.
        return None
    if any(each.kind is each.VAR_KEYWORD for each in declared.values()):
        return None
    return {key: each for key, each in declared.items() if each.kind is not each.VAR_POSITIONAL}


def describe_parameters(make: Callable[..., Any]) -> str:
    """Spell the parameters of a factory, as in ``weight, anchor=False``."""
    accepted = parameters(make)
    if accepted is None:
        return "..."
    return ", ".join(str(each.replace(annotation=each.empty)) for each in accepted.values())


def plugins() -> list[Plugin]:
    """Return every plugin in order, each with only the names that it was first to claim."""
    global _installed
    with _lock:
        if _installed is None:
            # Filled in place, so that a plugin sees those loaded before it.
            _installed = []
            try:
                for plugin in installed_plugins():
                    _installed.append(plugin)
            except BaseException:  # After Ctrl-C, start afresh rather than keep half.
                _installed = None
                raise
            _warn(_faults(plugins()))
        return _settle_claims([*_installed, *_registered.values()])


def _settle_claims(candidates: list[Plugin]) -> list[Plugin]:
    owners: dict[tuple[str, str], Plugin] = {}
    settled = []
    for plugin in candidates:
        kept = replace(plugin, offers={}, problems=list(plugin.problems))
        for (kind, name), make in plugin.offers.items():
            owner = owners.setdefault((kind, name), plugin)
            if owner is plugin:
                kept.offers[kind, name] = make
            else:
                kept.problems.append(
                    f"claims the {_SINGULAR[kind]} {name!r}, which stays with plugin {owner}"
                )
        settled.append(kept)
    return settled


def _faults(among: list[Plugin]) -> list[str]:
    return [f"Plugin {plugin} {problem}" for plugin in among for problem in plugin.problems]


def _warn(messages: list[str]) -> None:
    for message in messages:
        warnings.warn(message, PluginWarning, stacklevel=3)
