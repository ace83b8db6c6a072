"""Ingest: put one raster on the grid, as Zarr."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.ndimage import binary_fill_holes

from malariacube.geo.grid import Grid
from malariacube.geo.regrid import regrid_counts, regrid_values
from malariacube.readers.layers import Source
from malariacube.readers.rasters import open_raster
from malariacube.schemas.errors import Findings, InputError, Problem
from malariacube.store.arrays import BLOCK, layer_files
from malariacube.store.checkpoint import Checkpoint, Output

Blocks = Sequence[tuple[int, int]]


def ingest_values(output: Output, source: Source, grid: Grid, blocks: Blocks, presence: bool) -> dict[str, Any]:
    findings = Findings()
    with open_raster(source.file, findings, name=source.name) as raster:
        values = ((index, regrid_values(raster, grid.tile(index, BLOCK), presence=presence)) for index in blocks)
        _write(output, grid, values)
    return {"warnings": findings.warnings}


def ingest_people(
    output: Output, source: Source, grid: Grid, blocks: Blocks, land: Checkpoint, onto_land: bool
) -> dict[str, Any]:
    """Regrid counts, and tally the people whom no unit holds."""
    findings = Findings()
    cover = np.minimum(land.folder.read_npz("land.npz")["land"], 1)
    with open_raster(source.file, findings, counts=True, name=source.name) as raster:
        people = regrid_counts(raster, grid, cover if onto_land else None)
    inside = cover > 0
    if not np.nansum(people[inside]) > 0:
        remedy = "Supply people per pixel for the same place, and check the CRS of both"
        raise InputError(Problem(source.name, "misses the units: it has no people in any of them", remedy))
    _write(output, grid, ((index, people[grid.tile(index, BLOCK).inside(grid)]) for index in blocks))
    held = np.nansum(people[inside] * (1 if onto_land else cover[inside]))
    counts = {
        "people_in_holes": np.nansum(people[binary_fill_holes(inside) & ~inside]),
        "people_outside_units": max(np.nansum(people) - held, 0),
    }
    return {"warnings": findings.warnings, "people": {name: float(value) for name, value in counts.items()}}


def _write(output: Output, grid: Grid, blocks: Iterator[tuple[tuple[int, int], np.ndarray]]) -> None:
    for name, content in layer_files(grid, blocks):
        output.write(name, content)
