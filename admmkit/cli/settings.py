"""Turn ``--set KEY=VALUE`` into the parameters of a formulation or a loss."""

import ast
import re
from typing import Any

from admmkit import registry
from admmkit.cli.files.reading import Source
from admmkit.groups import Groups

_CONSTANTS = {"true": True, "false": False, "none": None}
_FILE_NAME = re.compile(r".*(/|\.[a-z]{3}(:|$))", re.I)


def parse_settings(option: str, pairs: list[str]) -> dict[str, Any]:
    """Return the values by key. A file stays a `Source` until it is read."""
    settings = {}
    for pair in pairs:
        key, _, text = (part.strip() for part in pair.partition("="))
        if not key or not text:
            raise ValueError(f"{option} takes KEY=VALUE, such as lambda_e=0.5, not {pair!r}.")
        key = key.replace("-", "_")
        if key in settings:
            raise ValueError(f"{option} gives {key} twice. Keep one.")
        if re.fullmatch(r"[-+\d.]+(,[-+\d.eE]*)+", text):
            raise ValueError(
                f"{option} {pair}: write a number with a decimal point, and a list in brackets."
            )
        settings[key] = _value(text)
    return settings


def with_windows(formulation: str, values: dict[str, Any]) -> dict[str, Any]:
    """Fold ``overlap`` into ``groups``, unless the formulation takes an overlap of its own."""
    accepted = registry.parameters(registry.factory("formulations", formulation)) or {}
    if "overlap" not in values or "overlap" in accepted or "groups" not in accepted:
        return values
    values = dict(values)
    if not isinstance(values.get("groups"), int):
        raise ValueError("--set overlap needs the size of a window, such as --set groups=10.")
    values["groups"] = Groups.windows(values["groups"], overlap=values.pop("overlap"))
    return values


def with_starting_weights(formulation: str, values: dict[str, Any]) -> dict[str, Any]:
    """Set each missing weight to 1. Cross-validation finds the data's scale from anywhere."""
    accepted = registry.parameters(registry.factory("formulations", formulation)) or {}
    missing = [
        key
        for key, parameter in accepted.items()
        if key not in values
        and parameter.default is parameter.empty
        and re.match(r"lam|weight|alpha", key)
    ]
    return dict.fromkeys(missing, 1.0) | values


def _value(text: str) -> Any:
    if text.lower() in _CONSTANTS:
        return _CONSTANTS[text.lower()]
    for convert in (int, float):
        try:
            return convert(text)
        except ValueError:
            continue
    if text.startswith("["):
        try:
            return ast.literal_eval(re.sub(r"\binf\b", "1e999", text, flags=re.I))
        except (ValueError, SyntaxError):
            raise ValueError(f"{text} is not a list such as [1, 2.5] or [[0, 1], [2]].") from None
    try:
        return Source.parse(text)
    except FileNotFoundError:
        if _FILE_NAME.match(text):
            raise
        return text
