"""Make units of the features of one level."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from malariacube.geo.pieces import PRECISION, polygonal, within_date_line, without
from malariacube.readers.boundaries.formats import ENDINGS, column_of, has_area, read_whole, require_columns, selected
from malariacube.readers.tables.spelling import as_id
from malariacube.schemas.errors import Findings, InputError, Problem, some
from malariacube.schemas.geofiles import UnitsFile

__all__ = ["ALWAYS", "ENDINGS", "boundaries_of", "read_features", "valid_polygons"]

ALWAYS = (0, 9999)
"""The years of a block that gives none."""


def read_features(file: UnitsFile) -> gpd.GeoDataFrame:
    """The rows that the block chooses, as they are, with a CRS."""
    return selected(read_whole(file), file).reset_index(drop=True)


def boundaries_of(features: gpd.GeoDataFrame, file: UnitsFile, findings: Findings) -> gpd.GeoDataFrame:
    """A row for each unit of one level, with valid polygons in EPSG:4326. One with no polygon has an empty one.

    The columns are `unit_id, level, name, parent_id, region, relapse_zone`, the texts of its other attributes as
    `labels`, its `first_year` and `last_year`, the `source` file and the `position` in it.
    """
    first_year, last_year = file.years or ALWAYS
    about = {"level": file.level, "first_year": first_year, "last_year": last_year, "source": file.path}
    units = _attributes(features, file).assign(**about, position=features.index)
    units = gpd.GeoDataFrame(units, geometry=valid_polygons(features, units["unit_id"], file.path, findings), crs=4326)
    faults = Findings()
    unnamed = units["unit_id"] == ""
    for position in units["position"][unnamed & ~units.is_empty]:
        faults.problem(f"{file.path}, feature {position + 1}", f"has no `{file.id}`", "Give it an id")
    if len(blank := units["position"][unnamed & units.is_empty]):
        findings.warn(f"{file.path}: features {some(blank + 1)} have no id and no polygon, and were left out.")
    units = _one_row_each(units[~unnamed], file.path, faults, findings)
    units.geometry = _without_enclaves(units, file.path, faults, findings)
    faults.stop_on_problems()
    return units.assign(name=units["name"].where(units["name"] != "", units["unit_id"]))


def _attributes(features: gpd.GeoDataFrame, file: UnitsFile) -> pd.DataFrame:
    named = {"unit_id": file.id, "name": file.name, "parent_id": file.parent}
    named |= {"region": file.region, "relapse_zone": file.relapse_zone}
    require_columns(features, filter(None, named.values()), file.path)
    columns = {key: name and column_of(features, name) for key, name in named.items()}
    texts = {key: as_id(features[column]).fillna("") if column else "" for key, column in columns.items()}
    others = features.drop(columns=[features.geometry.name, *filter(None, {columns["unit_id"], columns["name"]})])
    labels = [
        tuple(cell.strip() for cell in row if isinstance(cell, str) and cell.strip()) for row in others.to_numpy()
    ]
    return pd.DataFrame(texts, features.index).assign(labels=pd.Series(labels, features.index, object))


def valid_polygons(frame: gpd.GeoDataFrame, ids: pd.Series, path: str, findings: Findings) -> np.ndarray:
    """Each row's polygon, repaired, in EPSG:4326."""
    shapes = frame.geometry.where(has_area(frame), shapely.Polygon()).force_2d()
    if shapes.crs.is_projected:  # a straight side there is a curve in degrees
        shapes = shapes.segmentize(5000 / shapes.crs.axis_info[0].unit_conversion_factor)
    shapes = shapes.to_crs(4326)
    west, south, east, north = (0, 0, 0, 0) if shapes.is_empty.all() else shapes.total_bounds
    if not (west >= -360.001 and east <= 360.001 and south >= -90.001 and north <= 90.001):
        cause = f"reaches {west:g}, {south:g} to {east:g}, {north:g}, which are not longitudes and latitudes"
        raise InputError(Problem(path, cause, "Name its true coordinate reference system (CRS) with `crs`"))
    shapes = within_date_line(shapes.to_numpy())
    if (invalid := ~shapely.is_valid(shapes)).any():
        findings.note(f"{path}: repaired {invalid.sum()} invalid polygons ({some(ids[invalid])}).")
    return polygonal(shapes)


def _one_row_each(units: gpd.GeoDataFrame, path: str, faults: Findings, findings: Findings) -> gpd.GeoDataFrame:
    """Rows with one id are parts of one unit, unless they disagree on what it is."""
    repeated = units[units["unit_id"].duplicated(keep=False)]
    merged = units.drop_duplicates("unit_id").set_index("unit_id", drop=False)
    for unit_id, rows in repeated.groupby("unit_id"):
        merged.loc[unit_id, "geometry"] = shapely.union_all(rows.geometry.to_numpy(), grid_size=PRECISION)
        for column in ("name", "parent_id", "region", "relapse_zone"):
            values = rows[column][rows[column] != ""].unique()
            merged.loc[unit_id, column] = next(iter(values), "")
            if len(values) > 1:
                cause = f"the id appears {len(rows)} times, with a different {column} ({some(values)})"
                faults.problem(f"{path}, unit {unit_id}", cause, "Give each unit its own id, or make the rows agree")
    if len(repeated):
        findings.note(f"{path}: units {some(repeated['unit_id'].unique())} have several rows, which were merged.")
    return merged.reset_index(drop=True)


def _without_enclaves(units: gpd.GeoDataFrame, path: str, faults: Findings, findings: Findings) -> np.ndarray:
    """A town that is drawn on top of its district is cut out of it."""
    shapes = units.geometry.to_numpy()
    ids = units["unit_id"].to_numpy()
    outer, inner = shapely.STRtree(shapes).query(shapes)
    reach = shapely.bounds(shapes) * (-1, -1, 1, 1)
    inside = (outer != inner) & (reach[outer] >= reach[inner]).all(axis=1)
    inside[inside] = shapely.contains(shapes[outer[inside]], shapes[inner[inside]])
    outer = outer[inside]
    inner = inner[inside]
    land = shapes.copy()
    for unit in np.unique(outer):
        land[unit] = without(shapes[unit], shapes[inner[outer == unit]])
        if land[unit].area < 0.1 * shapes[unit].area:
            cause = f"overlaps units {some(ids[inner[outer == unit]])} of the same level almost entirely"
            faults.problem(f"{path}, unit {ids[unit]}", cause, "Remove it, or move it to a coarser level's file")
    if len(outer):
        findings.warn(f"{path}: units {some(ids[np.unique(inner)])} overlap larger ones, and were cut out of them.")
    return land
