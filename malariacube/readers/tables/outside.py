"""Another source's estimates for a release's units. It may well cover other units and years, which is no fault."""

from collections import defaultdict

import numpy as np
import pandas as pd
import pandera.pandas as pa

from malariacube.geo.tree import Tree
from malariacube.readers.tables.spelling import plain
from malariacube.readers.tables.table import read_table
from malariacube.schemas.errors import Findings, some
from malariacube.schemas.files import TableFile
from malariacube.schemas.tables import LEVEL, YEAR, amount, text

OUTSIDE = pa.DataFrameSchema(
    {
        "unit_id": text(),
        "parent": text(required=False, blank=True),
        "level": LEVEL,
        "year": YEAR,
        "species": text(required=False, blank=True),
        "value": amount(blank=True),
        "lower": amount(required=False, blank=True),
        "upper": amount(required=False, blank=True),
    }
)


def read_outside(
    file: TableFile, units: pd.DataFrame, tree: Tree, species: str, years: list[int], findings: Findings
) -> pd.DataFrame:
    """`unit, year, value, lower, upper`, where `unit` is a row of `units`. A warning counts all that is left out."""
    table = read_table(file, OUTSIDE, findings, [*units["unit_id"], *units["name"]])
    findings.stop_on_problems()
    table = table[table["species"].isna() | (table["species"] == species)]
    reasons = {"are of other years": ~table["year"].isin(years), "have no value": table["value"].isna()}
    for reason, rows in reasons.items():
        if rows.any():
            findings.warn(f"{file.path}: {rows.sum()} rows {reason}, and are not compared.")
    table = table[~np.any(list(reasons.values()), axis=0)]

    candidates = _candidates(table, units, tree)
    matches = np.array([len(row_units) for row_units in candidates], int)
    reasons_by_match = {
        "name no unit of the release": matches == 0,
        "could be several units (a `parent` or `level` column tells them apart)": matches > 1,
    }
    for reason, unmatched in reasons_by_match.items():
        if unmatched.any():
            names = some(table["unit_id"][unmatched].unique())
            findings.warn(f"{file.path}: {unmatched.sum()} rows {reason}, and are not compared: {names}.")
    table = table[matches == 1].assign(
        unit=np.array([row_units[0] for row_units in candidates if len(row_units) == 1], int)
    )
    _refuse_contradictions(table, file.path, findings)
    return table[["unit", "year", "value", "lower", "upper"]]


def _candidates(table: pd.DataFrame, units: pd.DataFrame, tree: Tree) -> list[list[int]]:
    """For each row, the units that have its id or else its name, at its level and inside its parent."""
    by_id = units.groupby("unit_id").indices
    by_name = units.groupby(units["name"].map(plain)).indices
    levels = units["level"].to_numpy()
    holders = defaultdict(set)
    for holder, unit in zip(*tree.holds.nonzero(), strict=True):
        if holder != unit:
            holders[unit].add(holder)

    def named(label: str) -> list[int]:
        return list(by_id.get(label, by_name.get(plain(label), [])))

    candidates = []
    for label, level, parent in zip(table["unit_id"], table["level"], table["parent"], strict=True):
        at_level = [unit for unit in named(label) if pd.isna(level) or levels[unit] == level]
        candidates.append([unit for unit in at_level if pd.isna(parent) or holders[unit].intersection(named(parent))])
    return candidates


def _refuse_contradictions(table: pd.DataFrame, path: str, findings: Findings) -> None:
    repeated = table[table.duplicated(["unit", "year"], keep=False)]
    for (_, year), rows in list(repeated.groupby(["unit", "year"]))[:5]:
        cause = f"give several values for {rows['unit_id'].iloc[0]} in {year}"
        findings.problem(f"{path}, rows {some(rows.index)}", cause, "Choose one measure's rows with `only`")
    for row in table.index[table["lower"] > table["upper"]][:5]:
        findings.problem(f"{path}, row {row}", "has `lower` above `upper`", "Swap the two columns")
    findings.stop_on_problems()
