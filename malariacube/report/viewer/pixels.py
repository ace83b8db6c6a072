"""The cube's maps, at a byte a cell, on cells as fine as the page has room for."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from malariacube.report.metrics import MAIN, Layer, describe, layers_of
from malariacube.report.scales import ROUND_NUMBERS, class_breaks
from malariacube.report.viewer.blobs import Blobs
from malariacube.schemas.cube import SHARD
from malariacube.schemas.errors import some
from malariacube.store.arrays import read_shard
from malariacube.store.folder import Folder
from malariacube.store.release import CUBE, Release
from malariacube.store.verify import Mapper

Tile = tuple[int, int]
_FACTORS = [2**power for power in range(SHARD.bit_length())]
_MOST_CELLS = 8_000_000  # in the shards that exist, sea included: the browser holds an index of them
_ZERO, _NOBODY = 0, 255
_DECADE = np.concatenate(
    [
        np.geomspace(low, high, steps, endpoint=False)
        for (low, high), steps in zip(pairwise([*ROUND_NUMBERS, 10]), (7, 5, 7, 9, 6, 6), strict=True)
    ]
)
"""Steps of about 6% that include every class break, so that rounding never changes a cell's colour."""


@dataclass(frozen=True)
class _Tier:
    """Maps on cells of `factor` × `factor` pixels. The years are positions in the cube."""

    factor: int
    layers: Sequence[Layer]
    years: range


def pack_pixels(release: Release, blobs: Blobs, mapper: Mapper) -> tuple[dict[str, Any], list[str]]:
    """The index of the maps, and notes on all that was coarsened or left out."""
    cube, years = Folder(release.url) / CUBE, release.cube["year"].to_numpy().tolist()
    shards = [name.split("/")[-2:] for name in release.manifest.checksums if name.startswith(f"{CUBE}/population/c/")]
    tiles = [(int(down), int(across)) for down, across in shards]
    every = layers_of(release.cube, release.manifest.settings["species"])
    rates = {layer.metric for layer in every if layer.statistic == "lower"}
    layers = [
        layer
        for layer in every
        if layer.species
        and layer.statistic != "sd"
        and (layer.metric in rates or describe(layer.metric).kind == "probability")
    ]
    cells = np.sum(list(mapper(partial(_count_cells, cube, len(years)), tiles)), axis=0)
    tiers = _plan(layers, len(years), cells, len(tiles), blobs.room)
    read = list(mapper(partial(_read_tile, cube, len(years), tiers), tiles))

    breaks: dict[str, list[float]] = {}
    packed = []
    for position, tier in enumerate(tiers):
        maps = {}
        for layer in tier.layers:
            values = np.concatenate([own[position][1].pop(layer.variable) for own in read], axis=1)
            if layer.statistic == "value":
                breaks[f"{layer.species}/{layer.metric}"] = class_breaks(values, describe(layer.metric))
            codes, edges = _quantise(values, describe(layer.metric).kind == "probability")
            maps[f"{layer.species}/{layer.metric}/{layer.statistic}"] = {"blob": blobs.add(codes)} | edges
        land = np.packbits(np.concatenate([own[position][0] for own in read]))
        packed.append(
            {"factor": tier.factor, "years": [years[at] for at in tier.years], "land": blobs.add(land), "maps": maps}
        )
    index = {"tiles": tiles, "shard": SHARD, "decade": _DECADE.tolist(), "tiers": packed, "breaks": breaks}
    unmapped = [layer.variable for layer in every if layer not in layers and layer.statistic == "value"]
    return index, _notes(tiers, years, unmapped)


