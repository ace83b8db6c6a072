"""The cube's maps on cells of several pixels, read from a few shards at a time."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from malariacube.report.layers import CubeLayer
from malariacube.schemas.cube import SHARD
from malariacube.schemas.manifest import FileRecord
from malariacube.schemas.metrics import describe
from malariacube.store.arrays import read_shard
from malariacube.store.folder import Folder, concurrently
from malariacube.store.release import CUBE, Release
from malariacube.store.work import Arrays

Tile = tuple[int, int]
FACTORS = [2**power for power in range(SHARD.bit_length())]
LAND = "land"
_TILES_AT_ONCE = 16


@dataclass(frozen=True)
class Tier:
    """Maps on cells of `factor` × `factor` pixels. The years are positions in the cube."""

    factor: int
    layers: Sequence[CubeLayer]
    years: range


@dataclass(frozen=True)
class Shards:
    cube: Folder = field(compare=False)
    years: int
    checksums: dict[Tile, dict[str, FileRecord]]
    """By tile and variable."""

    def read(self, variable: str, tile: Tile, years: range) -> np.ndarray:
        file = self.checksums[tile].get(variable)
        return read_shard(
            self.cube, variable, tile, self.years, slice(years.start, years.stop), file.size if file else None
        )


def shard_batches(release: Release) -> list[Shards]:
    checksums: dict[Tile, dict[str, FileRecord]] = defaultdict(dict)
    for name, file in release.manifest.checksums.items():
        match name.split("/"):
            case [store, variable, "c", _, down, across] if store == CUBE:
                checksums[int(down), int(across)][variable] = file
    tiles = sorted(checksums.items())
    cube = Folder(release.url) / CUBE
    years = release.cube.sizes["year"]
    return [Shards(cube, years, dict(tiles[n : n + _TILES_AT_ONCE])) for n in range(0, len(tiles), _TILES_AT_ONCE)]


def count_cells(shards: Shards) -> Arrays:
    """How many `cells` have land, at each of `FACTORS`."""
    last_year = range(shards.years)[-1:]
    people = concurrently(
        lambda tile: shards.read("population", tile, last_year)[0], list(shards.checksums), shards.cube
    )
    land = np.isfinite(people)
    counts = []
    for _ in FACTORS:
        counts.append(np.count_nonzero(land))
        land = land[:, ::2] | land[:, 1::2]
        land = land[:, :, ::2] | land[:, :, 1::2]
    return {"cells": np.array(counts)}


def read_cells(shards: Shards, tier: Tier) -> Arrays:
    """Which of the shards' cells have `LAND`, and each map as years × those cells. NaN means nobody lives there."""
    tiles = concurrently(partial(_read_tile, shards, tier), list(shards.checksums), shards.cube)
    return {name: np.concatenate([maps[name] for maps in tiles], axis=-1) for name in tiles[0]}


def _read_tile(shards: Shards, tier: Tier, tile: Tile) -> Arrays:
    def read(variable: str) -> np.ndarray:
        return shards.read(variable, tile, tier.years).reshape(len(tier.years), -1)

    people = read("population")
    side = SHARD // tier.factor
    by_cell = np.arange(SHARD**2).reshape(side, tier.factor, side, tier.factor).swapaxes(1, 2).reshape(side**2, -1)
    is_land = np.isfinite(people[0])[by_cell]
    land = by_cell[is_land]
    sizes = is_land.sum(axis=1)
    maps = {LAND: sizes > 0}
    people = people.take(land, axis=1)
    sizes = sizes[sizes > 0]
    starts = np.cumsum(sizes) - sizes
    with np.errstate(invalid="ignore"):
        weights = people / np.repeat(np.add.reduceat(people, starts, axis=1), sizes, axis=1)

    def on_cells(variable: str, is_category: bool) -> np.ndarray:
        values = read(variable).take(land, axis=1)
        if is_category:  # a cell takes that of its most populous pixel
            most = weights == np.repeat(np.maximum.reduceat(weights, starts, axis=1), sizes, axis=1)
            return np.fmax.reduceat(np.where(most, values, np.nan), starts, axis=1)
        return np.add.reduceat(values * weights, starts, axis=1)

    known: dict[tuple[str, bool], np.ndarray] = {}  # on malaria-free land, every rate has the same file
    for layer in tier.layers:
        file = shards.checksums[tile].get(layer.variable)
        key = file.sha256 if file else layer.variable, describe(layer.metric).kind == "category"
        if key not in known:
            known[key] = on_cells(layer.variable, key[1])
        maps[layer.variable] = known[key]
    return maps
