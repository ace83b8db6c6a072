"""Read the case table and tie its rows to units."""

import difflib
import re
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from malariacube.readers.spelling import plain, rows_named
from malariacube.readers.tables import read_table
from malariacube.readers.units import Units
from malariacube.schemas.errors import Findings, some
from malariacube.schemas.settings import CasesSettings, RunSettings
from malariacube.schemas.tables import CASES

COLUMNS = ["unit", "year", "species", "cases", "cases_lower", "cases_upper", "where"]
"""Of the table that the pipeline takes: `unit` is a position in `Units`, and `where` the row's origin.
An optional `series` column holds a row's draws from a time series. With it come `reported`, the count that the zero
mask goes by, and `rakes`, which is false for a whole whose parts are the raking totals."""

_SUGGESTIONS = 20


def read_cases(file: CasesSettings, settings: RunSettings, units: Units | None, findings: Findings) -> pd.DataFrame:
    """Known counts of the run's species. Years outside the run stay, as evidence for the zero mask."""
    table = read_table(file, CASES, findings, {*units.table["unit_id"], *units.table["name"]} if units else ())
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
        findings.warn(f"{file.path}: rows {some(blank.unique())} have a blank count, which is taken as unknown.")
    if file.missing == "zero":
        table = pd.concat([table, _absent_rows(table, settings, units, file.path)])
    return table.loc[table["cases"].notna(), COLUMNS].sort_values(["species", "year", "unit"], ignore_index=True)


def match_units(table: pd.DataFrame, units: Units, path: str, findings: Findings) -> pd.DataFrame:
    """Add `unit`, from `unit_id` and `level` if there is one. Rows that match no one unit are reported.

    What is no unit's id may be a unit's name, and `unit_id` then becomes that unit's id.
    """
    levels = table["level"].astype("Int64").fillna(-1).to_numpy(int) if "level" in table else np.full(len(table), -1)
    directory, unit = _Directory(units), np.full(len(table), -1)
    named: list[str] = []
    groups: Any = table.groupby([table["unit_id"].to_numpy(), levels], sort=False).indices if len(table) else {}
    for (text, level), rows in groups.items():
        found = directory.find(text, level)
        if len(found) != 1:
            findings.problem(f"{path}, {rows_named(table.index[rows])}", *directory.explain(text, level, found))
            continue
        unit[rows] = found[0]
        if directory.ids[found[0]] != text:
            named.append(f"{text} is {directory.ids[found[0]]}")
    if named:
        findings.warn(f"{path}: {len(named)} units were matched by name or in another letter case ({some(named, 3)}).")
    return table.assign(unit=unit, unit_id=pd.array(directory.ids[unit], dtype="str"))[unit >= 0]


class _Directory:
    """Units by id and by name: first as written, then without regard to case, accents and punctuation."""

    def __init__(self, units: Units) -> None:
        self.units, self.suggestions = units, 0
        self.ids, self.names, self.levels = (units.table[name].to_numpy() for name in ("unit_id", "name", "level"))
        self.indexes: list[tuple[Callable[[str], str], dict[str, list[int]]]] = []
        for key, texts in ((str, self.ids), (str, self.names), (str.casefold, self.ids), (_name_key, self.names)):
            self.indexes.append((key, defaultdict(list)))
            for unit, text in enumerate(texts):
                self.indexes[-1][1][key(text)].append(unit)

    def find(self, text: str, level: int = -1) -> list[int]:
        for key, index in self.indexes:
            if found := [unit for unit in index.get(key(text), []) if level in (-1, self.levels[unit])]:
                return found
        return []

    def explain(self, text: str, level: int, found: list[int]) -> tuple[str, str]:
        """The cause and the remedy, where `found` is not one unit."""
        found = found or self.find(text)
        if not found:
            return f"unit {text} has no boundary", "Correct the id, or add the unit's boundary" + self._near(text)
        if all(self.ids[unit] == text for unit in found) or level not in (-1, *self.levels[found]):
            return f"unit {text} is at level {some(self.levels[found])}", "Say which is meant in a `level` column"
        return f"{text} could be {some(map(self.units.label, found))}", "Use the unit's id, or add a `level` column"

    def _near(self, text: str) -> str:
        self.suggestions += 1
        if self.suggestions > _SUGGESTIONS:
            return ""
        known = {plain(own): own for own in (*self.names, *self.ids)}
        near = [own for own in self.ids if own.lstrip("0") == text.lstrip("0")]
        near = near or [known[key] for key in difflib.get_close_matches(plain(text), known, n=3)]
        return f"; the nearest are {some(near)}" if near else ""


def _name_key(name: str) -> str:
    """Punctuation tells numbers apart, as in 1.11 and 11.1, so it becomes a space there and nothing elsewhere."""
    return re.sub(r"(?<!\d) | (?!\d)", "", plain(name)) or name


def refuse_repeats(table: pd.DataFrame, keys: list[str], path: str, findings: Findings) -> None:
    """Report rows that share their keys."""
    for _, rows in table[table.duplicated(keys, keep=False)].groupby(keys, sort=False):
        what = ", ".join(str(rows.iloc[0]["unit_id" if key == "unit" else key]) for key in keys)
        findings.problem(
            f"{path}, {rows_named(rows.index)}", f"duplicate rows for unit {what}", "Keep one, or add them up"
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
