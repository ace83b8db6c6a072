"""Draw a run's inputs, as far as they can be read."""

import os
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
from rasterio.warp import transform_bounds

from malariacube.geo.grid import Grid
from malariacube.geo.orient import thinned
from malariacube.geo.regrid import WGS84, regrid_values
from malariacube.readers.boundaries.units import read_units
from malariacube.readers.rasters.layers import Kind, read_layer, wanted_layers
from malariacube.readers.rasters.raster import open_raster
from malariacube.report.inputs import Panel, units_over_rasters
from malariacube.schemas import limits
from malariacube.schemas.errors import Findings, InputError
from malariacube.schemas.geofiles import RasterFile
from malariacube.schemas.settings import RunSettings

Bounds = tuple[float, float, float, float]
_SIDE = 400  # pixels of a panel


def draw_inputs(settings: RunSettings, path: str | os.PathLike[str]) -> bool:
    """Write a PNG of the units over each raster's last year. Returns False if the units cannot be read."""
    try:
        shapes = read_units(settings, Findings()).table.geometry
    except InputError:
        return False
    bounds = tuple(shapes.total_bounds)
    panels = {}
    for name, (kind, file) in wanted_layers(settings).items():
        with suppress(InputError):  # `check` reports them
            title, panel = _panel(kind, file, settings.years[1], bounds)
            panels[f"{name}\n{title}"] = panel
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of letters that the font lacks
        units_over_rasters(shapes.to_numpy(), panels, _frame(bounds)).savefig(path, format="png", dpi=110)
    return True


def _frame(bounds: Bounds) -> Grid:
    west, south, east, north = bounds
    span = max(east - west, north - south)
    margin = span / 15
    return Grid.covering((west - margin, south - margin, east + margin, north + margin), 60 * span / _SIDE)


def _panel(kind: Kind, file: RasterFile, year: int, bounds: Bounds) -> tuple[str, Panel]:
    """A raster that misses the units is framed together with them."""
    [source] = read_layer(kind, file, [year], None, Findings()).sources.values()
    with open_raster(source.file, Findings()) as raster:
        frame = _frame(bounds)
        window = raster.window(frame)
        if window is None:
            window = slice(0, raster.shape[0]), slice(0, raster.shape[1])
            corners = np.array([raster.transform @ (0, 0), raster.transform @ raster.shape[::-1]])
            extent = transform_bounds(raster.crs, WGS84, *corners.min(axis=0), *corners.max(axis=0))
            both = np.clip(np.nan_to_num([extent, bounds]), (-180, -90) * 2, (180, 90) * 2)
            frame = _frame((*both.min(axis=0)[:2], *both.max(axis=0)[2:]))
        cells = (window[0].stop - window[0].start) * (window[1].stop - window[1].start)
        limits.refuse_above(limits.RASTER_CELLS, cells, "cells", source.name, "Coarsen it")
        values = regrid_values(thinned(raster, window, _SIDE), frame, summary="max")
    return Path(source.name).name[:40], (values, frame, kind == "people")
