"""`overviews.zarr`: coarser copies of a large cube's central maps, for readers who want all of it on one screen.

GDAL looks for overviews only within a group, so the cube holds the rates' levels too.
"""

import json
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np
import zarr

from malariacube.geo.grid import Grid
from malariacube.schemas.cube import DIMENSIONS, Variable
from malariacube.store.arrays import FLOATS, cube_frame
from malariacube.store.folder import as_json
from malariacube.store.shards import join_squares, packed

OVERVIEWS = "overviews.zarr"
_FACTORS = (4, 16, 64, 256)
_SHORTEST_SIDE = 256
_LONGEST_SIDE = 4096
_CHUNK = 512
_MULTISCALES_CONVENTION = {"name": "multiscales", "uuid": "d35379db-88df-4056-af3a-620245f8e347"}


def overview_factors(grid: Grid) -> list[int]:
    """How many of the cube's pixels a cell spans, in each level from the finest. A small cube has no level."""
    return [factor for factor in _FACTORS if _SHORTEST_SIDE < max(grid.shape) / factor <= _LONGEST_SIDE]


def coarsened(grid: Grid, factor: int) -> Grid:
    """The cells that cover the grid. Like its pixels, they are counted from 180°W, 90°N."""
    top, left = grid.top // factor, grid.left // factor
    bottom, right = -(-(grid.top + grid.height) // factor), -(-(grid.left + grid.width) // factor)
    global_rows: Any = grid.global_rows / factor  # the last row of cells may reach past the pole
    return Grid(global_rows, top, left, bottom - top, right - left)


def _layout(years: int, shape: tuple[int, int]) -> dict[str, Any]:
    sizes = {"shape": (years, *shape), "shards": (years, _CHUNK, _CHUNK), "chunks": (1, _CHUNK, _CHUNK)}
    return FLOATS | sizes | {"dimension_names": DIMENSIONS}


def overview_frame(
    grid: Grid, years: Sequence[int], variables: Sequence[Variable], attributes: dict[str, Any]
) -> Iterator[tuple[str, bytes]]:
    """Every file but the shards: a group that lists the levels, and each level's metadata and coordinates."""
    factors = overview_factors(grid)
    if factors:
        levels = [{"path": str(factor), "factor": factor, "degrees": grid.step * factor} for factor in factors]
        listing = {"multiscales": {"levels": levels, "resampling": "people are summed, and weigh the rates' means"}}
        yield "zarr.json", as_json({"zarr_format": 3, "node_type": "group", "attributes": attributes | listing})
    for factor in factors:
        frame = cube_frame(coarsened(grid, factor), years, variables, attributes, _layout)
        yield from ((f"{factor}/{name}", content) for name, content in frame.items())


def level_in_cube(factor: int) -> str:
    """The name of the cube's group that holds a level of its rates."""
    return f"overview_{factor}"


def add_overviews(cube: zarr.Group, grid: Grid, years: int, rates: Sequence[Variable]) -> None:
    """Declare the rates' levels within the cube. Their shards are the same files as in `overviews.zarr`.

    People are left out, as GDAL would show a cell's sum as a pixel's value.
    """
    factors = overview_factors(grid)
    for factor in factors:
        level = cube.create_group(level_in_cube(factor))
        # In xarray's tree of groups, a dimension must keep its length from parent to child.
        dimensions: dict[str, Any] = {"dimension_names": ("year", f"lat_{factor}", f"lon_{factor}")}
        for rate in rates:
            level.create_array(rate.name, **_layout(years, coarsened(grid, factor).shape) | dimensions)
    if factors:
        listing = {"layout": [{"asset": level_in_cube(factor)} for factor in factors]}
        # As text, which GDAL reads alike: nested attributes would make xarray's `to_netcdf` fail.
        cube.attrs.update(zarr_conventions=json.dumps([_MULTISCALES_CONVENTION]), multiscales=json.dumps(listing))


def shards_reached(grid: Grid, factor: int, window: Grid) -> list[tuple[int, int]]:
    """Those of a level that hold any pixel of a window of the grid."""
    rows, columns = coarsened(window, factor).inside(coarsened(grid, factor))
    down, across = (range(side.start // _CHUNK, (side.stop - 1) // _CHUNK + 1) for side in (rows, columns))
    return list(product(down, across))


def places_in_shard(shard: tuple[int, int], rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The positions of a level's cells in one flattened shard, or -1 for those outside it."""
    is_inside = (rows // _CHUNK == shard[0]) & (columns // _CHUNK == shard[1])
    return np.where(is_inside, rows % _CHUNK * _CHUNK + columns % _CHUNK, -1)


def overview_shard(places: np.ndarray, values: np.ndarray) -> bytes | None:
    """The file of years × `places`, or None if there are none."""
    chunk = np.full((_CHUNK, _CHUNK), np.nan, np.float32)
    chunks = []
    for year in values:
        chunk.ravel()[places] = year
        chunks.append(packed(chunk))
    return join_squares([chunks])
