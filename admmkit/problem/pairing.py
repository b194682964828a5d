"""Pair what has names with the columns of Φ, or with its rows, by those names."""

import dataclasses
from typing import Any

import numpy as np

from admmkit.arrays import brief
from admmkit.groups import Groups, entries_of, has_names, on_columns, with_labels_repeated
from admmkit.losses.base import Loss, with_fields
from admmkit.names import Names, axes_of, in_order, names_of, places_among, values_of
from admmkit.penalties.base import Composition, Penalty, Sum
from admmkit.penalties.centred import Around
from admmkit.penalties.constraints import Box
from admmkit.penalties.entrywise import L1, SquaredL2
from admmkit.penalties.group import Grouped
from admmkit.penalties.leaves import picked_by
from admmkit.penalties.selected import On

# The penalties whose arrays have one number for each entry, and not for each step, edge or group.
_BY_ENTRY = L1, SquaredL2, Box, Around


def by_columns(penalty: Penalty, columns: Names | None, channels: int = 1) -> Penalty:
    """The penalty with its weights, bounds, centres, groups and matrices in the columns' order.

    x has so many `channels` for each column, side by side, and a column's name picks them all.
    """
    if not _has_names(penalty):
        return penalty
    if isinstance(penalty, Sum):
        return Sum(tuple(by_columns(term, columns, channels) for term in penalty.terms))
    if isinstance(penalty, Composition):
        operators: list[Any] = []
        for operator in reversed(penalty.operators):
            operators.insert(0, in_order(operator, columns, "A, in p @ A,", "columns", axis=1))
            columns, channels = _after(operators[0], columns), 1
        inner = by_columns(penalty.penalty, columns, channels)
        return Composition(penalty.scale, inner, tuple(operators))
    if isinstance(penalty, On):
        return _on_columns(penalty, columns, channels)
    changes: dict[str, Any] = {}
    for field, held in _fields(penalty).items():
        if isinstance(held, Penalty):
            changes[field] = by_columns(held, columns, channels)
        elif isinstance(held, Groups):
            changes[field] = on_columns(held, columns, channels)
        elif (names := _entry_names(held)) and not isinstance(penalty, Grouped):
            name = field if field == "centre" else f"{type(penalty).__name__}'s {field}"
            changes[field] = in_order(held, _parts_for(names, columns), name, "columns")
    return _with(penalty, changes)


def _on_columns(term: On, columns: Names | None, channels: int) -> On:
    inner, where = term.penalty, term.where
    if columns is None:
        return On(by_columns(inner, None), where)
    if term.lists_names:
        places = places_among(columns, Names.of(where), "where")
        inner = by_columns(inner, columns.at(places), channels)
        return On(for_each_channel(inner, places.size, channels), entries_of(places, channels))
    term = On(inner, in_order(where, columns, "where", "columns"))
    picks_columns = channels == 1 or _is_mask_of(term.where, columns.size)
    if _has_names(inner):
        picked = columns.at(term.indices(columns.size)) if picks_columns else None
        inner = by_columns(inner, picked, channels)
    return On(inner, term.where)


def for_each_channel(penalty: Penalty, n: int, channels: int) -> Penalty:
    """The penalty on an x of `n` rows and so many `channels`, such as features and classes.

    A weight, bound, centre, group label or mask that has one entry a row serves the whole row.
    """
    if channels == 1 or (isinstance(penalty, Composition) and penalty.operators):
        return penalty
    if isinstance(penalty, Sum):
        return Sum(tuple(for_each_channel(term, n, channels) for term in penalty.terms))
    if isinstance(penalty, On):
        if not _is_mask_of(penalty.where, n):
            return penalty
        inner = for_each_channel(penalty.penalty, int(penalty.where.sum()), channels)
        return On(inner, np.repeat(np.asarray(penalty.where), channels))
    changes: dict[str, Any] = {}
    for field, held in _fields(penalty).items():
        if isinstance(held, Groups):
            changes[field] = with_labels_repeated(held, n, channels)
        elif isinstance(penalty, _BY_ENTRY) and np.shape(held) == (n,):
            changes[field] = np.repeat(np.asarray(held), channels)
        elif isinstance(penalty, Around | Composition) and isinstance(held, Penalty):
            changes[field] = for_each_channel(held, n, channels)
    return _with(penalty, changes)


def _is_mask_of(where: Any, n: int) -> bool:
    return not isinstance(where, slice) and where.dtype == bool and where.size == n


