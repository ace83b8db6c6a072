"""The model over all years in NumPyro: the reference for the fast path, and the model that NUTS samples.

It is written from the equations, year by year and piece by piece. It shares only its data, its priors and the
order of the latent values with the fast path.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from malariacube.inference.laplace import Fit
from malariacube.inference.model import Posterior
from malariacube.inference.nuts import sample_latent
from malariacube.inference.prior import knot_weights
from malariacube.models.conversion import PF_MAX_PREVALENCE, pf_incidence
from malariacube.models.joint.holding import CONSTRAINT_SD, Holding
from malariacube.models.joint.model import JointModel
from malariacube.models.joint.terms import positions
from malariacube.models.maps.pieces import Pieces


def predictors(model: JointModel, holding: Holding) -> Callable[[Any], Any]:
    """From the latent values to the counts' log expected cases, the surveys' logit prevalence, and the constraints."""
    terms = model.terms
    land = model.land
    evidence = model.evidence
    surveys = evidence.prevalences
    link = land.link
    holds = evidence.tree.holds.toarray()

    def part(latent: Any, name: str, columns: int) -> Any:
        """A block as a matrix, with a last row of zeros for the position -1."""
        values = latent[terms.spans[name]].reshape(-1, columns) if name in terms.spans else jnp.zeros((0, columns))
        return jnp.vstack([values, jnp.zeros((1, columns))])

    def eta(latent: Any, pieces: Pieces, step: int, unit: np.ndarray) -> Any:
        """`unit` is the one whose effects are seen."""
        leaf = evidence.leaf_of[unit]
        field = latent[terms.spans["field"]]
        if "drift" in terms.spans:
            [in_time] = knot_weights(terms.knots, np.array([land.years[step]]))
            field += terms.bumps.toarray() @ (part(latent, "drift", len(terms.knots))[:-1] @ in_time)
        country = positions(evidence.country[pieces.owner], terms.seen_countries)
        level = (part(latent, "levels", len(terms.level_steps)) @ terms.level_weights[step])[country]
        holder_level = terms.to_holder(np.full(len(holds), step), np.arange(len(holds))).toarray() @ latent
        return (
            latent[: len(land.features)] @ land.features.matrix(pieces, land.years[step]).astype(float)
            + (pieces.weights.astype(float) * field[pieces.nodes]).sum(axis=1)
            + jnp.where(
                evidence.level_from_head[step, pieces.owner],
                (holding.offsets[step] + holder_level)[pieces.owner],
                level,
            )
            + part(latent, "leaves", terms.steps)[leaf, step]
            + (terms.to_surveyed_heads.toarray() @ latent)[unit]
        )

    def incidence(predictor: Any) -> Any:
        share: Any = jax.nn.sigmoid(predictor)
        return link.ceiling * share if link.is_linear else pf_incidence(PF_MAX_PREVALENCE * share**2)

    def prevalence(predictor: Any, owner: np.ndarray, step: int) -> Any:
        if curves := model.curves:
            country = curves.country[owner]
            limited = jnp.minimum(incidence(predictor), curves.limits[country])
            per_case = sum(column * limited**power for power, column in enumerate(curves.coefficients[country].T))
            return jax.nn.sigmoid(jnp.log(incidence(predictor) * per_case) + curves.shifts[step, 0, country])
        if link.species == "pf":
            return PF_MAX_PREVALENCE * jax.nn.sigmoid(predictor) ** 2
        term = jnp.log10(incidence(predictor) + 4.38914e-7 / 2) + 6.658651
        return jax.nn.sigmoid(model.relapse[1] + model.relapse[0][owner].astype(float) * term)

    def log_cases(latent: Any) -> Any:
        rows = []
        for step, people in enumerate(land.people.astype(float)):
            rates = incidence(eta(latent, land.pieces, step, land.pieces.owner))
            on_own_land = jax.ops.segment_sum(people * rates, land.pieces.owner, len(holds))
            rows.append(jnp.log(holds[evidence.rows[1][evidence.rows[0] == step]] @ on_own_land))
        by_step = np.argsort(evidence.rows[0], kind="stable")
        return jnp.concatenate(rows)[np.argsort(by_step)] + terms.to_factor.toarray() @ latent

    def logit_prevalence(latent: Any) -> Any:
        steps = evidence.steps_of(surveys.year)
        means = jnp.zeros(len(surveys))
        for step in np.unique(steps):
            points = np.flatnonzero((steps == step) & ~surveys.is_area)
            sites = replace(land.pieces_at(surveys.piece[points]), owner=surveys.unit[points])
            at_sites = eta(latent, sites, step, surveys.unit[points])
            means = means.at[points].set(prevalence(at_sites, sites.owner, step))
            for area in np.flatnonzero((steps == step) & surveys.is_area):
                people = land.people[step].astype(float) * holds[surveys.unit[area], land.pieces.owner]
                inside = eta(latent, land.pieces, step, surveys.unit[area])
                means = means.at[area].set(people @ prevalence(inside, land.pieces.owner, step) / people.sum())
        offsets = terms.to_survey_offset.toarray() @ latent
        return jax.scipy.special.logit(means * surveys.at_risk) + offsets

    constraints = holding.constraints
    return lambda latent: jnp.concatenate(
        [
            log_cases(latent),
            logit_prevalence(latent),
            constraints.predictor + constraints.jacobian.toarray() @ (latent - constraints.latent),
        ]
    )


def numpyro_model(model: JointModel, holding: Holding, posterior: Posterior) -> Callable[[], None]:
    """The sites are `latent` and each observation's `effect`. Hyperparameters are given."""
    expected = predictors(model, holding)
    precision = posterior.precision.toarray()
    surveys = model.evidence.prevalences
    cases = holding.reachable_cases
    positive = surveys.prevalence * surveys.examined
    observed = len(cases) + len(surveys)

    def generate() -> None:
        latent = numpyro.sample("latent", dist.ImproperUniform(dist.constraints.real_vector, (), precision.shape[:1]))
        numpyro.factor("prior", -(latent - posterior.mean) @ (precision @ (latent - posterior.mean)) / 2)
        numpyro.factor("tilt", holding.tilt @ latent)
        effect = numpyro.sample("effect", dist.Normal(0, np.sqrt(posterior.variance[:observed])))
        log_mean, logit, misses = jnp.split(expected(latent), [len(cases), observed])
        log_mean = log_mean + effect[: len(cases)]
        logit = logit + effect[len(cases) :]
        numpyro.factor("constraints", -(misses @ misses) / (2 * CONSTRAINT_SD**2))
        numpyro.factor("cases", cases * log_mean - jnp.exp(log_mean))  # Poisson and binomial, allowing fractions
        numpyro.factor("surveys", positive * logit - surveys.examined * jax.nn.softplus(logit))

    return generate


def sample(model: JointModel, holding: Holding, fit: Fit, seed: int, count: int) -> tuple[np.ndarray, dict[str, float]]:
    """Draws of the latent values by NUTS, at the fitted hyperparameters, and the chains' diagnostics."""
    generate = numpyro_model(model, holding, fit.posterior)
    variance = fit.posterior.variance[: len(holding.reachable_cases) + len(model.evidence.prevalences)]
    return sample_latent(generate, predictors(model, holding), fit.mode.point, fit.mode.factor, variance, seed, count)
