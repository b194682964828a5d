"""Find installed plugins and ask each what it offers, without letting one break the rest.

pluggy's own entry point loader stops at the first plugin that raises and has no fixed order,
so the entry points are read here, and every plugin gets a manager of its own.
"""

import inspect
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from importlib.metadata import EntryPoint, entry_points
from typing import Any

import pluggy

from admmkit import __version__, hookspecs

KINDS = ("formulations", "penalties", "losses", "linear_solvers")
DISABLE_VARIABLE = "ADMMKIT_DISABLE_PLUGINS"

_BUILT_IN = EntryPoint("admmkit", "admmkit.formulations", "admmkit")
_KIND_OF_HOOK = {f"admmkit_{kind}": kind for kind in KINDS}
# A module that calls sys.exit() on import must not end the host either.
_PLUGIN_FAILURES = (Exception, SystemExit)


@dataclass
class Plugin:
    """What one plugin offers, as ``offers[kind, name] = factory``, and what is wrong with it."""

    name: str
    distribution: str | None = None
    version: str | None = None
    disabled: bool = False
    offers: dict[tuple[str, str], Callable[..., Any]] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        if self.distribution is None:
            return f"{self.name!r} (registered at run time)"
        return f"{self.name!r} ({self.distribution} {self.version})"

    def collect(self, source: object) -> None:
        """Call the hooks of `source`: a module, a class or an object."""
        manager = pluggy.PluginManager("admmkit")
        manager.add_hookspecs(hookspecs)
        try:
            source = _instantiated(source)
            manager.register(source, name=self.name)
        except _PLUGIN_FAILURES as error:
            self.problems.append(f"could not be registered: {_summary(error)}")
            return

        implemented = {hook.name: hook for hook in manager.get_hookcallers(source) or []}
        for name in _KIND_OF_HOOK:
            if hasattr(source, name) and name not in implemented:
                self.problems.append(f"defines {name} without the @admmkit.hookimpl decorator")
        if not implemented and not self.problems:
            self.problems.append(f"implements none of the hooks {', '.join(_KIND_OF_HOOK)}")
        for name, hook in implemented.items():
            for implementation in hook.get_hookimpls():
                if name in _KIND_OF_HOOK:
                    self._call(name, implementation.function)
                elif not implementation.optionalhook:
                    hint = suggestion(name, _KIND_OF_HOOK)
                    self.problems.append(f"implements the unknown hook {name!r}.{hint}".rstrip("."))

    def _call(self, hook: str, function: Callable[[], object]) -> None:
        try:
            factories = function()
        except _PLUGIN_FAILURES as error:
            self.problems.append(f"failed in {hook}: {_summary(error)}")
            return
        if factories is None:
            return
        if not isinstance(factories, Mapping):
            self.problems.append(
                f"returned {type(factories).__name__} from {hook}, not a dict from name to factory"
            )
            return
        kind = _KIND_OF_HOOK[hook]
        for name, factory in factories.items():
            if not (isinstance(name, str) and callable(factory)):
                self.problems.append(
                    f"returned {name!r}: {factory!r} from {hook}, not a name and a callable"
                )
            elif self.offers.setdefault((kind, name), factory) is not factory:
                self.problems.append(f"claims {name!r} twice in {hook}; the first is kept")


def installed_plugins() -> Iterator[Plugin]:
    """Load the plugins of the entry point group: admmkit's own, then the rest by name."""
    disabled = {_normalised(name) for name in re.split(r"[,\s]+", os.getenv(DISABLE_VARIABLE, ""))}
    for entry, distribution, version in _entries():
        plugin = Plugin(entry.name, distribution, version)
        plugin.disabled = bool({_normalised(entry.name), _normalised(distribution)} & disabled)
        if not plugin.disabled:
            try:
                source = entry.load()
            except _PLUGIN_FAILURES as error:
                plugin.problems.append(f"failed to import: {_summary(error)}")
            else:
                plugin.collect(source)
        yield plugin


def suggestion(word: object, known: Iterable[str]) -> str:
    """Return " Did you mean 'nearest'?", or nothing if none of `known` is near `word`."""
    by_plain_form = {_normalised(name): name for name in known}
    nearest = get_close_matches(_normalised(str(word)), by_plain_form, n=1)
    return f" Did you mean {by_plain_form[nearest[0]]!r}?" if nearest else ""


def _instantiated(source: object) -> object:
    """Make an instance of a class whose hooks take self. Any other class is just a namespace."""
    if not inspect.isclass(source):
        return source
    functions = inspect.getmembers(source, inspect.isfunction)
    takes_self = any("self" in inspect.signature(function).parameters for _, function in functions)
    return source() if takes_self else source


def _entries() -> Iterator[tuple[EntryPoint, str, str]]:
    """Each entry point in the order of loading, with its package's name and version."""
    # A copied or frozen admmkit has no metadata in which to find its own.
    yield _BUILT_IN, "admmkit", __version__
    others = [entry for entry in entry_points(group="admmkit") if entry.value != _BUILT_IN.value]
    for entry in sorted(others, key=lambda entry: (entry.name, _distribution(entry))):
        yield entry, _distribution(entry), entry.dist.version if entry.dist else ""


def _distribution(entry: EntryPoint) -> str:
    return entry.dist.name if entry.dist else entry.module


def _normalised(name: str) -> str:
    return re.sub(r"[-_.]+", "-", name).lower()


def _summary(error: BaseException) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())
