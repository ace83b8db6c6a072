"""What `[severe]` adds to the cube and the unit table."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from malariacube.features.severe.model import ResponseCurves
from malariacube.models.maps.bands import in_bands
from malariacube.models.maps.ensemble import Rates
from malariacube.models.maps.pieces import POPULATION
from malariacube.tasks.render.measures import Quantity, RatesOnly, Values, head_count


@dataclass(frozen=True)
class PrevalenceLevels(RatesOnly):
    """People by P. falciparum prevalence, such as `population_pfpr_0p1_0p2`."""

    levels: tuple[float, ...]
    averaged: bool = False
    """Whether the estimate is the mean of the replicates. Before format 3 it was always the central map's."""

    def quantities(self, species: str) -> Sequence[Quantity]:
        edges = [np.format_float_positional(edge, trim="-").replace(".", "p") for edge in (0, *self._breaks, 1)]
        names = [f"{POPULATION}_pfpr_{low}_{high}" for low, high in itertools.pairwise(edges)]
        return [head_count(name) for name in names] if species == "pf" else []

    def derive(self, region: str, rates: Rates, earlier: Values) -> dict[str, np.ndarray]:
        names = [quantity.name for quantity in self.quantities(rates.species)]
        return dict(zip(names, in_bands(rates.prevalence, self._breaks, self.averaged), strict=True)) if names else {}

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
        return [Quantity.of("severe_incidence")] if species == "pf" else []

    def derive(self, region: str, rates: Rates, earlier: Values) -> dict[str, np.ndarray]:
        if rates.species != "pf":
            return {}
        treatment = self.treatment[region][rates.year - self.first_year, rates.pieces.owner]
        return {"severe_incidence": self.curves.at(rates.prevalence, treatment)}
