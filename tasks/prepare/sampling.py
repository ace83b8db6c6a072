"""Read ingested rasters at one region's pieces, and judge what they lack."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from malariacube.geo.tree import Tree
from malariacube.models.preparation.population import PLAUSIBLE, scaling
from malariacube.readers.rasters.layers import Kind
from malariacube.schemas.errors import Findings, some
from malariacube.store.arrays import BLOCK, read_layer_block
from malariacube.store.checkpoint import Checkpoint
from malariacube.tasks.prepare.people import PEOPLE, Borders

# However small its unit, a gap of this many pixels, this near to a value, is a difference in coastlines.
_SMALL_GAP = 2.0
_NEAR = 3.0
_ISLET = 0.1  # square degrees, or about 1,200 km²
_HARDLY_ANYONE = 1e-4  # of the region's people at risk
_FEW = 0.02  # of them, in all such gaps together
_HOLE_SHARE = 0.25
_HOLE_KM2 = 10_000
_SETTLED_PER_KM2 = 5.0
_KM2_PER_SQUARE_DEGREE = 12_300

_HOLES = (
    "{name} has nobody on over a quarter of units {units}, whose other land is well settled. That suits a lake or a "
    "desert. If it is a hole in the census, list the unit in `population.fill`."
)
_FILLED = "The empty land of units {units} takes the median density of their settled land (`population.fill`)."
_NO_DATA = "{name} has no data in units {units}: they have {meaning}."
_FAR_FROM_TOTALS = (
    "The official totals of units {units} are over twice or under half the raster's people. "
    "Check that they are not in thousands, and that the raster is not a density."
)
_OFF_TOTALS = "The people of units {units} leave their totals, to meet a coarser unit's."
_ISLETS = "{name} has no value on much of units {units}, where few people live. They take the nearest value."


@dataclass(frozen=True)
class Ingested:
    layer: str
    year: int
    kind: Kind
    checkpoint: Checkpoint
    name: str = field(compare=False)
    """The path in the settings, which is the same for every year."""
    totals: np.ndarray | None = None
    """The people that each of the region's units is scaled to, or NaN."""
    borders: Borders = False
    """Of people: where they were shared by plain area."""


