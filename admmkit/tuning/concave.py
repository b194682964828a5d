"""Concave forms φ of a size a ≥ 0, in units of their knee. Each has φ(0) = 0 and φ′(0) = 1."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from admmkit.arrays import Vector, brief

# SCAD is linear up to this share of its knee, which is the customary a = 3.7.
_SCAD_LINEAR = 1 / 3.7


class Form(NamedTuple):
    """φ and φ′, and the default knee as a share of the largest size."""

    name: str
    value: Callable[[Vector], Vector]
    slope: Callable[[Vector], Vector]
    knee_share: float


def _ramp(name: str, start: float) -> Form:
    """The form whose slope falls in a straight line, from 1 at `start` to 0 at the knee."""

    def value(a: Vector) -> Vector:
        a = np.minimum(a, 1.0)
        return a - np.maximum(a - start, 0.0) ** 2 / (2 * (1 - start))

    return Form(name, value, lambda a: np.clip((1 - a) / (1 - start), 0.0, 1.0), 0.5)


_FORMS = {
    "log": Form("log", np.log1p, lambda a: 1 / (1 + a), 0.1),
    "mcp": _ramp("MCP", 0.0),
    "scad": _ramp("SCAD", _SCAD_LINEAR),
}


def form_named(name: Any, argument: str) -> Form:
    if not isinstance(name, str) or name not in _FORMS:
        raise ValueError(f'{argument} must be "log", "mcp" or "scad", not {brief(name)}.')
    return _FORMS[name]
