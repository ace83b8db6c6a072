from dataclasses import replace

import numpy as np
import pytest

from malariacube.features.transmission.metcap.backtest import beside_cases, hidden_years
from malariacube.features.transmission.metcap.drift import Drift
from malariacube.features.transmission.metcap.outlook import Outlook
from malariacube.features.transmission.metcap.solver import solve
from malariacube.features.transmission.metcap.steady import steady_state
from malariacube.schemas.scenario import CalibrationSettings
from support.scenario import inputs_of

SETTINGS = CalibrationSettings()


def random_walks(years, patches, trend=0.0, sd=0.3):
    steps = np.random.default_rng(0).normal(trend, sd, (years, 2, patches))
    return np.round(5000 * np.exp(np.cumsum(steps, axis=0)))


def projected(study, draw=0):
    """The baseline's cases, with the future of the central run."""
    drift = Drift(study.model(draw), study.cases, SETTINGS)
    member = drift.carried_on(drift.member(draw, drift.follow(1, draw)), study.paths_ahead(1)[0])
    return study.project(member, study.baseline)[0][0] * study.world.people


def test_a_known_drift_is_recovered():
    study, truth = inputs_of(links={"patches": False}).study, np.ones((10, 2, 3))
    truth[5:, 0, 2] = 0.8
    years = study.model(0).conditions(study.mosquitoes, drift=truth)
    settled = solve(steady_state(years[0], np.full((2, 3), 0.1)), years[:1] * 25, study.world.solver, 2000).states[-1]
    cases = solve(settled, years, study.world.solver, 2000).count("cases") * study.world.people
    drift = Drift(study.model(0), cases, SETTINGS)
    member = drift.member(0, drift.follow(1, 0))
    np.testing.assert_allclose((member.mosquitoes * member.drift)[3:, :, 2], (study.mosquitoes * truth)[3:, :, 2], 0.04)


def test_the_forecast_starts_where_the_data_ended_even_beside_a_patch_with_far_more():
    cases = random_walks(6, 3) * [1, 0.01, 100]
    cases[-1, :, 0], cases[2, 0, 1] = 3 * cases[-2, :, 0], np.nan
    study = replace(inputs_of(parameters={"isolation_per_km": 1}).study, cases=cases)
    modelled, known = projected(study), ~np.isnan(cases)
    np.testing.assert_allclose(modelled[:6][known], cases[known], rtol=0.05)
    np.testing.assert_allclose(modelled[6:], study.paths_ahead(1)[0], rtol=0.05)
    np.testing.assert_allclose(modelled[6], cases[-1], rtol=0.25)


def test_rounds_that_go_on_as_before_keep_the_level_and_ending_them_raises_it():
    def ahead(**nets):
        study = inputs_of(years=[2000, 2015], interventions=[{"nets": 0.8, "every": 4} | nets]).study
        return projected(replace(study, cases=np.full((8, 2, 3), 3000.0)))[8:, 0]

    continued = ahead()
    np.testing.assert_allclose(continued[4:].mean(axis=0), continued[:4].mean(axis=0), rtol=0.1)
    assert (ahead(end=2007)[-1] > 2 * continued[-1]).all()


def test_following_a_longer_past_from_a_shorter_one_changes_nothing():
    model, cases = inputs_of().study.model(1), random_walks(6, 3)
    cases[3, 0, 0] = np.nan  # the longer past fills this gap differently
    shorter, longer = Drift(model, cases[:4], SETTINGS).follow(1, 1), Drift(model, cases, SETTINGS)
    resumed = longer.follow(1, 1, known=shorter)
    assert resumed[2] is shorter[2]
    np.testing.assert_array_equal(resumed[-1].last_state, longer.follow(1, 1)[-1].last_state)


def test_the_outlook_finds_a_shared_trend_and_invents_none():
    falling, level = (Outlook.fit(random_walks(12, 30, trend), SETTINGS) for trend in (-0.2, 0))
    assert falling.trend.mean() == pytest.approx(-0.2, abs=0.04)
    assert np.abs(level.trend).max() < 0.02


def test_the_intervals_of_twenty_runs_hold_the_next_years_report():
    cases, patches = random_walks(13, 200), [str(number) for number in range(200)]
    runs = Outlook.fit(cases[:12], SETTINGS).paths(1, 21, 1)
    np.testing.assert_allclose(np.median(runs, axis=0), runs[0])
    table = beside_cases(replace(inputs_of().study, cases=cases), patches, runs, seen=12, overdispersed=True)
    assert 0.92 < table["observed"].between(table["lower"], table["upper"]).mean() < 1


def test_uncertainty_alone_does_not_make_the_sum_of_patches_climb():
    cases = random_walks(12, 30, sd=0.5)
    totals = np.median(Outlook.fit(cases, SETTINGS).paths(1, 101, 20).sum(axis=3), axis=0)
    assert (totals[-1] < 1.1 * totals[3]).all()


def test_more_years_ahead_leave_the_earlier_ones_as_they_were():
    outlook = Outlook.fit(random_walks(5, 3), SETTINGS)
    np.testing.assert_array_equal(outlook.paths(1, 9, 6)[:, :2], outlook.paths(1, 9, 2))


@pytest.mark.parametrize(
    ("years", "settings", "expected"),
    [
        (4, {}, []),
        (5, {}, [(4, 5)]),
        (8, {}, [(4, 7), (5, 8)]),
        (20, {"backtests": 2}, [(16, 19), (17, 20)]),
        (5, {"holdout_years": 2}, [(3, 5)]),
        (20, {"holdout_years": 0}, []),
    ],
)
def test_backtests_run_whenever_there_are_enough_years(years, settings, expected):
    hidden = hidden_years(np.ones((years, 2, 3)), CalibrationSettings(**settings), transmission_drifts=True)
    assert [(span.start, span.stop) for span in hidden] == expected
