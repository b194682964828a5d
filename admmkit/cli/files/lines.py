"""The lines of a file that hold its table, where the user has to name them."""

import re
import sys
from dataclasses import dataclass
from typing import Self

from admmkit.arrays import brief

_SPAN = re.compile(r"(\d{0,18})\.\.(\d{0,18})|\d{1,18}", re.A)


@dataclass(frozen=True)
class Lines:
    """Some lines of text or rows of a sheet, counted from 1 as messages count them."""

    spans: tuple[range, ...]

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read a list such as ``3,5..40`` or ``5..``."""
        spans = []
        for part in text.replace(" ", "").split(","):
            found = _SPAN.fullmatch(part)
            first, last = found.groups(part) if found else ("0", "0")
            spans.append(span := range(int(first or 1), int(last or sys.maxsize - 1) + 1))
            if not span or 0 in span:
                raise ValueError(
                    f"--rows takes lines counted from 1, as in 5..40 or 3,5.., not {brief(text)}."
                )
        return cls(tuple(spans))

    def __contains__(self, line: int) -> bool:
        return any(line in span for span in self.spans)
