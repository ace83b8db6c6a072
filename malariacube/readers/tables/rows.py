"""A table as numbered rows of text, which is what every format is read into."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from malariacube.readers.tables.spelling import reads_two_ways
from malariacube.schemas import limits

Rows = dict[int, list[str]]
Score = Callable[[Sequence[str]], int]
"""How much a row looks like the header that is wanted."""

TOP = 100
"""The header lies within this many rows."""
_PADDING = " \t\r\n\xa0\u202f\u2009\u3000\u200b\u200e\u200f\ufeff\x1a"
SMALLER = "Keep only the rows and columns that the run needs"


@dataclass(frozen=True)
class Sheet:
    rows: Rows
    """Those that are not empty, by their number in the file."""
    separator: str | None = None
    """None where the format has cells of its own."""
    merged_numbers: dict[tuple[int, int], str] = field(default_factory=dict)
    """By row number and column position: the number of a merged cell that starts in a row above."""
    name: str = ""
    """In its workbook."""
    series: tuple[str, ...] = ()
    """The names of all the sheets that make one table with it, its own first; or none."""


def collect(rows: Iterable[Sequence[str]], path: str) -> Rows:
    kept = {}
    cells = 0
    letters = 0
    for number, row in enumerate(rows, 1):
        cells = cells + max(len(row), 1)
        letters = letters + sum(map(len, row))
        limits.refuse_above(limits.TABLE_CELLS, cells, "cells", path, SMALLER)
        limits.refuse_above(limits.TABLE_BYTES, letters, "characters", path, SMALLER)
        if any(row) and any(trimmed := [cell.strip(_PADDING) for cell in row]):
            kept[number] = trimmed
    return kept


def as_text(value: Any) -> str:
    """A typed cell as text that can be read in one way only."""
    if value is None or value != value:
        return ""
    text = str(value)
    if isinstance(value, str):
        return text
    return text + "0" if reads_two_ways(text) and not text.endswith(".000") else re.sub(r"\.0+$| 00:00:00$", "", text)
