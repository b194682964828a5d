"""Pair the rows of two files by their names, or refuse to guess."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from admmkit.cli.files.names import are_distinct, counts_up

_BY_POSITION = "add --pair-by position to take them in the order of the files"


class Names(NamedTuple):
    """The names of some rows or entries, if they have any, and whose they are, for messages."""

    names: list[str] | None
    owner: str


def order_by_name(wanted: Names, given: Names, pair_by: str | None) -> np.ndarray | None:
    """The rows of `given` in the order of `wanted`, or None if they are to stay as they are.

    Parameters
    ----------
    pair_by : {"name", "position", None}
        By default names are used where both have them, unless they only count the rows.
    """
    ours, theirs = wanted.names, given.names
    if pair_by == "position" or ours is None or theirs is None or ours == theirs:
        return None
    are_distinct_both = are_distinct(ours) and are_distinct(theirs)
    if not pair_by and (counts_up(ours) or counts_up(theirs)):
        is_shuffled = _are_shuffled_numbers(ours) or _are_shuffled_numbers(theirs)
        if set(ours) != set(theirs) and not (is_shuffled and are_distinct_both):
            return None
        # R numbers a vector afresh when it writes it, but keeps the old numbers of a table.
        raise ValueError(
            f"{given.owner} numbers its rows in another order than {wanted.owner}. Add --pair-by "
            f"name to pair equal numbers, or {_BY_POSITION}."
        )
    if not pair_by and not are_distinct_both and set(ours).isdisjoint(theirs):
        return None  # One of them holds kinds of sample, rather than names.

    for one, other in ((wanted, given), (given, wanted)):
        known = set(other.names or ())
        if lacking := [name for name in one.names or () if name not in known]:
            more = f" and {len(lacking) - 1} more" if len(lacking) > 1 else ""
            raise ValueError(
                f"{one.owner} has {lacking[0]!r}{more}, which {other.owner} lacks. Make the names "
                f"agree, or {_BY_POSITION}."
            )
    if not are_distinct_both:
        repeated = (Counter(ours) | Counter(theirs)).most_common(1)[0][0]
        raise ValueError(
            f"{given.owner} has its names in another order than {wanted.owner}, and {repeated!r} "
            f"repeats. Sort them alike, or {_BY_POSITION}."
        )
    places = {name: place for place, name in enumerate(theirs)}
    return np.array([places[name] for name in ours])


def _are_shuffled_numbers(names: list[str]) -> bool:
    return all(map(str.isdecimal, names)) and names != sorted(names, key=int)
