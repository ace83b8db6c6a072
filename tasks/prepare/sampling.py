"""Read ingested rasters at one region's pieces, and judge what they lack."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from malariacube.geo.tree import Tree
from malariacube.models.preparation.limits import LAPSE_RATE, relief
from malariacube.models.preparation.population import PLAUSIBLE, scaling
from malariacube.readers.rasters.layers import Kind
from malariacube.schemas.errors import Findings, some
from malariacube.store.checkpoint import Checkpoint
from malariacube.store.region import interpolated
from malariacube.tasks.prepare.layout import Layout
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
_SEARCHES_KEPT = 8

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
    following: Checkpoint | None = None
    along: float = 0.0
    """A year between two rasters lies this share of the way from `checkpoint` to the `following` one."""


@dataclass(frozen=True)
class _Search:
    """The nearest known piece to each of some gaps."""

    gaps: np.ndarray
    """Their positions, in order."""
    is_far: np.ndarray
    nearest: np.ndarray


class Sampler:
    """`first_piece` is where the region's pieces start among those of all regions."""

    def __init__(
        self, layout: Layout, share: np.ndarray, first_piece: int, units: pd.DataFrame, max_gap: float
    ) -> None:
        self.layout = layout
        self.share = share
        self.first_piece = first_piece
        self.units = units
        self.max_gap = max_gap
        self.step = layout.grid.step
        self.tree = Tree(units["parent"].to_numpy())
        self.owner = layout.owner
        self.cover = layout.cover
        self.findings = Findings()
        self.counts: dict[str, float] = {}
        self._named: dict[tuple[str, str, str], np.ndarray] = defaultdict(lambda: np.zeros(len(units), bool))
        self._gaps = (np.full(len(units), np.nan),) * 2
        """The least and the greatest factor, in any year, between each unit's total and the raster's people."""
        self._cooling: tuple[tuple, np.ndarray] | None = None
        self._searches: dict[bytes, _Search] = {}
        """By the pieces that have a value."""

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
        if item.kind == "people":
            rows = slice(self.first_piece, self.first_piece + len(self.layout))
            return item.checkpoint.folder.read_npy(PEOPLE, rows)[self.layout.indexed] / self.share
        before = self.layout.sample(item.checkpoint)
        if item.following is None:
            return before
        after = self.layout.sample(item.following)
        return np.where(np.isnan(before + after), np.fmax(before, after), interpolated(before, after, item.along))

    def by_owner(self, values: np.ndarray) -> np.ndarray:
        """Sums over each unit's own land."""
        return self.layout.by_owner(values, len(self.tree))

    def cooling(self, item: Ingested, height: np.ndarray, cell: float) -> np.ndarray:
        """°C by which pieces are colder than cells of so many pixels show, for their `height`, as `item` has it."""
        key = item.checkpoint, item.following, item.along, cell
        if self._cooling is None or self._cooling[0] != key:  # the species tend to share it
            self._cooling = key, LAPSE_RATE * relief(height, self.layout.row, self.layout.column, self.cover, cell)
        return self._cooling[1]

    def forget_cooling(self) -> None:
        self._cooling = None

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
        empty, whole = self.by_owner(self.cover * is_empty), self.by_owner(self.cover)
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

    def factors(self, item: Ingested, on_own_land: np.ndarray) -> np.ndarray:
        """What takes the raster's people on each unit's own land to the official numbers."""
        if item.totals is None:
            return np.ones(len(self.tree))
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
        return factor

    def filled(self, item: Ingested, values: np.ndarray, people: np.ndarray) -> np.ndarray:
        """Gaps take the nearest value, unless they are much of a unit's land at risk. `people` are those at risk."""
        known = np.isfinite(values)
        gaps = (people > 0) & ~known
        if gaps.any() and not known.any():
            remedy = "Supply a raster of the same place, and check the CRS of both"
            cause = f"misses the units {some(self.units['unit_id'][self.units['parent'] < 0])}: it has no value there"
            self.findings.problem(f"{item.name} ({item.layer})", cause, remedy)
        elif gaps.any():
            search = self._nearest(known, np.flatnonzero(gaps))
            values[search.gaps] = values[search.nearest]
            self._judge(item, search, people)
            self.count_filled(item, self._pixels(search.gaps))
        if not known.all():
            np.nan_to_num(values, copy=False, nan=values[known].mean() if known.any() else 0)
        return values

    def filled_pixels(self, item: Ingested) -> float:
        """In all of its layer's years so far."""
        return self.counts.get(f"filled_pixels.{item.layer}", 0)

    def count_filled(self, item: Ingested, pixels: float) -> None:
        if pixels:
            self.counts[f"filled_pixels.{item.layer}"] = self.filled_pixels(item) + pixels

    def _nearest(self, known: np.ndarray, gaps: np.ndarray) -> _Search:
        """Layers that lack the same pieces share a search."""
        key = np.packbits(known).tobytes()
        if earlier := self._searches.get(key):
            found = np.searchsorted(earlier.gaps, gaps).clip(max=len(earlier.gaps) - 1)
            if (earlier.gaps[found] == gaps).all():
                return _Search(gaps, earlier.is_far[found], earlier.nearest[found])
        distance, nearest = KDTree(self._places(known), balanced_tree=False, compact_nodes=False).query(
            self._places(gaps)
        )
        if len(self._searches) == _SEARCHES_KEPT:
            del self._searches[next(iter(self._searches))]
        self._searches[key] = _Search(gaps, distance > _NEAR, np.flatnonzero(known)[nearest])
        return self._searches[key]

    def _places(self, chosen: np.ndarray) -> np.ndarray:
        y = self.layout.row[chosen] - self.layout.grid.top
        x = self.layout.column[chosen] - self.layout.grid.left
        return np.stack([y, x], axis=1, dtype=float)

    def _pixels(self, chosen: np.ndarray) -> int:
        pixels = np.sort(self.layout.row[chosen].astype(np.int64) << 32 | self.layout.column[chosen])
        return int(np.count_nonzero(np.diff(pixels, prepend=-1)))

    def _judge(self, item: Ingested, search: _Search, people: np.ndarray) -> None:
        """A large share of a unit is refused, unless it is an islet or all but empty, and such gaps hold few people."""
        gaps = search.gaps
        far = gaps[search.is_far]
        missed = self._area(gaps)
        needed = self.tree.total(self.by_owner(self.cover * (people > 0)))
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
