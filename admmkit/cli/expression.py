"""Parse ``--penalty 'l1(0.5) + trend-filter(3, order=1)'``. Nothing in it is ever evaluated."""

import re
from typing import Any, NamedTuple

from admmkit import registry
from admmkit.arrays import brief
from admmkit.cli.settings import check_size, parse_value

_CALL = re.compile(r"([^\W\d][\w.-]*)\s*(?:\((.*)\))?", re.S)
_KEYWORD = re.compile(r"([^\W\d][\w-]*)\s*=(.*)", re.S)
_PIECES = re.compile(r""""[^"]*"|'[^']*'|.""", re.S)
_EXAMPLE = "Write a sum such as 'l1(0.5) + fusion(2, anchor=true)'."


class Term(NamedTuple):
    """A registered factory, and the settings for it. Files among them are not read yet."""

    kind: str
    name: str
    settings: dict[str, Any]

    @property
    def parameters(self) -> dict[str, Any]:
        """What the factory takes, as far as it says."""
        return registry.parameters(registry.factory(self.kind, self.name)) or {}


def parse_penalty(text: str) -> list[Term]:
    """Return the terms of a sum of registered penalties."""
    check_size("--penalty", text)
    return [_term(part) for part in _split(text, "+")]


def _term(text: str) -> Term:
    call = _CALL.fullmatch(text)
    if not call:
        raise ValueError(f"--penalty: {brief(text)} is not a name with its parameters. {_EXAMPLE}")
    term, inside = Term("penalties", call[1], {}), (call[2] or "").strip()
    in_order = list(term.parameters)
    for place, argument in enumerate(_split(inside, ",") if inside else []):
        if keyword := _KEYWORD.fullmatch(argument):
            key, argument, in_order = keyword[1].replace("-", "_"), keyword[2].strip(), []
        elif place < len(in_order):
            key = in_order[place]
        else:
            takes = registry.describe_parameters(registry.factory(term.kind, term.name))
            raise ValueError(
                f"--penalty: {brief(argument)} in {brief(text)} belongs to no parameter. "
                f"{term.name} takes {takes or 'none'}. Numbers have a decimal point, and named "
                "values come last."
            )
        if key in term.settings or not argument:
            raise ValueError(f"--penalty: {brief(text)} must give {key} one value. {_EXAMPLE}")
        is_quoted = len(argument) > 1 and argument[0] == argument[-1] and argument[0] in "'\""
        term.settings[key] = parse_value(argument[1:-1] if is_quoted else argument)
    return term


def _split(text: str, separator: str) -> list[str]:
    """Split at each `separator` that is outside all brackets and quotes."""
    parts, depth = [""], 0
    for piece in _PIECES.findall(text):
        depth += (piece in ("(", "[")) - (piece in (")", "]"))
        if depth < 0:
            break
        if piece == separator and not depth:
            parts.append("")
        else:
            parts[-1] += piece
    if depth:
        raise ValueError(f"--penalty: the brackets in {brief(text)} do not match. {_EXAMPLE}")
    return [part.strip() for part in parts]
