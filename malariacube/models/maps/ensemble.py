"""The finished maps of one region and species, for the central fit and every replicate."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from malariacube.models.conversion import PF_MAX_PREVALENCE, Link, pv_prevalence
from malariacube.models.maps import raking
from malariacube.models.maps.pieces import Pieces
from malariacube.models.maps.surface import Draws, Surfaces


@dataclass(frozen=True)
class Raking:
    """One year's raking."""

    group: np.ndarray
    """Each unit's raking unit, as a position in `factors`. Unraked land has the last position."""
    masked: np.ndarray
    """Whether each unit is masked as free of malaria."""
    factors: np.ndarray
    """3 × members × (raking units + 1)."""


@dataclass(frozen=True)
class Rates:
    """One year's float32 maps, as members × pieces."""

    species: str
    year: int
    pieces: Pieces
    at_risk: np.ndarray
    """People on each piece who are within the limits and not masked."""
    incidence: np.ndarray
    prevalence: np.ndarray


@dataclass(frozen=True)
class Ensemble:
    link: Link
    seed: int
    draws: Mapping[int, Draws]
    """By fitted year."""
    raking: Mapping[int, Raking]
    """By year."""
    relapse_slopes: np.ndarray
    """By unit."""
    relapse_intercept: float
    vivax: Mapping[int, Raking] = field(default_factory=dict)
    """If given, the maps are of P. vivax: P. falciparum's incidence times each year's 1 × members × groups."""

    @property
    def size(self) -> int:
        return len(next(iter(self.draws.values())).members)

    def rebuild(self, pieces: Pieces, years: Sequence[int]) -> Iterator[Rates]:
        """Interpolate, mask, rake and convert. Rates are 0 where nobody is at risk."""
        surfaces, species = Surfaces(self.link, self.draws, pieces, self.seed), self.link.species
        for year in years:
            rake = self.raking[year]
            at_risk = pieces.at_risk(species, year) * ~rake.masked[pieces.owner]
            group = rake.group[pieces.owner]
            intensity = raking.apply(surfaces.intensity(year), group, rake.factors)
            if not at_risk.all():
                intensity *= at_risk > 0
            incidence = self.link.incidence(intensity)
            if species == "pf":
                prevalence = intensity * PF_MAX_PREVALENCE
            else:
                prevalence = pv_prevalence(incidence, self.relapse_slopes[pieces.owner], self.relapse_intercept)
            if (rake.factors[raking.GAIN, :, group.min() : group.max() + 1] != 1).any():
                incidence *= rake.factors[raking.GAIN][:, group]
            rates = Rates(species, year, pieces, at_risk, incidence, prevalence)
            yield self._as_vivax(rates) if self.vivax else rates

    def _as_vivax(self, source: Rates) -> Rates:
        year, pieces, ratios = source.year, source.pieces, self.vivax[source.year]
        at_risk = pieces.at_risk("pv", year) * ~ratios.masked[pieces.owner]
        incidence = source.incidence * np.take(ratios.factors[0], ratios.group[pieces.owner], axis=1) * (at_risk > 0)
        prevalence = pv_prevalence(incidence, self.relapse_slopes[pieces.owner], self.relapse_intercept)
        return Rates("pv", year, pieces, at_risk, incidence, prevalence)
