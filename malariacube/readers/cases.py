"""Read the case table and tie its rows to units."""

import difflib

import numpy as np
import pandas as pd

from malariacube.readers.tables import read_table
from malariacube.readers.units import Units
from malariacube.schemas.errors import Findings, some
from malariacube.schemas.settings import CasesSettings, RunSettings
from malariacube.schemas.tables import CASES

COLUMNS = ["unit", "year", "species", "cases", "cases_lower", "cases_upper", "where"]
"""Of the table that the pipeline takes: `unit` is a position in `Units`, and `where` the row's origin.
An optional `series` column holds a row's draws from a time series."""

_SUGGESTIONS = 20


def read_cases(file: CasesSettings, settings: RunSettings, units: Units | None, findings: Findings) -> pd.DataFrame:
    """Known counts of the run's species. Years outside the run stay, as evidence for the zero mask."""
    table = read_table(file, CASES, findings)
    table["where"] = [f"{file.path}, row {row}" for row in table.index]
    _check_bounds(table, findings)
    if units is None:
        return table
    table = match_units(table, units, file.path, findings)
    refuse_repeats(table, ["unit", "year", "species"], file.path, findings)

    if others := int((~table["species"].isin(settings.species)).sum()):
        findings.warn(f"{file.path}: {others} rows are of a species that the run does not map.")
    table = table[table["species"].isin(settings.species)]
    if outside := int((~table["year"].between(*settings.years)).sum()):
        findings.warn(f"{file.path}: {outside} rows lie outside the run's years, and inform only the zero mask.")
    if len(blank := table.index[table["cases"].isna()]):
        findings.warn(f"{file.path}: rows {some(blank)} have a blank count, which is taken as unknown.")
    if file.missing == "zero":
        table = pd.concat([table, _absent_rows(table, settings, units, file.path)])
    return table.loc[table["cases"].notna(), COLUMNS].sort_values(["species", "year", "unit"], ignore_index=True)


def match_units(table: pd.DataFrame, units: Units, path: str, findings: Findings) -> pd.DataFrame:
    """Add `unit`, from `unit_id` and `level` if there is one. Rows that match no one unit are reported."""
    known = units.table[["unit_id", "level"]]
    levels = table["level"].astype("Int64") if "level" in table else pd.Series(pd.NA, table.index, dtype="Int64")
    exact = pd.MultiIndex.from_frame(known).get_indexer(
        pd.MultiIndex.from_arrays([table["unit_id"], levels.fillna(-1)])
    )
    single = known["unit_id"].drop_duplicates(keep=False)
    by_id = table["unit_id"].map(pd.Series(single.index, single)).fillna(-1).astype(int)
    table = table.assign(unit=np.where(levels.isna(), by_id, exact))

    ids = set(known["unit_id"])
    for count, (unit_id, rows) in enumerate(table[table["unit"] < 0].groupby("unit_id", sort=False)):
        where = f"{path}, row{'s' * (len(rows) > 1)} {some(rows.index)}"
        if unit_id not in ids:
            near = difflib.get_close_matches(str(unit_id), sorted(ids), n=3) if count < _SUGGESTIONS else []
            remedy = "Correct the id, or add the unit's boundary" + (f"; near ids are {some(near)}" if near else "")
            findings.problem(where, f"unit {unit_id} has no boundary", remedy)
        else:
            found = some(known["level"][known["unit_id"] == unit_id])
            findings.problem(where, f"unit {unit_id} is at level {found}", "Say which is meant in a `level` column")
    return table[table["unit"] >= 0]


def refuse_repeats(table: pd.DataFrame, keys: list[str], path: str, findings: Findings) -> None:
    """Report rows that share their keys."""
    for _, rows in table[table.duplicated(keys, keep=False)].groupby(keys, sort=False):
        what = ", ".join(str(rows.iloc[0]["unit_id" if key == "unit" else key]) for key in keys)
        findings.problem(
            f"{path}, rows {some(rows.index)}", f"duplicate rows for unit {what}", "Keep one, or add them up"
        )


def _check_bounds(table: pd.DataFrame, findings: Findings) -> None:
    lower, cases, upper = table["cases_lower"], table["cases"], table["cases_upper"]
    for row in table[lower.isna() != upper.isna()].itertuples():
        findings.problem(f"{row.where} (unit {row.unit_id})", "has only one bound", "Give both bounds or neither")
    for row in table[(lower > cases) | (cases > upper)].itertuples():
        cause = f"{row.cases:g} cases lie outside their bounds, {row.cases_lower:g} to {row.cases_upper:g}"
        findings.problem(f"{row.where} (unit {row.unit_id})", cause, "Correct the count or its bounds")


def _absent_rows(table: pd.DataFrame, settings: RunSettings, units: Units, path: str) -> pd.DataFrame:
    keys = ["unit", "year", "species"]
    every = pd.MultiIndex.from_product(
        [np.flatnonzero(units.tree.is_finest), settings.all_years, settings.species], names=keys
    )
    absent = every.difference(pd.MultiIndex.from_frame(table[keys])).to_frame(index=False)
    return absent.assign(cases=0.0, where=f"{path}, no row")
