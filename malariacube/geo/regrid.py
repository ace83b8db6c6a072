"""Put rasters of any resolution and projection on the grid, a window at a time."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import shapely
from affine import Affine
from pyproj import Transformer
from rasterio.crs import CRS
from rasterio.enums import Resampling
from rasterio.warp import reproject, transform_bounds
from scipy import sparse

from malariacube.geo.grid import Grid

WGS84 = CRS.from_epsg(4326)
_CELLS_AT_ONCE = 2_000_000
_SNAP = 1e-3  # pixels
_ON_EDGE = 1e-10  # cells


@dataclass(frozen=True)
class Raster:
    """One band that is read by window. `read(rows, columns)` gives floats, with NaN for no data."""

    shape: tuple[int, int]
    transform: Affine
    crs: CRS
    read: Callable[[slice, slice], np.ndarray]
    outline: shapely.Geometry | None = None
    """Where it has cells, in degrees, if that is not all of its rectangle."""

    @classmethod
    def of(cls, values: np.ndarray, transform: Affine, crs: CRS = WGS84) -> "Raster":
        """Values that are in memory."""
        return cls((values.shape[0], values.shape[1]), transform, crs, lambda rows, columns: values[rows, columns])

    @cached_property
    def is_lonlat(self) -> bool:
        """Whether its rows and columns run along the grid's, to within about 10 m."""
        t = self.transform
        if not self.crs.is_geographic or t.b or t.d or t.a <= 0 or t.e >= 0:
            return False
        centre = t @ (self.shape[1] / 2, self.shape[0] / 2)
        return self.crs == WGS84 or math.dist(to_lonlat(self.crs).transform(*centre), centre) < 1e-4

    def window(self, grid: Grid, margin: int = 0) -> tuple[slice, slice] | None:
        """The cells that can touch the grid, or None if there are none."""
        west, south, east, north = (
            grid.bounds if self.is_lonlat else transform_bounds(WGS84, self.crs, *grid.bounds, 51)
        )
        too_wide = not self.is_lonlat and grid.width * grid.step > 180  # for its outline to bound its image
        if too_wide or (west > east and self.crs.is_geographic):
            return slice(0, self.shape[0]), slice(0, self.shape[1])
        if not np.isfinite([west, south, east, north]).all():  # the projection does not reach there
            return None
        corners = np.array([~self.transform @ (x, y) for x in (west, east) for y in (south, north)])[:, ::-1]
        start = np.maximum(np.floor(corners.min(0) + 1e-6) - margin, 0).astype(int)
        stop = np.minimum(np.ceil(corners.max(0) - 1e-6) + margin, self.shape).astype(int)
        top, left = start.tolist()
        bottom, right = stop.tolist()
        return (slice(top, bottom), slice(left, right)) if bottom > top and right > left else None

    def cell_size(self, grid: Grid) -> float:
        """The longer side of a cell near the grid, in pixels."""
        if self.is_lonlat:
            return max(self.transform.a, -self.transform.e) / grid.step
        rows, columns = self.window(grid) or (slice(0, self.shape[0]), slice(0, self.shape[1]))
        x, y = (columns.start + columns.stop) / 2, (rows.start + rows.stop) / 2
        centre, *beside = (
            to_lonlat(self.crs).transform(*(self.transform @ p)) for p in ((x, y), (x + 1, y), (x, y + 1))
        )
        size = max(math.hypot((lon - centre[0] + 180) % 360 - 180, lat - centre[1]) for lon, lat in beside) / grid.step
        return size if math.isfinite(size) else 1.0


@lru_cache(maxsize=16)
def to_lonlat(crs: CRS) -> Transformer:
    return Transformer.from_crs(crs, WGS84, always_xy=True)


