"""Find the table in a sheet: its columns' names, and the rows that the settings choose."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

import pandas as pd

from malariacube.readers.tables.dating import is_date_heading
from malariacube.readers.tables.header import find_header, reach
from malariacube.readers.tables.rows import Rows, Sheet
from malariacube.readers.tables.sheets import read_sheet
from malariacube.readers.tables.spelling import as_id, plain, rows_named
from malariacube.readers.tables.wide import same_words, split_heading
from malariacube.readers.vocabulary import is_called, pattern
from malariacube.schemas.errors import Findings, InputError, Problem, some
from malariacube.schemas.files import TableFile

_NOTE = re.compile(rf"[#*†‡]|{pattern('note')}\b", re.IGNORECASE)


class FileTable(NamedTuple):
    cells: pd.DataFrame
    separator: str | None
    titles: dict[str, str]
    """Each column's heading as the file writes it."""


def find_cells(
    file: TableFile, findings: Findings, names: Collection[str] = (), optional: Collection[str] = ()
) -> FileTable:
    """`names` are the columns to look for, in any spelling."""
    sources = [text for source in file.columns.values() for text in _as_tuple(source)]
    sought = {plain(name) for name in (*names, *sources, *file.only, *file.without)}

    def score(row: Sequence[str]) -> int:
        return len(sought.intersection(plain(cell) for cell in row[:1000] if len(cell) < 200))

    sheet = read_sheet(file, score, findings)
    if not sheet.rows:
        raise InputError(Problem(file.path, "is empty", "Add a header and rows"))
    padded_titles, header_rows = find_header(sheet.rows, score)
    titles = padded_titles[: reach(padded_titles)]
    header = _names(titles, file, names)
    body = {number: row for number, row in sheet.rows.items() if number >= header_rows.stop}
    repeats = [sheet.rows[number][: len(titles)] for number in header_rows if number in sheet.rows]
    body = _without_notes(body, repeats, len(titles), file.path, findings)
    if sheet.separator:
        needed = max((count for count, name in enumerate(header, 1) if name not in optional), default=0)
        _refuse_ragged(Sheet(body, sheet.separator), needed, len(padded_titles), file.path)
    _note_outside(sheet.rows, header_rows, body, len(header), file.path, findings)
    cells = _framed(body, header, sheet, file.path, findings)
    unused = [name for name, title in zip(header, titles, strict=True) if not title and (cells[name] == "").all()]
    cells = _filled_down(cells.drop(columns=unused), file)
    cells = _chosen(cells, file, findings)
    cells = cells.drop(columns=[column_named(name, cells, file, "ignore") for name in file.ignore])
    if file.ignore:
        findings.note(f"{file.path}: `ignore` passes over the columns {some(file.ignore, 20)}.")
    written = {name: " ".join(title.split()) or name for name, title in zip(header, titles, strict=True)}
    return FileTable(_with_constants(cells, file), sheet.separator, written)


def column_named(name: str, cells: pd.DataFrame, file: TableFile, setting: str) -> str:
    """The column that a setting names, by the file's own name for it or by ours."""
    renamed = {plain(source): ours.lower() for ours, source in file.columns.items() if isinstance(source, str)}
    header = list(cells)
    is_renamed = name.lower() not in header and renamed.get(plain(name)) in header
    return header[_positions(renamed[plain(name)] if is_renamed else name, header, file.path, setting)[0]]


def _as_tuple(values: str | tuple[str, ...]) -> tuple[str, ...]:
    return (values,) if isinstance(values, str) else values


def _names(titles: list[str], file: TableFile, names: Collection[str]) -> list[str]:
    """Sought and mapped columns get their proper names, and the others their own in lower case.

    A list in `columns`, or a name that stands beside a period in several headings, is left for unstacking.
    """
    header = [" ".join(title.lower().split()) or f"column {count}" for count, title in enumerate(titles, 1)]
    mapped = {
        name.lower(): _positions(source, header, file.path, "columns")
        for name, source in file.columns.items()
        if isinstance(source, str) and not _is_stem(source, header)
    }
    spelt = {same_words(name): name for name in names}
    header = [name if name in names else spelt.get(same_words(name), name) for name in header]
    header = [f"{name} (unmapped)" if name in map(str.lower, file.columns) else name for name in header]
    for name, positions in mapped.items():
        for position in positions:
            header[position] = name
    if lost := [name for name in mapped if name not in header]:
        raise InputError(Problem(file.path, f"the column of {some(lost)} is mapped twice", "Correct `columns`"))
    counts = Counter(header)
    repeated = [name for name in counts if counts[name] > 1]
    if twice := [n for n in repeated if n in names or n in mapped or not names or split_heading(n).period]:
        raise InputError(Problem(file.path, f"repeats the column name {some(twice)}", "Name each column once"))
    return [f"{name} (column {count})" if counts[name] > 1 else name for count, name in enumerate(header, 1)]


def _is_stem(source: str, header: Sequence[str]) -> bool:
    words = same_words(source)
    return words not in map(same_words, header) and any(same_words(split_heading(n).stem) == words for n in header)


