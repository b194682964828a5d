"""Turn the columns of a table into Φ or y: leave out names, code words, and say what was done."""

import re
import warnings
from collections import Counter
from collections.abc import Collection
from functools import partial

import numpy as np

from admmkit.cli.files import cells
from admmkit.cli.files.layout import HEADER_REMEDY, ROWS_REMEDY
from admmkit.cli.files.matrix import Matrix
from admmkit.cli.files.names import (
    are_distinct,
    counts_up,
    is_identifier,
    listed,
    warn_of_near_twins,
)
from admmkit.cli.files.table import Table
from admmkit.memory import require_memory

_SUMMARY_LABEL = re.compile(
    r"((grand |sub)?totals?|sum|mean|average|avg|median|st(an)?d(ard)?\.? ?dev\w*|std)[.:]?", re.I
)
_DATE_HEADING = re.compile(r"date|datum", re.I)
# A summary row is recognised by this many columns, to the digits that people round it to.
_COLUMNS_COMPARED, _ROUNDING = 20, 2e-3
_MOST_ROWS_BY_HAND = 100_000
_FIRST_ROWS = slice(100)


def predictors(
    table: Table, selector: str | None, without: Collection[int], has_intercept: bool
) -> Matrix:
    """The columns that `selector` picks, by default all but `without`, with factors coded."""
    columns = table.select(selector) if selector else _data_columns(table, without)
    if not selector and 0 not in without and _starts_with_factor(table):
        columns.insert(0, 0)
    if not columns:
        raise ValueError("no column is left for Phi. To denoise y, leave out --phi.")
    factors = {j: _levels(table, j) for j in columns if _is_factor(table, j, bool(selector))}
    numeric = [column for column in columns if column not in factors]
    matrix = _matrix(table, columns, table.numbers(numeric), is_picked=bool(selector))
    if not selector:
        _warn_of_identifiers(table, numeric)
    if factors:
        _add_indicators(matrix, table, columns, factors, has_intercept)
    return matrix


def measurements(table: Table, selector: str | None, most_classes: float = 0) -> Matrix:
    """The columns that `selector` picks. Of several with names, the user must pick."""
    columns = table.select(selector) if selector else _data_columns(table, ())
    is_one_row = len(table.values) == 1 and table.header_line is not None
    is_named = table.names and not all(cells.is_number(table.names[j]) for j in columns)
    if not columns or (not selector and len(columns) > 1 and is_named and not is_one_row):
        raise ValueError(
            f"it has the columns {table.headings(table.columns)}. Pick one with FILE:name."
        )
    is_number_needed = columns[0] in table.factors and not most_classes
    if len(columns) > 1 or is_number_needed or not _is_factor(table, columns[0], is_picked=False):
        return _matrix(table, columns, table.numbers(columns), is_picked=bool(selector))
    place, levels = table.place(0, columns[0]), table.factors.get(columns[0])
    coded = as_classes(table.words(columns[0]), most_classes, place, levels)
    matrix = _matrix(table, columns, coded.values, is_picked=bool(selector))
    matrix.notes, matrix.classes = matrix.notes + coded.notes, coded.classes
    return matrix


def as_classes(
    words: list[str], most_classes: float, place: str, levels: list[str] | None = None
) -> Matrix:
    """Code words as a column of 0, 1, ..., in the order of `levels` or the alphabet, and say so."""
    levels = levels or _sorted_levels(words)
    quoted = listed(list(map(repr, levels)))
    if not 2 <= len(levels) <= most_classes:
        raise ValueError(
            f"{place}: {words[0]!r} is not a number. Words can be the two classes of --loss "
            f"logistic, and here there are {len(levels)}: {quoted}. --loss multinomial takes more."
        )
    warn_of_near_twins(levels, "classes")
    codes = {level: float(code) for code, level in enumerate(levels)}
    values = np.array([[codes.get(word, np.nan)] for word in words])
    note = f"class {levels[1]!r} is 1 and {levels[0]!r} is 0"
    return Matrix(
        values, notes=[note if most_classes == 2 else f"classes {quoted}"], classes=levels
    )


