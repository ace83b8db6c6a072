"""The hierarchy and the people that a table gives, for commands that have no boundaries or rasters."""

from collections import defaultdict

import numpy as np
import pandas as pd

from malariacube.features.surveillance.reports.places import ReportingPlaces, interpolated
from malariacube.geo.tree import Tree
from malariacube.readers.boundaries.units import ONE_REGION
from malariacube.readers.tables.spelling import plain
from malariacube.schemas.errors import Findings, some


def places_of(
    table: pd.DataFrame, span: tuple[int, int] | None, path: str, findings: Findings
) -> tuple[pd.DataFrame, ReportingPlaces]:
    """The table with `unit`, and its units. A parent with no row of its own is added."""
    groups = table.groupby(["unit_id", table["level"].fillna(-1).astype(int)])
    for name in ("parent_id", "region"):
        for (unit_id, _), values in groups[name].unique()[groups[name].nunique() > 1].items():
            cause = f"has more than one `{name}`: {some(pd.Series(values).dropna())}"
            findings.problem(f"{path}, unit {unit_id}", cause, "Give the same in every row")
    units = groups[["parent_id", "region"]].first().reset_index()
    absent = sorted(set(units["parent_id"].dropna()) - set(units["unit_id"]))
    if absent:
        units = pd.concat([units, pd.DataFrame({"unit_id": absent, "level": -1})], ignore_index=True)
    ids = units["unit_id"].drop_duplicates()
    if len(alike := ids[ids.map(lambda text: plain(text) or text).duplicated(keep=False)]):
        findings.warn(f"{path}: {some(alike)} are taken as different units, though only their spelling differs.")
    parent = _parents(units, path, findings)
    findings.stop_on_problems()

    tree = Tree(parent)
    table = table.assign(unit=groups.ngroup())
    depth = np.rint(tree.holds.T @ np.ones(len(units))).astype(int) - 1
    units = units.assign(
        parent=parent,
        name=units["unit_id"],
        level=units["level"].where(units["level"] >= 0, depth),
        region=units["region"].fillna(ONE_REGION),
    )
    ends = [table["year"].min(), table["year"].max(), *(span or ())]
    years = np.arange(min(ends), max(ends) + 1)

    def people(rows: pd.DataFrame, values: pd.Series) -> np.ndarray:
        known = values.groupby([rows["unit"], rows["year"]]).max().unstack()
        stated = interpolated(known.reindex(index=units.index, columns=years).to_numpy(float))
        sums = tree.total(np.nan_to_num(stated) * tree.coarsest(np.isfinite(stated[:, 0]) & (parent >= 0))[:, None])
        return np.where(np.isnan(stated) & (sums > 0), sums, stated)

    population = people(table, table["population"])
    at_risk = {}
    for species in ("pf", "pv"):
        rows = table[table["species"].isna() | (table["species"] == species)]
        exposed = people(rows, rows["population_at_risk"])
        everyone = people(rows, rows["population"])
        at_risk[species] = np.where(np.isnan(exposed), np.where(np.isnan(everyone), population, everyone), exposed)
    return table, ReportingPlaces(units.drop(columns="parent_id"), years, population, at_risk)


def _parents(units: pd.DataFrame, path: str, findings: Findings) -> np.ndarray:
    """Where an id repeats across levels, the parent is the nearest above."""
    by_id = defaultdict(list)
    levels = units["level"].to_numpy()
    for unit, unit_id in enumerate(units["unit_id"]):
        by_id[unit_id].append(unit)
    parent = np.full(len(units), -1)
    for unit in np.flatnonzero(units["parent_id"].notna()).tolist():
        named = by_id[units["parent_id"][unit]]
        parent[unit] = ([other for other in named if levels[other] < levels[unit]] or named)[-1]
    above = parent
    for _ in range(len(units).bit_length()):
        above = np.where(above >= 0, above[above], -1)
    if (above >= 0).any():
        looping = some(units["unit_id"][above >= 0])
        findings.problem(path, f"the parents of {looping} lead in a circle", "Leave a country's `parent_id` blank")
    return parent
