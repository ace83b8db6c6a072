from typing import get_args

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from malariacube.features.surveillance.series import reference, variants
from malariacube.features.surveillance.series.energy import energy
from malariacube.features.surveillance.series.fit import Group, _data, _Posterior, _propagate, fit
from malariacube.features.surveillance.series.structure import moving_average, parts
from malariacube.features.surveillance.series.variants import Variant
from malariacube.schemas.reports import NationalModel, SubnationalModel
from support.reports import YEARS, counts, draws_of, of, series

STEP = np.arange(24)


def group(cases, variant, spread=1.2, **changes):
    ids = tuple(map(str, range(len(cases))))
    bounds = cases / spread, cases * spread
    return Group(ids, ids, "pf", cases, *bounds, np.full(cases.shape, 1e7), {}, False, variant, **changes)


def test_a_year_sees_the_shocks_from_the_second_year_to_itself():
    weights = moving_average(4, 2.5, accumulated=False)
    kernel = np.exp(-np.array([4, 1, 0]) / 6.25)
    assert not weights[0].any()
    assert list(weights[1]) == [0, 1, 0, 0]
    assert weights[3] == pytest.approx([0, *kernel / kernel.sum()])
    assert moving_average(4, 2.5, accumulated=True).sum(axis=1) == pytest.approx([0, 1, 2, 3])


def test_the_energy_and_its_gradient_are_numpyros():
    rng = np.random.default_rng(0)
    cases = np.where(rng.random((3, 24)) < 0.3, np.nan, np.exp(rng.normal(9, 0.3, (3, 24))))
    own, _ = _data(group(cases, Variant("own")))
    own.covariates[:, :, 0] = rng.normal(size=(3, 24))
    for data in (own, own._replace(shared=moving_average(24, 2.5, True), misfit=1.0), own._replace(autoregressive=1.0)):
        vector = rng.normal(-2, 1, 10)
        value, gradient = energy(vector, data)
        expected_value, expected_gradient = reference.energy(vector, data)
        assert value == pytest.approx(expected_value, rel=1e-9)
        np.testing.assert_allclose(gradient, expected_gradient, rtol=1e-6, atol=1e-7)


def test_the_density_and_the_posterior_are_those_of_one_dense_gaussian():
    rng = np.random.default_rng(0)
    cases = np.where(rng.random((3, 24)) < 0.3, np.nan, np.exp(rng.normal(9, 0.3, (3, 24))))
    data, _ = _data(group(cases, Variant("shared")))
    data.covariates[:, :, 0] = rng.normal(size=(3, 24))
    seen, vector = data.seen.ravel() > 0, rng.normal(-2, 1, 10)
    by_unit, common, observed = parts(np, data, *vector[:-1].reshape(3, -1), vector[-1])
    shared = common.reshape(72, -1) @ common.reshape(72, -1).T
    prior, noisy = (shared + np.einsum("uv,uij->uivj", np.eye(3), part).reshape(72, 72) for part in (by_unit, observed))
    y, noisy = data.y.ravel()[seen], noisy[np.ix_(seen, seen)]

    likelihood = energy(vector, data._replace(seen=0 * data.seen))[0] - energy(vector, data)[0]
    assert likelihood - len(y) / 2 * np.log(2 * np.pi) == pytest.approx(stats.multivariate_normal(cov=noisy).logpdf(y))
    gain, posterior = np.linalg.solve(noisy, prior[seen]).T, _Posterior(data, vector)
    assert posterior.mean.ravel() == pytest.approx(gain @ y, abs=1e-6)
    assert posterior.variance.ravel() == pytest.approx(np.diag(prior - gain @ prior[seen]), abs=1e-6)


