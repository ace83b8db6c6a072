"""Where each patch's cases are heading if nothing new is done: their level, trend and spread, learnt from the past.

All is on the scale of log(cases + 1). The constants were chosen on other countries than those in the scorecard.

The trend is four parts that of all patches and one part the patch's own, and shrinks to nothing where the years
disagree about it. The variance of a patch's yearly change is its own, pooled with that of the others. Errors have
Student's t distribution with 5 degrees of freedom, and a variance that grows as the years ahead to the power 1.4. Large
rises are damped, and spread no further after four years, as real cases fall much further than they rise. Patches share
their errors as far as they did in the past.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.stats import rankdata
from scipy.stats import t as student

from malariacube.features.transmission.metcap.member import recency
from malariacube.models.random import key, normal
from malariacube.schemas.scenario import CalibrationSettings

_OWN_TREND = 0.2
"""The weight of a patch's own trend, against that of all patches."""
_LARGEST_CHANGE = 1.0
"""A year's change counts towards a trend up to this size, so that one outbreak does not make one."""
_FEW_CASES = 10.0
"""The changes of a patch with this many cases count half."""
_USUAL_CHANGE = 0.4
"""The SD of a year's change where the data do not tell."""
_BORROWED_YEARS = 3.0
"""A patch's variance leans on that of all patches as if on this many more years."""
_TAILS = 5
"""The degrees of freedom of the errors, whose tails are heavy."""
_SPREADING = 1.4
"""The variance grows as this power of the years ahead, since changes come in runs."""
_STEEP_RISE = 1.5
"""Beyond this, a rise slows down. Over a decade real cases have fallen a thousandfold, but seldom risen twentyfold."""
_LONGEST_RISE = 4
"""After this many years only falls spread further. Rises that went on would also lift the sum of many patches."""
_LEAST_SHARED = 0.2


@dataclass(frozen=True)
class Outlook:
    """Each array is species × patches, and describes the last year of the past."""

    level: np.ndarray
    level_variance: np.ndarray
    trend: np.ndarray
    """The change in a year."""
    change_variance: np.ndarray
    """Of a year's change about the trend."""
    shared: np.ndarray
    """The correlation between two patches' changes, as species × 1."""
    persistence: float

    @classmethod
    def fit(cls, cases: np.ndarray, settings: CalibrationSettings) -> Self:
        """`cases` are years × species × patches, with NaN where unknown."""
        changes, weights = _changes(cases, settings)
        trend = _trend(changes, weights)
        surprises = changes - trend
        variance = _change_variance(surprises, weights)
        level, level_variance = _filtered(cases, trend, variance, settings)
        shared = _shared(surprises / np.sqrt(variance), weights)
        return cls(level, level_variance, trend, variance, shared, settings.trend_persistence)

    def paths(self, seed: int, runs: int, years: int) -> np.ndarray:
        """Cases as runs × years ahead × species × patches. The first run is the median, and the others spread evenly.

        Random walks only set the order of the runs in each patch and year. Their values are evenly spaced quantiles,
        so that a small ensemble's median and interval have no error of sampling.
        """
        ahead = np.arange(1, years + 1)[:, None, None]
        median = self.level + self.trend * np.cumsum(self.persistence**ahead, axis=0)
        chances = (rankdata(self._walks(seed, runs - 1, years), axis=0) - 0.5) / max(runs - 1, 1)
        spreading_years = np.where(chances > 0.5, np.minimum(ahead, _LONGEST_RISE), ahead)
        sd = np.sqrt(self.level_variance + self.change_variance * spreading_years**_SPREADING)
        errors = sd * student.ppf(chances, _TAILS) * np.sqrt(1 - 2 / _TAILS)
        errors = np.minimum(errors, _STEEP_RISE * np.arcsinh(np.maximum(errors, 0) / _STEEP_RISE))
        return np.maximum(np.expm1(np.concatenate([median[None], median + errors])), 0)

    def _walks(self, seed: int, runs: int, years: int) -> np.ndarray:
        """Partly shared by the patches. Years come first among the numbers, so adding years changes no earlier one."""
        species, patches = self.level.shape
        numbers = np.arange(years * species * (patches + 1))
        shocks = normal(key(seed, "metcap", "drift"), np.arange(1, runs + 1), numbers)
        walks = np.cumsum(shocks.reshape(runs, years, species, patches + 1), axis=1)
        return np.sqrt(self.shared) * walks[..., :1] + np.sqrt(1 - self.shared) * walks[..., 1:]