def regrid_values(raster: Raster, grid: Grid, *, presence: bool = False, summary: str = "mean") -> np.ndarray:
    """The `mean`, `sd`, `min` or `max` of finer cells. The mean of coarser ones is interpolated bilinearly.

    With `presence`, a pixel is 1 if any cell in it is above zero.
    """
    out = np.full(grid.shape, np.nan, np.float32)
    window = raster.window(grid, margin=2)
    if window is None:
        return out
    rows, columns = window
    if (rows.stop - rows.start) * (columns.stop - columns.start) > _CELLS_AT_ONCE and max(grid.shape) > 2:
        side = math.ceil(max(grid.shape) / 2)
        for part in (grid.tile(index, side) for index in grid.tiles(side)):
            out[part.inside(grid)] = regrid_values(raster, part, presence=presence, summary=summary)
        return out
    values = raster.read(rows, columns).astype(float, copy=False)
    transform = raster.transform @ Affine.translation(columns.start, rows.start)
    crs = WGS84 if raster.is_lonlat else raster.crs
    if presence:
        share = _resampled(np.where(np.isnan(values), values, values > 0), transform, crs, grid, "average")
        out[:] = np.where(np.isnan(share), share, share > _SNAP)
    elif summary == "sd":
        mean, square = (_resampled(values**power, transform, crs, grid, "average") for power in (1, 2))
        out[:] = np.sqrt(np.maximum(square - mean**2, 0))
    else:
        mean_by = "bilinear" if raster.cell_size(grid) > 1 + _SNAP else "average"
        out[:] = _resampled(values, transform, crs, grid, mean_by if summary == "mean" else summary)
    return out


def _resampled(values: np.ndarray, transform: Affine, crs: CRS, grid: Grid, method: str) -> np.ndarray:
    to_cells = ~transform @ grid.transform
    if crs is WGS84 and (nested := _nested(values, to_cells, grid)) is not None:
        if method in ("min", "max") or nested.shape[1] == 1:
            return (np.fmin if method == "min" else np.fmax).reduce(nested, axis=(1, 3))
        known = np.isfinite(nested)
        count = known.sum(axis=1).sum(axis=2)
        return np.where(known, nested, 0).sum(axis=1).sum(axis=2) / np.where(count > 0, count, np.nan)
    if crs is WGS84 and method == "bilinear" and max(to_cells.a, to_cells.e) <= 1 and min(values.shape) > 1:
        return _bilinear(values, to_cells, grid)
    out = np.full(grid.shape, np.nan)
    source = {"src_transform": transform, "src_crs": crs, "src_nodata": np.nan}
    target = {"dst_transform": grid.transform, "dst_crs": WGS84, "dst_nodata": np.nan}
    reproject(values, out, **source, **target, resampling=Resampling[method])
    return out


def _bilinear(values: np.ndarray, to_cells: Affine, grid: Grid) -> np.ndarray:
    """As in GDAL, a pixel has a value if the cell at its centre has one, and other cells without one are left out."""
    known = np.isfinite(values)
    down, across, scale = _bilinear_weights(known.tobytes(), known.shape, to_cells, grid.shape)
    total = _weighted(down, np.where(known, values, 0), across)
    total *= scale
    return total


@lru_cache(maxsize=1)  # the dates of a stack tend to have the same gaps
def _bilinear_weights(
    known_bytes: bytes, cells: tuple[int, int], to_cells: Affine, pixels: tuple[int, int]
) -> tuple[sparse.csr_array, sparse.csr_array, np.ndarray]:
    """The weights down and across, and what makes each pixel's add up to 1, or NaN if it has no value."""
    known = np.frombuffer(known_bytes, bool).reshape(cells)
    down, rows = _between_centres(to_cells.f + to_cells.e * (np.arange(pixels[0]) + 0.5), cells[0])
    across, columns = _between_centres(to_cells.c + to_cells.a * (np.arange(pixels[1]) + 0.5), cells[1])
    has_value = np.pad(known, (0, 1))[:, columns][rows]
    weight = _weighted(down, known.astype(float), across)
    return down, across, np.divide(1, weight, out=np.full(pixels, np.nan), where=has_value)


