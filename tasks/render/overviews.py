"""Overviews: people and rate × people, summed over coarse cells shard by shard, and then joined."""

from collections.abc import Mapping, Sequence

import numpy as np

from malariacube.geo.grid import Grid
from malariacube.models.maps.pieces import POPULATION
from malariacube.schemas.cube import SHARD, Variable
from malariacube.store.checkpoint import Checkpoint, Output
from malariacube.store.folder import as_npz, concurrently
from malariacube.store.overviews import coarsened, overview_factors, overview_shard, places_in_shard
from malariacube.store.shards import rows_and_columns, shard_name
from malariacube.tasks.render.measures import Measure, quantities_of

_CELL_SUMS = "cell_sums.npz"


def overview_rates(measures: Sequence[Measure], species: str) -> list[Variable]:
    """The central maps of all ages. The mean of pixels' bounds would be no interval, so those are left out."""
    quantities = quantities_of(measures, species)
    return [q.variables(species)[0] for q in quantities if q.mapped and q.people == POPULATION]


def _summed(slots: np.ndarray, values: np.ndarray, cells: int) -> np.ndarray:
    return np.array([np.bincount(slots, row, cells) for row in values], np.float32)


def write_cell_sums(
    output: Output,
    grid: Grid,
    tile: tuple[int, int],
    land: np.ndarray,
    people: np.ndarray,
    at_risk: np.ndarray,
    rates: Mapping[str, np.ndarray],
) -> None:
    """One shard's sums in the finest level. `people` is years × `land`, and each rate years × `land[at_risk]`."""
    if factors := overview_factors(grid):
        window = grid.tile(tile, SHARD)
        level = coarsened(grid, factors[0])
        y, x = rows_and_columns(land)
        rows = (window.top + y) // factors[0] - level.top
        columns = (window.left + x) // factors[0] - level.left
        cells, slots = np.unique(rows * level.width + columns, return_inverse=True)
        weights = people.take(at_risk, axis=1)
        sums = {name: _summed(slots[at_risk], values * weights, len(cells)) for name, values in rates.items()}
        output.write(_CELL_SUMS, as_npz({"cells": cells, POPULATION: _summed(slots, people, len(cells))} | sums))


def join_overviews(
    output: Output, grid: Grid, factor: int, tile: tuple[int, int], shards: Sequence[Checkpoint], with_people: bool
) -> None:
    """One shard of one level, from the cube's `shards` that reach it: a species' rates, and the population if asked."""
    parts = concurrently(lambda shard: shard.folder.read_npz(_CELL_SUMS), shards, output.folder)
    least_factor = overview_factors(grid)[0]
    finest = coarsened(grid, least_factor)
    level = coarsened(grid, factor)
    merged = factor // least_factor
    rows, columns = np.divmod(np.concatenate([part.pop("cells") for part in parts]), finest.width)
    down = (rows + finest.top) // merged - level.top
    across = (columns + finest.left) // merged - level.left
    places, slots = np.unique(places_in_shard(tile, down, across), return_inverse=True)

    def summed(name: str) -> np.ndarray:
        return _summed(slots, np.concatenate([part[name] for part in parts], axis=1), len(places))[:, places >= 0]

    people = summed(POPULATION)
    for name in (name for name in parts[0] if with_people or name != POPULATION):
        values = people if name == POPULATION else summed(name) / np.maximum(people, 1e-30)
        if content := overview_shard(places[places >= 0], values):
            output.write(f"{factor}/{shard_name(name, tile)}", content)
