"""Deaths where reports are the source: an ensemble of fatality models (after Weiss et al. 2019, 2.2.2).

The paper's ensemble is not specified, and this is not it. Each model here regresses log deaths per case on some of
the terms, so their weighted mean is one more set of coefficients. `likelihood` and `stacking` each find the weights.
"""

from dataclasses import dataclass

import numpy as np

from malariacube.models import random
from malariacube.models.conversion import pf_prevalence

CONDITIONS = ("education", "drug_access", "health_access")
OPTIONAL = ("vivax_share", "under5_share")
COVARIATES = ("prevalence", "incidence", *CONDITIONS, *OPTIONAL)
FOLDS = 5
FEWEST_UNITS = 10
_MOST_VIVAX = 0.99


def covariates(incidence: np.ndarray, conditions: np.ndarray) -> np.ndarray:
    """`COVARIATES` along a last axis, from `CONDITIONS` and `OPTIONAL` along theirs. NaN is unknown.

    As in the paper, prevalence is that of the unit's mean incidence. The share of P. vivax enters as the log of all
    cases per P. falciparum case.
    """
    levels = np.stack([pf_prevalence(incidence), np.log(np.maximum(incidence, 1e-9))], axis=-1)
    values = np.concatenate([levels, np.broadcast_to(conditions, (*incidence.shape, conditions.shape[-1]))], axis=-1)
    vivax = COVARIATES.index("vivax_share")
    values[..., vivax] = -np.log1p(-np.minimum(values[..., vivax], _MOST_VIVAX))
    return values


@dataclass(frozen=True)
class DeathTraining:
    """Unit-years with cases."""

    unit: np.ndarray
    year: np.ndarray
    region: np.ndarray
    """Empty text where it is unknown."""
    cases: np.ndarray
    deaths: np.ndarray
    covariates: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "DeathTraining":
        return DeathTraining(**{name: values[rows] for name, values in vars(self).items()})

    def folds(self) -> list[np.ndarray]:
        """A unit's years are held out together, as they are much alike."""
        fold = np.unique(self.unit, return_inverse=True)[1] % FOLDS
        return [fold == k for k in range(FOLDS)]

    def bootstrap(self, seed: int, replicates: int) -> np.ndarray:
        """Replicates × rows of weights, from a Bayesian bootstrap of the units."""
        units, index = np.unique(self.unit, return_inverse=True)
        keys = np.array([random.key(unit) for unit in units])
        members = np.arange(1, replicates + 1)
        return -np.log(random.uniform(random.key(seed, "deaths bootstrap"), members, keys))[:, index]

    def scaling(self) -> np.ndarray:
        """The covariates' least, greatest, mean and SD. One that no row has is held at 0."""
        known = np.where(np.isnan(self.covariates).all(axis=0), 0, self.covariates)
        least, most, mean, sd = (summary(known, axis=0) for summary in (np.nanmin, np.nanmax, np.nanmean, np.nanstd))
        return np.array([least, most, mean, np.maximum(sd, 1e-12)])


@dataclass(frozen=True)
class FatalityEnsemble:
    scaling: np.ndarray
    regions: np.ndarray
    """The names of the regions that have an effect."""
    terms: np.ndarray
    """Models × the columns of `design`: which each model has. The first model is a constant fatality."""
    weights: np.ndarray
    errors: np.ndarray
    """Each model's out-of-sample `log_error`."""
    coefficients: np.ndarray
    """Members × columns. The central member is the models' weighted mean."""
    unit_sd: np.ndarray
    """Of the log fatality that the covariates do not explain."""

    def log_fatality(self, covariates: np.ndarray, region: np.ndarray) -> np.ndarray:
        """Members × units, from the units' covariates, which may have members first, and their regions."""
        return (design(covariates, region, self.scaling, self.regions) * self.coefficients[:, None, :]).sum(axis=-1)

    def model_names(self) -> list[str]:
        return [" + ".join(dict.fromkeys(self._columns[chosen])) for chosen in self.terms]

    def uses(self, name: str) -> bool:
        """Whether a model with any weight has this covariate, or `region`."""
        return name in self._columns[self.terms[self.weights > 0].any(axis=0)]

    @property
    def _columns(self) -> np.ndarray:
        squares = [f"{name}²" for name in COVARIATES]
        return np.array(["constant", *COVARIATES, *squares, *["region"] * len(self.regions)])


def design(covariates: np.ndarray, region: np.ndarray, scaling: np.ndarray, regions: np.ndarray) -> np.ndarray:
    """The intercept, the covariates, their squares and the regions, along a last axis.

    Covariates are held to the range that was seen, so that no square runs away. An unknown one has no effect.
    """
    z = (np.clip(covariates, scaling[0], scaling[1]) - scaling[2]) / scaling[3]
    in_region = np.broadcast_to(region[:, None] == regions, (*z.shape[:-1], len(regions)))
    return np.nan_to_num(np.concatenate([np.ones((*z.shape[:-1], 1)), z, z * z - 1, in_region], axis=-1))


def log_ratio(deaths: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """With half a death added to each side."""
    return np.log((deaths + 0.5) / (predicted + 0.5))


def log_error(predicted: np.ndarray, deaths: np.ndarray) -> np.ndarray:
    """The root mean square of the log ratios along the last axis."""
    return np.sqrt((log_ratio(deaths, predicted) ** 2).mean(axis=-1))
