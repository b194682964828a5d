"""Names of rows, columns and variables: what they give away, and picking one."""

import re
import warnings
from collections.abc import Iterable, Sequence

from admmkit._discovery import suggestion

_IDENTIFIER = re.compile(
    r"(.*[\W_])?(id|no\.?|nr\.?)|(sample|subject|patient|case|row|obs)(id)?|index|name|#", re.I
)


def is_identifier(heading: str) -> bool:
    """Say whether a column of this name tells samples apart, rather than measures them."""
    return bool(_IDENTIFIER.fullmatch(heading))


def counts_up(names: Sequence[str]) -> bool:
    """Say whether these are only the numbers that R and pandas give to what has no name."""
    return any(
        all(name == f"{prefix}{number}" for number, name in enumerate(names, first))
        for prefix, first in (("", 0), ("", 1), ("V", 1), ("X", 1))
    )


def are_distinct(names: Sequence[str]) -> bool:
    return len(set(names)) == len(names)


def listed(names: Sequence[str], most: int = 12) -> str:
    """Join `names` for a message, without the middle of a long list."""
    return ", ".join(names if len(names) <= most else [*names[:6], "...", names[-1]])


def warn_of_near_twins(labels: Iterable[str], what: str) -> None:
    """Point out labels that differ only in case, spacing or a stray stop, as slips do."""
    seen: dict[str, str] = {}
    for label in dict.fromkeys(labels):
        twin = seen.setdefault("".join(label.casefold().split()).strip(".,;:'`\""), label)
        if twin != label:
            warnings.warn(
                f"{twin!r} and {label!r} are read as two {what}. If one, spell them alike.",
                stacklevel=1,
            )
            return


def choose(name: str | None, variables: Iterable[str]) -> str:
    """Return `name` if it is among the `variables`, or else the only one if none is named."""
    names = list(variables)
    if name in names or (name is None and len(names) == 1):
        return name or names[0]
    if name is None:
        raise LookupError(f"it holds {names}. Pick one with FILE:name.")
    raise LookupError(f"there is no {name!r} in it.{suggestion(name, names)} It holds {names}.")


def refuse_name(name: str | None) -> None:
    if name:
        raise LookupError(f"it holds one array with no name. Leave out ':{name}'.")
