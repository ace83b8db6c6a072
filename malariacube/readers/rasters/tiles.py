"""Tiles, read as one raster."""

from collections.abc import Mapping

import numpy as np
import shapely
from affine import Affine

from malariacube.geo.extent import footprint
from malariacube.geo.regrid import Raster
from malariacube.schemas.errors import Findings, InputError, Problem

_NEAR = 0.01  # cells
_SEAM = 1e-7  # degrees


def mosaic(tiles: Mapping[str, Raster], findings: Findings, *, counts: bool, adds: bool, name: str) -> Raster:
    """Where tiles overlap, the first that has data holds. Of `counts` the largest does, as a margin may be zeros.

    With `adds` they are parts of one count, such as the people of each sex, and are added up.
    """
    first = next(iter(tiles.values()))
    corners = _corners(tiles, adds)
    origin = corners.min(axis=0)
    starts = corners - origin
    stops = starts + [tile.shape for tile in tiles.values()]

    def read(rows: slice, columns: slice) -> np.ndarray:
        corner = np.array([rows.start, columns.start])
        values = np.full((rows.stop - rows.start, columns.stop - columns.start), np.nan)
        lows = np.maximum(starts, corner)
        highs = np.minimum(stops, [rows.stop, columns.stop])
        for tile, start, low, high in zip(tiles.values(), starts, lows, highs, strict=True):
            if (high > low).all():
                cells = tile.read(*_window(low - start, high - start))
                so_far = values[_window(low - corner, high - corner)]
                if adds:
                    so_far[:] = np.where(np.isnan(so_far), cells, so_far + np.nan_to_num(cells))
                    continue
                differ = np.abs(cells - so_far) > 1e-4 * np.abs(cells)
                if (differ & (cells * so_far > 0) if counts else differ).any():
                    kept = "largest" if counts else "first"
                    findings.warn(f"{name}: its tiles differ where they overlap, and the {kept} value is taken.")
                so_far[:] = np.fmax(so_far, cells) if counts else np.where(np.isnan(so_far), cells, so_far)
        return values

    outline = shapely.union_all([footprint(tile).buffer(_SEAM, join_style="mitre") for tile in tiles.values()])
    height, width = stops.max(axis=0).tolist()
    return Raster((height, width), first.transform @ Affine.translation(*origin[::-1]), first.crs, read, outline)


def _window(start: np.ndarray, stop: np.ndarray) -> tuple[slice, slice]:
    return slice(int(start[0]), int(stop[0])), slice(int(start[1]), int(stop[1]))


def _corners(tiles: Mapping[str, Raster], may_coincide: bool) -> np.ndarray:
    """The row and the column at which each tile starts, among the first one's cells."""
    first_name, first = next(iter(tiles.items()))
    corners = []
    seen = {}  # type: ignore[var-annotated]
    for name, tile in tiles.items():
        ends = np.array([(0, 0), tile.shape[::-1]])
        placed = np.array([~first.transform @ tile.transform @ tuple(end) for end in ends]) - ends
        if tile.crs != first.crs or np.abs(placed - np.rint(placed[0])).max() > _NEAR:
            remedy = "Give tiles of one product, or join them in a GIS"
            raise InputError(Problem(name, f"does not have the cells and the CRS of the tile {first_name}", remedy))
        corners.append(np.rint(placed[0][::-1]).astype(int))
        if (twin := seen.setdefault((*corners[-1], *tile.shape, tile.outline), name)) != name and not may_coincide:
            remedy = "For several dates, put {date} or {year} in the path. For groups of people, set `add_up`"
            raise InputError(Problem(name, f"covers the same place as the tile {twin}", remedy))
    return np.array(corners)
