"""The yearly model in NumPyro: the reference for the fast path, and the model that NUTS samples.

It is written from the equations, and shares only its data with the compiled sweep.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from malariacube.inference.laplace import Fit
from malariacube.inference.model import Posterior
from malariacube.inference.nuts import sample_latent
from malariacube.models.conversion import PF_MAX_PREVALENCE, pf_incidence
from malariacube.models.yearly.model import YearlyModel


def log_expected_cases(model: YearlyModel) -> Callable[[Any], Any]:
    pieces = model.pieces
    link = model.link
    observed = model.observed.tocoo()
    grouping = model.grouping.tocoo()
    design = model.features.matrix(pieces, model.year).astype(float).T
    people = pieces.at_risk(link.species, model.year).astype(float)

    def evaluate(latent: Any) -> Any:
        beta, field, u = jnp.split(latent, [design.shape[1], design.shape[1] + len(model.mesh.nodes)])
        eta = design @ beta + (pieces.weights.astype(float) * field[pieces.nodes]).sum(axis=1)
        if len(u):
            eta += jax.ops.segment_sum(u[grouping.col], grouping.row, len(model.tree))[pieces.owner]
        share: Any = jax.nn.sigmoid(eta)
        incidence = link.ceiling * share if link.is_linear else pf_incidence(PF_MAX_PREVALENCE * share**2)
        land_cases = jax.ops.segment_sum(people * incidence, pieces.owner, len(model.tree))
        return jnp.log(jax.ops.segment_sum(land_cases[observed.col], observed.row, len(model.counts)))

    return evaluate


def numpyro_model(model: YearlyModel, posterior: Posterior) -> Callable[[], None]:
    """The sites are `latent` and, under the Poisson-lognormal, each count's `effect`. Hyperparameters are given."""
    expected = log_expected_cases(model)
    sd = np.sqrt(posterior.variance)
    cases = model.counts.cases
    precision = posterior.precision.toarray()
    if model.settings.likelihood == "normal":
        cases = model.likelihood(cases).counts

    def generate() -> None:
        latent = numpyro.sample("latent", dist.ImproperUniform(dist.constraints.real_vector, (), precision.shape[:1]))
        numpyro.factor("prior", -(latent - posterior.mean) @ (precision @ (latent - posterior.mean)) / 2)
        with numpyro.handlers.scale(scale=posterior.weights):
            if model.settings.likelihood == "normal":
                numpyro.sample("log_cases", dist.Normal(expected(latent), sd), obs=np.log(cases))
            else:
                log_mean = expected(latent) + numpyro.sample("effect", dist.Normal(0, sd))
                numpyro.factor("cases", cases * log_mean - jnp.exp(log_mean))  # Poisson, allowing fractions

    return generate


def sample(model: YearlyModel, fit: Fit, seed: int, count: int) -> tuple[np.ndarray, dict[str, float]]:
    """Draws of the latent values by NUTS, at the fitted hyperparameters, and the chains' diagnostics."""
    variance = None if model.settings.likelihood == "normal" else fit.posterior.variance
    generate = numpyro_model(model, fit.posterior)
    return sample_latent(generate, log_expected_cases(model), fit.mode.point, fit.mode.factor, variance, seed, count)
