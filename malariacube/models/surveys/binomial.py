"""The binomial likelihood with a normal effect on the logit scale, and what it predicts."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit, xlogy

from malariacube.inference.likelihood import LikelihoodTerms
from malariacube.models.conversion import pf_incidence

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(32)
_LOGITS = np.linspace(-30, 12, 4201)


@dataclass(frozen=True)
class BinomialLogitnormal:
    """`positive ~ Binomial(examined, expit(ℓ + v))` with `v ~ N(0, variance)`. Counts may have fractions."""

    positive: np.ndarray
    examined: np.ndarray

    def effect(self, predictor: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """The mode of v. Newton steps from the logistic curve's inflection never overshoot it."""
        effect = -predictor
        for _ in range(100):
            share = expit(predictor + effect)
            miss = effect - variance * (self.positive - self.examined * share)
            step = miss / (1 + variance * self.examined * share * (1 - share))
            effect = effect - step
            if np.abs(step).max(initial=0) < 1e-10:
                break
        return effect

    def terms(self, predictor: np.ndarray, variance: np.ndarray) -> LikelihoodTerms:
        effect = self.effect(predictor, variance)
        negative = self.examined - self.positive
        logit = predictor + effect
        best = xlogy(self.positive, self.positive / self.examined) + xlogy(negative, negative / self.examined)
        deviance = best - self.positive * log_expit(logit) - negative * log_expit(-logit)
        second = self.examined * expit(logit) * expit(-logit)
        return LikelihoodTerms.profiled(deviance, effect, variance, second, second * (1 - 2 * expit(logit)))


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
