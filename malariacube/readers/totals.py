"""Tie official totals of people to units and years."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from malariacube.readers.cases import match_units, refuse_repeats
from malariacube.readers.units import Units
from malariacube.schemas.errors import Findings, some


def totals_by_unit(
    table: pd.DataFrame, path: str, units: Units, years: Sequence[int], findings: Findings
) -> np.ndarray:
    """Units × years, with NaN for a unit that has none. A unit's missing years lie on lines between its others."""
    if table.empty:
        findings.problem(path, "has no totals", "Add rows, or remove `totals`")
    table = match_units(table, units, path, findings)
    refuse_repeats(table, ["unit", "year"], path, findings)
    totals, incomplete = np.full((len(units.table), len(years)), np.nan), []
    table = table.sort_values("year")
    year, people, ids = (table[name].to_numpy() for name in ("year", "population", "unit_id"))
    for unit, rows in table.groupby("unit").indices.items():
        totals[unit] = np.interp(years, year[rows], people[rows])
        if not set(years) <= set(year[rows]):
            incomplete.append(ids[rows[0]])
    if incomplete:
        findings.warn(f"{path}: units {some(incomplete)} lack some years, which are interpolated or take the nearest.")
    return totals
