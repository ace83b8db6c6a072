"""Overviews: people and rate × people, summed over coarse cells shard by shard, and then joined."""

from collections.abc import Mapping, Sequence

import numpy as np

from malariacube.geo.grid import Grid
from malariacube.models.maps.pieces import POPULATION
from malariacube.schemas.cube import SHARD, Variable
from malariacube.store.checkpoint import Checkpoint, Output
from malariacube.store.folder import as_npz
from malariacube.store.overviews import coarsened, overview_factors, overview_shards
from malariacube.store.shards import rows_and_columns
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


def join_overviews(output: Output, grid: Grid, shards: Sequence[Checkpoint], with_people: bool) -> None:
    """Every level's shards of one species' rates, and of the population if asked."""
    parts = [shard.folder.read_npz(_CELL_SUMS) for shard in shards]
    factors = overview_factors(grid)
    sums = {name: np.concatenate([part.pop(name) for part in parts], axis=-1) for name in list(parts[0])}
    finest = coarsened(grid, factors[0])
    rows, columns = np.divmod(sums.pop("cells"), finest.width)
    for factor in factors:
        level = coarsened(grid, factor)
        merged = factor // factors[0]
        down, across = (rows + finest.top) // merged - level.top, (columns + finest.left) // merged - level.left
        cells, slots = np.unique(down * level.width + across, return_inverse=True)
        people = _summed(slots, sums[POPULATION], len(cells))
        for name in (name for name in sums if with_people or name != POPULATION):
            values = (
                people if name == POPULATION else _summed(slots, sums[name], len(cells)) / np.maximum(people, 1e-30)
            )
            for shard, content in overview_shards(level, cells, values):
                output.write(f"{factor}/{name}/{shard}", content)
