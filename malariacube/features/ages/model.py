"""Incidence and prevalence in three age bins (Weiss et al. 2019, 1.2.2)."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from malariacube.inference.kernels import f32, kernel, reads, writes
from malariacube.models.maps.curves import read_curve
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
        shares = np.ascontiguousarray(self.shares_on(rates.pieces.owner, rates.year))
        key = "relative incidence", self.risks.tobytes(), shares.tobytes()
        if key not in rates.derived:
            passed = np.count_nonzero(self.risks[0].astype(np.float32) < rates.prevalence.max(initial=0))
            risks = np.ascontiguousarray(self.risks[:, : passed + 1], np.float32)  # later knots would change nothing
            rates.derived[key] = np.empty((3, *rates.prevalence.shape), np.float32)
            _relative_incidence(rates.prevalence, risks, shares, rates.derived[key])
        return list(rates.derived[key])


@kernel(reads("float32", 2), reads("float32", 2), reads("float32", 2), writes("float32", 3), like_numpy=True)
def _relative_incidence(prevalence: Any, risks: Any, shares: Any, out: Any) -> None:
    per_mean = np.empty(prevalence.shape[1], np.float32)
    first = shares[0]
    second = shares[1]
    third = shares[2]
    for k in range(len(prevalence)):
        for age in range(3):
            read_curve(prevalence[k], risks[0], risks[1 + age], out[age, k])
        young = out[0, k]
        middle = out[1, k]
        old = out[2, k]
        for i in range(len(per_mean)):
            per_mean[i] = f32(1) / (young[i] * first[i] + middle[i] * second[i] + old[i] * third[i])
        for age in range(3):
            risk = out[age, k]
            for i in range(len(per_mean)):
                risk[i] *= per_mean[i]


def prevalence_by_age(species: str, prevalence: np.ndarray) -> list[np.ndarray]:
    """From the species' standard ages to each bin, along the age curve that standardises surveys."""
    by_age = []
    highest = prevalence.max(initial=0)
    for ratio in _prevalence_ratios(species):
        by_age.append(np.minimum(prevalence * ratio, 1) if highest * ratio > 1 else prevalence * ratio)
    return by_age


@cache
def _prevalence_ratios(species: str) -> list[float]:
    return relative_to_standard(species, [0, 5, 15], [5, 15, OLDEST]).tolist()
