"""Read the files among the parameters of a loss or a penalty, and pair them with the data."""

import math
from typing import Any

import numpy as np

from admmkit.cli.data import Data
from admmkit.cli.files.names import counts_up
from admmkit.cli.files.reading import Files, Source
from admmkit.cli.pairing import Names, order_by_name


class ParameterFiles:
    """Replaces each file in some settings by its contents, and adds it to the data's account."""

    def __init__(self, files: Files, data: Data, pair_by: str | None) -> None:
        self._files, self._data, self._pair_by = files, data, pair_by

    def of_loss(self, settings: dict[str, Any]) -> dict[str, Any]:
        """Values with one entry a measurement follow the rows of Φ."""
        data, values = self._data, dict(settings)
        for key, given in settings.items():
            is_named = False
            if isinstance(given, Source):
                values[key], is_named = self._numbers(key, given, [data.rows])
            is_per_row = isinstance(values[key], list | np.ndarray)
            if is_per_row and data.y_order is not None and not is_named:
                raise ValueError(
                    f"{data.phi_source} and {data.y_source} have their rows in different orders, "
                    f"so it is open which one {key} follows. Give its rows the same names."
                )
        return values

    def of_penalty(
        self, settings: dict[str, Any], needs_groups: bool, columns: int
    ) -> dict[str, Any]:
        """Values follow the entries of x, or the groups. A factor's columns are one group.

        A row's group takes in all of its `columns` in x.
        """
        Phi, values, candidates = self._data.Phi, dict(settings), [self._data.entries]
        if isinstance(source := settings.get("groups"), Source):
            values["groups"] = np.repeat(self._labels(source), columns)
            groups = [str(label) for label in np.unique(values["groups"]).tolist()]
            candidates.insert(0, Names(groups, f"the groups of {source}"))
        elif needs_groups and "groups" not in settings and Phi and Phi.widths:
            values["groups"] = np.arange(len(Phi.widths)).repeat(Phi.widths).repeat(columns)
            candidates.insert(0, Names(Phi.variables, str(self._data.phi_source)))
            self._data.account.append("groups: one for each factor, and for each other column")
        for key, given in values.items():
            if isinstance(given, Source):
                values[key] = self._numbers(key, given, candidates)[0]
        return values

    def _labels(self, source: Source) -> np.ndarray:
        data = self._data
        entries, widths = data.entries, data.Phi.widths if data.Phi else None
        if data.Phi and widths:
            entries = Names(data.Phi.variables, entries.owner)
        count = len(widths) if widths else data.unknowns
        known = None if self._pair_by == "position" else entries.names
        labels, names = self._files.labels(source, count, known)
        order = order_by_name(entries, Names(names, str(source)), self._pair_by)
        labels = labels if order is None else labels[order]
        if len(labels) != count:
            raise ValueError(f"{source} has {len(labels)} labels, but x has {count} entries.")
        how = _how_paired(order, names, entries)
        data.account.append(f"groups from {source}: {len(set(labels.tolist()))} groups, by {how}")
        return np.repeat(labels, widths) if widths else labels

    def _numbers(self, key: str, source: Source, candidates: list[Names]) -> tuple[Any, bool]:
        """The value, and whether it was paired by name with one of the `candidates`."""
        matrix = self._files.measurements(source)
        if len((gaps := matrix.where(np.isnan))[0]):
            raise ValueError(
                f"{source.path}: {matrix.explain(gaps[0][0], gaps[1][0])}. Fill it in."
            )
        array, given = matrix.values, Names(matrix.row_names, str(source))
        if (dims := self._data.y_dims) and array.shape[: len(dims)] == dims:  # One for each pixel.
            array, given = array.reshape(math.prod(dims), -1), Names(None, str(source))
        wanted = _best_match(given, candidates)
        order = order_by_name(wanted, given, self._pair_by)
        array = array if order is None else array[order]
        how = _how_paired(order, given.names, wanted)
        self._data.account.append(f"{key} from {source}: {matrix.describe()}; by {how}")

        # A plugin may want indices, such as a graph's edges.
        if np.isrealobj(array) and np.all((np.abs(array) < 2**53) & (array == array.round())):
            array = array.astype(np.int64)
        if array.shape[1:] == (1,):
            array = array.ravel()
        return array.item() if array.size == 1 else array, how == "name"


def _how_paired(order: np.ndarray | None, names: list[str] | None, wanted: Names) -> str:
    return "name" if order is not None or (names and names == wanted.names) else "position"


def _best_match(given: Names, candidates: list[Names]) -> Names:
    """The list that the `given` names are meant to follow. It has no names if there is none."""
    names = given.names or []
    known = [each for each in candidates if each.names and names]
    for each in known:
        if set(each.names or ()) == set(names):
            return each
    for each in known:
        # The weights of Fusion are one fewer than the entries, but must keep their order.
        if not counts_up(names) and set(names) < set(each.names or ()):
            present = set(names)
            return Names([name for name in each.names or () if name in present], each.owner)
    same_length = (each for each in known if len(each.names or ()) == len(names))
    return next(same_length, Names(None, ""))
