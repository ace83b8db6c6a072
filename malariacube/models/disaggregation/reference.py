"""The disaggregation model in NumPyro: the reference for the fast path, and the model that NUTS samples.

It is written from the equations, and shares only its data with the compiled sweep.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.diagnostics import effective_sample_size, split_gelman_rubin
from numpyro.infer import MCMC, NUTS
from scipy import linalg

from malariacube.models.conversion import PF_MAX_PREVALENCE, pf_incidence
from malariacube.models.disaggregation.model import Disaggregation
from malariacube.models.latent.laplace import Fit
from malariacube.models.latent.likelihood import PoissonLognormal
from malariacube.models.latent.model import Posterior

_CHAINS, _WARMUP, _KEPT = 4, 300, 500


def log_expected_cases(model: Disaggregation) -> Callable[[Any], Any]:
    pieces, link, observed, grouping = model.pieces, model.link, model.observed.tocoo(), model.grouping.tocoo()
    design = model.features.matrix(pieces, model.year).astype(float).T
    people = pieces.at_risk(link.species, model.year).astype(float)

    def evaluate(latent: Any) -> Any:
        beta, field, u = jnp.split(latent, [design.shape[1], design.shape[1] + len(model.mesh.nodes)])
        eta = design @ beta + (pieces.weights.astype(float) * field[pieces.nodes]).sum(axis=1)
        if len(u):
            eta += jax.ops.segment_sum(u[grouping.col], grouping.row, len(model.tree))[pieces.owner]
        share: Any = jax.nn.sigmoid(eta)
        incidence = pf_incidence(PF_MAX_PREVALENCE * share**2) if link.species == "pf" else link.ceiling * share
        own = jax.ops.segment_sum(people * incidence, pieces.owner, len(model.tree))
        return jnp.log(jax.ops.segment_sum(own[observed.col], observed.row, len(model.counts)))

    return evaluate


def numpyro_model(model: Disaggregation, posterior: Posterior) -> Callable[[], None]:
    """The sites are `latent` and, under the Poisson-lognormal, each count's `effect`. Hyperparameters are given."""
    expected, sd, cases = log_expected_cases(model), np.sqrt(posterior.variance), model.counts.cases
    precision = posterior.precision.toarray()

    def generate() -> None:
        latent = numpyro.sample("latent", dist.ImproperUniform(dist.constraints.real_vector, (), precision.shape[:1]))
        numpyro.factor("prior", -(latent - posterior.mean) @ (precision @ (latent - posterior.mean)) / 2)
        with numpyro.handlers.scale(scale=posterior.weights):
            if model.settings.likelihood == "normal":
                numpyro.sample("log_cases", dist.Normal(expected(latent), sd), obs=np.log(np.maximum(cases, 0.5)))
            else:
                log_mean = expected(latent) + numpyro.sample("effect", dist.Normal(0, sd))
                numpyro.factor("cases", cases * log_mean - jnp.exp(log_mean))  # Poisson, allowing fractions

    return generate


def sample(model: Disaggregation, fit: Fit, seed: int, count: int) -> tuple[np.ndarray, dict[str, float]]:
    """`count` draws of the latent values at the fitted hyperparameters, and the chains' diagnostics.

    The chains move in coordinates that the Laplace approximation whitens. That is a change of
    variables, so the target is the exact posterior.
    """
    with jax.enable_x64(True):
        mode, size = fit.mode.point.latent, len(fit.mode.point.latent)
        root = jnp.asarray(linalg.solve_triangular(fit.mode.factor.upper, np.eye(size)))
        generate, sites, extra = numpyro_model(model, fit.posterior), *_sites(model, fit)

        def potential(z: Any) -> Any:
            return -numpyro.infer.util.log_density(generate, (), {}, sites(mode + root @ z[:size], z[size:]))[0]

        chains = MCMC(
            NUTS(potential_fn=potential, target_accept_prob=0.9), num_warmup=_WARMUP, num_samples=max(_KEPT, count),
            num_chains=_CHAINS, chain_method="vectorized", progress_bar=False,
        )  # fmt: skip
        start = np.random.default_rng(seed).normal(size=(_CHAINS, size + extra))
        chains.run(jax.random.PRNGKey(seed), init_params=jnp.asarray(start), extra_fields=("diverging",))
        latent = mode + np.asarray(chains.get_samples(group_by_chain=True))[..., :size] @ np.asarray(root).T
        diagnostics = {
            "r_hat": float(split_gelman_rubin(latent).max()),
            "effective_draws": float(effective_sample_size(latent).min()),
            "divergences": float(chains.get_extra_fields()["diverging"].sum()),
        }
    pooled = latent.reshape(-1, size)
    return pooled[np.linspace(0, len(pooled) - 1, count).astype(int)], diagnostics


def _sites(model: Disaggregation, fit: Fit) -> tuple[Callable[[Any, Any], dict[str, Any]], int]:
    """From the latent values and whitened effects to the model's sites, and the number of effects."""
    likelihood, variance, predictor = fit.posterior.likelihood, fit.posterior.variance, fit.mode.point.tangent.predictor
    if not isinstance(likelihood, PoissonLognormal):
        return lambda latent, _: {"latent": latent}, 0
    log_mean, expected = likelihood.log_mean(predictor, variance), log_expected_cases(model)
    absorbed = 1 - 1 / (1 + variance * np.exp(log_mean))
    spread = (np.exp(log_mean) + 1 / variance) ** -0.5

    def sites(latent: Any, z: Any) -> dict[str, Any]:
        return {
            "latent": latent,
            "effect": log_mean - predictor - absorbed * (expected(latent) - predictor) + spread * z,
        }

    return sites, len(variance)
