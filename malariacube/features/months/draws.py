"""Joint draws of the months that were not counted, and of the season, for units and for the places that hold them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from malariacube.features.months import prior
from malariacube.features.months.model import MonthsFit
from malariacube.features.months.panel import Panel, padded
from malariacube.features.months.posterior import Posterior, Streams

_WIDENING = 1.2
"""The fit gives wild months little weight, but they go on happening. This makes 95% intervals hold about 95%."""
_MOST_VARIANCE = 0.5  # beyond this, a mean would rest on the far tail
_MOST_CASES = 1e12
_RECENT_MONTHS = 36
_SEASON_MONTHS = 60  # a season drifts, and is given as it was in the middle of these last months


@dataclass(frozen=True)
class Drawn:
    """What the model adds to one place's counts."""

    central: np.ndarray
    """By month: the mean of a past month, so that filled totals are unbiased, and the median of one to come."""
    cases: np.ndarray
    """Draws × months."""
    season: np.ndarray
    """Draws × 12: the cases in each month of a usual year."""

    def __add__(self, other: "Drawn") -> "Drawn":
        return Drawn(self.central + other.central, self.cases + other.cases, self.season + other.season)


def draw_units(
    panel: Panel, fitted: MonthsFit, uncounted: np.ndarray, shift: np.ndarray, count: int, streams: Streams
) -> Iterator[tuple[int, Drawn]]:
    """Each unit's draws, a parent's units together.

    `uncounted` is the share of each unit's months to draw, and may run past the panel. `shift` adds to their log means.
    """
    months = uncounted.shape[1]
    correlations = prior.correlations(months, season_of=panel.months - min(panel.months, _SEASON_MONTHS) // 2)
    posterior = Posterior(fitted.seen.lengthened(months + 12), panel.parent, fitted.variances, correlations, months)
    wanted = np.pad(uncounted > 0, ((0, 0), (0, 12)), constant_values=True)
    past_variance = padded(fitted.left_out.variance, months, 0.0)
    recent_year = 12 * fitted.left_out.cases[:, -_RECENT_MONTHS:].mean(axis=1)
    for paths in posterior.paths(wanted, count, streams):
        unit = paths.unit
        drawn_months = paths.points[:-12]
        logs = paths.logs[:, :-12] + shift[unit, drawn_months]
        median = logs.mean(axis=0)
        means = np.exp(median + _WIDENING * (logs - median)).clip(max=_MOST_CASES)
        skew = past_variance[unit, drawn_months].clip(max=_MOST_VARIANCE) / 2
        share = uncounted[unit, drawn_months]
        central = np.zeros(months)
        central[drawn_months] = share * np.exp(median + skew)
        cases = np.zeros((count, months))
        cases[:, drawn_months] = streams.units[unit].poisson(share * means)
        yield unit, Drawn(central, cases, recent_year[unit] * softmax(paths.logs[:, -12:], axis=1))


def with_sums(units: Iterator[tuple[int, Drawn]], holders: np.ndarray) -> Iterator[tuple[int, Drawn]]:
    """The same, and each place that holds units once its last has been drawn, so that few are in memory.

    `holders` is units × tiers of the places' numbers, which follow the units', or -1.
    """
    awaited = np.bincount(holders[holders >= 0])
    sums: dict[int, Drawn] = {}
    for unit, drawn in units:
        yield unit, drawn
        for place in holders[unit][holders[unit] >= 0]:
            sums[place] = sums[place] + drawn if place in sums else drawn
            awaited[place] -= 1
            if not awaited[place]:
                yield int(place), sums.pop(place)
