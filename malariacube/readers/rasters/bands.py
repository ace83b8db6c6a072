"""A raster file's stored values and what it says of them: through GDAL, or through xarray for NetCDF and Zarr."""

import math
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import rasterio
from affine import Affine
from fsspec.implementations.local import LocalFileSystem
from rasterio.crs import CRS
from rasterio.errors import NotGeoreferencedWarning, RasterioIOError
from rasterio.windows import Window

from malariacube.readers.rasters.times import dates_in_names, dates_on
from malariacube.readers.sidecars import is_virtual, with_sidecars
from malariacube.schemas.errors import InputError, Problem, some

_FORMATS = "Supply a GeoTIFF, NetCDF or Zarr"
_X = ("lon", "longitude", "long", "x", "easting")
_Y = ("lat", "latitude", "y", "northing")
_VERSION = "expver"  # ERA5's axis of final and preliminary data


@dataclass(frozen=True)
class Bands:
    """The bands or time steps of one variable. `read(band, rows, columns)` counts from 0, and gives NaN for no data."""

    shape: tuple[int, int]
    transform: Affine
    crs: CRS | None
    dtype: np.dtype
    scales: Sequence[float]
    offsets: Sequence[float]
    dates: Sequence[date]
    """One for each band, or none."""
    chunk_bytes: int
    read: Callable[[int, slice, slice], np.ndarray]
    files: Sequence[str] = ()
    """All that GDAL says it reads."""
    undated_because: str = ""
    """What is wrong with its time axis, if it has one that cannot be read."""
    title: str = ""
    """What the file calls its variable, or its one band."""
    unit: str = ""

    def __len__(self) -> int:
        return len(self.scales)


Variables = Callable[[str | None], Bands]


@contextmanager
def open_variables(path: str, name: str) -> Iterator[Variables]:
    """Gives the bands of a variable, by its name or as the only one. `name` is for messages."""
    engine = _engine(Path(path))
    if engine is None:
        with _with_gdal(path, name) as source:
            yield lambda variable: _gdal_bands(source, variable, name)
    else:
        with _with_xarray(path, engine, name) as dataset:
            yield lambda variable: _array_bands(dataset, variable, name)


def _engine(path: Path) -> str | None:
    if path.is_dir():
        return "zarr"
    with path.open("rb") as file:
        return {b"\x89HDF": "h5netcdf", b"CDF\x01": "scipy", b"CDF\x02": "scipy"}.get(file.read(4))


def _with_gdal(path: str, name: str) -> rasterio.DatasetReader:
    disk = LocalFileSystem()
    with_sidecars(disk, Path(path).as_posix())  # refuses a virtual raster of anything but files
    with Path(path).open("rb") as file:
        is_xml = re.match(rb"\W*<[?!A-Za-z]", file.read(1024))
    if is_xml and not is_virtual(disk, path):  # a checksum would not notice a change in what it points at
        raise InputError(Problem(name, "is XML, and holds no values", _FORMATS))
    try:
        with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
            return rasterio.open(path)
    except RasterioIOError as error:
        raise InputError(Problem(name, "cannot be read as a raster", _FORMATS)) from error


def _gdal_bands(source: rasterio.DatasetReader, variable: str | None, name: str) -> Bands:
    if variable is not None or not source.count:
        raise InputError(Problem(name, "has no variables that can be read", "Choose a band of a GeoTIFF with `band`"))
    if source.transform.is_identity or source.transform.is_degenerate:
        remedy = "Georeference it in a GIS, to give it a place and a coordinate reference system (CRS)"
        raise InputError(Problem(name, "does not say where it lies", remedy))

    def read(band: int, rows: slice, columns: slice) -> np.ndarray:
        cells = source.read(band + 1, window=Window.from_slices(rows, columns), masked=True)
        return cells.astype(float).filled(np.nan)

    dtype = np.dtype(source.dtypes[0])
    together = source.count if source.profile.get("interleave") == "pixel" else 1
    chunk_bytes = math.prod(source.block_shapes[0]) * dtype.itemsize * together
    place = source.shape, source.transform, source.crs or None
    names = [text or "" for text in source.descriptions]
    bands = Bands(*place, dtype, source.scales, source.offsets, (), chunk_bytes, read, source.files)
    bands = replace(bands, title=names[0] if len(names) == 1 else "", unit=source.units[0] or "")
    try:
        return replace(bands, dates=dates_in_names(names))
    except ValueError as error:
        return replace(bands, undated_because=str(error))


def _with_xarray(path: str, engine: str, name: str) -> Any:
    import xarray as xr

    options: dict[str, Any] = {"decode_cf": False, "cache": False, "create_default_indexes": False}
    try:
        with warnings.catch_warnings(action="ignore"):
            return xr.open_dataset(path, engine=engine, **options)
    except (OSError, ValueError, KeyError, TypeError, IndexError) as error:
        raise InputError(Problem(name, f"cannot be read as a raster ({error})".split("\n")[0], _FORMATS)) from error


