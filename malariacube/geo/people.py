"""Count the people of each piece at the population raster's own resolution, a window of cells at a time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from affine import Affine
from scipy import sparse

from malariacube.geo.coverage import coverage
from malariacube.geo.extent import footprint, in_cells
from malariacube.geo.grid import Grid
from malariacube.geo.regrid import Raster, overlap, regrid_counts, to_lonlat

_READ_AT_ONCE = 4_000_000  # cells, in rows of the raster's full width, which is how most files are stored
_SHARED_AT_ONCE = 500_000  # pairs of a cell and a pixel
_ROWS_AT_ONCE = 512  # of pixels
_TOUCH = 1e-7  # of a cell; less is rounding along an edge


@dataclass(frozen=True)
class GridLand:
    """The pieces of all regions, with rows and columns counted on the grid, sorted by owner, row and column."""

    grid: Grid
    y: np.ndarray
    x: np.ndarray
    owner: np.ndarray
    cover: np.ndarray
    """The share of its pixel that each piece covers."""
    covered: np.ndarray
    """The sum of that on each pixel of the grid."""

    def find(self, owner: np.ndarray, pixel: np.ndarray) -> np.ndarray:
        """The owner's piece in each pixel, or -1."""
        sought = owner.astype(np.int64) * self.covered.size + pixel
        position = np.minimum(np.searchsorted(self._keys, sought), len(self._keys) - 1)
        return np.where(self._keys[position] == sought, position, -1)

    def pixel(self, pieces: np.ndarray | slice) -> np.ndarray:
        return self.y[pieces].astype(np.int64) * self.grid.width + self.x[pieces]

    @cached_property
    def _keys(self) -> np.ndarray:
        keys = self.owner.astype(np.int64)
        keys *= self.grid.height
        keys += self.y
        keys *= self.grid.width
        keys += self.x
        return keys


@dataclass(frozen=True)
class Census:
    people: np.ndarray
    """On each piece; NaN where no cell with data touches it."""
    left_out: np.ndarray
    """The people on each pixel of the grid whom no piece holds."""
    within_outline: np.ndarray | None = None
    """Each owner's people by plain area shares, where they were counted by cell."""


def is_made_of_pixels(raster: Raster, grid: Grid) -> bool:
    """Whether each cell is a block of whole pixels, so that the pieces say all about the land in it."""
    cell = ~grid.transform @ raster.transform
    sides_and_edges = np.array([cell.a, cell.e, cell.c, cell.f])
    is_whole = np.abs(sides_and_edges - sides_and_edges.round()).max() < 1e-6
    return raster.is_lonlat and is_whole and min(cell.a, cell.e) > 0.5


def shares_of_pixels(cover: np.ndarray, covered: np.ndarray, at_border: np.ndarray) -> np.ndarray:
    """Each piece's part of people who are spread evenly over its pixel's land, which a neighbour shares at a border."""
    return cover / np.where(at_border, np.maximum(covered, 1), covered)


def count_by_pixel(raster: Raster, land: GridLand, borders: np.ndarray) -> Census:
    """For a raster that `is_made_of_pixels`. `borders` are the pixels whose people are shared by plain area."""
    on_grid = np.empty(land.grid.shape, np.float32)
    strips = [
        slice(top, min(top + _ROWS_AT_ONCE, land.grid.height)) for top in range(0, land.grid.height, _ROWS_AT_ONCE)
    ]
    is_coarse = raster.cell_size(land.grid) > 1.5
    for rows in strips:
        at_border = borders[rows]
        by_land = is_coarse and not at_border.all()
        on_grid[rows] = regrid_counts(raster, land.grid, land.covered if by_land else None, rows)
        if by_land and at_border.any():
            np.copyto(on_grid[rows], regrid_counts(raster, land.grid, None, rows), where=at_border)
    people = np.empty(len(land.owner), np.float32)
    for part in (slice(start, start + _SHARED_AT_ONCE) for start in range(0, len(people), _SHARED_AT_ONCE)):
        pixels = land.pixel(part)
        shares = shares_of_pixels(land.cover[part], land.covered.take(pixels), borders.take(pixels))
        people[part] = on_grid.take(pixels) * shares
    for rows in strips:
        covered = land.covered[rows]
        left_out = on_grid[rows]
        left_out *= np.where(borders[rows], 1 - np.minimum(covered, 1), covered == 0)
        left_out[np.isnan(left_out)] = 0
    return Census(people, on_grid)


