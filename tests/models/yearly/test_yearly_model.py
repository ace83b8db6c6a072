import gc
import weakref
from dataclasses import replace

import jax
import numpy as np
import pytest
from numpyro.infer.util import log_density
from scipy import stats
from scipy.optimize import approx_fprime

from malariacube.demo.problem import synthetic_problem
from malariacube.inference import laplace
from malariacube.inference.prior import kappa_tau
from malariacube.inference.solver import find_mode
from malariacube.models.conversion import Link
from malariacube.models.yearly import reference
from malariacube.models.yearly.replicates import YearlyCentral, YearlyReplicator
from malariacube.schemas.model import PRESETS, ModelSettings

LINKS = [Link.falciparum(), Link.vivax(0.5)]


def small(preset="calibrated", link=LINKS[0], countries=2, **changes):
    settings = ModelSettings(**PRESETS[preset] | {"mesh_nodes": 40} | changes)
    return synthetic_problem(24, 30, 2, settings, link, countries=countries).model


def fitted(model):
    fit = laplace.fit(model.latent_model, model.start())
    assert fit.converged
    return fit


def replicator(model, fit):
    central = YearlyCentral(fit.hyper, fit.mode.point.latent, np.empty((0, 0)))
    return YearlyReplicator(model, central, 1, "region", np.arange(len(model.tree)))


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("preset", list(PRESETS))
def test_the_fast_path_has_the_density_gradient_and_mode_of_the_numpyro_model(preset, link):
    model = small(preset, link)
    fit = fitted(model)
    mode, size = fit.mode.point, len(fit.mode.point.latent)
    away = fit.posterior.evaluate(
        model.forward(mode.latent + 3 * fit.mode.factor.draw(np.random.default_rng(0).normal(size=size)))
    )
    with jax.enable_x64(True):
        generate = reference.numpyro_model(model, fit.posterior)

        def loss(values):
            return -log_density(generate, (), {}, {"latent": values[:size], "effect": values[size:]})[0]

        def values(point):
            effects = point.terms.score * fit.posterior.variance
            return np.concatenate([point.latent, effects if preset == "calibrated" else []])

        both = jax.jit(jax.value_and_grad(loss))
        (least, at_mode), (higher, gradient) = both(values(mode)), both(values(away))
        hessian = np.asarray(jax.jit(jax.hessian(loss))(values(mode)))
        assert float(higher - least) == pytest.approx(away.loss - mode.loss, rel=1e-8)
    scale = np.abs(away.gradient).max()
    np.testing.assert_allclose(np.asarray(gradient)[:size], away.gradient, atol=1e-8 * scale)
    np.testing.assert_allclose(np.asarray(gradient)[size:], 0, atol=1e-8 * scale)
    newton_step = np.linalg.solve(hessian, np.asarray(at_mode))
    assert np.linalg.eigvalsh(hessian).min() > 0
    assert np.abs(newton_step).max() < 1e-3


@pytest.mark.parametrize("changes", [{"curvature": True}, {"likelihood": "normal"}, {"preset": "published"}])
def test_the_marginals_gradient_matches_finite_differences(changes):
    model = small(**changes)
    model = replace(model, counts=replace(model.counts, cases=np.floor(model.counts.cases / 60)))  # many zeros
    latent = model.latent_model
    hyper = np.array([described.start for described in latent.hypers]) + 0.2
    start = find_mode(latent.given(hyper), model.forward, model.forward(model.start()), tolerance=1e-12).point.tangent

    def value(trial):
        exact = find_mode(latent.given(trial), start.extend, start, tolerance=1e-13).point.tangent
        return laplace.marginal(latent, trial, exact)[0]

    np.testing.assert_allclose(laplace.marginal(latent, hyper, start)[1], approx_fprime(hyper, value, 1e-4), atol=5e-3)


def test_the_marginal_of_a_linear_normal_model_is_exact():
    model = small("published")
    latent, start = model.latent_model, model.forward(model.start())
    latent = replace(latent, weights=np.ones(len(model.counts)))
    jacobian, found = start.jacobian.toarray(), []
    for hyper in ([0.5, -1.0], [1.5, 0.3]):
        posterior = latent.given(np.array(hyper))
        covariance = jacobian @ np.linalg.solve(posterior.precision.toarray(), jacobian.T) + np.diag(posterior.variance)
        exact = stats.multivariate_normal.logpdf(
            np.log(model.counts.cases), start.extend(latent.mean).predictor, covariance
        )
        exact += stats.norm.logpdf(kappa_tau(*hyper), [-3, 0], [0.3, 1]).sum()
        found.append(laplace.marginal(latent, np.array(hyper), start)[0] + exact)
    assert found[0] == pytest.approx(found[1], abs=1e-3)


