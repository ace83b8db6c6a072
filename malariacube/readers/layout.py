"""Bring a table to one row for each thing and year: unstack wide columns, drop totals, add up months."""

import calendar
import re
from collections.abc import Callable, Collection

import numpy as np
import pandas as pd
import pandera.pandas as pa

from malariacube.readers import spelling
from malariacube.readers.spelling import Period, rows_named
from malariacube.schemas.errors import Findings, InputError, Problem, some
from malariacube.schemas.files import TableFile

ROW, HEADING, MONTH = " row", " heading", " month"
"""Working columns: a row's number in the file, the wide column that it came from, and its month or zero.
No file's column starts with a space."""
DATES = ("month", "date", "period")
"""Columns that can date a row of a yearly table."""


def is_text(column: pa.Column) -> bool:
    return "str" in str(column.dtype)


def is_whole(column: pa.Column) -> bool:
    return "int" in str(column.dtype).lower()


def each(text: pd.Series, function: Callable[[str], object]) -> pd.Series:
    """`function` of every cell, worked out once for each spelling."""
    codes, spellings = pd.factorize(text)
    return pd.Series([function(cell) for cell in spellings], dtype=object).take(codes).set_axis(text.index)


def date_columns(cells: pd.DataFrame, schema: pa.DataFrameSchema) -> list[str]:
    """The columns that give the year and the month, unless the schema reads months for itself."""
    if "year" not in schema.columns or any(name in schema.columns for name in DATES):
        return []
    return [name for name in (("year", "month") if "year" in cells else DATES) if name in cells][:2]


def lengthened(cells: pd.DataFrame, schema: pa.DataFrameSchema) -> pd.DataFrame:
    """Where the column of values is absent, columns named for years, months or species hold them."""
    numbers = [name for name, column in schema.columns.items() if not is_text(column) and not is_whole(column)]
    absent = [name for name in numbers if name not in cells]
    absent = [name for name in absent if schema.columns[name].required] or absent * (len(numbers) == 1)
    if len(absent) != 1:
        return cells
    [value] = absent
    headings = {name: re.sub(rf"^(x|yr?|{re.escape(value)})[ _]?(?=\d{{4}})| \[yr\d+\]$", "", name) for name in cells}
    dated = {name: text for name, text in headings.items() if spelling.as_period(text, "dmy")}
    species = {name: name for name in cells if spelling.as_species(name) in ("pf", "pv")}
    months = {name: text for name, text in dated.items() if not re.fullmatch(r"\d{4}(\.0)?", text)}
    if "year" in schema.columns and months and "month" not in cells:
        key, wide = "month", months
    elif "year" in schema.columns and dated and "year" not in cells:
        key, wide = "year", dated
    elif "species" in schema.columns and species and "species" not in cells:
        key, wide = "species", species
    else:
        return cells
    long = cells.melt([name for name in cells if name not in wide], list(wide), HEADING, value, ignore_index=False)
    long = long.assign(**{key: long[HEADING].map(wide)}).sort_index(kind="stable").reset_index(drop=True)
    return long if schema.columns[value].nullable else long[~each(long[value], spelling.is_blank).astype(bool)]


def without_totals(
    cells: pd.DataFrame, schema: pa.DataFrameSchema, units: Collection[str], path: str, findings: Findings
) -> pd.DataFrame:
    """Leave out rows that say "Total" in place of a unit, a date or a species, unless one of `units` is called that."""
    ids = [name for name in schema.columns if name in cells and (name.endswith("_id") or name in ("country", "unit"))]
    total = pd.Series(False, cells.index)
    for name in ids:
        total |= each(cells[name], lambda text: spelling.is_total(text) and text not in units).astype(bool)
    for name in date_columns(cells, schema):
        total |= each(cells[name], spelling.is_total).astype(bool)
    if "species" in cells and "species" in schema.columns and schema.columns["species"].checks:
        said = cells["species"].str.lower()
        allowed = all(check(pd.Series(["total"])).check_passed for check in schema.columns["species"].checks)
        total |= (said == "total") & (not allowed)
    key = ids or [name for name, column in schema.columns.items() if name in cells and not column.nullable]
    for name in cells.columns.drop([ROW, HEADING], errors="ignore") if key else ():
        unnamed = cells[name][
            (cells[key[0]] == "") | (not ids and name == key[0] and not is_text(schema.columns[name]))
        ]
        total[unnamed.index] |= each(unnamed, spelling.is_total).astype(bool)
    if total.all() and len(total):
        raise InputError(Problem(path, "has only rows of totals", "Give each row its own unit, year and species"))
    if total.any():
        findings.warn(f"{path}: left out {rows_named(cells[ROW][total])}, as totals of other rows.")
    return cells[~total]


