"""What one cell holds: a number as people write it, a date, a word or nothing."""

import re
from collections.abc import Iterable

_MISSING = re.compile(r"|[-+]?nan|n\.?/?a\.?|null|none|missing|[-–—.?*]+|#[\w/#]+[!?]?", re.I)
_TRUTH = {"true": 1.0, "false": 0.0}
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.A)
_COULD_BE_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_MISTYPED_NUMBER = re.compile(
    r"[^\w\s]?\s?[-+]?[\d.,]+\s?\S?|[^\sa-z][.,]\d+|[-+\d.,eE]{3,}|[<>]\s?(?i:lo[dq]|dl)"
)
_MONTH = "(jan|feb|m[aä]r|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*"
_DATE = re.compile(
    r"([a-z]+\.?,? )?("  # The day of the week.
    r"\d{1,4}(?P<mark>[-/.]) ?\d\d?(?P=mark) ?\d{1,4}\.?|\d{4}[-/]\d\d?|\d\d?[-/]\d{4}"
    rf"|\d{{4}}[- ]?[qwm]\d\d?|\d{{4}}年.*|(\d+\w*\W+)?{_MONTH}(\W+\d+(st|nd|rd|th)?){{1,2}}"
    rf"|\d+\W*{_MONTH}\d*"
    r")(,?[T ]\d\d?:\d\d.*)?",
    re.I,
)
_NOT_MEASURED = re.compile(r"[<>≤≥][^<>]*|n\.?d\.?|b[dq]l|b?lo[dq]|tbd|error|pending", re.I)
#: Stands for a formula whose result the workbook does not store.
UNCOMPUTED = "#FORMULA!"
DECIMAL_REMEDY = "Say which is the decimal mark with --decimal point or --decimal comma."


def _grammar(mark: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands}'’\xa0\u202f\u2009]\d{{3}})+)"
    fraction = r"\.\d*" if mark == "." else r",\d+"  # "2." is a number, and "2," a cell's end.
    real = rf"(?:(?:{whole}(?:{fraction})?|[{mark}]\d+)(?:[ed][-+−]?\d+)?|inf|infinity)"
    number = rf"[-+−]?{real}(?: ?[-+−] ?{real}[ij])?"
    return re.compile(rf"{number}|\({number}\)(?<=j\))|[-+]?{real}j", re.I | re.A)


_GRAMMAR = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def is_number(cell: str) -> bool:
    """Say whether `cell` is a number under either decimal mark."""
    if _PLAIN.fullmatch(cell) or cell.lower() in _TRUTH:
        return True
    return any(grammar.fullmatch(cell) for grammar in _GRAMMAR.values())


def is_missing(cell: str) -> bool:
    """Say whether `cell` is empty, or one of the usual signs for no value."""
    return bool(_MISSING.fullmatch(cell))


def is_missing_label(cell: str) -> bool:
    """The same among words, where "none" and "-" are values like any other."""
    is_error = cell.startswith("#") and cell.endswith(("!", "?"))  # As a sheet's #REF! is.
    return is_error or cell in ("", "NA", "N/A", "n/a", "NaN", "nan", "#N/A", "?")


def is_not_measured(cell: str) -> bool:
    """Say whether `cell` is what a laboratory writes in place of a number."""
    return bool(_NOT_MEASURED.fullmatch(cell))


def is_mark(cell: str) -> bool:
    """Say whether `cell`, in a column of numbers, can be no attempt at a value."""
    is_value = is_number(cell) or is_missing(cell) or bool(re.search(r"\d", cell))
    return not is_value and not is_not_measured(cell)


def is_date(cell: str) -> bool:
    """Say whether `cell` looks like a date. Which date it is never matters."""
    return bool(_DATE.fullmatch(cell))


def is_word(cell: str) -> bool:
    """Say whether `cell` is a name or a date, and not a number, even a mistyped one."""
    if cell in ("Na", "E", "e"):  # Sodium is no NA.
        return True
    if is_number(cell) or is_missing(cell):
        return False
    return is_date(cell) or not is_mistyped_number(cell)


def is_mistyped_number(cell: str) -> bool:
    """Say whether `cell`, which is no number, is so like one that it may have been meant as one."""
    return bool(_MISTYPED_NUMBER.fullmatch(cell))


def is_plain(cell: str, mark: str) -> bool:
    """Say whether `cell` is a number that any library reads, once `mark` is made a point."""
    if mark == ",":
        return "." not in cell and bool(_PLAIN.fullmatch(cell.replace(",", ".")))
    return bool(_PLAIN.fullmatch(cell))


def spelt(value: float) -> str:
    """The shortest text that reads back as `value`."""
    return repr(value).removesuffix(".0")


def parse_number(cell: str, mark: str) -> float | complex:
    """Return the value of `cell`, with `mark` as the decimal mark, or raise ValueError."""
    if mark == "." and _PLAIN.fullmatch(cell):
        return float(cell)
    if cell.lower() in _TRUTH:
        return _TRUTH[cell.lower()]
    if not _GRAMMAR[mark].fullmatch(cell):
        raise ValueError(cell)
    thousands = "," if mark == "." else "."
    plain = re.sub(rf"[{thousands}'’\s()]", "", cell.lower())
    plain = plain.replace(mark, ".").replace("−", "-").replace("d", "e")
    return complex(plain[:-1] + "j") if plain[-1] in "ij" else float(plain)


def find_decimal_mark(cells: Iterable[tuple[int, str]], delimiter: str) -> str:
    """Return the decimal mark of `cells`, given as (line, cell), or refuse to guess it."""
    first: dict[str, tuple[int, str]] = {}
    certain = set()
    for line, cell in cells:
        if "," in cell and "." in cell and is_number(cell):  # As in 1,234.5.
            return max(".,", key=cell.rfind)
        for mark in ".,":
            if mark in cell and mark not in certain and is_number(cell):
                first.setdefault(mark, (line, cell))
                if not _COULD_BE_THOUSANDS.fullmatch(cell) and cell.count(mark) == 1:
                    certain.add(mark)

    remedy = DECIMAL_REMEDY
    if len(first) == 2:
        (line, cell), (other_line, other) = sorted(first.values(), reverse=True)
        raise ValueError(
            f"line {line}: {cell!r} has another mark than {other!r} on line {other_line}. {remedy}"
        )
    customary = "," if delimiter == ";" else "."
    mark = next(iter(first), customary)
    if first and mark != customary and mark not in certain:
        line, cell = first[mark]
        raise ValueError(f"line {line}: the {mark!r} in {cell!r} may mark thousands. {remedy}")
    return mark


def why_not_a_number(cell: str, mark: str) -> str:
    """The cause and the remedy, for a cell that `parse_number` refuses."""
    if cell == UNCOMPUTED:
        return "its formula was never computed. Recalculate it in a spreadsheet, and save it."
    if is_number(cell):
        return f"{cell!r} is not a number with {mark!r} as the decimal mark."
    if cell.endswith("%") and is_number(cell[:-1].strip()):
        return f"{cell!r} has a % sign. Save the column as plain numbers, in the unit you mean."
    return f"{cell[:40]!r} is not a number. Mend it, or pick other columns with FILE:first..last."
