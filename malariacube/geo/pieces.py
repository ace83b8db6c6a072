"""Cut pixels into pieces, one for each unit whose own land lies there."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from exactextract import exact_extract
from exactextract.raster import NumPyRasterSource

from malariacube.geo.grid import Grid

SLIVER = 1e-5
"""A piece below this share of a pixel is rounding in the boundaries, unless the unit has no larger one."""


def polygonal(geometry: np.ndarray) -> np.ndarray:
    """Valid geometries without their points and lines. A "hole" outside its shell becomes a part."""
    fixed = np.array(geometry, dtype=object)
    broken = ~shapely.is_valid(fixed)
    fixed[broken] = shapely.make_valid(fixed[broken], method="structure", keep_collapsed=False)
    for index in np.flatnonzero(~np.isin(shapely.get_type_id(fixed), (3, 6))):
        parts = shapely.get_parts(shapely.get_parts(fixed[index]))
        fixed[index] = shapely.union_all(parts[shapely.get_type_id(parts) == 3])
    return fixed


def own_land(geometry: np.ndarray, level: np.ndarray) -> np.ndarray:
    """Each unit less every unit of a finer level, its neighbours' children included."""
    index = shapely.STRtree(geometry)
    land = geometry.copy()
    for unit in np.flatnonzero(level < level.max()):
        near = np.sort(index.query(geometry[unit]))
        finer = near[level[near] > level[unit]]
        if len(finer):
            land[unit] = shapely.difference(geometry[unit], shapely.union_all(geometry[finer]))
    return polygonal(land)


def cut(land: np.ndarray, is_finest: np.ndarray, grid: Grid) -> pd.DataFrame:
    """A row for each piece: its global `row` and `column`, its `owner` and the share of the pixel it `cover`s."""
    owners = np.flatnonzero(~shapely.is_empty(land))
    if not len(owners):
        return pd.DataFrame({name: np.empty(0, int) for name in ("row", "column", "owner", "cover")})
    raster = NumPyRasterSource(np.zeros(grid.shape, np.uint8), *grid.bounds)
    found = exact_extract(
        raster, gpd.GeoDataFrame(geometry=land[owners], crs=4326), ["cell_id", "coverage"], output="pandas"
    )
    cell = np.concatenate(found["cell_id"].tolist()).astype(np.int64)
    pieces = pd.DataFrame(
        {
            "row": (cell // grid.width + grid.top).astype(np.int32),
            "column": (cell % grid.width + grid.left).astype(np.int32),
            "owner": np.repeat(owners, found["cell_id"].map(len)).astype(np.int32),
            "cover": np.concatenate(found["coverage"].tolist()).astype(np.float32),
        }
    )
    largest = pieces["cover"] == pieces.groupby("owner")["cover"].transform("max")
    return pieces[(pieces["cover"] >= SLIVER) | (largest & is_finest[pieces["owner"]])]