def dated(cells: pd.DataFrame, schema: pa.DataFrameSchema, file: TableFile, findings: Findings) -> pd.DataFrame:
    """Turn dates into `year` and `MONTH`. Rows with a faulty month are reported and left out."""
    names = date_columns(cells, schema)
    year, month = cells.get("year", pd.Series("", cells.index, dtype=str)), pd.Series(0, cells.index)
    faulty = pd.Series(False, cells.index)
    for name in names:
        text = each(cells[name], spelling.without_serial).astype(str) if name == "date" else cells[name]
        periods = _periods(text, name, file)
        own_year, own_month = periods["year"].astype(str), periods["month"]
        if name != "month" and _stamps_years(text, periods, name):
            own_month = own_month * 0
        clash = (name != "year") & (periods["year"] > 0) & year.str.fullmatch(r"\d{4}") & (year != own_year)
        unread = (name != "year") & (cells[name] != "") & (periods == 0).all(axis=1)
        for wrong, cause, remedy in (
            (own_month < 0, "whose day and month could be either way round", 'Set `date_order` to "dmy" or "mdy"'),
            (unread, "which is not a month or a date", "Write it as in 2020-01, with all four digits of the year"),
            (clash, "which is not in the row's year", "Correct one of them"),
        ):
            if wrong.any():
                where = f"{file.path}, {rows_named(cells[ROW][wrong])}"
                findings.problem(where, f"`{name}` is {cells[name][wrong].iloc[0]!r}, {cause}", remedy)
            faulty |= wrong
        year, month = year.mask(periods["year"] > 0, own_year), month.mask(own_month > 0, own_month)
    if "year" not in cells and (year == "").all() and not faulty.any() and (len(cells) or not names):
        return cells.assign(**{MONTH: month})
    return cells.assign(**{"year": year, MONTH: month})[~faulty]


def _periods(text: pd.Series, name: str, file: TableFile) -> pd.DataFrame:
    codes, spellings = pd.factorize(text)
    order = file.date_order or spelling.order_shown(spellings)

    def period(cell: str) -> Period:
        if name == "month" and re.fullmatch(r"(0?[1-9]|1[0-2])(\.0+)?", cell):
            return Period(0, int(float(cell)))
        return spelling.as_period(cell, order) or Period(0, 0)

    parts = np.array([period(cell) for cell in spellings], int).reshape(-1, 2)
    return pd.DataFrame(parts[codes], text.index, ["year", "month"])


def _stamps_years(text: pd.Series, periods: pd.DataFrame, name: str) -> bool:
    """Whether the dates stand for whole years: one day of the year under `year`, or else its first or last."""
    days = {tuple(re.findall(r"\d+|[^\W\d]+", re.sub(r"\d{4}|[T ]\d\d?:.*", " ", cell))) for cell in text.unique()}
    days -= {()}
    if len(days) != 1:
        return False
    [day] = days
    numbers = {int(part) for part in day if part.isdecimal()}
    months = set(periods["month"]) - {0}
    return name == "year" or (len(day) == 2 and ((months, numbers) == ({1}, {1}) or (months == {12} and 31 in numbers)))


def by_year(table: pd.DataFrame, schema: pa.DataFrameSchema, file: TableFile, findings: Findings) -> pd.DataFrame:
    """Add up the counts of each year's monthly rows, and average their other numbers."""
    monthly = table[table[MONTH] > 0]
    if monthly.empty:
        return table
    keys = [name for name, column in schema.columns.items() if is_text(column) or is_whole(column)]
    numbers = [name for name in schema.columns if name not in keys]
    counts = [name for name in numbers if (schema.columns[name].metadata or {}).get("adds")]
    counts = [name for name in counts if "population" not in name]
    group = monthly.groupby(keys, dropna=False, sort=False).ngroup()
    first = monthly[~group.duplicated()].set_axis(group.unique())

    def label(year: int) -> str:
        return ", ".join(str(value) for value in first.loc[year, keys].dropna()).replace(".0", "")

    twice = pd.concat([group, monthly[MONTH]], axis=1).duplicated(keep=False)
    for year, rows in monthly[twice].groupby(group[twice]):
        cause = f"duplicate rows for {label(year)} in {some(calendar.month_name[m] for m in rows[MONTH].unique())}"
        findings.problem(f"{file.path}, {rows_named(rows[ROW])}", cause, "Give one row for each month")

    given = monthly[counts or numbers].notna()
    months = given.groupby(group).sum()
    short = ((months > 0) & (months < 12)).any(axis=1)
    whole = given | (months == 0).loc[group].to_numpy()
    present = monthly[MONTH][whole.all(axis=1) & short[group].to_numpy()].groupby(group).agg(set)
    gaps = {
        year: f"{label(year)} lacks "
        + some((calendar.month_name[m] for m in range(1, 13) if m not in present.get(year, ())), 12)
        for year in short.index[short][:1000]
    }
    _report_gaps(gaps, int(short.sum()), first[ROW], file, findings)

    first[numbers] = monthly[numbers].groupby(group).mean()
    if file.missing_months == "scale":
        first[counts] *= 12
    else:
        first[counts] = monthly[counts].groupby(group).sum(min_count=1)
    if file.missing_months == "unknown":
        first.loc[short, numbers] = np.nan
        first = first[
            ~short | all(schema.columns[name].nullable or not schema.columns[name].required for name in numbers)
        ]
    return pd.concat([table[table[MONTH] == 0], first]).sort_values(ROW, kind="stable")


def _report_gaps(gaps: dict[int, str], count: int, rows: pd.Series, file: TableFile, findings: Findings) -> None:
    if file.missing_months == "refuse":
        remedy = 'Add the missing months, or set `missing_months` to "unknown", "zero" or "scale"'
        for year, gap in gaps.items():
            findings.problem(f"{file.path}, row {rows[year]}", gap, remedy)
    elif gaps:
        done = {"unknown": "are taken as unknown", "zero": "count them as zero", "scale": "are scaled up to twelve"}
        shown = "; ".join(list(gaps.values())[:5])
        findings.warn(
            f"{file.path}: {count} yearly totals have missing months, and {done[file.missing_months]}: {shown}."
        )
