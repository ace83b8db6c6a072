"""The series model's covariances (Weiss et al. 2019, 1.2.5), written once for NumPy and JAX.

Given its variances, log API is a Gaussian process: an offset, covariates and moving averages of normal shocks.
"""

from typing import Any, NamedTuple

import numpy as np


def moving_average(years: int, bandwidth: float, accumulated: bool) -> np.ndarray:
    """Years × shocks. Year j sees shocks 2…j through exp(−(j − k)² / b²), normalised."""
    j, k = np.indices((years, years))
    weights = np.exp(-(((j - k) / bandwidth) ** 2)) * ((k >= 1) & (k <= j))
    weights[1:] /= weights[1:].sum(axis=1, keepdims=True)
    return weights.cumsum(axis=0) if accumulated else weights


class Data(NamedTuple):
    """A group of units. The switches are numbers, so that all variants share one compiled model."""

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
    shared: Any
    """The shared trend's response to unit shocks, or zeros."""
    autoregressive: Any
    misfit: Any
    """1 where units have no trend of their own, so that τ² is their scatter around the shared one."""
    gamma: Any
    log_zeta2: Any
    """The prior means of γ and log ζ²."""


class Parts(NamedTuple):
    own: Any
    """Units × years × years: the prior covariance of each unit's offset and trends."""
    common: Any
    """Units × years × standard normals that all units share: the regional shocks, then β."""
    observed: Any
    """`own` plus noise, with the identity in unseen years."""


def named(vector: Any) -> dict[str, Any]:
    """The model's sites, from one vector."""
    own = vector[:-1].reshape(3, -1)
    return {"log_tau2": own[0], "logit_rho": own[1], "logit_lasting": own[2], "log_shared": vector[-1]}


def parts(xp: Any, data: Data, log_tau2: Any, logit_rho: Any, logit_lasting: Any, log_shared: Any) -> Parts:
    units, years = data.y.shape
    tau2, rho = xp.exp(log_tau2)[:, None, None], (1 / (1 + xp.exp(-logit_rho)))[:, None, None]
    lag = np.abs(np.subtract.outer(np.arange(years), np.arange(years)))
    powers = xp.cumprod(xp.where(np.arange(years) == 0, 1.0, 2 * rho[:, 0] - 1), axis=1)  # φ = 2ρ − 1
    trends = rho * data.short + (1 - rho) * data.long + data.autoregressive * powers[:, lag]
    own = data.offset_variance[:, None, None] + tau2 * trends
    shared = xp.broadcast_to(xp.exp(log_shared / 2) * data.shared, (units, years, years))
    noise = data.exact_variance + data.stated_variance / (1 + xp.exp(logit_lasting))[:, None] + data.misfit * tau2[:, 0]
    both = data.seen[:, :, None] * data.seen[:, None, :]
    observed = own * both + xp.where(data.seen > 0, noise, 1.0)[:, :, None] * np.eye(years)
    return Parts(own, xp.concatenate([shared, data.covariates], axis=2), observed)
