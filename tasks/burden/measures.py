"""What these blocks add to the cube and the unit table."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from malariacube.features.ages.model import AgeSplit, prevalence_by_age
from malariacube.features.deaths.mortality import Mortality
from malariacube.features.deaths.stored import read_mortality
from malariacube.features.severe.model import ResponseCurves
from malariacube.models.maps.ensemble import Rates
from malariacube.models.maps.pieces import POPULATION, Pieces
from malariacube.schemas.burden import AGE_BINS, CLASSES, EndemicitySettings
from malariacube.schemas.cube import Variable
from malariacube.store.checkpoint import Checkpoint
from malariacube.store.folder import Folder
from malariacube.tasks.render.measures import Quantity

Values = Mapping[str, np.ndarray]
ANY_RISK = "population_any_risk"


class RatesOnly:
    """A measure that adds no layer of people."""

    def layers(self) -> Sequence[Variable]:
        return []

    def people(self, region: str, pieces: Pieces, year: int) -> dict[str, np.ndarray]:
        return {}


def _in_bins(name: str, long_name: str, units: str, total: str | None = None) -> list[Quantity]:
    return [
        Quantity(f"{name}_{age}", f"{long_name}, {words}", units, total and f"{total}_{age}", f"{POPULATION}_{age}")
        for age, words in AGE_BINS.items()
    ]


def _named(described: Sequence[Quantity | Variable], values: Iterable[np.ndarray]) -> dict[str, np.ndarray]:
    return dict(zip((item.name for item in described), values, strict=True))


def _head_count(name: str) -> Quantity:
    return Quantity(f"is_{name}", name, "1", total=name, mapped=False)


@dataclass(frozen=True)
class AgeBins:
    splits: Mapping[str, AgeSplit]
    """By region."""

    def quantities(self, species: str) -> Sequence[Quantity]:
        return _in_bins("incidence", "cases per person-year", "year-1", "cases") + _in_bins(
            "prevalence", "prevalence", "1"
        )

    def derive(self, region: str, rates: Rates, earlier: Values) -> dict[str, np.ndarray]:
        incidence = [rates.incidence * risk for risk in self.splits[region].relative_incidence(rates)]
        values = incidence + prevalence_by_age(rates.species, rates.prevalence)
        return _named(self.quantities(rates.species), values)

    def layers(self) -> Sequence[Variable]:
        return [Variable(f"{POPULATION}_{age}", f"people {words}, per pixel", "1") for age, words in AGE_BINS.items()]

    def people(self, region: str, pieces: Pieces, year: int) -> dict[str, np.ndarray]:
        counts = self.splits[region].shares_on(pieces.owner, year) * pieces.people(year)
        return _named(self.layers(), np.ascontiguousarray(counts))


def _bands(values: np.ndarray, breaks: Sequence[float]) -> list[np.ndarray]:
    """Whether each value is above 0 and up to the first break, above that and up to the next, and so on."""
    above = [values > level for level in (0, *breaks)]
    return [(low ^ high).astype(np.float32) for low, high in itertools.pairwise(above)] + [above[-1].astype(np.float32)]


@dataclass(frozen=True)
class Endemicity(RatesOnly):
    """People by class (Weiss et al. 2019, Table S10) and by stability of risk (Battle et al. 2019, Table S11)."""

    settings: EndemicitySettings

    def quantities(self, species: str) -> Sequence[Quantity]:
        names = CLASSES if species == "pf" else ("unstable", "stable")
        return [_head_count(ANY_RISK), *(_head_count(f"{POPULATION}_{name}") for name in names)]

    def derive(self, region: str, rates: Rates, earlier: Values) -> dict[str, np.ndarray]:
        if rates.species == "pf":
            bands = _bands(rates.prevalence, self.settings.pf_breaks)
        else:
            bands = _bands(rates.incidence, [np.nextafter(np.float32(self.settings.pv_stable), np.float32(0))])
        values = [np.sum(bands, axis=0), *bands]
        return _named(self.quantities(rates.species), values)


@lru_cache(maxsize=6)
def open_mortality(folder: Folder) -> Mortality:
    return read_mortality(folder)


@dataclass(frozen=True)
class Deaths(RatesOnly):
    models: Mapping[str, Checkpoint]
    """By region, where anyone is at risk."""
    by_age: bool

    def quantities(self, species: str) -> Sequence[Quantity]:
        parts = "mortality", "deaths per person-year", "year-1", "deaths"
        return [Quantity(*parts), *(_in_bins(*parts) if self.by_age else [])] if species == "pf" else []

    def derive(self, region: str, rates: Rates, earlier: Values) -> dict[str, np.ndarray]:
        if rates.species != "pf":
            return {}
        values = open_mortality(self.models[region].folder).rebuild(rates, self.by_age)
        return _named(self.quantities("pf"), values)


@dataclass(frozen=True)
class PrevalenceLevels(RatesOnly):
    """People by P. falciparum prevalence, such as `population_pfpr_0p1_0p2`."""

    levels: tuple[float, ...]

    def quantities(self, species: str) -> Sequence[Quantity]:
        edges = [np.format_float_positional(edge, trim="-").replace(".", "p") for edge in (0, *self._breaks, 1)]
        names = [f"{POPULATION}_pfpr_{low}_{high}" for low, high in itertools.pairwise(edges)]
        return [_head_count(name) for name in names] if species == "pf" else []

    def derive(self, region: str, rates: Rates, earlier: Values) -> dict[str, np.ndarray]:
        names = [quantity.name for quantity in self.quantities(rates.species)]
        return dict(zip(names, _bands(rates.prevalence, self._breaks), strict=True)) if names else {}

    @property
    def _breaks(self) -> list[float]:
        return [level for level in self.levels if 0 < level < 1]


@dataclass(frozen=True)
class SevereIncidence(RatesOnly):
    curves: ResponseCurves
    first_year: int
    treatment: Mapping[str, np.ndarray]
    """By region, years × units."""

    def quantities(self, species: str) -> Sequence[Quantity]:
        words = "severe cases per person-year from the response curves, before scaling"
        return [Quantity("severe_incidence", words, "year-1", "severe_cases_modelled")] if species == "pf" else []

    def derive(self, region: str, rates: Rates, earlier: Values) -> dict[str, np.ndarray]:
        if rates.species != "pf":
            return {}
        treatment = self.treatment[region][rates.year - self.first_year, rates.pieces.owner]
        return {"severe_incidence": self.curves.at(rates.prevalence, treatment)}