def _between_centres(places: np.ndarray, cells: int) -> tuple[sparse.csr_array, np.ndarray]:
    """Places × cells of linear weights, and the cell that each place lies in, or -1. Places are in cells."""
    before = np.floor(places - 0.5)
    along = places - 0.5 - before
    neighbours = np.column_stack([before, before + 1]).clip(0, cells - 1).astype(np.int32).ravel()
    weights = np.column_stack([1 - along, along]).ravel()
    matrix = sparse.csr_array((weights, neighbours, np.arange(0, len(weights) + 1, 2)), (len(places), cells))
    cell = np.floor(places + _ON_EDGE).astype(int)
    return matrix, np.where((cell >= 0) & (cell < cells), cell, -1)


def _weighted(down: sparse.sparray, values: np.ndarray, across: sparse.sparray) -> np.ndarray:
    """`down @ values @ across.T`. The product across transposes its arrays, so it is taken where they have few rows."""
    if down.shape[0] > down.shape[1]:
        return down @ (across @ values.T).T
    return (across @ (down @ values).T).T


def _nested(values: np.ndarray, to_cells: Affine, grid: Grid) -> np.ndarray | None:
    """The cells as rows × n × columns × n, if each pixel is exactly a square of them."""
    side = round(to_cells.a)
    top = round(to_cells.f)
    left = round(to_cells.c)
    if side < 1 or not to_cells.almost_equals(Affine(side, 0, left, 0, side, top), 1e-6):
        return None
    cells = np.full((grid.height * side, grid.width * side), np.nan)
    inside = values[max(top, 0) : max(top + len(cells), 0), max(left, 0) : max(left + cells.shape[1], 0)]
    cells[max(-top, 0) :, max(-left, 0) :][: inside.shape[0], : inside.shape[1]] = inside
    return cells.reshape(grid.height, side, grid.width, side)


def regrid_counts(raster: Raster, grid: Grid, land: np.ndarray | None = None, rows: slice | None = None) -> np.ndarray:
    """Share each cell's count among the pixels that it overlaps, so that none is lost or made.

    With `land`, each pixel's share of land, a cell that touches land puts all of its count there.
    A pixel that no cell with data touches is NaN. With `rows`, only those rows are worked out.
    """
    size = raster.cell_size(grid)
    rows = rows or slice(0, grid.height)
    if raster.is_lonlat and _has_the_pixels(raster, grid):
        return _as_it_is(raster, replace(grid, top=grid.top + rows.start, height=rows.stop - rows.start))
    reach = 2 * math.ceil(size) + 1  # a cell on the edge of the rows must see all of its land
    top = max(rows.start - reach, 0)
    bottom = min(rows.stop + reach, grid.height)
    part = replace(grid, top=grid.top + top, height=bottom - top)
    land = None if land is None else np.minimum(land[top:bottom], 1)
    total = np.zeros(part.shape)
    seen = np.zeros(part.shape, bool)
    window = raster.window(part, margin=0 if raster.is_lonlat else 1)
    if window is not None and raster.is_lonlat:
        _spread_aligned(raster, window, part, land, total, seen)
    elif window is not None:
        _spread_projected(raster, window, part, land, total, seen, math.ceil(8 * size))
    total[~seen] = np.nan
    return total[rows.start - top : rows.stop - top]


def _has_the_pixels(raster: Raster, grid: Grid) -> bool:
    """Whether its cells are pixels of the grid's lattice, from one of its corners to the other."""
    to_pixels = ~grid.transform @ raster.transform
    corners = np.array([to_pixels @ (0, 0), to_pixels @ raster.shape[::-1]])
    return np.abs(corners - corners[0].round() - [(0, 0), raster.shape[::-1]]).max() < 1e-7


def _as_it_is(raster: Raster, grid: Grid) -> np.ndarray:
    counts = np.full(grid.shape, np.nan)
    if window := raster.window(grid):
        rows, columns = window
        left, top = map(round, ~grid.transform @ raster.transform @ (columns.start, rows.start))
        values = raster.read(rows, columns)
        np.copyto(counts[top : top + len(values), left : left + values.shape[1]], values, where=np.isfinite(values))
    return counts


