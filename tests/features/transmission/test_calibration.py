import numpy as np
import pytest

from malariacube.features.transmission.metcap.calibration import Calibration, health_ahead
from malariacube.features.transmission.metcap.member import Member, good_fits
from malariacube.features.transmission.metcap.solver import count_derivatives, solve
from malariacube.schemas.scenario import CalibrationSettings
from support.scenario import inputs_of, path_of

NETS = [{"start": 2004, "nets": 0.8}]


def synthetic(study, health=0.0):
    expected = path_of(study, health=health).count("cases") * study.world.people
    return np.random.default_rng(1).poisson(expected) * np.random.default_rng(2).lognormal(0, 0.02, expected.shape)


@pytest.mark.parametrize("preset", ["published", "calibrated"])
def test_known_transmission_is_recovered(preset):
    study = inputs_of(preset=preset, interventions=NETS).study
    cases = synthetic(study)
    cases[3, 0, 1] = np.nan
    member = Calibration(study.model(0), cases, CalibrationSettings(error_sd=0.02, health_change_sd=0.02)).refine(1, 0)
    np.testing.assert_allclose(member.mosquitoes, study.mosquitoes, rtol=0.05)
    assert member.settled


def test_an_unrecorded_gain_of_the_health_system_is_found_where_it_was():
    study, health = inputs_of().study, np.zeros((10, 3))
    health[5:, 1] = 1
    member = Calibration(study.model(0), synthetic(study, health), CalibrationSettings(error_sd=0.02)).refine(1, 0)
    gain = member.health[6:9].mean(axis=0) - member.health[1:4].mean(axis=0)
    np.testing.assert_allclose(gain, [0, 1, 0], atol=0.2)


def test_the_true_parameters_screen_better_than_most_draws():
    study = inputs_of(interventions=NETS).study
    cases = synthetic(study)
    misfits = [Calibration(study.model(draw), cases, CalibrationSettings()).screen() for draw in range(9)]
    assert misfits[0] < np.quantile(misfits[1:], 0.25)


def test_a_recent_year_weighs_more_than_an_old_one():
    study = inputs_of().study
    misfits = []
    for year in (2, 8):
        cases = synthetic(study)
        cases[year] *= 5
        misfits.append(Calibration(study.model(0), cases, CalibrationSettings(health_change_sd=0)).refine(1, 0).misfit)
    assert misfits[1] > 1.3 * misfits[0]


def test_derivatives_match_finite_differences():
    study = inputs_of(links={"patches": False}, solver={"tolerance": 1e-9}, years=[2000, 2005]).study
    model, path, health = study.model(0), path_of(study), np.zeros((6, 3))
    years, slopes = model.conditions(study.mosquitoes), model.health_slopes(health)
    found = count_derivatives(path, years, study.world.solver, np.zeros((2, 23, 3)), slopes)
    health[5] = 1e-5
    for unknown, moved in ((2, (study.mosquitoes * [[np.exp(1e-5)], [1]],)), (8, (study.mosquitoes, health))):
        counts = solve(path.states[0], model.conditions(*moved), study.world.solver, 2000).counts
        np.testing.assert_allclose(found[unknown], (counts - path.counts) / 1e-5, rtol=1e-3, atol=1e-6)


def test_the_last_years_departure_fades_unless_it_is_told_to_persist():
    fitted, calm = np.array([[0.0], [0], [0], [-2]]), np.zeros((30, 1))
    assert health_ahead(fitted, calm, CalibrationSettings(half_life_years=1e9))[[0, -1], 0] == pytest.approx(
        [-1.25, -0.5]
    )
    assert health_ahead(fitted, calm, CalibrationSettings(health_persistence=1)) == pytest.approx(-2)


def test_a_far_worse_fit_leaves_the_ensemble():
    members = [Member(draw, None, None, None, misfit) for draw, misfit in enumerate([500, 40, 50, 60, 400])]
    assert [member.draw for member in good_fits(members)] == [0, 1, 2, 3]
