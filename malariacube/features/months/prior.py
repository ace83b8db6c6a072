"""How a log mean varies over the months: six kinds of variation, in a country, in each parent and in each unit.

The kinds are a smooth trend, a wandering level, anomalies of some months, one month's noise, the season, and its drift.
"""

from dataclasses import dataclass

import numpy as np

COUNTRY, PARENT, UNIT = range(3)

_TREND_MONTHS = 100.0
_LEVEL_MONTHS = 36.0
_ANOMALY_MONTHS = 3.0
_DRIFT_MONTHS = 72.0
_SEASON_SMOOTHNESS = 0.9

USUAL_SDS = np.array(
    [
        [0.40, 0.30, 0.20, 0.06, 0.50, 0.07],
        [0.30, 0.20, 0.15, 0.05, 0.20, 0.05],
        [0.40, 0.35, 0.25, 0.15, 0.15, 0.05],
    ]
)
"""Tiers × kinds, as in eight countries' tables. A table's own counts soon outweigh them."""


@dataclass(frozen=True)
class Variances:
    """Of the log mean."""

    tiers: np.ndarray
    """Tiers × kinds."""
    unit_scale: np.ndarray
    """Each unit's multiple of the unit tier's variances, as some units are steadier than others."""

    @classmethod
    def usual(cls, units: int) -> "Variances":
        return cls(USUAL_SDS**2, np.ones(units))


def correlations(months: int, season_of: int | None = None) -> np.ndarray:
    """Kinds × points × points, where the points are consecutive months.

    With `season_of`, twelve more points stand for the season alone as it was in that month, from the year's first.
    """
    time = np.arange(months)
    phase = time
    if season_of is not None:
        time = np.append(time, np.full(12, season_of))
        phase = np.append(phase, np.arange(12))
    lag = np.abs(time[:, None] - time)
    trend_lag = np.sqrt(3) * lag / _TREND_MONTHS
    is_month = np.arange(len(time)) < months
    both_months = is_month[:, None] & is_month
    cycle = np.exp(-2 * (np.sin(np.pi * np.arange(12) / 12) / _SEASON_SMOOTHNESS) ** 2)
    cycle = (cycle - cycle.mean()) / (1 - cycle.mean())  # so that a season adds up to nothing over a year
    season = cycle[(phase[:, None] - phase) % 12]
    return np.array(
        [
            both_months * (1 + trend_lag) * np.exp(-trend_lag),  # Matérn 3/2, which carries a trend on for a while
            both_months * np.exp(-lag / _LEVEL_MONTHS),
            both_months * np.exp(-lag / _ANOMALY_MONTHS),
            both_months * (lag == 0),
            season,
            season * np.exp(-lag / _DRIFT_MONTHS),
        ]
    )