def _array_bands(dataset: Any, variable: str | None, name: str) -> Bands:
    x, y = _axis(dataset, _X, "X", name), _axis(dataset, _Y, "Y", name)
    maps = [key for key, array in dataset.data_vars.items() if {x, y} <= set(array.dims) and key.lower() not in _X + _Y]
    if variable not in maps and (variable is not None or len(maps) != 1):
        raise InputError(Problem(name, f"has the variables {some(maps, 20)}", "Choose one of them with `variable`"))
    array = dataset.variables[variable or maps[0]]
    others = [axis for axis in array.dims if axis not in (x, y, _VERSION)]
    steps = [axis for axis in others if array.sizes[axis] > 1]
    if len(steps) > 1 or any(size > 10_000_000 for size in array.shape):
        raise InputError(Problem(name, f"has the dimensions {dict(array.sizes)}", "Keep two of space and one of time"))
    about = array.attrs
    versions = _versions(dataset, array)
    no_data = [value for key in ("_FillValue", "missing_value") for value in np.ravel(about.get(key, []))]
    unsigned = str(about.get("_Unsigned")).lower() == "true"
    dtype = np.dtype(f"u{array.dtype.itemsize}") if unsigned else array.dtype
    lowest, highest = _valid_range(about, array.dtype, dtype)

    def read(band: int, rows: slice, columns: slice) -> np.ndarray:
        chosen = {axis: band if axis in steps else 0 for axis in others} | {y: rows, x: columns}
        images = []
        for version in versions:
            stored = array.isel(chosen | version).load().transpose(y, x).to_numpy()
            missing = np.isin(stored, np.array(no_data).astype(stored.dtype))
            values = stored.astype(dtype).astype(float)
            images.append(np.where(missing | (values < lowest) | (values > highest), np.nan, values))
        return reduce(lambda first, second: np.where(np.isnan(first), second, first), images)

    west, width = _spacing(dataset[x], name)
    north, height = _spacing(dataset[y], name)
    place = (array.sizes[y], array.sizes[x]), Affine(width, 0, west, 0, height, north), _crs(dataset, about, dataset[x])
    count = array.sizes[steps[0]] if steps else 1
    scales = [float(about.get("scale_factor", 1))] * count
    offsets = [float(about.get("add_offset", 0))] * count
    chunk = array.encoding.get("chunksizes") or array.encoding.get("chunks") or ()
    bands = Bands(*place, dtype, scales, offsets, (), math.prod(chunk) * dtype.itemsize, read)
    bands = replace(bands, title=str(about.get("long_name", variable or maps[0])), unit=str(about.get("units", "")))
    try:
        return replace(bands, dates=dates_on(dataset, steps[0])) if steps else bands
    except ValueError as error:
        return replace(bands, undated_because=str(error))


def _valid_range(about: dict[str, Any], stored: np.dtype, meant: np.dtype) -> tuple[float, float]:
    """In stored values, as CF asks. Fractional limits of packed whole numbers are of the unpacked values."""
    limits = list(np.ravel(about.get("valid_range", ()))) or [about.get("valid_min"), about.get("valid_max")]
    scale, offset = float(about.get("scale_factor", 1)), float(about.get("add_offset", 0))
    ends = [-np.inf, np.inf]
    for end, limit in enumerate(limits if len(limits) == 2 else ()):
        value = np.ravel(limit)[:1]
        if value.dtype.kind == "f" and stored.kind in "iu" and (scale, offset) != (1, 0):
            ends[end if scale > 0 else 1 - end] = round((float(value[0]) - offset) / scale, 0)
        elif value.dtype.kind in "iu" and meant != stored and value[0] < 0:
            ends[end] = float(value.astype(stored).astype(meant)[0])
        elif value.dtype.kind in "iuf":
            ends[end] = float(value.astype(stored)[0] if stored.kind == "f" else value[0])
    return (ends[0], ends[1]) if ends[0] < ends[1] else (-np.inf, np.inf)


def _versions(dataset: Any, array: Any) -> list[dict[str, int]]:
    """What selects each version of the data, the final one first."""
    if _VERSION not in array.dims:
        return [{}]
    return [{_VERSION: int(index)} for index in np.argsort(dataset[_VERSION].to_numpy())]


def _axis(dataset: Any, names: Sequence[str], letter: str, name: str) -> str:
    for axis in dataset.sizes:
        if axis in dataset.variables and (axis.lower() in names or dataset[axis].attrs.get("axis") == letter):
            return axis
    cause = f"has no coordinate named {some(names)}; its dimensions are {some(dataset.sizes)}"
    raise InputError(Problem(name, cause, "Export it on a regular grid, with coordinates"))


def _spacing(coordinate: Any, name: str) -> tuple[float, float]:
    """The first edge, and the step."""
    centres = coordinate.to_numpy().astype(float)
    step = (centres[-1] - centres[0]) / max(len(centres) - 1, 1)
    if not np.abs(centres - centres[0] - step * np.arange(len(centres))).max() < 0.05 * abs(step):
        raise InputError(Problem(name, f"its {coordinate.name} is not evenly spaced", "Resample it to a regular grid"))
    return centres[0] - step / 2, step


def _crs(dataset: Any, about: dict[str, Any], x: Any) -> CRS | None:
    for key in (about.get("grid_mapping"), "spatial_ref", "crs"):
        if key in dataset.variables:
            try:
                return CRS.from_wkt(pyproj.CRS.from_cf(dataset[key].attrs).to_wkt())
            except (pyproj.exceptions.CRSError, KeyError):
                continue
    in_degrees = x.name.lower().startswith("lon") or str(x.attrs.get("units")).startswith("degree")
    return CRS.from_epsg(4326) if in_degrees else None
