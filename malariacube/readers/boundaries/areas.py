"""Read a user's own areas, such as clinic catchments. Unlike units, they may overlap and nest."""

import os

import geopandas as gpd
import pandas as pd

from malariacube.readers.boundaries.features import read_features, valid_polygons
from malariacube.readers.tables.spelling import as_id
from malariacube.schemas.errors import Findings, InputError, Problem, some
from malariacube.schemas.geofiles import UnitsFile


def read_areas(
    polygons: str | os.PathLike[str] | gpd.GeoDataFrame,
    findings: Findings,
    *,
    id: str | None = None,
    name: str | None = None,
    layer: str | None = None,
    crs: str | None = None,
) -> gpd.GeoDataFrame:
    """A row for each id: `unit_id`, `name` and a valid polygon in EPSG:4326."""
    if isinstance(polygons, gpd.GeoDataFrame):
        where = "The GeoDataFrame"
        frame = polygons.reset_index(drop=True)
        default = pd.Series(polygons.index)
        if frame.crs is None or frame.empty:
            raise InputError(Problem(where, "has no rows, or no CRS", "Give it polygons, and call `set_crs`"))
    else:
        file = UnitsFile(path=os.fspath(polygons), layer=layer, crs=crs)
        where = file.path
        frame = read_features(file)
        default = pd.Series(range(1, len(frame) + 1))
    ids = as_id(_column(frame, id, ("unit_id", "id"), where, default)).fillna("")
    names = as_id(_column(frame, name, ("name",), where, ids)).fillna("")
    areas = gpd.GeoDataFrame(
        {"unit_id": ids, "name": names.where(names != "", ids)},
        geometry=valid_polygons(frame, ids, where, findings),
        crs=4326,
    )
    if (repeated := ids.duplicated() & (ids != "")).any():
        findings.warn(f"{where}: areas {some(ids[repeated].unique())} have several rows, which were merged.")
        areas = areas.dissolve("unit_id", sort=False, as_index=False)
    problems = [Problem(f"{where}, feature {row + 1}", "has no id", "Give it one") for row in ids.index[ids == ""]]
    problems += [
        Problem(f"{where}, area {unit_id}", "has no area", "Give it a polygon, such as a buffer, or remove it")
        for unit_id in areas["unit_id"][areas.is_empty]
    ]
    if problems:
        raise InputError(*problems)
    return areas


def _column(
    frame: pd.DataFrame, asked: str | None, usual: tuple[str, ...], where: str, default: pd.Series
) -> pd.Series:
    """The column named, or else one with a usual name, in any letter case."""
    columns = frame.columns.drop(frame.geometry.name)
    known = {str(name).casefold(): name for name in columns} | {name: name for name in columns}
    for name in (asked, asked.casefold()) if asked else usual:
        if name in known:
            return frame[known[name]]
    if asked:
        remedy = "Name one of them with `--id` or `--name`"
        raise InputError(Problem(where, f"has no column {asked}; its columns are {some(columns, 30)}", remedy))
    return default
