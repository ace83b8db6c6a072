"""Combine rasters that are on the grid, a block at a time."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from malariacube.geo.grid import Grid
from malariacube.models.preparation.population import between
from malariacube.store.arrays import BLOCK, read_layer_block
from malariacube.store.checkpoint import Checkpoint, Output
from malariacube.tasks.ingest import Blocks, write_layer


def _read(layer: Checkpoint, grid: Grid, index: tuple[int, int]) -> np.ndarray:
    height, width = grid.tile(index, BLOCK).shape
    return read_layer_block(layer.folder, index)[:height, :width]


def interpolate(
    output: Output, ends: Sequence[Checkpoint], along: float, growth: str | None, grid: Grid, blocks: Blocks
) -> None:
    """A year between two others. `growth` is that of people, and None for other values."""

    def block(index: tuple[int, int]) -> np.ndarray:
        before, after = (_read(layer, grid, index) for layer in ends)
        if growth:
            return between(before, after, along, exponential=growth == "exponential")
        return np.where(np.isnan(before + after), np.fmax(before, after), before + along * (after - before))

    write_layer(output, grid, ((index, block(index)) for index in blocks))


def merge(output: Output, layers: Sequence[Checkpoint], grid: Grid, blocks: Blocks) -> dict[str, Any]:
    """Each pixel takes the people of the first layer that has data there."""
    added = []

    def block(index: tuple[int, int]) -> np.ndarray:
        people = _read(layers[0], grid, index)
        gaps = np.isnan(people)
        for layer in layers[1:]:
            people = np.where(np.isnan(people), _read(layer, grid, index), people)
        added.append(np.nansum(people[gaps], dtype=float))
        return people

    write_layer(output, grid, ((index, block(index)) for index in blocks))
    return {"people": {"people_from_fallback": float(sum(added))}}
