"""Cut pixels into pieces, one for each unit whose own land lies there."""

import math
from contextlib import suppress

import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from malariacube.geo.coverage import coverage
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
    return _checked_difference(shape, taken, others)


def _checked_difference(shape: shapely.Geometry, taken: shapely.Geometry, others: np.ndarray) -> shapely.Geometry:
    """`taken` is the union of the others."""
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


def _union(polygons: np.ndarray) -> shapely.Geometry:
    """Where neighbours share their edges exactly, dropping those edges is far quicker than an overlay."""
    if len(polygons) == 1:
        return polygons[0]
    with suppress(shapely.GEOSException):  # they overlap
        whole = shapely.coverage_union_all(polygons)
        if math.isclose(whole.area, shapely.area(polygons).sum(), rel_tol=1e-12) and whole.is_valid:
            return whole
    return shapely.union_all(polygons, grid_size=PRECISION)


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


def own_land(
    geometry: np.ndarray, level: np.ndarray, holds: sparse.csr_array | None = None, units: slice = slice(None)
) -> np.ndarray:
    """Each of the `units` less every unit of a finer level, its neighbours' children included.

    A former outline may hold units of its own level or a coarser one, which `holds` shows, as in `Tree`.
    """
    index = shapely.STRtree(geometry)
    land = geometry.copy()
    holds = sparse.eye_array(len(level), format="csr") if holds is None else holds
    held_by = holds.T.tocsr()
    may_lose_land = (level < level.max()) | (np.diff(holds.indptr) > 1)
    for unit in np.arange(len(level))[units][may_lose_land[units]]:
        near = np.sort(index.query(geometry[unit]))
        below, above = (links.indices[links.indptr[unit] : links.indptr[unit + 1]] for links in (holds, held_by))
        finer = near[((level[near] > level[unit]) | np.isin(near, below)) & ~np.isin(near, above)]
        # Its own children go first, as they tend to leave little for the others to meet.
        turn = level[finer] + ~np.isin(finer, below) * (np.ptp(level) + 1)
        for each_turn in np.unique(turn):
            others = geometry[finer[turn == each_turn]]
            others = others[np.sort(shapely.STRtree(others).query(land[unit], "intersects"))]
            if len(others):
                land[unit] = _checked_difference(land[unit], _union(others), others)
    return polygonal(land[units])


def cut(land: np.ndarray, is_finest: np.ndarray, grid: Grid) -> pd.DataFrame:
    """A row for each piece: its global `row` and `column`, its `owner`, and the share of the pixel it `cover`s."""
    parts, owners = shapely.get_parts(land, return_index=True)
    area = shapely.area(parts) / grid.step**2
    is_land = (area >= SLIVER) | (is_finest[owners] & (area > 0))
    covered = coverage(parts[is_land], owners[is_land], grid.transform, grid.shape)
    largest = np.zeros(len(land), np.float32)
    np.maximum.at(largest, covered.owner, covered.cover)
    least = np.where(is_finest, np.minimum(largest, SLIVER), SLIVER).astype(np.float32)
    kept = covered.cover >= least[covered.owner]
    pieces = {
        "owner": covered.owner[kept],
        "row": covered.row[kept] + grid.top,
        "column": covered.column[kept] + grid.left,
        "cover": covered.cover[kept],
    }
    return pd.DataFrame(pieces, copy=False)
