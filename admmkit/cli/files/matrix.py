"""What every format is read into: numbers, their names, and an account of the reading."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import scipy.sparse

from admmkit.memory import require_memory


@dataclass(eq=False)
class Matrix:
    """Floats or complex numbers in two or more dimensions, with NaN where one is missing.

    Attributes
    ----------
    values : ndarray or sparse array
    row_names, column_names : list of str or None
    notes : list of str
        What was taken for what, for the summary.
    variables : list of str or None
        The columns of the table that the matrix was made from, where some were factors.
    widths : list of int or None
        How many of the matrix's columns each of `variables` became.
    explain_gap : callable or None
        Says where the file has the missing value at a row and column.
    pixel_type : dtype or None
        How the file stores its pixels, if it is an image.
    dims : tuple of int or None
        The shape of such an image, without its bands.
    classes : list of str or None
        The words that 0, 1, ... stand for, if the values are coded classes.
    """

    values: Any
    row_names: list[str] | None = None
    column_names: list[str] | None = None
    notes: list[str] = field(default_factory=list)
    variables: list[str] | None = None
    widths: list[int] | None = None
    explain_gap: Callable[[int, int], str] | None = None
    pixel_type: np.dtype | None = None
    dims: tuple[int, ...] | None = None
    classes: list[str] | None = None

    @classmethod
    def of_array(cls, value: Any) -> Self:
        """Check what a binary file holds. A vector becomes a column."""
        if value.dtype.kind not in "biufc":
            raise ValueError(f"it holds {value.dtype} values, not numbers.")
        if 0 in value.shape:
            raise ValueError(f"it has the shape {value.shape}, not that of a vector or a matrix.")
        if value.ndim < 2:
            value = value.reshape(-1, 1)
        if scipy.sparse.issparse(value):
            if hasattr(value, "check_format"):  # SciPy's kernels trust the indices.
                value.check_format(full_check=True)
            value = scipy.sparse.csr_array(value)
        return cls(value.astype(complex if value.dtype.kind == "c" else float, copy=False))

    def upright(self) -> Self:
        """The dense matrix, as a column if the file has it in one row."""
        values = self.values
        if scipy.sparse.issparse(values):
            size = 8 * values.shape[0] * values.shape[1]
            require_memory(size, f"its shape {values.shape}", "Only Phi is kept sparse.")
            values = values.toarray()
        if self.pixel_type is not None or values.ndim > 2 or len(values) > 1 or values.size == 1:
            return replace(self, values=values)
        return replace(
            self,
            values=values.T,
            row_names=self.column_names,
            column_names=None,
            notes=["from one row", *self.notes],
            explain_gap=lambda row, column: self.explain(column, row),
        )

    def where(self, test: Callable[[np.ndarray], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The rows and columns of the entries that pass `test`, which zero must fail."""
        if scipy.sparse.issparse(self.values):
            found = np.flatnonzero(test(self.values.data))
            rows = np.searchsorted(self.values.indptr, found, side="right") - 1
            return rows, self.values.indices[found]
        rows, columns = np.nonzero(test(self.values).reshape(len(self.values), -1))
        return rows, columns

    def explain(self, row: int, column: int) -> str:
        """Say where an entry that is not finite is, and what it is."""
        if self.explain_gap:
            return self.explain_gap(row, column)
        value = self.values.reshape(self.values.shape[0], -1)[row, column]
        return f"row {row + 1}, column {column + 1} is {value}"

    def describe(self) -> str:
        """One line for the summary."""
        kind = ", sparse" if scipy.sparse.issparse(self.values) else ""
        return "; ".join([" x ".join(map(str, self.values.shape)) + kind, *self.notes])
