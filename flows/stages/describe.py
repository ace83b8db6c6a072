"""Describe: give the report, and the release's tables, what the inputs, the plans and the fits show."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from malariacube.flows.stages.estimate import Fits
from malariacube.planning.account import review_counts, with_people
from malariacube.planning.count_errors import correlations, has_series
from malariacube.planning.ledger import Ledger
from malariacube.planning.plan import Plans
from malariacube.planning.region import Regions
from malariacube.report.account import account_section
from malariacube.report.evidence import offsets_section, surveys_section
from malariacube.report.uncertainty import describe_totals
from malariacube.schemas.settings import RunSettings

_BALANCES = ["unit_id", "level", "year", "species", "cases", "cases_inside", "silent_people", "silent_cases"]
_FAR_APART = 10.0  # as a ratio of odds


def give_account(
    ledger: Ledger, settings: RunSettings, regions: Regions, cases: pd.DataFrame, surveys: pd.DataFrame | None
) -> None:
    """Say what was read, and warn of what is hard to believe. Faulty inputs, whose sums mislead, get no account."""
    if ledger.findings.problems:
        return
    cases = cases[cases["year"].between(*settings.years)]
    counts = pd.concat([with_people(cases, region, settings.years[0]) for region in regions.values()])
    review_counts(counts, settings, ledger.findings)
    levels = pd.concat([region.units.table["level"] for region in regions.values()])
    people = sum(region.people["population"][:, -1].sum() for region in regions.values())
    ledger.sections.insert(0, account_section(settings, levels, people, counts, surveys, ledger.findings.notes))


def account_for_totals(ledger: Ledger, settings: RunSettings, plans: Plans) -> None:
    """Say how the totals add up, and which of their errors the intervals include."""
    balances = pd.concat([plan.balances.assign(species=plan.species) for plan in plans.values()], ignore_index=True)
    if len(balances):
        ledger.tables["nested_totals"] = balances[_BALANCES]
    if (balances["silent_cases"] > 0).any():
        statement = "Counts are on the same footing as their parents', so silent units share what the others leave"
        ledger.assume("cases.basis" if settings.cases else "reports.basis", statement)
    yearly = [(plan.rows, year, counts) for plan in plans.values() for year, counts in plan.counts.items()]
    totals = pd.concat([rows[rows["year"] == year][counts.raked] for rows, year, counts in yearly], ignore_index=True)
    has_patterns = any(counts.pattern.any() for _, _, counts in yearly)
    describe_totals(ledger, settings, totals.assign(modelled=has_series(totals)), correlations(settings), has_patterns)


def describe_surveys(ledger: Ledger, surveys: Sequence[pd.DataFrame]) -> None:
    """Of the regions that are mapped from surveys."""
    table = pd.concat(surveys, ignore_index=True)
    ledger.counts["surveys_fitted"] = len(table)
    ledger.assumptions.append(
        "Regions mapped from surveys use this project's equations and priors, as the papers print none, and "
        "treat the variation between surveys of one place as variation between pixels."
    )
    ledger.sections.append(surveys_section(table))


def describe_offsets(ledger: Ledger, plans: Plans, fits: Fits) -> None:
    """Publish how far each country's surveys lie from its counts."""
    rows = []
    for key, fit in fits.items():
        units = plans[key.plan].region.units.table
        for first_unit, mean, sd, surveys in fit.result.survey_offsets:
            country = units["unit_id"][first_unit] if units["level"][first_unit] == 0 else key.plan.region
            odds_ratios = np.exp(mean + np.array([0, -1.96, 1.96]) * sd)
            rows.append((key.plan.region, country, key.plan.species, surveys, *odds_ratios))
    if not rows:
        return
    table = pd.DataFrame(rows, columns=["region", "country", "species", "surveys", "odds_ratio", "lower", "upper"])
    ledger.tables["survey_offsets"] = table
    ledger.sections.append(offsets_section(table))
    for row in table[np.abs(np.log(table["odds_ratio"])) > np.log(_FAR_APART)].itertuples():
        ledger.findings.warn(
            f"The {row.species} surveys of {row.country} find {row.odds_ratio:.2g} times the odds of infection "
            "that its counts imply. The map keeps the level of the counts: check them, or map the surveys without them."
        )
