"""Turn ``--set KEY=VALUE`` into the parameters of a formulation or a loss."""

import ast
import os
import re
from itertools import accumulate
from typing import Any

from admmkit.arrays import brief
from admmkit.cli.files.reading import Source

LONGEST, DEEPEST = 100_000, 10
_CONSTANTS = {"true": True, "false": False, "none": None}
_FILE_NAME = re.compile(r".*(/|\.[a-z]{3}(:|$))", re.I)
_BEYOND_FLOATS = re.compile(r"(?<![\d.])[1-9]\d{308}")


def check_size(option: str, text: str) -> None:
    """Refuse, before it is parsed, a value that no model needs."""
    if len(text) > LONGEST:
        raise ValueError(
            f"{option} has {len(text):,} characters, and may have {LONGEST:,}. Put long lists in "
            "files."
        )
    if max(accumulate((each in "([{") - (each in ")]}") for each in text), default=0) > DEEPEST:
        raise ValueError(f"{option} may nest its brackets {DEEPEST} deep. Remove the spare ones.")
    if _BEYOND_FLOATS.search(text):
        raise ValueError(f"{option} has a number too large to compute with. For no bound, use inf.")


def parse_settings(option: str, pairs: list[str]) -> dict[str, Any]:
    """Return the values by key. A file stays a `Source` until it is read."""
    settings = {}
    for pair in pairs:
        check_size(option, pair)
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
        settings[key] = parse_value(text)
    return settings


def parse_value(text: str) -> Any:
    """A constant, a number, a list, a file, or else the word itself."""
    if text.lower() in _CONSTANTS:
        return _CONSTANTS[text.lower()]
    for convert in (int, float):
        try:
            return convert(text)
        except ValueError:
            continue
    if text.startswith(("[", "(")) and not os.path.exists(text):
        try:
            return ast.literal_eval(re.sub(r"\binf\b", "1e999", text, flags=re.I))
        except (ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
            # The last two are how Python's parser gives up on a long chain of signs.
            raise ValueError(
                f"{brief(text)} is not a list such as [1, 2.5] or [[0, 1], [2]]."
            ) from None
    try:
        return Source.parse(text)
    except FileNotFoundError:
        if _FILE_NAME.match(text):
            raise
        return text
