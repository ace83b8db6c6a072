"""Render: rebuild every member on one shard's pixels, write their summaries, and emit unit sums."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from malariacube.models.maps.pieces import POPULATION
from malariacube.models.maps.rounding import Precision
from malariacube.schemas.cube import CHUNK, SHARD
from malariacube.schemas.errors import RunError
from malariacube.store.checkpoint import Checkpoint, Output
from malariacube.store.shards import Chunks, SparseSquare, join_squares, shard_name
from malariacube.store.verify_cube import Inspection, inspect_maps
from malariacube.tasks.job import Notes
from malariacube.tasks.render.measures import Measure
from malariacube.tasks.render.overviews import overview_rates, write_cell_sums
from malariacube.tasks.render.pixels import Land, square_rates
from malariacube.tasks.render.plots import Part as Part
from malariacube.tasks.render.plots import Plot
from malariacube.tasks.render.plots import open_ensemble as open_ensemble

Maps = Mapping[str, np.ndarray]
"""Years × pixels, by variable."""
_LARGEST_BLANK = 200_000  # bytes


@dataclass(frozen=True)
class RenderedShard(Notes):
    inspection: Inspection


def sums_name(region: Checkpoint, species: str) -> str:
    return f"sums/{region.key}-{species}.bin"


def render(
    output: Output,
    tile: tuple[int, int],
    parts: Sequence[Part],
    years: Sequence[int],
    species: str,
    measures: Sequence[Measure],
    members: int,
    precision: Precision | None = None,
) -> RenderedShard:
    """One species' variables, and the counts of people that they refer to. Returns what inspecting them found.

    One task writes each whole shard: two writers on one would silently lose data. It is made a square at a time.
    """
    plots = [Plot(part, tile, years, species, measures) for part in parts]
    land = Land(plots)
    layers = land.people | land.codes(plots, measures, species)
    overviewed = [variable.name for variable in overview_rates(measures, species)]
    squares = []
    for first in range(0, SHARD**2, CHUNK**2):
        positions = range(first, first + CHUNK**2)
        pixels, rates, widened = square_rates(plots, land, positions, species, precision)
        slots = land.slot[pixels]
        inspection = _inspect({name: values.take(slots, axis=1) for name, values in layers.items()} | rates, tile)
        chunks = _encoded(land, positions, layers, pixels, rates, tile)
        squares.append(_Square(chunks, slots, {name: rates[name].copy() for name in overviewed}, inspection, widened))

    for plot in plots:
        output.write(sums_name(plot.part.region, species), plot.sums_file(members if plot.part.ensemble else 1))
    _write_shards(output, tile, {name: [square.chunks[name] for square in squares] for name in squares[0].chunks})
    at_risk = np.concatenate([square.at_risk for square in squares])
    central = {name: np.hstack([square.central[name] for square in squares]) for name in overviewed}
    write_cell_sums(output, plots[0].grid, tile, land.pixels, land.people[POPULATION], at_risk, central)
    inspection = _together(_inspect(layers, tile), [square.inspection for square in squares])
    return RenderedShard(inspection, counts={"pixel_intervals_widened": sum(square.widened for square in squares)})


@dataclass(frozen=True)
class _Square:
    """What is kept of a square once its maps are compressed."""

    chunks: Mapping[str, Chunks]
    at_risk: np.ndarray
    """The positions of its pixels at risk among the shard's land."""
    central: Maps
    inspection: Inspection
    widened: int


def _encoded(
    land: Land, positions: range, layers: Maps, pixels: np.ndarray, rates: Maps, tile: tuple[int, int]
) -> dict[str, Chunks]:
    """One square of each variable. `layers` are on all the shard's land, and `rates` on the square's `pixels`."""
    span = slice(*np.searchsorted(land.pixels, [positions.start, positions.stop]))
    on_land = land.pixels[span] - positions.start
    layers = {name: values[:, span] for name, values in layers.items()}
    for name, values in (layers | dict(rates)).items():
        if not np.isfinite(values).all():
            raise RunError(f"{name} is not finite in shard {tile}.")
    everywhere = SparseSquare(on_land, on_land)
    at_risk = SparseSquare(on_land, pixels - positions.start)
    chunks = {name: everywhere.encode(values) for name, values in layers.items()}
    return chunks | {name: at_risk.encode(values) for name, values in rates.items()}


def _together(of_layers: Inspection, of_rates: Sequence[Inspection]) -> Inspection:
    """The squares saw the layers only where people are at risk."""
    sums = {name: np.sum([square.sums[name] for square in of_rates], axis=0).tolist() for name in of_rates[0].sums}
    faults = of_layers.faults or [fault for square in of_rates for fault in square.faults]
    return Inspection(faults, sums | of_layers.sums)


def _inspect(maps: Maps, tile: tuple[int, int]) -> Inspection:
    return inspect_maps({name: values[:, None] for name, values in maps.items()}, tile)


def _write_shards(output: Output, tile: tuple[int, int], chunks: Mapping[str, Sequence[Chunks]]) -> None:
    """Files that are alike are stored once, as are all the rates on malaria-free land."""
    written: dict[bytes, str] = {}
    for name, squares in chunks.items():
        file = f"cube/{shard_name(name, tile)}"
        if not (content := join_squares(squares)):
            continue
        if len(content) > _LARGEST_BLANK or written.setdefault(content, file) == file:
            output.write(file, content)
        else:
            output.repeat(file, written[content])
