"""Join the boundary files into one hierarchy, and share it among regions."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from malariacube.geo.pieces import PRECISION
from malariacube.geo.tree import Tree
from malariacube.readers.boundaries.features import ALWAYS
from malariacube.readers.boundaries.former_units import are_former, with_former
from malariacube.readers.boundaries.hierarchy import (
    ONE_REGION,
    find_parents,
    find_regions,
    find_relapse_zones,
    in_order,
)
from malariacube.readers.boundaries.levels import read_boundaries
from malariacube.readers.files import files_meant
from malariacube.schemas.errors import Findings, InputError, Problem, some
from malariacube.schemas.settings import RunSettings

__all__ = ["ONE_REGION", "Era", "Units", "read_units"]


@dataclass(frozen=True)
class Units:
    """Every unit, region by region and depth first. `parent` in the table is a position, or -1."""

    table: gpd.GeoDataFrame
    shapeless: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=["unit_id", "name"]))
    """The features that were left out for having no polygon."""
    eras: tuple["Era", ...] = ()
    """Where boundaries change: every year's units, in order of time."""
    newest: "Era | None" = None
    """With `eras`, the units that a release lists. The table's other rows are marked `former`."""

    @cached_property
    def tree(self) -> Tree:
        return Tree(self.table["parent"].to_numpy())

    @cached_property
    def regions(self) -> dict[str, slice]:
        """The positions of each region's units."""
        return {
            str(name): slice(int(rows[0]), int(rows[-1]) + 1)
            for name, rows in self.table.groupby("region").indices.items()
        }

    def of(self, region: str) -> "Units":
        """One region's units, numbered from zero."""
        rows = self.regions[region]
        table = self.table.iloc[rows].reset_index(drop=True)
        return Units(table.assign(parent=np.maximum(table["parent"] - rows.start, -1)))

    @cached_property
    def is_top(self) -> np.ndarray:
        """Whether each lies in no coarser unit. Its former outline may still be above it in the tree."""
        level = self.table["level"].to_numpy()
        roots = np.flatnonzero(self.tree.parent < 0)
        return level <= level[roots[self.tree.group(roots)]]

    def era_of(self, year: int) -> "Era":
        return next(era for era in self.eras if era.first <= year <= era.last)

    def existing_in(self, year: int) -> np.ndarray:
        """Whether each row stood for a unit, or for a part of one, in that year."""
        if not self.eras:
            return np.ones(len(self.table), bool)
        return np.isin(np.arange(len(self.table)), [row for rows in self.era_of(year).places for row in rows])

    def label(self, unit: int) -> str:
        row = self.table.iloc[unit]
        name = f"{row['name']}, " if row["name"] != row["unit_id"] else ""
        return f"unit {row['unit_id']} ({name}level {row['level']})"


@dataclass(frozen=True)
class Era:
    """Years in which the boundaries stayed the same."""

    first: int
    last: int
    units: Units
    places: list[tuple[int, ...]]
    """For each of its units, the rows of the run's table that make it up."""


def read_units(settings: RunSettings, findings: Findings) -> Units:
    """Raises `InputError` with every problem of the boundaries."""
    faults = Findings()
    features, shapeless = _with_polygons(_features(settings, findings), findings)
    _refuse_repeated_ids(features, faults)
    faults.stop_on_problems()
    former = are_former(features, faults)
    faults.stop_on_problems()
    today = features[~former].reset_index(drop=True)
    parent = find_parents(today, faults, findings)
    region = find_regions(today, parent, settings, faults)
    faults.stop_on_problems()
    today = in_order(today, parent, region).assign(former=False)
    today["relapse_zone"] = find_relapse_zones(today, settings)
    if not any(file.years for file in settings.units):
        return Units(today, shapeless)

    table = today
    rows = {feature: (row,) for row, feature in enumerate(today["feature"])}
    if former.any():
        table, rows = with_former(today, features[former], findings)  # type: ignore[assignment]
    for unit_id in sorted(set(settings.raking.levels) - set(table["unit_id"][table["parent"] < 0])):
        faults.problem("setting `raking.levels`", f"{unit_id} was once part of a larger unit", "Remove it there")
    if settings.series and table["former"].any():
        cause = "follows each unit through all years, so it cannot go with outlines that change"
        faults.problem("`[series]`", cause, "Remove it, or give the counts of a level whose outlines stayed the same")
    faults.stop_on_problems()
    newest = Era(*ALWAYS, Units(today), [rows[feature] for feature in today["feature"]])
    return Units(table, shapeless, tuple(_eras(features, rows, settings.years)), newest)


