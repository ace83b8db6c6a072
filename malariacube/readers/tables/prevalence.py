"""Read prevalence by area, as household surveys publish it, and bring it to the standard ages and to microscopy."""

import numpy as np
import pandas as pd

from malariacube.models.surveys.standard import standard_prevalence
from malariacube.readers.boundaries.units import Units
from malariacube.readers.tables.cases import match_units, refuse_repeats
from malariacube.readers.tables.table import read_table
from malariacube.schemas.errors import Findings, some
from malariacube.schemas.survey_tables import AREA_PREVALENCE
from malariacube.schemas.surveys import PrevalenceSettings

_RATES = ["prevalence", "prevalence_lower", "prevalence_upper"]
_METHODS = ("microscopy", "rdt")


def read_prevalence(file: PrevalenceSettings, units: Units | None, findings: Findings) -> pd.DataFrame:
    """By row number: `unit`, `region`, `pr_standard`, and the effective number `examined`, which is NaN if unknown."""
    known = {*units.table["unit_id"], *units.table["name"]} if units else ()
    table = read_table(file, AREA_PREVALENCE, findings, known).assign(method=lambda rows: rows["method"].str.lower())
    table = table[~_report_faults(table, file, findings)]
    rate = (table["positive"] / table["examined"].where(table["examined"] > 0)).fillna(table["prevalence"])
    if len(blank := table.index[rate.isna()]):
        findings.warn(f"{file.path}: rows {some(blank)} have neither a rate nor counts, and no model uses them.")
    table = table.assign(prevalence=rate, pr_standard=np.nan)[rate.notna()]
    for species, rows in table.groupby("species"):
        columns = rows["prevalence"], rows["lower_age"], rows["upper_age"], rows["method"] == "rdt"
        prevalence, lower, upper, rapid = (column.to_numpy() for column in columns)
        standard = standard_prevalence(str(species), prevalence, lower, upper, rapid, file.standard)
        table.loc[table["species"] == species, "pr_standard"] = np.minimum(standard, 1)
    table["examined"] = _effective_sizes(table, file.design_effect)
    _note_levels(table, file.path, findings)
    if units is None:
        return table
    table = match_units(table, units, file.path, findings)
    refuse_repeats(table, ["unit", "year", "species", "method", "lower_age", "upper_age"], file.path, findings)
    # Two tests of the same people are not twice the evidence.
    shared = table.groupby(["unit", "year", "species", "lower_age", "upper_age"])["method"].transform("size")
    return table.assign(tests=shared, region=units.table["region"].to_numpy()[table["unit"]])


def _note_levels(table: pd.DataFrame, path: str, findings: Findings) -> None:
    for species, rows in table.groupby("species"):
        lowest, mean, highest = (f"{100 * rate:.3g}%" for rate in rows["prevalence"].agg(["min", "mean", "max"]))
        rates = f"{len(rows):,} {species} prevalences of {some(sorted(rows['year'].unique()))}"
        findings.note(f"{path}: {rates} run from {lowest} to {highest}, with a mean of {mean}.")


def _effective_sizes(table: pd.DataFrame, design_effect: float) -> pd.Series:
    """The simple random sample that would give the bounds, or else the number examined over the design effect."""
    lower, upper = table["prevalence_lower"], table["prevalence_upper"]
    middle = (lower + upper) / 2
    sd = (upper - lower) / 3.92
    return (middle * (1 - middle) / sd**2).fillna(table["examined"].where(table["examined"] > 0) / design_effect)


def _report_faults(table: pd.DataFrame, file: PrevalenceSettings, findings: Findings) -> pd.Series:
    rate, lower, upper = (table[name] for name in _RATES)
    counted = table["positive"] / table["examined"]
    scale = "Correct it" if file.percent else "Give proportions, or set `prevalence.percent = true`"
    checks = [
        (table["positive"] > table["examined"], "has more positive than examined", "Correct the counts"),
        (table["positive"].notna() & table["examined"].isna(), "has `positive` without `examined`", "Give both"),
        ((table[_RATES] > 1).any(axis=1), "has a prevalence above 100%", scale),
        (
            (counted - rate).abs() > 0.1,
            "has a rate that its counts contradict",
            "Keep one, or check `prevalence.percent`",
        ),
        (lower.isna() != upper.isna(), "has only one bound", "Give both bounds or neither"),
        ((lower > rate) | (rate > upper) | (lower >= upper), "has bounds that do not enclose its rate", "Correct them"),
        (table["lower_age"] > table["upper_age"], "has reversed ages", "Put the youngest in `lower_age`"),
        (~table["method"].isin(_METHODS), "has an unknown method", "Write Microscopy or RDT"),
    ]
    faulty = pd.Series(False, table.index)
    for rows, cause, remedy in checks:
        faulty |= rows
        for number, unit_id in table["unit_id"][rows].items():
            findings.problem(f"{file.path}, row {number} (unit {unit_id})", cause, remedy)
    return faulty
