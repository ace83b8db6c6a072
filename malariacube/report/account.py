"""The account of what was read, by which a user can see at a glance whether the inputs were understood."""

from collections.abc import Sequence
from pathlib import PurePosixPath

import pandas as pd

from malariacube.report.section import Section
from malariacube.schemas.settings import RunSettings

TITLE = "What was read"
_EXTREMES = 3


def account_section(
    settings: RunSettings,
    levels: pd.Series,
    people: float,
    counts: pd.DataFrame,
    surveys: pd.DataFrame | None,
    notes: Sequence[str],
) -> Section:
    """`levels` has each unit's, and `people` are those of the last year.

    `counts` are the case table's rows, with `name`, `people`, `rate` per 1,000, and `outermost` for those that add up.
    """
    paragraphs = []
    tables = []
    if settings.surveys and surveys is not None and len(surveys):
        tested = f"{surveys['positive'].sum():,.0f} positive of {surveys['examined'].sum():,.0f} examined"
        paragraphs.append(f"{settings.surveys.path}: {len(surveys):,} surveys {_when(surveys)}, with {tested}.")
    if settings.cases and len(counts):
        read = f"{len(counts):,} yearly counts for {counts['unit'].nunique():,} units"
        paragraphs.append(f"{settings.cases.path}: {read}, {_when(counts)}.")
        tables = [_by_year(counts), _extremes(counts)]
    units = " and ".join(
        f"{count:,} units of level {level}" for level, count in levels.value_counts().sort_index().items()
    )
    kind = "per km²" if settings.population.density else "per cell"
    paragraphs.append(
        f"The boundaries hold {units}, with {people:,.0f} people in {settings.years[1]} (read as people {kind})."
    )
    return Section(TITLE, [_without_folders(text) for text in (*paragraphs, *notes)], tables=tables)


def _when(rows: pd.DataFrame) -> str:
    first, last = rows["year"].min(), rows["year"].max()
    return f"in {first}" if first == last else f"from {first} to {last}"


def _by_year(counts: pd.DataFrame) -> pd.DataFrame:
    keys = ["year", "species"]
    totals = counts[counts["outermost"]].groupby(keys)[["cases", "people"]].sum()
    totals.insert(0, "units with a count", counts.groupby(keys).size())
    totals["per 1,000"] = 1000 * totals["cases"] / totals["people"].where(totals["people"] > 0)
    return totals.rename(columns={"people": "people in those units"}).reset_index()


def _extremes(counts: pd.DataFrame) -> pd.DataFrame:
    ranked = counts.dropna(subset="rate").sort_values("rate", ascending=False, kind="stable")
    highest = ranked.head(min(_EXTREMES, (len(ranked) + 1) // 2))
    lowest = ranked.iloc[len(highest) :].tail(_EXTREMES)
    table = pd.concat([highest.assign(end="highest"), lowest.assign(end="lowest")], ignore_index=True)
    headings = {"end": "rate", "name": "unit", "rate": "per 1,000"}
    return table[["end", "name", "year", "species", "cases", "people", "rate"]].rename(columns=headings)


def _without_folders(text: str) -> str:
    """A report is passed on, and folders are private."""
    path, colon, rest = text.partition(": ")
    return f"{PurePosixPath(path).name}{colon}{rest}" if colon else text