def _plan(layers: Sequence[Layer], years: int, cells: np.ndarray, tiles: int, room: int) -> list[_Tier]:
    """Everything in full if it fits. If not, the last year, main rates first, and the main estimates of all years."""

    def size(tier: _Tier) -> int:
        count = int(cells[_FACTORS.index(tier.factor)])
        return len(tier.layers) * (len(tier.years) * count + 200) + tiles * ((SHARD // tier.factor) ** 2 // 8 + 8)

    def finest(chosen: Sequence[Layer], span: range, limit: float) -> _Tier:
        tiers = [_Tier(factor, chosen, span) for factor in _FACTORS if tiles * (SHARD // factor) ** 2 <= _MOST_CELLS]
        return next((tier for tier in tiers if size(tier) <= limit), tiers[-1])

    every, last = range(years), range(years - 1, years)
    main = [layer for layer in layers if describe(layer.metric).rank < MAIN]
    whole, latest = finest(layers, every, room), finest(main, last, room * (0.55 if years > 1 else 0.75))
    if whole.factor <= latest.factor:
        return [whole]
    tiers = [latest]
    if rest := [layer for layer in layers if layer not in main]:
        tiers.append(finest(rest, last, (room - size(latest)) * (0.35 if years > 1 else 1)))
    if years > 1:
        estimates = [layer for layer in main if layer.statistic == "value"]
        tiers.append(finest(estimates, every, room - sum(map(size, tiers))))
    return tiers


def _notes(tiers: Sequence[_Tier], years: Sequence[int], unmapped: Sequence[str]) -> list[str]:
    def names(tier: _Tier) -> str:
        return some(dict.fromkeys(layer.metric for layer in tier.layers), 30)

    notes = [f"Pixel values are rounded by up to 3%. The cube also holds standard deviations and {some(unmapped)}."]
    if coarse := [tier for tier in tiers if tier.factor > 1]:
        sizes = [
            f"{tier.factor} × {tier.factor} pixels for {names(tier)}"
            + (f" in {years[-1]}" if len(tier.years) == 1 else " in earlier years" * (len(tiers) > 1))
            for tier in coarse
        ]
        notes.append(
            f"Pixel maps are coarsened to cells of {'; '.join(sizes)}. A cell is the mean of its pixels, weighted by "
            "their people. Its bounds are the means of their bounds, and not an interval of its own."
        )
    if len(tiers) > 1 and len(years) > 1:
        notes.append(f"Before {years[-1]}, the pixel maps hold only estimates, without bounds, of {names(tiers[-1])}.")
    return notes


def _cell_of(pixel: np.ndarray, factor: int) -> np.ndarray:
    return pixel // SHARD // factor * (SHARD // factor) + pixel % SHARD // factor


def _count_cells(cube: Folder, years: int, tile: Tile) -> list[int]:
    land = np.flatnonzero(np.isfinite(read_shard(cube, "population", tile, years, slice(1))))
    return [int(np.count_nonzero(np.bincount(_cell_of(land, factor)))) for factor in _FACTORS]


def _read_tile(
    cube: Folder, years: int, tiers: Sequence[_Tier], tile: Tile
) -> list[tuple[np.ndarray, dict[str, np.ndarray]]]:
    """For each tier, which cells have land, and each map as years × those cells. NaN means that nobody lives there."""

    def read(variable: str, span: range) -> np.ndarray:
        return read_shard(cube, variable, tile, years, slice(span.start, span.stop)).reshape(len(span), -1)

    found = []
    for tier in tiers:
        people = read("population", tier.years)
        land = np.flatnonzero(np.isfinite(people[0]))
        land = land[np.argsort(_cell_of(land, tier.factor), kind="stable")]
        cells, starts = np.unique(_cell_of(land, tier.factor), return_index=True)
        people = people[:, land]
        with np.errstate(invalid="ignore"):
            weights = people / np.repeat(np.add.reduceat(people, starts, axis=1), np.diff([*starts, len(land)]), axis=1)
        maps = {
            layer.variable: np.add.reduceat(read(layer.variable, tier.years)[:, land] * weights, starts, 1)
            for layer in tier.layers
        }
        found.append((np.bincount(cells, minlength=(SHARD // tier.factor) ** 2) > 0, maps))
    return found


def _quantise(values: np.ndarray, probability: bool) -> tuple[np.ndarray, dict[str, int]]:
    """A probability is in whole per cent. A rate's code counts the edges below it, from step `first` of the ladder."""
    if probability:
        codes, edges = 1 + np.floor(np.nan_to_num(values) * 100 + 1e-4), {}
    else:
        top = float(np.nanmax(values, initial=1e-30))
        power = int(np.floor(np.log10(top)))
        first = power * len(_DECADE) + int(np.searchsorted(_DECADE, top / 10.0**power)) - (_NOBODY - 3)
        steps = first + np.arange(_NOBODY - 2)
        ladder = (_DECADE[steps % len(_DECADE)] * 10.0 ** (steps // len(_DECADE))).astype(np.float32)
        codes, edges = np.searchsorted(ladder, values, side="right") + 1, {"first": first}
    codes = codes.astype(np.uint8)
    codes[values == 0], codes[np.isnan(values)] = _ZERO, _NOBODY
    return codes, edges