def _features(settings: RunSettings, findings: Findings) -> gpd.GeoDataFrame:
    faults = Findings()
    frames = []
    for file in settings.units:
        others = [other for other in settings.units if other is not file and other.years in (None, file.years)]
        other_levels = {other.level for other in others if other.level is not None}
        with faults.collecting():
            for path in files_meant(file.path):
                frames.append(read_boundaries(file.model_copy(update={"path": path}), findings, other_levels))
    faults.stop_on_problems()
    return pd.concat(frames, ignore_index=True)


def _with_polygons(table: gpd.GeoDataFrame, findings: Findings) -> tuple[gpd.GeoDataFrame, pd.DataFrame]:
    """The features that have an outline, and the others. A parent with no polygon takes its children's."""
    table = table[~(table.is_empty & table.duplicated(["level", "unit_id", "first_year"]))].copy()
    parents = table[table.is_empty & table["unit_id"].isin(table["parent_id"])].sort_values("level", ascending=False)
    for parent in parents.itertuples():
        is_child = (table["parent_id"] == parent.unit_id) & (table["level"] > parent.level) & ~table.is_empty
        children = table[
            is_child & (table["first_year"] <= parent.last_year) & (table["last_year"] >= parent.first_year)
        ]
        if len(children):
            table.loc[parent.Index, "geometry"] = shapely.union_all(children.geometry.to_numpy(), grid_size=PRECISION)
    if len(drawn := parents["unit_id"][~table.is_empty[parents.index]]):
        findings.warn(f"Units {some(drawn)} have no polygon, and take the outline of their children.")
    shapeless = pd.DataFrame(table.loc[table.is_empty, ["unit_id", "name", "source"]])
    for source, rows in shapeless.groupby("source"):
        findings.warn(f"{source}: {len(rows)} features have no polygon, and were left out ({some(rows['name'])}).")
    table = table[~table.is_empty].reset_index(drop=True)
    if table.empty:
        raise InputError(Problem(some(shapeless["source"].unique()), "no feature has any area", "Supply polygons"))
    return table.assign(feature=table.index), shapeless


def _refuse_repeated_ids(table: gpd.GeoDataFrame, faults: Findings) -> None:
    repeated = table[table.duplicated(["level", "unit_id"], keep=False)].sort_values("first_year")
    for (level, unit_id), rows in repeated.groupby(["level", "unit_id"]):
        if (rows["first_year"] <= rows["last_year"].shift()).any():
            faults.problem(
                f"{some(rows['source'].unique())}, unit {unit_id}",
                f"the id appears {len(rows)} times at level {level}",
                "Keep each unit in one file or, if its outline changed, give each block `years` that do not overlap",
            )


def _eras(features: gpd.GeoDataFrame, rows: Mapping[int, tuple[int, ...]], years: tuple[int, int]) -> Iterator[Era]:
    """A level's oldest and newest outlines also serve for the years before and after the run."""
    first = features["first_year"]
    last = features["last_year"]
    by_level = features.groupby("level")
    first = first.mask((first <= years[0]) & (first <= by_level["last_year"].transform("min")), ALWAYS[0])
    last = last.mask((last >= years[1]) & (last >= by_level["first_year"].transform("max")), ALWAYS[1])
    for start, stop in pairwise(sorted({ALWAYS[0], *first, *(last + 1), ALWAYS[1] + 1})):
        table = features[(first <= start) & (last >= start)].reset_index(drop=True)
        table = in_order(table, find_parents(table, Findings(), Findings()), np.full(len(table), ONE_REGION))
        yield Era(start, stop - 1, Units(table), [rows[feature] for feature in table["feature"]])
