"""Each unit's parent, region and relapse zone."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from malariacube.geo.pieces import PRECISION, polygonal
from malariacube.geo.tree import depth_first
from malariacube.schemas.errors import Findings, some
from malariacube.schemas.model import RELAPSE_SLOPES
from malariacube.schemas.settings import RunSettings

ONE_REGION = "all"


def in_order(table: gpd.GeoDataFrame, parent: np.ndarray, region: np.ndarray) -> gpd.GeoDataFrame:
    """Region by region and depth first. `region` is that of each top-level unit."""
    roots = np.flatnonzero(parent < 0)
    order = depth_first(parent, roots[np.argsort(region[roots], kind="stable")])
    parent = np.where(parent[order] < 0, -1, np.argsort(order)[parent[order]])
    table = table.iloc[order].reset_index(drop=True).assign(parent=parent)
    table["parent_id"] = np.where(parent < 0, "", table["unit_id"].to_numpy()[parent])
    table["region"] = _inherit(np.where(parent < 0, region[order], ""), parent)
    return table


def find_parents(table: gpd.GeoDataFrame, faults: Findings, findings: Findings) -> np.ndarray:
    """The named parent at the nearest coarser level or, with none named, the unit that holds most of the land."""
    level = table["level"].to_numpy()
    shapes = table.geometry.to_numpy()
    parent = np.full(len(table), -1)
    named = (table["parent_id"] != "").to_numpy()
    position = {key: index for index, key in enumerate(zip(level, table["unit_id"], strict=True))}
    for unit, parent_id in zip(np.flatnonzero(named), table["parent_id"][named], strict=True):
        candidates_above = [position[key] for above in range(level[unit]) if (key := (above, parent_id)) in position]
        if candidates_above:
            parent[unit] = candidates_above[-1]
        elif level[unit] > level.min():
            where = f"{table['source'][unit]}, unit {table['unit_id'][unit]}"
            faults.problem(
                where,
                f"its parent {parent_id} is in no coarser level",
                "Correct the id, or add that boundary",
            )

    shapely.prepare(shapes)
    inside = np.zeros(len(table))
    for above in np.unique(level)[-2::-1]:
        children = np.flatnonzero((level > above) & ~named & (inside <= 0.5))
        candidates = np.flatnonzero(level == above)
        child, candidate = shapely.STRtree(shapes[candidates]).query(shapes[children])
        for unit, holder in zip(children[child], candidates[candidate], strict=True):
            share = _share_inside(shapes[unit], shapes[holder]) if inside[unit] <= 0.5 else 0
            if share > max(inside[unit], 0.01):
                parent[unit] = holder
                inside[unit] = share
    if len(loose := table["unit_id"][(parent >= 0) & ~named & (inside <= 0.5)]):
        findings.warn(f"Under half of units {some(loose)} lies in the parent found for them; set `parent` to be sure.")
    if len(orphans := table["unit_id"][(parent < 0) & (level > level.min(initial=99))]):
        findings.warn(f"Units {some(orphans)} lie in no coarser unit, so they count towards none.")
    return parent


def _share_inside(child: shapely.Geometry, parent: shapely.Geometry) -> float:
    if parent.covers(child):
        return 1.0
    if not parent.intersects(child):
        return 0.0
    near = polygonal(np.array([shapely.clip_by_rect(parent, *child.bounds)]))[0]
    return shapely.intersection(child, near, grid_size=PRECISION).area / child.area


def find_regions(table: gpd.GeoDataFrame, parent: np.ndarray, settings: RunSettings, faults: Findings) -> np.ndarray:
    """The region of each top-level unit."""
    region = table["region"].to_numpy(dtype=object, copy=True)
    top = parent < 0
    listed: dict[str, str] = {}
    for name, block in settings.regions.items():
        for unit_id in block.units:
            chosen = top & (table["unit_id"] == unit_id).to_numpy()
            if not chosen.any():
                faults.problem(f"region {name}", f"{unit_id} is not a top-level unit", "List only units with no parent")
            elif listed.setdefault(unit_id, name) != name:
                faults.problem(f"region {name}", f"{unit_id} is also in {listed[unit_id]}", "Put it in one region")
            region[chosen] = name
    if not (region[top] != "").any():
        region[top] = ONE_REGION
    if len(left := table["unit_id"][top & (region == "")]):
        faults.problem(f"units {some(left)}", "are in no region", "Add them to a region's `units`")
    for name in sorted(set(settings.regions) - set(region[top])):
        faults.problem(f"region {name}", "holds no unit", "List its units, or correct its name")
    for unit_id in sorted(set(settings.raking.levels) - set(table["unit_id"][top])):
        faults.problem("setting `raking.levels`", f"{unit_id} is not a top-level unit", "Name a unit with no parent")
    return region


def _inherit(values: np.ndarray, parent: np.ndarray) -> np.ndarray:
    values = values.astype(object)
    for unit in np.flatnonzero((values == "") & (parent >= 0)):
        values[unit] = values[parent[unit]]
    return values


def find_relapse_zones(table: gpd.GeoDataFrame, settings: RunSettings) -> pd.Series:
    defaults = table["region"].map({name: settings.model_in(name).relapse_zone for name in table["region"].unique()})
    zones = pd.Series(_inherit(table["relapse_zone"].to_numpy(), table["parent"].to_numpy()), dtype=str)
    zones = zones.where(zones != "", defaults)
    known = RELAPSE_SLOPES | settings.model.relapse_slopes
    zones = zones.where(zones.isin(known), zones.str.lower().str.replace(r"[\s-]+", "_", regex=True))
    faults = Findings()
    for zone, ids in table["unit_id"].groupby(zones):
        if zone not in known and "pv" in settings.species:
            remedy = f"Use one of {', '.join(known)}, or add its slope to `model.relapse_slopes`"
            faults.problem(f"units {some(ids)}", f"the relapse zone {zone!r} is unknown", remedy)
    faults.stop_on_problems()
    return zones
