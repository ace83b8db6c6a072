"""Index: cut pixels into pieces, and find the land."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from scipy import ndimage

from malariacube.geo.grid import Grid
from malariacube.geo.people import GridLand
from malariacube.geo.pieces import cut, own_land
from malariacube.geo.tree import Tree
from malariacube.store.arrays import BLOCK
from malariacube.store.checkpoint import Checkpoint, Output
from malariacube.store.folder import as_npz


@dataclass(frozen=True)
class Indexed:
    pieces: int


@dataclass(frozen=True)
class LandBlocks:
    blocks: list[tuple[int, int]]
    """The blocks of the grid that have any land."""


def store_boundaries(output: Output, shapes: Sequence[bytes], level: np.ndarray, parent: np.ndarray) -> None:
    """Put a region's polygons, as WKB, where the workers can read them."""
    output.write("boundaries.npz", as_npz(_packed(shapes) | {"level": level, "parent": parent}))


def cut_pieces(output: Output, boundaries: Checkpoint, resolution_arcmin: float) -> Indexed:
    stored = boundaries.folder.read_npz("boundaries.npz")
    shapes = _unpacked(stored)
    grid = Grid.covering(tuple(shapely.total_bounds(shapes)), resolution_arcmin)
    tree = Tree(stored["parent"])
    land = own_land(shapes, stored["level"], tree.holds)
    pieces = cut(land, tree.is_finest, grid)
    arrays = {name: pieces[name].to_numpy() for name in pieces}
    output.write("pieces.npz", as_npz(arrays))
    output.write("own_land.npz", as_npz(_packed(list(shapely.to_wkb(land)))))
    output.write("units.npz", as_npz({"parent": stored["parent"]}))
    return Indexed(len(pieces))


def find_land(output: Output, pieces: Sequence[Checkpoint], grid: Grid) -> LandBlocks:
    """The share of each pixel that pieces cover. It passes 1 where units overlap. Holes are enclosed by land."""
    land = np.zeros(grid.shape, np.float32)
    for region in pieces:
        table = region.folder.read_npz("pieces.npz")
        np.add.at(land, (table["row"] - grid.top, table["column"] - grid.left), table["cover"])
    gaps = ndimage.label(np.pad(land == 0, 1, constant_values=True))[0]
    holes = (land == 0) & (gaps[1:-1, 1:-1] != gaps[0, 0])
    output.write("land.npz", as_npz({"land": land, "holes": holes}, compress=True))
    blocks = [index for index in grid.tiles(BLOCK) if land[grid.tile(index, BLOCK).inside(grid)].any()]
    return LandBlocks(blocks)


def read_land(pieces: Sequence[Checkpoint], grid: Grid, covered: np.ndarray) -> GridLand:
    """The pieces of all regions, with the owners numbered through."""
    tables = []
    first_unit = 0
    for region in pieces:
        tables.append(region.folder.read_npz("pieces.npz"))
        tables[-1]["owner"] += first_unit
        first_unit += len(region.folder.read_npz("units.npz")["parent"])
    joined = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
    return GridLand(
        grid, joined["row"] - grid.top, joined["column"] - grid.left, joined["owner"], joined["cover"], covered
    )


def read_own_land(pieces: Sequence[Checkpoint]) -> np.ndarray:
    """The polygon of each owner in `read_land`."""
    return np.concatenate([_unpacked(region.folder.read_npz("own_land.npz")) for region in pieces])


def _packed(shapes: Sequence[bytes]) -> dict[str, np.ndarray]:
    return {"wkb": np.frombuffer(b"".join(shapes), np.uint8), "ends": np.cumsum([len(shape) for shape in shapes])}


def _unpacked(stored: dict[str, np.ndarray]) -> np.ndarray:
    return shapely.from_wkb([part.tobytes() for part in np.split(stored["wkb"], stored["ends"][:-1])])
