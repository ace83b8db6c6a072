"""What a unit's own deaths in some years say of its fatality in others.

The unit's departure from a model, in log deaths per case, wanders like a random walk. Its level is left almost free,
because a few countries differ tenfold from any model and stay so.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

_YEARLY_SD = 0.25
_LEVEL_SD = 2.0
_LEAST_DEATHS = 0.1
"""Added to each side of a ratio, so that years without a death count."""


def counting_variance(deaths: np.ndarray) -> np.ndarray:
    """Of log(deaths + ½), for a Poisson count."""
    return (deaths + 0.25) / (deaths + 0.75) ** 2


class KnownYear(NamedTuple):
    """A unit's deaths in each member: as they are known, and as the model has them."""

    deaths: np.ndarray
    modelled: np.ndarray


@dataclass(frozen=True)
class Anchor:
    weights: np.ndarray
    """Known years × the years asked for."""
    sd: np.ndarray
    """Of the departure in each year asked for."""

    @classmethod
    def of(cls, known_years: np.ndarray, deaths: np.ndarray, years: np.ndarray) -> Self:
        between = _covariance(known_years, years)
        weights = np.linalg.solve(_covariance(known_years, known_years) + np.diag(counting_variance(deaths)), between)
        return cls(weights, np.sqrt(np.maximum(_LEVEL_SD**2 - (weights * between).sum(axis=0), 0)))

    def departure(self, deaths: np.ndarray, modelled: np.ndarray) -> np.ndarray:
        """In each year asked for, from the deaths and a model's in the known years. All may have members first."""
        return np.log((deaths + _LEAST_DEATHS) / (modelled + _LEAST_DEATHS)) @ self.weights


def _covariance(years: np.ndarray, others: np.ndarray) -> np.ndarray:
    return _LEVEL_SD**2 * np.exp(-np.abs(years[:, None] - others) * (_YEARLY_SD / _LEVEL_SD) ** 2 / 2)