def _with(penalty: Any, changes: dict[str, Any]) -> Penalty:
    return dataclasses.replace(penalty, **changes) if changes else penalty


def _fields(penalty: Any) -> dict[str, Any]:
    fields = dataclasses.fields(penalty) if dataclasses.is_dataclass(penalty) else ()
    return {field.name: getattr(penalty, field.name) for field in fields if field.init}


def _entry_names(held: Any) -> Names | None:
    """The names of a flat array's entries. A plugin's dict may hold anything, so it has none."""
    return names_of(held) if getattr(held, "ndim", 0) == 1 else None


def _has_names(held: Any) -> bool:
    if isinstance(held, Groups):
        return has_names(held)
    if isinstance(held, On) and held.lists_names:
        return True
    if isinstance(held, Penalty):
        return any(map(_has_names, _fields(held).values()))
    if type(held) is tuple:
        return any(map(_has_names, held))
    return hasattr(held, "ndim") and bool(axes_of(held))


def _after(operator: Any, columns: Names | None) -> Names | None:
    """The names of the entries of Ax: those of the columns that A picks, or else of its rows."""
    if (rows := names_of(operator)) and not rows.only_count:
        return rows
    if columns is None or operator.shape[1] != columns.size:
        return None
    places = picked_by([operator], columns.size)
    return None if places is None else columns.at(places)


def _parts_for(names: Names, columns: Names | None) -> Names | None:
    """What an array with these names has an entry for: the columns, or the steps between them."""
    if columns is None or names.size == columns.size:
        return columns
    if names.size == columns.size - 1:
        for steps in (columns.at(slice(1, None)), columns.at(slice(-1))):
            if names.places_of(steps) is not None:
                return steps
    # With another length and other names, it is about other things, such as the edges of a graph.
    are_others = set(names.labels.tolist()).isdisjoint(columns.labels.tolist())
    return None if (are_others or names.only_count) and not names.are_keys else columns


def by_rows(given: Any, rows: Names | None, name: str, outputs: Names | None = None) -> Any:
    """`given` in the order of the `rows`, if it has the same names in another order.

    Other names, such as the later dates of a lagged series, leave it to be paired by position. The
    columns of a table are likewise put in the order of the `outputs`, which are those of y.
    """
    names, own = names_of(given), names_of(given, 1)
    if names is None:
        return given
    if names.are_keys:
        return np.asarray(in_order(given, rows, name, "rows"))
    if own and outputs and _are_rearranged(own, outputs):
        given = in_order(given, outputs, name, "columns of y", axis=1)
    if rows is None or names.size != rows.size or np.array_equal(names.labels, rows.labels):
        return given
    if names.only_count or rows.only_count:  # Such an index may have been reset, so names nothing.
        return given
    if not _are_rearranged(names, rows):
        if not _are_out_of_step(names, rows):
            return given
        fault, remedy = "some of them in other places", "Keep the rows that both have"
    elif (order := names.places_of(rows)) is None:
        fault, remedy = "the same in another order", "Sort both alike"
    else:
        return np.asarray(values_of(given))[order]
    raise ValueError(
        f"{name} has the index {brief(names.labels.tolist())}, and the rows have {fault}, "
        f"{brief(rows.labels.tolist())}. {remedy} to pair them by name, or use .to_numpy() to pair "
        "them by position."
    )


def _are_rearranged(names: Names, others: Names) -> bool:
    return names.size == others.size and set(names.labels.tolist()) == set(others.labels.tolist())


def _are_out_of_step(names: Names, rows: Names) -> bool:
    """Whether the shared names are displaced otherwise than by a lag, which moves all one way."""
    place = {label: k for k, label in enumerate(rows.labels.tolist())}
    if len(place) < rows.size:
        return False
    moves = {place[label] - k for k, label in enumerate(names.labels.tolist()) if label in place}
    return len(moves) > 1 and min(moves) <= 0 <= max(moves)


def loss_by_rows(loss: Loss, rows: Names | None, outputs: Names | None = None) -> Loss:
    """The loss with what it holds for each row in the order of the `rows` and the `outputs`."""
    held = {field: getattr(loss, field, None) for field in ("weights", *loss.row_data)}
    paired = {
        field: np.asarray(by_rows(value, rows, f"{type(loss).__name__}'s {field}", outputs))
        for field, value in held.items()
        if axes_of(value)
    }
    return with_fields(loss, paired)
