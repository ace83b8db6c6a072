from dataclasses import replace

import jax
import numpy as np
import pytest
from numpyro.infer.util import log_density
from scipy.integrate import quad
from scipy.special import expit
from scipy.stats import norm

from malariacube.demo.world import smooth_field
from malariacube.geo.grid import Grid
from malariacube.geo.mesh import Mesh
from malariacube.geo.tree import Tree
from malariacube.inference import laplace
from malariacube.inference.likelihood import BinomialLogitnormal
from malariacube.inference.prior import knot_years
from malariacube.models.cartographic import reference
from malariacube.models.cartographic.areas import SampledAreas
from malariacube.models.cartographic.central import PieceSample
from malariacube.models.cartographic.model import LINK, CartographicModel
from malariacube.models.cartographic.posterior import FittedCartographic
from malariacube.models.conversion import pf_incidence
from malariacube.models.joint.evidence import AREA, Prevalences
from malariacube.models.maps.pieces import Pieces
from malariacube.models.surveys.binomial import central_prevalence, mean_of, mean_prevalence
from malariacube.models.surveys.sites import Sites

GRID, YEARS = Grid.covering((10, 0, 12, 2), 2.5), tuple(range(2000, 2007))


def simulate(count, nodes, knots=3, examined=150):
    """A model, and years × pieces of the true logit. Nets rise in time alone; the field drifts."""
    rng = np.random.default_rng(3)
    rain, start, end = (smooth_field(rng, GRID.shape, pixels).ravel() for pixels in (2, 8, 8))
    nets = {year: rng.uniform(0, 0.3, rain.size) + 0.1 * (year - 2000) for year in YEARS}
    passed = np.linspace(0, 1, len(YEARS))[:, None]
    truth = -1.5 + 0.7 * rain - 2 * np.array(list(nets.values())) + start + 0.5 * passed * end
    row, column = (index.ravel().astype(np.int32) for index in np.indices(GRID.shape))
    mesh = Mesh.over(GRID.lon[column], GRID.lat[row], nodes, GRID.step)
    ones = np.ones(rain.size, np.float32)

    def layer(name, year):
        return {"rain": rain, "nets": nets[year]}.get(name, ones).astype(np.float32)

    pieces = Pieces(row, column, 0 * row, ones, *mesh.locate(GRID.lon[column], GRID.lat[row]), layer)
    piece, year = rng.integers(rain.size, size=count), rng.integers(len(YEARS), size=count)
    positive = rng.binomial(examined, expit(truth[year, piece] + rng.normal(0, 0.5, count)))
    sites = Sites(piece, year + 2000, np.full(count, float(examined)), positive / examined)
    return CartographicModel(pieces, mesh, YEARS, ["rain", "nets"], True, knot_years(2000, 2006, knots), sites), truth


def fit(model):
    found = laplace.fit(model.latent_model, model.latent_model.mean)
    assert found.converged
    return FittedCartographic(model, found.hyper, found.mode.point.latent)


@pytest.fixture(scope="module")
def large():
    model, truth = simulate(900, 200)
    return fit(model), truth


def test_the_site_effect_is_found_for_any_count_and_variance():
    positive, predictor, variance = (a.ravel() for a in np.meshgrid([0, 7.5, 5000], [-25.0, 0, 12], [1e-8, 1, 100]))
    effect = BinomialLogitnormal(positive, np.full(27, 5000.0)).effect(predictor, variance)
    np.testing.assert_allclose(effect / variance, positive - 5000 * expit(predictor + effect), rtol=1e-6, atol=1e-7)


def test_mean_prevalence_is_the_integral():
    exact = quad(lambda z: expit(z) * norm.pdf(z, -4, 2.5), -40, 30)[0]
    assert mean_prevalence(np.array([-4.0]), np.array([6.25]))[0] == pytest.approx(exact, rel=1e-3)


def test_the_central_value_is_exact_when_certain_and_otherwise_splits_the_difference():
    logits = np.array([-9.0, -2, 0, 3])
    np.testing.assert_allclose(central_prevalence(logits, np.zeros(4)), expit(logits), rtol=1e-4)
    spread = logits[1:2], np.array([2.0])
    central = central_prevalence(*spread)
    shortfall = mean_prevalence(*spread) / central
    assert 1.05 < shortfall[0] == pytest.approx((pf_incidence(central) / mean_of(pf_incidence, *spread))[0], rel=1e-3)


