"""The curves of prevalence, and each country's departure from them."""

import numpy as np
import pytest
from scipy.special import expit

from malariacube.models.conversion import pf_prevalence
from malariacube.models.prevalence.curves import Curves
from malariacube.models.prevalence.departures import Rounds, departures
from malariacube.models.prevalence.surveyed import shifts_to
from malariacube.schemas.model import PrevalenceCurve

CURVE = PrevalenceCurve()
INCIDENCE = np.geomspace(1e-6, 15, 300)
YEARS = np.arange(2010, 2021)


def curves_of(is_pooled):
    return Curves.before_surveys(CURVE, np.zeros(1, np.int32), np.array([is_pooled]), [2020], 1)


@pytest.mark.parametrize("is_pooled", [False, True])
def test_a_curve_rises_towards_one_and_the_fit_sees_the_curve_that_is_mapped(is_pooled):
    curves = curves_of(is_pooled)
    zeros = np.zeros(len(INCIDENCE), np.int32)
    [mapped] = curves.convert(INCIDENCE[None].astype(np.float32), zeros, 2020)
    assert (np.diff(mapped) > 0).all()
    assert 0.9 < mapped[-1] < 1
    log_odds, slopes = curves.log_odds(INCIDENCE, zeros, zeros)
    np.testing.assert_allclose(mapped, expit(log_odds), rtol=1e-4)
    nudged = curves.log_odds(INCIDENCE * np.exp(1e-6), zeros, zeros)[0]
    np.testing.assert_allclose(slopes, (nudged - log_odds) / 1e-6, rtol=1e-4)


def test_outside_africa_the_curve_is_the_printed_one_up_to_half_a_case_a_person():
    low = INCIDENCE[INCIDENCE <= 0.5]
    [mapped] = curves_of(False).convert(low[None].astype(np.float32), np.zeros(len(low), np.int32), 2020)
    np.testing.assert_allclose(mapped, pf_prevalence(low), rtol=2e-4)


def test_a_shift_gives_the_mean_that_was_found_and_leaves_empty_land_alone():
    prevalence = np.array([[0.001, 0.2, 0.7], [0.0, 0.0, 0.0]])
    shares = np.array([0.5, 0.3, 0.2])
    for found in (0.002, 0.3, 0.9):
        shift, on_empty_land = shifts_to(prevalence, shares, found)
        odds = prevalence[0] / (1 - prevalence[0]) * np.exp(shift)
        assert odds / (1 + odds) @ shares == pytest.approx(found, rel=1e-3)
        assert on_empty_land == 0


def test_intervals_hold_the_departures_of_simulated_countries():
    rng = np.random.default_rng(0)
    apart = np.abs(YEARS[:, None] - YEARS)
    root = np.linalg.cholesky(CURVE.country_sd**2 + CURVE.drift_sd**2 * np.exp(-apart / CURVE.memory_years))
    surveyed = np.array([1, 5])
    whole = np.ones(2)
    ranks = []
    for _ in range(300):
        truth = root @ rng.normal(size=len(YEARS)) * np.sqrt(3 / rng.chisquare(3))
        found = truth[surveyed] + rng.normal(0, np.hypot(0.1, 0.12), 2)
        rounds = Rounds(YEARS[surveyed], whole, np.tile(found[:, None], 101), 0.01 * whole, whole, whole, 0 * whole)
        drawn = departures(CURVE, rounds, YEARS, rng.uniform(size=101), rng.normal(size=(101, len(YEARS))))
        ranks.append((drawn[:, 1:] < truth[:, None]).mean(axis=1))
    inside = np.abs(np.array(ranks) - 0.5) < 0.4
    np.testing.assert_allclose(inside[:, [1, 3, 10]].mean(axis=0), 0.8, atol=0.07)
