"""Render: rebuild every member on one shard's pixels, write their summaries, and emit unit sums."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from malariacube.models.maps.ensemble import Ensemble
from malariacube.models.maps.summary import add_to_pixels, add_to_units, exceedance, summarise
from malariacube.schemas.cube import ROUTE, SHARD, STATISTICS
from malariacube.schemas.errors import RunError
from malariacube.store.arrays import encode_shard, shard_name
from malariacube.store.checkpoint import Checkpoint, Output
from malariacube.store.ensemble import read_ensemble
from malariacube.store.folder import Folder, as_npz
from malariacube.store.region import PATCH
from malariacube.tasks.allocator import reuse_freed_memory
from malariacube.tasks.fit import open_region
from malariacube.tasks.measures import Measure, Quantity, quantities_of, variables_of


@dataclass(frozen=True)
class Part:
    """A region, and its ensemble if anyone there is at risk of the species."""

    region: Checkpoint
    ensemble: Checkpoint | None
    route: int = 0
    """Its code in the cube's `route`, or 0 if the cube has none."""


@lru_cache(maxsize=6)
def open_ensemble(folder: Folder) -> Ensemble:
    return read_ensemble(folder)


def sums_name(region: Checkpoint, species: str) -> str:
    return f"sums/{region.key}-{species}.npz"


def render(
    output: Output,
    tile: tuple[int, int],
    parts: Sequence[Part],
    years: Sequence[int],
    species: str,
    measures: Sequence[Measure],
) -> dict[str, Any]:
    """One species' variables, and the counts of people that they refer to.

    One task writes each whole shard: two writers on one would silently lose data.
    """
    reuse_freed_memory()
    plots = [_Plot(part, tile, years, measures) for part in parts]
    inside, routes = np.zeros(SHARD * SHARD, bool), np.zeros(SHARD * SHARD, np.uint8)
    for plot in plots:
        inside[plot.pixel] = True
        routes[plot.pixel] |= plot.part.route
    blank = np.where(inside, np.float32(0), np.float32(np.nan))
    maps = {variable.name: np.tile(blank, (len(years), 1)) for variable in variables_of(measures, [species])}
    if routes.any():
        maps[ROUTE.name] = np.tile(blank + routes, (len(years), 1))
    for plot in plots:
        for name, people in plot.people.items():
            maps[name] += [np.bincount(plot.pixel, row, len(blank)) for row in people]

    widened, passes = 0, [_Pass(plot, species) for plot in plots]
    for patch in np.unique(np.concatenate([own.patch for own in passes])):
        widened += _render_patch([own for own in passes if patch in own.patch], patch, maps)
    for own in passes:
        output.write(sums_name(own.plot.part.region, species), own.sums_file())

    _write_shards(output, tile, maps, inside)
    return {"counts": {"pixel_intervals_widened": widened}}


def _write_shards(output: Output, tile: tuple[int, int], maps: dict[str, np.ndarray], inside: np.ndarray) -> None:
    zeros = None  # on malaria-free land, every rate has the same file
    for name, values in maps.items():
        if (np.isfinite(values) != inside).any():
            raise RunError(f"{name} is not finite in shard {tile}.")
        if (values > 0).any() or (values < 0).any():
            content = encode_shard(values.reshape(-1, SHARD, SHARD))
        else:
            content = zeros = zeros or encode_shard(values.reshape(-1, SHARD, SHARD))
        if content:
            output.write(f"cube/{shard_name(name, tile)}", content)


class _Plot:
    """One region's pieces in the shard."""

    def __init__(self, part: Part, tile: tuple[int, int], years: Sequence[int], measures: Sequence[Measure]) -> None:
        region = open_region(part.region.folder)
        self.part, self.name, self.years, self.measures = part, region.name, years, measures
        self.pieces = region.pieces(tile)
        y, x = (self.pieces.row - region.grid.top) % SHARD, (self.pieces.column - region.grid.left) % SHARD
        self.pixel, self.patch = (y * SHARD + x).astype(np.int64), y // PATCH * SHARD + x // PATCH
        self.units, self.unit = np.unique(self.pieces.owner, return_inverse=True)
        yearly = [{k: v for m in measures for k, v in m.people(self.name, self.pieces, year).items()} for year in years]
        self.people = {name: np.array([counts[name] for counts in yearly]) for name in yearly[0]}


