"""What a user should be told of the months, in words."""

import calendar

import numpy as np
import pandas as pd

from malariacube.features.months.estimates import LEAST_FOR_SEASON, MonthsEstimates
from malariacube.features.months.screen import Reason
from malariacube.schemas.errors import some

_MOST_NAMED = 6


def month_name(year: int, month: int) -> str:
    return f"{calendar.month_name[month]} {year}"


def suspect_warnings(estimates: MonthsEstimates, setting: str) -> list[str]:
    """Each kind of suspect count, the furthest from what was expected first. `setting` replaces them."""
    counts = estimates.counts
    unit, month = np.nonzero(estimates.screened.reason)
    suspects = pd.DataFrame(
        {
            "name": counts.places["name"].to_numpy()[unit],
            "when": list(map(month_name, *counts.dates(month))),
            "reason": estimates.screened.reason[unit, month],
            "cases": counts.panel.cases[unit, month],
            "expected": (estimates.screened.fit.left_out.cases * counts.panel.covered)[unit, month],
        }
    )
    suspects = suspects.iloc[np.argsort(-(suspects["cases"] - suspects["expected"]).abs(), kind="stable")]
    slips = _named(suspects[suspects["reason"].isin([Reason.SPIKE, Reason.DIP])])
    zeros = _named(suspects[suspects["reason"] == Reason.LAPSE])
    incomplete = _named(suspects[suspects["reason"] == Reason.INCOMPLETE])
    species = counts.species
    outcome = f'They stand unless you correct them, or set `{setting} = "replace"`.'
    of_incomplete = 'They stand unless you remove them, or set `missing_months = "model"`.'
    if estimates.settings.suspect == "replace":
        outcome = of_incomplete = "They are replaced by the model's estimates."
    elif estimates.missing_months == "model":
        of_incomplete = "They are taken as missing."
    warnings = (
        slips and f"some monthly {species} counts look like slips: {slips}. {outcome}",
        zeros and f"some monthly {species} counts are sudden zeros, and look like missing reports: {zeros}. {outcome}",
        incomplete and f"some {species} counts of the last month look incomplete: {incomplete}. {of_incomplete}",
    )
    return [warning for warning in warnings if warning]


def _named(suspects: pd.DataFrame) -> str:
    rows = suspects.itertuples()
    named = (f"{row.name} in {row.when} ({row.cases:,.0f}, expected {row.expected:,.0f})" for row in rows)
    return some(named, _MOST_NAMED, between="; ")


def forecast_warnings(estimates: MonthsEstimates) -> list[str]:
    counts = estimates.counts
    names = counts.places["name"].to_numpy()[: counts.units]
    warnings = []
    if short := some(names[counts.panel.reported.sum(axis=1) < LEAST_FOR_SEASON]):
        warnings.append(
            f"some units reported {counts.species} in fewer than {LEAST_FOR_SEASON} months, so their season is in the "
            f"main their parent's: {short}."
        )
    if stopped := some(names[estimates.stopped]):
        warnings.append(
            f"some units have no {counts.species} count in the last year: {stopped}. They have no forecast, and no "
            "part in their parents' sums after their last year."
        )
    return warnings


def rain_notes(estimates: MonthsEstimates) -> list[str]:
    if estimates.rain is None:
        return []
    species = estimates.counts.species
    gain = estimates.rain.gain
    if np.isnan(gain):
        return [f"The {species} forecast does not use rain, as a test of it needs three years of counts."]
    if estimates.rain.shift.any():
        return [f"The {species} forecast uses the last three months' rain, which cut past errors by {gain:.1%}."]
    return [f"The {species} forecast does not use rain, which would have changed past errors by {-gain:+.1%}."]
