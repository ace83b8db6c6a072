"""Index: cut pixels into pieces, and find the land."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import shapely
from scipy import ndimage

from malariacube.geo.grid import Grid
from malariacube.geo.people import GridLand
from malariacube.geo.pieces import cut, own_land
from malariacube.geo.tree import Tree
from malariacube.store.arrays import BLOCK, layer_files, read_layer_block
from malariacube.store.checkpoint import Checkpoint, Output
from malariacube.store.folder import as_npy, as_npz

HOLES = "holes.npz"
_PIXELS_A_JOB = 3e6
_VERTICES_A_JOB = 60_000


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


def cut_pieces(output: Output, boundaries: Checkpoint, resolution_arcmin: float, units: slice) -> Indexed:
    """The pieces of some of a region's units, sorted by owner, row and column."""
    stored = boundaries.folder.read_npz("boundaries.npz")
    shapes = _unpacked(stored)
    grid = Grid.covering(tuple(shapely.total_bounds(shapes)), resolution_arcmin)
    tree = Tree(stored["parent"])
    land = own_land(shapes, stored["level"], tree.holds, units)
    pieces = cut(land, tree.is_finest[units], grid)
    for name in ("row", "column", "cover"):
        output.write(f"{name}.npy", as_npy(pieces[name].to_numpy()))
    output.write("owned.npy", as_npy(np.bincount(pieces["owner"], minlength=len(land))))
    output.write("own_land.npz", as_npz(_packed(list(shapely.to_wkb(land)))))
    return Indexed(len(pieces))


def batches(shapes: np.ndarray, tree: Tree, resolution_arcmin: float) -> list[tuple[slice, float]]:
    """Runs of a region's units that each take a short while to cut, with a guess at how long."""
    vertices = shapely.get_num_coordinates(shapes).astype(float)
    children = np.bincount(tree.parent + 1, vertices, len(tree) + 1)[1:]
    pixels = shapely.area(shapes) * (60 / resolution_arcmin) ** 2
    work = np.where(tree.is_finest, pixels / _PIXELS_A_JOB, (vertices + children) / _VERTICES_A_JOB)
    batch = (np.cumsum(work) - work / 2).astype(int)
    edges = [0, *(np.flatnonzero(np.diff(batch)) + 1).tolist(), len(tree)]
    return [(slice(start, stop), float(work[start:stop].sum())) for start, stop in pairwise(edges)]


def read_pieces(parts: Sequence[Checkpoint]) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The global row, the global column, the owner and the cover. Owners are numbered through the parts."""
    row, column, cover, owned = (
        np.concatenate([part.folder.read_npy(f"{name}.npy") for part in parts])
        for name in ("row", "column", "cover", "owned")
    )
    return row, column, np.arange(len(owned), dtype=np.int32).repeat(owned), cover


def find_land(output: Output, pieces: Sequence[Checkpoint], grid: Grid) -> LandBlocks:
    """The share of each pixel that pieces cover. It passes 1 where units overlap. Holes are enclosed by land."""
    land = np.zeros(grid.shape, np.float32)
    for part in pieces:
        row, column, _, cover = read_pieces([part])
        np.add.at(land.ravel(), (row - grid.top).astype(np.int64) * grid.width + (column - grid.left), cover)
    windows = {index: land[grid.tile(index, BLOCK).inside(grid)] for index in grid.tiles(BLOCK)}
    blocks = {index: values for index, values in windows.items() if values.any()}
    for name, content in layer_files(grid, iter(blocks.items())):
        output.write(name, content)
    output.write("blocks.npy", as_npy(np.array(list(blocks), int).reshape(-1, 2)))
    write_mask(output, HOLES, _enclosed(land == 0))
    return LandBlocks(list(blocks))


def _enclosed(empty: np.ndarray) -> np.ndarray:
    gaps = ndimage.label(np.pad(empty, 1, constant_values=True))[0]
    return empty & (gaps[1:-1, 1:-1] != gaps[0, 0])


def write_mask(output: Output, name: str, mask: np.ndarray) -> None:
    output.write(name, as_npz({"bits": np.packbits(mask)}, compress=True))


def read_mask(checkpoint: Checkpoint, name: str, grid: Grid) -> np.ndarray:
    bits = checkpoint.folder.read_npz(name)["bits"]
    return np.unpackbits(bits, count=grid.height * grid.width).view(bool).reshape(grid.shape)


def read_covered(land: Checkpoint, grid: Grid) -> np.ndarray:
    """What `find_land` found, on the whole grid."""
    covered = np.zeros(grid.shape, np.float32)
    for down, across in land.folder.read_npy("blocks.npy").tolist():
        window = grid.tile((down, across), BLOCK)
        covered[window.inside(grid)] = read_layer_block(land.folder, (down, across))[: window.height, : window.width]
    return covered


def read_land(pieces: Sequence[Checkpoint], grid: Grid, land: Checkpoint) -> GridLand:
    """The pieces of all regions, with the owners numbered through."""
    y, x, owner, cover = read_pieces(pieces)
    y -= grid.top
    x -= grid.left
    return GridLand(grid, y, x, owner, cover, read_covered(land, grid))


def read_own_land(pieces: Sequence[Checkpoint]) -> np.ndarray:
    """The polygon of each owner in `read_land`."""
    return np.concatenate([_unpacked(part.folder.read_npz("own_land.npz")) for part in pieces])


def _packed(shapes: Sequence[bytes]) -> dict[str, np.ndarray]:
    return {"wkb": np.frombuffer(b"".join(shapes), np.uint8), "ends": np.cumsum([len(shape) for shape in shapes])}


def _unpacked(stored: dict[str, np.ndarray]) -> np.ndarray:
    return shapely.from_wkb([part.tobytes() for part in np.split(stored["wkb"], stored["ends"][:-1])])
