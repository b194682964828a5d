"""Φ and y as the command reads them: paired by name, checked, and with their gaps settled."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse

from admmkit.cli.files.matrix import Matrix
from admmkit.cli.files.names import counts_up
from admmkit.cli.files.reading import Files, Source
from admmkit.cli.pairing import Names, order_by_name


@dataclass(eq=False)
class Data:
    """The data of one solve.

    Attributes
    ----------
    y_order : ndarray or None
        The rows of y's file in the order of Φ's, if the two differ.
    y_dims : tuple of int or None
        The shape of y, if it is an image. Its pixels are then rows, and its colours columns.
    classes : list of str
        The names of the columns of x, if it has one for each class.
    account : list of str
        What was read from each file, for the summary.
    """

    Phi: Matrix | None
    y: Matrix
    phi_source: Source | None
    y_source: Source
    y_order: np.ndarray | None = None
    y_dims: tuple[int, ...] | None = None
    account: list[str] = field(default_factory=list)
    classes: list[str] = field(default_factory=list)

    @property
    def rows(self) -> Names:
        """The names of the measurements, in the order in which they are solved."""
        has_own = self.y_order is None and self.y.row_names and not counts_up(self.y.row_names)
        if self.Phi and self.Phi.row_names and not has_own:
            return Names(self.Phi.row_names, str(self.phi_source))
        return Names(self.y.row_names, str(self.y_source))

    @property
    def entries(self) -> Names:
        """The names of the entries of x."""
        return Names(self.Phi.column_names, str(self.phi_source)) if self.Phi else self.rows

    @property
    def unknowns(self) -> int:
        return self.Phi.values.shape[1] if self.Phi else len(self.y.values)

    @property
    def image_dims(self) -> tuple[int, ...] | None:
        """The shape that x takes from y, where both have as many entries."""
        return self.y_dims if self.unknowns == len(self.y.values) else None

    def measured(self) -> np.ndarray:
        """y in the order of Φ's rows, and 1-D if it has one column."""
        y = self.y.values if self.y_order is None else self.y.values[self.y_order]
        return y[:, 0] if y.shape[1:] == (1,) else y


def read_data(
    files: Files,
    phi_source: Source | None,
    y_source: Source,
    *,
    row_parameters: list[Source],
    most_classes: float,
    has_intercept: bool,
    takes_image: Callable[[tuple[int, ...]], bool],
    pair_by: str | None,
) -> Data:
    """Read Φ and y. Columns that are y or `row_parameters`, such as weights, stay out of Φ.

    `takes_image` says whether the penalty treats an array of some shape as one image.
    """
    y = files.measurements(y_source, most_classes)
    if most_classes == 2 and y.values.shape[1:] == (1,):
        _code_two_numbers(y)
    taken = [*row_parameters, y_source]
    Phi = files.predictors(phi_source, taken, has_intercept) if phi_source else None
    data, shape = Data(Phi, y, phi_source, y_source), y.values.shape
    if most_classes > 2:
        data.classes = _class_names(y)
    elif y.dims:
        data.y_dims = y.dims
    elif y.values.size > len(y.values) and takes_image(shape):
        data.y_dims = shape if not Phi or Phi.values.shape[0] == y.values.size else None
    if data.y_dims:
        data.y = y = _by_pixel(y, data.y_dims)
    elif len(shape) > 2:
        raise ValueError(
            f"{y_source} has the shape {shape}, not that of a vector or a matrix. A volume needs "
            "a --penalty that takes dims."
        )

    if Phi:
        data.account.append(f"Phi from {phi_source}: {Phi.describe()}")
        _check_row_counts(data, Phi)
        names = Names(Phi.row_names, str(phi_source)), Names(y.row_names, str(y_source))
        data.y_order = order_by_name(*names, pair_by)
        if Phi.row_names != y.row_names:
            y.notes.append(f"paired with Phi by {'position' if data.y_order is None else 'name'}")
        _check_y_is_no_predictor(data, Phi)
    data.account.append(f"y from {y_source}: {y.describe()}")
    return data


def without_gaps(data: Data, weights: Any, skip: bool) -> tuple[Any, np.ndarray, Any]:
    """Return Φ, y and the loss's weights, with a zero for each missing value but a class.

    A missing value is refused, unless its row has zero weight or is to get it by `skip`.
    """
    y, Phi = data.measured(), data.Phi.values if data.Phi else None
    _refuse_infinity(data.y, data.y_source)
    if data.Phi and data.phi_source:
        _refuse_infinity(data.Phi, data.phi_source)
    in_y, in_phi = np.isnan(y), np.zeros(len(y), dtype=bool)
    if data.Phi:
        in_phi[data.Phi.where(np.isnan)[0]] = True
    if not in_y.any() and not in_phi.any():
        return Phi, y, weights

    is_gap = in_y | _like(in_phi, y)
    counted = _like(np.asarray(1.0 if weights is None else weights), y)
    if not skip and np.any(is_gap & (counted != 0)):
        _refuse_gap(data, in_y, *np.argwhere((is_gap & (counted != 0)).reshape(len(y), -1))[0])
    if Phi is not None:
        entries = Phi.data if scipy.sparse.issparse(Phi) else Phi
        entries[np.isnan(entries)] = 0
    data.account.append(f"zero weight for missing values: {is_gap.sum()} of {y.size} measurements")
    if data.classes:  # Zero would count as a class, and a row has one weight.
        weights = np.where(is_gap, 0, counted).reshape(len(y), -1).min(axis=1)
        return Phi, y, weights
    return Phi, np.where(is_gap, 0, y), np.where(is_gap, 0, counted) if skip else weights


