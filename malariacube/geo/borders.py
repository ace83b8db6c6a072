"""Tell a land border from a coast, by whether a raster's people go on beyond the units."""

import math
from dataclasses import replace

import numpy as np

from malariacube.geo.grid import Grid
from malariacube.geo.regrid import Raster, regrid_counts

_ROUGH_COAST = 0.08
"""Degrees, or about 9 km: how far a coast's people may lie beyond a roughly drawn outline."""
_WHOLE = 0.999
_ROWS_AT_ONCE = 512


def land_borders(raster: Raster, grid: Grid, covered: np.ndarray) -> np.ndarray:
    """Whether each pixel lies at a land border. `covered` is the share of each that the units cover.

    It does if settled land leads from it to people who are too far from any unit to be those of its coast. A raster
    that is cut to the country has no such people, and needs no border, as its edge cells hold only the country's.
    """
    cell = math.ceil(raster.cell_size(grid) - 1e-6)
    too_far = cell + math.ceil(_ROUGH_COAST / grid.step)
    margin = too_far + 1
    around = _widened(grid, margin)
    inside = grid.inside(around)
    cover = np.zeros(around.shape, np.float32)
    cover[inside] = covered
    settled = cover < _WHOLE
    for top in range(0, around.height, _ROWS_AT_ONCE):
        rows = slice(top, min(top + _ROWS_AT_ONCE, around.height))
        settled[rows] &= regrid_counts(raster, around, None, rows) > 0
    reached = settled & ~_grown(cover > 0, too_far - 1)
    for _ in range(margin):
        reached = _grown(reached, 1) & settled
    return _grown(reached, cell - 1)[inside]  # the rest of each cell


def _grown(chosen: np.ndarray, pixels: int) -> np.ndarray:
    """Those within so many pixels, down and across, of a chosen one."""
    grown = chosen.copy()
    reach = 0
    while reach < pixels:
        shift = min(reach + 1, pixels - reach)
        for lines in (grown, grown.T):
            before = lines.copy("K")
            lines[shift:] |= before[:-shift]
            lines[:-shift] |= before[shift:]
        reach += shift
    return grown


def _widened(grid: Grid, margin: int) -> Grid:
    top = max(grid.top - margin, 0)
    left = max(grid.left - margin, 0)
    bottom = min(grid.top + grid.height + margin, grid.global_rows)
    right = min(grid.left + grid.width + margin, 2 * grid.global_rows)
    return replace(grid, top=top, left=left, height=bottom - top, width=right - left)
