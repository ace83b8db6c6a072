"""A region's stored pieces, mesh and grid inputs: the same files in a checkpoint and in a release."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property

import numpy as np

from malariacube.geo.grid import Grid
from malariacube.geo.mesh import Mesh
from malariacube.geo.tree import Tree
from malariacube.models.maps.pieces import Pieces
from malariacube.store.folder import Folder, as_npy, as_npz, concurrently

PIECE_ARRAYS = ("row", "column", "owner", "share", "nodes", "weights")
PATCH = 32
"""Pieces are stored by shard, then by squares of this side, which are rendered one at a time."""
FACTORS = "layers/factors.npy"
"""A row for each scaled layer, with a factor for each unit's own land."""


def scaled(values: np.ndarray, factors: np.ndarray, owner: np.ndarray) -> np.ndarray:
    """Each piece's value times its owner's factor, rounded once."""
    return np.multiply(values, factors.take(owner), out=np.empty(len(values), np.float32))


def interpolated(before: np.ndarray, after: np.ndarray, along: float) -> np.ndarray:
    return before + np.float32(along) * (after - before)


def mesh_file(mesh: Mesh) -> bytes:
    return as_npz(asdict(mesh))


def piece_file(values: np.ndarray) -> bytes:
    """Whole numbers take the smallest type that holds them."""
    if values.dtype == np.int32 and values.min(initial=0) >= 0:
        return as_npy(values.astype(np.min_scalar_type(values.max(initial=0))))
    return as_npy(values)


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
        """All pieces, or those in one shard. Layers are read when first used.

        Years that are alike give the same array, which must not be changed.
        """
        rows = None if tile is None else slice(*self._index["tiles"][tile_key(tile)])
        arrays = concurrently(lambda name: self._piece_array(name, rows), PIECE_ARRAYS, self.folder)
        row, column, owner, share, nodes, weights = arrays
        return Pieces(row, column, owner, share, nodes, weights, _Layers(self, tile, rows, owner, None))

    def pieces_at(self, positions: np.ndarray) -> Pieces:
        """The same as `pieces()[positions]`, but nothing of the other pieces stays in memory."""
        row, column, owner, share, nodes, weights = (self._piece_array(name, None, positions) for name in PIECE_ARRAYS)
        return Pieces(row, column, owner, share, nodes, weights, _Layers(self, None, None, owner, None, positions))

    def on_land_of(self, is_wanted: np.ndarray) -> np.ndarray:
        """Whether each piece lies on the own land of any of the marked units."""
        return is_wanted[self.folder.read_npy("owner.npy")]

    def _piece_array(self, name: str, rows: slice | None, chosen: np.ndarray | slice = slice(None)) -> np.ndarray:
        values = self.folder.read_npy(f"{name}.npy", rows)[chosen]
        return values.astype(np.int32) if values.dtype.kind == "u" else values

    def layers(self, owner: np.ndarray, most_kept: int) -> Callable[[str, int], np.ndarray]:
        """The layers of all pieces, for one who has their `owner` and would hold only a few layers in memory."""
        return _Layers(self, None, None, owner, most_kept)

    @cached_property
    def _factors(self) -> np.ndarray:
        return self.folder.read_npy(FACTORS)

    def is_steady(self, layer: str, years: Sequence[int]) -> bool:
        """Whether one entry serves all these years."""
        files = self._index["layers"][layer]
        return all(files.get(str(year)) == files.get(str(years[0])) for year in years)

    def by_owner(self, species: str, years: list[int]) -> Pieces:
        """The pieces with people at risk in any of the years, sorted by owner."""
        return self.pieces_at(self.pieces().at_risk_by_owner(species, years))


@dataclass
class _Layers:
    """The layers of a region, or of its `rows` in one `tile`. The index gives each year a file, or a derived entry."""

    region: Region
    tile: tuple[int, int] | None
    rows: slice | None
    owner: np.ndarray
    most_kept: int | None
    chosen: np.ndarray | None = None
    """The positions of the pieces that are wanted, if not all are. `owner` is of those alone."""
    kept: dict[str, np.ndarray] = field(default_factory=dict)
    """The last used comes last."""

    def __call__(self, name: str, year: int) -> np.ndarray:
        entries = self.region._index["layers"].get(name)
        if entries is None and name.startswith("limits."):
            return self._unlimited
        entry = entries.get(str(year)) or entries["0"]
        if entry not in self.kept and self.tile is not None and not self.region.folder.is_local:
            self._fetch_together(entries.values())
        return self._entry(entry)

    def _fetch_together(self, entries: Iterable[str]) -> None:
        """A shard needs every year of a layer, and a remote store is slow to answer one request after another."""
        derived = self.region._index.get("derived", {})
        files = [entry for entry in dict.fromkeys(entries) if entry not in derived and entry not in self.kept]
        self.kept.update(zip(files, concurrently(self._file, files, self.region.folder), strict=True))

    def _entry(self, entry: str) -> np.ndarray:
        values = self.kept.pop(entry, None)
        if values is None:
            recipe = self.region._index.get("derived", {}).get(entry)
            values = self._file(entry) if recipe is None else self._derived(recipe)
        self.kept[entry] = values
        if self.most_kept is not None and len(self.kept) > self.most_kept:
            del self.kept[next(iter(self.kept))]
        return values

    def _derived(self, recipe: dict) -> np.ndarray:
        if "between" in recipe:
            before, after = map(self._entry, recipe["between"])
            return interpolated(before, after, recipe["along"])
        return scaled(self._entry(recipe["scaled"]), self.region._factors[recipe["factors"]], self.owner)

    def _file(self, file: str) -> np.ndarray:
        values = self._of_every_piece(file)
        return values if self.chosen is None else values[self.chosen]

    def _of_every_piece(self, file: str) -> np.ndarray:
        """A sparse file holds only the pieces marked in `at_risk.npy`. The others take its one spare value."""
        folder = self.region.folder
        sparse = self.region._index.get("sparse", {"spare": {}})
        if file not in sparse["spare"]:
            return folder.read_npy(file, self.rows)
        values = np.full(len(self._at_risk), sparse["spare"][file], np.float32)
        if self._at_risk.any():
            rows = None if self.tile is None else slice(*sparse["tiles"][tile_key(self.tile)])
            values[self._at_risk] = folder.read_npy(file, rows)
        return values

    @cached_property
    def _at_risk(self) -> np.ndarray:
        return self.region.folder.read_npy("at_risk.npy", self.rows)

    @cached_property
    def _unlimited(self) -> np.ndarray:
        return np.ones(len(self.owner), np.float32)
