"""A region's stored pieces, mesh and grid inputs: the same files in a checkpoint and in a release."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from functools import cache, cached_property

import numpy as np

from malariacube.geo.grid import Grid
from malariacube.geo.mesh import Mesh
from malariacube.geo.tree import Tree
from malariacube.models.maps.pieces import Pieces
from malariacube.store.folder import Folder, as_npz

PIECE_ARRAYS = ("row", "column", "owner", "share", "nodes", "weights")
PATCH = 32
"""Pieces are stored by shard, then by squares of this side, which are rendered one at a time."""


def mesh_file(mesh: Mesh) -> bytes:
    return as_npz(asdict(mesh))


def tile_key(tile: tuple[int, int]) -> str:
    return f"{tile[0]}_{tile[1]}"


@dataclass(frozen=True)
class Region:
    folder: Folder

    @cached_property
    def _index(self) -> dict:
        return self.folder.read_json("region.json")

    @property
    def name(self) -> str:
        return self._index["name"]

    @property
    def grid(self) -> Grid:
        return Grid(**self._index["grid"])

    @property
    def tiles(self) -> list[tuple[int, int]]:
        return [(int(key.split("_")[0]), int(key.split("_")[1])) for key in self._index["tiles"]]

    @cached_property
    def units(self) -> dict[str, np.ndarray]:
        """Each unit's `parent`, `level` and random `key`."""
        return self.folder.read_npz("units.npz")

    @cached_property
    def tree(self) -> Tree:
        return Tree(self.units["parent"])

    @cached_property
    def mesh(self) -> Mesh:
        arrays = self.folder.read_npz("mesh.npz")
        sizes = float(arrays["diameter"]), float(arrays["spacing"])
        return Mesh(arrays["origin"], arrays["nodes"], arrays["triangles"], *sizes)

    def pieces(self, tile: tuple[int, int] | None = None) -> Pieces:
        """All pieces, or those in one shard. Layers are read when first used."""
        rows = None if tile is None else slice(*self._index["tiles"][tile_key(tile)])
        row, column, owner, share, nodes, weights = (self.folder.read_npy(f"{name}.npy", rows) for name in PIECE_ARRAYS)
        at_risk = cache(lambda: self.folder.read_npy("at_risk.npy", rows))
        read = cache(lambda name: self._values(name, tile, rows, at_risk))

        def layer(name: str, year: int) -> np.ndarray:
            files = self._index["layers"].get(name)
            if files is None and name.startswith("limits."):
                return np.ones(len(owner), np.float32)
            return read(files.get(str(year)) or files["0"])

        return Pieces(row, column, owner, share, nodes, weights, layer)

    def _values(
        self, file: str, tile: tuple[int, int] | None, rows: slice | None, at_risk: Callable[[], np.ndarray]
    ) -> np.ndarray:
        """A sparse file holds only the pieces marked in `at_risk.npy`. The others take its one spare value."""
        sparse = self._index.get("sparse", {"spare": {}})
        if file not in sparse["spare"]:
            return self.folder.read_npy(file, rows)
        kept = at_risk()
        values = np.full(len(kept), sparse["spare"][file], np.float32)
        if kept.any():
            values[kept] = self.folder.read_npy(file, None if tile is None else slice(*sparse["tiles"][tile_key(tile)]))
        return values

    def is_steady(self, layer: str, years: Sequence[int]) -> bool:
        """Whether one file serves all these years."""
        files = self._index["layers"][layer]
        return all(files.get(str(year)) == files.get(str(years[0])) for year in years)

    def by_owner(self, species: str, years: list[int]) -> Pieces:
        """The pieces with people at risk in any of the years, sorted by owner."""
        pieces = self.pieces()
        return pieces[pieces.at_risk_by_owner(species, years)]
