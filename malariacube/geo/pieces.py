"""Cut pixels into pieces, one for each unit whose own land lies there."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from affine import Affine
from exactextract import exact_extract
from exactextract.raster import NumPyRasterSource
from scipy import sparse

from malariacube.geo.grid import Grid
from malariacube.schemas.errors import RunError

SLIVER = 1e-5
"""A piece below this share of a pixel is rounding in the boundaries, unless the unit has no larger one."""
PRECISION = 1e-9
"""Degrees that overlays snap to. Unsnapped, GEOS can return a whole parent where edges nearly coincide."""
_SAME = 1e-6  # of their area: what two drawings of one outline may differ by
_JUMP = 300  # degrees of longitude between two vertices


def polygonal(geometry: np.ndarray) -> np.ndarray:
    """Valid geometries without their points and lines. A "hole" outside its shell becomes a part."""
    fixed = np.array(geometry, dtype=object)
    broken = ~shapely.is_valid(fixed)
    fixed[broken] = shapely.make_valid(fixed[broken], method="structure", keep_collapsed=False)
    for index in np.flatnonzero(~np.isin(shapely.get_type_id(fixed), (3, 6))):
        parts = shapely.get_parts(shapely.get_parts(fixed[index]))
        fixed[index] = shapely.union_all(parts[shapely.get_type_id(parts) == 3], grid_size=PRECISION)
    return fixed


def within_date_line(geometry: np.ndarray) -> np.ndarray:
    """Polygons in longitudes of ±180. Those that pass the date line, or jump across it, are cut there."""
    shapes = geometry.copy()
    west, _, east, _ = shapely.bounds(geometry).T
    for index in np.flatnonzero((west < -180.001) | (east > 180.001) | (east - west > _JUMP)):
        parts = np.array([_unwrapped(part) for part in shapely.get_parts(shapes[index])])
        if np.abs(shapely.total_bounds(parts)[::2]).max() > 180.001:
            turns = [shapely.transform(polygonal(parts), lambda xy, by=by: xy + (by, 0)) for by in (-360, 0, 360)]
            inside = shapely.intersection(np.concatenate(turns), shapely.box(-180, -90, 180, 90), grid_size=PRECISION)
            shapes[index] = shapely.union_all(polygonal(inside), grid_size=PRECISION)
    return shapes


def _unwrapped(part: shapely.Geometry) -> shapely.Geometry:
    """A side from 179° to −179° is short. One from 180° to −180° spans the globe."""
    lon = shapely.get_coordinates(part)[:, 0]
    crossings = np.abs(np.diff(lon))[np.diff(lon < 0)]
    if not (crossings < 359.999).any() or (crossings <= _JUMP).any():
        return part
    return shapely.transform(part, lambda xy: xy + (xy[:, :1] < 0) * (360, 0))


def without(shape: shapely.Geometry, others: np.ndarray) -> shapely.Geometry:
    """What the others leave of a polygon. An overlay that fails quietly would move people, so it is checked."""
    taken = shapely.union_all(others, grid_size=PRECISION)
    [rest] = polygonal(np.array([shapely.difference(shape, taken, grid_size=PRECISION)]))
    slack = 10 * PRECISION * (shape.length + taken.length)
    inner = shapely.point_on_surface(others[shapely.area(others) > slack])
    if (
        rest.area < shape.area - taken.area - slack
        or shapely.contains_xy(rest, *shapely.get_coordinates(inner).T).any()
    ):
        place = ", ".join(f"{edge:.3f}" for edge in shape.bounds)
        raise RunError(f"The boundaries within {place} (W, S, E, N) could not be overlaid. Clean them in a GIS.")
    return rest


def same_outlines(polygons: np.ndarray, outlines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The positions of each polygon and each outline that are the same but for rounding."""
    pairs = shapely.STRtree(outlines).query(polygons)
    area = shapely.area(polygons)[pairs[0]]
    alike = np.abs(area - shapely.area(outlines)[pairs[1]]) <= _SAME * area
    polygon, outline = pairs[:, alike]
    same = shapely.equals_exact(polygons[polygon], outlines[outline])
    difference = shapely.symmetric_difference(polygons[polygon[~same]], outlines[outline[~same]], grid_size=PRECISION)
    same[~same] = shapely.area(difference) <= _SAME * area[alike][~same]
    return polygon[same], outline[same]


