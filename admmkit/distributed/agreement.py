"""Check that all ranks were given the same problem, without sending it."""

import dataclasses
import hashlib
import inspect
from collections.abc import Iterator
from numbers import Number
from typing import Any

import numpy as np
import scipy.sparse

from admmkit.arrays import as_pairs, brief
from admmkit.distributed.team import Team
from admmkit.operators.probes import noise
from admmkit.operators.user import apply_chain, is_operator
from admmkit.values import Value


def require_same(team: Team, arguments: dict[str, Any]) -> None:
    """Raise on all ranks if an argument differs between two of those that name it."""
    own = team.run(lambda: {k: (_digest(v), brief(v)) for k, v in arguments.items()})
    first: dict[str, tuple[int, bytes, str]] = {}
    for rank, theirs in enumerate(team.comm.allgather(own)):
        for name, (digest, text) in theirs.items():
            other, expected, shown = first.setdefault(name, (rank, digest, text))
            if digest != expected:
                text += ", with other numbers in it" * (text == shown)
                raise ValueError(
                    f"The ranks disagree on {name}: rank {other} has {shown}, but rank {rank} has "
                    f"{text}. Give all the same; broadcast whatever is random or computed."
                )


def _digest(value: Any) -> bytes:
    # A pickle would not do: equal objects can pickle differently, and a lambda not at all.
    digest = hashlib.blake2b()
    for part in _parts(value):
        digest.update(part.encode() + b"\0" if isinstance(part, str) else part)
    return digest.digest()


def _parts(value: Any, within: tuple[Any, ...] = ()) -> Iterator[Any]:
    """The strings and buffers that identify `value`, which the objects `within` hold."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, Number):
        yield repr(value + 0.0)  # type: ignore[operator]
    elif value is None or isinstance(value, str | range):
        yield repr(value)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        yield f"{value.dtype.kind}{value.shape}"
        yield np.ascontiguousarray(value).ravel().view(np.uint8)
    elif isinstance(value, np.ndarray):
        yield from _parts(value.tolist(), within)
    elif scipy.sparse.issparse(value):
        matrix = value.tocsr()
        yield from _parts([matrix.shape, matrix.data, matrix.indices, matrix.indptr])
    elif isinstance(value, tuple | list | dict):
        yield str(len(value))
        for item in value.items() if isinstance(value, dict) else value:
            yield from _parts(item, within)
    elif is_operator(value):
        image = as_pairs(apply_chain([value], noise(value.shape[1])))
        # Few digits, since machines of different kinds round differently.
        yield f"{image.size} {value.shape[1]} {image @ noise(image.size, 1):.3e}"
    elif inspect.isroutine(value) or inspect.isclass(value):
        yield getattr(value, "__qualname__", "")
    elif hasattr(value, "__array__"):  # Such as a pandas Series.
        yield from _parts(np.asarray(value), within)
    else:
        yield type(value).__qualname__
        if not any(value is outer for outer in within):
            yield from _parts(_parameters(value), (*within, value))


def _parameters(value: Any) -> dict[str, Any]:
    """The attributes that say which function an object stands for.

    Counters and caches must stay out, since only rank 0 uses its penalty in a solve. So of a
    foreign object this takes what its constructor names, and any public floating-point numbers.
    """
    if isinstance(value, Value) and dataclasses.is_dataclass(value):
        return value._fields()
    constructor = getattr(type(value).__init__, "__code__", None)
    named = inspect.getargs(constructor).args if constructor else []
    found = {
        name: held
        for name, held in _attributes(value).items()
        if name.lstrip("_") in named or (not name.startswith("_") and _holds_floats(held))
    }
    return found | (value._fields() if isinstance(value, Value) else {})


def _attributes(value: Any) -> dict[str, Any]:
    slots = inspect.getmembers(type(value), inspect.ismemberdescriptor)
    return {name: getattr(value, name, None) for name, _ in slots} | getattr(value, "__dict__", {})


def _holds_floats(held: Any) -> bool:
    if isinstance(held, tuple):
        return any(map(_holds_floats, held))
    is_numeric = isinstance(held, np.ndarray | np.generic) or scipy.sparse.issparse(held)
    return isinstance(held, float | complex) or (is_numeric and held.dtype.kind in "fc")
