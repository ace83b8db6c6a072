"""Render: rebuild every member on one shard's pixels, write their summaries, and emit unit sums."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from malariacube.models.maps.pieces import POPULATION
from malariacube.models.maps.summary import add_to_pixels, exceedance, statistics, widen
from malariacube.schemas.cube import ROUTE, SHARD
from malariacube.schemas.errors import RunError
from malariacube.store.checkpoint import Checkpoint, Output
from malariacube.store.shards import SparseShard, shard_name
from malariacube.store.verify_cube import Inspection, inspect_maps
from malariacube.tasks.job import Notes
from malariacube.tasks.render.measures import Coded, Measure, Quantity
from malariacube.tasks.render.overviews import overview_rates, write_cell_sums
from malariacube.tasks.render.plots import Part as Part
from malariacube.tasks.render.plots import Plot, batches_of
from malariacube.tasks.render.plots import open_ensemble as open_ensemble

Maps = Mapping[str, np.ndarray]
"""Years × pixels, by variable."""


@dataclass(frozen=True)
class RenderedShard(Notes):
    inspection: Inspection


def sums_name(region: Checkpoint, species: str) -> str:
    return f"sums/{region.key}-{species}.npz"


def render(
    output: Output,
    tile: tuple[int, int],
    parts: Sequence[Part],
    years: Sequence[int],
    species: str,
    measures: Sequence[Measure],
    members: int,
) -> RenderedShard:
    """One species' variables, and the counts of people that they refer to. Returns what inspecting them found.

    One task writes each whole shard: two writers on one would silently lose data.
    """
    plots = [Plot(part, tile, years, species, measures) for part in parts]
    land = _Land(plots)
    layers = land.people | land.codes(plots, measures, species)
    pixels, rates, widened = _rates(plots, land, species)
    for plot in plots:
        output.write(sums_name(plot.part.region, species), plot.sums_file(members if plot.part.ensemble else 1))

    _write_shards(output, tile, layers, SparseShard(land.pixels, land.pixels))
    _write_shards(output, tile, rates, SparseShard(land.pixels, pixels))
    central = {variable.name: rates[variable.name] for variable in overview_rates(measures, species)}
    write_cell_sums(output, plots[0].grid, tile, land.pixels, land.people[POPULATION], land.slot[pixels], central)
    everywhere = _inspect(layers, tile)
    at_risk = _inspect({name: values[:, land.slot[pixels]] for name, values in layers.items()} | rates, tile)
    inspection = Inspection(everywhere.faults or at_risk.faults, at_risk.sums | everywhere.sums)
    return RenderedShard(inspection, counts={"pixel_intervals_widened": int(widened)})


def _inspect(maps: Maps, tile: tuple[int, int]) -> Inspection:
    return inspect_maps({name: values[:, None] for name, values in maps.items()}, tile)


def _write_shards(output: Output, tile: tuple[int, int], maps: Maps, encoder: SparseShard) -> None:
    zeros = None  # on malaria-free land, every rate has the same file
    for name, values in maps.items():
        if not np.isfinite(values).all():
            raise RunError(f"{name} is not finite in shard {tile}.")
        file = f"cube/{shard_name(name, tile)}"
        empty = not values.any()
        if zeros and empty:
            output.repeat(file, zeros)
        elif content := encoder.encode(values):
            output.write(file, content)
            zeros = file if empty else zeros


class _Land:
    """The shard's pixels that lie in any unit, and their people."""

    def __init__(self, plots: Sequence[Plot]) -> None:
        self.pieces_in = np.bincount(np.concatenate([plot.pixel for plot in plots]), minlength=SHARD * SHARD)
        self.pixels, self.slot = np.flatnonzero(self.pieces_in), np.cumsum(self.pieces_in > 0) - 1
        self.shape = len(plots[0].years), len(self.pixels)
        self.people = {name: np.zeros(self.shape, np.float32) for name in plots[0].people}
        for plot in plots:
            slots = self.slot[plot.pixel]
            for name, people in plot.people.items():
                self.people[name] += [np.bincount(slots, row, len(self.pixels)) for row in people]

    def codes(self, plots: Sequence[Plot], measures: Sequence[Measure], species: str) -> dict[str, np.ndarray]:
        """The route, and each coded variable, in which a pixel has the code of its piece with the most people."""
        routes = np.zeros(len(self.pixels), np.uint8)
        maps = {}
        for plot in plots:
            routes[self.slot[plot.pixel]] |= plot.part.route
        if routes.any():
            maps[ROUTE.name] = np.tile(routes.astype(np.float32), (self.shape[0], 1))
        for measure in (measure for measure in measures if isinstance(measure, Coded)):
            largest = self._largest_pieces(plots)
            yearly = [[measure.codes(p.name, p.pieces, species, year) for p in plots] for year in plots[0].years]
            for variable in measure.code_variables(species):
                by_piece = (np.concatenate([codes[variable.name] for codes in by_plot]) for by_plot in yearly)
                maps[variable.name] = np.array([codes[largest] for codes in by_piece], np.float32)
        return maps

    def _largest_pieces(self, plots: Sequence[Plot]) -> np.ndarray:
        pixel = np.concatenate([p.pixel for p in plots])
        share = np.concatenate([p.pieces.share for p in plots])
        return np.lexsort((share, pixel))[np.cumsum(self.pieces_in[self.pixels]) - 1]


