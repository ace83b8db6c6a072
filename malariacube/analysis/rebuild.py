"""Every member of a published release, rebuilt a few pieces at a time, and added up over any areas."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from malariacube.models.maps.multiples import Members
from malariacube.models.maps.pieces import POPULATION, Pieces
from malariacube.store.model import StoredRegion
from malariacube.tasks.publish.figures import AT_RISK
from malariacube.tasks.render.measures import Measure, Quantity

UNRAKED = "unraked cases"
_PIECES_AT_ONCE = 2048


@dataclass
class AreaSums:
    """One species' running sums over some areas, which may be units, a user's polygons or pixels."""

    measures: Sequence[Measure]
    quantities: Sequence[Quantity]
    """Those of the measures' that are summed."""
    species: str
    years: Sequence[int]
    areas: int
    replicates: int

    def __post_init__(self) -> None:
        shape = len(self.years), self.areas
        self.sums: dict[str, np.ndarray] = defaultdict(lambda: np.zeros((*shape, 1)))
        """Years × areas × members of each rate × people, and years × areas × 1 of people."""
        self.sums |= {quantity.name: np.zeros((*shape, self.replicates + 1)) for quantity in self.quantities}

    def add(
        self, stored: StoredRegion, pieces: Pieces, weights: sparse.csc_array, unraked: np.ndarray | None = None
    ) -> None:
        """`weights` is areas × pieces. With years × units of `unraked` land, the cases there are summed too."""
        for position, year in enumerate(self.years):
            for name, people in self._people(stored, pieces, year).items():
                self.sums[name][position, :, 0] += weights @ people
        if unraked is not None:
            self.sums.setdefault(UNRAKED, np.zeros_like(self.sums["incidence"]))
        for batch in self._batches(stored, pieces):
            self._add_members(stored, pieces[batch], weights[:, batch].tocsr(), unraked)

    def _batches(self, stored: StoredRegion, pieces: Pieces) -> Iterator[np.ndarray]:
        if self.species in stored.ensembles:
            at_risk = pieces.ever_at_risk(self.species, self.years)
            yield from (at_risk[start : start + _PIECES_AT_ONCE] for start in range(0, len(at_risk), _PIECES_AT_ONCE))

    def _people(self, stored: StoredRegion, pieces: Pieces, year: int) -> Mapping[str, np.ndarray]:
        counts: dict[str, np.ndarray] = {}
        for measure in self.measures:
            counts |= measure.people(stored.region.name, pieces, year)
        return counts

    def _add_members(
        self, stored: StoredRegion, pieces: Pieces, weights: sparse.csr_array, unraked: np.ndarray | None
    ) -> None:
        areas = np.flatnonzero(np.diff(weights.indptr))
        weights = weights[areas]
        for position, rates in enumerate(stored.ensembles[self.species].rebuild(pieces, self.years)):
            people = self._people(stored, pieces, rates.year)
            values: dict[str, Members] = {}
            for measure in self.measures:
                if not all(quantity.name in values for quantity in self.quantities):
                    values |= measure.derive(stored.region.name, rates, values)
            for quantity in self.quantities:
                weighted = weights * people[quantity.people]
                self.sums[quantity.name][position, areas] += weighted @ np.asarray(values[quantity.name]).T
            self.sums[AT_RISK][position, areas, 0] += weights @ rates.at_risk
            if unraked is not None and (loose := unraked[position, pieces.owner]).any():
                self.sums[UNRAKED][position, areas] += (weights * (people[POPULATION] * loose)) @ rates.incidence.T
