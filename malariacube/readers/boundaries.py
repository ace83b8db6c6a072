"""Read one file of boundaries."""

import mmap
import re
import warnings
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pyogrio.errors
import shapely
from pyproj.exceptions import CRSError

from malariacube.geo.pieces import PRECISION, polygonal, within_date_line, without
from malariacube.readers.files import unpacked
from malariacube.readers.spelling import as_id
from malariacube.schemas import limits
from malariacube.schemas.errors import Findings, InputError, Problem, some
from malariacube.schemas.files import UnitsFile

ENDINGS = (".shp", ".gpkg", ".geojson", ".json", ".parquet", ".geoparquet", ".fgb")
_FORMATS = "Supply a shapefile with all its parts, a GeoPackage, GeoJSON or GeoParquet"
_SMALLER = "Keep only the units that the run needs, and simplify them"
_UNREADABLE = (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, shapely.errors.GEOSException)


def read_boundaries(file: UnitsFile, findings: Findings) -> gpd.GeoDataFrame:
    """A row for each unit, with valid polygons in EPSG:4326.

    The columns are `unit_id, level, name, parent_id, region, relapse_zone`, the `source` file and
    the `position` in it.
    """
    frame = read_features(file)
    units = _attributes(frame, file).assign(level=file.level, source=file.path, position=np.arange(len(frame)))
    units = gpd.GeoDataFrame(units, geometry=valid_polygons(frame, units["unit_id"], file.path, findings), crs=4326)
    faults = Findings()
    for position in units["position"][units["unit_id"] == ""]:
        faults.problem(f"{file.path}, feature {position + 1}", f"has no `{file.id}`", "Give it an id")
    units = _one_row_each(units[units["unit_id"] != ""], file.path, faults, findings)
    for unit_id in units["unit_id"][units.is_empty]:
        faults.problem(f"{file.path}, unit {unit_id}", "has no area", "Give it a polygon, or remove it")
    units.geometry = _without_enclaves(units, file.path, faults, findings)
    faults.stop_on_problems()
    return units.assign(name=units["name"].where(units["name"] != "", units["unit_id"]))


def read_features(file: UnitsFile) -> gpd.GeoDataFrame:
    """The file's rows as they are, with a CRS."""
    try:
        with unpacked(file.path, ENDINGS, file.layer) as path, warnings.catch_warnings(action="ignore"):
            limits.refuse_above(limits.UNPACKED_BYTES, Path(path).stat().st_size, "bytes", file.path, _SMALLER)
            frame = _parquet(path, file) if path.lower().endswith("parquet") else _with_gdal(path, file)
    except InputError:
        raise
    except UnicodeError as error:
        raise InputError(Problem(file.path, "is not UTF-8", "Save it as UTF-8, or set `encoding`")) from error
    except (*_UNREADABLE, ValueError, OSError) as error:
        cause = f"cannot be read as boundaries ({str(error).splitlines()[0]})"
        raise InputError(Problem(file.path, cause, _FORMATS)) from error
    if not isinstance(frame, gpd.GeoDataFrame) or not (shapely.get_dimensions(frame.geometry.to_numpy()) == 2).any():
        raise InputError(Problem(file.path, "holds no polygons", "Supply a file of boundaries"))
    try:
        frame = frame.set_crs(file.crs, allow_override=True) if file.crs else frame
    except CRSError as error:
        raise InputError(Problem(file.path, f"`crs` {file.crs!r} is unknown", "Write it as in EPSG:4326")) from error
    if frame.crs is None or frame.crs.is_engineering:
        remedy = "Name the right one with `crs`; a shapefile has it in its .prj file"
        raise InputError(Problem(file.path, "has no coordinate reference system (CRS)", remedy))
    return frame


def _parquet(path: str, file: UnitsFile) -> gpd.GeoDataFrame:
    import pyarrow.parquet as pq

    about = pq.read_metadata(path)
    size = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
    limits.refuse_above(limits.FEATURES, about.num_rows, "features", file.path, _SMALLER)
    limits.refuse_above(limits.UNPACKED_BYTES, size, "bytes when unpacked", file.path, _SMALLER)
    frame = gpd.read_parquet(path)
    return frame.reset_index(drop=frame.index.name is None)


