"""What a release's metrics are called for a reader, and in which units they are shown."""

import re
from dataclasses import dataclass, replace
from typing import Literal

import xarray as xr

from malariacube.schemas.cube import STATISTICS

MAIN = 10
BOOKKEEPING = 90
"""The main metrics rank below the first, and those that only account for others from the second."""


@dataclass(frozen=True)
class Metric:
    """`name` in the unit table and, if it is mapped, `{species}_{name}` in the cube."""

    name: str
    label: str
    unit: str = ""
    scale: float = 1
    """What the stored value is multiplied by to be in `unit`."""
    kind: Literal["rate", "count", "people", "probability", "category"] = "count"
    rank: int = 50
    """Lower is listed first, and is the last to be left out of a large report."""

    @property
    def has_interval(self) -> bool:
        return self.kind in ("rate", "count")


_KNOWN = [
    Metric("incidence", "Incidence", "cases per 1,000 people a year", 1e3, "rate", 0),
    Metric("cases", "Cases", "cases a year", rank=1),
    Metric("prevalence", "Prevalence", "% infected", 100, "rate", 2),
    Metric("mortality", "Mortality", "deaths per 100,000 people a year", 1e5, "rate", 3),
    Metric("deaths", "Deaths", "deaths a year", rank=4),
    Metric("population", "Population", "people", 1, "people", 5),
    Metric("api", "Incidence among those at risk", "cases per 1,000 people at risk a year", 1, "rate", 6),
    Metric("population_at_risk", "Population at risk", "people", 1, "people", 7),
    Metric("evidence", "What the estimate rests on", kind="category", rank=8),
    Metric("severe_incidence", "Severe incidence, before scaling", "cases per 100,000 people a year", 1e5, "rate"),
    Metric("class_incidence", "Incidence by the class estimate", "cases per 1,000 people a year", 1e3, "rate"),
    Metric("class_cases", "Cases by the class estimate", "cases a year"),
    Metric("cases_unraked", "Cases under no official total", "cases a year", rank=90),
    Metric("cases_remainder", "Cases in no finer unit", "cases a year", rank=91),
    Metric("population_remainder", "Population in no finer unit", "people", 1, "people", 92),
]
_AGES = {r"under(\d+)": r"under \1", r"(\d+)to(\d+)": r"ages \1–\2", r"(\d+)plus": r"ages \1 and over"}


def describe(name: str) -> Metric:
    """A name that is not known here is shown as it is stored."""
    if known := [metric for metric in _KNOWN if metric.name == name]:
        return known[0]
    if match := re.fullmatch(r"(.+)_above_(\d+(?:p\d+)?)", name):
        rate = describe(match[1])
        threshold = f"{float(match[2].replace('p', '.')) * rate.scale:g} {rate.unit}".replace(" % infected", "%")
        label = f"Chance that {rate.label.lower()} exceeds {threshold.removesuffix(' a year')}"
        return Metric(name, label.strip(), "% probability", 100, "probability", 20)
    stem, _, ending = name.rpartition("_")
    for pattern, words in _AGES.items():
        if match := re.fullmatch(pattern, ending):
            whole = describe(stem)
            return replace(whole, name=name, label=f"{whole.label}, {match.expand(words)}", rank=whole.rank + 30)
    if match := re.fullmatch(r"population_pfpr_([\dp]+)_([\dp]+)", name):
        low, high = (f"{float(edge.replace('p', '.')) * 100:g}" for edge in match.groups())
        return Metric(name, f"Population at a prevalence of {low}–{high}%", "people")
    if name.startswith("population_"):  # such as those in an endemicity class, who differ between replicates
        return Metric(name, f"Population, {name.removeprefix('population_').replace('_', ' ')}", "people")
    return Metric(name, name.replace("_", " ").capitalize())


@dataclass(frozen=True)
class CubeLayer:
    """A variable of the cube, by its parts."""

    variable: str
    species: str
    """Empty for one that serves every species, such as `population`."""
    metric: str
    statistic: str
    """`value`, `lower`, `upper` or `sd`."""


def layers_of(cube: xr.Dataset, species: list[str]) -> list[CubeLayer]:
    """Every map of the cube, the most important first."""
    layers = []
    for variable in map(str, cube.data_vars):
        if cube[variable].ndim == 3:
            ending = next((e for e in STATISTICS if e and variable.endswith(e) and variable[: -len(e)] in cube), "")
            one = next((one for one in species if variable.startswith(f"{one}_")), "")
            metric = variable.removesuffix(ending).removeprefix(f"{one}_")
            layers.append(CubeLayer(variable, one, metric, ending[1:] or "value"))
    order = [ending[1:] or "value" for ending in STATISTICS]
    return sorted(layers, key=lambda x: (describe(x.metric).rank, x.metric, x.species, order.index(x.statistic)))