@pytest.mark.parametrize("link", LINKS)
def test_the_fit_recovers_the_covariates_slopes(link):
    problem = synthetic_problem(120, 400, 4, ModelSettings(mesh_nodes=300), link)
    latent = fitted(problem.model).mode.point.latent
    np.testing.assert_allclose(latent[1:6] * link.power, [*problem.slopes * link.power, 0], atol=0.08)


@pytest.mark.parametrize(
    ("preset", "countries", "effects"), [("calibrated", 0, 0), ("calibrated", 2, 2), ("published", 0, 30)]
)
def test_a_raking_units_effect_is_one_term_with_its_level_effect_where_it_is_the_only_level(preset, countries, effects):
    assert small(preset, countries=countries).grouping.shape[1] == effects


def test_the_published_likelihood_floors_zeros_and_weights_levels():
    model = small("published")
    model = replace(model, counts=replace(model.counts, cases=np.where(model.counts.unit == 1, 0, 400.0)))
    assert model.latent_model.likelihood.counts[:3].tolist() == [400, 0.5, 400]
    assert model.latent_model.noise.known[:3].tolist() == [1 / 400, 2, 1 / 400]
    assert model.latent_model.weights[:2].tolist() == [5, 1]


def test_a_refit_with_the_central_factor_finds_the_mode_without_the_dropped_counts():
    model = small(drop_share=0.3)
    fit = fitted(model)
    refits = replicator(model, fit)
    latent, converged = refits.refit(3, model.counts.cases)
    kept = refits.kept(3)
    posterior = replace(fit.posterior, weights=kept.astype(float))
    exact = find_mode(posterior, model.forward, model.forward(model.start()), tolerance=1e-8).point
    assert converged
    assert kept[model.counts.raked].all()
    assert posterior.evaluate(fit.mode.point.tangent).loss > exact.loss + 0.5
    assert posterior.evaluate(model.forward(latent)).loss < exact.loss + 0.1


def test_each_replicate_is_the_same_in_any_batch():
    model = small()
    refits = replicator(model, fitted(model))
    together, alone = refits.draws(np.arange(6))[0], refits.draws(np.array([4]))[0]
    for name in ("coefficients", "field", "offsets", "fine_sd"):
        np.testing.assert_array_equal(getattr(together, name)[4], getattr(alone, name)[0])


@pytest.mark.slow
def test_nuts_agrees_with_the_laplace_approximation():
    model = small()
    fit = fitted(model)
    draws, diagnostics = reference.sample(model, fit, 1, 1000)
    sd = np.sqrt(fit.mode.factor.inverse().lower.diagonal())
    assert diagnostics["r_hat"] < 1.02
    assert diagnostics["divergences"] == 0
    np.testing.assert_allclose(draws.std(axis=0), sd, rtol=0.15)
    assert (np.abs(draws.mean(axis=0) - fit.mode.point.latent) < 0.4 * sd).all()


def test_a_models_arrays_go_with_it_and_wait_for_no_collection():
    gc.disable()
    try:
        model = small()
        replicator(model, fitted(model)).draws(np.arange(3))
        design = weakref.ref(model.sweep.design)
        del model
        assert design() is None
    finally:
        gc.enable()


@pytest.mark.parametrize("link", LINKS)
def test_a_stated_fine_scale_sd_is_that_of_log_incidence_where_the_link_has_begun_to_flatten(link):
    model = small(link=link, fine_scale_sd=0.3)
    draws, _ = replicator(model, fitted(model)).draws(np.arange(1, 101))
    smooth = draws.smooth_predictor(model.pieces, model.year)
    noisy = draws.add_noise(smooth.copy(), model.pieces, 1, link.species)
    with_noise, without = (np.log(link.incidence(link.intensity(predictor))) for predictor in (noisy, smooth))
    assert np.std(with_noise - without) == pytest.approx(0.3, rel=0.05)
