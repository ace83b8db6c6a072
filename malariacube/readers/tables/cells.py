"""Find the table in a sheet: its columns' names, and the rows that the settings choose."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import chain, takewhile
from pathlib import Path

import pandas as pd

from malariacube.readers.files import files_meant
from malariacube.readers.tables.captions import Caption, Place
from malariacube.readers.tables.dating import is_date_heading
from malariacube.readers.tables.header import find_header, reach
from malariacube.readers.tables.rows import Rows, Score, Sheet
from malariacube.readers.tables.sheets import read_sheet
from malariacube.readers.tables.spelling import (
    YEAR_IN_NAME,
    as_id,
    is_number,
    is_total,
    plain,
    rows_named,
    without_magnitude,
)
from malariacube.readers.tables.wide import same_words, split_heading
from malariacube.readers.vocabulary import is_called, pattern
from malariacube.schemas.errors import Findings, InputError, Problem, some
from malariacube.schemas.files import TableFile

_NOTE = re.compile(rf"[#*†‡]|{pattern('note')}\b", re.IGNORECASE)
_LEAST_IN_SENTENCE = 6  # words


@dataclass(frozen=True)
class FileTable:
    """The table in one file or sheet."""

    cells: pd.DataFrame
    separator: str | None
    titles: dict[str, str]
    """Each column's heading as the file writes it."""
    captions: list[Caption]
    """Its titles and notes, and the names of its sheet and its file."""
    label: str
    """What messages call it."""
    year: int | None = None
    """Of a table in parts: the year that this part is named for."""


def find_cells(
    file: TableFile, findings: Findings, names: Collection[str] = (), optional: Collection[str] = ()
) -> FileTable:
    """As `find_parts`, for a table that must be in one piece."""
    first, *others = find_parts(file, findings, names, optional)
    if others:
        cause = f"stands for several tables ({some(part.label for part in (first, *others))})"
        raise InputError(Problem(file.path, cause, "Name one file, and one `sheet`"))
    return first


def find_parts(
    file: TableFile, findings: Findings, names: Collection[str] = (), optional: Collection[str] = ()
) -> list[FileTable]:
    """The table in each file and sheet that the settings stand for. `names` are the columns to look for."""
    sources = [text for source in file.columns.values() for text in _as_tuple(source)]
    sought = {plain(name) for name in (*names, *sources, *file.only, *file.without)}

    def score(row: Sequence[str]) -> int:
        return len(sought.intersection(plain(without_magnitude(cell)) for cell in row[:1000] if len(cell) < 200))

    paths = files_meant(file.path)
    parts = []
    for path, year in paths.items():
        one_file = file.model_copy(update={"path": path})
        first = read_sheet(one_file, score, findings)
        others = (read_sheet(one_file.model_copy(update={"sheet": name}), score, findings) for name in first.series[1:])
        for sheet in chain([first], others):
            is_named_for_year = bool(first.series) or "{year}" in (file.sheet or "")
            years = [int(text) for text in YEAR_IN_NAME.findall(sheet.name) if is_named_for_year]
            labelled = one_file.model_copy(update={"path": f"{path} (sheet {sheet.name})" if first.series else path})
            table = _table_in(sheet, labelled, score, names, optional, findings, len(paths) > 1 or bool(first.series))
            captions = [*table.captions, Caption(Place.SHEET, sheet.name), Caption(Place.FILE, Path(path).stem)]
            parts.append(replace(table, captions=captions, year=years[0] if len(years) == 1 else year))
    return parts


