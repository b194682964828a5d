"""Equality and printing for immutable objects whose fields may be arrays or operators."""

import dataclasses
import inspect
from typing import Any

import numpy as np
import scipy.sparse

_LONGEST_PRINTED = 1000


class Value:
    """Compares by its fields, and prints as the call that builds it.

    A dataclass gets this behaviour with ``@dataclass(frozen=True, eq=False, repr=False)``.
    """

    def _fields(self) -> dict[str, Any]:
        if dataclasses.is_dataclass(self):
            return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Value) or type(other) is not type(self):
            return NotImplemented
        if dataclasses.is_dataclass(self):
            return same(self._fields(), other._fields())
        return same(vars(self), vars(other))

    def __hash__(self) -> int:
        return hash((type(self), *(v for v in self._fields().values() if isinstance(v, float))))

    def __repr__(self) -> str:
        parameters = inspect.signature(type(self)).parameters
        arguments = []
        for position, (name, value) in enumerate(self._fields().items()):
            parameter = parameters.get(name)
            if parameter is not None and same(value, parameter.default):
                continue
            leads = parameter is not None and parameter.kind != parameter.KEYWORD_ONLY
            arguments.append(code(value) if leads and not position else f"{name}={code(value)}")
        return f"{type(self).__name__}({', '.join(arguments)})"


def same(a: Any, b: Any) -> bool:
    """Equality that looks inside arrays, containers and operators."""
    if a is b:
        return True
    if scipy.sparse.issparse(a) and scipy.sparse.issparse(b):
        return a.shape == b.shape and (a != b).nnz == 0
    if type(a) is not type(b):
        return False
    if isinstance(a, np.ndarray):
        return np.array_equal(a, b) and same(getattr(a, "axes", ()), getattr(b, "axes", ()))
    if isinstance(a, tuple | list):
        return len(a) == len(b) and all(map(same, a, b))
    if isinstance(a, dict):
        # PyLops operators count their products, which says nothing of what they are.
        names = [name for name in a if not str(name).endswith(("vec_count", "mat_count"))]
        return a.keys() == b.keys() and all(same(a[name], b[name]) for name in names)
    if inspect.ismethod(a):  # An operator's own method, which it has chosen among several.
        return a.__func__ is b.__func__ and same(type(a.__self__), type(b.__self__))
    if hasattr(a, "rmatvec") and not isinstance(a, type) and hasattr(a, "__dict__"):
        try:
            return same(vars(a), vars(b))
        except RecursionError:  # An operator that holds its adjoint, which holds it.
            return False
    return bool(a == b)


def code(value: Any) -> str:
    """The Python code for `value`, where that is of a readable length."""
    if isinstance(value, np.ndarray | np.generic):
        if value.size > _LONGEST_PRINTED:
            return f"<array of shape {value.shape}>"
        axes: Any = getattr(value, "axes", ())
        if len(axes) == 1 and (axes[0].are_keys or not axes[0].are_numbers):  # It has names.
            pairs = zip(axes[0].labels.tolist(), value.tolist(), strict=True)
            return f"{{{', '.join(f'{key!r}: {code(each)}' for key, each in pairs)}}}"
        value = value.tolist()
    if scipy.sparse.issparse(value):
        return f"<sparse matrix of shape {value.shape}>"
    if isinstance(value, list):
        return f"[{', '.join(map(code, value))}]"
    if type(value) is tuple:
        return f"({', '.join(map(code, value))}{',' * (len(value) == 1)})"
    if isinstance(value, float) and np.isinf(value):
        return f"float('{value}')"
    return repr(value)
