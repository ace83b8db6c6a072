"""Deaths where reports are the source: an ensemble of fatality models (after Weiss et al. 2019, 2.2.2).

The paper's ensemble is not specified, and this is not it. Each model here is a negative binomial
regression of deaths, with cases as the exposure, on a subset of the paper's five covariates.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from malariacube.models import random
from malariacube.models.conversion import pf_prevalence

CONDITIONS = ("education", "drug_access", "health_access")
COVARIATES = ("prevalence", "incidence", *CONDITIONS)
FOLDS = 5
FEWEST_UNITS = 10
_SIZE = 2.0  # of the negative binomial: it keeps countries with many deaths from outweighing all others
_RIDGE = 1.0

_SUBSETS = np.array(list(itertools.product([False, True], repeat=len(COVARIATES))))
TERMS = np.vstack(
    [
        np.column_stack([np.ones(len(_SUBSETS), bool), _SUBSETS, _SUBSETS & False]),
        np.column_stack([np.ones(len(_SUBSETS), bool), _SUBSETS, _SUBSETS])[1:],
    ]
)
"""Models × terms: the intercept, the covariates and their squares. The first model is a constant fatality."""


def covariates(incidence: np.ndarray, conditions: np.ndarray) -> np.ndarray:
    """The five covariates along a last axis. As in the paper, prevalence is that of the unit's mean incidence."""
    own = np.stack([pf_prevalence(incidence), np.log(np.maximum(incidence, 1e-9))], axis=-1)
    return np.concatenate([own, np.broadcast_to(conditions, (*incidence.shape, len(CONDITIONS)))], axis=-1)


@dataclass(frozen=True)
class Training:
    """Unit-years with cases."""

    unit: np.ndarray
    cases: np.ndarray
    deaths: np.ndarray
    covariates: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "Training":
        return Training(**{name: values[rows] for name, values in vars(self).items()})

    def folds(self) -> list[np.ndarray]:
        """A unit's years are held out together, as they are much alike."""
        fold = np.unique(self.unit, return_inverse=True)[1] % FOLDS
        return [fold == k for k in range(FOLDS)]


@dataclass(frozen=True)
class FatalityEnsemble:
    scaling: np.ndarray
    """The covariates' least, greatest, mean and SD."""
    weights: np.ndarray
    errors: np.ndarray
    """Each model's out-of-sample `log_error`."""
    coefficients: np.ndarray
    """Members × terms. The central member is the models' weighted mean."""
    unit_sd: np.ndarray
    """Of the log fatality that the covariates do not explain."""

    @classmethod
    def fit(cls, data: Training, seed: int = 0, replicates: int = 0) -> "FatalityEnsemble":
        """Each replicate is one model, drawn by weight and refitted to a Bayesian bootstrap of the units."""
        x = data.covariates
        scaling = np.array([x.min(axis=0), x.max(axis=0), x.mean(axis=0), np.maximum(x.std(axis=0), 1e-12)])
        design, held_out = _design(x, scaling), np.empty((len(TERMS), len(x)))
        for fold in data.folds():
            held_out[:, fold] = _regress(design[~fold], data[~fold], TERMS) @ design[fold].T
        errors = log_error(data.cases * np.exp(held_out), data.deaths)
        units, index = np.unique(data.unit, return_inverse=True)
        # The normal likelihood of the held-out errors, with each unit as one observation.
        weights = ((errors.min() + 1e-9) / (errors + 1e-9)) ** len(units)
        weights /= weights.sum()

        members = np.arange(1, replicates + 1)
        chance = random.uniform(random.key(seed, "deaths model"), members, np.zeros(1))[:, 0]
        chosen = np.minimum(np.searchsorted(np.cumsum(weights), chance), len(TERMS) - 1)
        keys = np.array([random.key(unit) for unit in units])
        resampled = -np.log(random.uniform(random.key(seed, "deaths bootstrap"), members, keys))[:, index]
        coefficients = [weights @ _regress(design, data, TERMS), *_regress(design, data, TERMS[chosen], resampled)]
        unit_sd = log_error(data.cases * np.exp(weights @ held_out), data.deaths)
        return cls(scaling, weights, errors, np.array(coefficients), np.asarray(unit_sd))

    def fatality(self, covariates: np.ndarray, noise: np.ndarray | float = 0.0) -> np.ndarray:
        """Members × units, from members × units × covariates and standard normal noise."""
        predictor = (_design(covariates, self.scaling) * self.coefficients[:, None, :]).sum(axis=-1)
        return np.exp(np.minimum(predictor + self.unit_sd * noise, 0))


def log_error(predicted: np.ndarray, deaths: np.ndarray) -> np.ndarray:
    """The root mean square of log ratios along the last axis, with half a death added to each side."""
    return np.sqrt((np.log((predicted + 0.5) / (deaths + 0.5)) ** 2).mean(axis=-1))


def held_out_deaths(data: Training) -> dict[str, np.ndarray]:
    """Each row's deaths, predicted with neither coefficients nor weights having seen its unit."""
    fatality = {name: np.empty(len(data.cases)) for name in ("ensemble", "constant", "pooled")}
    for fold in data.folds():
        rest = data[~fold]
        fatality["ensemble"][fold] = FatalityEnsemble.fit(rest).fatality(data.covariates[None, fold])[0]
        fatality["constant"][fold] = np.exp(_regress(np.ones((len(rest.cases), 1)), rest, TERMS[:1, :1]).item())
        fatality["pooled"][fold] = rest.deaths.sum() / rest.cases.sum()
    return {name: data.cases * values for name, values in fatality.items()}


def _design(covariates: np.ndarray, scaling: np.ndarray) -> np.ndarray:
    """Covariates are held to the range that was seen, so that no square runs away."""
    z = (np.clip(covariates, scaling[0], scaling[1]) - scaling[2]) / scaling[3]
    return np.concatenate([np.ones((*z.shape[:-1], 1)), z, z * z - 1], axis=-1)


def _regress(design: np.ndarray, data: Training, terms: np.ndarray, weight: np.ndarray | float = 1.0) -> np.ndarray:
    """Models × terms, by Newton steps on all the models at once."""
    size = design.shape[1]
    penalty, products = np.where(np.arange(size) > 0, _RIDGE, 1e-6), design[:, :, None] * design[:, None, :]
    coefficients = np.zeros(terms.shape)
    coefficients[:, 0] = np.log((data.deaths.sum() + 0.5) / data.cases.sum())
    for _ in range(100):
        mean = data.cases * np.exp(coefficients @ design.T)
        damping = weight * _SIZE / (_SIZE + mean)
        gradient = (damping * (data.deaths - mean)) @ design - penalty * coefficients
        curvature = (damping * mean * (_SIZE + data.deaths) / (_SIZE + mean)) @ products.reshape(len(design), -1)
        hessian = curvature.reshape(-1, size, size) * terms[:, :, None] * terms[:, None, :] + np.diag(penalty)
        step = np.linalg.solve(hessian, (gradient * terms)[..., None])[..., 0]
        coefficients += step / np.maximum(np.abs(step @ design.T).max(axis=1, keepdims=True), 1)
        if np.abs(step).max(initial=0) < 1e-7:
            break
    return coefficients
