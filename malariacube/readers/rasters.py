"""The one reader of users' rasters."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import rasterio
from rasterio.errors import NotGeoreferencedWarning, RasterioIOError
from rasterio.windows import Window

from malariacube.geo.regrid import Raster
from malariacube.readers.files import on_disk
from malariacube.schemas.errors import Findings, InputError, Problem
from malariacube.schemas.files import RasterFile

_UNTAGGED_NODATA = 1e30


@contextmanager
def open_raster(
    file: RasterFile, findings: Findings, *, counts: bool = False, name: str | None = None
) -> Iterator[Raster]:
    """One band, with scale and offset applied. `counts` refuses negative values; `name` is for messages."""
    name = name or file.path
    with on_disk(file.path) as path, _open(path, name) as source:
        band = _band(source, file, name)

        def read(rows: slice, columns: slice) -> np.ndarray:
            try:
                cells = source.read(band, window=Window.from_slices(rows, columns), masked=True, out_dtype="float64")
            except RasterioIOError as error:
                raise InputError(Problem(name, f"is damaged ({error.__cause__})", "Copy or export it again")) from error
            values = cells.filled(np.nan)
            if (untagged := np.abs(values) > _UNTAGGED_NODATA).any():
                findings.warn(f"{name}: values beyond ±1e30 are taken as no data.")
                values[untagged] = np.nan
            values = values * source.scales[band - 1] + source.offsets[band - 1]
            if counts and (values < 0).any():
                remedy = "If that means no data, set it as the file's nodata value"
                raise InputError(Problem(name, f"has negative people ({np.nanmin(values):g})", remedy))
            return values

        yield Raster(source.shape, source.transform, source.crs, read)


def _open(path: str, name: str) -> rasterio.DatasetReader:
    try:
        with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
            return rasterio.open(path)
    except RasterioIOError as error:
        raise InputError(Problem(name, "cannot be read as a raster", "Supply a GeoTIFF")) from error


def _band(source: rasterio.DatasetReader, file: RasterFile, name: str) -> int:
    if not source.crs:
        raise InputError(Problem(name, "has no coordinate reference system (CRS)", "Assign the right one in a GIS"))
    if (file.band is None and source.count != 1) or (file.band or 1) > source.count:
        raise InputError(Problem(name, f"has {source.count} bands", "Choose one of them with `band`"))
    return file.band or 1
