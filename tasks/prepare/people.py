"""Count a population raster on every region's pieces, and combine such counts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from malariacube.geo.borders import land_borders
from malariacube.geo.grid import Grid
from malariacube.geo.people import Census, count_by_cell, count_by_pixel, is_made_of_pixels
from malariacube.models.preparation.population import between
from malariacube.readers.rasters.layers import Source
from malariacube.readers.rasters.raster import open_raster
from malariacube.schemas.errors import Findings, InputError, Problem
from malariacube.store.checkpoint import Checkpoint, Output
from malariacube.store.folder import as_npy
from malariacube.tasks.job import Notes
from malariacube.tasks.prepare.index import HOLES, read_covered, read_land, read_mask, read_own_land, write_mask

PEOPLE = "people.npy"
"""On each piece, region after region. NaN is no data."""
_BORDERS = "borders.npz"
BORROWED = 0.25
"""The share of a unit's people that may come from beyond its outline without a warning."""


@dataclass(frozen=True)
class CountedPeople(Notes):
    tallies: dict[str, float]
    """Of people who were left out or filled in. Unlike `counts`, they are not added up over the years."""
    swollen: Sequence[int] = ()
    """The owners that have many of their people from beyond their outlines."""


Borders = Checkpoint | bool
"""Where people are shared by plain area: as `find_borders` found, or else everywhere or nowhere."""


def find_borders(output: Output, sources: Sequence[Source], grid: Grid, land: Checkpoint) -> None:
    """The pixels at which any of the rasters shows a land border."""
    covered = read_covered(land, grid)
    borders = np.zeros(grid.shape, bool)
    for source in sources:
        with open_raster(source.file, Findings(), counts=True, name=source.name) as raster:
            borders |= land_borders(raster, grid, covered)
    write_mask(output, _BORDERS, borders)


def read_borders(borders: Borders, grid: Grid) -> np.ndarray:
    if isinstance(borders, bool):
        return np.full(grid.shape, borders)
    return read_mask(borders, _BORDERS, grid)


def ingest_people(
    output: Output,
    source: Source,
    grid: Grid,
    pieces: Sequence[Checkpoint],
    land: Checkpoint,
    borders: Borders,
    alone: bool,
) -> CountedPeople:
    """Also tally the people whom no unit holds. A source that is not `alone` may hold nobody."""
    findings = Findings()
    every_piece = read_land(pieces, grid, land)
    with open_raster(source.file, findings, counts=True, name=source.name) as raster:
        is_fine = raster.cell_size(grid) < 0.999
        if is_made_of_pixels(raster, grid):
            census = count_by_pixel(raster, every_piece, read_borders(borders, grid))
        else:
            census = count_by_cell(raster, every_piece, read_own_land(pieces), read_borders(borders, grid))
    owner = every_piece.owner
    del every_piece  # the largest thing in memory
    if alone and not (census.people > 0).any():
        remedy = "Supply people per pixel for the same place, and check the CRS of both"
        raise InputError(Problem(source.name, "misses the units: it has no people in any of them", remedy))
    _write(output, census.people)
    tally = {
        "people_in_holes": float(census.left_out[read_mask(land, HOLES, grid)].sum(dtype=float)),
        "people_outside_units": float(census.left_out.sum(dtype=float)),
    }
    swollen = _swollen(census, owner) if is_fine else []
    return CountedPeople(
        tally, swollen, warnings=source.of_series(findings.warnings), doubts=source.of_series(findings.doubts)
    )


def _swollen(census: Census, owner: np.ndarray) -> list[int]:
    if census.within_outline is None:
        return []
    people = np.bincount(owner, np.nan_to_num(census.people), len(census.within_outline))
    return np.flatnonzero(census.within_outline < (1 - BORROWED) * people).tolist()


def merge_people(output: Output, layers: Sequence[Checkpoint]) -> CountedPeople:
    """Each piece takes the people of the first layer that has data there."""
    people = layers[0].folder.read_npy(PEOPLE)
    gaps = np.isnan(people)
    for layer in layers[1:]:
        people = np.where(np.isnan(people), layer.folder.read_npy(PEOPLE), people)
    _write(output, people)
    return CountedPeople({"people_from_fallback": float(np.nansum(people[gaps], dtype=float))})


def interpolate_people(output: Output, ends: Sequence[Checkpoint], along: float, growth: str) -> None:
    """A year between two others."""
    before, after = (layer.folder.read_npy(PEOPLE) for layer in ends)
    _write(output, between(before, after, along, exponential=growth == "exponential"))


def _write(output: Output, people: np.ndarray) -> None:
    output.write(PEOPLE, as_npy(people.astype(np.float32, copy=False)))
