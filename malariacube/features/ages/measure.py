"""What `[ages]` adds to the cube and the unit table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from malariacube.features.ages.model import AgeSplit, prevalence_by_age
from malariacube.models.maps.ensemble import Rates
from malariacube.models.maps.pieces import POPULATION, Pieces
from malariacube.schemas.ages import AGE_BINS
from malariacube.schemas.cube import Variable
from malariacube.tasks.render.measures import Quantity, Values, by_name


def in_age_bins(name: str) -> list[Quantity]:
    """A rate of the table of metrics, in each bin."""
    rate = Quantity.of(name)
    return [
        Quantity(
            f"{name}_{age}",
            f"{rate.long_name}, {words}",
            rate.units,
            rate.total and f"{rate.total}_{age}",
            f"{POPULATION}_{age}",
        )
        for age, words in AGE_BINS.items()
    ]


@dataclass(frozen=True)
class AgeBins:
    splits: Mapping[str, AgeSplit]
    """By region."""

    def quantities(self, species: str) -> Sequence[Quantity]:
        return in_age_bins("incidence") + in_age_bins("prevalence")

    def derive(self, region: str, rates: Rates, earlier: Values) -> Values:
        values = self.splits[region].in_bins(rates.incidence, rates) + prevalence_by_age(rates)
        return by_name(self.quantities(rates.species), values)

    def layers(self) -> Sequence[Variable]:
        return [Variable(f"{POPULATION}_{age}", f"people {words}, per pixel", "1") for age, words in AGE_BINS.items()]

    def people(self, region: str, pieces: Pieces, year: int) -> dict[str, np.ndarray]:
        counts = self.splits[region].shares_on(pieces.owner, year) * pieces.people(year)
        return by_name(self.layers(), np.ascontiguousarray(counts))