class Sampler:
    """`table` has the region's pieces. Its `stored` column is each one's position among all regions' pieces."""

    def __init__(self, table: pd.DataFrame, units: pd.DataFrame, max_gap: float, step: float) -> None:
        self.units = units
        self.max_gap = max_gap
        self.step = step
        self.tree = Tree(units["parent"].to_numpy())
        self.y, self.x, self.owner, self.cover = (table[column].to_numpy() for column in ("y", "x", "owner", "cover"))
        self.row = table["row"].to_numpy()
        self.column = table["column"].to_numpy()
        self.share = table["share"].to_numpy()
        self.stored = table["stored"].to_numpy()
        self.blocks: Any = table.groupby([self.y // BLOCK, self.x // BLOCK]).indices
        self.findings = Findings()
        self.counts: dict[str, float] = {}
        self._named: dict[tuple[str, str, str], np.ndarray] = defaultdict(lambda: np.zeros(len(units), bool))
        self._gaps = (np.full(len(units), np.nan),) * 2
        """The least and the greatest factor, in any year, between each unit's total and the raster's people."""
        self._last_read: tuple[Checkpoint, np.ndarray] | None = None
        self._search: tuple[bytes, np.ndarray, np.ndarray] | None = None

    @property
    def warnings(self) -> list[str]:
        """Each once, with the units that it concerns in any year."""
        return self.findings.warnings + [
            text.format(name=name, meaning=meaning, units=some(self.units["unit_id"][chosen]))
            for (text, name, meaning), chosen in self._named.items()
            if chosen.any()
        ]

    @property
    def doubts(self) -> list[str]:
        return [warning for warning in self.warnings if warning.startswith(_FAR_FROM_TOTALS.partition("{")[0])]

    def read(self, item: Ingested) -> np.ndarray:
        """People come as those of a whole pixel that is settled like the piece."""
        if self._last_read is None or self._last_read[0] != item.checkpoint:
            read = self._people if item.kind == "people" else self._values
            self._last_read = item.checkpoint, read(item.checkpoint)
        return self._last_read[1].copy()

    def zero_filled(self, item: Ingested, values: np.ndarray) -> np.ndarray:
        """No data means nobody, or no transmission. A whole unit without any is worth a warning."""
        missing = ~np.isfinite(values)
        if missing.any():
            meaning = "no people" if item.kind == "people" else "no transmission"
            self._named[_NO_DATA, item.name, meaning] |= (self._area(~missing) == 0) & self.tree.is_finest
            values[missing] = 0
        return values

    def without_holes(self, item: Ingested, people: np.ndarray, listed: Collection[str]) -> np.ndarray:
        """Fill the empty land of the listed units, and name any other unit that has a large hole."""
        is_empty = people == 0
        km2 = self.step**2 * _KM2_PER_SQUARE_DEGREE
        empty, whole = (np.bincount(self.owner, self.cover * chosen, len(self.tree)) for chosen in (is_empty, True))
        to_fill = self.tree.within(self.units["unit_id"].isin(listed).to_numpy()) & (empty > 0)
        has_hole = (empty > _HOLE_SHARE * whole) & (empty * km2 > _HOLE_KM2) & ~to_fill
        settled = (to_fill | has_hole)[self.owner] & ~is_empty
        typical = pd.Series(people[settled]).groupby(self.owner[settled]).median()
        typical = typical.reindex(range(len(self.tree)), fill_value=0).to_numpy(np.float32)
        self._named[_HOLES, item.name, ""] |= has_hole & (typical > _SETTLED_PER_KM2 * km2)
        self._named[_FILLED, item.name, ""] |= to_fill & (typical > 0)
        return np.where(is_empty & to_fill[self.owner], typical[self.owner], people)

    def note_overlaps(self, overlapped: np.ndarray) -> None:
        if overlapped.any():
            ids = self.units["unit_id"].iloc[np.argsort(-np.bincount(self.owner[overlapped]), kind="stable")]
            named = some(ids[: len(np.unique(self.owner[overlapped]))])
            pixels = self._pixels(overlapped)
            self.findings.warn(f"Units {named} overlap others in {pixels} pixels, whose people they share by area.")

    def scaled(self, item: Ingested, people: np.ndarray) -> np.ndarray:
        """People in the raster's proportions, and in the official numbers."""
        if item.totals is None:
            return people
        on_own_land = np.bincount(self.owner, people * self.share, len(self.tree))
        factor = scaling(self.tree, on_own_land, item.totals)
        before = self.tree.total(on_own_land)
        if (empty := (before == 0) & (item.totals > 0)).any():
            remedy = "Add a `fallback` raster that covers them, or remove their totals"
            cause = f"has no people to scale in units {some(self.units['unit_id'][empty])}"
            self.findings.problem(item.name, cause, remedy)
        with np.errstate(divide="ignore", invalid="ignore"):
            gap = np.where(empty, np.nan, np.maximum(item.totals / before, before / item.totals))
        # A raster of one year may well be twice off in a distant year, if it fits the totals of another.
        self._gaps = np.fmin(self._gaps[0], gap), np.fmax(self._gaps[1], gap)
        moved = np.abs(self.tree.total(on_own_land * factor) - item.totals) > 1e-4 * item.totals + 1
        self._named[_FAR_FROM_TOTALS, item.name, ""] = (self._gaps[0] > PLAUSIBLE) | (self._gaps[1] > PLAUSIBLE**2)
        self._named[_OFF_TOTALS, item.name, ""] |= moved & ~empty
        return (people * factor[self.owner]).astype(np.float32)

    def filled(self, item: Ingested, values: np.ndarray, people: np.ndarray) -> np.ndarray:
        """Gaps take the nearest value, unless they are much of a unit's land at risk. `people` are those at risk."""
        known = np.isfinite(values)
        gaps = (people > 0) & ~known
        if gaps.any() and not known.any():
            remedy = "Supply a raster of the same place, and check the CRS of both"
            cause = f"misses the units {some(self.units['unit_id'][self.units['parent'] < 0])}: it has no value there"
            self.findings.problem(f"{item.name} ({item.layer})", cause, remedy)
        elif gaps.any():
            distance, nearest = self._nearest(known, gaps)
            values[gaps] = values[nearest]
            far = np.zeros(len(values), bool)
            far[gaps] = distance > _NEAR
            self._judge(item, gaps, far, people)
            pixels = self._pixels(gaps)
            self.counts[f"filled_pixels.{item.layer}"] = self.counts.get(f"filled_pixels.{item.layer}", 0) + pixels
        return np.nan_to_num(values, nan=values[known].mean() if known.any() else 0)

    def _people(self, layer: Checkpoint) -> np.ndarray:
        first = int(self.stored.min())
        people = layer.folder.read_npy(PEOPLE, slice(first, first + len(self.stored)))
        return (people[self.stored - first] / self.share).astype(np.float32)

    def _values(self, layer: Checkpoint) -> np.ndarray:
        values = np.empty(len(self.owner), np.float32)
        for index, rows in self.blocks.items():
            values[rows] = read_layer_block(layer.folder, index)[self.y[rows] % BLOCK, self.x[rows] % BLOCK]
        return values

    def _nearest(self, known: np.ndarray, gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distance and the position of each gap's nearest known piece. Years with the same gaps share a search."""
        key = np.packbits([known, gaps]).tobytes()
        if self._search is None or self._search[0] != key:
            places = np.column_stack([self.y, self.x])
            distance, nearest = KDTree(places[known], balanced_tree=False, compact_nodes=False).query(places[gaps])
            self._search = key, distance, np.flatnonzero(known)[nearest]
        return self._search[1:]

    def _pixels(self, chosen: np.ndarray) -> int:
        return len(np.unique(self.y[chosen].astype(np.int64) << 32 | self.x[chosen]))

    def _judge(self, item: Ingested, gaps: np.ndarray, far: np.ndarray, people: np.ndarray) -> None:
        """A large share of a unit is refused, unless it is an islet or all but empty, and such gaps hold few people."""
        missed = self._area(gaps)
        needed = self._area(people > 0)
        large = (missed > self.max_gap * needed * (1 + 1e-9)) & ((missed > _SMALL_GAP) | (self._area(far) > 0))
        large = self.tree.finest(large)
        affected = self.tree.total(np.bincount(self.owner[gaps], people[gaps], len(self.tree))) / people.sum()
        minor = large & ((missed * self.step**2 <= _ISLET) | (affected <= _HARDLY_ANYONE))
        minor &= affected[minor].sum() <= _FEW
        self._named[_ISLETS, item.name, ""] |= minor
        for unit in np.flatnonzero(large & ~minor):
            row = self.units.iloc[unit]
            cause = f"has no value on {missed[unit] / needed[unit]:.0%} of unit {row['unit_id']} ({row['name']})"
            remedy = "Supply a raster that covers it, drop the covariate, or raise `grid.max_covariate_gap`"
            self.findings.problem(f"{item.name} ({item.layer})", cause, remedy)

    def _area(self, chosen: np.ndarray) -> np.ndarray:
        """Pixels' worth of the chosen pieces in each whole unit."""
        return self.tree.total(np.bincount(self.owner[chosen], self.cover[chosen], len(self.tree)))
