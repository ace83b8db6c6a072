"""Find the table in a sheet: its header, its columns' names and its rows."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import islice

import pandas as pd

from malariacube.readers.sheets import TOP, Rows, Score, Sheet, read_sheet
from malariacube.readers.spelling import as_id, plain, rows_named
from malariacube.schemas.errors import Findings, InputError, Problem, some
from malariacube.schemas.files import TableFile

_NOTE = re.compile(r"[#*†‡]|(sources?|notes?|fontes?|fuentes?|notas?|data from|last updated)\b", re.IGNORECASE)


def find_cells(
    file: TableFile, findings: Findings, names: Collection[str] = (), optional: Collection[str] = ()
) -> tuple[pd.DataFrame, str | None]:
    """The cells and the file's separator. `names` are the columns to look for, in any spelling."""
    wanted = {plain(name) for name in (*names, *file.columns.values(), *file.only)}

    def score(row: Sequence[str]) -> int:
        return len(wanted.intersection(plain(cell) for cell in row[:1000] if len(cell) < 200))

    sheet = read_sheet(file, score, findings)
    if not sheet.rows:
        raise InputError(Problem(file.path, "is empty", "Add a header and rows"))
    start = _header_row(sheet.rows, score)
    titles = sheet.rows[start][: _reach(sheet.rows[start])]
    header = _names(titles, file, names)
    body = _without_notes({n: row for n, row in sheet.rows.items() if n > start}, titles, file.path, findings)
    if sheet.separator:
        needed = max((at + 1 for at, name in enumerate(header) if name not in optional), default=0)
        _refuse_ragged(Sheet(body, sheet.separator), needed, len(sheet.rows[start]), file.path)
    width = len(header)
    rows = [row if len(row) == width else (row + [""] * width)[:width] for row in body.values()]
    cells = pd.DataFrame(rows, index=pd.Index(list(body), dtype=int), columns=header, dtype=str)
    unused = [name for name, title in zip(header, titles, strict=True) if not title and (cells[name] == "").all()]
    return _with_constants(_chosen(cells.drop(columns=unused), file), file), sheet.separator


def _reach(row: Sequence[str]) -> int:
    """How far the filled cells go."""
    return next((at for at in range(len(row), 0, -1) if row[at - 1]), 0)


def _header_row(rows: Rows, score: Score) -> int:
    """The first with the most wanted names or, with none, the first that is as wide as the table."""
    top = dict(islice(rows.items(), TOP))
    usual = max(Counter(map(_reach, top.values())).items(), key=lambda item: item[::-1])[0]
    wide = {n: _reach(row) >= usual and 2 * sum(map(bool, row)) > usual for n, row in top.items()}
    scores = {n: score(row) for n, row in top.items()}
    first_wide = next((n for n in top if wide[n]), min(top))
    best = max(top, key=lambda n: (scores[n], wide[n]))
    return best if scores[best] > max(scores[first_wide], 1) else first_wide


def _names(titles: list[str], file: TableFile, names: Collection[str]) -> list[str]:
    """Wanted and mapped columns get their proper names, and the others their own in lower case."""
    header = [" ".join(title.lower().split()) or f"column {at}" for at, title in enumerate(titles, 1)]
    mapped = {name.lower(): _positions(own, header, file.path, "columns") for name, own in file.columns.items()}
    spelt = {plain(name): name for name in names}
    header = [name if name in names else spelt.get(plain(name), name) for name in header]
    header = [f"{name} (unmapped)" if name in mapped else name for name in header]
    for name, positions in mapped.items():
        for at in positions:
            header[at] = name
    if lost := [name for name in mapped if name not in header]:
        raise InputError(Problem(file.path, f"the column of {some(lost)} is mapped twice", "Correct `columns`"))
    counts = Counter(header)
    if twice := [n for n in counts if counts[n] > 1 and (n in names or n in mapped or not names or n[-1].isdigit())]:
        raise InputError(Problem(file.path, f"repeats the column name {some(twice)}", "Name each column once"))
    return [f"{name} (column {at})" if counts[name] > 1 else name for at, name in enumerate(header, 1)]


def _positions(own: str, header: Sequence[str], path: str, setting: str) -> list[int]:
    for key in (str.lower, plain):
        if found := [at for at, name in enumerate(header) if key(name) == key(own.strip())]:
            return found
    raise InputError(Problem(path, f"has no column {own}; its columns are {some(header, 20)}", f"Correct `{setting}`"))


def _without_notes(body: Rows, titles: list[str], path: str, findings: Findings) -> Rows:
    """Leave out repeats of the header, and lone cells that read as comments or end the table as sentences."""
    notes, at_end = [], True
    for number, row in reversed(body.items()):
        lone = len(titles) > 1 and len(row) - row.count("") == 1
        text = "".join(row) if lone else ""
        at_end = at_end and lone
        apart = number - 1 not in body or len(row) == 1 or text.count(" ") > 4
        if row[: len(titles)] == titles or _NOTE.match(text) or (at_end and apart and " " in text):
            notes.append(number)
    if notes:
        findings.warn(f"{path}: left out {rows_named(notes[::-1])}, as notes or repeats of the header.")
    left_out = set(notes)
    return {number: row for number, row in body.items() if number not in left_out}


def _refuse_ragged(sheet: Sheet, least: int, most: int, path: str) -> None:
    remedy = f"Give each row a cell for each column, and quote text that holds {sheet.separator!r}"
    if ragged := [(n, row) for n, row in sheet.rows.items() if len(row) < least or any(row[most:])]:
        causes = ((n, f"has {len(row)} cells, and the header has {most}") for n, row in ragged[:1000])
        raise InputError(*(Problem(f"{path}, row {number}", cause, remedy) for number, cause in causes))


def _chosen(cells: pd.DataFrame, file: TableFile) -> pd.DataFrame:
    renamed = {own.lower(): name for name, own in file.columns.items()}
    for own, values in file.only.items():
        column = cells.iloc[:, _positions(renamed.get(own.lower(), own), list(cells), file.path, "only")[0]]
        wanted = as_id(pd.Series([values] if isinstance(values, str) else values, dtype=str)).str.casefold()
        found = as_id(column).str.casefold()
        if len(absent := wanted[~wanted.isin(found)]):
            cause = f"has no row whose {own} is {some(absent)}; there are {some(column.unique(), 20)}"
            raise InputError(Problem(file.path, cause, "Correct `only`"))
        cells = cells[found.isin(wanted)]
    return cells


def _with_constants(cells: pd.DataFrame, file: TableFile) -> pd.DataFrame:
    constants = {name.lower(): value for name, value in file.constants.items()}
    if present := [name for name in constants if name in cells]:
        raise InputError(Problem(file.path, f"has its own column {some(present)}", "Remove it from `constants`"))
    return cells.assign(**{name: pd.Series(value, cells.index, dtype=str) for name, value in constants.items()})
