import numpy as np
import pytest
import statsmodels.api as sm

from malariacube.features.classes import model as classes
from malariacube.features.deaths import ensemble_model as ensemble
from malariacube.features.deaths import published_ensemble as likelihood
from malariacube.features.deaths.mortality import Raker
from malariacube.features.deaths.site_model import MixedModel
from malariacube.features.severe.model import Hospitals, ResponseCurves
from malariacube.geo.tree import Tree
from malariacube.models.maps.curves import interpolate
from malariacube.schemas.classes import ClassSettings

# Korenromp et al. (2004), Table A5: per cent at risk, national coverage, and coverage among those at risk.
NETS = {
    "Rwanda": (67, 4.3, "6.5"), "Kenya": (78, 2.9, "3.7"), "Burundi": (85, 1.3, "1.5"), "Azerbaijan": (18, 1.4, "7.8"),
    "Tajikistan": (17, 1.4, "8.3"), "Suriname": (7, 2.7, "39"), "Guatemala": (51, 1.2, "2.3"),
    "Colombia": (30, 2.8, "9.3"), "Guyana": (37, 8.1, "22"), "Indonesia": (71, 0.1, "0.1"),
}  # fmt: skip
# Table A6: thousands of households, people a household, people sprayed, people at risk, and per cent covered.
SPRAYING = {
    "Angola": (4, 5.1, 20_560, 13_052_181, "0.16"), "Ethiopia": (1039, 4.8, 4_984_870, 44_135_069, "11.3"),
    "Eritrea": (77, 4.8, 369_600, 3_808_530, "10"), "Madagascar": (128, 4.9, 629_119, 15_781_440, "4.0"),
    "Mozambique": (512, 4.6, 2_356_357, 17_861_000, "13"), "Rwanda": (15, 4.6, 70_150, 5_404_220, "1.3"),
    "Senegal": (68, 9.0, 609_762, 9_393_000, "6.5"), "South Africa": (1000, 4.2, 4_200_000, 4_441_600, "95"),
    "Swaziland": (79, 4.2, 332_632, 317_400, "100"), "Uganda": (11, 4.8, 55_079, 22_340_931, "0.2"),
    "Zambia": (39, 5.2, 203_922, 10_542_348, "1.9"), "Zimbabwe": (821, 4.2, 3_449_125, 6_378_000, "54"),
    "Sudan": (134, 5.0, 672_000, 27_991_678, "2.4"), "Yemen": (16, 4.8, 78_722, 10_937_165, "0.7"),
    "Bangladesh": (4000, 5.2, 20_800_000, 133_575_239, "16"), "Bhutan": (33, 4.4, 144_595, 767_106, "19"),
    "Myanmar": (2, 4.8, 10_752, 43_465_388, "0.02"), "Pakistan": (1150, 3.3, 3_795_000, 100_840_251, "3.8"),
    "Sri Lanka": (619, 4.8, 2_970_552, 14_656_017, "20"), "Thailand": (253, 4.8, 1_216_758, 59_408_728, "2.0"),
    "Vietnam": (2874, 4.8, 13_795_037, 71_558_460, "19"),
}  # fmt: skip


def as_printed(share, printed):
    return f"{100 * share:.{len(printed.partition('.')[2])}f}"


def test_table_a5_to_its_rounding():
    inexact = set()
    for country, (at_risk, national, printed) in NETS.items():
        if as_printed(classes.coverage_at_risk(national, at_risk), printed) != printed:
            inexact.add(country)
            low, high = (classes.coverage_at_risk(national + 0.05 * side, at_risk - 0.5 * side) for side in (-1, 1))
            assert low < float(printed) / 100 < high
    assert inexact == {"Rwanda", "Tajikistan", "Guatemala"}  # these need the digits that the inputs were rounded from


def test_table_a6_to_its_rounding():
    for thousands, size, sprayed, at_risk, printed in SPRAYING.values():
        assert as_printed(classes.spray_coverage(1000 * thousands, size, at_risk), printed) == printed
        assert abs(sprayed / size / 1000 - thousands) <= 0.5


def test_table_a3_gives_the_rates_that_the_text_quotes():
    quoted = {(0, 0, 0): 1.09, (1, 0, 0): 0.44, (1, 0, 1): 0.46, (0, 0, 1): 0.38, (0, 1, 0): 0.74, (0, 1, 1): 0.03}
    for (meso, urban, all_ages), rate in quoted.items():
        assert classes.regression_incidence(meso=meso, urban=urban, all_ages=all_ages) == pytest.approx(rate, abs=0.005)
    assert classes.base_rates(ClassSettings(predictor="regression"))[3, 1] == pytest.approx([0.031] * 3)


def test_towns_have_less_malaria_except_in_the_hypoendemic_class():
    rates = classes.base_rates(ClassSettings())
    np.testing.assert_allclose(rates[1:, 1, 0] / rates[1:, 0, 0], [1, 0.3, 0.3, 0.3])


def test_a_class_holds_its_upper_limit():
    prevalence = np.array([0, 1e-9, 0.1, 0.11, 0.5, 0.75, 0.76], np.float32)
    members = prevalence[None].astype(np.float32)
    expected = [0, 1, 1, 2, 2, 3, 4]
    np.testing.assert_array_equal(classes.class_shares(members, (0.1, 0.5, 0.75)).T, np.eye(5)[expected])
    codes = np.repeat(np.arange(5, dtype=np.float32)[:, None], 7, axis=1)
    assert classes.of_own_class(members, (0.1, 0.5, 0.75), codes).tolist() == [expected]


