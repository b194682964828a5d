"""Run a plugin's kernel as its source now stands, whatever Numba has cached for it.

Numba watches the kernel's own file alone. So one that is cached, and that uses anything which
could come from another file, is compiled afresh in each process.
"""

from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
from numba.extending import is_jitted

# Numba implements these itself, and a new Numba renews the cache.
_BUILT_INTO_NUMBA = {"builtins", "cmath", "math", "numba", "numpy", "operator"}


def up_to_date(kernel: Any) -> Any:
    """`kernel`, or an uncached copy if its cache could miss a change to the code behind it."""
    used = list(_reached_from(kernel, set(), set()))
    is_cached = any(_is_foreign(value) and value.stats.cache_path for value in used)
    if not is_cached or all(_is_watched(value, _file_of(kernel)) for value in used):
        return kernel
    return _uncached(kernel, set(), {})


def _reached_from(value: Any, names: set[str], seen: set[Any]) -> Iterator[Any]:
    """`value` and all that is compiled in with it. Of a module, only `names` are read."""
    if (key := (id(value), *sorted(names))) in seen:
        return
    seen.add(key)
    yield value
    if _is_foreign(value):
        names, namespace = _names_in(value.py_func.__code__), value.py_func.__globals__
    elif isinstance(value, ModuleType) and not _is_built_in(value):
        namespace = vars(value)
    else:
        return
    for name in names & namespace.keys():
        yield from _reached_from(namespace[name], names, seen)


def _uncached(value: Any, names: set[str], copies: dict[Any, Any]) -> Any:
    """`value`, with every kernel that it leads to replaced by a copy that has no cache."""
    key = id(value) if is_jitted(value) else (id(value), *sorted(names))
    if key in copies:
        return copies[key]
    if _is_foreign(value):
        old = value.py_func
        names, namespace = _names_in(old.__code__), dict(old.__globals__)
        function = FunctionType(old.__code__, namespace, None, old.__defaults__, old.__closure__)
        copies[key] = numba.jit(locals=value.locals, **value.targetoptions)(function)
    elif isinstance(value, ModuleType) and not _is_built_in(value):
        copies[key] = ModuleType(value.__name__)
        namespace = vars(copies[key])
        namespace.update(vars(value))
    else:
        return value
    for name in names & namespace.keys():
        namespace[name] = _uncached(namespace[name], names, copies)
    return copies[key]


def _names_in(code: CodeType) -> set[str]:
    """The globals and the attributes that `code` names."""
    inner = (_names_in(part) for part in code.co_consts if isinstance(part, CodeType))
    return set(code.co_names).union(*inner)


def _is_foreign(value: Any) -> bool:
    """Whether `value` is a kernel other than admmkit's, whose cache is always current."""
    return is_jitted(value) and not str(value.py_func.__module__).startswith("admmkit.kernels.")


def _is_watched(value: Any, file: str) -> bool:
    """Whether Numba would see `value` change. A constant may have been imported, so it is not."""
    return _file_of(value) == file if is_jitted(value) else _is_built_in(value)


def _is_built_in(value: Any) -> bool:
    if isinstance(value, ModuleType):
        return value.__name__.partition(".")[0] in _BUILT_INTO_NUMBA
    home = getattr(value, "__module__", None) or type(value).__module__
    return callable(value) and home.partition(".")[0] in _BUILT_INTO_NUMBA


def _file_of(kernel: Any) -> str:
    return str(kernel.py_func.__code__.co_filename)
