"""What a release says of its totals: how they add up, what they override, and which of their errors it includes."""

import numpy as np
import pandas as pd

from malariacube.planning.count_errors import correlations, has_series
from malariacube.planning.ledger import Ledger
from malariacube.planning.plan import Plan, Plans
from malariacube.planning.survey_conflicts import review_against_surveys
from malariacube.readers.inputs import Inputs
from malariacube.schemas.counts import CountError
from malariacube.schemas.settings import RunSettings

_BALANCES = ["unit_id", "level", "year", "species", "cases", "cases_inside", "silent_people", "silent_cases"]


def account_for_totals(ledger: Ledger, inputs: Inputs, plans: Plans) -> None:
    if inputs.surveyed.surveys is not None:
        for plan in plans.values():
            review_against_surveys(plan, inputs.surveyed.surveys, ledger.findings)
    balances = pd.concat([plan.balances.assign(species=plan.species) for plan in plans.values()], ignore_index=True)
    if len(balances):
        ledger.tables["nested_totals"] = balances[_BALANCES]
    if (balances["silent_cases"] > 0).any():
        statement = "Counts are on the same footing as their parents', so silent units share what the others leave"
        ledger.assume("cases.basis" if inputs.settings.cases else "reports.basis", statement)
    totals = pd.concat(map(_coarsest_rows, plans.values()), ignore_index=True)
    modelled = has_series(totals)
    bounded = totals["cases_lower"].notna()
    adjusted = totals["events"].notna() if "events" in totals else pd.Series(False, totals.index)
    if (~bounded).any():
        ledger.includes_error("Chance in the number of cases counted (Poisson error), which is small in a large count.")
    if (~bounded | totals.get("unbounded", pd.Series(0, totals.index)).eq(1)).any():
        _describe_plain_counts(ledger, inputs.settings)
    if (bounded & ~modelled & ~adjusted).any():
        _describe_bounds(ledger, inputs.settings)
    if adjusted.any():
        _describe_reports(ledger, totals[adjusted])
    if modelled.any():
        ledger.includes_error(
            "The error of the time series, above all in years with no count. "
            "Each replicate follows one whole path, so its years move together."
        )
    if any(counts.pattern.any() for plan in plans.values() for counts in plan.counts.values()):
        ledger.leaves_out_error(
            "Differences between places in the share of cases that is reported. "
            "Counts that give a pattern are taken to miss the same share throughout their parent."
        )


def _coarsest_rows(plan: Plan) -> pd.DataFrame:
    return pd.concat(
        plan.rows[plan.rows["year"] == year][np.asarray(counts.raked)] for year, counts in plan.counts.items()
    )


def _describe_plain_counts(ledger: Ledger, settings: RunSettings) -> None:
    error = settings.cases.error if settings.cases else CountError()
    if error.shared:
        ledger.includes_error(
            f"An error that all of a country's counts share, of up to a factor of {_factor(error.shared)} "
            "(`cases.error`). It does not average away in a total."
        )
    else:
        ledger.leaves_out_error(
            "Cases that were never reported, or were wrongly diagnosed. Counts without bounds are taken as complete "
            "and right, although this is usually the largest error of all. State it with `cases.error`, give bounds, "
            "or adjust the raw counts with `[reports]`."
        )
        ledger.assume("cases.error", "Counts without bounds are complete, and have no error that a country shares")
    if error.independent:
        ledger.includes_error(
            f"An error of each unit's own count, of up to a factor of {_factor(error.independent)} "
            "(`cases.error.independent`)."
        )
    if error.shared or error.independent:
        _assume_lasting(ledger, settings)


def _describe_bounds(ledger: Ledger, settings: RunSettings) -> None:
    ledger.includes_error("The bounds that came with the totals, read as 95% intervals.")
    _assume_lasting(ledger, settings)
    ledger.assume(
        "cases.unit_correlation",
        f"Errors within bounds have a correlation of {correlations(settings)[1]:g} between the units and species of a "
        "country, and none between countries",
    )
    ledger.leaves_out_error("Any error of method that several countries' totals have in common.")


def _assume_lasting(ledger: Ledger, settings: RunSettings) -> None:
    statement = f"A total's error has a correlation of {correlations(settings)[0]:g} from one year to the next"
    ledger.assume("cases.year_correlation", statement)


def _describe_reports(ledger: Ledger, rows: pd.DataFrame) -> None:
    ledger.includes_error(
        "The range of the share who seek care, and of malaria among those who seek none. Each is drawn once for all "
        "the units and years that rest on it, so it stays whole in a total and cancels in a change."
    )
    if not has_series(rows).all():
        ledger.includes_error("Chance in the number of cases counted (Poisson error), which is small in a large count.")
    for name, setting, what in (
        ("completeness", "completeness_error", "the completeness of reporting"),
        ("species_share", "species_error", "the species' shares of cases"),
    ):
        filled = rows[f"{name}_filled"] > 0
        uncertain = rows[f"{name}_sd"] != 0
        if (filled & uncertain).any():
            ledger.includes_error(f"The error of {what}, where a figure was filled from other years.")
        if (~filled & uncertain).any():
            ledger.includes_error(f"The error of {what} as stated in the reports (`reports.{setting}`).")
        elif name == "completeness" or (~filled).any():
            ledger.leaves_out_error(f"Any error in {what} as stated or assumed. `reports.{setting}` adds it.")
    ledger.leaves_out_error(
        "Errors of diagnosis and of test positivity, and any difference between the care-seeking of feverish children "
        "and that of people with malaria."
    )


def _factor(log_sd: float) -> str:
    return f"{np.exp(1.96 * log_sd):.2f}"
