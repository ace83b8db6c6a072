"""Each compiled kernel of the maps against the same thing written plainly in float64."""

from dataclasses import replace

import numpy as np
import pytest

from malariacube.inference.kernels import exp32, log32
from malariacube.models.conversion import PF_MAX_PREVALENCE, Link, pv_prevalence
from malariacube.models.maps import raking
from malariacube.models.maps.features import Features
from malariacube.models.maps.pieces import Pieces
from malariacube.models.maps.rates import falciparum_rates, vivax_prevalence
from malariacube.models.maps.summary import statistics
from malariacube.models.maps.surface import Draws, JointSurface, in_run_order, lasting_covariates

LINKS = [Link.falciparum(), Link.vivax(0.4), replace(Link.falciparum(), top=1.8)]
PIECES, MEMBERS, YEARS = 5003, 7, (2001, 2002, 2003)


def floats(seed, *shape):
    return np.random.default_rng(seed).normal(0, 0.5, shape).astype(np.float32)


@pytest.fixture(scope="module")
def pieces():
    """`nets` changes from year to year, and the other covariates do not."""
    rng = np.random.default_rng(0)
    row, column = rng.integers(0, 300, (2, PIECES), np.int32)
    nodes, owner = (
        rng.integers(0, 30, (9, 3), np.int32)[rng.integers(0, 9, PIECES)],
        rng.integers(0, 5, PIECES, np.int32),
    )
    weights = rng.dirichlet([1, 1, 1], PIECES).astype(np.float32)

    def layer(name, year):
        return floats(year if name == "nets" else len(name), PIECES)

    return Pieces(row, column, owner, np.ones(PIECES, np.float32), nodes, weights, layer)


@pytest.fixture(scope="module")
def draws():
    """The intercept changes from year to year, and so does one bump of `slope`."""
    features = Features(np.array(["rain", "nets", "slope"]), np.zeros(3), np.ones(3), np.array([-1.0, 1.0]))
    yearly = {}
    for year in YEARS:
        coefficients = floats(1, MEMBERS, len(features))
        coefficients[:, [0, 9]] = floats(year, MEMBERS, 2) - 1
        effects = floats(year, MEMBERS, 30), floats(year + 1, MEMBERS, 5)
        yearly[year] = Draws(features, np.arange(MEMBERS), coefficients, *effects, abs(floats(2, MEMBERS, 3)))
    return yearly


def test_exp_and_log_are_right_to_two_roundings():
    x = np.linspace(-79, 79, 4001, dtype=np.float32)
    np.testing.assert_allclose([exp32(value) for value in x], np.exp(x.astype(float)), rtol=2.4e-7)
    np.testing.assert_allclose([log32(value) for value in np.exp(x)], np.log(np.exp(x).astype(float)), rtol=2.4e-7)


def test_only_a_steady_covariate_with_steady_slopes_lasts(draws):
    assert lasting_covariates(draws, ["rain", "slope"]).tolist() == [True, False, False]
    assert lasting_covariates(draws | {2004: replace(draws[2001], fine_sd=floats(3, MEMBERS, 3))}, ["rain"]) is None


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("ordered", [False, True])
def test_a_joint_surface_is_the_sum_of_each_years_terms(pieces, draws, link, ordered):
    pieces = pieces[in_run_order(pieces)] if ordered else pieces
    surface = JointSurface(link, draws, pieces, 1, lasting_covariates(draws, ["rain", "slope"]))
    for year, drawn in draws.items():
        predictor = drawn.coefficients.astype(float) @ drawn.features.matrix(pieces, year)
        predictor += (drawn.field[:, pieces.nodes].astype(float) * pieces.weights).sum(axis=2)
        predictor += drawn.offsets[:, pieces.owner]
        predictor += drawn.add_noise(np.zeros((MEMBERS, PIECES), np.float32), pieces, 1, link.species)
        np.testing.assert_allclose(surface.intensity(year), link.intensity(predictor), rtol=5e-6)
        np.testing.assert_array_equal(surface.intensity(year, slice(3, 4))[0], surface.intensity(year)[3])


@pytest.mark.parametrize("link", LINKS)
def test_every_member_meets_every_total_with_units_of_all_sizes(link):
    rng = np.random.default_rng(0)
    sizes = np.array([1, 2, 7, 33, 200, 3000] * 20)
    group, edges = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes), np.cumsum([0, *sizes])
    levels, spreads = rng.uniform(-7, 0, len(sizes))[group], rng.uniform(0, 2, len(sizes))[group]
    intensity = link.intensity(rng.normal(levels, spreads, (MEMBERS, len(group)))).astype(np.float32)
    people = rng.lognormal(5, 2, len(group)).astype(np.float32)

    def totals(x):
        return np.add.reduceat(link.incidence(x.astype(float)) * people, edges[:-1], axis=1)

    targets = totals(intensity) * np.exp(rng.normal(size=(MEMBERS, len(sizes))) * rng.choice([0.001, 0.05, 1, 3], 120))
    spans = np.column_stack([edges[:-1], edges[1:]])
    rows = zip(intensity, targets, strict=True)
    solved = [raking.solve(x, people, spans, target, link.cubic, past_ceiling=True)[0] for x, target in rows]
    factors = np.ascontiguousarray(np.transpose(solved, (2, 0, 1)))
    np.testing.assert_allclose(totals(raking.apply(intensity, group, factors)) * factors[raking.GAIN], targets, 1e-5)


def test_rates_are_those_of_the_published_curves():
    link, intensity = Link.falciparum(), np.exp(-20 * abs(floats(0, MEMBERS, 999)))
    at_risk, slopes = np.maximum(floats(1, 999), 0), 1.5 + floats(2, 999) / 4
    expected = intensity.astype(float) * (at_risk > 0)
    incidence, prevalence = falciparum_rates(link, intensity, at_risk)
    np.testing.assert_allclose(incidence, link.incidence(expected), rtol=1e-6)
    np.testing.assert_allclose(prevalence, expected * PF_MAX_PREVALENCE, rtol=1e-6)
    plain = pv_prevalence(incidence.astype(float), slopes, -12.0)
    np.testing.assert_allclose(vivax_prevalence(incidence, slopes, -12.0), plain, rtol=5e-6)


@pytest.mark.parametrize("replicates", [2, 3, 9, 39, 40, 79, 100, 118, 119, 500])
def test_intervals_and_sds_are_numpys_at_any_scale(replicates):
    rng = np.random.default_rng(replicates)
    scale, spread = 10 ** rng.uniform(-26, 0, 700), rng.choice([0, 1e-4, 0.3, 3], 700)
    members = (scale * np.exp(spread * rng.normal(size=(replicates + 1, 700)))).astype(np.float32)
    members[:, :20] = 0
    members[:, 20:40] *= rng.random((replicates + 1, 20)) < 0.5
    plain = members[1:].astype(float)
    expected = [members[0], *np.quantile(plain, [0.025, 0.975], axis=0, method="weibull"), plain.std(axis=0, ddof=1)]
    assert (abs(statistics(members) - expected) <= 3e-6 * np.array(expected) + 1e-7 * plain.mean(axis=0)).all()
