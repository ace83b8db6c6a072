"""Likelihoods of one observation each, with its own normal effect profiled out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import wrightomega, xlogy


@dataclass(frozen=True)
class LikelihoodTerms:
    """Each observation's part in the posterior, at its predictor ℓ and its effect's mode."""

    loss: np.ndarray
    """The negative log density of the observation and its effect, less constants and log variances."""
    score: np.ndarray
    """-d loss / dℓ."""
    curvature: np.ndarray
    """d² loss / dℓ²."""
    volume: np.ndarray
    """What integrating the effect out adds to the loss."""
    curvature_slope: np.ndarray
    """d curvature / dℓ."""
    volume_slope: np.ndarray
    """d volume / dℓ."""

    @classmethod
    def profiled(
        cls, loss: np.ndarray, effect: np.ndarray, variance: np.ndarray, second: np.ndarray, third: np.ndarray
    ) -> "LikelihoodTerms":
        """From a likelihood's loss and its second and third derivatives at ℓ + effect."""
        shrink = 1 / (1 + variance * second)
        return cls(
            loss=loss + effect**2 / (2 * variance),
            score=effect / variance,
            curvature=second * shrink,
            volume=0.5 * np.log1p(variance * second),
            curvature_slope=shrink**3 * third,
            volume_slope=0.5 * variance * shrink**2 * third,
        )


class Likelihood(Protocol):
    def terms(self, predictor: np.ndarray, variance: np.ndarray) -> LikelihoodTerms: ...


@dataclass(frozen=True)
class PoissonLognormal:
    """`count ~ Poisson(exp(ℓ + v))` with `v ~ N(0, variance)`. Counts may have fractions."""

    counts: np.ndarray

    def log_mean(self, predictor: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """ℓ + v at the mode of v, which has a closed form."""
        z = predictor + variance * self.counts + np.log(variance)
        omega = wrightomega(z)
        return np.where(z < 0, z - omega, np.log(np.maximum(omega, 1e-300))) - np.log(variance)

    def terms(self, predictor: np.ndarray, variance: np.ndarray) -> LikelihoodTerms:
        log_mean = self.log_mean(predictor, variance)
        mean = np.exp(log_mean)
        deviance = mean - self.counts + xlogy(self.counts, self.counts) - self.counts * log_mean
        return LikelihoodTerms.profiled(deviance, log_mean - predictor, variance, mean, mean)


@dataclass(frozen=True)
class Lognormal:
    """`log count ~ N(ℓ, variance)`."""

    counts: np.ndarray

    def terms(self, predictor: np.ndarray, variance: np.ndarray) -> LikelihoodTerms:
        residual = np.log(self.counts) - predictor
        zero = np.zeros_like(predictor)
        return LikelihoodTerms(
            residual**2 / (2 * variance), residual / variance, 1 / variance, np.log(variance) / 2, zero, zero
        )


@dataclass(frozen=True)
class Stacked:
    """Several likelihoods in turn, each with its number of observations."""

    parts: Sequence[tuple[Likelihood, int]]

    def terms(self, predictor: np.ndarray, variance: np.ndarray) -> LikelihoodTerms:
        ends = np.cumsum([size for _, size in self.parts])[:-1]
        pieces = zip(self.parts, np.split(predictor, ends), np.split(variance, ends), strict=True)
        each = [vars(likelihood.terms(values, variances)) for (likelihood, _), values, variances in pieces]
        return LikelihoodTerms(**{name: np.concatenate([terms[name] for terms in each]) for name in each[0]})