def report_variance(cases: np.ndarray, settings: CalibrationSettings) -> np.ndarray:
    """Of log(reported + 1) about the truth: the error of counting, and the overdispersion beyond it."""
    return settings.error_sd**2 + (cases + 0.5) / (cases + 1.5) ** 2


def _changes(cases: np.ndarray, settings: CalibrationSettings) -> tuple[np.ndarray, np.ndarray]:
    """From each year to the next, with weights that favour recent years and large counts, and are 0 where unknown."""
    changes = np.diff(np.log1p(cases), axis=0)
    size = (cases[1:] + cases[:-1]) / 2
    weights = recency(len(changes), settings)[:, None, None] * size / (size + _FEW_CASES)
    return np.nan_to_num(changes), np.nan_to_num(weights)


def _trend(changes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Mostly that of all patches together. It shrinks to nothing where the years disagree about it."""
    limited = np.clip(changes, -_LARGEST_CHANGE, _LARGEST_CHANGE)
    yearly = _mean(limited, weights, axis=2)
    year_weights = weights.max(axis=2, keepdims=True)
    common = _mean(yearly, year_weights, axis=0)[0]
    years = year_weights.sum(axis=0)
    scatter = (year_weights * (yearly - common) ** 2).sum(axis=0) + (_USUAL_CHANGE / 2) ** 2
    doubt = scatter / np.maximum(years, 1e-9) ** 2
    of_patch = (weights * limited).sum(axis=0) / (weights.sum(axis=0) + 1)
    return ((1 - _OWN_TREND) * common + _OWN_TREND * of_patch) * common**2 / (common**2 + doubt)


def _change_variance(surprises: np.ndarray, weights: np.ndarray) -> np.ndarray:
    squares = (weights * surprises**2).sum(axis=0)
    years = weights.sum(axis=0)
    pooled = (squares.sum(axis=1) + _BORROWED_YEARS * _USUAL_CHANGE**2) / (years.sum(axis=1) + _BORROWED_YEARS)
    return (squares + _BORROWED_YEARS * pooled[:, None]) / (years + _BORROWED_YEARS)


def _filtered(
    cases: np.ndarray, trend: np.ndarray, change_variance: np.ndarray, settings: CalibrationSettings
) -> tuple[np.ndarray, np.ndarray]:
    """The last level and its variance, by a Kalman filter. A year without a count only adds to the variance."""
    level = np.zeros(trend.shape)
    variance = np.full(trend.shape, 1e6)
    for counts in cases:
        level = level + trend
        variance = variance + change_variance
        gain = np.nan_to_num(variance / (variance + report_variance(counts, settings)))
        level = level + gain * np.nan_to_num(np.log1p(counts) - level)
        variance = (1 - gain) * variance
    return level, np.where(np.isnan(cases).all(axis=0), 0, variance)


def _shared(standardised: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The mean product of two patches' changes in one year, over the mean square."""
    weighted = weights * standardised
    both = (0, 2)
    products = (weighted.sum(axis=2) ** 2).sum(axis=0) - (weighted**2).sum(axis=both)
    pairs = (weights.sum(axis=2) ** 2).sum(axis=0) - (weights**2).sum(axis=both)
    square = _mean(standardised**2, weights, axis=both).ravel()
    return np.clip(products / np.maximum(pairs * square, 1e-9), _LEAST_SHARED, 1)[:, None]


def _mean(values: np.ndarray, weights: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    return (weights * values).sum(axis, keepdims=True) / np.maximum(weights.sum(axis, keepdims=True), 1e-9)