@pytest.mark.parametrize("knots", [1, 2, 4])
def test_the_marginals_gradient_matches_finite_differences(knots):
    model = simulate(80, 30, knots)[0].latent_model
    hyper, start = np.array([h.start for h in model.hypers]) + 0.2, model.forward(model.mean)
    for _ in range(2):
        _, gradient, mode = laplace.marginal(model, hyper, start)
        start = mode.point.tangent
    steps = 0.03 * np.eye(len(hyper))
    ups, downs = (np.array([laplace.marginal(model, hyper + s, start)[0] for s in sign * steps]) for sign in (1, -1))
    np.testing.assert_allclose(gradient, (ups - downs) / 0.06, rtol=0.02, atol=0.05)


@pytest.mark.parametrize("knots", [1, 4])
def test_the_loss_and_gradient_are_numpyros(knots):
    model = simulate(60, 30, knots)[0]
    latent_model, rng = model.latent_model, np.random.default_rng(0)
    hyper = np.array([h.start for h in latent_model.hypers])
    posterior, generate = latent_model.given(hyper), reference.numpyro_model(model, hyper)
    gaps = []
    with jax.enable_x64(True):
        loss = jax.jit(jax.value_and_grad(lambda z, v: -log_density(generate, (), {}, {"latent": z, "effect": v})[0]))
        for latent in rng.normal(0, 0.3, (2, len(latent_model.mean))):
            point = posterior.evaluate(latent_model.forward(latent))
            value, gradient = loss(latent, posterior.likelihood.effect(point.tangent.predictor, posterior.variance))
            np.testing.assert_allclose(point.gradient, gradient, rtol=1e-6, atol=1e-6)
            gaps.append(point.loss - float(value))
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-5)


@pytest.mark.slow
def test_the_laplace_posterior_agrees_with_nuts_where_the_mode_does_not():
    fitted = fit(simulate(150, 30, 2, examined=25)[0])
    samples, diagnostics = reference.sample(fitted, 1, 2000)
    assert diagnostics["r_hat"] < 1.05
    design = fitted.laplace.point.tangent.jacobian
    exact, sd = design @ samples.T, np.sqrt(fitted.covariance.of_rows(design))
    miss, of_mode = (np.abs((design @ point - exact.mean(axis=1)) / sd).mean() for point in (fitted.mean, fitted.mode))
    assert miss < 0.1 and miss < of_mode / 2
    assert np.mean(sd / exact.std(axis=1)) == pytest.approx(1, abs=0.1)


def test_simulated_slopes_and_site_effect_are_recovered(large):
    fitted, _ = large
    features, tried = fitted.model.features, np.array([-1.0, 1.0])
    # The bumps are symmetric about 0, so the secant between -1 and 1 needs them too.
    bumps = np.exp(-0.5 * (tried[:, None] - features.knots) ** 2)
    bent = np.diff(bumps, axis=0)[0] @ fitted.mean[3:7].reshape(2, 2) / 2
    np.testing.assert_allclose((fitted.mean[1:3] + bent) / features.scale, [0.7, -2], rtol=0.2)
    assert fitted.site_sd == pytest.approx(0.5, abs=0.08)


def test_replicates_hold_the_truth_and_the_central_map_is_the_predicted_one(large):
    fitted, truth = large
    members, pieces = np.arange(201), fitted.model.pieces
    draws = fitted.draws(2004, members, fitted.latents(np.uint64(1), members), PieceSample.of(fitted.model, 1), False)
    logits = draws.smooth_predictor(pieces, 2004)
    lower, upper = np.quantile(logits[1:], [0.025, 0.975], axis=0)
    assert 0.88 < np.mean((lower < truth[4]) & (truth[4] < upper)) < 0.995
    assert list(draws.fine_sd[:2]) == [0, np.float32(fitted.site_sd)]

    everywhere = Sites(np.arange(len(pieces)), np.full(len(pieces), 2004), *np.ones((2, len(pieces))))
    expected = central_prevalence(*fitted.predict(everywhere))
    np.testing.assert_allclose(LINK.incidence(LINK.intensity(logits[0])), pf_incidence(expected), rtol=0.05)


