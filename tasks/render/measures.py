"""What is mapped and tabulated. Each measure derives rates from every member's incidence and prevalence."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, TypeVar, runtime_checkable

import numpy as np

from malariacube.models.maps.ensemble import Rates
from malariacube.models.maps.multiples import Members
from malariacube.models.maps.pieces import POPULATION, Pieces
from malariacube.schemas.base import SPECIES_NAMES
from malariacube.schemas.cube import Variable
from malariacube.schemas.metrics import METRICS

Values = Mapping[str, Members]
Value = TypeVar("Value")


@dataclass(frozen=True)
class Quantity:
    """A rate per person. It is `{species}_{name}` in the cube and `name` in the unit table."""

    name: str
    long_name: str
    units: str
    total: str | None = None
    """The unit table's name for rate × people, if that means something."""
    people: str = POPULATION
    """Whom the rate refers to: a key of some measure's `people`."""
    mapped: bool = True
    """If not, only `total` is published."""
    thresholds: tuple[float, ...] = ()
    """Rates whose probability of being exceeded is published."""
    rest: str | None = None
    """The unit table's name for the people whom `total` does not count, if they are published."""

    @classmethod
    def of(cls, name: str, thresholds: tuple[float, ...] = ()) -> "Quantity":
        """A rate that the table of metrics declares."""
        metric = METRICS[name]
        return cls(name, metric.long_name, "year-1" if metric.count else "1", metric.count, thresholds=thresholds)

    def exceedance_name(self, threshold: float) -> str:
        return f"{self.name}_above_" + np.format_float_positional(threshold, trim="-").replace(".", "p")

    def variables(self, species: str) -> list[Variable]:
        if not self.mapped:
            return []
        long_name = f"{SPECIES_NAMES[species]} {self.long_name}"
        return Variable(f"{species}_{self.name}", long_name, self.units).with_statistics() + [
            Variable(
                f"{species}_{self.exceedance_name(level)}",
                f"probability that {long_name} exceeds {level:g}",
                "1",
            )
            for level in self.thresholds
        ]


class Measure(Protocol):
    """A frozen dataclass, as it is an argument of jobs. The innermost mappings in it are keyed by region."""

    def quantities(self, species: str) -> Sequence[Quantity]: ...

    def derive(self, region: str, rates: Rates, earlier: Values) -> Values:
        """Each quantity as float32 members × pieces. `earlier` holds those of the measures before."""

    def layers(self) -> Sequence[Variable]:
        """Variables of the cube that are the same in every member, such as counts of people."""

    def people(self, region: str, pieces: Pieces, year: int) -> dict[str, np.ndarray]:
        """The float32 count on each piece for each of `layers`. They are summed over pixels and units."""


@runtime_checkable
class Coded(Protocol):
    """A measure that also maps categories. A pixel takes the code of its piece with the largest share of people."""

    def code_variables(self, species: str) -> Sequence[Variable]: ...

    def codes(self, region: str, pieces: Pieces, species: str, years: Sequence[int]) -> dict[str, np.ndarray]:
        """Years × pieces of codes, for each of `code_variables`."""


@dataclass(frozen=True)
class Burden:
    """Incidence, prevalence and population."""

    incidence_thresholds: tuple[float, ...] = ()
    prevalence_thresholds: tuple[float, ...] = ()

    def quantities(self, species: str) -> Sequence[Quantity]:
        ages = "2–10" if species == "pf" else "1–99"
        prevalence = Quantity.of("prevalence", self.prevalence_thresholds)
        return [
            Quantity.of("incidence", self.incidence_thresholds),
            replace(prevalence, long_name=f"{prevalence.long_name} at ages {ages}"),
        ]

    def derive(self, region: str, rates: Rates, earlier: Values) -> Values:
        return {"incidence": rates.incidence, "prevalence": rates.prevalence}

    def layers(self) -> Sequence[Variable]:
        return [Variable(POPULATION, "people who live in the units, per pixel", "1")]

    def people(self, region: str, pieces: Pieces, year: int) -> dict[str, np.ndarray]:
        return {POPULATION: pieces.people(year)}


def quantities_of(measures: Sequence[Measure], species: str) -> list[Quantity]:
    return [quantity for measure in measures for quantity in measure.quantities(species)]


def variables_of(measures: Sequence[Measure], species: Sequence[str]) -> list[Variable]:
    rates = [
        variable for one in species for quantity in quantities_of(measures, one) for variable in quantity.variables(one)
    ]
    coded = [measure for measure in measures if isinstance(measure, Coded)]
    codes = [variable for one in species for measure in coded for variable in measure.code_variables(one)]
    return [layer for measure in measures for layer in measure.layers()] + rates + codes


class RatesOnly:
    """A measure that adds no layer of people."""

    def layers(self) -> Sequence[Variable]:
        return []

    def people(self, region: str, pieces: Pieces, year: int) -> dict[str, np.ndarray]:
        return {}


def by_name(described: Sequence[Quantity | Variable], values: Iterable[Value]) -> dict[str, Value]:
    return dict(zip((item.name for item in described), values, strict=True))


def head_count(name: str, rest: str | None = None) -> Quantity:
    """The people for whom something holds, which may differ between members."""
    return Quantity(f"is_{name}", name, "1", total=name, mapped=False, rest=rest)
