"""The cube's maps, at a byte a cell, on cells as fine as the page has room for."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from malariacube.report.layers import CubeLayer, layers_of
from malariacube.report.scales import ROUND_NUMBERS, class_breaks
from malariacube.report.viewer.blobs import Blobs, encoded
from malariacube.report.viewer.cells import FACTORS, LAND, Shards, Tier, read_cells
from malariacube.schemas.cube import SHARD
from malariacube.schemas.errors import some
from malariacube.schemas.metrics import MAIN, describe
from malariacube.store.release import Release
from malariacube.store.work import Arrays, Outcome, Workshop, as_arrays, json_of

_SHARPEST = {"incidence": 0.8, "prevalence": 0.3}  # the most of the room left that each may take
_WITHOUT_BOUNDS = ("probability", "category")
_MOST_CELLS = 24_000_000  # in the shards that exist, sea included: the browser holds an index of them
_ZERO = 0
_NOBODY = 255
_DECADE = np.concatenate(
    [
        np.geomspace(low, high, steps, endpoint=False)
        for (low, high), steps in zip(pairwise([*ROUND_NUMBERS, 10]), (7, 5, 7, 9, 6, 6), strict=True)
    ]
)
"""Steps of about 6% that include every class break, so that rounding never changes a cell's colour."""


def pack_pixels(
    release: Release, batches: Sequence[Shards], cells: np.ndarray, blobs: Blobs, workshop: Workshop
) -> tuple[dict[str, Any], list[str]]:
    """The index of the maps, and notes on all that was coarsened or left out. `cells` is from `count_cells`."""
    years = release.cube["year"].to_numpy().tolist()
    tiles = [tile for batch in batches for tile in batch.checksums]
    every = layers_of(release.cube, release.manifest.settings["species"])
    layers = _shown(every)
    budget = _Budget(cells, len(tiles), len(years))
    breaks = dict[str, list[float]]()
    packed: list[tuple[Tier, dict[str, Any]]] = []

    def pack(tiers: Sequence[Tier]) -> None:
        """A metric's breaks are those of the last tier that holds it, which has the most years."""
        read = workshop([partial(read_cells, shards=batch, tier=tier) for tier in tiers for batch in batches])
        works = [
            partial(_pack_tier, tier=tier, read=read[n * len(batches) :][: len(batches)])
            for n, tier in enumerate(tiers)
        ]
        for tier, entry in zip(tiers, map(json_of, workshop(works)), strict=True):
            breaks.update(entry.pop("breaks"))
            for described in entry["maps"].values():
                described["blob"] = blobs.keep(described["blob"])
            packed.append((tier, entry | {"land": blobs.keep(entry["land"]), "years": years[tier.years.start :]}))

    # How well a tier compresses is known only once it is packed, so the next is planned in the room then left.
    for metric, share in _SHARPEST.items():
        if tier := budget.sharper(layers, metric, blobs.room, share):
            pack([tier])
    *first_tiers, last_tier = budget.plan(layers, blobs.room)
    if first_tiers:
        pack(first_tiers)
    pack([budget.finest(last_tier.layers, last_tier.years, blobs.room)])
    packed.sort(key=lambda pair: pair[0].factor)
    tiers = [entry for _, entry in packed]
    index = {"tiles": tiles, "shard": SHARD, "decade": _DECADE.tolist(), "tiers": tiers, "breaks": breaks}
    unmapped = [layer.variable for layer in every if layer not in layers and layer.statistic == "value"]
    return index, _notes([tier for tier, _ in packed], layers, years, unmapped)


def _shown(layers: Sequence[CubeLayer]) -> list[CubeLayer]:
    rates = {layer.metric for layer in layers if layer.statistic == "lower"}
    drawn = [layer for layer in layers if layer.metric in rates or describe(layer.metric).kind in _WITHOUT_BOUNDS]
    return [layer for layer in drawn if layer.species and layer.statistic != "sd"]


def _pack_tier(tier: Tier, read: Sequence[Outcome]) -> Arrays:
    batches = [outcome() for outcome in read]
    maps = {}
    breaks = {}
    for layer in tier.layers:
        values = np.concatenate([batch.pop(layer.variable) for batch in batches], axis=1)
        metric = describe(layer.metric)
        if layer.statistic == "value":
            breaks[f"{layer.species}/{layer.metric}"] = class_breaks(values, metric)
        codes, edges = _quantise(values, metric.kind)
        maps[f"{layer.species}/{layer.metric}/{layer.statistic}"] = {"blob": encoded(codes)} | edges
    land = np.packbits(np.concatenate([batch[LAND] for batch in batches]))
    return as_arrays({"factor": tier.factor, "land": encoded(land), "maps": maps, "breaks": breaks})


