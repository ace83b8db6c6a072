"""Fit one group of series, and draw from its posterior.

As in the papers' TMB fits, variances get a Laplace approximation. Given them, the series are drawn exactly.
Tobit zeros become Gaussian pseudo-observations by expectation propagation.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize
from scipy.special import expit, log_ndtr

from malariacube.features.surveillance.reports.places import interpolated
from malariacube.features.surveillance.series.energy import energy
from malariacube.features.surveillance.series.structure import Data, moving_average, named, parts, steady_slope
from malariacube.features.surveillance.series.variants import Variant
from malariacube.models import random

NATIONAL = "national"
"""The one covariate whose effect should be positive."""
_FIXED_SD = 0.001
_TOBIT_SOFTNESS = 0.1
_VARIANCE_DRAWS = 50
_TAIL_DEGREES = 5
_LIMITS = ((-14.0, 5.0), (-8.0, 8.0), (-8.0, 8.0))


@dataclass(frozen=True)
class Group:
    """Units that are fitted together. Arrays are units × years, with NaN for the unknown."""

    ids: tuple[str, ...]
    countries: tuple[str, ...]
    """Units of one country share their lasting error."""
    species: str
    cases: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    people: np.ndarray
    covariates: dict[str, np.ndarray]
    select: bool
    """Whether covariates must earn their place."""
    variant: Variant
    st_bw: float = 0.5
    lt_bw: float = 2.5
    accumulated: bool = True
    lasting_error: bool = True
    log_zeta2: float = 0.0
    draws: int = 1000
    seed: int = 1
    lasting_share: np.ndarray | float = np.nan
    """The share of each unit's stated variance that is the same in all years, or NaN where it is to be learned."""
    heavy_tails: bool = False
    trend: np.ndarray | None = None
    """A path of log API by year, around which the units move."""

    def log_api(self, cases: np.ndarray | float) -> np.ndarray:
        return np.log(1000 * cases / np.where(self.people > 0, self.people, np.nan))

    @property
    def log_sd(self) -> np.ndarray:
        """σ from the bounds, and 0 without them. Beside a lower bound of zero, the upper one alone gives it."""
        with np.errstate(divide="ignore", invalid="ignore"):
            two_sided = np.log(self.upper / self.lower) / 3.92
            one_sided = np.log(self.upper / self.cases) / 1.96
        sd = np.nan_to_num(np.where(self.lower > 0, two_sided, one_sided), posinf=0)
        return np.where(self.cases > 0, sd, np.nan)

    @property
    def cutoff(self) -> np.ndarray:
        """Each unit's smallest positive log API, or else that of one case."""
        least = np.fmin.reduce(self.log_api(np.where(self.cases > 0, self.cases, np.nan)), axis=1)
        return np.nan_to_num(np.where(np.isnan(least), np.fmin.reduce(self.log_api(1.0), axis=1), least))[:, None]


@dataclass(frozen=True)
class FittedSeries:
    cases: np.ndarray
    """Draws × units × years."""
    effects: dict[str, float]
    """β of the covariates that were kept, per standard deviation."""


class _Posterior:
    """The Gaussian posterior of log API, given the variances."""

    def __init__(self, data: Data, vector: np.ndarray) -> None:
        by_unit, common, observed = parts(np, data, **named(vector))
        stacked = np.concatenate([data.y[:, :, None], common, by_unit], axis=2) * data.seen[:, :, None]
        white = np.linalg.inv(np.linalg.cholesky(observed)) @ stacked
        y, loadings, gain = np.split(white, [1, 1 + common.shape[2]], axis=2)
        flat = loadings.reshape(-1, common.shape[2])
        self.common_root = np.linalg.inv(np.linalg.cholesky(np.eye(flat.shape[1]) + flat.T @ flat)).T
        self.common_mean = self.common_root @ (self.common_root.T @ (flat.T @ y.ravel()))
        response = common - gain.mT @ loadings
        self.mean = (gain.mT @ y)[:, :, 0] + response @ self.common_mean
        self.response = response @ self.common_root
        self.covariance = by_unit - gain.mT @ gain

    @property
    def variance(self) -> np.ndarray:
        return np.diagonal(self.covariance, axis1=1, axis2=2) + (self.response**2).sum(axis=2)

    def deviations(self, count: int, rng: np.random.Generator) -> np.ndarray:
        values, vectors = np.linalg.eigh(self.covariance)
        root = (vectors * np.sqrt(values.clip(0))[:, None]) @ vectors.mT
        by_unit = root @ rng.standard_normal((*self.mean.shape, count))
        return np.moveaxis(by_unit + self.response @ rng.standard_normal((self.response.shape[2], count)), 2, 0)


