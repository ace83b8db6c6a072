"""Render: rebuild every member on one shard's pixels, write their summaries, and emit unit sums."""

from collections import defaultdict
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
    chunks: dict[str, list[Chunks]] = defaultdict(list)
    central: dict[str, list[np.ndarray]] = {variable.name: [] for variable in overview_rates(measures, species)}
    at_risk = []
    of_rates = []
    widened = 0
    for first in range(0, SHARD**2, CHUNK**2):
        square = range(first, first + CHUNK**2)
        pixels, rates, widened_here = square_rates(plots, land, square, species, precision)
        widened += widened_here
        at_risk.append(land.slot[pixels])
        for name, by_square in central.items():
            by_square.append(rates[name].copy())
        of_rates.append(
            _inspect({name: values.take(at_risk[-1], axis=1) for name, values in layers.items()} | rates, tile)
        )
        span = slice(*np.searchsorted(land.pixels, [square.start, square.stop]))
        on_land = land.pixels[span] - first
        on_square = {name: values[:, span] for name, values in layers.items()}
        for maps, encoder in (
            (on_square, SparseSquare(on_land, on_land)),
            (rates, SparseSquare(on_land, pixels - first)),
        ):
            for name, values in maps.items():
                if not np.isfinite(values).all():
                    raise RunError(f"{name} is not finite in shard {tile}.")
                chunks[name].append(encoder.encode(values))

    for plot in plots:
        output.write(sums_name(plot.part.region, species), plot.sums_file(members if plot.part.ensemble else 1))
    _write_shards(output, tile, chunks)
    joined = {name: np.concatenate(values, axis=1) for name, values in central.items()}
    write_cell_sums(output, plots[0].grid, tile, land.pixels, land.people[POPULATION], np.concatenate(at_risk), joined)
    everywhere = _inspect(layers, tile)
    sums = {name: np.sum([found.sums[name] for found in of_rates], axis=0).tolist() for name in of_rates[0].sums}
    faults = everywhere.faults or [fault for found in of_rates for fault in found.faults]
    return RenderedShard(Inspection(faults, sums | everywhere.sums), counts={"pixel_intervals_widened": int(widened)})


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
