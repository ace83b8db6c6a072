"""The damped trend that the countries of a region share.

The figures were chosen on half of the countries that report to WHO. The scorecard scores the other half.

A trend is learned from all the region's countries, whichever model they use, where three or more report. Its yearly
change has a memory of 0.85. Any unit that does not follow it carries its own steady rise or fall into a gap: its yearly
change has a further AR(1) part, with an sd of 0.06 and a memory of 0.97. Countries do not get both, as that makes their
forecasts worse.
"""

import numpy as np

_MEMORY = 0.85
"""How much of the region's yearly change is left a year later."""
_TREND_SD = 0.12
_COMMON_SHOCK_SD = 0.07
_COUNTRY_SD = 0.3
_LARGEST_CHANGE = 1.2
"""Yearly changes have heavy tails, so a larger one counts as this large."""
FEWEST_COUNTRIES = 3


def regional_trend(log_rates: np.ndarray) -> np.ndarray:
    """The path by year that countries × years of log rates have in common, with a mean of zero. NaN is unknown.

    The region's yearly change is an AR(1) series plus a shock, seen through each country's own change.
    """
    changes = np.diff(log_rates, axis=1).clip(-_LARGEST_CHANGE, _LARGEST_CHANGE)
    countries = np.isfinite(changes).sum(axis=0)
    seen = countries > 0
    years = np.arange(len(countries))
    lag = np.abs(np.subtract.outer(years, years))
    covariance = _TREND_SD**2 * _MEMORY**lag + _COMMON_SHOCK_SD**2 * (lag == 0)
    noisy = covariance[np.ix_(seen, seen)] + np.diag(_COUNTRY_SD**2 / countries[seen])
    shared_changes = covariance[:, seen] @ np.linalg.solve(noisy, np.nanmean(changes[:, seen], axis=0))
    path = np.r_[0, shared_changes.cumsum()]
    return path - path.mean()
