"""One year's reported or estimated cases, and draws of them."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtri

from malariacube.models import random
from malariacube.models.maps.gamma import gamma_quantiles

_Z95 = 1.959964


@dataclass(frozen=True)
class Counts:
    """Cases of some units of a region. Bounds are NaN where there are none."""

    unit: np.ndarray
    cases: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    raked: np.ndarray
    """Whether the row is one of the coarsest totals, which the maps meet exactly."""
    series: np.ndarray
    """Rows × draws of a time series, with NaN in rows that have none. Replicate k takes draw k."""
    pattern: np.ndarray = field(default_factory=lambda: np.zeros(0, bool))
    """Whether the row gives cases only up to an unknown factor, which its parent's pattern rows of the year share."""

    def __post_init__(self) -> None:
        if not len(self.pattern):
            object.__setattr__(self, "pattern", np.zeros(len(self.unit), bool))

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
        bounded = np.isfinite(self.lower)
        draws = np.empty(chance.shape)
        draws[:, bounded] = self[bounded].between_bounds(ndtri(chance[:, bounded]))
        draws[:, ~bounded] = gamma_quantiles(self.cases[~bounded] + 0.5, chance[:, ~bounded])
        return np.where(members[:, None] == 0, self.cases, self.or_series(draws, members))

    def or_series(self, draws: np.ndarray, members: np.ndarray) -> np.ndarray:
        """Members × rows of draws, with those of its series for each row that has one."""
        if not self.series.shape[1]:
            return draws
        from_series = self.series[:, (members - 1) % self.series.shape[1]].T
        return np.where(np.isfinite(from_series), from_series, draws)

    def between_bounds(self, normal: np.ndarray) -> np.ndarray:
        """A lognormal on each side of the estimate, with the bounds as its 95% limits; a normal beside a zero."""
        z = normal / _Z95
        bound = np.where(z < 0, self.lower, self.upper)
        reach = np.abs(z)
        positive = (bound > 0) & (self.cases > 0)
        ratio = np.divide(bound, self.cases, out=np.ones_like(bound), where=positive)
        return np.where(positive, self.cases * ratio**reach, np.maximum(self.cases + reach * (bound - self.cases), 0))
