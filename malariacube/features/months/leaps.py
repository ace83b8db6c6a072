"""Slips and sudden zeros in yearly counts."""

import numpy as np
import pandas as pd

from malariacube.schemas.errors import some

_LEAST_IN_LEAP = 1000
_LEAST_BEFORE_ZERO = 200
_SMALLEST_LEAP = 2.5
_SUREST_LEAP = 10
_USUAL_SPREADS = 4
_LEAST_PEERS = 5
_MOST_NAMED = 6


def leap_warnings(cases: pd.DataFrame, names: np.ndarray, *, has_months: bool = False) -> list[str]:
    """From `unit, year, species, cases`. Each count is compared with its unit's count before it.

    A leap is tenfold. Where there are no months to show whether it is an outbreak, a smaller one counts too, if the
    table's other units are so alike that it stands out.
    """
    changes = cases.sort_values("year")
    before = changes.groupby(["unit", "species"])[["year", "cases"]].shift()
    changes = changes.assign(year_before=before["year"], before=before["cases"]).dropna(subset="before")
    changes = changes.iloc[np.argsort(-(changes["cases"] - changes["before"]).abs().to_numpy(), kind="stable")]
    is_zero = (changes["cases"] == 0) & (changes["before"] >= _LEAST_BEFORE_ZERO)
    large = changes[(changes[["cases", "before"]].max(axis=1) >= _LEAST_IN_LEAP) & ~is_zero]
    log_change = np.log((large["cases"] + 1) / (large["before"] + 1))
    is_leap = (log_change.abs() > np.log(_SUREST_LEAP)) | (_stands_out(large, log_change) & (not has_months))
    leaps = _named(large[is_leap], names)
    zeros = _named(changes[is_zero], names)
    warnings = (
        leaps and f"some units' counts leap from one year to the next: {leaps}. Check them for slips.",
        zeros and f"some units' counts fall suddenly to zero: {zeros}. If they were not reported, leave them blank.",
    )
    return [warning for warning in warnings if warning]


def _named(changes: pd.DataFrame, names: np.ndarray) -> str:
    named = (
        f"{names[row.unit]} from {row.before:,.0f} in {row.year_before:.0f} to {row.cases:,.0f} in {row.year}"
        for row in changes.drop_duplicates("unit").itertuples()
    )
    return some(named, _MOST_NAMED, between="; ")


def _stands_out(changes: pd.DataFrame, log_change: pd.Series) -> pd.Series:
    peers = [changes["species"], changes["year_before"], changes["year"]]
    departure = (log_change - log_change.groupby(peers).transform("median")).abs()
    spread = 1.4826 * departure.groupby(peers).transform("median")  # a standard deviation that outliers leave alone
    has_peers = log_change.groupby(peers).transform("size") >= _LEAST_PEERS
    unusual = has_peers & (np.minimum(departure, log_change.abs()) > np.log(_SMALLEST_LEAP))
    return unusual & (departure > _USUAL_SPREADS * spread)
