"""One region's pieces in a shard, and the order in which a shard's pieces at risk are rebuilt."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from malariacube.models.maps.ensemble import Ensemble, Rates
from malariacube.models.maps.multiples import Members, Multiple, as_multiple
from malariacube.models.maps.surface import in_run_order
from malariacube.schemas.cube import SHARD
from malariacube.store.checkpoint import Checkpoint
from malariacube.store.ensemble import read_ensemble
from malariacube.store.folder import Folder
from malariacube.store.region import PATCH
from malariacube.store.shards import in_squares
from malariacube.store.unit_sums import sums_file
from malariacube.tasks.estimate.fit import open_region
from malariacube.tasks.render.measures import Measure, quantities_of

_FEWEST_PIECES = 2000  # in a batch, so that the time between kernels is small beside that in them


@dataclass(frozen=True)
class Part:
    """A region, and its ensemble if anyone there is at risk of the species."""

    region: Checkpoint
    ensemble: Checkpoint | None
    route: int = 0
    """Its code in the cube's `route`, or 0 if the cube has none."""


@lru_cache(maxsize=4)
def open_ensemble(folder: Folder) -> Ensemble:
    return read_ensemble(folder)


class Plot:
    """One region's pieces in the shard, with the running sums of one species over its units."""

    def __init__(
        self, part: Part, tile: tuple[int, int], years: Sequence[int], species: str, measures: Sequence[Measure]
    ) -> None:
        region = open_region(part.region.folder)
        self.part = part
        self.name = region.name
        self.years = years
        self.measures = measures
        self.grid = region.grid
        self.pieces = region.pieces(tile)
        self.quantities = quantities_of(measures, species)
        y, x = (self.pieces.row - region.grid.top) % SHARD, (self.pieces.column - region.grid.left) % SHARD
        self.pixel = in_squares(y, x).astype(np.int64)
        patch = in_squares(y // PATCH * PATCH, x // PATCH * PATCH)
        self.units, self.unit = np.unique(self.pieces.owner, return_inverse=True)
        yearly = [self._people_in(year) for year in years]
        self.people = {name: np.array([counts[name] for counts in yearly]) for name in yearly[0]}

        at_risk = self.pieces.ever_at_risk(species, years) if part.ensemble else np.empty(0, int)
        self.ensemble = open_ensemble(part.ensemble.folder) if part.ensemble and len(at_risk) else None
        if self.ensemble:
            self.masked = np.array([self.ensemble.masked(year) for year in years])
            is_always_masked = np.asarray(self.masked.all(axis=0))
            at_risk = at_risk[~is_always_masked[self.pieces.owner[at_risk]]]
        self.at_risk = at_risk[in_run_order(self.pieces[at_risk], patch[at_risk])]
        self.patch = patch[self.at_risk]
        shape = len(years), len(self.units), self.ensemble.size if self.ensemble else 1
        self.sums = {quantity.name: np.zeros(shape) for quantity in self.quantities}

    def _people_in(self, year: int) -> dict[str, np.ndarray]:
        by_measure = (measure.people(self.name, self.pieces, year) for measure in self.measures)
        return {name: counts for people in by_measure for name, counts in people.items()}

    def rebuild(self, rows: np.ndarray) -> Iterator[dict[str, Multiple] | None]:
        """Each year's quantities on these pieces, or None if all of them are masked, so that every quantity is 0."""
        assert self.ensemble is not None
        pieces = self.pieces[rows]
        is_free = np.asarray(self.masked[:, np.unique(pieces.owner)].all(axis=1))
        yearly = self.ensemble.rebuild(pieces, np.array(self.years)[~is_free].tolist())
        for is_year_free in is_free:
            yield None if is_year_free else self._quantities(next(yearly))

    def _quantities(self, rates: Rates) -> dict[str, Multiple]:
        values: dict[str, Members] = {}
        for measure in self.measures:
            values |= measure.derive(self.name, rates, values)
        return {name: as_multiple(members) for name, members in values.items()}

    def sums_file(self, members: int) -> bytes:
        people = {name: [np.bincount(self.unit, row)[:, None] for row in rows] for name, rows in self.people.items()}
        shape = len(self.years), len(self.units), members
        rates = {name: np.broadcast_to(sums, shape) for name, sums in self.sums.items()}
        return sums_file(self.units, {name: np.array(sums) for name, sums in people.items()}, rates)


def batches_of(plots: Sequence[Plot], square: range) -> Iterator[list[tuple[Plot, np.ndarray]]]:
    """The rows at risk in a square of pixels, a few whole patches at a time, so that all members stay in the cache."""
    every = np.concatenate([plot.patch for plot in plots])
    patches, sizes = np.unique(every[(every >= square.start) & (every < square.stop)], return_counts=True)
    first = square.start
    batch_size = 0
    for patch, size in zip(patches, sizes, strict=True):
        batch_size += size
        if batch_size >= _FEWEST_PIECES or patch == patches[-1]:
            chosen = [plot.at_risk[slice(*np.searchsorted(plot.patch, [first, patch + 1]))] for plot in plots]
            yield [(plot, rows) for plot, rows in zip(plots, chosen, strict=True) if len(rows)]
            first = patch + 1
            batch_size = 0