def _strips(rows: slice, cells_per_row: int) -> Iterator[slice]:
    height = max(_CELLS_AT_ONCE // cells_per_row, 1)
    return (slice(start, min(start + height, rows.stop)) for start in range(rows.start, rows.stop, height))


def overlap(edges: np.ndarray, pixels: int) -> sparse.csr_array:
    """The share of each cell (column) that lies in each pixel (row). Edges are in pixels."""
    snap = _SNAP * min(edges[1] - edges[0], 1)
    edges = np.where(np.abs(edges - np.rint(edges)) < snap, np.rint(edges), edges)
    cuts = np.union1d(edges, np.arange(pixels + 1))
    cuts = cuts[(cuts >= max(edges[0], 0)) & (cuts <= min(edges[-1], pixels))]
    middle = (cuts[1:] + cuts[:-1]) / 2
    cell = np.searchsorted(edges, middle) - 1
    shares = np.diff(cuts) / np.diff(edges)[cell]
    return sparse.csr_array((shares, (middle.astype(int), cell)), shape=(pixels, len(edges) - 1))


def _spread_aligned(
    raster: Raster,
    window: tuple[slice, slice],
    grid: Grid,
    land: np.ndarray | None,
    total: np.ndarray,
    seen: np.ndarray,
) -> None:
    rows, columns = window
    to_pixels = ~grid.transform @ raster.transform
    across = overlap(to_pixels.c + to_pixels.a * np.arange(columns.start, columns.stop + 1), grid.width)
    for strip in _strips(rows, (columns.stop - columns.start) * math.ceil(to_pixels.e) * math.ceil(to_pixels.a)):
        down = overlap(to_pixels.f + to_pixels.e * np.arange(strip.start, strip.stop + 1), grid.height)
        if not down.nnz:
            continue
        first, last = np.flatnonzero(np.diff(down.indptr))[[0, -1]]
        touched = slice(first, last + 1)
        down = down[touched]
        values = raster.read(strip, columns).astype(float)
        known = np.isfinite(values)
        seen[touched] |= _weighted(down, known.astype(float), across) > 0
        values[~known] = 0
        if land is not None:
            cell_land = _weighted(down.T, land[touched].astype(float), across.T)
            density = np.divide(values, cell_land, out=np.zeros_like(values), where=cell_land > 0)
            total[touched] += land[touched] * _weighted(down, density, across)
            values[cell_land > 0] = 0
        total[touched] += _weighted(down, values, across)


def _spread_projected(
    raster: Raster,
    window: tuple[slice, slice],
    grid: Grid,
    land: np.ndarray | None,
    total: np.ndarray,
    seen: np.ndarray,
    side: int,
) -> None:
    """Each cell is a lattice of `side` × `side` equal points."""
    rows, columns = window
    offset_y, offset_x = (np.indices((side, side)).reshape(2, 1, -1) + 0.5) / side
    for strip in _strips(rows, (columns.stop - columns.start) * side**2):
        values = raster.read(strip, columns)
        y, x = np.nonzero(np.isfinite(values))
        points = raster.transform @ (
            x[:, None] + columns.start + offset_x,
            y[:, None] + strip.start + offset_y,
        )
        column, row = np.floor(~grid.transform @ to_lonlat(raster.crs).transform(*points))
        inside = (row >= 0) & (row < grid.height) & (column >= 0) & (column < grid.width)
        pixel = np.where(inside, row * grid.width + column, 0).astype(np.int64)
        weight = np.ones(pixel.shape)
        if land is not None:
            on_land = land.ravel()[pixel] * inside
            weight = np.where(on_land.any(axis=1, keepdims=True), on_land, weight)
        counts = values[y, x][:, None] * weight / weight.sum(axis=1, keepdims=True)
        np.add.at(total.ravel(), pixel[inside], counts[inside])
        seen.ravel()[pixel[inside]] = True
