"""The ensemble of `published`: every subset of the paper's five covariates, weighted by its held-out likelihood.

The covariates are prevalence, log incidence, education, drug access and health-system access, with and without squares.
A replicate draws one of the 63 models, and refits it to a bootstrap of the units.
"""

import itertools

import numpy as np

from malariacube.features.deaths.ensemble_model import (
    COVARIATES,
    OPTIONAL,
    DeathTraining,
    FatalityEnsemble,
    design,
    log_error,
)
from malariacube.models import random

_SIZE = 2.0  # of the negative binomial: it keeps countries with many deaths from outweighing all others
_RIDGE = 1.0


def _terms() -> np.ndarray:
    """Each subset without squares, and then each but the empty one with them."""
    choices = [(False,) if name in OPTIONAL else (False, True) for name in COVARIATES]
    subsets = np.array(list(itertools.product(*choices)))
    intercept = np.ones(len(subsets), bool)
    linear, squared = (np.column_stack([intercept, subsets, subsets & squares]) for squares in (False, True))
    return np.vstack([linear, squared[1:]])


def fit_by_likelihood(data: DeathTraining, seed: int = 0, replicates: int = 0) -> FatalityEnsemble:
    """Each replicate is one model, drawn by weight and refitted to a bootstrap of the units."""
    scaling = data.scaling()
    regions = np.empty(0, str)
    terms = _terms()
    columns = design(data.covariates, data.region, scaling, regions)
    held_out = np.empty((len(terms), len(data.cases)))
    for fold in data.folds():
        held_out[:, fold] = regress(columns[~fold], data[~fold], terms) @ columns[fold].T
    errors = log_error(data.cases * np.exp(held_out), data.deaths)
    # The normal likelihood of the held-out errors, with each unit as one observation.
    weights = ((errors.min() + 1e-9) / (errors + 1e-9)) ** len(np.unique(data.unit))
    weights /= weights.sum()

    chance = random.uniform(random.key(seed, "deaths model"), np.arange(1, replicates + 1), np.zeros(1))[:, 0]
    chosen = np.minimum(np.searchsorted(np.cumsum(weights), chance), len(terms) - 1)
    refitted = regress(columns, data, terms[chosen], data.bootstrap(seed, replicates))
    coefficients = np.array([weights @ regress(columns, data, terms), *refitted])
    unit_sd = log_error(data.cases * np.exp(weights @ held_out), data.deaths)
    return FatalityEnsemble(scaling, regions, terms, weights, errors, coefficients, np.asarray(unit_sd))


def regress(design: np.ndarray, data: DeathTraining, terms: np.ndarray, weight: np.ndarray | float = 1.0) -> np.ndarray:
    """Negative binomial coefficients as models × terms, by Newton steps on all the models at once."""
    size = design.shape[1]
    penalty = np.where(np.arange(size) > 0, _RIDGE, 1e-6)
    products = design[:, :, None] * design[:, None, :]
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
