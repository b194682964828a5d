"""What a PyProximal operator is, and what it is made of."""

import inspect
from collections.abc import Iterator
from typing import Any

import numpy as np

#: Those that scale, move or rotate one operator `f`, and so turn a set into a set.
TRANSFORMS = frozenset({"_PostcompositionOperator", "_PrecompositionOperator", "Orthogonal"})
# What operators compute or remember as they run, which says nothing of the function.
_SCRATCH = frozenset({"ATA", "OpTb", "cl", "count", "tausigma", "x0"})


def kind_of(op: Any) -> str:
    """The name of a class of PyProximal's own. A user's subclass may be any function."""
    return type(op).__name__ if type(op).__module__.startswith("pyproximal.") else ""


def parts_of(op: Any) -> Iterator[Any]:
    """`op`, and the operators and projections inside it."""
    yield op
    for held in vars(op).values() if kind_of(op) else ():
        for item in held if isinstance(held, list | tuple) else (held,):
            if kind_of(item):
                yield from parts_of(item)


def is_boolean(value: Any) -> bool:
    """Whether `value` is an indicator's: True inside its set, and False outside."""
    return isinstance(value, bool | np.bool_)


def dims_of(op: Any) -> Any:
    """The shape of the image or matrix, under either of PyProximal's names for it."""
    if kind_of(op) in ("_PostcompositionOperator", "_PrecompositionOperator", "_SumOperator"):
        return dims_of(op.f)
    if kind_of(op) == "Sum":
        return next(filter(None, map(dims_of, op.ops)), None)
    return getattr(op, "dims", None) or getattr(op, "dim", None)


def state_of(value: Any) -> Any:
    """What tells one operator from another, as nested lists and dicts."""
    if isinstance(value, list | tuple):
        return [state_of(item) for item in value]
    if kind := kind_of(value):
        return [kind, {k: state_of(held) for k, held in vars(value).items() if k not in _SCRATCH}]
    return value.__func__ if inspect.ismethod(value) else value