def _matrix(table: Table, columns: list[int], values: np.ndarray, is_picked: bool) -> Matrix:
    _refuse_summary_rows(table)
    _warn_of_summary_row(table)
    header = f"header on line {table.header_line}" if table.header_line else "no header"
    notes = [] if table.names and not table.header_line else [header]
    key = _row_name_column(table)
    if key is None or key in columns:
        notes.append("no row names")
    else:
        is_headed = table.names and table.names[key]
        notes.append(f"row names from {table.heading(key) if is_headed else 'the first column'}")
    notes.append(f"column{'s' * (len(columns) > 1)} {table.headings(columns)}")
    left_out = sorted(set(table.columns) - {key, *columns})
    if left_out and not is_picked:
        notes.append(f"left out {table.headings(left_out)}")
    return Matrix(
        values,
        row_names=None if key is None else table.words(key),
        column_names=[table.name(column) for column in columns] if table.names else None,
        notes=notes,
        explain_gap=partial(_explain_gap, table, columns),
    )


def _explain_gap(table: Table, columns: list[int], row: int, place: int) -> str:
    column = columns[place]
    (cell,) = table.words(column, slice(row, row + 1))
    what = "marks a missing value" if cells.is_missing(cell) else "is not finite"
    return f"{table.place(row, column)}: " + (f"{cell!r} {what}" if cell else "the cell is empty")


def _data_columns(table: Table, without: Collection[int]) -> list[int]:
    """Every column but those that name or date the rows, or have the same word in all."""
    key = _row_name_column(table)
    texts = [column for column in table.texts if column in table.columns]
    naming = {j for j in texts if _holds_dates(table, j) or (j == key and _names(table, j))}
    constant = {j for j in texts if len(set(table.texts[j])) == 1 and table.holds_words(j)}
    left_out = {*naming, *without, *(constant if len(table.values) > 2 else ())}
    return [column for column in table.columns if column not in left_out]


def _row_name_column(table: Table) -> int | None:
    """The column that tells the rows apart. Real names come before the numbers of R and pandas."""
    if table.values.shape[1] == 1:
        return None
    if not table.has_row_names:
        return 0 if table.names and is_identifier(table.names[0]) else None
    is_numbered = all(map(cells.is_number, table.words(0, _FIRST_ROWS)))
    return 1 if is_numbered and len(table.columns) > 1 and _names(table, 1) else 0


def _names(table: Table, column: int) -> bool:
    """Say whether a column has another word in each row, and none that starts like a number."""
    if not table.holds_words(column):
        return False
    words = table.words(column)
    are_words = all(word[:1].isalpha() for word in words) or _holds_dates(table, column)
    return (are_words or column in table.factors) and are_distinct(words)


def _holds_dates(table: Table, column: int) -> bool:
    texts = table.texts.get(column, [None])
    if column in table.factors and not are_distinct(table.words(column)):
        return False
    is_dated = (
        text is not None and (cells.is_date(text) or cells.is_missing(text)) for text in texts
    )
    return all(is_dated) and any(cells.is_date(text or "") for text in texts)


def _is_factor(table: Table, column: int, is_picked: bool) -> bool:
    """Words that repeat are a factor. Words that hardly do may be names, or numbers with units."""
    if not table.holds_words(column) or column in table.factors:
        return column in table.factors
    levels, rows = len(set(table.texts[column])), len(table.values)
    return levels < rows if is_picked or levels == 2 else 2 * levels <= rows


def _starts_with_factor(table: Table) -> bool:
    is_unheaded = table.names and not table.names[0]
    if not table.has_row_names or is_unheaded or table.counts_row_names:
        return False
    words = table.words(0)
    if len(set(words)) in (1, len(words)) or _holds_dates(table, 0):
        return False
    if _is_factor(table, 0, is_picked=False):
        return True
    warnings.warn(
        f"the first column is read as row names, though {Counter(words).most_common(1)[0][0]!r} "
        "repeats. To use it as a factor, name it among the columns, as in FILE:first..last.",
        stacklevel=1,
    )
    return False


def _sorted_levels(words: list[str]) -> list[str]:
    return sorted(word for word in set(words) if not cells.is_missing_label(word))


def _levels(table: Table, column: int) -> list[str]:
    levels = table.factors.get(column) or _sorted_levels(table.words(column))
    if not levels:
        raise ValueError(f"the factor {table.heading(column)} has no value in any row.")
    warn_of_near_twins(levels, f"levels of the factor {table.heading(column)}")
    return levels


