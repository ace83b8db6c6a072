"""Find a table's header, which may have several rows and a row of tags."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice

from malariacube.readers.tables.periods import as_period
from malariacube.readers.tables.rows import TOP, Rows, Score
from malariacube.readers.tables.spelling import as_species, is_blank, is_number
from malariacube.readers.vocabulary import says

_HXL_TAG = re.compile(r"#[a-z]\w*(?:\s*\+\s*\w+)*", re.IGNORECASE)
_MOST_ROWS = 3
_SAMPLE = 20


def find_header(rows: Rows, score: Score) -> tuple[list[str], range]:
    """The columns' titles, and the numbers of the rows that they take up."""
    top = dict(islice(rows.items(), TOP + _SAMPLE))
    first = last = _header_row(top, score)
    if _spans_titles(top.get(first - 1, []), top[first]):
        first -= 1
    for extra in (1, 2, 1):  # two at once, as a middle row may be all gaps
        if last + extra - first < _MOST_ROWS and _extends_header(top, first, last, extra):
            last += extra
    titles = _titles(top, first, last)
    below = next((number for number in top if number > last), last)
    if all(_HXL_TAG.fullmatch(cell) for cell in top[below] if cell):
        last = below
    return titles, range(first, last + 1)


def reach(row: Sequence[str]) -> int:
    """How far the filled cells go."""
    return next((count for count in range(len(row), 0, -1) if row[count - 1]), 0)


def _titles(rows: Rows, first: int, last: int) -> list[str]:
    return rows[first] if first == last else _joined(rows[first], _titles(rows, first + 1, last))


def _extends_header(rows: Rows, first: int, last: int, extra: int) -> bool:
    if extra == 2 and (last + 1 not in rows or rows[last + 1][0] or any(map(_is_count, rows[last + 1]))):
        return False
    return _continues(_titles(rows, first, last + extra - 1), rows, last + extra)


def _header_row(rows: Rows, score: Score) -> int:
    """The first with the most wanted names or, with none, the first that is as wide as the table."""
    top = dict(islice(rows.items(), TOP))
    usual = max(Counter(map(reach, top.values())).items(), key=lambda item: item[::-1])[0]
    wide = {n: reach(row) >= usual and 2 * sum(map(bool, row)) > usual for n, row in top.items()}
    scores = {n: score(row) for n, row in top.items()}
    first_wide = next((n for n in top if wide[n]), min(top))
    best = max(top, key=lambda n: (scores[n], wide[n]))
    if first_wide - 1 in top and _continues(top[first_wide - 1], rows, first_wide):
        first_wide -= 1
    elif first_wide - 1 in top and _heads_groups(top[first_wide - 1], top[first_wide]):
        first_wide -= 2 if _heads_groups(top.get(first_wide - 2, []), top[first_wide - 1]) else 1
    return best if scores[best] > max(scores[first_wide], 1) else first_wide


def _is_title(cell: str) -> bool:
    return not is_blank(cell) and (not is_number(cell) or as_period(cell) is not None)


def _spans_titles(above: Sequence[str], titles: Sequence[str]) -> bool:
    """Whether the row above tells apart titles that repeat, as years do above each year's species."""

    def repeats(row: Sequence[str]) -> bool:
        return len(set(row) - {""}) < sum(map(bool, row))

    return repeats(titles) and len(set(above) - {""}) > 1 and not repeats(_joined(above, titles))


def _heads_groups(above: Sequence[str], row: Sequence[str]) -> bool:
    """Whether the row above names the first column, which this row leaves blank, and groups of the others."""
    return (
        sum(map(bool, above)) > 1 and bool(above[0]) and not row[0] and len(above) > 2 and not any(map(_is_count, row))
    )


def _is_count(cell: str) -> bool:
    return not is_blank(cell) and not _is_title(cell)


def _continues(titles: Sequence[str], rows: Rows, number: int) -> bool:
    """Whether a row has titles over columns of numbers, which are species or units, or lie under gaps or repeats."""
    row = rows.get(number, [])
    below = [cells for later, cells in rows.items() if number < later <= number + _SAMPLE]
    if not row or any(map(_is_count, row)) or any(cell.startswith("#") for cell in row):
        return False
    above = [*titles, *[""] * len(row)]
    first = next((column for column, cell in enumerate(above) if cell or column < len(row) and row[column]), 0)
    if first < len(row) and above[first] and row[first] not in ("", above[first]):
        return False
    over_numbers = [
        column
        for column, cell in enumerate(row)
        if _is_title(cell) and any(is_number("".join(cells[column : column + 1])) for cells in below)
    ]
    if over_numbers and all(as_species(row[column]) in ("pf", "pv", "mixed") for column in over_numbers):
        return True
    if any(says(row[column], "thousands", "millions", "denominator", "percent") for column in over_numbers):
        return True
    return any(column - 1 in over_numbers and above[column] in ("", above[column - 1]) for column in over_numbers)


def _joined(upper: Sequence[str], lower: Sequence[str]) -> list[str]:
    """An upper title reaches to the right over the blanks that have a lower one."""
    width = max(len(upper), len(lower))
    titles = []
    group = ""
    for above, below in zip([*upper, *[""] * width], [*lower, *[""] * width][:width], strict=False):
        group = (above or group) if below and below != above else ""
        titles.append(f"{group} {below}".strip() if below else above)
    return titles
