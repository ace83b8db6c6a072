"""Tie official totals of people to units and years."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from malariacube.readers.boundaries.units import Units
from malariacube.readers.growth import LONG_WITHOUT_GROWTH, NO_GROWTH, longest_without_growth
from malariacube.readers.tables.cases import match_units, refuse_repeats
from malariacube.schemas.errors import Findings, some


def totals_by_unit(
    table: pd.DataFrame, path: str, units: Units, years: Sequence[int], findings: Findings
) -> np.ndarray:
    """Units × years, with NaN for a unit that has none. A unit's missing years lie on lines between its others."""
    if table.empty:
        findings.problem(path, "has no totals", "Add rows, or remove `totals`")
    table = _matched(table, units, path, findings)
    refuse_repeats(table, ["unit", "year"], path, findings)
    totals = np.full((len(units.table), len(years)), np.nan)
    incomplete = []
    frozen = []
    table = table.sort_values("year")
    year, people, ids = (table[name].to_numpy() for name in ("year", "population", "unit_id"))
    for unit, rows in table.groupby("unit").indices.items():
        totals[unit] = np.interp(years, year[rows], people[rows])
        if not set(years) <= set(year[rows]):
            incomplete.append(ids[rows[0]])
        if longest_without_growth(year[rows].tolist(), years) >= LONG_WITHOUT_GROWTH:
            frozen.append(ids[rows[0]])
    if incomplete:
        findings.note(f"{path}: units {some(incomplete)} lack some years, which are interpolated or take the nearest.")
    if frozen:
        cause = f"one total serves for {LONG_WITHOUT_GROWTH} years or more in units {some(frozen)}, {NO_GROWTH}"
        findings.doubt(f"{path}: {cause}. Add totals near the run's first and last years.")
    if units.eras:  # a former outline's total holds only for its own years
        existing = np.transpose([units.existing_in(year) for year in years])
        totals[units.table["former"].to_numpy()[:, None] & ~existing] = np.nan
    return totals


def _matched(table: pd.DataFrame, units: Units, path: str, findings: Findings) -> pd.DataFrame:
    """Projections often give today's units for every year, which shows where they name a unit before it existed."""
    if units.eras:
        undated = table.rename(columns={"year": "of_year"})
        as_they_were = Findings()
        as_they_are = Findings()
        match_units(table, units, path, as_they_were)
        match_units(undated, units, path, as_they_are)
        if as_they_were.problems and not as_they_are.problems:
            findings.warn(f"{path}: fits only the newest boundaries, so its totals are taken as theirs in every year.")
            return match_units(undated, units, path, findings).rename(columns={"of_year": "year"})
    return match_units(table, units, path, findings)
