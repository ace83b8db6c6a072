"""The finished maps of one region and species, for the central fit and every replicate."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from malariacube.models.conversion import PF_MAX_PREVALENCE, Link, pv_prevalence
from malariacube.models.maps import raking
from malariacube.models.maps.curve_error import CurveError
from malariacube.models.maps.pieces import Pieces, limits_layer
from malariacube.models.maps.rates import falciparum_rates, vivax_prevalence
from malariacube.models.maps.runs import run_edges, scaled_runs
from malariacube.models.maps.surface import Draws, Surfaces, lasting_covariates
from malariacube.models.prevalence.curves import Curves


@dataclass(frozen=True)
class Raking:
    """One year's raking."""

    group: np.ndarray
    """Each unit's raking unit, as a position in `factors`. Unraked land has the last position."""
    masked: np.ndarray
    """Whether each unit is masked as free of malaria."""
    factors: np.ndarray
    """3 × members × (raking units + 1)."""

    def first(self, count: int) -> "Raking":
        return replace(self, factors=np.ascontiguousarray(self.factors[:, :count]))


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

    @cached_property
    def highest_prevalence(self) -> float:
        return float(self.prevalence.max(initial=0))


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
    steady: Sequence[str] | None = None
    """The covariates that are the same in every year. Format 1 has None, and keeps its own arithmetic to the bit."""
    curve: CurveError | None = None
    """Each replicate's error of the conversion, or None if the conversion is taken as exact."""
    prevalence_curves: Curves | None = None
    """Those of P. falciparum under the log link, which hold their own error."""

    @cached_property
    def lasting(self) -> np.ndarray | None:
        return None if self.steady is None else lasting_covariates(self.draws, self.steady)

    @property
    def size(self) -> int:
        return len(next(iter(self.draws.values())).members)

    def first(self, count: int) -> "Ensemble":
        """The same maps, of the first `count` members alone."""
        curves = self.prevalence_curves
        if curves:
            by_member = {"unit_shifts": curves.unit_shifts[:count], "case_ratios": curves.case_ratios[:count]}
            curves = replace(curves, shifts=curves.shifts[:, :count], **by_member)
        return replace(
            self,
            draws={year: draws.first(count) for year, draws in self.draws.items()},
            raking={year: rake.first(count) for year, rake in self.raking.items()},
            vivax={year: ratios.first(count) for year, ratios in self.vivax.items()},
            curve=self.curve and replace(self.curve, pf=self.curve.pf[:count], pv=self.curve.pv[:count]),
            prevalence_curves=curves,
        )

    def masked(self, year: int) -> np.ndarray:
        """Whether each unit's own land is masked as free of the species that these maps show."""
        return (self.vivax or self.raking)[year].masked

    def rebuild(self, pieces: Pieces, years: Sequence[int]) -> Iterator[Rates]:
        """Interpolate, mask, rake and convert. Rates are 0 where nobody is at risk."""
        surfaces = Surfaces(self.link, self.draws, pieces, self.seed, self.lasting)
        species = self.link.species
        edges = run_edges(pieces.owner)
        for year in years:
            rake = self.raking[year]
            at_risk = pieces.at_risk(species, year) * ~rake.masked[pieces.owner]
            group = rake.group[pieces.owner]
            factors = rake.factors.take(group[edges[:-1]], axis=2)
            if self.link.bounded:
                intensity = raking.apply(surfaces.intensity(year), group, rake.factors)
                incidence, prevalence = self._convert(intensity, pieces, at_risk)
            else:
                ceiling = np.float32(self.link.ceiling) * (at_risk > 0)
                incidence = scaled_runs(surfaces.intensity(year), edges, factors[raking.DOWN], ceiling)
                prevalence = self._prevalence(incidence, pieces, year)
            if (factors[raking.GAIN] != 1).any():
                incidence = scaled_runs(incidence, edges, factors[raking.GAIN])
            is_unraked = group == rake.factors.shape[2] - 1
            if year in self.draws and len(gains := self.draws[year].central_gains):
                incidence[0] *= np.where(is_unraked, gains[pieces.owner], 1)
            if self.curve and species == "pf":
                self.curve.move_falciparum(pieces.owner, is_unraked, incidence, prevalence)
            elif self.curve:
                self.curve.move_vivax_cases(pieces.owner, incidence)
            rates = Rates(species, year, pieces, at_risk, incidence, prevalence)
            rates = self._as_vivax(rates) if self.vivax else rates
            yield rates if self.steady is None else _per_resident(rates)

    def _prevalence(self, incidence: np.ndarray, pieces: Pieces, year: int) -> np.ndarray:
        """Under the log link."""
        if self.prevalence_curves:
            return self.prevalence_curves.convert(incidence, pieces.owner, year)
        return self._vivax_prevalence(incidence, pieces)

    def _convert(self, intensity: np.ndarray, pieces: Pieces, at_risk: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Incidence and prevalence under a bounded link. The intensity is used up."""
        if self.link.species == "pf" and self.steady is not None:
            return falciparum_rates(self.link, intensity, at_risk)
        if not at_risk.all():
            intensity *= at_risk > 0
        incidence = self.link.incidence(intensity)
        if self.link.species == "pf":
            return incidence, intensity * PF_MAX_PREVALENCE
        return incidence, self._vivax_prevalence(incidence, pieces)

    def _vivax_prevalence(self, incidence: np.ndarray, pieces: Pieces) -> np.ndarray:
        convert = pv_prevalence if self.steady is None else vivax_prevalence
        slopes = self.relapse_slopes[pieces.owner]
        prevalence = convert(incidence, slopes, self.relapse_intercept)
        if self.curve:
            self.curve.move_vivax(pieces.owner, slopes, prevalence)
        return prevalence

    def _as_vivax(self, source: Rates) -> Rates:
        year = source.year
        pieces = source.pieces
        ratios = self.vivax[source.year]
        at_risk = pieces.at_risk("pv", year) * ~ratios.masked[pieces.owner]
        incidence = source.incidence * np.take(ratios.factors[0], ratios.group[pieces.owner], axis=1) * (at_risk > 0)
        return Rates("pv", year, pieces, at_risk, incidence, self._vivax_prevalence(incidence, pieces))


def _per_resident(rates: Rates) -> Rates:
    """Where only some people are at risk, as under Duffy negativity, their rates become those of everyone."""
    share = rates.pieces.layer(limits_layer(rates.species), rates.year)
    if not ((share > 0) & (share < 1)).any():
        return rates
    for values in (rates.incidence, rates.prevalence):
        values *= share
    return replace(rates, at_risk=rates.pieces.people(rates.year) * (rates.at_risk > 0))
