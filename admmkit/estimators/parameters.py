"""Nested parameter names, such as ``penalty__fusion__weight``, for the parts of a penalty."""

import dataclasses
import inspect
from typing import Any

from admmkit.penalties.base import NOTHING, Composition, Penalty
from admmkit.problem import checks


def parameters_of(penalty: Penalty) -> dict[str, Any]:
    """Each term under its name, and each of its arguments under ``name__argument``."""
    found: dict[str, Any] = {}
    for name, term in _named_terms(penalty).items():
        found[name] = term
        inner: Any = Composition.of(term).penalty
        if dataclasses.is_dataclass(inner):
            arguments = inspect.signature(type(inner)).parameters
            fields = [field.name for field in dataclasses.fields(inner) if field.name in arguments]
            found |= {f"{name}__{field}": getattr(inner, field) for field in fields}
    return found


def with_parameters(penalty: Penalty, changes: dict[str, Any]) -> Penalty:
    """A new penalty with these `changes`, named as in `parameters_of`."""
    known, terms = parameters_of(penalty), _named_terms(penalty)
    if unknown := [key for key in changes if key not in known]:
        raise ValueError(
            f"Invalid parameter 'penalty__{unknown[0]}' for the penalty {penalty!r}. Valid ones "
            f"are {', '.join(f'penalty__{key}' for key in known)}."
        )
    for name in terms:
        term, prefix = checks.penalty(changes.get(name, terms[name])), f"{name}__"
        fields = {k.removeprefix(prefix): v for k, v in changes.items() if k.startswith(prefix)}
        terms[name] = _with_fields(term, fields) if fields else term
    return sum(terms.values(), NOTHING)


def _with_fields(term: Any, fields: dict[str, Any]) -> Penalty:
    if isinstance(term, Composition):
        return dataclasses.replace(term, penalty=_with_fields(term.penalty, fields))
    return dataclasses.replace(term, **fields)


def _named_terms(penalty: Penalty) -> dict[str, Penalty]:
    """As `make_pipeline` names its steps: by class in lower case, numbered where that repeats."""
    kinds = [type(Composition.of(term).penalty).__name__.lower() for term in penalty.terms]
    return {
        f"{kind}-{kinds[: place + 1].count(kind)}" if kinds.count(kind) > 1 else kind: term
        for place, (kind, term) in enumerate(zip(kinds, penalty.terms, strict=True))
    }