def count_by_cell(raster: Raster, land: GridLand, outlines: np.ndarray, borders: np.ndarray) -> Census:
    """Each unit takes the share of each cell that its own land, in `outlines`, covers.

    Away from the pixels of `borders`, the shares are of the cell's land. The people of a cell with no land then go
    to the pieces of its pixel, if there are any, in proportion to their people.
    """
    census = Census(np.full(len(land.owner), np.nan), np.zeros(land.grid.shape, np.float32), np.zeros(len(outlines)))
    parts, owners = in_cells(outlines, raster, footprint(raster))
    index = shapely.STRtree(parts)
    for rows, columns, values in _windows(raster, land.grid):
        cells = np.flatnonzero(np.isfinite(values))
        if not len(cells):
            continue
        near = np.sort(index.query(shapely.box(columns.start, -rows.stop, columns.stop, -rows.start)))
        part, cell, cover = _cover_of_cells(parts[near], rows, columns)
        position = np.full(values.size, -1)
        position[cells] = np.arange(len(cells))
        has_data = position[cell] >= 0
        claims = _Claims(owners[near][part[has_data]], position[cell[has_data]], cover[has_data].astype(float))
        pixels = _pixels_of(raster, rows, columns, cells, land.grid)
        cell_of_pair = np.repeat(np.arange(len(cells)), np.diff(pixels.indptr))
        at_border = np.bincount(cell_of_pair, borders.ravel()[pixels.indices], len(cells)) > 0
        _share_out(values.ravel()[cells], claims, pixels, land, at_border, census)
    _keep_the_landless(census, land, borders)
    return census


@dataclass(frozen=True)
class _Claims:
    """A row for each unit in each cell, with the share of the cell that it covers."""

    owner: np.ndarray
    cell: np.ndarray
    cover: np.ndarray


