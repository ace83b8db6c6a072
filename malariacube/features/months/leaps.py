"""Slips and sudden zeros in yearly counts, where there are no months to screen."""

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


def leap_warnings(cases: pd.DataFrame, names: np.ndarray) -> list[str]:
    """From `unit, year, species, cases`. Each count is compared with its unit's count before it.

    A leap is tenfold, or less where the table's other units of that year are so alike that it stands out.
    """
    changes = cases.sort_values("year")
    before = changes.groupby(["unit", "species"])[["year", "cases"]].shift()
    changes = changes.assign(year_before=before["year"], before=before["cases"]).dropna(subset="before")
    changes = changes.iloc[np.argsort(-(changes["cases"] - changes["before"]).abs().to_numpy(), kind="stable")]
    is_zero = (changes["cases"] == 0) & (changes["before"] >= _LEAST_BEFORE_ZERO)
    large = changes[(changes[["cases", "before"]].max(axis=1) >= _LEAST_IN_LEAP) & ~is_zero]
    warnings = []
    for rows, what, advice in (
        (large[_stands_out(large)], "leap from one year to the next", "Check them for slips"),
        (changes[is_zero], "fall suddenly to zero", "If these years were not reported, leave them blank"),
    ):
        named = [
            f"{names[row.unit]} from {row.before:,.0f} in {row.year_before:.0f} to {row.cases:,.0f} in {row.year}"
            for row in rows.drop_duplicates("unit").itertuples()
        ]
        if named:
            warnings.append(f"some units' counts {what}: {some(named, _MOST_NAMED, between='; ')}. {advice}.")
    return warnings


def _stands_out(changes: pd.DataFrame) -> pd.Series:
    log_change = np.log((changes["cases"] + 1) / (changes["before"] + 1))
    peers = [changes["species"], changes["year_before"], changes["year"]]
    departure = (log_change - log_change.groupby(peers).transform("median")).abs()
    spread = 1.4826 * departure.groupby(peers).transform("median")  # a standard deviation that outliers leave alone
    has_peers = log_change.groupby(peers).transform("size") >= _LEAST_PEERS
    unusual = has_peers & (np.minimum(departure, log_change.abs()) > np.log(_SMALLEST_LEAP))
    return (unusual & (departure > _USUAL_SPREADS * spread)) | (log_change.abs() > np.log(_SUREST_LEAP))
