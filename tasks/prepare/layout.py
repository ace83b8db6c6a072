"""One region's pieces, in the order in which they are stored."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from malariacube.geo.grid import Grid
from malariacube.schemas.cube import SHARD
from malariacube.store.arrays import BLOCK, read_layer_block
from malariacube.store.checkpoint import Checkpoint
from malariacube.store.region import PATCH
from malariacube.tasks.prepare.index import read_pieces


@dataclass(frozen=True)
class Layout:
    """Pieces by shard, patch, owner, row and column. Rows and columns are global."""

    grid: Grid
    row: np.ndarray
    column: np.ndarray
    owner: np.ndarray
    cover: np.ndarray
    indexed: np.ndarray
    """Each one's position among the region's pieces as the index has them."""

    @classmethod
    def read(cls, parts: Sequence[Checkpoint], grid: Grid) -> "Layout":
        arrays = read_pieces(parts)
        order = np.argsort(_patch_rank(arrays[0] - grid.top, arrays[1] - grid.left, grid), kind="stable")
        row, column, owner, cover = (array[order] for array in arrays)
        return cls(grid, row, column, owner, cover, order.astype(np.int32))

    def __len__(self) -> int:
        return len(self.owner)

    def squares(self, side: int) -> dict[tuple[int, int], list[slice]]:
        """The runs of pieces in each square of the grid. A shard has one run."""
        down = (self.row - self.grid.top) // side
        across = (self.column - self.grid.left) // side
        starts = _starts(down * self.grid.width + across).tolist()
        runs = defaultdict(list)
        for start, stop in zip(starts, [*starts[1:], len(self)], strict=True):
            runs[int(down[start]), int(across[start])].append(slice(start, stop))
        return dict(runs)

    def sample(self, layer: Checkpoint) -> np.ndarray:
        """An ingested raster's value at each piece."""
        values = np.empty(len(self), np.float32)
        for index, runs in self._blocks.items():
            block = read_layer_block(layer.folder, index)
            for run in runs:
                values[run] = block.take(self._in_block[run])
        return values

    def by_owner(self, values: np.ndarray, units: int) -> np.ndarray:
        """Sums over each unit's own land."""
        starts = self._owner_starts
        return np.bincount(self.owner[starts], np.add.reduceat(values, starts, dtype=float), units)

    @cached_property
    def _blocks(self) -> dict[tuple[int, int], list[slice]]:
        return self.squares(BLOCK)

    @cached_property
    def _in_block(self) -> np.ndarray:
        return (self.row - self.grid.top) % BLOCK * BLOCK + (self.column - self.grid.left) % BLOCK

    @cached_property
    def _owner_starts(self) -> np.ndarray:
        return _starts(self.owner)


def _patch_rank(y: np.ndarray, x: np.ndarray, grid: Grid) -> np.ndarray:
    patches = SHARD // PATCH
    shard = y // SHARD * (grid.width // SHARD + 1) + x // SHARD
    return (shard * patches + y % SHARD // PATCH) * patches + x % SHARD // PATCH


def _starts(labels: np.ndarray) -> np.ndarray:
    """Where each run of one label starts."""
    return np.flatnonzero(np.diff(labels, prepend=np.int32(-1)))