class _Batch:
    """Some pieces at risk. A pixel of one piece has that piece's values; a split pixel, its people's mean."""

    def __init__(self, rows: Sequence[tuple[Plot, np.ndarray]], land: _Land) -> None:
        self.rows = rows
        on_pixel = [plot.pixel[chosen] for plot, chosen in rows]
        self.whole = [np.flatnonzero(land.pieces_in[pixel] == 1) for pixel in on_pixel]
        self.parts = [np.flatnonzero(land.pieces_in[pixel] > 1) for pixel in on_pixel]
        part_pixels = [pixel[parts] for pixel, parts in zip(on_pixel, self.parts, strict=True)]
        self.split = np.unique(np.concatenate(part_pixels))
        self.slots = [np.searchsorted(self.split, pixel) for pixel in part_pixels]
        whole_pixels = [pixel[whole] for pixel, whole in zip(on_pixel, self.whole, strict=True)]
        self.pixels = np.concatenate([*whole_pixels, self.split])
        self.weights = [
            {
                name: plot.people[name].take(chosen[parts], axis=1)
                / np.maximum(everyone.take(land.slot[pixel], axis=1), np.float32(1e-30))
                for name, everyone in land.people.items()
            }
            for (plot, chosen), parts, pixel in zip(rows, self.parts, part_pixels, strict=True)
        ]

    def summaries(self, quantity: Quantity, position: int, by_plot: Sequence[np.ndarray]) -> np.ndarray:
        """The quantity's variables × pixels in one year, from each plot's members × pieces."""
        merged = np.zeros((len(by_plot[0]), len(self.split)), np.float32)
        columns = []
        for values, whole, parts, slots, weights in zip(
            by_plot, self.whole, self.parts, self.slots, self.weights, strict=True
        ):
            columns.append(_summaries(values, quantity).take(whole, axis=1))
            add_to_pixels(values, parts, slots, weights[quantity.people][position], merged)
        return np.concatenate([*columns, _summaries(merged, quantity)], axis=1)


def _summaries(members: np.ndarray, quantity: Quantity) -> np.ndarray:
    above = [exceedance(members.T, threshold) for threshold in quantity.thresholds]
    return np.vstack([statistics(members), *above]) if above else statistics(members)


def _rates(plots: Sequence[Plot], land: _Land, species: str) -> tuple[np.ndarray, dict[str, np.ndarray], int]:
    """The pixels at risk, the species' variables on them, and how many intervals were widened."""
    mapped = [quantity for quantity in plots[0].quantities if quantity.mapped]
    years = len(plots[0].years)
    pixels = np.unique(np.concatenate([plot.pixel[plot.at_risk] for plot in plots]))
    stacks = {q: np.empty((len(q.variables(species)), years, len(pixels)), np.float32) for q in mapped}
    filled = slice(0, 0)
    for rows in batches_of(plots):
        batch = _Batch(rows, land)
        filled = slice(filled.stop, filled.stop + len(batch.pixels))
        pixels[filled] = batch.pixels
        for position, by_plot in enumerate(zip(*(plot.rebuild(chosen) for plot, chosen in rows), strict=True)):
            for quantity, stack in stacks.items():
                members = [values[quantity.name] for values in by_plot]
                stack[:, position, filled] = batch.summaries(quantity, position, members)

    maps: dict[str, np.ndarray] = {}
    widened = 0
    for quantity, stack in stacks.items():
        if not (inhabited := land.people[quantity.people].take(land.slot[pixels], axis=1) > 0).all():
            stack *= inhabited
        widened += widen(*stack[:3])
        maps |= {variable.name: values for variable, values in zip(quantity.variables(species), stack, strict=True)}
    return pixels, maps, widened
