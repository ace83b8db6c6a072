"""The file in memory that stands for an object: Parquet for a table or boundaries, and GeoTIFF for an array."""

import io
from typing import TYPE_CHECKING, Any

import fsspec
import numpy as np
import pandas as pd

from malariacube.schemas.errors import InputError, Problem, some
from malariacube.schemas.objects import PROTOCOL, HeldFile, held, hold, is_object

if TYPE_CHECKING:
    import xarray as xr
    from affine import Affine

_X = ("x", "lon", "longitude", "long", "easting")
_Y = ("y", "lat", "latitude", "northing")
_SAME_PLACE = 1e-3  # of a cell


class ObjectFileSystem(fsspec.AbstractFileSystem):
    """Lets the readers open the `object://` addresses of this process."""

    protocol = PROTOCOL

    def exists(self, path: str, **options: Any) -> bool:
        address = self._address(path)
        if is_object(address) and address not in held:
            raise OSError("it existed only in the Python session that gave it, so pass it again")
        return address in held

    def info(self, path: str, **options: Any) -> dict[str, Any]:
        return {"name": self._strip_protocol(path), "size": len(self._content(path)), "type": "file"}

    def ls(self, path: str, detail: bool = True, **options: Any) -> list[Any]:
        addresses = [address for address in list(held) if address.startswith(self._address(path))]
        return [self.info(address) if detail else self._strip_protocol(address) for address in addresses]

    def _open(self, path: str, mode: str = "rb", **options: Any) -> io.BytesIO:
        if mode != "rb":
            raise PermissionError("an object can only be read")
        return io.BytesIO(self._content(path))

    def _address(self, path: str) -> str:
        return f"{PROTOCOL}://{self._strip_protocol(path)}"

    def _content(self, path: str) -> bytes:
        if (file := held.get(self._address(path))) is None:
            raise FileNotFoundError(path)
        return file.content


fsspec.register_implementation(PROTOCOL, ObjectFileSystem, clobber=True)


def as_file(value: Any, name: str, kind: str) -> HeldFile:
    """A snapshot of the object, which is itself left unchanged."""
    where = f"{kind} `{name}`"
    if kind == "DataArray":
        return hold(_geotiff(value, where), name, kind)
    labels = value.index.tolist() if value.index.is_unique else []
    return hold(_parquet(value, where), name, kind, labels)


def _parquet(frame: pd.DataFrame, where: str) -> bytes:
    if frame.columns.nlevels > 1:
        raise InputError(Problem(where, "has several levels of column names", "Give each column one name"))
    # A named index, as `groupby` leaves, holds data.
    levels = [level for level in frame.index.names if level is not None and level not in frame.columns]
    frame = (frame.reset_index(levels) if levels else frame).reset_index(drop=True).rename(columns=str)
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()]
        raise InputError(Problem(where, f"has several columns named {some(repeated)}", "Keep one of each"))
    for name, dtype in frame.dtypes.items():
        if dtype.kind not in "biufM" and dtype.name != "geometry":
            frame[name] = _plain(frame[name])
    frame.attrs = {}
    buffer = io.BytesIO()
    frame.to_parquet(buffer, index=False)
    return buffer.getvalue()


def _plain(column: pd.Series) -> pd.Series:
    """Numbers or text. Parquet refuses a column of mixed types, and would store a period as a count since 1970."""
    cells = column.astype(object)
    if pd.api.types.infer_dtype(cells) in ("integer", "floating", "mixed-integer-float", "decimal"):
        return pd.to_numeric(cells)
    return cells.map(str, na_action="ignore").astype("str")


def _geotiff(array: "xr.DataArray", where: str) -> bytes:
    """A missing CRS is left for the reader to report, as the setting `crs` may supply it."""
    import rioxarray  # noqa: F401
    from rasterio.io import MemoryFile

    if array.dtype.kind not in "biuf" or not array.size:
        raise InputError(Problem(where, "holds no numbers", "Check its type, and the selection that made it"))
    x, y = _axis(array, _X, "X", where), _axis(array, _Y, "Y", where)
    steps = [axis for axis in array.dims if axis not in (x, y) and array.sizes[axis] > 1]
    if len(steps) > 1:
        raise InputError(Problem(where, f"has the dimensions {dict(array.sizes)}", "Keep two of space and one of time"))
    values = array.transpose(..., y, x).to_numpy().reshape(-1, array.sizes[y], array.sizes[x])
    values = values.astype({"bool": "uint8", "float16": "float32"}.get(values.dtype.name, values.dtype.name))
    count, height, width = values.shape
    place = {"crs": array.rio.crs, "transform": _transform(array, x, y, where), "height": height, "width": width}
    layout = {"driver": "GTiff", "tiled": True, "interleave": "band", "compress": "zstd", "bigtiff": "if_safer"}
    with MemoryFile() as memory:
        with memory.open(count=count, dtype=values.dtype, nodata=array.rio.nodata, **place, **layout) as raster:
            raster.write(values)
            # Values that xarray has unpacked have these in `encoding`, and no longer in `attrs`.
            raster.scales = [float(array.attrs.get("scale_factor", 1))] * count
            raster.offsets = [float(array.attrs.get("add_offset", 0))] * count
            if steps:
                raster.descriptions = _dates(array, steps[0])
        return memory.read()


def _axis(array: "xr.DataArray", names: tuple[str, ...], letter: str, where: str) -> str:
    for axis in map(str, array.dims):
        if axis in array.coords and (axis.lower() in names or array[axis].attrs.get("axis") == letter):
            return axis
    cause = f"has no coordinate named {some(names)}; its dimensions are {some(array.dims)}"
    raise InputError(Problem(where, cause, "Put it on a regular grid, with coordinates"))


def _transform(array: "xr.DataArray", x: str, y: str, where: str) -> "Affine":
    """From the coordinates, as the transform that rioxarray stores is stale after `coarsen` or a slice with a step."""
    from affine import Affine

    mapping = array.coords.get(array.rio.grid_mapping)
    numbers = "" if mapping is None else mapping.attrs.get("GeoTransform", "")
    stored = Affine.from_gdal(*map(float, numbers.split())) if numbers else Affine.scale(0)
    west, width = _spacing(array[x], stored.c, stored.a, where)
    north, height = _spacing(array[y], stored.f, stored.e, where)
    return Affine(width, 0, west, 0, height, north)


def _spacing(coordinate: "xr.DataArray", edge: float, step: float, where: str) -> tuple[float, float]:
    """The first edge and the step. The stored ones are kept where they fit, as they are free of rounding."""
    centres = coordinate.to_numpy().astype(float)
    cells = np.arange(coordinate.size) + 0.5
    if np.abs(centres - edge - step * cells).max() < _SAME_PLACE * abs(step):
        return edge, step
    step = (centres[-1] - centres[0]) / (len(centres) - 1) if len(centres) > 1 else step
    edge = centres[0] - step / 2
    if not np.abs(centres - edge - step * cells).max() < 0.05 * abs(step):
        raise InputError(Problem(where, f"its {coordinate.name} is not evenly spaced", "Resample it to a regular grid"))
    return edge, step


def _dates(array: "xr.DataArray", axis: Any) -> list[str]:
    """The bands' descriptions, from which the reader takes dates and years."""
    names = array.attrs.get("long_name")  # where rioxarray keeps a file's own
    if axis == "band" and isinstance(names, tuple | list) and len(names) == array.sizes[axis]:
        return [str(name) for name in names]
    return [str(label)[:10].removesuffix(".0") for label in array[axis].to_numpy()]
