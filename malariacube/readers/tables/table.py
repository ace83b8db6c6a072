"""The one reader of users' tables."""

import math
from collections.abc import Collection

import pandas as pd
import pandera.pandas as pa

from malariacube.readers.tables import layout, spelling
from malariacube.readers.tables.aliases import with_aliases
from malariacube.readers.tables.cells import column_named, find_cells
from malariacube.readers.tables.dating import date_columns, dated
from malariacube.readers.tables.layout import MIXED, PART, ROW, WRITTEN
from malariacube.readers.tables.place_words import is_place_heading
from malariacube.readers.tables.spelling import as_id as as_id
from malariacube.readers.tables.sums import Sums, with_mixed_counted
from malariacube.readers.tables.values import Typing
from malariacube.readers.tables.wide import lengthened
from malariacube.schemas.errors import Findings, InputError, Problem, some
from malariacube.schemas.files import TableFile


def read_table(
    file: TableFile, schema: pa.DataFrameSchema, findings: Findings, units: Collection[str] = ()
) -> pd.DataFrame:
    """The table, indexed by row number in the file, with the schema's columns typed and checked.

    Other columns stay as text. An optional column that the file lacks is blank. Faulty rows are
    reported to `findings` and left out; a table that cannot be read at all raises `InputError`.
    A row with a column for each year becomes several rows, which share its number, and rows that are added up
    take the number of their first. Rows of totals are left out with a warning; `units` are ids and names that are
    real, however much they look like one.
    """
    rows, sums = read_dated(file, schema, findings, units)
    table = sums.of(rows).set_index(ROW).rename_axis(None)
    whole = [name for name, column in schema.columns.items() if layout.is_whole(column)]
    kinds = {name: "Int64" if table[name].isna().any() else "int64" for name in whole}
    return table[layout.file_columns(table)].astype(kinds)


def read_dated(
    file: TableFile, schema: pa.DataFrameSchema, findings: Findings, units: Collection[str] = ()
) -> tuple[pd.DataFrame, Sums]:
    """The typed rows, each with the part of its year that it covers, and the rules by which they add up to years."""
    optional = [name for name, column in schema.columns.items() if not column.required]
    cells, separator, _ = find_cells(file, findings, list(schema.columns), optional)
    headings = list(cells)
    parts = part_columns(cells, file)
    findings.note(f"{file.path}: {len(cells):,} rows were read.")
    cells = lengthened(cells.rename_axis(ROW).reset_index(), schema, file, findings)
    dates = date_columns(cells, schema, parts)
    cells = layout.without_totals(cells, schema, dates, units, file.path, findings)
    _note_unused_numbers(cells, [*schema.columns, *dates, *parts], file.path, findings)
    cells, calendar = dated(cells, dates, file, findings)
    if missing := [name for name in schema.columns if name not in cells and name not in optional]:
        cause = f"has no column {some(missing)}; its columns are {some(headings, 20)}"
        remedy = "Rename the columns, map them with `columns`, or give a value for all rows in `constants`"
        raise InputError(Problem(file.path, cause, remedy))
    if "species" in cells and "species" in schema.columns and "cases" in schema.columns:
        cells = with_mixed_counted(cells, file, findings)
    places = [name for name in _place_columns(cells, schema, file) if name not in parts]
    cells = with_aliases(_with_places_filled(cells, places), file, findings)

    parts = [WRITTEN if name == "unit_id" else name for name in parts]
    parts += [name for name in (PART, MIXED) if name in cells]
    if fixed := [name for name in parts if name in schema.columns]:
        raise InputError(Problem(file.path, f"cannot be added up over {some(fixed)}", "Correct `add_up`"))
    sums = Sums(schema, file, findings, calendar, places, parts, list(dates))
    return Typing(cells, file, separator, findings).apply(schema), sums


def read_cells(file: TableFile, findings: Findings | None = None) -> pd.DataFrame:
    """Every cell as trimmed text, under lower-case column names, indexed by row number in the file."""
    return find_cells(file, findings or Findings()).cells


def part_columns(cells: pd.DataFrame, file: TableFile) -> list[str]:
    """The columns that `add_up` names."""
    names = () if isinstance(file.add_up, bool) else file.add_up
    return list(dict.fromkeys(column_named(name, cells, file, "add_up") for name in names))


def _place_columns(cells: pd.DataFrame, schema: pa.DataFrameSchema, file: TableFile) -> list[str]:
    if "unit_id" not in cells:
        return []
    if file.within is None:
        names = [name for name in layout.file_columns(cells) if is_place_heading(name)]
    else:
        names = [column_named(name, cells, file, "within") for name in file.within]
    return [name for name in dict.fromkeys(names) if name not in schema.columns]


def _with_places_filled(cells: pd.DataFrame, places: list[str]) -> pd.DataFrame:
    """A unit that lies in one province only is in it in every row, written or not."""
    for name in places:
        written = cells[name].where(cells[name] != "").groupby(cells["unit_id"])
        cells = cells.assign(**{name: written.transform("first").where(written.transform("nunique") == 1, cells[name])})
    return cells


def _note_unused_numbers(cells: pd.DataFrame, used: Collection[str], path: str, findings: Findings) -> None:
    unused = [name for name in layout.file_columns(cells) if name not in used and holds_numbers(cells[name])]
    if unused:
        findings.note(f"{path}: these columns hold numbers, and were not used: {some(unused, 60)}.")


def holds_numbers(column: pd.Series) -> bool:
    """Whether most of a column's filled cells are numbers."""
    texts = [
        spelling.without_footnote(text).rstrip("% ") for text in column.unique()[:200] if not spelling.is_blank(text)
    ]
    numbers = sum(any(not math.isnan(spelling.as_number(text, mark)) for mark in ".,") for text in texts)
    return 2 * numbers > len(texts)
