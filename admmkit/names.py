"""The names that come with a dict, a Series or a data frame, and pairing by them."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from admmkit.arrays import Indices, Vector, brief


class Names(NamedTuple):
    """The `labels` along one axis. Those of a dict are `keys`, whose order means nothing."""

    labels: Vector
    are_keys: bool = False

    @staticmethod
    def of(labels: Any, are_keys: bool = False) -> "Names":
        if hasattr(labels, "dtype") and (array := np.asarray(labels)).dtype.kind in "iuM":
            return Names(array.astype("datetime64[us]") if array.dtype.kind == "M" else array)
        items = [item.item() if isinstance(item, np.generic) else item for item in labels]
        are_whole = all(type(item) is int and abs(item) < 2**63 for item in items)
        return Names(np.fromiter(items, int if are_whole else object, len(items)), are_keys)

    @property
    def size(self) -> int:
        return self.labels.size

    @property
    def are_numbers(self) -> bool:
        return self.labels.dtype.kind in "iu"

    @property
    def only_count(self) -> bool:
        """Whether they are 0, 1, 2, …, which pandas supplies where there are no names."""
        return self.are_numbers and np.array_equal(self.labels, np.arange(self.size))

    def at(self, places: Any) -> "Names":
        return Names(self.labels[places])

    def places_of(self, wanted: "Names") -> Indices | None:
        """Where each of `wanted` is among these, unless one is missing or these are ambiguous."""
        if self.labels.dtype == wanted.labels.dtype and np.array_equal(self.labels, wanted.labels):
            return np.arange(self.size)
        place = {label: k for k, label in enumerate(self.labels.tolist())}
        found = np.array([place.get(label, -1) for label in wanted.labels.tolist()], dtype=int)
        return None if len(place) < self.size or np.any(found < 0) else found


class Named(np.ndarray):
    """A read-only array with the names along its `axes`. What is computed from it has none."""

    axes: tuple[Names | None, ...] = ()

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]

    def __getitem__(self, key: Any) -> Any:
        return np.asarray(self)[key]

    def __reduce_ex__(self, protocol: Any) -> Any:
        return named, (np.asarray(self), self.axes)

    def __deepcopy__(self, memo: Any) -> Any:
        return named(np.array(self), self.axes)


def axes_of(given: Any) -> tuple[Names | None, ...]:
    """The names along each axis, or () if there are none."""
    if type(given) in (np.ndarray, float):
        return ()
    if isinstance(given, Named):
        return given.axes
    if isinstance(given, Mapping):
        return (Names.of(given, are_keys=True),)
    index, columns = getattr(given, "index", None), getattr(given, "columns", None)
    rows = Names.of(index) if hasattr(index, "dtype") else None  # A list's is a method.
    if hasattr(given, "__array__") and hasattr(columns, "__len__"):
        return rows, Names.of(columns)
    return (rows,) if rows else ()


def names_of(given: Any, axis: int = 0) -> Names | None:
    axes = axes_of(given)
    return axes[axis] if axis < len(axes) else None


def values_of(given: Any) -> Any:
    """A dict's values. Anything else is left for NumPy to read."""
    return list(given.values()) if isinstance(given, Mapping) else given


def named(array: Any, axes: tuple[Names | None, ...]) -> Any:
    """`array` with these names, if there are any and they fit it."""
    if not axes or len(axes) != np.ndim(array):
        return array
    view = np.asarray(array).view(Named)
    view.axes, view.flags.writeable = axes, False
    return view


def keeping_names(convert: Callable[..., Any], given: Any, *arguments: Any) -> Any:
    """``convert(given, *arguments)``, which gives an array, with the names of `given`."""
    return named(convert(values_of(given), *arguments), axes_of(given))


def order_for(names: Names, wanted: Names | None, name: str, parts: str) -> Indices | None:
    """The places in the argument `name` of the `wanted` parts, or None to pair by position.

    Position decides only where one side has no names. Numbers beside words are no names, but what
    is left of a table's row numbers.
    """
    if wanted is None and not names.are_keys:
        return None
    if (order := names.places_of(wanted or Names(np.arange(names.size)))) is not None:
        return order
    if wanted is None:
        raise ValueError(
            f"{name} is a dict with the keys {brief(names.labels.tolist())}, but the {parts} have "
            "no names. Name them, or give the values as a list, in order."
        )
    are_unlike = names.are_numbers != wanted.are_numbers
    is_unnamed = names.only_count or (are_unlike and (names.are_numbers or wanted.only_count))
    if is_unnamed and not names.are_keys:
        return None
    known = set(given := names.labels.tolist())
    missing = [label for label in wanted.labels.tolist() if label not in known]
    fault = f"has no entry for {missing[0]!r}" if missing else "repeats a name"
    raise ValueError(
        f"{name} {fault}. Its names, {brief(given)}, are paired with those of the {parts}, "
        f"{brief(wanted.labels.tolist())}. Give each one entry, or pass a plain array to pair them "
        "by position."
    )


def in_order(given: Any, wanted: Names | None, name: str, parts: str, axis: int = 0) -> Any:
    """`given`, with the `wanted` names along `axis` if it has names there."""
    names = names_of(given, axis)
    if names is None or (order := order_for(names, wanted, name, parts)) is None:
        return given
    axes = list(axes_of(given))
    axes[axis] = names.at(order)
    return named(np.take(np.asarray(values_of(given)), order, axis), tuple(axes))


def places_among(columns: Names, listed: Names, name: str) -> Indices:
    """Where each of the names that the argument `name` has `listed` is among the `columns`."""
    if (places := columns.places_of(listed)) is not None:
        return places
    known = columns.labels.tolist()
    missing = [label for label in listed.labels.tolist() if label not in known]
    fault = f"no column is named {missing[0]!r}" if missing else "two columns share a name"
    raise ValueError(f"{name} lists columns by name, but {fault}. They are {brief(known)}.")
