"""The counts that were read beside their units' people, and warnings of those that are hard to believe."""

import numpy as np
import pandas as pd

from malariacube.planning.region import Prepared
from malariacube.readers.density import is_named_density
from malariacube.schemas.errors import Findings, some
from malariacube.schemas.settings import RunSettings

_HIGHEST_PLAUSIBLE = 1500
"""Cases a year per 1,000 people."""
_LEAST_BEFORE_SLUMP = 1000
_SLUMP = 0.3
"""The share of the year before's cases below which a year may be unfinished."""


def review_counts(counts: pd.DataFrame, settings: RunSettings, findings: Findings) -> None:
    """Warn of rates that are hard to believe. `counts` come from `with_people`."""
    _warn_of_density(settings, findings)
    if settings.cases and len(counts):
        _warn_of_rates(counts, settings.cases.path, findings)
        _warn_of_slump(counts, settings.cases.path, findings)


def with_people(cases: pd.DataFrame, region: Prepared, first_year: int) -> pd.DataFrame:
    """A region's counts. `outermost` marks those that lie in no other of their year, and so add up to its total."""
    rows = region.rows_of(cases).reset_index(drop=True)
    tree = region.units.tree
    units = region.units.table
    unit = rows["unit"].to_numpy()
    outermost = np.zeros(len(rows), bool)
    for positions in rows.groupby(["year", "species"]).indices.values():
        outermost[positions] = tree.coarsest(np.isin(np.arange(len(tree)), unit[positions]))[unit[positions]]
    people = tree.total(region.people["population"])[unit, rows["year"].to_numpy() - first_year]
    return rows.assign(
        unit=unit + region.first_unit,
        name=units["name"].to_numpy()[unit],
        people=people,
        outermost=outermost,
        rate=1000 * rows["cases"] / np.where(people > 0, people, np.nan),
    )


def _warn_of_density(settings: RunSettings, findings: Findings) -> None:
    for file in (settings.population, *settings.population.fallback):
        if isinstance(file.path, str) and is_named_density(file.path) and "density" not in file.model_fields_set:
            findings.doubt(f"{file.path}: is named like a density, but is read as people per cell. Set `density`.")


def _warn_of_rates(counts: pd.DataFrame, path: str, findings: Findings) -> None:
    high = counts[counts["rate"] > _HIGHEST_PLAUSIBLE].sort_values("rate", ascending=False)
    if len(high):
        rates = some((f"{row.name} in {row.year} has {row.rate:,.0f}" for row in high.itertuples()), 5)
        advice = "Check the counts, the join and the population"
        findings.doubt(
            f"{path}: over {_HIGHEST_PLAUSIBLE:,} cases per 1,000 people is implausible, but {rates}. {advice}."
        )
    fractional = (counts["cases"] % 1 > 0).mean() > 0.5
    if fractional and counts["cases"].max() < 1000 and counts["rate"].median() < 0.5:
        advice = "If they are rates or percentages, name the column of counts in `columns`"
        findings.doubt(f"{path}: the cases are small fractions, and implausibly few for the people. {advice}.")


def _warn_of_slump(counts: pd.DataFrame, path: str, findings: Findings) -> None:
    for species, rows in counts[counts["outermost"]].groupby("species"):
        last = rows["year"].max()
        both = rows[rows["year"] >= last - 1].groupby(["unit", "year"])["cases"].sum().unstack().dropna().sum()
        if len(both) == 2 and both[last - 1] >= _LEAST_BEFORE_SLUMP and both[last] < _SLUMP * both[last - 1]:
            share = f"{both[last] / both[last - 1]:.0%} of the {species} cases that the same units had a year before"
            findings.doubt(f"{path}: {last} has {share}. If it is only a part of a year, leave it out.")
