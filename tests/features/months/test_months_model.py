"""The model of the months, against dense algebra and simulated truth."""

import numpy as np
import pytest

from malariacube.features.months import prior
from malariacube.features.months.alerts import replay
from malariacube.features.months.model import fit
from malariacube.features.months.panel import Panel
from malariacube.features.months.posterior import UNSEEN, Observations, Posterior, Streams
from malariacube.features.months.rain import rain_effect
from malariacube.features.months.screen import Reason, screen
from support.months import monthly_cases


def test_the_tree_gives_the_posterior_of_one_dense_gaussian_process():
    rng = np.random.default_rng(0)
    parent = np.array([0, 1, 0, 1, 1])
    months = 14
    hidden = rng.random((5, months)) < 0.3
    seen = Observations(rng.normal(3, 1, hidden.shape), np.where(hidden, UNSEEN, rng.uniform(0.01, 0.3, hidden.shape)))
    variances = prior.Variances(prior.USUAL_SDS**2, rng.uniform(0.5, 2, 5))
    correlations = prior.correlations(months)
    country, of_parent, of_unit = np.tensordot(variances.tiers, correlations, 1)
    dense = np.kron(np.ones((5, 5)), country) + np.kron(parent[:, None] == parent, of_parent)
    dense += np.kron(np.diag(variances.unit_scale), of_unit) + np.kron(np.eye(5), np.full((months, months), 9))
    centre = np.repeat(np.mean(seen.value, axis=1, where=~hidden), months)
    known = ~hidden.ravel()
    gain = dense[~known][:, known] @ np.linalg.inv((dense + np.diag(seen.variance.ravel()))[known][:, known])
    mean = centre[~known] + gain @ (seen.value.ravel() - centre)[known]
    covariance = dense[~known][:, ~known] - gain @ dense[known][:, ~known]

    posterior = Posterior(seen, parent, variances, correlations, months)
    assert posterior.smoothed.mean[hidden] == pytest.approx(mean, abs=1e-4)
    assert posterior.smoothed.variance[hidden] == pytest.approx(covariance.diagonal(), abs=1e-4)
    paths = sorted(posterior.paths(hidden, 40_000, Streams(rng, [rng] * 2, [rng] * 5)), key=lambda one: one.unit)
    draws = np.hstack([one.logs for one in paths])
    assert draws.mean(axis=0) == pytest.approx(mean, abs=1e-4)
    assert np.corrcoef(draws.T) == pytest.approx(covariance / np.sqrt(np.outer(*[covariance.diagonal()] * 2)), abs=0.03)
    assert draws.var(axis=0) == pytest.approx(covariance.diagonal(), rel=0.05)


@pytest.mark.parametrize("sd", [0.05, 0.5])
def test_the_noise_of_a_table_is_learned(sd):
    rng = np.random.default_rng(1)
    cases = rng.poisson(5000 * np.exp(rng.normal(0, sd, (20, 48)))).astype(float)
    panel = Panel.of(cases)
    left_out = fit(panel, fit(panel)).left_out
    assert np.median(np.sqrt(left_out.variance)) == pytest.approx(sd, rel=0.25)
    assert left_out.surprise(panel).std() == pytest.approx(1, abs=0.15)


def test_slips_lapses_and_an_unfinished_month_are_told_from_outbreaks():
    cases = monthly_cases()
    true = cases.copy()
    cases[0, 10] *= 10
    cases[1, 25] //= 10
    cases[2, 30:34] = 0
    cases[3, -1] //= 20
    cases[4, 16:19] *= 5  # it lasts
    cases[7:10, 40] *= 6  # neighbours share it
    cases[5, :14] = 0  # not yet open
    screened = screen(Panel.of(cases, np.arange(12) // 6))
    wanted = np.zeros(cases.shape, int)
    wanted[[0, 1, 3], [10, 25, -1]] = Reason.SPIKE, Reason.DIP, Reason.INCOMPLETE
    wanted[2, 30:34] = Reason.LAPSE
    assert np.array_equal(screened.reason, wanted)
    assert screened.fit.left_out.cases[wanted > 0] == pytest.approx(true[wanted > 0], rel=0.35)


def test_a_last_month_that_is_half_done_everywhere_is_incomplete():
    cases = monthly_cases()
    cases[:, -1] = np.round(0.35 * cases[:, -1])
    assert (screen(Panel.of(cases)).reason[:, -1] == Reason.INCOMPLETE).all()


def test_a_fall_to_zero_from_small_counts_is_no_lapse():
    cases = np.random.default_rng(0).poisson(np.tile(60 * 0.85 ** np.arange(48), (6, 1))).astype(float)
    assert not screen(Panel.of(cases)).reason.any()


def test_a_threshold_knows_nothing_of_its_month_or_later_ones():
    cases = monthly_cases(units=6)
    changed = cases.copy()
    changed[:, 30:] *= np.random.default_rng(0).choice([0, 1, 9], (6, 18))
    before, after = (replay(Panel.of(one)).threshold(0.975) for one in (cases, changed))
    assert np.array_equal(before[:, :31], after[:, :31], equal_nan=True)
    assert np.isnan(before[:, :12]).all()
    assert 0 < (cases > before)[:, 12:].mean() < 0.06


@pytest.mark.parametrize("slope", [0, 0.3])
def test_rain_is_used_only_where_it_drives_cases(slope):
    wetness = np.random.default_rng(2).normal(size=(12, 62))
    cases = np.round(monthly_cases(years=5) * np.exp(slope * wetness[:, :60]))  # two months after the rain
    panel = Panel.of(cases)
    effect = rain_effect(panel, (10 + 2 * wetness[:, 2:]) ** 2, replay(panel))
    if slope:
        assert effect.gain > 0.1
        assert np.corrcoef(effect.shift[:, 0], wetness[:, 60])[0, 1] > 0.8
    else:
        assert not effect.shift.any()