def test_a_sample_of_the_pieces_gives_every_unit_the_mean_prevalence_and_cases_of_all_its_people():
    model = simulate(25, 60)[0]
    rng = np.random.default_rng(0)
    people = rng.lognormal(0, 1.5, len(model.pieces)).astype(np.float32)
    owner = np.where(np.arange(len(people)) < 3, 4, model.pieces.row // 12).astype(np.int32)  # unit 5 has no land
    layer = model.pieces.layer
    pieces = replace(
        model.pieces, owner=owner, layer=lambda name, year: people if name == "population" else layer(name, year)
    )
    fitted = fit(replace(model, pieces=pieces))
    sample = PieceSample.of(fitted.model, 6, size=500)
    assert 400 < len(sample.chosen) < 600
    central = np.zeros(1, int)
    draws = fitted.draws(2004, central, fitted.latents(np.uint64(1), central), sample, True)
    mapped = expit(draws.smooth_predictor(pieces, 2004)[0])

    logits = fitted.predict(Sites(np.arange(len(pieces)), np.full(len(pieces), 2004), *np.ones((2, len(pieces)))))
    drawn = expit(rng.normal(logits[0], np.sqrt(logits[1]), (2000, len(pieces))))
    for found, rates in ((mapped, drawn), (pf_incidence(mapped) * draws.central_gains[owner], pf_incidence(drawn))):
        sums = (np.bincount(owner, people * values) for values in (found, rates.mean(axis=0)))
        np.testing.assert_allclose(*sums, rtol=0.03)
    assert draws.central_gains[:5].max() < 0.98 and draws.central_gains[5] == 1 and draws.offsets[0, 5] == 0


def test_a_members_draw_does_not_depend_on_its_batch(large):
    fitted, _ = large
    alone, among = (fitted.latents(np.uint64(1), np.array(members)) for members in ([5], [3, 4, 5]))
    np.testing.assert_array_equal(alone[0], among[2])


def test_no_positives_at_all_gives_a_low_map():
    model = simulate(60, 30)[0]
    model = replace(model, sites=replace(model.sites, prevalence=np.zeros(60)))
    assert central_prevalence(*fit(model).predict(model.sites)).max() < 0.01


def with_areas(model, truth, at_risk=1.0):
    """The model with surveys of sixteen blocks in every year. Pixels scatter by 0.5 about the truth."""
    block = model.pieces.row // 12 * 4 + model.pieces.column // 12
    pieces = replace(model.pieces, owner=block)
    unit, step = (index.ravel() for index in np.indices((16, len(YEARS))))
    pixels = np.array([mean_prevalence(logits, np.full(len(logits), 0.25)) for logits in truth])
    prevalence = at_risk * np.array([pixels[k, block == u].mean() for u, k in zip(unit, step, strict=True)])
    ones = np.ones(len(unit))
    surveys = Prevalences(unit, AREA + 0 * unit, 2000 + step, 2000 * ones, prevalence, at_risk * ones, 0 * unit)
    areas = SampledAreas.of(surveys, pieces, Tree(np.full(16, -1)), YEARS)
    return replace(model, pieces=pieces, areas=areas, site_sd=0.5)


def test_surveys_of_areas_predict_those_of_a_hidden_year_better_than_few_points_do():
    points_only, truth = simulate(15, 40)
    model = with_areas(points_only, truth, at_risk=0.6)
    surveys = model.areas.surveys
    hidden = surveys.year == 2003
    known = SampledAreas.of(surveys[~hidden], model.pieces, Tree(np.full(16, -1)), YEARS)
    everywhere = np.arange(truth.shape[1])
    errors = []
    for fitted in map(fit, (points_only, replace(model, areas=known))):
        pixels = mean_prevalence(*fitted.predict(Sites(everywhere, 2003 + 0 * everywhere, everywhere, everywhere)))
        blocks = 0.6 * np.bincount(model.pieces.owner, pixels) / 144
        errors.append(np.log(blocks / surveys.prevalence[hidden]))
    alone, helped = errors
    assert np.sqrt(np.mean(helped**2)) < 0.5 * np.sqrt(np.mean(alone**2))
    assert abs(helped.mean()) < 0.15


def test_an_areas_predictor_and_its_slopes_are_the_references():
    model = with_areas(*simulate(15, 25), at_risk=0.6)
    latent = np.random.default_rng(0).normal(0, 0.3, len(model.latent_model.mean))
    tangent = model.latent_model.forward(latent)
    with jax.enable_x64(True):
        logits, slopes = jax.jvp(reference.linear_predictor(model), (latent,), (latent[::-1],))
    np.testing.assert_allclose(tangent.predictor, logits, atol=1e-5)
    np.testing.assert_allclose(tangent.jacobian @ latent[::-1], slopes, atol=1e-5)


def test_a_stated_effect_is_for_one_unit_of_its_covariate():
    model = replace(simulate(30, 25)[0], curvature=False, effects={"nets": (-0.7, 0.01)})
    assert fit(model).mean[2] / model.features.scale[1] == pytest.approx(-0.7, abs=0.02)
