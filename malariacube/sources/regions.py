"""Tie a survey's regions to a run's units by their outlines, as their names and ids are the survey's own."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from malariacube.schemas.errors import some

_ALIKE = 0.7
"""The land that a region and its units must share, as a part of all that either covers."""
_TOLERANCE = 0.005
"""The degrees to which outlines are simplified for the comparison."""
_KEY = ["unit_id", "level", "year", "method"]


def finest_regions(regions: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Without the zones that only sum up other regions of their survey, which would count children twice."""
    outlines = regions.geometry.to_numpy()
    surveys = regions["survey"].to_numpy()
    outer, inner = shapely.STRtree(outlines).query(outlines)
    is_smaller = (surveys[outer] == surveys[inner]) & (shapely.area(outlines[inner]) < shapely.area(outlines[outer]))
    is_zone = np.zeros(len(regions), bool)
    for region in np.unique(outer[is_smaller]):
        others = shapely.union_all(outlines[inner[is_smaller & (outer == region)]])
        is_zone[region] = shapely.intersection(outlines[region], others).area > 0.5 * outlines[region].area
    return regions[~is_zone]


def tied_to_units(
    table: pd.DataFrame, regions: gpd.GeoDataFrame, units: gpd.GeoDataFrame, warnings: list[str]
) -> pd.DataFrame:
    """The table with the run's `unit_id` and `level` in place of its regions' ids.

    A region that several units make up gives each of them its rate, and an equal part of its sample.
    """
    regions = finest_regions(regions.set_geometry(_simplified(regions)))
    outlines = _simplified(units)
    tree = shapely.STRtree(outlines)
    links = []
    unmatched: list[str] = []
    groups: list[str] = []
    for region in regions.itertuples():
        parts = _units_of(region.geometry, outlines, units["level"].to_numpy(), tree)
        links += [(region.unit_id, *units[["unit_id", "level"]].iloc[part], len(parts)) for part in parts]
        if len(parts) != 1:
            (groups if len(parts) else unmatched).append(f"{region.name} ({region.survey})")
    if unmatched:
        warnings.append(f"has regions with no outline that fits the units, which were left out: {some(unmatched)}")
    if groups:
        warnings.append(f"has regions of several units, each of which takes the region's rate: {some(groups)}")

    linked = pd.DataFrame(links, columns=["region", "unit_id", "level", "parts"])
    table = linked.merge(table.rename(columns={"unit_id": "region"}), on="region")
    table["examined"] /= table["parts"]
    table.loc[table["parts"] > 1, table.columns.intersection(["prevalence_lower", "prevalence_upper"])] = np.nan
    table = table.sort_values(["parts", "examined", "region"], ascending=[True, False, True])
    is_repeat = table.duplicated(table.columns.intersection(_KEY))
    if is_repeat.any():
        repeats = some(table["region"][is_repeat].unique())
        warnings.append(f"has regions that repeat another's unit and year, which were left out: {repeats}")
    return table[~is_repeat].drop(columns=["region", "parts"]).sort_values(list(table.columns.intersection(_KEY)))


def _simplified(frame: gpd.GeoDataFrame) -> np.ndarray:
    simple = shapely.simplify(frame.geometry.to_numpy(), _TOLERANCE)
    return shapely.make_valid(simple, method="structure", keep_collapsed=False)


def _units_of(region: shapely.Geometry, outlines: np.ndarray, levels: np.ndarray, tree: shapely.STRtree) -> np.ndarray:
    """The units of one level that make up the region. Fewer and coarser ones win unless others fit far better."""
    near = tree.query(region) if region is not None and not region.is_empty else np.empty(0, int)
    near = near[shapely.area(outlines[near]) * _ALIKE < shapely.area(region)]
    shared = shapely.area(shapely.intersection(outlines[near], region))
    areas = shapely.area(outlines[near])
    best = near[:0]
    needed = _ALIKE
    for level in np.unique(levels[near]):
        inside = np.flatnonzero((levels[near] == level) & (shared > 0.5 * areas))
        inside = inside[np.argsort(-shared[inside])]
        for parts in (inside[:1], inside):
            likeness = shared[parts].sum() / (region.area + areas[parts].sum() - shared[parts].sum())
            if likeness >= needed:
                best = near[parts]
                needed = likeness + 0.1
    return np.sort(best)