def _table_in(
    sheet: Sheet,
    file: TableFile,
    score: Score,
    names: Collection[str],
    optional: Collection[str],
    findings: Findings,
    is_part: bool,
) -> FileTable:
    if not sheet.rows:
        raise InputError(Problem(file.path, "is empty", "Add a header and rows"))
    padded_titles, header_rows = find_header(sheet.rows, score)
    titles = padded_titles[: reach(padded_titles)]
    header = _names(titles, file, names)
    body = {number: row for number, row in sheet.rows.items() if number >= header_rows.stop}
    repeats = [sheet.rows[number][: len(titles)] for number in header_rows if number in sheet.rows]
    needed = max((count for count, name in enumerate(header, 1) if name not in optional), default=0)
    notes = _note_rows(body, len(titles), needed if sheet.separator else 0)
    if left_out := [number for number, row in body.items() if number in notes or row[: len(titles)] in repeats]:
        findings.note(f"{file.path}: left out {rows_named(left_out)}, as notes or repeats of the header.")
    for number in left_out:
        del body[number]
    if sheet.separator:
        _refuse_ragged(Sheet(body, sheet.separator), needed, len(padded_titles), file.path)
    _note_outside(sheet.rows, header_rows, body, len(header), file.path, findings)
    cells = _framed(body, header, sheet, file.path, findings)
    unused = [name for name, title in zip(header, titles, strict=True) if not title and (cells[name] == "").all()]
    cells = _filled_down(cells.drop(columns=unused), file)
    cells = _chosen(cells, file, findings, is_part)
    cells = cells.drop(columns=[column_named(name, cells, file, "ignore") for name in file.ignore])
    if file.ignore:
        findings.note(f"{file.path}: `ignore` passes over the columns {some(file.ignore, 20)}.")
    written = {name: " ".join(title.split()) or name for name, title in zip(header, titles, strict=True)}
    places = dict.fromkeys(range(header_rows.start), Place.TITLE) | dict.fromkeys(sorted(notes), Place.NOTE)
    joint = f"{(sheet.separator or '').strip()} "
    captions = [
        Caption(place, joint.join(filter(None, sheet.rows[n]))) for n, place in places.items() if n in sheet.rows
    ]
    return FileTable(_with_constants(cells, file), sheet.separator, written, captions, file.path)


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
    absent = {words: name for words, name in spelt.items() if name not in header}
    header = [absent.get(same_words(without_magnitude(name)), name) for name in header]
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
    for key in (str.lower, same_words, plain, lambda heading: same_words(without_magnitude(heading))):
        if positions := [position for position, heading in enumerate(header) if key(heading) == key(name.strip())]:
            return positions
    raise InputError(Problem(path, f"has no column {name}; its columns are {some(header, 20)}", f"Correct `{setting}`"))


def _note_rows(body: Rows, width: int, needed: int) -> set[int]:
    """Lone cells that read as comments, and the sentences that end the table. `needed` cells make a whole row."""
    if width < 2:
        return set()
    lone = {number: "".join(row) for number, row in body.items() if len(row) - row.count("") == 1}
    notes = {number for number, text in lone.items() if _NOTE.match(text)}
    without_numbers = list(takewhile(lambda n: n in lone or not any(map(is_number, body[n])), reversed(body)))
    last_of_table = next((n for n in reversed(body) if n < min(without_numbers, default=0)), None)
    has_ended = last_of_table is not None and any(map(is_total, body[last_of_table][:2]))
    for number in reversed(without_numbers if last_of_table is not None else []):
        text = " ".join(body[number])
        has_ended |= number - 1 not in body or bool(_NOTE.match(text))
        if len(text.split()) >= _LEAST_IN_SENTENCE and (has_ended or len(body[number]) < needed):
            notes.add(number)
    for number in takewhile(lambda n: n in lone or n in notes, reversed(body)):
        text = lone.get(number, "")
        is_apart = has_ended or number - 1 not in body or len(body[number]) == 1
        if " " in text and (is_apart or len(text.split()) >= _LEAST_IN_SENTENCE):
            notes.add(number)
    return notes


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


def _chosen(cells: pd.DataFrame, file: TableFile, findings: Findings, is_part: bool) -> pd.DataFrame:
    """A value that no row has is a slip, unless the table `is_part` of one whose other parts may have it."""
    for setting, choices in (("without", file.without), ("only", file.only)):
        cells_before = cells
        for name, values in choices.items():
            column = (cells if setting == "only" else cells_before)[column_named(name, cells, file, setting)]
            named = as_id(pd.Series(_as_tuple(values), dtype=str)).str.casefold()
            cell_values = as_id(column).str.casefold()
            absent = named[~named.isin(cell_values)]
            if len(absent) and is_part and (setting == "without" or len(absent) < len(named)):
                findings.note(f"{file.path}: has no row whose {name} is {some(absent)}, which `{setting}` names.")
            elif len(absent):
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
