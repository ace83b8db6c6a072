"""One year's reported or estimated cases, and draws of them."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv, ndtri

from malariacube.models import random

_Z95 = 1.959964


@dataclass(frozen=True)
class Counts:
    """Cases of some units of a region. Bounds are NaN where there are none."""

    unit: np.ndarray
    cases: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    raked: np.ndarray
    """Whether the maps must meet the row's total."""
    series: np.ndarray
    """Rows × draws of a time series, with NaN in rows that have none. Replicate k takes draw k."""

    def __len__(self) -> int:
        return len(self.unit)

    def __getitem__(self, rows: np.ndarray) -> "Counts":
        return Counts(**{name: values[rows] for name, values in vars(self).items()})

    @property
    def has_own_error(self) -> np.ndarray:
        return np.isfinite(self.lower) | np.isfinite(self.series).any(axis=1)

    def log_sd(self) -> np.ndarray:
        """σ of the log count from the bounds, floored at half a case. Equal bounds take the least other σ."""
        sd = np.log(np.maximum(self.upper, 0.5) / np.maximum(self.lower, 0.5)) / 3.92
        return np.where(sd == 0, sd[sd > 0].min() if (sd > 0).any() else np.nan, sd)

    def draw(self, purpose: np.uint64, members: np.ndarray, unit_keys: np.ndarray) -> np.ndarray:
        """Members × rows: from the series, else from the bounds, else from the count's Poisson error."""
        chance = random.uniform(purpose, members, unit_keys[self.unit])
        draws = np.where(np.isfinite(self.lower), self._between_bounds(chance), gammaincinv(self.cases + 0.5, chance))
        if self.series.shape[1]:
            from_series = self.series[:, (members - 1) % self.series.shape[1]].T
            draws = np.where(np.isfinite(from_series), from_series, draws)
        return np.where(members[:, None] == 0, self.cases, draws)

    def _between_bounds(self, chance: np.ndarray) -> np.ndarray:
        """A lognormal on each side of the estimate, with the bounds as its 95% limits; a normal beside a zero."""
        z = ndtri(chance) / _Z95
        bound, reach = np.where(z < 0, self.lower, self.upper), np.abs(z)
        positive = (bound > 0) & (self.cases > 0)
        ratio = np.divide(bound, self.cases, out=np.ones_like(bound), where=positive)
        return np.where(positive, self.cases * ratio**reach, np.maximum(self.cases + reach * (bound - self.cases), 0))