@dataclass(frozen=True)
class _Budget:
    """Chooses the tiers that fit in some bytes, even if they do not compress."""

    cells: np.ndarray
    """How many have land, at each of `FACTORS`."""
    tiles: int
    years: int

    def plan(self, layers: Sequence[CubeLayer], room: int) -> list[Tier]:
        """Everything in full if it fits. If not, the last year, main rates first, and all years' main estimates."""
        every = range(self.years)
        last = range(self.years - 1, self.years)
        main = [layer for layer in layers if describe(layer.metric).rank < MAIN and layer.metric != "evidence"]
        whole = self.finest(layers, every, room)
        latest = self.finest(main, last, room * (0.5 if every[1:] else 0.75))
        if whole.factor <= latest.factor:
            return [whole]
        tiers = [latest]
        if lesser := [layer for layer in layers if layer not in main and layer.statistic == "value"]:
            tiers.append(self.finest(lesser, last, (room - self._size(latest)) * (0.3 if every[1:] else 1)))
        if every[1:]:
            estimates = [layer for layer in main if layer.statistic == "value"]
            tiers.append(self.finest(estimates, every, room - sum(map(self._size, tiers))))
        return tiers

    def sharper(self, layers: Sequence[CubeLayer], metric: str, room: int, share: float) -> Tier | None:
        """The last year's estimate of one metric on finer cells than `plan` would give it, for those who zoom in."""
        estimates = [layer for layer in layers if (layer.metric, layer.statistic) == (metric, "value")]
        tier = self.finest(estimates, range(self.years - 1, self.years), share * room)
        return tier if estimates and tier.factor < self.plan(layers, room)[0].factor else None

    def _size(self, tier: Tier) -> int:
        count = int(self.cells[FACTORS.index(tier.factor)])
        return len(tier.layers) * (len(tier.years) * count + 200) + self.tiles * ((SHARD // tier.factor) ** 2 // 8 + 8)

    def finest(self, layers: Sequence[CubeLayer], years: range, limit: float) -> Tier:
        factors = [factor for factor in FACTORS if self.tiles * (SHARD // factor) ** 2 <= _MOST_CELLS]
        tiers = [Tier(factor, layers, years) for factor in factors]
        return next((tier for tier in tiers if self._size(tier) <= limit), tiers[-1])


def _notes(
    tiers: Sequence[Tier], layers: Sequence[CubeLayer], years: Sequence[int], unmapped: Sequence[str]
) -> list[str]:
    """`tiers` has the finest first."""

    def names(chosen: Sequence[CubeLayer]) -> str:
        return some(dict.fromkeys(layer.metric for layer in chosen), 30)

    def when(tier: Tier) -> str:
        return f" in {years[-1]}" if len(tier.years) == 1 else " in earlier years" * (len(tiers) > 1)

    notes = [f"Pixel values are rounded by up to 3%. The cube also holds standard deviations and {some(unmapped)}."]
    if any(tier.factor > 1 for tier in tiers):
        sizes = [f"{tier.factor} × {tier.factor} pixels for {names(tier.layers)}{when(tier)}" for tier in tiers]
        notes.append(
            f"Each map is drawn on the finest of these cells that holds it: {'; '.join(sizes)}. A cell is the mean of "
            "its pixels, weighted by people. Its bounds are the means of their bounds, not an interval of its own."
        )
    longest = max(tiers, key=lambda tier: len(tier.years))
    if len(years) > 1 and len(longest.layers) < len(layers):
        notes.append(f"Before {years[-1]}, pixel maps hold only estimates, without bounds, of {names(longest.layers)}.")
    if absent := [layer for layer in layers if not any(layer in tier.layers for tier in tiers)]:
        notes.append(f"The pixel maps have no bounds of {names(absent)}.")
    return notes


def _quantise(values: np.ndarray, kind: str) -> tuple[np.ndarray, dict[str, int]]:
    """A probability is in whole per cent. A rate's code counts the edges below it, from step `first` of the ladder."""
    if kind == "category":
        codes = np.nan_to_num(values)
        edges = {"exact": 1}
    elif kind == "probability":
        codes = 1 + np.floor(np.nan_to_num(values) * 100 + 1e-4)
        edges = {}
    else:
        top = float(np.nanmax(values, initial=1e-30))
        power = int(np.floor(np.log10(top)))
        first = power * len(_DECADE) + int(np.searchsorted(_DECADE, top / 10.0**power)) - (_NOBODY - 3)
        steps = first + np.arange(_NOBODY - 2)
        ladder = (_DECADE[steps % len(_DECADE)] * 10.0 ** (steps // len(_DECADE))).astype(np.float32)
        codes = np.searchsorted(ladder, values, side="right") + 1
        edges = {"first": first}
    codes = codes.astype(np.uint8)
    codes[values == 0] = _ZERO
    codes[np.isnan(values)] = _NOBODY
    return codes, edges
