"""The ensemble of `calibrated`: a few simple models, weighted so that their mean predicts held-out units best.

Each is a ridge regression of log deaths, in which a unit counts once however many years it has.

The models are a constant; each covariate alone, with and without its square; and all together. Each also comes with
regions, partly pooled. On WHO's estimates, neither regions, the species mix nor the age of cases help.
"""

import numpy as np
from scipy.optimize import nnls

from malariacube.features.deaths.anchor_model import counting_variance
from malariacube.features.deaths.ensemble_model import (
    COVARIATES,
    DeathTraining,
    FatalityEnsemble,
    design,
    log_error,
    log_ratio,
)

_SLOPE_SD = 0.3
"""The prior SD of a standardised covariate's slope."""
_REGION_SD = 0.2
"""The prior SD of a region's effect, which pools a region of few units towards the whole."""
_USUAL_SD = 0.4
"""Of a unit's log fatality about the model. It only sets how far small counts and the priors weigh."""


def fit_by_stacking(
    data: DeathTraining, seed: int = 0, replicates: int = 0, constant_only: bool = False
) -> FatalityEnsemble:
    """Each replicate refits the models to a bootstrap of the units."""
    scaling = data.scaling()
    regions = np.setdiff1d(data.region, [""])
    columns = design(data.covariates, data.region, scaling, regions)
    terms = _terms(scaling, len(regions))
    held_out = np.empty((len(terms), len(data.cases)))
    for fold in data.folds():
        held_out[:, fold] = _regress(columns[~fold], data[~fold], terms) @ columns[fold].T
    predicted = data.cases * np.exp(held_out)
    weights = np.eye(len(terms))[0] if constant_only else _stack(log_ratio(data.deaths, predicted), _precision(data))

    used = weights > 0
    row_weights = [np.ones(len(data.cases)), *data.bootstrap(seed, replicates)]
    coefficients = np.array([weights[used] @ _regress(columns, data, terms[used], rows) for rows in row_weights])
    unit_sd = _unit_sd(data.deaths, data.cases * np.exp(weights @ held_out))
    return FatalityEnsemble(scaling, regions, terms, weights, log_error(predicted, data.deaths), coefficients, unit_sd)


def _terms(scaling: np.ndarray, regions: int) -> np.ndarray:
    """The constant, each covariate with and without its square, and all together; each also with regions."""
    varies = scaling[1] > scaling[0]
    none = np.zeros_like(varies)
    singles = np.eye(len(COVARIATES), dtype=bool)[varies]
    choices = [(none, none), *((one, square) for one in singles for square in (none, one)), (varies, none)]
    return np.array(
        [
            np.concatenate([[True], linear, squared, np.full(regions, by_region)])
            for by_region in (False, True)[: 1 + (regions > 1)]
            for linear, squared in choices
        ]
    )


def _precision(data: DeathTraining) -> np.ndarray:
    """Of each row's log ratio. It goes by the deaths that a constant fatality expects, and so favours no outcome."""
    _, unit, years = np.unique(data.unit, return_inverse=True, return_counts=True)
    return 1 / (years[unit] * _USUAL_SD**2 + counting_variance(data.cases * _pooled(data)))


def _pooled(data: DeathTraining) -> float:
    return float((data.deaths.sum() + 0.5) / data.cases.sum())


def _regress(
    columns: np.ndarray, data: DeathTraining, terms: np.ndarray, weight: np.ndarray | float = 1.0
) -> np.ndarray:
    """Models × columns, by Gauss-Newton steps on all the models at once."""
    size = columns.shape[1]
    slopes = 2 * len(COVARIATES)
    penalty = np.array([1e-6, *[_SLOPE_SD**-2] * slopes, *[_REGION_SD**-2] * (size - 1 - slopes)])
    precision = weight * _precision(data)
    products = (columns[:, :, None] * columns[:, None, :]).reshape(-1, size**2)
    coefficients = np.zeros(terms.shape)
    coefficients[:, 0] = np.log(_pooled(data))
    for _ in range(50):
        mean = data.cases * np.exp(coefficients @ columns.T)
        slope = mean / (mean + 0.5)
        gradient = (precision * slope * log_ratio(data.deaths, mean)) @ columns - penalty * coefficients
        curvature = ((precision * slope**2) @ products).reshape(-1, size, size) * terms[:, :, None] * terms[:, None, :]
        step = np.linalg.solve(curvature + np.diag(penalty), (gradient * terms)[..., None])[..., 0]
        coefficients += step / np.maximum(np.abs(step @ columns.T).max(axis=1, keepdims=True), 1)
        if np.abs(step).max() < 1e-5:
            break
    return coefficients


def _stack(errors: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """The weights, none negative and adding up to 1, whose mean of the models' errors has the least squares."""
    weighted = (errors * np.sqrt(precision / precision.sum())).T
    # With a row that asks for a sum of 1, the least squares differ from those on the simplex only by a factor.
    weights = nnls(np.vstack([weighted, np.ones(len(errors))]), np.append(np.zeros(len(weighted)), 1))[0]
    return weights / weights.sum()


def _unit_sd(deaths: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """The likeliest SD of the held-out log ratios, beyond that of counting."""
    candidates = np.geomspace(0.01, 3, 200)
    variance = candidates[:, None] ** 2 + counting_variance(predicted)
    return np.asarray(
        candidates[(np.log(variance) + log_ratio(deaths, predicted) ** 2 / variance).sum(axis=1).argmin()]
    )