def test_tobit_zeros_match_rejection_sampling():
    cases = np.r_[np.linspace(300, 100, 18), 0, 0, np.nan, 0, np.nan, np.nan][None]
    tobit, vector, zero = group(cases, Variant("own", tobit=True)), np.array([-1.5, 0, 0, 0]), cases == 0
    data, _ = _data(tobit)
    free, rng = _Posterior(data._replace(seen=data.seen * ~zero), vector), np.random.default_rng(0)
    draws = (free.mean + free.deviations(40_000, rng))[:, 0]
    kept = draws[(draws[:, zero[0]] + rng.normal(0, 0.1, (40_000, 3)) < tobit.cutoff).all(axis=1)]
    posterior = _Posterior(_propagate(data, vector, zero, tobit.cutoff), vector)
    assert posterior.mean[0] == pytest.approx(kept.mean(axis=0), abs=0.03)
    assert np.sqrt(posterior.variance[0]) == pytest.approx(kept.std(axis=0), abs=0.05)


def test_intervals_hold_simulated_truths():
    rng, held = np.random.default_rng(1), []
    for seed in range(20):
        shocks = [moving_average(24, bandwidth, True) @ rng.normal(0, 0.12, 24) for bandwidth in (0.5, 2.5)]
        truth = np.exp(9 + sum(shocks))
        hidden = rng.random(24) < 0.3
        cases = np.where(hidden, np.nan, truth * np.exp(rng.normal(0, np.log(1.2) / 1.96, 24)))
        draws = fit(group(cases[None], Variant("own"), draws=400, seed=seed)).cases[:, 0]
        lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
        held += list(((lower < truth) & (truth < upper))[hidden])
    assert 0.88 < np.mean(held) < 0.995


def test_an_error_that_lasts_is_not_averaged_away(tmp_path):
    made = series(tmp_path, counts("A", 1e5 * 0.95**STEP, spread=1.5))
    assert (of(made, "A")["cases_upper"] / of(made, "A")["cases"]).median() == pytest.approx(1.5, abs=0.1)
    assert np.corrcoef(np.log(draws_of(made, "A")))[3, 20] > 0.8


def test_counts_without_bounds_are_fixed_and_absent_years_are_filled(tmp_path):
    table = counts("A", 1000 + 300 * np.sin(STEP), cases_lower=np.nan, cases_upper=np.nan).drop(index=5)
    found = of(series(tmp_path, table, counts("B", np.nan)), "A")
    assert list(found.index) == list(YEARS)
    assert list(found["cases"].drop(2005)) == pytest.approx(list(table["cases"]), rel=1e-3)
    assert found["cases_lower"][2005] < 1000 + 300 * np.sin(5) < found["cases_upper"][2005]


def test_accumulated_shocks_hold_a_decline_and_published_ones_fall_back(tmp_path):
    table = counts("A", np.where(STEP < 18, 1e6 * 0.75**STEP, np.nan))
    last = table["cases"][17]
    assert of(series(tmp_path, table), "A")["cases"][2023] < last
    assert of(series(tmp_path, table, preset="published"), "A")["cases"][2023] > 3 * last
    assert of(series(tmp_path, table, preset="published", series__shocks="accumulated"), "A")["cases"][2023] < last


def test_a_sparse_country_follows_its_own_region(tmp_path):
    trend = np.exp(-np.sin(STEP / 6) * 2)
    tables = [counts(f"R{n}", n * 1e4 * trend, region="R") for n in (1, 2, 3)] + [counts("S", 1e4 / trend, region="S")]
    sparse = counts("A", np.where(STEP < 2, 5e4 * trend, np.nan), region="R")
    found = of(series(tmp_path, sparse, *tables), "A")
    assert found["model"][2000].startswith("shared long-term")
    assert list(found["cases"]) == pytest.approx(list(5e4 * trend), rel=0.25)


def test_only_a_significant_covariate_with_a_negative_effect_is_kept(tmp_path):
    values = dict(zip(("good", "wrong_sign", "noise"), np.random.default_rng(0).normal(size=(3, 24)), strict=True))
    rows = pd.DataFrame(values).assign(unit_id="A", year=YEARS).melt(["unit_id", "year"], var_name="indicator")
    rows.to_csv(tmp_path / "x.csv", index=False)
    table = counts("A", 1e4 * np.exp(-0.4 * values["good"] / values["good"].std() + 0.05 * values["wrong_sign"]))
    model = of(series(tmp_path, table, series__indicators=str(tmp_path / "x.csv")), "A")["model"][2000]
    name, effect = model.split(", ", 2)[2].split(" (β ")
    assert (name, float(effect[:-1])) == ("good", pytest.approx(-0.4, abs=0.04))


