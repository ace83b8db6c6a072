"""The cartographic model in NumPyro: the reference for the fast path, and the model that NUTS samples.

It is written from the equations, with the field as an autoregression, and shares no design matrix
and no space-time precision with the fast path.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from malariacube.inference.nuts import sample_latent
from malariacube.inference.prior import kappa_tau
from malariacube.models.cartographic.model import INTERCEPT, CartographicModel
from malariacube.models.cartographic.posterior import FittedCartographic
from malariacube.models.joint.evidence import Prevalences
from malariacube.models.surveys.sites import Sites


def _split(model: CartographicModel, latent: Any) -> tuple[Any, Any, Any]:
    """The coefficients, the trend, and knots × nodes of the field."""
    knots = len(model.knots)
    nodes = len(model.mesh.nodes)
    beta, trend, field = jnp.split(latent, [len(model.features), len(latent) - knots * nodes])
    return beta, trend, field.reshape(knots, nodes)


def linear_predictor(model: CartographicModel) -> Callable[[Any], Any]:
    """The logit prevalence of the sites, and then of any areas, before their own effects."""
    at_sites = _at(model, model.sites)
    if model.areas is None:
        return at_sites
    at_places = _at(model, model.areas.places)
    at_risk = model.areas.surveys.at_risk
    nodes, weights = np.polynomial.hermite_e.hermegauss(20)

    def evaluate(latent: Any) -> Any:
        pixels = jax.nn.sigmoid(at_places(latent).reshape(len(at_risk), -1, 1) + model.site_sd * nodes)
        prevalence = at_risk * (pixels.mean(axis=1) @ weights) / weights.sum()
        return jnp.concatenate([at_sites(latent), jax.scipy.special.logit(prevalence)])

    return evaluate


def _at(model: CartographicModel, sites: Sites) -> Callable[[Any], Any]:
    pieces = model.pieces[sites.piece]
    columns = np.empty((len(sites), len(model.features)))
    for year, rows in sites.by_year(model.years):
        columns[rows] = model.features.matrix(pieces[rows], year).T
    position = np.interp(sites.year, model.knots, np.arange(len(model.knots)))
    before = np.floor(position).astype(int)
    after = np.ceil(position).astype(int)
    passed = position % 1

    def evaluate(latent: Any) -> Any:
        beta, trend, field = _split(model, latent)
        level = field + trend[:, None] if len(trend) else field
        first, second = ((level[k[:, None], pieces.nodes] * pieces.weights).sum(axis=1) for k in (before, after))
        return columns @ beta + (1 - passed) * first + passed * second

    return evaluate


def numpyro_model(model: CartographicModel, hyper: np.ndarray) -> Callable[[], None]:
    """The sites are `latent` and each survey's `effect`. Hyperparameters are given."""
    hyperparameters = dict(zip((h.name for h in model.latent_model.hypers), np.exp(hyper), strict=True))
    kappa, tau = np.exp(kappa_tau(np.log(hyperparameters["field_range"]), np.log(hyperparameters["field_sd"])))
    mass, stiffness = model.mesh.elements
    whiten = tau * (kappa**2 * np.diag(mass) + stiffness.toarray()) / np.sqrt(mass)
    eta = linear_predictor(model)
    surveys: list[tuple[Sites | Prevalences, str]] = [(model.sites, "site_sd")]
    if model.areas:
        surveys.append((model.areas.surveys, "area_sd"))
    examined = np.concatenate([rows.examined for rows, _ in surveys])
    prevalence = np.concatenate([rows.prevalence for rows, _ in surveys])
    effect_sd = np.concatenate([np.full(len(rows), hyperparameters[name]) for rows, name in surveys])
    linear = model.features.linear
    size = len(model.latent_model.mean)

    def normal(name: str, value: Any, sd: Any) -> None:
        numpyro.sample(name, dist.Normal(0, sd), obs=value)

    def generate() -> None:
        latent = numpyro.sample("latent", dist.ImproperUniform(dist.constraints.real_vector, (), (size,)))
        beta, trend, field = _split(model, latent)
        normal("intercept", beta[0] - INTERCEPT[0], INTERCEPT[1])
        normal("slopes", beta[1:linear] - model.slope_priors[:, 0], model.slope_priors[:, 1])
        normal("bends", beta[linear:], hyperparameters.get("bend_sd", 1.0))
        normal("first_field", field[0] @ whiten, 1.0)
        if len(trend):
            rho = np.exp(-(model.knots[1] - model.knots[0]) / hyperparameters["field_memory_years"])
            normal("innovations", (field[1:] - rho * field[:-1]) @ whiten, np.sqrt(1 - rho**2))
            normal("trend_steps", jnp.diff(trend), hyperparameters["trend_sd"])
            normal("trend_sum", trend.sum(), 0.1)
        logit = eta(latent) + numpyro.sample("effect", dist.Normal(0, effect_sd))
        numpyro.factor("positive", examined * (prevalence * logit - jax.nn.softplus(logit)))

    return generate


def sample(fitted: FittedCartographic, seed: int, count: int) -> tuple[np.ndarray, dict[str, float]]:
    """Draws of the latent values by NUTS, at the fitted hyperparameters, and the chains' diagnostics."""
    generate = numpyro_model(fitted.model, fitted.hyper)
    eta = linear_predictor(fitted.model)
    return sample_latent(
        generate, eta, fitted.laplace.point, fitted.laplace.factor, fitted.laplace.posterior.variance, seed, count
    )
