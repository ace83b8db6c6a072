"""The negative log posterior of the series model's variances, and its exact gradient.

Offsets, β and shocks are integrated out, as they are Gaussian. Units are independent given what they share, so the
Woodbury identity needs only years × years factors. `reference` has the same model in NumPyro.
"""

import numpy as np
from scipy.special import expit

from malariacube.features.surveillance.series.structure import NODES, WEIGHTS, Data, lags, named, parts


def energy(vector: np.ndarray, data: Data) -> tuple[float, np.ndarray]:
    value, gradient = _of_observations(vector, data)
    units = len(data.y)
    variances = np.r_[:units, -1]
    penalty, slope = _of_log_variances(vector[variances], data)
    gradient[variances] += slope
    logits = vector[units:-1]  # of shares with uniform priors
    gradient[units:-1] += 2 * expit(logits) - 1
    return value + penalty + float(np.sum(2 * np.logaddexp(0, logits) - logits)), gradient


def _of_log_variances(values: np.ndarray, data: Data) -> tuple[float, np.ndarray]:
    """log τ² ~ N(γ, ζ²), with γ ~ N(·, 1) integrated exactly and log ζ² ~ N(·, 1) by quadrature."""
    variance = 1 + np.exp(data.log_zeta2 + NODES)
    gaps = values - data.gamma
    densities = WEIGHTS * np.exp(-0.5 * gaps[:, None] ** 2 / variance) / np.sqrt(2 * np.pi * variance)
    density = densities.sum(axis=1)
    return -float(np.log(density).sum()), gaps * (densities @ (1 / variance)) / density


def _of_observations(vector: np.ndarray, data: Data) -> tuple[float, np.ndarray]:
    sites = named(vector)
    _, common, observed = parts(np, data, **sites)
    root = np.linalg.cholesky(observed)
    whitener = np.linalg.inv(root) * data.seen[:, None, :]
    y = whitener @ data.y[:, :, None]
    loadings = whitener @ common
    flat = loadings.reshape(-1, common.shape[2])
    common_root = np.linalg.cholesky(np.eye(flat.shape[1]) + flat.T @ flat)
    common_whitener = np.linalg.inv(common_root)
    explained = common_whitener @ (flat.T @ y.ravel())
    log_root = np.log(np.diagonal(root, axis1=1, axis2=2)).sum() + np.log(np.diagonal(common_root)).sum()
    value = (np.sum(y**2) - explained @ explained) / 2 + log_root

    # By a covariance K, the derivative is half of K⁻¹ − K⁻¹yyᵀK⁻¹, of which only each unit's own block is needed.
    common_mean = explained @ common_whitener
    residuals = y - loadings @ common_mean[:, None]
    lost = whitener.mT @ np.concatenate([residuals, loadings @ common_whitener.T], axis=2)
    by_covariance = (whitener.mT @ whitener - lost @ lost.mT) / 2
    second_moments = (common_whitener**2).sum(axis=0) + common_mean**2
    by_shared = np.sum(1 - second_moments[: data.shared.shape[1]]) / 2
    return float(value), np.append(_by_unit_sites(by_covariance, sites, data), by_shared)


def _by_unit_sites(by_covariance: np.ndarray, sites: dict[str, np.ndarray], data: Data) -> np.ndarray:
    """The chain rule through `parts`, from the derivative by each unit's covariance to those by its three sites."""
    units, years = data.y.shape
    tau2 = np.exp(sites["log_tau2"])
    rho = expit(sites["logit_rho"])
    lasting = expit(sites["logit_lasting"])
    flat = by_covariance.reshape(units, -1)
    by_noise = np.diagonal(by_covariance, axis1=1, axis2=2)
    by_short = flat @ data.short.ravel()
    by_long = flat @ data.long.ravel()
    by_tau2 = rho * by_short + (1 - rho) * by_long + data.misfit * by_noise.sum(axis=1)
    by_rho = by_short - by_long
    if data.autoregressive:
        steps = np.arange(years)
        by_lag = flat @ (lags(years).reshape(-1, 1) == steps)
        powers = (2 * rho[:, None] - 1) ** steps
        by_tau2 += (by_lag * powers).sum(axis=1)
        by_rho += (2 * steps[1:] * by_lag[:, 1:] * powers[:, :-1]).sum(axis=1)
    by_lasting = -(by_noise * data.stated_variance).sum(axis=1)
    return np.array([tau2 * by_tau2, tau2 * rho * (1 - rho) * by_rho, lasting * (1 - lasting) * by_lasting])