class _Pass:
    """One species on a plot, with the running sums of its units."""

    def __init__(self, plot: _Plot, species: str) -> None:
        self.plot, self.species, self.quantities = plot, species, quantities_of(plot.measures, species)
        stored = plot.part.ensemble
        self.ensemble = open_ensemble(stored.folder) if stored else None
        self.at_risk = plot.pieces.ever_at_risk(species, plot.years) if stored else np.empty(0, int)
        self.patch = plot.patch[self.at_risk]
        shape = len(plot.years), len(plot.units), self.ensemble.size if self.ensemble else 1
        self.sums = {quantity.name: np.zeros(shape) for quantity in self.quantities}

    def rows(self, patch: int) -> np.ndarray:
        return self.at_risk[slice(*np.searchsorted(self.patch, [patch, patch + 1]))]

    def values(self, rows: np.ndarray) -> Iterator[dict[str, np.ndarray]]:
        """Each year's quantities on these pieces, which are added to the units' sums on the way."""
        assert self.ensemble is not None
        plot = self.plot
        for position, rates in enumerate(self.ensemble.rebuild(plot.pieces[rows], plot.years)):
            values: dict[str, np.ndarray] = {}
            for measure in plot.measures:
                values |= measure.derive(plot.name, rates, values)
            for quantity in self.quantities:
                people = plot.people[quantity.people][position, rows]
                add_to_units(values[quantity.name], plot.unit[rows], people, self.sums[quantity.name][position])
            yield values

    def sums_file(self) -> bytes:
        """Years × units × members of rate × people, and years × units × 1 of people."""
        plot = self.plot
        people = {name: [np.bincount(plot.unit, row)[:, None] for row in rows] for name, rows in plot.people.items()}
        return as_npz({"units": plot.units} | people | {name: s.astype(np.float32) for name, s in self.sums.items()})


def _render_patch(passes: Sequence[_Pass], patch: int, maps: dict[str, np.ndarray]) -> int:
    """A patch is small enough for all its members to stay in the processor's cache."""
    rows = [own.rows(patch) for own in passes]
    on_pixel = [own.plot.pixel[chosen] for own, chosen in zip(passes, rows, strict=True)]
    pixels = np.unique(np.concatenate(on_pixel))
    slots = [np.searchsorted(pixels, pixel) for pixel in on_pixel]
    widened = 0
    for position, found in enumerate(zip(*map(_Pass.values, passes, rows), strict=True)):
        for quantity in (quantity for quantity in passes[0].quantities if quantity.mapped):
            members = np.zeros((len(pixels), len(found[0][quantity.name])), np.float32)
            everyone = np.maximum(maps[quantity.people][position, pixels], np.float32(1e-30))
            for own, chosen, slot, values in zip(passes, rows, slots, found, strict=True):
                weights = own.plot.people[quantity.people][position, chosen] / everyone[slot]
                add_to_pixels(values[quantity.name], slot, weights, members)
            widened += _store(members, quantity, passes[0].species, maps, (position, pixels))
    return widened


def _store(members: np.ndarray, quantity: Quantity, species: str, maps: dict[str, np.ndarray], at: Any) -> int:
    summary = summarise(members)
    for ending, values in zip(STATISTICS, (summary.value, summary.lower, summary.upper, summary.sd), strict=True):
        maps[f"{species}_{quantity.name}{ending}"][at] = values
    for threshold in quantity.thresholds:
        maps[f"{species}_{quantity.exceedance_name(threshold)}"][at] = exceedance(members, threshold)
    return summary.widened