def test_a_trend_updates_falciparum_first():
    assert classes.update_by_trend(100.0, np.array(0.8), 0.5, np.array(0.5)) == pytest.approx((40, 40))


def test_curves_are_read_as_numpy_reads_them():
    rng = np.random.default_rng(0)
    x, knots, values = (
        rng.uniform(0, 1, (3, 500)).astype(np.float32),
        np.sort(rng.uniform(0.1, 0.9, 6)),
        rng.uniform(1, 2, 6),
    )
    np.testing.assert_allclose(interpolate(x, knots, values), np.interp(x, knots, values), rtol=1e-5)


def test_replicates_take_the_response_curves_in_turn_at_each_units_treatment():
    severe = np.array([[[0, 4], [0, 2]], [[0, 8], [0, 4]]], float)
    found = ResponseCurves(np.array([0, 1]), np.array([0, 1]), severe).at(
        np.full((3, 2), 0.5, np.float32), np.array([0, 0.5])
    )
    np.testing.assert_allclose(found, [[3, 2.25], [2, 1.5], [4, 3]])


@pytest.mark.parametrize("odds_ratio", [0.5, 1.31, 2.09, 7.63, 50])
def test_the_iteration_reaches_the_same_scale_from_any_start(odds_ratio):
    rng = np.random.default_rng(1)
    hospitals = Hospitals(
        *(rng.uniform(*limits, 41) for limits in ((1, 100), (5, 90), (50, 600), (0, 500), (0.06, 0.1)))
    )
    scales = [hospitals.solve_scale(odds_ratio, start) for start in 10.0 ** np.arange(-6, 7)]
    np.testing.assert_allclose(scales, scales[0], rtol=1e-9)
    deaths = hospitals.estimates(odds_ratio, scales[0])["deaths_pb"]
    assert hospitals.population @ deaths == pytest.approx(hospitals.population @ hospitals.deaths, rel=1e-9)


def simulated_sites(rng, weight):
    group, design = (
        np.arange(len(weight)) % 25,
        np.column_stack([np.ones(len(weight)), rng.normal(size=(len(weight), 2))]),
    )
    noise = rng.normal(0, 0.4, 25)[group] + rng.normal(0, 0.3 / np.sqrt(weight / weight.mean()))
    return design @ [-5, 0.5, -0.2] + noise, design, group.astype(str)


def test_the_mixed_model_equals_statsmodels_at_equal_weights():
    y, design, group = simulated_sites(np.random.default_rng(2), np.ones(150))
    ours, theirs = MixedModel.fit(y, design, group, np.ones(150)), sm.MixedLM(y, design, group).fit()
    np.testing.assert_allclose(ours.mean[:3], theirs.fe_params, atol=1e-4)
    np.testing.assert_allclose([ours.group_sd**2, ours.residual_sd**2], [theirs.cov_re[0, 0], theirs.scale], rtol=1e-2)


def test_the_weighted_mixed_model_recovers_the_parameters_of_synthetic_sites():
    rng, found, covered = np.random.default_rng(3), [], []
    for seed in range(100):
        weight = 10 ** rng.uniform(1, 3.5, 200)
        model = MixedModel.fit(*simulated_sites(rng, weight), weight)
        low, high = np.quantile(model.draw(seed, np.arange(400), ["0"])[0], [0.025, 0.975], axis=0)
        found.append([*model.mean[:3], model.group_sd, model.residual_sd])
        covered.append((low < [-5, 0.5, -0.2]) & (high > [-5, 0.5, -0.2]))
    np.testing.assert_allclose(np.mean(found, axis=0), [-5, 0.5, -0.2, 0.4, 0.3], atol=0.025)
    assert 0.9 < np.mean(covered) < 0.98


def test_the_ensembles_regression_is_the_negative_binomial_of_statsmodels():
    rng = np.random.default_rng(4)
    cases, x = 10 ** rng.uniform(2, 6, 2000), rng.normal(size=2000)
    data = ensemble.DeathTraining(
        x, x, x, cases, rng.poisson(cases * np.exp(-6 + 0.5 * x) * rng.gamma(2, 0.5, 2000)), x
    )
    theirs = sm.GLM(data.deaths, sm.add_constant(x), sm.families.NegativeBinomial(alpha=0.5), exposure=cases).fit()
    np.testing.assert_allclose(
        likelihood.regress(sm.add_constant(x), data, np.ones((1, 2), bool))[0], theirs.params, atol=1e-3
    )


def test_raking_meets_any_total_that_the_cases_allow_and_no_pixel_exceeds_its_cases():
    rng = np.random.default_rng(5)
    cases, shape = rng.uniform(0, 10, (3, 50, 200)), rng.uniform(0, 0.1, (3, 50, 200)) ** 2
    shape[:, :, :10] = 0
    raker = Raker(Tree(np.array([-1, 0, 0])), cases.sum(1), (cases * shape).sum(1), shape.max(1), np.ones((3, 200)))
    country, state = rng.uniform(0, 900, 200), rng.uniform(0, 200, 200)
    raker.rake(np.array([0, 1]), np.array([country, state]))
    fatality = raker.gain[:, None] * shape + raker.floor[:, None]
    deaths = (cases * fatality).sum(1)
    np.testing.assert_allclose(deaths.sum(0), np.minimum(country, cases.sum((0, 1))))
    assert fatality.min() >= 0 and fatality.max() <= 1 + 1e-12
    both_can_hold = (state < country) & (country - state < cases[::2].sum((0, 1))) & (state < cases[1].sum(0))
    assert both_can_hold.sum() > 50
    np.testing.assert_allclose(deaths[1, both_can_hold], state[both_can_hold])
