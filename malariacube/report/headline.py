"""The few figures at the top of the report."""

from dataclasses import dataclass

import numpy as np

from malariacube.report.viewer.units import UnitArrays
from malariacube.schemas.base import SPECIES_NAMES


@dataclass(frozen=True)
class Card:
    label: str
    figure: str
    lines: list[str]


def number(value: float) -> str:
    """Whole numbers from 100, and three digits below."""
    if abs(value) >= 100:
        return f"{value:,.0f}"
    if 0 < abs(value) < 1e-4:
        return f"{value:.2e}"
    return np.format_float_positional(value, 3, fractional=False, trim="-")


def _count(value: float) -> str:
    """The page holds seven digits, so it never shows eight."""
    if value >= 1e9:
        return f"{value / 1e9:,.2f} billion"
    return f"{value / 1e6:,.1f} million" if value >= 1e7 else number(value)


def headline(table: UnitArrays) -> list[Card]:
    """The last year's totals. Only a single top-level unit gives them an interval, as bounds cannot be added."""
    top, year = np.flatnonzero(table.units["parent_level"] < 0), table.years[-1]
    totals = {name: values[..., top].sum(axis=-1, dtype=float) for name, values in table.values.items()}
    people, cards = totals["population"][0, 0, -1], []
    for at, one in enumerate(table.species):
        for name, per in (("cases", 1e3), ("deaths", 1e5)):
            if name not in totals or np.isnan(totals[name][at, 0, -1]):
                continue
            (value, lower, upper), first = totals[name][at, :, -1], totals[name][at, 0, 0]
            lines = [f"95% interval {_count(lower)} to {_count(upper)}"] if len(top) == 1 and upper > lower else []
            lines += [f"{number(value / people * per)} per {per:,.0f} people"] if people else []
            if len(table.years) > 1 and first > 0:
                lines.append(f"{value / first - 1:+.0%} since {table.years[0]}".replace("-", "−"))
            cards.append(Card(f"{SPECIES_NAMES[one]} {name}, {year}", _count(value), lines))
    at_risk = [
        f"{totals['population_at_risk'][at, 0, -1] / people:.0%} at risk of {SPECIES_NAMES[one]}"
        for at, one in enumerate(table.species)
        if people
    ]
    return [*cards, Card(f"People in the mapped units, {year}", _count(people), at_risk)]
