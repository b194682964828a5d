"""Nested parameter names, such as ``penalty__fusion__weight``, for a penalty and a loss."""

import dataclasses
import inspect
from typing import Any

from admmkit.losses.base import Loss, with_fields
from admmkit.penalties.base import NOTHING, Composition, Penalty
from admmkit.problem import checks


def arguments_of(part: Any) -> dict[str, Any]:
    """What a term or a loss was built with, if it is a dataclass."""
    fields = dataclasses.fields(part) if dataclasses.is_dataclass(part) else ()
    taken = inspect.signature(type(part)).parameters
    return {field.name: getattr(part, field.name) for field in fields if field.name in taken}


def with_arguments(loss: Loss, changes: dict[str, Any]) -> Loss:
    """A new loss with these `changes`, named as in `arguments_of`."""
    _require_known(changes, arguments_of(loss), "loss", loss)
    return with_fields(loss, changes)


def parameters_of(penalty: Penalty) -> dict[str, Any]:
    """Each term under its name, and each of its arguments under ``name__argument``."""
    found: dict[str, Any] = {}
    for name, term in _named_terms(penalty).items():
        found[name] = term
        arguments = arguments_of(Composition.of(term).penalty)
        found |= {f"{name}__{key}": value for key, value in arguments.items()}
    return found


def with_parameters(penalty: Penalty, changes: dict[str, Any]) -> Penalty:
    """A new penalty with these `changes`, named as in `parameters_of`."""
    _require_known(changes, parameters_of(penalty), "penalty", penalty)
    terms = _named_terms(penalty)
    for name in terms:
        term, prefix = checks.penalty(changes.get(name, terms[name])), f"{name}__"
        fields = {k.removeprefix(prefix): v for k, v in changes.items() if k.startswith(prefix)}
        terms[name] = _with_fields(term, fields) if fields else term
    return sum(terms.values(), NOTHING)


def _require_known(changes: dict[str, Any], known: dict[str, Any], kind: str, owner: Any) -> None:
    if unknown := [key for key in changes if key not in known]:
        raise ValueError(
            f"Invalid parameter '{kind}__{unknown[0]}' for the {kind} {owner!r}. Valid ones "
            f"are {', '.join(f'{kind}__{key}' for key in known) or 'none'}."
        )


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
