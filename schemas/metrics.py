"""The one table of metrics, which the cube, the tables, `verify`, the gate, exports and the report all read."""

import re
from dataclasses import dataclass, replace
from typing import Literal

MAIN = 10
BOOKKEEPING = 90
"""The main metrics rank below the first, and those that only account for others from the second."""


@dataclass(frozen=True)
class Metric:
    """`name` in the unit table and, if it is mapped, `{species}_{name}` in the cube.

    Counts and people add up over places and ages. A rate is averaged over them, weighted by the people, and adds up
    over the species if it has a `count`.
    """

    name: str
    label: str
    unit: str = ""
    scale: float = 1
    """What the stored value is multiplied by to be in `unit`."""
    kind: Literal["rate", "count", "people", "probability", "category"] = "count"
    rank: int = 50
    """Lower is listed first, and is the last to be left out of a large report."""
    long_name: str = ""
    """What the cube calls a mapped rate."""
    count: str | None = None
    """The metric that is this rate × people."""
    is_headline: bool = False
    """Whether this rate and its count are compared between years, added up by `verify` and watched by the gate."""
    at_most: str | None = None
    """A rate that this one never exceeds."""
    totals_table: str | None = None
    """The release's table of the P. falciparum totals that this rate's count is raked to."""

    @property
    def has_interval(self) -> bool:
        return self.kind in ("rate", "count")


_TABLE = [
    Metric(
        "incidence",
        "Incidence",
        "cases per 1,000 people a year",
        1e3,
        "rate",
        0,
        long_name="cases per person-year",
        count="cases",
        is_headline=True,
    ),
    Metric("cases", "Cases", "cases a year", rank=1),
    Metric("prevalence", "Prevalence", "% infected", 100, "rate", 2, long_name="prevalence", is_headline=True),
    Metric(
        "mortality",
        "Mortality",
        "deaths per 100,000 people a year",
        1e5,
        "rate",
        3,
        long_name="deaths per person-year",
        count="deaths",
        is_headline=True,
        at_most="incidence",
        totals_table="death_totals",
    ),
    Metric("deaths", "Deaths", "deaths a year", rank=4),
    Metric("population", "Population", "people", 1, "people", 5),
    Metric("api", "Incidence among those at risk", "cases per 1,000 people at risk a year", 1, "rate", 6),
    Metric("population_at_risk", "Population at risk", "people", 1, "people", 7),
    Metric("evidence", "What the estimate rests on", kind="category", rank=8),
    Metric(
        "severe_incidence",
        "Severe incidence, before scaling",
        "cases per 100,000 people a year",
        1e5,
        "rate",
        long_name="severe cases per person-year from the response curves, before scaling",
        count="severe_cases_modelled",
    ),
    Metric(
        "class_incidence",
        "Incidence by the class estimate",
        "cases per 1,000 people a year",
        1e3,
        "rate",
        long_name="cases per person-year by the class estimate",
        count="class_cases",
    ),
    Metric("class_cases", "Cases by the class estimate", "cases a year"),
    Metric("cases_unraked", "Cases under no official total", "cases a year", rank=90),
    Metric("cases_remainder", "Cases in no finer unit", "cases a year", rank=91),
    Metric("population_remainder", "Population in no finer unit", "people", 1, "people", 92),
]
METRICS = {metric.name: metric for metric in _TABLE}
HEADLINE_RATES = tuple(metric.name for metric in _TABLE if metric.is_headline)
RATE_OF = {metric.count: metric.name for metric in _TABLE if metric.is_headline and metric.count}
"""Each headline count, and the rate that gives it when multiplied by the population."""

_AGES = {r"under(\d+)": r"under \1", r"(\d+)to(\d+)": r"ages \1–\2", r"(\d+)plus": r"ages \1 and over"}


def describe(name: str) -> Metric:
    """A name that is not known here is shown as it is stored."""
    if name in METRICS:
        return METRICS[name]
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
