"""A release's first figures, the total and its change, in the words that the report, commands and notebooks share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from malariacube.schemas.base import SPECIES_NAMES
from malariacube.schemas.metrics import RATE_OF
from malariacube.schemas.tables import ALL_SPECIES

NO_SUMMARY = "This release has no summary, so its total and its change have no interval. Run again to get them."
_ENOUGH_REPLICATES = 100


@dataclass(frozen=True)
class Change:
    from_year: int
    figure: str
    interval: str
    chance: str
    """How probable the fall or the rise is."""

    def __str__(self) -> str:
        return f"{self.figure} since {self.from_year} ({self.interval}; {self.chance})"


@dataclass(frozen=True)
class Total:
    """The last year's cases or deaths, of one species or of all."""

    species: str
    metric: str
    year: int
    value: float
    lower: float
    upper: float
    changes: list[Change]

    @property
    def label(self) -> str:
        return f"{SPECIES_NAMES.get(self.species, 'All malaria')} {self.metric}, {self.year}"

    @property
    def interval(self) -> str:
        return f"95% interval {count(self.lower)} to {count(self.upper)}"


def number(value: float) -> str:
    """Whole numbers from 100, and three digits below."""
    if abs(value) >= 100:
        return f"{value:,.0f}"
    if 0 < abs(value) < 1e-4:
        return f"{value:.2e}"
    return np.format_float_positional(value, 3, fractional=False, trim="-")


def count(value: float) -> str:
    """A release holds seven digits, so this never shows eight."""
    if value >= 1e9:
        return f"{value / 1e9:,.2f} billion"
    return f"{value / 1e6:,.1f} million" if value >= 1e7 else number(value)


def percent(ratio: float) -> str:
    """A ratio as a signed change, such as −12%."""
    if not np.isfinite(ratio):
        return "up from zero" if ratio > 0 else "none in either year"
    text = f"{ratio - 1:+,.{int(abs(ratio - 1) < 0.095)}%}".replace("-", "−")
    return "0%" if text[1:] == "0.0%" else text


def change_in_words(row: pd.Series, replicates: int) -> Change:
    """Of a row of a table of change. A probability is never said to be 0 or 1, as replicates cannot show that."""
    direction = "rise" if row["probability_of_rise"] > row["probability_of_fall"] else "fall"
    share = row[f"probability_of_{direction}"]
    most = np.floor(100 * min(1 - 1 / (replicates + 1), 0.99)) / 100
    chance = f"probability of a {direction} " + (f"over {most:.0%}" if share > most else f"{share:.0%}")
    interval = f"95% interval {percent(row['lower'])} to {percent(row['upper'])}"
    return Change(int(row["from_year"]), percent(row["value"]), interval, chance if share else "no change")


def roughness(replicates: int) -> list[str]:
    """What to tell of intervals that rest on fewer replicates than the default. A larger run needs no word."""
    if replicates >= _ENOUGH_REPLICATES:
        return []
    reach = (replicates - 1) / (replicates + 1)  # the chance that one more falls between the least and the greatest
    few = f" That is too few for a 95% interval: each is really one of {reach:.0%}." if reach < 0.95 else ""
    return [
        f"The bounds and probabilities are rough, as they rest on only {replicates} replicates.{few} "
        f"Set `replicates` to {_ENOUGH_REPLICATES} or more before you quote them."
    ]


def totals_of(settings: Mapping[str, Any], summary: pd.DataFrame, changes: pd.DataFrame) -> list[Total]:
    """From a release's settings and its tables `summary` and `summary_change`. All species together come first."""
    year = settings["years"][1]
    species = list(settings["species"])
    summary = summary.query("kind == 'total' and year == @year").set_index(["species", "metric"])
    changes = changes.query("kind == 'total' and to_year == @year").dropna(subset="value")
    totals = []
    for metric in RATE_OF:
        for one in [ALL_SPECIES] * (len(species) > 1) + species:
            if (one, metric) in summary.index:
                value, lower, upper = summary[["value", "lower", "upper"]].loc[[(one, metric)]].to_numpy()[0]
                rows = changes[(changes["species"] == one) & (changes["metric"] == metric)]
                words = [change_in_words(row, settings["replicates"]) for _, row in rows.iterrows()]
                totals.append(Total(one, metric, year, value, lower, upper, words))
    return totals


def as_lines(totals: Sequence[Total]) -> list[str]:
    lines = []
    for total in totals:
        lines.append(f"{total.species} {total.metric} in {total.year}: {total.value:,.0f} ({total.interval})")
        lines += [f"  {change}".replace("−", "-") for change in total.changes]
    return lines or [NO_SUMMARY]


def as_html(name: str, release_id: str, totals: Sequence[Total], facts: Mapping[str, str]) -> str:
    """For a notebook."""
    rows = [
        (total.label, "<br>".join(map(escape, [f"{count(total.value)} ({total.interval})", *map(str, total.changes)])))
        for total in totals
    ]
    rows = (rows or [("Totals", NO_SUMMARY)]) + [(label, escape(text)) for label, text in facts.items()]
    left = 'style="text-align: left"'
    body = "".join(f"<tr><th {left}>{label}</th><td {left}>{cell}</td></tr>" for label, cell in rows)
    return f"<p><strong>{escape(name)}</strong>, release {escape(release_id)}</p><table>{body}</table>"