def _with_gdal(path: str, file: UnitsFile) -> gpd.GeoDataFrame:
    layer, ending = None, Path(path).suffix.lower()
    if ending == ".shp" and not any(Path(path).with_suffix(end).exists() for end in (".dbf", ".DBF")):
        raise InputError(Problem(file.path, "lacks its .dbf file", _FORMATS))
    if ending not in (".shp", ".geojson", ".json"):
        layers = [name for name, kind in pyogrio.list_layers(path) if kind and not re.search("Point|Line", kind)]
        layer = file.layer
        if layer not in layers and (layer or len(layers) > 1):
            raise InputError(Problem(file.path, f"has the layers {some(layers, 20)}", "Choose one with `layer`"))
        layer = layer or next(iter(layers), None)
    options = {"layer": layer, "max_features": limits.FEATURES + 1, "fid_as_index": ending == ".gpkg"}
    encoding = file.encoding
    if ending == ".shp" and not encoding and not any(Path(path).with_suffix(e).exists() for e in (".cpg", ".CPG")):
        encoding = _undeclared_encoding(path)
    frame = pyogrio.read_dataframe(path, encoding=encoding, on_invalid="fix", **options)
    limits.refuse_above(limits.FEATURES, len(frame), "features", file.path, _SMALLER)
    if ending.endswith("json") and (lost := _geometries_in(path) - len(frame)) > 0:
        cause = f"has {lost} geometries outside any valid feature"
        raise InputError(Problem(file.path, cause, 'Give each feature "type": "Feature"'))
    return frame.reset_index(drop=ending != ".gpkg" or "fid" in frame)


def _geometries_in(geojson: str) -> int:
    """GDAL skips a malformed feature without a word."""
    with Path(geojson).open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        return len(re.findall(rb'"geometry"\s*:\s*\{', content))


def _undeclared_encoding(path: str) -> str | None:
    """UTF-8 if the text is valid as that, which text in a legacy encoding hardly ever is."""
    table = pyogrio.read_dataframe(path, encoding="ISO-8859-1", read_geometry=False, max_features=limits.FEATURES)
    try:
        " ".join(cell for cell in table.to_numpy().ravel() if isinstance(cell, str)).encode("latin-1").decode()
    except UnicodeError:
        return None
    return "UTF-8"


def _attributes(frame: gpd.GeoDataFrame, file: UnitsFile) -> pd.DataFrame:
    wanted = {
        "unit_id": file.id, "name": file.name, "parent_id": file.parent,
        "region": file.region, "relapse_zone": file.relapse_zone,
    }  # fmt: skip
    own = frame.columns.drop(frame.geometry.name)
    known = {name.casefold(): name for name in own} | {name: name for name in own}
    found = {column: known.get(column) or known.get(column.casefold()) for column in wanted.values() if column}
    if missing := [column for column in found if not found[column]]:
        cause = f"has no column {some(missing)}; its columns are {some(own, 30)}"
        raise InputError(Problem(file.path, cause, "Name one of them in the `[[units]]` block"))
    return pd.DataFrame({key: as_id(frame[found[name]]).fillna("") if name else "" for key, name in wanted.items()})


def valid_polygons(frame: gpd.GeoDataFrame, ids: pd.Series, path: str, findings: Findings) -> np.ndarray:
    """Each row's polygon, repaired, in EPSG:4326."""
    shapes = frame.geometry.fillna(shapely.Polygon()).force_2d()
    if shapes.crs.is_projected:  # a straight side there is a curve in degrees
        shapes = shapes.segmentize(5000 / shapes.crs.axis_info[0].unit_conversion_factor)
    shapes = shapes.to_crs(4326)
    west, south, east, north = shapes.total_bounds
    if not (west >= -360.001 and east <= 360.001 and south >= -90.001 and north <= 90.001):
        cause = f"reaches {west:g}, {south:g} to {east:g}, {north:g}, which are not longitudes and latitudes"
        raise InputError(Problem(path, cause, "Name its true coordinate reference system (CRS) with `crs`"))
    shapes = within_date_line(shapes.to_numpy())
    if (invalid := ~shapely.is_valid(shapes)).any():
        findings.warn(f"{path}: repaired {invalid.sum()} invalid polygons ({some(ids[invalid])}).")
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
        findings.warn(f"{path}: units {some(repeated['unit_id'].unique())} have several rows, which were merged.")
    return merged.reset_index(drop=True)


def _without_enclaves(units: gpd.GeoDataFrame, path: str, faults: Findings, findings: Findings) -> np.ndarray:
    """A town that is drawn on top of its district is cut out of it."""
    shapes, ids = units.geometry.to_numpy(), units["unit_id"].to_numpy()
    outer, inner = shapely.STRtree(shapes).query(shapes, predicate="contains")
    outer, inner, land = outer[outer != inner], inner[outer != inner], shapes.copy()
    for unit in np.unique(outer):
        land[unit] = without(shapes[unit], shapes[inner[outer == unit]])
        if land[unit].area < 0.1 * shapes[unit].area:
            cause = f"overlaps units {some(ids[inner[outer == unit]])} of the same level almost entirely"
            faults.problem(f"{path}, unit {ids[unit]}", cause, "Remove it, or move it to a coarser level's file")
    if len(outer):
        findings.warn(f"{path}: units {some(ids[np.unique(inner)])} overlap larger ones, and were cut out of them.")
    return land
