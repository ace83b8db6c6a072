"""Boundaries that change: which units are the newest, and where the former ones lie among them."""

from collections import Counter

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from malariacube.geo.lineage import Lineage, Place, overlaps, trace
from malariacube.geo.tree import Tree, depth_first
from malariacube.readers.boundaries.features import ALWAYS
from malariacube.schemas.errors import Findings, some

_REPLACED = 0.1  # of a unit's area, in later units of its level
_LOST = 0.25  # of a former unit's area
_WORTH_A_WORD = 0.01


def are_former(features: gpd.GeoDataFrame, faults: Findings) -> np.ndarray:
    """Whether later units of its level have taken each one's id or land."""
    former = np.zeros(len(features), bool)
    blocks = features.groupby(["level", "first_year", "last_year"]).indices
    shapes = features.geometry.to_numpy()
    ids = features["unit_id"].to_numpy()
    for (level, first, last), rows in blocks.items():  # type: ignore[misc]
        taken = np.zeros(len(rows))
        for (other_level, other_first, other_last), others in blocks.items():  # type: ignore[misc]
            if other_level != level or (other_first, other_last) <= (first, last):
                continue
            unit, _, area = overlaps(shapes[rows], shapes[others])
            share = np.bincount(unit, area, len(rows)) / shapely.area(shapes[rows])
            if other_first > last:
                taken += share + np.isin(ids[rows], ids[others])
            elif (share > _REPLACED).any():
                files = some(features["source"].iloc[[*rows, *others]].unique())
                cause = f"both cover units {some(ids[rows[share > _REPLACED]])} at level {level} in the same years"
                faults.problem(files, cause, "Give each block its `years`, with no year in both")
        former[rows] = taken > _REPLACED
    return former


def with_former(
    today: gpd.GeoDataFrame, former: gpd.GeoDataFrame, findings: Findings
) -> tuple[gpd.GeoDataFrame, dict[int, tuple[int, ...]]]:
    """Today's table with rows for former outlines, and the rows that make up each `feature` of either."""
    places = [
        Place(shape, level, region, unit)
        for unit, (shape, level, region) in enumerate(today[["geometry", "level", "region"]].itertuples(index=False))
    ]
    for place, parent in zip(places, today["parent"], strict=True):
        place.parent = places[parent] if parent >= 0 else None
    blocks = former.assign(age=-former["last_year"]).groupby(["age", "first_year", "level"]).indices
    shapes = former.geometry.to_numpy()
    levels = former["level"].to_numpy()
    lineage = trace(places, Tree(today["parent"].to_numpy()), shapes, levels, [blocks[key] for key in sorted(blocks)])
    _review(former, lineage, findings)

    position = {place: index for index, place in enumerate(lineage.places)}
    parent = np.array([position[place.parent] if place.parent else -1 for place in lineage.places])
    table = pd.concat([today, _added_rows(today, former, lineage)], ignore_index=True)
    roots = np.flatnonzero(parent < 0)
    order = depth_first(parent, roots[np.argsort(table["region"].to_numpy()[roots], kind="stable")])
    row = np.argsort(order)
    table = table.iloc[order].reset_index(drop=True).assign(parent=np.where(parent[order] < 0, -1, row[parent[order]]))
    rows: dict[int, tuple[int, ...]] = {feature: (int(row[unit]),) for unit, feature in enumerate(today["feature"])}
    for feature, parts in zip(former["feature"], lineage.of_former, strict=True):
        rows[feature] = tuple(int(row[position[place]]) for place in parts)
    return table, rows


def span(first: int, last: int) -> str:
    """Years in words."""
    if first == ALWAYS[0] or last == ALWAYS[1]:
        return f"until {last}" if first == ALWAYS[0] else f"from {first}"
    return str(first) if first == last else f"{first}-{last}"


def _added_rows(today: gpd.GeoDataFrame, former: gpd.GeoDataFrame, lineage: Lineage) -> gpd.GeoDataFrame:
    """A place is named for the newest former unit that it stands for, or else for the unit of today that holds it."""
    labels: dict[Place, tuple[str, str]] = {}
    for index in np.argsort(-former["last_year"].to_numpy(), kind="stable"):
        unit = former.iloc[index]
        parts = lineage.of_former[index]
        for number, place in enumerate(parts, 1):
            ending = f" ({span(unit['first_year'], unit['last_year'])}{f', part {number}' * (len(parts) > 1)})"
            labels.setdefault(place, (unit["unit_id"] + ending, unit["name"] + ending))
    rows = []
    rests = Counter[int]()
    for place in lineage.places[len(today) :]:
        unit = _unit_in(place)
        if place not in labels:
            rests[unit] += 1
            labels[place] = tuple(f"{today[key][unit]} (part {rests[unit]})" for key in ("unit_id", "name"))  # type: ignore[assignment]
        inherited = {key: today[key][unit] for key in ("region", "relapse_zone", "source")}
        about = {"unit_id": labels[place][0], "name": labels[place][1], "level": place.level, "geometry": place.shape}
        rows.append(inherited | about | {"former": True, "labels": (), "parent_id": "", "feature": -1})
    return gpd.GeoDataFrame(rows, crs=4326) if rows else today[:0]


def _unit_in(place: Place) -> int:
    """The first of today's finest units that the place shares land with."""
    units = []
    for plot in place.plots:
        holder = plot.place
        while holder.unit < 0 and holder.parent:
            holder = holder.parent
        units.append(holder.unit)
    return min(units)


def _review(former: gpd.GeoDataFrame, lineage: Lineage, findings: Findings) -> None:
    faults = Findings()
    names = former["unit_id"].to_numpy()
    for index in np.flatnonzero(lineage.lost > _LOST):
        cause = f"{lineage.lost[index]:.0%} of this former unit lies in none of the newest boundaries' finest units"
        remedy = "Add the units that hold that land now to the newest boundaries"
        faults.problem(f"{former['source'].iloc[index]}, unit {names[index]}", cause, remedy)
    faults.stop_on_problems()
    mismatch = lineage.lost + lineage.gained
    for source, rows in former.groupby("source").indices.items():
        if len(redrawn := rows[mismatch[rows] > _WORTH_A_WORD]):
            findings.warn(
                f"{source}: units {some(names[redrawn])} are given the newest borders where those lie near their own, "
                f"which changes up to {mismatch[redrawn].max():.0%} of a unit's area."
            )
