"""What the report opens with: the gate's verdict, the total and its change, and reasons to read them with care."""

from dataclasses import dataclass

import pandas as pd

from malariacube.report.language import SENTENCE_END, to_translate
from malariacube.report.section import Section, marked
from malariacube.schemas.base import SPECIES_NAMES
from malariacube.schemas.metrics import METRICS, RATE_OF
from malariacube.schemas.tables import ALL_SPECIES
from malariacube.store.gate import HELD
from malariacube.store.headline import NO_SUMMARY, Change, count, number, percent, roughness
from malariacube.store.release import Release, headline_totals

_NOTABLE_SHARE = 0.01
_INCLUDED = to_translate("They include")
_LEFT_OUT = to_translate("They leave out")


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
    held: list[str]
    """The gate's objections."""
    warnings: str
    """A sentence that points to them, if there are any."""

    @property
    def first_left_out(self) -> str:
        """Its first sentence alone."""
        return SENTENCE_END.split(self.errors[_LEFT_OUT][0])[0]

    @classmethod
    def of(cls, release: Release) -> "Headline":
        warnings = release.manifest.warnings
        held = [warning for warning in warnings if warning.startswith(HELD)]
        pointer = f"Read these figures with the run's {len(warnings)} warning{'s' * (len(warnings) > 1)}." * bool(
            warnings
        )
        rough = roughness(release.manifest.settings["replicates"])
        if "summary" not in release.tables:
            return cls([], [NO_SUMMARY, *rough], {}, held, pointer)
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
            _INCLUDED: list(errors["error"][errors["included"]]),
            _LEFT_OUT: list(errors["error"][~errors["included"]]),
        }
        return cls(cards, [*_in_gaps(release, people), *rough], lists, held, pointer)


def _in_gaps(release: Release, people: float) -> list[str]:
    """Only gaps that units enclose raise an alarm: the frame of almost any country holds parts of its neighbours."""
    in_gaps = release.manifest.counts.get("people_in_holes", 0)
    if in_gaps <= _NOTABLE_SHARE * (people + in_gaps):
        return []
    return [
        f"{count(in_gaps)} people, or {in_gaps / (people + in_gaps):.1%} of those within the outer border, live in "
        "gaps between units, and no figure here counts them. Check the boundary files, unless the gap is an enclave."
    ]


def people_beyond(release: Release) -> list[str]:
    """Sentences on the people of the map's frame whom no unit holds."""
    outside, in_gaps = (release.manifest.counts.get(f"people_{where}", 0) for where in ("outside_units", "in_holes"))
    sentences = [f"{count(in_gaps)} people live in gaps between units, and are not counted."] if in_gaps >= 1 else []
    if outside - in_gaps >= 1:
        sentences.append(
            f"The map's frame also holds {count(outside - in_gaps)} people beyond the units' outer border, who live "
            "in other countries or on land that the boundary files miss."
        )
    return [" ".join(sentences)] if sentences else []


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
    bounds = zip(rows["lower"], rows["upper"], strict=True)
    intervals = [to_translate(f"{count(lower)} to {count(upper)}") for lower, upper in bounds]
    table = pd.DataFrame({"cases": rows["value"].map(count), "95% interval": intervals})
    changes = release.table("summary_change").query(cases).dropna(subset="value").set_index(["kind", "name"])
    for (start, end), pair in changes.groupby(["from_year", "to_year"]):
        spans = [
            to_translate(f"{percent(row.value)} ({percent(row.lower)} to {percent(row.upper)})")
            for row in pair.itertuples()
        ]
        table[f"{start} to {end}"] = pd.Series(spans, pair.index)
    text = f"Cases of all the mapped species in {settings['years'][1]}, and their change with its 95% interval."
    return [
        Section("Regions and groups", [text], tables=[marked(table.reset_index(), worded=["kind", *table.columns])])
    ]