def _positions(name: str, header: Sequence[str], path: str, setting: str) -> list[int]:
    for key in (str.lower, same_words, plain):
        if positions := [position for position, heading in enumerate(header) if key(heading) == key(name.strip())]:
            return positions
    raise InputError(Problem(path, f"has no column {name}; its columns are {some(header, 20)}", f"Correct `{setting}`"))


def _without_notes(body: Rows, header: list[list[str]], width: int, path: str, findings: Findings) -> Rows:
    """Leave out repeats of the header, and lone cells that read as comments or end the table as sentences."""
    notes = []
    at_end = True
    for number, row in reversed(body.items()):
        lone = width > 1 and len(row) - row.count("") == 1
        text = "".join(row) if lone else ""
        at_end = at_end and lone
        apart = number - 1 not in body or len(row) == 1 or text.count(" ") > 4
        if row[:width] in header or _NOTE.match(text) or (at_end and apart and " " in text):
            notes.append(number)
    if notes:
        findings.note(f"{path}: left out {rows_named(notes[::-1])}, as notes or repeats of the header.", warn=True)
    left_out = set(notes)
    return {number: row for number, row in body.items() if number not in left_out}


def _refuse_ragged(sheet: Sheet, least: int, most: int, path: str) -> None:
    remedy = f"Give each row a cell for each column, and quote text that holds {sheet.separator!r}"
    if ragged := [(n, row) for n, row in sheet.rows.items() if len(row) < least or any(row[most:])]:
        causes = ((n, f"has {len(row)} cells, and the header has {most}") for n, row in ragged[:1000])
        raise InputError(*(Problem(f"{path}, row {number}", cause, remedy) for number, cause in causes))


def _note_outside(rows: Rows, header_rows: range, body: Rows, width: int, path: str, findings: Findings) -> None:
    """Say how the header was read, and which numbers lie above it or to its right."""
    if len(header_rows) > 1:
        findings.note(f"{path}: {rows_named(header_rows)} were read as the header.")
    above = {number: rows[number] for number in range(header_rows.start) if number in rows}
    beside = {number: row[width:] for number, row in body.items() if len(row) > width}
    for outside, place in ((above, "above the header"), (beside, "in columns that have no heading")):
        if numbers := [n for n, row in outside.items() if any(re.fullmatch(r"[\d.,]+", cell) for cell in row)]:
            findings.note(f"{path}: left out the numbers {place}, in {rows_named(numbers)}.", warn=True)


def _framed(body: Rows, header: list[str], sheet: Sheet, path: str, findings: Findings) -> pd.DataFrame:
    width = len(header)
    shared = []
    rows = {number: row if len(row) == width else (row + [""] * width)[:width] for number, row in body.items()}
    for (number, column), text in sheet.merged_numbers.items():
        if number in rows and column < width:
            if _is_label(header[column]):
                rows[number][column] = text
            else:
                shared.append(number)
    if shared:
        findings.warn(
            f"{path}: a number merged over several rows counts in the first, and not in {rows_named(shared)}."
        )
    return pd.DataFrame(list(rows.values()), index=pd.Index(list(rows), dtype=int), columns=header, dtype=str)


def _is_label(name: str) -> bool:
    """Whether a column's numbers are no counts, and so belong to each row that they are merged over."""
    is_year = name == "year_start" or (is_called(name, "heading.year") and " " not in name)
    return is_year or name == "level" or name.endswith("_id") or is_date_heading(name)


def _filled_down(cells: pd.DataFrame, file: TableFile) -> pd.DataFrame:
    names = [column_named(name, cells, file, "fill_down") for name in file.fill_down]
    return cells.assign(**{name: cells[name].where(cells[name] != "").ffill().fillna("") for name in names})


def _chosen(cells: pd.DataFrame, file: TableFile, findings: Findings) -> pd.DataFrame:
    for setting, choices in (("without", file.without), ("only", file.only)):
        cells_before = cells
        for name, values in choices.items():
            column = (cells if setting == "only" else cells_before)[column_named(name, cells, file, setting)]
            named = as_id(pd.Series(_as_tuple(values), dtype=str)).str.casefold()
            cell_values = as_id(column).str.casefold()
            if len(absent := named[~named.isin(cell_values)]):
                cause = f"has no row whose {name} is {some(absent)}; there are {some(column.unique(), 20)}"
                raise InputError(Problem(file.path, cause, f"Correct `{setting}`"))
            dropped = column[cell_values.isin(named) != (setting == "only")]
            if len(dropped):
                what = f"{len(dropped):,} rows whose {name} is {some(dropped.unique())}"
                findings.note(f"{file.path}: `{setting}` leaves out {what} ({rows_named(dropped.index)}).")
            cells = cells.drop(index=dropped.index, errors="ignore")
    return cells


def _with_constants(cells: pd.DataFrame, file: TableFile) -> pd.DataFrame:
    constants = {name.lower(): value for name, value in file.constants.items()}
    if present := [name for name in constants if name in cells]:
        raise InputError(Problem(file.path, f"has its own column {some(present)}", "Remove it from `constants`"))
    return cells.assign(**{name: pd.Series(value, cells.index, dtype=str) for name, value in constants.items()})