def _add_indicators(
    matrix: Matrix,
    table: Table,
    columns: list[int],
    factors: dict[int, list[str]],
    has_intercept: bool,
) -> None:
    """Put a column of 0 and 1 for each level in place of each factor."""
    # As in R, the intercept stands for the first level.
    coded = {j: levels[has_intercept and len(levels) > 1 :] for j, levels in factors.items()}
    widths = [len(coded[j]) if j in coded else 1 for j in columns]
    size = 16 * len(table.values) * sum(widths)
    require_memory(size, "a column for each level of its factors", "Pick fewer with FILE:a,b.")
    numbers, parts, names = iter(matrix.values.T), [], []
    for column in columns:
        if column not in coded:
            parts.append(next(numbers))
            names.append(table.name(column))
            continue
        words = np.array(table.words(column), dtype=object)
        known = set(factors[column])
        unknown = np.where([word in known for word in words], 0.0, np.nan)
        parts += [unknown + (words == level) for level in coded[column]]
        names += [f"{table.name(column)}={level}" for level in coded[column]]
        note = f"factor {table.heading(column)} as {listed(list(map(repr, coded[column])))}"
        baseline = f" against {factors[column][0]!r}" if coded[column] != factors[column] else ""
        matrix.notes.append(note + baseline)
    matrix.values, matrix.column_names = np.column_stack(parts), names
    matrix.variables, matrix.widths = [table.name(column) for column in columns], widths
    matrix.explain_gap = partial(_explain_gap, table, np.repeat(columns, widths).tolist())


def _warn_of_identifiers(table: Table, columns: list[int]) -> None:
    for column in columns if table.names else ():
        name, values = table.name(column), table.values[_FIRST_ROWS, column]
        is_counter = column == columns[0] and len(values) > 9
        is_counter = is_counter and counts_up(table.words(column, _FIRST_ROWS))
        is_key = is_identifier(name) or _DATE_HEADING.fullmatch(name)
        if is_counter or (is_key and np.all(values % 1 == 0)):
            warnings.warn(
                f"column {name!r} is used as a predictor, but it seems only to number the rows. "
                "To leave it out, pick the others with FILE:first..last.",
                stacklevel=1,
            )


def refuse_marked_ends(table: Table) -> None:
    """Refuse a line such as ``Pixels 2048`` that fits above or below the lines of numbers."""
    count, width = table.values.shape
    if table.has_row_names or width == 1 or 0 not in table.texts:
        return
    words = table.words(0)
    for row in (0, count - 1):
        if cells.is_mark(words[row]) and 2 * sum(map(cells.is_number, words)) > count:
            header = "" if row or table.names else f" {HEADER_REMEDY}"
            raise ValueError(
                f"{table.place(row, 0)}: {words[row][:40]!r} is not a number, though other lines "
                f"start with one.{header} {ROWS_REMEDY} If it is a sample, name it among them."
            )


def _refuse_summary_rows(table: Table) -> None:
    labels = table.texts.get(0, []) if len(table.values) > 1 else []
    for label, count in Counter(filter(_SUMMARY_LABEL.fullmatch, filter(None, labels))).items():
        # "average" may be a level of a factor, but then it comes more than once.
        if count == 1 or "total" in label.lower():
            line = table.lines[labels.index(label)]
            raise ValueError(
                f"line {line}: {label!r} is not a sample. Delete or rename it. {ROWS_REMEDY}"
            )


def _warn_of_summary_row(table: Table) -> None:
    """Catch a last row of totals, whatever its label or language."""
    if len(table.values) > _MOST_ROWS_BY_HAND:
        return
    compared = table.values[:, :_COLUMNS_COMPARED]
    compared = compared[:, np.isfinite(compared).all(axis=0)]
    above, last = compared[:-1], compared[-1]
    # In one column of numbers without names, a match is too often chance.
    if len(above) < 3 or compared.shape[1] + table.has_row_names < 2:
        return
    with np.errstate(all="ignore"):
        spread = above.std(axis=0, ddof=1)
        statistics = {"sum": above.sum(axis=0), "mean": above.mean(axis=0), "SD": spread}
        for name, expected in statistics.items():
            if spread.any() and np.all(np.abs(last - expected) <= _ROUNDING * spread):
                warnings.warn(
                    f"line {table.lines[-1]} is read as a sample, but it is the {name} of the "
                    "lines above. If so, delete it.",
                    stacklevel=1,
                )
                return
