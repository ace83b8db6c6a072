"""Incidence and prevalence in three age bins (Weiss et al. 2019, 1.2.2)."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from malariacube.models.burden.curves import interpolate
from malariacube.models.maps.ensemble import Rates
from malariacube.models.surveys.ages import OLDEST, relative_to_standard

DEFAULT_RISKS = np.array(
    [
        [0.05, 0.1, 0.2, 0.35, 0.5],
        [0.055, 0.133, 0.354, 0.808, 1.305],
        [0.077, 0.177, 0.387, 0.608, 0.697],
        [0.055, 0.122, 0.210, 0.232, 0.210],
    ]
)
"""PfPR at ages 2–10, then each bin's relative incidence, read off a figure of Cameron et al. (2015)."""


@dataclass(frozen=True)
class AgeSplit:
    """One region's age structure."""

    first_year: int
    shares: np.ndarray
    """Years × bins × units of float32 shares of the people."""
    risks: np.ndarray
    """Laid out as `DEFAULT_RISKS`."""

    def shares_on(self, owner: np.ndarray, year: int) -> np.ndarray:
        """Bins × pieces."""
        return self.shares[year - self.first_year][:, owner]

    def relative_incidence(self, rates: Rates) -> list[np.ndarray]:
        """Each bin's incidence over that of all ages, as members × pieces. The bins' cases add up to all cases."""
        risks = [interpolate(rates.prevalence, self.risks[0], row) for row in self.risks[1:]]
        shares = self.shares_on(rates.pieces.owner, rates.year)
        per_mean = 1 / (risks[0] * shares[0] + risks[1] * shares[1] + risks[2] * shares[2])
        return [np.multiply(risk, per_mean, out=risk) for risk in risks]


def prevalence_by_age(species: str, prevalence: np.ndarray) -> list[np.ndarray]:
    """From the species' standard ages to each bin, along the age curve that standardises surveys."""
    return [np.minimum(prevalence * ratio, 1) for ratio in _prevalence_ratios(species)]


@cache
def _prevalence_ratios(species: str) -> list[float]:
    return relative_to_standard(species, [0, 5, 15], [5, 15, OLDEST]).tolist()
