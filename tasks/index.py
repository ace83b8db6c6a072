"""Index: cut pixels into pieces, and find the land."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from scipy import ndimage

from malariacube.geo.grid import Grid
from malariacube.geo.pieces import cut, own_land
from malariacube.geo.tree import Tree
from malariacube.store.arrays import BLOCK
from malariacube.store.checkpoint import Checkpoint, Output
from malariacube.store.folder import as_npz


def store_boundaries(output: Output, shapes: Sequence[bytes], level: np.ndarray, parent: np.ndarray) -> None:
    """Put a region's polygons, as WKB, where the workers can read them."""
    ends = np.cumsum([len(shape) for shape in shapes])
    wkb = np.frombuffer(b"".join(shapes), np.uint8)
    output.write("boundaries.npz", as_npz({"wkb": wkb, "ends": ends, "level": level, "parent": parent}))


def cut_pieces(output: Output, boundaries: Checkpoint, resolution_arcmin: float) -> None:
    stored = boundaries.folder.read_npz("boundaries.npz")
    shapes = shapely.from_wkb([part.tobytes() for part in np.split(stored["wkb"], stored["ends"][:-1])])
    grid = Grid.covering(tuple(shapely.total_bounds(shapes)), resolution_arcmin)
    pieces = cut(own_land(shapes, stored["level"]), Tree(stored["parent"]).is_finest, grid)
    output.write("pieces.npz", as_npz({name: pieces[name].to_numpy() for name in pieces}))


def find_land(output: Output, pieces: Sequence[Checkpoint], grid: Grid) -> dict[str, Any]:
    """The share of each pixel that pieces cover. It passes 1 where units overlap. Holes are enclosed by land."""
    land = np.zeros(grid.shape, np.float32)
    for region in pieces:
        own = region.folder.read_npz("pieces.npz")
        np.add.at(land, (own["row"] - grid.top, own["column"] - grid.left), own["cover"])
    gaps = ndimage.label(np.pad(land == 0, 1, constant_values=True))[0]
    holes = (land == 0) & (gaps[1:-1, 1:-1] != gaps[0, 0])
    output.write("land.npz", as_npz({"land": land, "holes": holes}, compress=True))
    blocks = [index for index in grid.tiles(BLOCK) if land[grid.tile(index, BLOCK).inside(grid)].any()]
    return {"blocks": blocks}