def own_land(geometry: np.ndarray, level: np.ndarray, holds: sparse.csr_array | None = None) -> np.ndarray:
    """Each unit less every unit of a finer level, its neighbours' children included.

    A former outline may hold units of its own level or a coarser one, which `holds` shows, as in `Tree`.
    """
    index = shapely.STRtree(geometry)
    land = geometry.copy()
    holds = sparse.eye_array(len(level), format="csr") if holds is None else holds
    held_by = holds.T.tocsr()
    for unit in np.flatnonzero((level < level.max()) | (np.diff(holds.indptr) > 1)):
        near = np.sort(index.query(geometry[unit], "intersects"))
        below, above = (links.indices[links.indptr[unit] : links.indptr[unit + 1]] for links in (holds, held_by))
        finer = near[((level[near] > level[unit]) | np.isin(near, below)) & ~np.isin(near, above)]
        if len(finer):
            land[unit] = without(geometry[unit], geometry[finer])
    return polygonal(land)


def cut(land: np.ndarray, is_finest: np.ndarray, grid: Grid) -> pd.DataFrame:
    """A row for each piece: its global `row` and `column`, its `owner`, and the share of the pixel it `cover`s."""
    parts, owners = shapely.get_parts(land, return_index=True)
    area = shapely.area(parts) / grid.step**2
    is_land = (area >= SLIVER) | (is_finest[owners] & (area > 0))
    part, cell, cover = coverage(parts[is_land], grid.bounds, grid.shape)
    pieces = pd.DataFrame(
        {
            "row": (cell // grid.width + grid.top).astype(np.int32),
            "column": (cell % grid.width + grid.left).astype(np.int32),
            "owner": owners[is_land][part].astype(np.int32),
            "cover": cover.astype(np.float32),
        }
    )
    pieces = pieces.groupby(["owner", "row", "column"], as_index=False).sum()
    largest = pieces["cover"] == pieces.groupby("owner")["cover"].transform("max")
    return pieces[(pieces["cover"] >= SLIVER) | (largest & is_finest[pieces["owner"]])]


def coverage(
    polygons: np.ndarray, bounds: tuple[float, float, float, float], shape: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A row for each polygon in each cell of a lattice that holds them all: the polygon, the cell and its cover."""
    if not len(polygons):
        return np.empty(0, int), np.empty(0, int), np.empty(0)
    west, south, east, north = bounds
    lattice = Affine((east - west) / shape[1], 0, west, 0, (south - north) / shape[0], north)
    raster = NumPyRasterSource(np.zeros(shape, np.uint8), *bounds)
    features = gpd.GeoDataFrame(geometry=polygons, crs=4326)  # exactextract needs a CRS, and makes no use of it
    extracted = exact_extract(raster, features, ["cell_id", "coverage"], output="pandas")
    cells = extracted["cell_id"].tolist()
    covers = extracted["coverage"].tolist()
    for index, area in enumerate(shapely.area(polygons) / abs(lattice.determinant)):
        # exactextract can count a whole cell for a spike of no width, which overlays leave behind.
        if not len(covers[index]) or abs(covers[index].sum(dtype=float) - area) > 1e-3 + 1e-7 * area:
            cells[index], covers[index] = _cover_by_overlay(polygons[index], lattice, shape)
    polygon = np.repeat(np.arange(len(polygons)), list(map(len, cells)))
    return polygon, np.concatenate(cells).astype(np.int64), np.concatenate(covers)


def _cover_by_overlay(
    polygon: shapely.Geometry, lattice: Affine, shape: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """The same as exactextract gives, slowly."""
    west, south, east, north = polygon.bounds
    left, top = np.maximum(np.floor(~lattice @ (west, north)), 0).astype(int)
    right, bottom = np.minimum(np.ceil(~lattice @ (east, south)), shape[::-1]).astype(int)
    rows, columns = (index.ravel() for index in np.mgrid[top:bottom, left:right])
    boxes = shapely.box(*lattice @ (columns, rows + 1), *lattice @ (columns + 1, rows))
    [polygon] = polygonal(np.array([polygon]))
    shapely.prepare(polygon)
    cover = shapely.covers(polygon, boxes).astype(float)
    edge = shapely.intersects(polygon, boxes) & (cover == 0)
    shared = shapely.intersection(polygon, boxes[edge], grid_size=PRECISION)
    cover[edge] = shapely.area(shared) / abs(lattice.determinant)
    return (rows * shape[1] + columns)[cover > 0], cover[cover > 0]
