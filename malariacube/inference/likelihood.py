"""Likelihoods of one observation each, with its own normal effect profiled out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import expit, log_expit, wrightomega, xlogy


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

    def determinant_slope(self, leverage: np.ndarray) -> np.ndarray:
        """d (volume + half the Hessian's log determinant) / dℓ, where `leverage` is the posterior variance of ℓ."""
        return self.volume_slope + leverage * self.curvature_slope / 2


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

    def draw_log_mean(self, predictor: np.ndarray, variance: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """ℓ + v, with v drawn from the normal approximation to its posterior."""
        log_mean = self.log_mean(predictor, variance)
        return log_mean + (np.exp(log_mean) + 1 / variance) ** -0.5 * normals

    def terms(self, predictor: np.ndarray, variance: np.ndarray) -> LikelihoodTerms:
        log_mean = self.log_mean(predictor, variance)
        mean = np.exp(log_mean)
        deviance = mean - self.counts + xlogy(self.counts, self.counts) - self.counts * log_mean
        return LikelihoodTerms.profiled(deviance, log_mean - predictor, variance, mean, mean)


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
        stacked = [vars(likelihood.terms(values, variances)) for (likelihood, _), values, variances in pieces]
        return LikelihoodTerms(**{name: np.concatenate([terms[name] for terms in stacked]) for name in stacked[0]})
