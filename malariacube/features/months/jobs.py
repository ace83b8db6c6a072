"""The job that fits the model of the months to one species and set of units."""

from dataclasses import dataclass

from malariacube.features.months.estimates import TABLES, MonthsEstimates
from malariacube.features.months.review import forecast_warnings, rain_notes, suspect_warnings
from malariacube.store.checkpoint import Output
from malariacube.store.folder import as_npz
from malariacube.store.tables import as_parquet

TOTALS = "totals.npz"


@dataclass(frozen=True)
class MonthsRemarks:
    of_counts: list[str]
    """Warnings, which lack the table's name."""
    of_rain: list[str]


def estimate_months(output: Output, estimates: MonthsEstimates) -> MonthsRemarks:
    """Writes the tables, and the totals of the years that the model changes."""
    for name in TABLES if estimates.replays else ("years",):
        output.write(f"{name}.parquet", as_parquet(getattr(estimates, name)))
    output.write(TOTALS, as_npz(vars(estimates.filled_years)))
    warnings = suspect_warnings(estimates, "months.suspect")
    if estimates.replays:
        warnings += forecast_warnings(estimates)
    return MonthsRemarks(warnings, rain_notes(estimates))
