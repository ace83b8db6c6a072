"""P. vivax's share of the cases in each year, with its uncertainty, from counts of the cases whose species is known.

The share's error is normal on the logit scale, and its sampling part is binomial. The size of a yearly step of its
drift comes from the unit's own reports, drawn towards the table's median step. A borrowed share is as uncertain as the
region's shares are various. Where the table is too small to show these variances, a step has a standard deviation of
0.3, and a borrowed share one of 2. A `pattern` row is not widened, as an error that all its neighbours share leaves the
pattern as it is.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

DRIFT = 0.3**2
"""The yearly variance of the logit share that is assumed where a table has too few years to show its own."""
SPREAD = 2.0**2
"""The same for the variance between units."""
_Z = 1.959964
_FEWEST = 10  # steps or units from which a variance is estimated
_FIRM = 0.1  # the sampling variance below which a logit share tells of drift
_USUAL_STEPS = 4  # of a unit's own, which weigh as much as the usual drift
_MEDIAN_SQUARE = 0.454936  # of a standard normal


@dataclass(frozen=True)
class Typed:
    """One unit's cases of known species, in the years that have any, which ascend."""

    year: np.ndarray
    pf: np.ndarray
    pv: np.ndarray

    @property
    def logit(self) -> np.ndarray:
        return np.log((self.pv + 0.5) / (self.pf + 0.5))

    @property
    def variance(self) -> np.ndarray:
        return 1 / (self.pv + 0.5) + 1 / (self.pf + 0.5)

    @property
    def squared_steps(self) -> np.ndarray:
        """The squared change of the logit share in a year, between reports that are large enough to show it."""
        firm = self.variance < _FIRM
        return np.diff(self.logit[firm]) ** 2 / np.diff(self.year[firm])

    def drift(self, usual: float) -> float:
        """The yearly variance of its logit share as a random walk: its own, drawn towards the usual one."""
        return (self.squared_steps.sum() + _USUAL_STEPS * usual) / (len(self.squared_steps) + _USUAL_STEPS)


@dataclass(frozen=True)
class Shares:
    """P. vivax's share in some rows, and the variance of its logit."""

    pv: np.ndarray
    variance: np.ndarray


def usual_drift(units: Iterable[Typed]) -> float:
    """The variance that a year adds to the logit share of a typical unit. The median resists faulty reports."""
    steps = [step for typed in units for step in typed.squared_steps]
    return float(np.median(steps)) / _MEDIAN_SQUARE if len(steps) >= _FEWEST else DRIFT


def reported_shares(typed: Typed, years: np.ndarray, cases: np.ndarray, usual: float) -> Shares:
    """A reported year has its own share. Others lie on the line between reports, or take the nearest.

    A report's sampling error vanishes as its typed cases approach `cases`, the count that is to be split. Drift
    is that of a Brownian bridge between two reports, and of a free walk beyond them.
    """
    typed_cases = typed.pf + typed.pv
    after = np.searchsorted(typed.year, years).clip(max=len(typed.year) - 1)
    before = (np.searchsorted(typed.year, years, side="right") - 1).clip(min=0)
    since = np.abs(years - typed.year[before])
    until = np.abs(typed.year[after] - years)
    distance = np.where(before == after, since, since * until / np.maximum(since + until, 1))
    untyped = np.where(distance == 0, 1 - typed_cases[before] / np.maximum(cases, typed_cases[before]), 1)
    sampling = np.interp(years, typed.year, typed.variance) * untyped
    return Shares(np.interp(years, typed.year, typed.pv / typed_cases), sampling + typed.drift(usual) * distance)


def borrowed_shares(neighbours: Sequence[Typed], rows: int) -> Shares:
    """For a unit with no report: the median of its neighbours' shares, as uncertain as they are various."""
    shares = np.array([typed.pv.sum() / (typed.pf + typed.pv).sum() for typed in neighbours])
    mixed = shares[(shares > 0) & (shares < 1)]
    spread = np.var(logit(mixed), ddof=1) if len(mixed) >= _FEWEST else SPREAD
    return Shares(np.full(rows, np.median(shares)), np.full(rows, spread))


def part(cases: np.ndarray, bounds: np.ndarray, share: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """One species' cases and their lower and upper 95% bounds, as 3 × rows.

    `bounds` is 2 × rows, and NaN for an exact count. The errors of the count and of the share are independent, so
    on each side their logarithms add in squares. A bound that neither of them widens stays NaN.
    """
    known = np.where(np.isnan(bounds), cases, bounds)
    sides = np.array([[-1.0], [1.0]])
    with np.errstate(divide="ignore", invalid="ignore"):
        of_share = np.nan_to_num(np.log(expit(logit(share) + sides * _Z * np.sqrt(variance)) / share))
        widened = cases * share * np.exp(sides * np.hypot(np.log(known / cases), of_share))
    widened = np.where(cases > 0, np.minimum(np.nan_to_num(widened), known[1]), known * share)
    exact = (share == 0) | (np.isnan(bounds[0]) & ((variance == 0) | (share == 1) | (cases == 0)))
    ordered = np.minimum(widened[0], cases * share), np.maximum(widened[1], cases * share)
    return np.array([cases * share, *np.where(exact, np.nan, ordered)])
