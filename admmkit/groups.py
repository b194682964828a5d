"""Groups of entries: the ways to write them, and the one layout that the kernels read."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from admmkit.arrays import Indices, brief, frozen
from admmkit.names import Names, names_of, order_for, places_among
from admmkit.values import Value, code

_FORMS = "a block size, one label for each entry, lists of indices, or Groups.windows(...)"


class Layout(NamedTuple):
    """Group ``g`` holds the entries ``indices[pointers[g]:pointers[g + 1]]``."""

    indices: Indices
    pointers: Indices


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Groups(Value):
    """Groups of entries of a vector, whose length need not be known yet.

    Wherever a `Groups` is expected, its argument may be given in its place.

    Parameters
    ----------
    groups : int, sequence of labels, or sequence of sequences of int
        An int is a block size, and the last block may be short. A flat sequence holds one label
        of any hashable kind for each entry, and the groups follow the sorted labels. A sequence
        of sequences, or a dict of them, holds each group's indices, counted from 0.

        Where Φ is a data frame, a Series or dict of labels is paired with its columns by name, and
        a group may list the names of its columns. A Series or dict of weights is paired with the
        groups by their labels or keys.

    Examples
    --------
    >>> Groups.windows(4, overlap=2).members(7)
    [array([0, 1, 2, 3]), array([2, 3, 4, 5]), array([4, 5, 6])]
    """

    _size: int = 0
    _overlap: int = 0
    _layout: Layout | None = None
    _labelled: bool = False

    def __init__(self, groups: Any) -> None:
        if isinstance(groups, Groups):
            vars(self).update(vars(groups))
        elif isinstance(groups, Integral):
            vars(self).update(_size=_count(groups, "groups, as a block size,", least=1))
        else:
            items, names = _items(groups), names_of(groups)
            if not _holds_indices(items):
                vars(self).update(_layout=_from_labels(items), _labelled=True, _labels=items)
            elif (columns := _named_members(items)) is None:
                vars(self).update(_layout=_from_indices(items))
            else:
                place = {name: k for k, name in enumerate(columns.labels)}
                layout = _from_indices([[place[name] for name in item] for item in items])
                vars(self).update(_layout=layout, _columns=columns)
            if names is not None:  # Of the entries if they are labelled, and else of the groups.
                vars(self).update(_names=names)

    @classmethod
    def windows(cls, size: int, overlap: int = 0) -> Groups:
        """Sliding windows that cover every entry. The last may be short.

        Parameters
        ----------
        size : int
            The length of a window.
        overlap : int
            How many entries a window shares with the one before.
        """
        groups = cls(_count(size, "size", least=1))
        if _count(overlap, "overlap", least=0) >= size:
            raise ValueError(f"overlap must be less than size={size}, not {overlap}.")
        vars(groups).update(_overlap=int(overlap))
        return groups

    def members(self, n: int) -> list[Indices]:
        """The indices of each group, in a vector of length `n`."""
        indices, pointers = self._resolve(n)
        return np.split(indices.astype(np.intp), pointers[1:-1])

    def _resolve(self, n: int) -> Layout:
        if self._layout is None:
            return _windows(n, self._size, self._overlap)
        indices, pointers = self._layout
        if "_columns" in vars(self):
            raise ValueError(
                f"groups lists names, {brief(vars(self)['_columns'].labels.tolist())}, but the "
                "entries have none. Give Phi as a data frame, or list indices."
            )
        if self._labelled and indices.size != n:
            raise ValueError(self._describe_wrong_length(indices.size, n))
        if indices.max() >= n:
            from_one = indices.max() == n and indices.min() >= 1
            raise ValueError(
                f"groups holds the index {indices.max()}, out of range for {n} entries. "
                + ("Indices count from 0: subtract 1." if from_one else f"Use 0 to {n - 1}.")
            )
        return Layout(indices.astype(index_type(n)), pointers.copy())

    def _describe_wrong_length(self, count: int, n: int) -> str:
        labels = vars(self)["_labels"]
        message = f"groups has {count} labels for {n} entries. "
        if all(isinstance(label, Integral) for label in labels) and sum(labels) == n:
            return message + (
                "They look like group sizes: pass np.repeat(np.arange(len(sizes)), sizes)."
            )
        return message + "Give one label for each entry, or lists of indices such as [[0, 1], [2]]."

    def _overlaps(self) -> bool:
        if self._layout is None:
            return self._overlap > 0
        return np.unique(self._layout.indices).size < self._layout.indices.size

    def _argument(self) -> str:
        """The shortest code for these groups."""
        if self._layout is None:
            return repr(self) if self._overlap else str(self._size)
        indices, pointers = self._layout
        if indices.size > 1000:
            return f"<{pointers.size - 1} groups>"
        items, names = self._as_items(), vars(self).get("_names")
        if names is None or (names.are_numbers and not names.are_keys):
            return code(items)
        return repr(dict(zip(names.labels.tolist(), items, strict=True)))

    def _as_items(self) -> list[Any]:
        """The label of each entry, or the members of each group."""
        assert self._layout is not None
        if self._labelled:
            return list(vars(self)["_labels"])
        indices, pointers = self._layout
        members = vars(self)["_columns"].labels[indices] if "_columns" in vars(self) else indices
        return [part.tolist() for part in np.split(members, pointers[1:-1])]

    def __repr__(self) -> str:
        if self._overlap:
            return f"Groups.windows({self._size}, overlap={self._overlap})"
        return f"Groups({self._argument()})"


def layout_of(groups: Groups, n: int) -> Layout:
    """The layout of `groups` in a vector of length `n`, with every index checked."""
    return groups._resolve(n)


def has_names(groups: Groups) -> bool:
    """Whether the groups name the entries, and do not only count them."""
    return "_columns" in vars(groups) or (groups._labelled and "_names" in vars(groups))


def group_names(groups: Groups) -> Names | None:
    """The label or key of each group, in their order."""
    if groups._labelled:
        return Names.of(_sorted(set(vars(groups)["_labels"])))
    return vars(groups).get("_names")


def on_columns(groups: Groups, columns: Names | None, channels: int) -> Groups:
    """The groups, with whatever they say by name said of the places of these `columns`.

    A group that lists a column's name takes in all of its `channels`.
    """
    if columns is None or not has_names(groups):
        return groups
    names, listed = vars(groups).get("_names"), vars(groups).get("_columns")
    if listed is None:
        if (order := order_for(names, columns, "groups", "columns")) is None:  # type: ignore[arg-type]
            return groups
        labels = groups._as_items()
        paired, names = Groups([labels[k] for k in order]), columns
    else:
        place = dict(zip(listed.labels, places_among(columns, listed, "groups"), strict=True))
        members = ([place[name] for name in item] for item in groups._as_items())
        paired = Groups([entries_of(places, channels) for places in members])
    vars(paired).update({} if names is None else {"_names": names})
    return paired


def with_labels_repeated(groups: Groups, n: int, channels: int) -> Groups:
    """The groups with each label given to so many `channels`, if there are just `n` labels."""
    if not groups._labelled or len(labels := groups._as_items()) != n:
        return groups
    return Groups([label for label in labels for _ in range(channels)])


def entries_of(rows: Any, channels: int) -> Indices:
    """The places of some `rows` of a matrix with so many `channels`, once it is flat."""
    return (np.asarray(rows)[:, None] * channels + np.arange(channels)).ravel()


def index_type(n: int) -> type:
    """Four-byte indices where they reach, since passes over them are bound by memory."""
    return np.int32 if n < 2**31 else np.int64


def _count(value: Any, name: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, not {brief(value)}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}.")
    return int(value)


def _items(groups: Any) -> list[Any]:
    if isinstance(groups, Mapping):
        groups = groups.values()
    if isinstance(groups, str | bytes | set) or not isinstance(groups, Iterable):
        raise TypeError(f"groups must be {_FORMS}, not {brief(groups)}.")
    if np.ma.is_masked(groups):
        raise ValueError("groups has masked entries. Give every entry a label.")
    items = [item.item() if isinstance(item, np.generic) else item for item in groups]
    if not items:
        raise ValueError(f"groups is empty. Give {_FORMS}.")
    return items


def _holds_indices(items: list[Any]) -> bool:
    """Whether the items are index lists. A tuple with a string in it is a label."""
    if any(isinstance(item, tuple) and any(isinstance(i, str) for i in item) for item in items):
        return False
    nested = [isinstance(item, Iterable) and not isinstance(item, str | bytes) for item in items]
    if any(nested) and not all(nested):
        lone = items[nested.index(False)]
        raise TypeError(f"groups mixes lists of indices with {brief(lone)}. Write it as [{lone}].")
    return nested[0]


def _named_members(items: list[Any]) -> Names | None:
    """The distinct names in the lists, if they hold nothing but names."""
    firsts = (next(iter(item), 0) if isinstance(item, Collection) else 0 for item in items)
    if not all(isinstance(first, str) for first in firsts):
        return None
    members = dict.fromkeys(name for item in items for name in item)
    return Names.of(members) if all(isinstance(name, str) for name in members) else None


def _from_indices(items: list[Any]) -> Layout:
    parts = [np.asarray(item if isinstance(item, np.ndarray) else list(item)) for item in items]
    for g, part in enumerate(parts):
        if not part.size:
            raise ValueError(f"groups[{g}] is empty. Remove it, with its weight.")
        whole = part.dtype.kind == "f" and np.all(np.abs(part) < 2**53) and not np.any(part % 1)
        if part.ndim != 1 or not (part.dtype.kind in "iu" or whole):
            raise TypeError(
                f"groups[{g}] must be a flat list of integer indices, not {brief(part.tolist())}. "
                "For a mask, use np.flatnonzero."
            )
        part = parts[g] = part.astype(np.int64)
        if part.min() < 0:
            raise ValueError(f"groups[{g}] holds the negative index {part.min()}. Count from 0.")
        if np.unique(part).size < part.size:
            raise ValueError(f"groups[{g}] repeats an index: {brief(part.tolist())}. List it once.")
    pointers = np.cumsum([0, *(part.size for part in parts)], dtype=np.int64)
    return Layout(frozen(np.concatenate(parts)), frozen(pointers))


def _from_labels(labels: list[Any]) -> Layout:
    distinct = set(labels)
    if any(label is None or str(label) == "<NA>" or label != label for label in distinct):
        raise ValueError("groups has a missing label (None or NaN). Give every entry a label.")
    rank = {label: g for g, label in enumerate(_sorted(distinct))}
    codes = np.array([rank[label] for label in labels])
    pointers = np.concatenate([[0], np.cumsum(np.bincount(codes))]).astype(np.int64)
    return Layout(frozen(np.argsort(codes, kind="stable")), frozen(pointers))


def _sorted(labels: set[Any]) -> list[Any]:
    try:
        return sorted(labels)
    except TypeError:
        return sorted(labels, key=lambda label: (type(label).__name__, repr(label)))


def _windows(n: int, size: int, overlap: int) -> Layout:
    stride, size = min(size - overlap, n), min(size, n)
    count = -((size - n) // stride) + 1
    total = (count - 1) * (size - stride) + n
    kind = index_type(n + size)
    indices: Indices = np.arange(size if overlap else n, dtype=kind)
    if overlap:
        starts: Indices = np.arange(0, count * stride, stride, dtype=kind)
        indices = (starts[:, None] + indices).ravel()[:total]
    pointers = np.arange(0, (count + 1) * size, size, dtype=np.int64)
    pointers[-1] = total
    return Layout(indices, pointers)
