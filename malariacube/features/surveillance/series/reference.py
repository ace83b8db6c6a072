"""The series model in NumPyro, which is the reference for `energy`. Offsets, β and shocks are integrated out."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.scipy.linalg import solve_triangular
from numpyro.infer.util import log_density

from malariacube.features.surveillance.series.structure import NODES, WEIGHTS, Data, named, parts


def _log_variance_prior(data: Data) -> dist.Distribution:
    """log τ² ~ N(γ, ζ²), with γ ~ N(·, 1) integrated exactly and log ζ² ~ N(·, 1) by quadrature."""
    components = dist.Normal(data.gamma, jnp.sqrt(1 + jnp.exp(data.log_zeta2 + NODES)))
    return dist.MixtureSameFamily(dist.Categorical(jnp.asarray(WEIGHTS)), components)


def _whitened(unit: tuple[Any, Any]) -> tuple[Any, Any]:
    """One unit at a time: two batched LAPACK calls at once can deadlock jaxlib 0.10's pool of threads."""
    covariance, columns = unit
    factor = jnp.linalg.cholesky(covariance)
    return jnp.diag(factor), solve_triangular(factor, columns, lower=True)


def series_model(data: Data) -> None:
    with numpyro.plate("units", data.y.shape[0]):
        log_tau2 = numpyro.sample("log_tau2", _log_variance_prior(data))
        logit_rho = numpyro.sample("logit_rho", dist.Logistic(0, 1))
        logit_lasting = numpyro.sample("logit_lasting", dist.Logistic(0, 1))
    log_shared = numpyro.sample("log_shared", _log_variance_prior(data))
    _, common, observed = parts(jnp, data, log_tau2, logit_rho, logit_lasting, log_shared)

    # Units are independent given what they share, so the Woodbury identity needs only years × years factors.
    stacked = jnp.concatenate([data.y[:, :, None], common], axis=2) * data.seen[:, :, None]
    diagonals, by_unit = jax.lax.map(_whitened, (observed, stacked))
    white = by_unit.reshape(-1, stacked.shape[2])
    y = white[:, 0]
    loadings = white[:, 1:]
    inner = jnp.linalg.cholesky(jnp.eye(loadings.shape[1]) + loadings.T @ loadings)
    explained = solve_triangular(inner, loadings.T @ y, lower=True)
    log_root = jnp.log(diagonals).sum() + jnp.log(jnp.diag(inner)).sum()
    numpyro.factor("api", -0.5 * (y @ y - explained @ explained) - log_root)


@jax.jit
@jax.value_and_grad
def _energy(vector: Any, data: Data) -> Any:
    return -log_density(series_model, (data,), {}, named(vector))[0]


def energy(vector: np.ndarray, data: Data) -> tuple[float, np.ndarray]:
    """The negative log posterior and its gradient."""
    with jax.enable_x64(True):
        value, gradient = _energy(vector, data)
        return float(value), np.asarray(gradient)