def _by_pixel(image: Matrix, dims: tuple[int, ...]) -> Matrix:
    """The image with a row for each pixel, taken row by row."""
    values, width = image.values.reshape(math.prod(dims), -1), image.values[0].size
    return Matrix(
        values,
        notes=[f"one image of {' x '.join(map(str, dims))}", *image.notes],
        explain_gap=lambda row, column: image.explain(
            *divmod(row * values.shape[1] + column, width)
        ),
        pixel_type=image.pixel_type,
    )


def _like(values: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Spread one value, or one for each row, over the shape of y."""
    if values.shape not in ((), y.shape[:1], y.shape):
        raise ValueError(
            f"the weights of the loss have the shape {values.shape}, but y has {y.shape}. Give "
            "one weight for each row."
        )
    return np.broadcast_to(values.T, y.shape[::-1]).T


def _refuse_infinity(matrix: Matrix, source: Source) -> None:
    rows, columns = matrix.where(np.isinf)
    if len(rows):
        place = matrix.explain(rows[0], columns[0])
        raise ValueError(f"{source.path}: {place}. Mend it or delete the line.")


def _refuse_gap(data: Data, in_y: np.ndarray, row: int, column: int) -> None:
    if data.Phi and data.phi_source and not in_y.reshape(len(in_y), -1)[row, column]:
        rows, columns = data.Phi.where(np.isnan)
        place = f"{data.phi_source.path}: {data.Phi.explain(row, columns[rows == row][0])}"
    else:
        row = row if data.y_order is None else data.y_order[row]
        place = f"{data.y_source.path}: {data.y.explain(row, column)}"
    raise ValueError(f"{place}. Fill it in, or add --skip-missing to give such rows zero weight.")


def _code_two_numbers(y: Matrix) -> None:
    """Classes such as 1 and 2 become the 0 and 1 that the logistic loss takes."""
    levels = np.unique(y.values[~np.isnan(y.values)]).tolist()
    if len(levels) > 2 and not 0 <= levels[0] < levels[-1] <= 1:  # Those are proportions.
        raise ValueError(
            f"--loss logistic takes two classes, but y has {len(levels)} values. Use --loss "
            "multinomial."
        )
    if len(levels) == 2 and levels not in ([0, 1], [-1, 1]):
        y.values = np.where(np.isnan(y.values), np.nan, y.values == levels[1])
        y.notes.append(f"class {levels[1]:g} is 1 and {levels[0]:g} is 0")


def _class_names(y: Matrix) -> list[str]:
    """Of labels in sorted order, or of the columns of a matrix of probabilities."""
    if (count := y.values.shape[1]) > 1:
        return y.column_names or [f"x{k + 1}" for k in range(count)]
    return y.classes or [f"{label:g}" for label in np.unique(y.values[~np.isnan(y.values)])]


def _check_row_counts(data: Data, Phi: Matrix) -> None:
    (rows, columns), count = Phi.values.shape, len(data.y.values)
    if rows == count:
        return
    remedy = "Phi needs a row for each measurement."
    if columns == count:
        remedy += " It seems to be transposed."
    elif abs(rows - count) == 1:
        longer, option = (Phi, "phi") if rows > count else (data.y, "y")
        source = data.phi_source if rows > count else data.y_source
        if "no header" in longer.notes:
            remedy += (
                f" If {source} has a header of numbers, such as wavelengths, it was read as data: "
                f"add --header {option}."
            )
    raise ValueError(
        f"{data.phi_source} is {rows} x {columns}, but {data.y_source} has {count} rows. {remedy}"
    )


def _check_y_is_no_predictor(data: Data, Phi: Matrix) -> None:
    y = data.measured()
    if y.ndim > 1 or scipy.sparse.issparse(Phi.values) or np.count_nonzero(y) < 3:
        return
    # Comparing the first rows leaves few columns to compare whole.
    for column in np.flatnonzero((Phi.values[:20] == y[:20, None]).all(axis=0)):
        if np.array_equal(Phi.values[:, column], y, equal_nan=True):
            name = Phi.column_names[column] if Phi.column_names else None
            found = f"{data.phi_source}: column {repr(name) if name else column + 1} is y itself."
            if [name] == data.y.column_names:
                raise ValueError(f"{found} Pick the other columns, with FILE:first..last.")
            warnings.warn(f"{found} It is used as a predictor all the same.", stacklevel=1)
            return
