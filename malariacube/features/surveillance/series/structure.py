"""The series model's covariances (Weiss et al. 2019, 1.2.5), written once for NumPy and JAX.

Given its variances, log API is a Gaussian process: an offset, covariates and moving averages of normal shocks.

It departs from the papers in these details. Year j sees shocks 2 to j, without their second lag. ρ is each unit's own,
with a uniform prior. The prior mean of log ζ² is 0, except for P. vivax under `published`, where it is −4, as the
papers differ. Units with no trend of their own get a learned scatter around the shared one. Draws are capped at one
case a person, or three times the unit's highest rate if that is more.
"""

from typing import Any, NamedTuple

import numpy as np

_SLOPE_SD = 0.06
_SLOPE_MEMORY = 0.97

NODES, _RAW_WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
WEIGHTS = _RAW_WEIGHTS / _RAW_WEIGHTS.sum()
"""The quadrature over log ζ²."""


def lags(years: int) -> np.ndarray:
    return np.abs(np.subtract.outer(np.arange(years), np.arange(years)))


def moving_average(years: int, bandwidth: float, accumulated: bool) -> np.ndarray:
    """Years × shocks. Year j sees shocks 2…j through exp(−(j − k)² / b²), normalised."""
    j, k = np.indices((years, years))
    weights = np.exp(-(((j - k) / bandwidth) ** 2)) * ((k >= 1) & (k <= j))
    weights[1:] /= weights[1:].sum(axis=1, keepdims=True)
    return weights.cumsum(axis=0) if accumulated else weights


def steady_slope(years: int) -> np.ndarray:
    """The covariance of a path whose yearly change is a slow AR(1) series. It carries a steady rise or fall on."""
    return (_SLOPE_SD**2 * _SLOPE_MEMORY ** lags(years)).cumsum(axis=0).cumsum(axis=1)


class Data(NamedTuple):
    """A group of units. The switches are numbers, so that all variants share one model."""

    y: Any
    """Units × years of log API, less the offset's prior mean. Where `seen` is 0 it is ignored."""
    seen: Any
    exact_variance: Any
    """The part of the observations' variance that is certainly independent between years."""
    stated_variance: Any
    """The part of which a learned share is the same in every year."""
    covariates: Any
    """Units × years × covariates."""
    offset_variance: Any
    short: Any
    """The covariance that unit shocks give through the short-term average, or zeros."""
    long: Any
    slope: Any
    """The covariance that a unit's own steady slope gives, or zeros."""
    shared: Any
    """The shared trend's response to unit shocks, or zeros."""
    autoregressive: Any
    misfit: Any
    """1 where units have no trend of their own, so that τ² is their scatter around the shared one."""
    gamma: Any
    log_zeta2: Any
    """The prior means of γ and log ζ²."""


class Parts(NamedTuple):
    by_unit: Any
    """Units × years × years: the prior covariance of each unit's offset and trends."""
    common: Any
    """Units × years × standard normals that all units share: the regional shocks, then β."""
    observed: Any
    """`by_unit` plus noise, with the identity in unseen years."""


def named(vector: Any) -> dict[str, Any]:
    """The model's sites, from one vector."""
    log_tau2, logit_rho, logit_lasting = vector[:-1].reshape(3, -1)
    return {"log_tau2": log_tau2, "logit_rho": logit_rho, "logit_lasting": logit_lasting, "log_shared": vector[-1]}


def parts(xp: Any, data: Data, log_tau2: Any, logit_rho: Any, logit_lasting: Any, log_shared: Any) -> Parts:
    units, years = data.y.shape
    tau2 = xp.exp(log_tau2)[:, None, None]
    rho = (1 / (1 + xp.exp(-logit_rho)))[:, None, None]
    powers = xp.cumprod(xp.where(np.arange(years) == 0, 1.0, 2 * rho[:, 0] - 1), axis=1)  # φ = 2ρ − 1
    trends = rho * data.short + (1 - rho) * data.long + data.autoregressive * powers[:, lags(years)]
    by_unit = data.offset_variance[:, None, None] + tau2 * trends + data.slope
    shared = xp.broadcast_to(xp.exp(log_shared / 2) * data.shared, (units, years, years))
    noise = data.exact_variance + data.stated_variance / (1 + xp.exp(logit_lasting))[:, None] + data.misfit * tau2[:, 0]
    both = data.seen[:, :, None] * data.seen[:, None, :]
    observed = by_unit * both + xp.where(data.seen > 0, noise, 1.0)[:, :, None] * np.eye(years)
    return Parts(by_unit, xp.concatenate([shared, data.covariates], axis=2), observed)
