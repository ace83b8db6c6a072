"""What a binomial model predicts of prevalence, where its logit is normal."""

from collections.abc import Callable

import numpy as np
from scipy.special import expit

from malariacube.models.conversion import pf_incidence

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(32)
_LOGITS = np.linspace(-30, 12, 4201)


def mean_of(function: Callable[[np.ndarray], np.ndarray], mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The mean of a function of prevalence whose logit is normal, by Gauss-Hermite quadrature."""
    sd = np.sqrt(variance)
    total = np.zeros(len(mean))
    for node, weight in zip(_NODES, _WEIGHTS / _WEIGHTS.sum(), strict=True):
        total += weight * function(expit(mean + node * sd))
    return total


def mean_prevalence(mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return mean_of(lambda prevalence: prevalence, mean, variance)


def central_prevalence(mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The P. falciparum prevalence p with `p · I(p) = mean prevalence · mean incidence`.

    Incidence is concave in prevalence, so no one value gives both means. This one lies as far below the
    first as its incidence lies above the second, and is the mean itself where prevalence is low or certain.
    """
    product = mean_prevalence(mean, variance) * mean_of(pf_incidence, mean, variance)
    tried = expit(_LOGITS)
    return expit(np.interp(np.log(product + 1e-300), np.log(tried * pf_incidence(tried)), _LOGITS))
