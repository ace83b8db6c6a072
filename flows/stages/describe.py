"""Describe: give the report, and the release's tables, what the inputs and the plans show."""

from collections.abc import Sequence

import pandas as pd

from malariacube.planning.account import review_counts, with_people
from malariacube.planning.count_errors import correlations, has_series
from malariacube.planning.ledger import Ledger
from malariacube.planning.plan import Plans
from malariacube.planning.region import Regions
from malariacube.report.account import account_section
from malariacube.report.evidence import surveys_section
from malariacube.report.uncertainty import describe_totals
from malariacube.schemas.settings import RunSettings

_BALANCES = ["unit_id", "level", "year", "species", "cases", "cases_inside", "silent_people", "silent_cases"]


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