def test_tobit_gives_zeros_and_never_erases_a_reported_case(tmp_path):
    made = series(tmp_path, counts("A", np.r_[np.round(5000 * 0.6 ** STEP[:18]), 0, 0, [np.nan] * 4]), counts("Z", 0))
    draws = draws_of(made, "A")
    assert (draws[:18] > 0).all()
    assert not draws[18:20].any()
    assert 0.5 < (draws[23] == 0).mean() < 1
    assert not draws_of(made, "Z").any()


def test_an_autoregressive_series_returns_to_its_mean(tmp_path):
    rng, w = np.random.default_rng(2), [0.0]
    for _ in range(15):
        w.append(0.5 * w[-1] + rng.normal(0, 0.5))
    table = counts("A", np.r_[1e4 * np.exp([*w, 1.2]), [np.nan] * 7])
    found = of(series(tmp_path, table, series__national=[{"units": ["A"], "model": "pf_ar"}]), "A")
    assert found["model"][2000] == "AR(1)"
    assert found["cases"][2017] > 1.2 * found["cases"][2023]
    assert found["cases"][2023] == pytest.approx(1e4, rel=0.4)


def test_every_variant_of_the_tables_has_its_switches_and_fits():
    cases = np.exp(np.random.default_rng(0).normal([[8], [9]], 0.05, (2, 24))) * 0.9**STEP
    cases[0, 9], cases[1, 23] = np.nan, 0
    national = {name: variants.national(name, cases, True) for name in get_args(NationalModel)}
    subnational = {name: variants.subnational(name, cases) for name in get_args(SubnationalModel)}
    assert national["pv"] == Variant("own", covariates="none")
    assert national["simple_tobit_nc"] == subnational["pf_tobit_nc"] == Variant("shared", True, "none", True)
    assert subnational["cluster_sep"] == subnational["pf_nrt"] == Variant("none")
    assert subnational["pv_nsubt_onec"] == Variant("shared", False, "one")
    for variant in {str(one): one for one in (*national.values(), *subnational.values())}.values():
        draws = fit(group(cases, variant, draws=40)).cases
        assert np.median(draws[:, 0, 9]) == pytest.approx(np.exp(8) * 0.9**9, rel=0.3), variant
        assert (draws[:, 1, 23] == 0).all() == variant.tobit


def test_countries_follow_their_regions_trend_ever_less(tmp_path):
    noise = np.exp(np.random.default_rng(0).normal(0, 0.15, (6, 24)).cumsum(axis=1))
    cases = np.where(STEP < 18, 1e6 * 0.8**STEP * noise, np.nan)
    tables = [counts(f"C{n}", row) for n, row in enumerate(cases)]
    made = series(tmp_path, *tables)
    changes = np.diff(np.log(made.table.groupby("year")["cases"].prod()[-7:])) / 6
    assert np.log(0.8) * 1.3 < changes[0] < changes[-1] < -0.03

    steady = counts("Steady", np.where(STEP < 18, 1e4, np.nan))
    alone = of(series(tmp_path, steady, *tables, series__regional_trend=False), "Steady")
    assert alone["cases"].iloc[-1] == pytest.approx(1e4, rel=0.06)


@pytest.mark.parametrize("first", [60_000, 0])
def test_a_fall_to_a_new_low_is_not_taken_for_no_cases(first):
    cases = np.r_[first, np.geomspace(52_000, 9000, 21), np.nan, np.nan][None]
    lower = np.quantile(fit(group(cases, Variant("own", tobit=True), draws=200)).cases[:, 0, -2:], 0.025, axis=0)
    assert (lower > 1000).all()


def test_zeros_say_nothing_of_the_years_before_them(tmp_path):
    made = series(tmp_path, counts("A", np.where(STEP > 19, 0, np.nan)))
    assert of(made, "A")["cases"].isna().tolist() == list(STEP <= 19)
    assert any("A reported only zeros" in warning for warning in made.warnings)
