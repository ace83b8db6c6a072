"""Read one file of boundaries."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio.errors
import shapely

from malariacube.geo.pieces import polygonal
from malariacube.readers.files import on_disk
from malariacube.readers.tables import as_id
from malariacube.schemas.errors import Findings, InputError, Problem, some
from malariacube.schemas.files import UnitsFile


def read_boundaries(file: UnitsFile, findings: Findings) -> gpd.GeoDataFrame:
    """A row for each unit, with valid polygons in EPSG:4326.

    The columns are `unit_id, level, name, parent_id, region, relapse_zone`, the `source` file and
    the `position` in it.
    """
    frame = _read(file)
    wanted = {
        "unit_id": file.id, "name": file.name, "parent_id": file.parent,
        "region": file.region, "relapse_zone": file.relapse_zone,
    }  # fmt: skip
    if missing := [column for column in wanted.values() if column and column not in frame]:
        cause = f"has no column {some(missing)}; its columns are {some(frame.columns.drop('geometry'), 30)}"
        raise InputError(Problem(file.path, cause, "Name one of them in the `[[units]]` block"))
    units = pd.DataFrame(
        {name: as_id(frame[column]).fillna("") if column else "" for name, column in wanted.items()}
    ).assign(level=file.level, source=file.path, position=np.arange(len(frame)))
    units["name"] = units["name"].where(units["name"] != "", units["unit_id"])
    units = gpd.GeoDataFrame(units, geometry=_geometry(frame, file, findings), crs=4326)

    problems = [
        Problem(f"{file.path}, feature {unit.position + 1}", f"has no `{file.id}`", "Give it an id")
        for unit in units[units["unit_id"] == ""].itertuples()
    ] + [
        Problem(f"{file.path}, unit {unit.unit_id}", "has no area", "Give it a polygon, or remove it")
        for unit in units[units.is_empty].itertuples()
    ]
    if problems:
        raise InputError(*problems)
    return units


def _read(file: UnitsFile) -> gpd.GeoDataFrame:
    try:
        with on_disk(file.path) as path:
            frame = gpd.read_file(path, layer=file.layer)
    except (
        pyogrio.errors.DataSourceError,
        pyogrio.errors.DataLayerError,
        shapely.errors.GEOSException,
    ) as error:
        remedy = "Supply a shapefile with all its parts, a GeoPackage or GeoJSON"
        raise InputError(Problem(file.path, f"cannot be read as boundaries ({error})", remedy)) from error
    if not isinstance(frame, gpd.GeoDataFrame) or frame.empty:
        raise InputError(Problem(file.path, "holds no polygons", "Supply a file of boundaries"))
    if frame.crs is None or frame.crs.is_engineering:
        remedy = "Assign the right one in a GIS; a shapefile needs its .prj file"
        raise InputError(Problem(file.path, "has no coordinate reference system (CRS)", remedy))
    return frame


def _geometry(frame: gpd.GeoDataFrame, file: UnitsFile, findings: Findings) -> np.ndarray:
    shapes = frame.geometry.fillna(shapely.Polygon()).force_2d()
    if shapes.crs.is_projected:  # a straight side there is a curve in degrees
        shapes = shapes.segmentize(5000 / shapes.crs.axis_info[0].unit_conversion_factor)
    shapes = shapes.to_crs(4326)
    west, south, east, north = shapes.total_bounds
    if not (west >= -180.001 and east <= 180.001 and south >= -90.001 and north <= 90.001):
        cause = f"reaches {west:g}, {south:g} to {east:g}, {north:g}, which are not longitudes and latitudes"
        raise InputError(Problem(file.path, cause, "Assign the file its true CRS"))
    if (invalid := ~shapes.is_valid).any():
        findings.warn(f"{file.path}: repaired {invalid.sum()} invalid polygons ({some(frame[file.id][invalid])}).")
    return polygonal(shapes.to_numpy())
