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
    replaced = "They are replaced by the model's estimates" if estimates.settings.suspect == "replace" else ""
    standing = replaced or f'They stand unless you correct them, or set `{setting} = "replace"`'
    unfinished = 'They stand unless you remove them, or set `missing_months = "model"`'
    if estimates.missing_months == "model" or replaced:
        unfinished = "They are taken as missing"
    warnings = []
    for reasons, what, outcome in (
        ([Reason.SPIKE, Reason.DIP], "look like slips", standing),
        ([Reason.LAPSE], "are sudden zeros, and look like missing reports", standing),
        ([Reason.INCOMPLETE], "are of the last month, and look incomplete", unfinished),
    ):
        rows = suspects[suspects["reason"].isin(reasons)]
        named = (
            f"{row.name} in {row.when} ({row.cases:,.0f}, expected {row.expected:,.0f})" for row in rows.itertuples()
        )
        if len(rows):
            listed = some(named, _MOST_NAMED, between="; ")
            warnings.append(f"some monthly {counts.species} counts {what}: {listed}. {outcome}.")
    return warnings


def forecast_warnings(estimates: MonthsEstimates) -> list[str]:
    counts = estimates.counts
    names = counts.places["name"].to_numpy()[: counts.units]
    warnings = []
    if len(short := names[counts.panel.reported.sum(axis=1) < LEAST_FOR_SEASON]):
        reported = f"reported {counts.species} in fewer than {LEAST_FOR_SEASON} months"
        warnings.append(f"some units {reported}, so their season is in the main their parent's: {some(short)}.")
    if len(stopped := names[estimates.stopped]):
        outcome = "They have no forecast, and no part in their parents' sums after their last year"
        warnings.append(f"some units have no {counts.species} count in the last year: {some(stopped)}. {outcome}.")
    return warnings


def rain_notes(estimates: MonthsEstimates) -> list[str]:
    if estimates.rain is None:
        return []
    gain = estimates.rain.gain
    forecast = f"The {estimates.counts.species} forecast"
    if np.isnan(gain):
        return [f"{forecast} does not use rain, as a test of it needs three years of counts."]
    uses = "uses the last three months' rain" if estimates.rain.shift.any() else "does not use rain"
    return [f"{forecast} {uses}. In past years that would have changed its error by {-gain:+.1%}."]
