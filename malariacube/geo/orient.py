"""Views of a raster in the usual form: north up, longitudes of ±180, exact cell sizes, people per cell."""

import math
from dataclasses import replace

import numpy as np
from affine import Affine
from pyproj import Geod, Proj

from malariacube.geo.extent import footprint
from malariacube.geo.grid import Grid
from malariacube.geo.regrid import Raster, to_lonlat

_NEAR = 0.01  # cells


def usual(raster: Raster) -> Raster:
    t = raster.transform
    if t.b or t.d:
        return raster
    for axis, backwards in enumerate((t.e > 0, t.a < 0)):
        raster = _flipped(raster, axis) if backwards else raster
    return _wrapped(_snapped(raster)) if raster.crs.is_geographic else raster


def _flipped(raster: Raster, axis: int) -> Raster:
    size = raster.shape[axis]

    def read(*window: slice) -> np.ndarray:
        mirrored = list(window)
        mirrored[axis] = slice(size - window[axis].stop, size - window[axis].start)
        return np.flip(raster.read(*mirrored), axis)

    mirror = Affine(-1, 0, size, 0, 1, 0) if axis else Affine(1, 0, 0, 0, -1, size)
    return replace(raster, transform=raster.transform @ mirror, read=read)


def _snapped(raster: Raster) -> Raster:
    """0.0416667° is 150″, and an edge that is very near to a multiple of half a cell lies on it."""

    def exact(size: float, edge: float) -> tuple[float, float]:
        whole = round(size * 3600) / 3600
        if math.isclose(size, whole, rel_tol=1e-4) or (size > 0.004 and math.isclose(size, round(whole, 5))):
            halves = 2 * edge / whole
            return whole, round(halves) * whole / 2 if abs(halves - round(halves)) < 2 * _NEAR else edge
        return size, edge

    t = raster.transform
    width, west = exact(t.a, t.c)
    height, north = exact(-t.e, t.f)
    return replace(raster, transform=Affine(width, 0, west, 0, -height, north))


def _wrapped(raster: Raster) -> Raster:
    """What lies past the date line moves round the globe."""
    t = raster.transform
    height, width = raster.shape
    west, east = t.c + _NEAR * t.a, t.c + (width - _NEAR) * t.a
    if (west >= -180 and east <= 180) or west < -361 or east > 541:
        return raster
    if west >= 180:
        return replace(raster, transform=Affine.translation(-360, 0) @ t)
    around = round(360 / t.a)
    first = math.floor((-180 - t.c) / t.a + _NEAR)

    def read(rows: slice, columns: slice) -> np.ndarray:
        source = (np.arange(columns.start, columns.stop) + first) % around
        values = np.full((rows.stop - rows.start, len(source)), np.nan)
        in_raster = np.flatnonzero(source < width)
        for run in np.split(in_raster, np.flatnonzero(np.diff(source[in_raster]) != 1) + 1) if len(in_raster) else ():
            values[:, run] = raster.read(rows, slice(source[run[0]], source[run[-1]] + 1))
        return values

    return Raster((height, around + 1), t @ Affine.translation(first, 0), raster.crs, read, footprint(raster))


def shift_from(raster: Raster, grid: Grid) -> float:
    """How far, in cells or pixels, a raster that could nest in the grid is from doing so."""
    t = raster.transform
    ratio = max(t.a / grid.step, grid.step / t.a) if raster.is_lonlat else 0.5
    if abs(ratio - round(ratio)) > 1e-6:
        return 0.0
    offsets = np.array([t.c + 180, 90 - t.f]) / min(t.a, grid.step)
    shift = float(np.abs(offsets - np.rint(offsets)).max())
    return shift if shift > _NEAR else 0.0


def per_cell(density: Raster) -> Raster:
    """People per cell, from people per km² of the ellipsoid."""
    t = density.transform

    def read(rows: slice, columns: slice) -> np.ndarray:
        y, x = np.ogrid[rows, columns]
        if density.crs.is_geographic:
            latitude = np.radians(t.f + t.d * (x + 0.5) + t.e * (y + 0.5))
            earth = Geod(ellps="WGS84")
            half = math.radians(math.hypot(t.b, t.e)) / 2
            curvature = (earth.b / (1 - earth.es * np.sin(latitude) ** 2)) ** 2
            area = curvature * np.cos(latitude) * np.sinc(half / np.pi) * abs(t.determinant) * math.radians(1) ** 2
        else:
            centres = t.c + t.a * (x + 0.5) + t.b * (y + 0.5), t.f + t.d * (x + 0.5) + t.e * (y + 0.5)
            lon, lat = to_lonlat(density.crs).transform(*centres)
            stretch = Proj(density.crs.to_wkt()).get_factors(lon, lat).areal_scale
            area = abs(t.determinant) * density.crs.linear_units_factor[1] ** 2 / stretch
        return density.read(rows, columns) * area / 1e6

    return replace(density, read=read)


def thinned(raster: Raster, window: tuple[slice, slice], side: int) -> Raster:
    """Evenly spaced cells of a window, in memory, with at most `side` each way."""
    rows, columns = window
    down, across = (math.ceil((part.stop - part.start) / side) for part in window)
    if down == 1:
        values = raster.read(rows, columns)[:, ::across]
    else:
        lines = range(rows.start, rows.stop, down)
        values = np.vstack([raster.read(slice(row, row + 1), columns)[:, ::across].copy() for row in lines])
    transform = raster.transform @ Affine(across, 0, columns.start, 0, down, rows.start)
    return Raster.of(values, transform, raster.crs)
