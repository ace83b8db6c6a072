"""What the report opens with: the total and its change, the people who are in no unit, and what intervals cover."""

from dataclasses import dataclass

import pandas as pd

from malariacube.report.section import Section
from malariacube.schemas.base import SPECIES_NAMES
from malariacube.schemas.metrics import METRICS, RATE_OF
from malariacube.schemas.tables import ALL_SPECIES
from malariacube.store.headline import NO_SUMMARY, Change, change_in_words, count, number
from malariacube.store.release import Release, headline_totals

_NOTABLE_SHARE = 0.01


@dataclass(frozen=True)
class Card:
    label: str
    figure: str
    lines: list[str]
    changes: list[Change]


@dataclass(frozen=True)
class Headline:
    cards: list[Card]
    notices: list[str]
    errors: dict[str, list[str]]
    """Those that the intervals include, and those that they leave out, each under its heading."""

    @property
    def first_left_out(self) -> str:
        """Its first sentence alone."""
        return self.errors["They leave out"][0].split(". ")[0].rstrip(".")

    @classmethod
    def of(cls, release: Release) -> "Headline":
        if "summary" not in release.tables:
            return cls([], [NO_SUMMARY], {})
        year = release.manifest.settings["years"][1]
        errors = release.table("uncertainty")
        figures = release.summary.query("kind == 'total' and year == @year").set_index(["species", "metric"])["value"]
        people = figures[ALL_SPECIES, "population"]
        cards = []
        for total in headline_totals(release):
            per = int(METRICS[RATE_OF[total.metric]].scale)
            rate = [f"{number(total.value / people * per)} per {per:,} people"] if people else []
            cards.append(Card(total.label, count(total.value), [total.interval, *rate], total.changes))
        at_risk = [
            f"{figures[species, 'population_at_risk'] / people:.0%} at risk of {SPECIES_NAMES[species]}"
            for species in release.manifest.settings["species"]
            if people
        ]
        cards.append(Card(f"People in the mapped units, {year}", count(people), at_risk, []))
        lists = {
            "They include": errors["error"][errors["included"]],
            "They leave out": errors["error"][~errors["included"]],
        }
        return cls(cards, _left_out(release, people), {heading: list(items) for heading, items in lists.items()})


def _left_out(release: Release, people: float) -> list[str]:
    outside, holes = (release.manifest.counts.get(f"people_{where}", 0) for where in ("outside_units", "in_holes"))
    if outside <= _NOTABLE_SHARE * (people + outside):
        return []
    millions = f"{outside / 1e6:,.1f} million" if outside >= 1e6 else number(outside)
    in_holes = f" {count(holes)} of them are in gaps between units." if holes >= 1 else ""
    return [
        f"{millions} people, or {outside / (people + outside):.1%} of those in the map's frame, live in no unit, "
        f"and no figure here counts them.{in_holes} They may be in neighbouring countries, or on land that the "
        "boundary files miss."
    ]


def places_sections(release: Release) -> list[Section]:
    """The last year's cases and their change in each region and group, if the run has more than its total."""
    if "summary" not in release.tables:
        return []
    settings = release.manifest.settings
    cases = f"kind != 'total' and species == '{ALL_SPECIES}' and metric == 'cases'"
    rows = release.summary.query(cases).query(f"year == {settings['years'][1]}").set_index(["kind", "name"])
    if len(rows.loc[["region"]]) == 1:
        rows = rows.drop(index="region", level="kind")
    if rows.empty:
        return []
    bounds = [f"{count(lower)} to {count(upper)}" for lower, upper in zip(rows["lower"], rows["upper"], strict=True)]
    table = pd.DataFrame({"cases": rows["value"].map(count), "95% interval": bounds})
    changes = release.table("summary_change").query(cases).dropna(subset="value").set_index(["kind", "name"])
    for (start, end), pair in changes.groupby(["from_year", "to_year"]):
        words = [change_in_words(row, settings["replicates"]) for _, row in pair.iterrows()]
        spans = [f"{change.figure} ({change.interval.removeprefix('95% interval ')})" for change in words]
        table[f"{start} to {end}"] = pd.Series(spans, pair.index)
    text = f"Cases of all the mapped species in {settings['years'][1]}, and their change with its 95% interval."
    return [Section("Regions and groups", [text], tables=[table.reset_index()])]
