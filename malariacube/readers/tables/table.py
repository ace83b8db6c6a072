"""The one reader of users' tables."""

from collections.abc import Collection
from typing import NamedTuple

import pandas as pd
import pandera.pandas as pa

from malariacube.readers.tables import layout
from malariacube.readers.tables.aliases import with_aliases
from malariacube.readers.tables.calendars import Step
from malariacube.readers.tables.captions import Caption, Place, captions_in_columns, note_captions
from malariacube.readers.tables.cells import FileTable, column_named, find_parts
from malariacube.readers.tables.compound import with_cells_split
from malariacube.readers.tables.dashes import with_dashes_read
from malariacube.readers.tables.dating import date_columns, dated, has_years
from malariacube.readers.tables.layout import MIXED, PART, ROW, SIGN, STEP, STEPS, WRITTEN
from malariacube.readers.tables.part_years import with_part_years
from malariacube.readers.tables.place_words import is_place_heading
from malariacube.readers.tables.qualifiers import Qualifiers
from malariacube.readers.tables.running_totals import without_running_totals
from malariacube.readers.tables.spelling import as_id as as_id
from malariacube.readers.tables.stated_totals import StatedTotals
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
    take the number of their first. Rows of totals are compared with their parts and left out; `units` are ids and
    names that are real, however much they look like one.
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
    tables = [
        _typed(part, file, schema, units, findings)
        for part in find_parts(file, findings, list(schema.columns), optional)
    ]
    places, parts, dates = (
        list(dict.fromkeys(name for table in tables for name in getattr(table.sums, role)))
        for role in ("places", "parts", "dates")
    )
    rows = tables[0].rows
    if len(tables) > 1:
        defaults = dict.fromkeys([*places, *parts], "") | {MIXED: False, SIGN: 1}
        rows = pd.concat([table.rows for table in tables], ignore_index=True).fillna(defaults)
        rows[STEPS] = rows.groupby(layout.groups(rows, [n for n in ("year", STEP) if n in rows]))[STEPS].transform(
            "max"
        )
    sums = Sums(schema, file, findings, tables[0].sums.calendar, places, parts, dates)
    claims = {name: claim for table in tables for name, claim in table.cumulative_claims.items()}
    rows = without_running_totals(rows, sums, claims)
    if STEP in rows and (rows[STEP] == Step.YEAR).all():
        findings.yearly_tables.append(file)
    if totals := [f"`{name}` adds up to {_total(rows, name):,.0f}" for name in claims]:
        findings.note(f"{file.path}: over all the rows that were read, {some(totals, 20)}.")
    return rows, sums


class _TypedTable(NamedTuple):
    """One file or sheet."""

    rows: pd.DataFrame
    sums: Sums
    cumulative_claims: dict[str, Caption | None]
    """Each column of counts, with any words that call it cumulative."""


def _typed(
    table: FileTable, file: TableFile, schema: pa.DataFrameSchema, units: Collection[str], findings: Findings
) -> _TypedTable:
    findings.unit_headings[file.path] = table.titles.get("unit_id", "")
    file = file.model_copy(update={"path": table.label})
    parts = part_columns(table.cells, file)
    findings.note(f"{file.path}: {len(table.cells):,} rows were read.")
    note_captions(table.captions, file.path, findings)
    wide = table.cells.rename_axis(ROW).reset_index()
    cells, total_columns = lengthened(wide, schema, file, findings)
    cells = with_cells_split(cells, schema, file.path, findings)
    dates = date_columns(cells, schema, parts)
    if table.year and "year" in schema.columns and "year" not in cells and not has_years(cells, dates):
        cells = cells.assign(year=str(table.year))
        dates = date_columns(cells, schema, parts)
    stated_totals = StatedTotals(file, table.separator, findings)
    cells = stated_totals.without_total_rows(cells, schema, dates, units)
    unread = [name for name in layout.file_columns(cells) if name not in (*schema.columns, *dates, *parts)]
    if unused_numbers := [name for name in unread if layout.holds_numbers(cells[name])]:
        findings.note(f"{file.path}: these columns hold numbers, and were not used: {some(unused_numbers, 60)}.")
    stated_totals.compare_columns(wide, total_columns, is_whole=not (unused_numbers or file.ignore))
    captions = table.captions + captions_in_columns(
        cells[[name for name in (*unread, *parts) if name not in schema.columns]]
    )

    cells, calendar = dated(cells, dates, file, findings)
    if missing := [name for name, column in schema.columns.items() if name not in cells and column.required]:
        cause = f"has no column {some(missing)}; its columns are {some(table.cells, 20)}"
        remedy = "Rename the columns, map them with `columns`, or give a value for all rows in `constants`"
        raise InputError(Problem(file.path, cause, remedy))
    cells = with_dashes_read(cells, schema, captions, stated_totals.all_agree, file, findings)
    if "species" in cells and "species" in schema.columns and "cases" in schema.columns:
        cells = with_mixed_counted(cells, file, findings)
    places = [name for name in _place_columns(cells, schema, file) if name not in parts]
    cells = with_aliases(_with_places_filled(cells, places), file, findings)
    parts = [WRITTEN if name == "unit_id" else name for name in parts]
    parts += [name for name in (PART, MIXED) if name in cells]
    if fixed := [name for name in parts if name in schema.columns]:
        raise InputError(Problem(file.path, f"cannot be added up over {some(fixed)}", "Correct `add_up`"))

    qualifiers = Qualifiers(cells, schema, table.titles, captions, file, findings)
    rows = Typing(cells, file, table.separator, findings, qualifiers.in_own_unit).apply(schema)
    qualifiers.note_columns()
    counts = [name for name in qualifiers.counts if name in cells and name == layout.value_of(name)]
    if counts and "year" in schema.columns and "examined" not in schema.columns:
        headings = [Caption(Place.HEADING, table.titles[name]) for name in counts if name in table.titles]
        is_calendar_year = calendar.first_month == 1 and not calendar.ethiopian
        rows = with_part_years(rows, [*headings, *captions] if is_calendar_year else [], file, findings)
    sums = Sums(schema, file, findings, calendar, places, parts, list(dates))
    return _TypedTable(rows, sums, {name: qualifiers.speaking_of(name, "cumulative") for name in counts})


def _total(rows: pd.DataFrame, name: str) -> float:
    return (rows[name] * rows.get(SIGN, 1)).sum()


def read_cells(file: TableFile, findings: Findings | None = None) -> pd.DataFrame:
    """Every cell as trimmed text, under lower-case column names, indexed by row number in the file."""
    return pd.concat([part.cells for part in find_parts(file, findings or Findings())]).fillna("")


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
