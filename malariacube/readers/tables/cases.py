"""Read the case table and tie its rows to units."""

import pandas as pd

from malariacube.readers.boundaries.eras import finest_in_years
from malariacube.readers.boundaries.units import Units
from malariacube.readers.tables.basis import with_basis
from malariacube.readers.tables.layout import ROW
from malariacube.readers.tables.names import match_units as match_units
from malariacube.readers.tables.species import CASES_TO_SPLIT, SPECIES_COUNTS, split_by_species
from malariacube.readers.tables.spelling import rows_named
from malariacube.readers.tables.sums import Sums, repeat_remedy
from malariacube.readers.tables.table import part_columns, read_table
from malariacube.schemas.errors import Findings, some
from malariacube.schemas.settings import CasesSettings, RunSettings
from malariacube.schemas.tables import CASES

COLUMNS = ["unit", "year", "species", "cases", "cases_lower", "cases_upper", "where"]
"""Of the table that the pipeline takes: `unit` is a position in `Units`, and `where` the row's origin.
An optional `series` column holds a row's draws from a time series. With it come `reported`, the count that the zero
mask goes by, and `rakes`, which is false for a whole whose parts are the raking totals. An optional
`basis` column says `pattern` for a count that is not a total."""


def read_cases(file: CasesSettings, settings: RunSettings, units: Units | None, findings: Findings) -> pd.DataFrame:
    """Known counts of the run's species. Years outside the run stay, as evidence for the zero mask."""
    schema = CASES_TO_SPLIT if file.species_counts else CASES
    table = read_table(file, schema, findings, {*units.table["unit_id"], *units.table["name"]} if units else ())
    table["where"] = [f"{file.path}, row {row}" for row in table.index]
    _check_bounds(table, findings)
    if units is None:
        return table
    table = _added_by_unit(match_units(table, units, file.path, findings), file, findings)
    if typed_file := file.species_counts:
        typed = match_units(read_table(typed_file, SPECIES_COUNTS, findings), units, typed_file.path, findings)
        refuse_repeats(typed, ["unit", "year"], typed_file.path, findings)
        table = split_by_species(table, typed, units, file, findings)
    refuse_repeats(table, ["unit", "year", "species"], file.path, findings)

    if others := int((~table["species"].isin(settings.species)).sum()):
        findings.note(f"{file.path}: {others} rows are of a species that the run does not map.", warn=True)
    table = table[table["species"].isin(settings.species)]
    if outside := int((~table["year"].between(*settings.years)).sum()):
        message = f"{file.path}: {outside} rows lie outside the run's years, and inform only the zero mask."
        findings.note(message)
    if 0 < outside == len(table) and not (settings.reports or settings.surveys or settings.classes):
        calendars = [note.partition(": ")[2] for note in findings.notes if ": the years are " in note]
        cause = f"has counts for {some(sorted(table['year'].unique()))}, and none in the run's years"
        findings.problem(file.path, ", as ".join([cause, *calendars]).rstrip("."), "Correct `years`")
    if len(blank := table.index[table["cases"].isna()]):
        findings.warn(f"{file.path}: rows {some(blank.unique())} have a blank count, which is taken as unknown.")
    if file.missing == "zero":
        table = pd.concat([table, _absent_rows(table, settings, units, file.path)])
    known = with_basis(table[table["cases"].notna()], file, units, findings)
    return known[[*COLUMNS, "basis"]].sort_values(["species", "year", "unit"], ignore_index=True)


def refuse_repeats(table: pd.DataFrame, keys: list[str], path: str, findings: Findings) -> None:
    """Report rows that share their keys."""
    for _, rows in table[table.duplicated(keys, keep=False)].groupby(keys, sort=False):
        what = ", ".join(str(rows.iloc[0]["unit_id" if key == "unit" else key]) for key in keys)
        remedy = repeat_remedy(rows, ["where", *keys])
        findings.problem(f"{path}, {rows_named(rows.index)}", f"duplicate rows for unit {what}", remedy)


def _added_by_unit(table: pd.DataFrame, file: CasesSettings, findings: Findings) -> pd.DataFrame:
    """Where `add_up` asks for it, rows that name one unit in different ways are added up too."""
    if file.add_up is not True and "unit_id" not in part_columns(table, file):
        return table
    rows = table.rename_axis(ROW).reset_index()
    added = Sums(CASES, file, findings).added(rows, ["unit", "year", "species", "basis"])
    return added.set_index(ROW).rename_axis(None)


def _check_bounds(table: pd.DataFrame, findings: Findings) -> None:
    lower, cases, upper = table["cases_lower"], table["cases"], table["cases_upper"]
    for row in table[lower.isna() != upper.isna()].itertuples():
        findings.problem(f"{row.where} (unit {row.unit_id})", "has only one bound", "Give both bounds or neither")
    for row in table[(lower > cases) | (cases > upper)].itertuples():
        cause = f"{row.cases:g} cases lie outside their bounds, {row.cases_lower:g} to {row.cases_upper:g}"
        findings.problem(f"{row.where} (unit {row.unit_id})", cause, "Correct the count or its bounds")


def _absent_rows(table: pd.DataFrame, settings: RunSettings, units: Units, path: str) -> pd.DataFrame:
    keys = ["unit", "year", "species"]
    finest = finest_in_years(units, settings.all_years)
    all_keys = pd.MultiIndex.from_frame(finest.merge(pd.DataFrame({"species": settings.species}), how="cross"))
    absent = all_keys.difference(pd.MultiIndex.from_frame(table[keys])).to_frame(index=False)
    return absent.assign(cases=0.0, where=f"{path}, no row")
