"""How parasite prevalence varies with age (Smith et al. 2007; Weiss et al. 2019, 1.2.2; Battle et al. 2019, 1.2.6)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

OLDEST = 85
"""Older people count as 84 years old."""

# The share of surveyed people in each year of age, as in the Malaria Atlas Project's `malariaAtlas` package.
# fmt: off
_UNDER_30 = (
    0.03916203, 0.04464933, 0.0464907, 0.04703639, 0.04468962, 0.04430289, 0.04088593, 0.04048751, 0.0385978,
    0.03586601, 0.03665516, 0.02850493, 0.03038655, 0.02493861, 0.02169105, 0.01506840, 0.01481482, 0.01519726,
    0.01474023, 0.01553814, 0.01193805, 0.01220409, 0.01202119, 0.01202534, 0.01283806, 0.01083728, 0.01095784,
    0.01092874, 0.01067932, 0.01137331,
)
# fmt: on
_BY_FIVE_YEARS = (0.01035001, 0.008342426, 0.00660059, 0.004597861, 0.003960774, 0.003045687, 0.002761077)
AGE_WEIGHTS = np.concatenate([_UNDER_30, np.repeat(_BY_FIVE_YEARS, 5), np.full(20, 0.001275367)])


@dataclass(frozen=True)
class AgeCurve:
    """Prevalence rises at the rate `rise`. From the age `onset`, tests miss a share that grows towards `decline`."""

    rise: float
    decline: float
    decline_rate: float
    onset: float

    def prevalence(self, age: np.ndarray) -> np.ndarray:
        detected = np.minimum(1, np.exp(-self.decline_rate * (age - self.onset)))
        return -np.expm1(-self.rise * age) * (1 - self.decline * (1 - detected))


CURVES = {"pf": AgeCurve(1.807675, 0.446326, 0.070376, 9.422033), "pv": AgeCurve(0.947, 0.773, 0.208, 6.66)}
STANDARD_AGES = {"pf": (2, 10), "pv": (1, OLDEST)}
"""The ages that each species' standard prevalence refers to."""


def age_factor(species: str, lower: ArrayLike, upper: ArrayLike, curve: AgeCurve | None = None) -> np.ndarray:
    """The weighted mean of the age curve over the ages [lower, upper), in years. Prevalence is proportional to it.

    A year that the range covers in part counts in proportion, and a range of no width is the year that holds it.
    """
    low, high = np.broadcast_arrays(np.asarray(lower, float), np.asarray(upper, float))
    if not np.all((low >= 0) & (high >= low)):
        raise ValueError("an age range must start at 0 or above, and end no earlier than it starts")
    years = np.arange(OLDEST)
    low, high = np.minimum(low, OLDEST)[..., None], np.minimum(high, OLDEST)[..., None]
    covered = np.maximum(np.minimum(high, years + 1) - np.maximum(low, years), 0)
    weights = AGE_WEIGHTS * np.where(high > low, covered, years == np.minimum(np.floor(low), OLDEST - 1))
    return np.asarray(weights @ (curve or CURVES[species]).prevalence(years + 0.5) / weights.sum(axis=-1))


def relative_to_standard(species: str, lower: ArrayLike, upper: ArrayLike, curve: AgeCurve | None = None) -> np.ndarray:
    """Prevalence at the ages [lower, upper) over prevalence at the species' standard ages."""
    return age_factor(species, lower, upper, curve) / age_factor(species, *STANDARD_AGES[species], curve)