def _windows(raster: Raster, grid: Grid) -> Iterator[tuple[slice, slice, np.ndarray]]:
    window = raster.window(grid, margin=0 if raster.is_lonlat else 1)
    if window is None:
        return
    rows, columns = window
    size = raster.cell_size(grid)
    cells = max(_SHARED_AT_ONCE // (math.ceil(size) ** 2 if raster.is_lonlat else _lattice(size).shape[1]), 1)
    height = max(min(_READ_AT_ONCE // (columns.stop - columns.start), math.isqrt(cells)), 1)
    width = cells // height
    for top in range(rows.start, rows.stop, height):
        strip = slice(top, min(top + height, rows.stop))
        values = raster.read(strip, columns)
        for left in range(0, values.shape[1], width):
            part = values[:, left : left + width]
            yield strip, slice(columns.start + left, columns.start + left + part.shape[1]), part


def _cover_of_cells(parts: np.ndarray, rows: slice, columns: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each polygon's cells in the window, and its cover of them. Polygons are clipped a little outside it."""
    height, width = rows.stop - rows.start, columns.stop - columns.start
    clipped = shapely.clip_by_rect(parts, columns.start - 0.5, -rows.stop - 0.5, columns.stop + 0.5, 0.5 - rows.start)
    shapes, source = shapely.get_parts(clipped, return_index=True)
    has_area = shapely.area(shapes) > 0
    window = Affine(1, 0, columns.start, 0, -1, -rows.start)
    covered = coverage(shapes[has_area], source[has_area], window, (height, width))
    touched = covered.cover > _TOUCH
    return covered.owner[touched], (covered.row * width + covered.column)[touched], covered.cover[touched]


def _pixels_of(raster: Raster, rows: slice, columns: slice, cells: np.ndarray, grid: Grid) -> sparse.csr_array:
    """Some cells of the window × the grid's pixels: the share of the cell that lies in the pixel."""
    if raster.is_lonlat:
        cell = ~grid.transform @ raster.transform
        down = overlap(cell.f + cell.e * np.arange(rows.start, rows.stop + 1), grid.height)
        across = overlap(cell.c + cell.a * np.arange(columns.start, columns.stop + 1), grid.width)
        return sparse.csr_array(sparse.kron(down.T, across.T, format="csr"))[cells]
    y, x = np.divmod(cells[:, None], columns.stop - columns.start)
    down, across, weight = _lattice(raster.cell_size(grid))
    points = raster.transform @ (x + columns.start + across, y + rows.start + down)
    with np.errstate(invalid="ignore"):  # a point may lie off the globe
        column, row = np.floor(~grid.transform @ to_lonlat(raster.crs).transform(*points))
    cell, point = np.nonzero((row >= 0) & (row < grid.height) & (column >= 0) & (column < grid.width))
    pixel = (row[cell, point] * grid.width + column[cell, point]).astype(np.int64)
    return sparse.csr_array((weight[point], (cell, pixel)), shape=(len(cells), grid.height * grid.width))


def _lattice(cell_size: float) -> np.ndarray:
    """Down, across and weight of the points that stand for a projected cell.

    Its corners weigh next to nothing. They find the pixels that it barely touches.
    """
    side = math.ceil(8 * cell_size)
    inner = np.vstack([(np.indices((side, side)).reshape(2, -1) + 0.5) / side, np.full(side**2, side**-2)])
    return np.hstack([inner, [[0, 0, 1, 1], [0, 1, 0, 1], [1e-12] * 4]])


def _share_out(
    people: np.ndarray, claims: _Claims, pixels: sparse.csr_array, land: GridLand, at_border: np.ndarray, census: Census
) -> None:
    """A unit's people in a cell that straddles pixels go to its pieces there, by their area."""
    pairs = pixels[claims.cell].tocoo()
    piece = land.find(claims.owner[pairs.row], pairs.col)
    has_piece = piece >= 0
    claim = pairs.row[has_piece]
    piece = piece[has_piece]
    weight = pairs.data[has_piece] * land.cover[piece]
    weight /= np.bincount(claim, weight, len(claims.cell))[claim]
    cell = claims.cell[claim]
    cover = claims.cover[claim] * weight
    cell_land = np.bincount(cell, cover, len(people))
    whole = np.where((cell_land > 0) & ~at_border, cell_land, np.maximum(cell_land, 1))
    census.people[piece] = np.nan_to_num(census.people[piece])
    np.add.at(census.people, piece, (people / whole)[cell] * cover)
    if census.within_outline is not None:
        np.add.at(census.within_outline, claims.owner[claim], (people / np.maximum(cell_land, 1))[cell] * cover)
    rest = np.repeat(people * (1 - cell_land / whole), np.diff(pixels.indptr)) * pixels.data
    np.add.at(census.left_out.ravel(), pixels.indices, rest.astype(np.float32))


def _keep_the_landless(census: Census, land: GridLand, borders: np.ndarray) -> None:
    pieces = np.flatnonzero((census.left_out[land.y, land.x] > 0) & ~borders[land.y, land.x])
    pixels, group = np.unique(land.pixel(pieces), return_inverse=True)
    people = np.nan_to_num(census.people[pieces])
    weight = np.where(np.bincount(group, people)[group] > 0, people, land.cover[pieces])
    census.people[pieces] = people + census.left_out.ravel()[pixels][group] * weight / np.bincount(group, weight)[group]
    census.left_out.ravel()[pixels] = 0
