"""Fit the model: Poisson counts about a log mean that is a Gaussian process, with heavy tails.

Each count is replaced by a normal observation of its log mean (Laplace's method), whose variance is widened if all the
other counts make it unlikely. The variances are learned by the fixed point of MacKay (1992), in the same rounds.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import wrightomega, xlogy

from malariacube.features.months import prior
from malariacube.features.months.panel import Panel
from malariacube.features.months.posterior import UNSEEN, Observations, Posterior, Smoothed
from malariacube.features.months.prior import UNIT, Variances

_ROUNDS = 6
_ORDINARY_SURPRISE = 2.5
_WEIGHT_OF_USUAL_TIER = 2.0  # in degrees of freedom
_WEIGHT_OF_USUAL_UNIT = 8.0


@dataclass(frozen=True)
class Prediction:
    """Units × months: the normal distribution of the log mean of a whole month, which has not seen that month."""

    mean: np.ndarray
    variance: np.ndarray

    @property
    def cases(self) -> np.ndarray:
        return np.exp(self.mean)

    def surprise(self, panel: Panel) -> np.ndarray:
        """How far each count lies above its prediction, in standard deviations. Zero without a count."""
        cases, exposure = _counts(panel)
        mode = _mode(cases, exposure, self.mean, self.variance)
        fitted = exposure * np.exp(mode)
        deviance = 2 * (xlogy(cases, cases / fitted) - cases + fitted) + (mode - self.mean) ** 2 / self.variance
        return np.sign(mode - self.mean) * np.sqrt(deviance.clip(0)) * panel.reported

    def observations(self, panel: Panel) -> Observations:
        """The normal observation that moves this prediction as each count does, if a wild count moves it little."""
        cases, exposure = _counts(panel)
        excess = ((self.surprise(panel) / _ORDINARY_SURPRISE) ** 2 - 1).clip(0)
        slack = excess * (self.variance + 1 / (1 + np.maximum(cases, exposure * self.cases)))
        mode = _mode(cases, exposure, self.mean, self.variance + slack)
        fitted = (exposure * np.exp(mode)).clip(1e-3)
        value = np.where(panel.reported, mode + cases / fitted - 1, 0.0)
        return Observations(value, np.where(panel.reported, 1 / fitted + slack, UNSEEN))


@dataclass(frozen=True)
class MonthsFit:
    seen: Observations
    variances: Variances
    left_out: Prediction
    """Of each month, from all the others."""


def fit(panel: Panel, start: MonthsFit | None = None) -> MonthsFit:
    """`start` is a fit to much the same counts."""
    seen = start.left_out.observations(panel) if start else first_observations(panel)
    variances = start.variances if start else Variances.usual(len(panel.cases))
    for _ in range(_ROUNDS):
        fitted = refined(panel, seen, variances)
        seen = fitted.seen
        variances = fitted.variances
    return fitted


def refined(panel: Panel, seen: Observations, variances: Variances) -> MonthsFit:
    """One round of the fit."""
    smoothed = Posterior(seen, panel.parent, variances, prior.correlations(panel.months), panel.months).smoothed
    left_out = Prediction(smoothed.mean, smoothed.variance)
    return MonthsFit(left_out.observations(panel), _learned(smoothed, variances), left_out)


def first_observations(panel: Panel) -> Observations:
    cases, exposure = _counts(panel)
    value = np.where(panel.reported, np.log((cases + 0.5) / exposure), 0.0)
    return Observations(value, np.where(panel.reported, 1 / (cases + 0.5), UNSEEN))


def _learned(smoothed: Smoothed, before: Variances) -> Variances:
    """The units' scales take only what the change in their tier leaves, or the two would overshoot in turn."""
    of_tiers = smoothed.of_tiers
    of_units = smoothed.of_units
    usual_squares = _WEIGHT_OF_USUAL_TIER * prior.USUAL_SDS**2
    tiers = (of_tiers.squares + usual_squares) / (of_tiers.freedom + _WEIGHT_OF_USUAL_TIER)
    change = np.average(tiers[UNIT] / before.tiers[UNIT], weights=of_tiers.freedom[UNIT].clip(1e-9))
    unit_scale = (of_units.squares / change + _WEIGHT_OF_USUAL_UNIT) / (of_units.freedom + _WEIGHT_OF_USUAL_UNIT)
    return Variances(tiers, unit_scale)


def _counts(panel: Panel) -> tuple[np.ndarray, np.ndarray]:
    """The counts and the shares of a month that they cover, with harmless numbers where there is none."""
    return np.where(panel.reported, panel.cases, 0.0), np.where(panel.reported, panel.covered, 1.0)


def _mode(cases: np.ndarray, exposure: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The likeliest log mean x, which solves cases − exposure·eˣ = (x − mean) / variance."""
    reach = mean + variance * cases
    return reach - wrightomega(reach + np.log(variance * exposure))