def fit(group: Group) -> FittedSeries:
    names = list(group.covariates)
    units, years = group.cases.shape
    data, centre = _data(group)
    censored = (group.cases == 0) & (group.people > 0) & group.variant.tobit
    vector = _mode(data, np.r_[np.repeat([data.gamma, 0, 0], units), data.gamma])
    for _ in range(3 * bool(censored.any())):
        data = _propagate(data, vector, censored, group.cutoff - centre)
        vector = _mode(data, vector)
    kept = _selected(group, data, vector) if group.select else list(range(len(names)))
    if len(kept) < len(names):
        data = _keeping(data, kept)
        vector = _mode(data, vector)
    effects = _Posterior(data, vector).common_mean[years:]
    log_api = centre + _sample(group, data, vector)
    return FittedSeries(_as_cases(group, log_api), {names[column]: float(effects[column]) for column in kept})


def _data(group: Group) -> tuple[Data, np.ndarray]:
    """The model's data, and the prior mean of log API."""
    variant = group.variant
    years = group.cases.shape[1]
    zero = group.cases == 0
    y = group.log_api(np.where(zero, 0.5, group.cases))
    if variant.tobit:
        y = np.where(zero & (group.people > 0), group.cutoff - 1, y)
    seen = np.isfinite(y)
    silent = ~seen.any(axis=1)  # with no data of its own, a unit is taken to be like the others
    centre = np.where(silent, np.nanmean(y) if seen.any() else 0, 0)[:, None]
    centre = centre + (0 if group.trend is None else group.trend)
    stated = np.nan_to_num(group.log_sd) ** 2
    lasting = _known_lasting_share(group)[:, None]
    short, long = (moving_average(years, width, group.accumulated) for width in (group.st_bw, group.lt_bw))
    follows_region = group.trend is not None or (variant.long_term == "shared" and len(set(group.countries)) > 1)
    has_own_slope = group.accumulated and variant.short_term and not variant.autoregressive and not follows_region
    covariates = np.zeros((*y.shape, 8 * (len(group.covariates) // 8 + 1)))  # the columns that are not used stay 0
    for column, values in enumerate(group.covariates.values()):
        swing = values - values.mean(axis=1, keepdims=True)
        covariates[:, :, column] = swing / swing.std() if swing.std() > 1e-9 * np.abs(values).max() else 0
    data = Data(
        y=np.nan_to_num(y - centre),
        seen=seen.astype(float),
        exact_variance=np.where(zero, 1.0, _FIXED_SD**2) + stated * np.nan_to_num(1 - lasting),
        stated_variance=stated * np.isnan(lasting),
        covariates=covariates,
        offset_variance=np.where(silent, 1.5, 10.0) ** 2,
        short=short @ short.T * (variant.short_term and not variant.autoregressive),
        long=long @ long.T * (variant.long_term == "own"),
        slope=steady_slope(years) * has_own_slope,
        shared=long * (variant.long_term == "shared"),
        autoregressive=float(variant.autoregressive),
        misfit=float(not variant.short_term),
        gamma=0.0 if variant.autoregressive else -4.0,
        log_zeta2=0.0 if variant.autoregressive else float(group.log_zeta2),
    )
    return data, centre


def _known_lasting_share(group: Group) -> np.ndarray:
    return np.broadcast_to(group.lasting_share if group.lasting_error else 0.0, len(group.cases))


def _limits(units: int) -> np.ndarray:
    return np.r_[np.repeat(_LIMITS, units, axis=0), [_LIMITS[0]]]


def _mode(data: Data, start: np.ndarray) -> np.ndarray:
    optimum = optimize.minimize(energy, start, (data,), "L-BFGS-B", jac=True, bounds=_limits(len(data.y)), tol=1e-7)
    if not np.isfinite(optimum.fun):
        raise FloatingPointError("the series model has no finite posterior")
    return optimum.x


def _propagate(data: Data, vector: np.ndarray, censored: np.ndarray, cutoff: np.ndarray) -> Data:
    """Update the pseudo-observations that stand for "log API is below the cutoff"."""
    for _ in range(12):
        posterior = _Posterior(data, vector)
        noise = data.misfit * np.exp(vector[: len(data.y), None])
        mean = posterior.mean[censored]
        variance = posterior.variance[censored]
        y = data.y[censored]
        precision = 1 / (data.exact_variance + noise)[censored]
        cavity = 1 / np.maximum(1 / variance - precision, 1e-3)
        centre = cavity * (mean / variance - precision * y)
        scale = np.sqrt(cavity + _TOBIT_SOFTNESS**2)
        z = (np.broadcast_to(cutoff, censored.shape)[censored] - centre) / scale
        hazard = np.exp(-0.5 * z**2 - 0.5 * np.log(2 * np.pi) - log_ndtr(z))
        tilted = cavity * (1 - cavity / scale**2 * hazard * (z + hazard))
        new = np.maximum(1 / tilted - 1 / cavity, 1e-4)
        shift = (centre - cavity * hazard / scale) * (new + 1 / cavity) - centre / cavity
        damped = (precision + new) / 2
        values = data.y.copy()
        variances = data.exact_variance.copy()
        values[censored] = (precision * y + shift) / 2 / damped
        variances[censored] = 1 / damped
        data = data._replace(y=values, exact_variance=variances)
    return data


def _keeping(data: Data, kept: list[int]) -> Data:
    return data._replace(covariates=data.covariates * np.isin(np.arange(data.covariates.shape[2]), kept))


def _selected(group: Group, data: Data, vector: np.ndarray) -> list[int]:
    """Drop the weakest covariate until all are significant at 5% and of the expected sign."""
    signs = np.array([1 if name == NATIONAL else -1 for name in group.covariates])
    kept = list(range(len(signs)))
    years = data.y.shape[1]
    while kept:
        posterior = _Posterior(_keeping(data, kept), vector)
        rows = years + np.array(kept)
        z = signs[kept] * posterior.common_mean[rows] / np.linalg.norm(posterior.common_root[rows], axis=1)
        if z.min() > 1.96 and (len(kept) == 1 or group.variant.covariates != "one"):
            break
        kept.pop(int(z.argmin()))
    return kept


def _sample(group: Group, data: Data, mode: np.ndarray) -> np.ndarray:
    """Draws of log API. The second half mirrors the first, which steadies the median."""
    rng = np.random.default_rng(random.key(group.seed, "series", group.species, *group.ids))
    units = len(data.y)
    half = (group.draws + 1) // 2
    slope = energy(mode, data)[1]
    hessian = np.array([(energy(mode + 1e-3 * step, data)[1] - slope) / 1e-3 for step in np.eye(len(mode))])
    values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
    root = (vectors / np.sqrt(values.clip(0.25))) @ vectors.T
    stated = np.nan_to_num(interpolated(group.log_sd))
    known_share = _known_lasting_share(group)
    keys = np.array([random.key(country) for country in group.countries])
    lasting = random.normal(random.key(group.seed, "lasting error"), np.arange(half), keys)

    means, deviations = np.empty((2, half, *data.y.shape))
    for start in range(min(_VARIANCE_DRAWS, half)):
        vector = np.clip(mode + root @ rng.standard_normal(len(mode)), *_limits(units).T)
        posterior = _Posterior(data, vector)
        batch = slice(start, None, _VARIANCE_DRAWS)
        share = np.where(np.isnan(known_share), expit(vector[2 * units : -1]), known_share)
        error = lasting[batch, :, None] * np.sqrt(share)[:, None] * stated
        shocks = posterior.deviations(len(error), rng)
        if group.heavy_tails:  # a calm past does not promise a calm gap, so each path there is Student's t
            volatility = np.sqrt(_TAIL_DEGREES / rng.chisquare(_TAIL_DEGREES, (len(error), units, 1)))
            shocks *= np.where(data.seen > 0, 1, volatility)
        means[batch] = posterior.mean
        deviations[batch] = shocks + error
    return np.concatenate([means + deviations, means - deviations])[: group.draws]


def _as_cases(group: Group, log_api: np.ndarray) -> np.ndarray:
    """A long extrapolation is capped at one case a person, or at three times the unit's highest rate."""
    highest = np.fmax.reduce(group.log_api(np.fmax(group.upper, group.cases).clip(0.5)), axis=1)
    cases = np.exp(np.minimum(log_api, np.fmax(highest + np.log(3), np.log(1000))[:, None])) * group.people / 1000
    if group.variant.tobit:
        cases[(group.cases == 0) | ((log_api < group.cutoff) & _among_zeros(group.cases))] = 0
    return cases


def _among_zeros(cases: np.ndarray) -> np.ndarray:
    """The years whose nearest counts, before and after, are zeros. Elsewhere a fall to a new low is no sign of none."""
    table = pd.DataFrame(cases)
    return np.fmax(table.ffill(axis=1).to_numpy(), table.bfill(axis=1).to_numpy()) == 0
