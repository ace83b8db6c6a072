import numpy as np
import pytest
from scipy import stats

from malariacube.inference.kernels import exp32, log32
from malariacube.models import random
from malariacube.models.maps.counts import Counts
from malariacube.models.maps.summary import add_to_pixels, add_to_units, summarise
from malariacube.validation.folds import spatial_folds
from malariacube.validation.scores import crps

KEY = random.key(1, "test")


def counts(cases, lower=np.nan, upper=np.nan, series=()):
    rows = np.broadcast_arrays(*map(np.atleast_1d, (cases, lower, upper)))
    size = len(rows[0])
    return Counts(
        np.arange(size), *(row.astype(float) for row in rows), np.ones(size, bool), np.tile(series, (size, 1))
    )


def noise(members, rows, columns, sds=(1, 0, 0)):
    out = np.zeros((len(members), len(rows)), np.float32)
    sds = np.tile(np.float32(sds), (len(members), 1))
    random.add_pixel_noise(KEY, np.array(members), sds, np.int32(rows), np.int32(columns), out)
    return out


def test_the_vector_exp_and_log_match_float64():
    for x in np.linspace(-79, 79, 2001, dtype=np.float32):
        assert exp32(x) == pytest.approx(np.exp(float(x)), rel=3e-7, abs=0)
    for x in np.float32([*np.geomspace(1e-35, 1e30, 2001), 1 - 6e-8, 1 + 2e-7]):
        assert log32(x) == pytest.approx(np.log(float(x)), rel=3e-7, abs=0)


def test_random_numbers_are_standard_and_independent_of_their_batch():
    draws = random.normal(KEY, np.arange(200), np.arange(300))
    assert stats.kstest(draws.ravel(), "norm").pvalue > 0.01
    assert np.abs(np.corrcoef(draws[:-1].ravel(), draws[1:].ravel())[0, 1]) < 0.02
    np.testing.assert_array_equal(random.normal(KEY, np.array([7]), np.array([250, 3])), draws[[7]][:, [250, 3]])


def test_pixel_noise_depends_on_the_global_pixel_alone():
    rows, columns = np.indices((60, 60)).reshape(2, -1) + 1000
    whole = noise(range(20), rows, columns, (0.6, 0.8, 0))
    assert whole.std() == pytest.approx(1, abs=0.03)
    np.testing.assert_array_equal(noise([5], rows[::-7], columns[::-7], (0.6, 0.8, 0))[0], whole[5, ::-7])
    beside = np.corrcoef(whole[:, :-60].ravel(), whole[:, 60:].ravel())[0, 1]
    assert beside == pytest.approx(0.8**2 * 3 / 4, abs=0.04)


def test_the_bounds_give_a_standard_deviation_and_equal_ones_take_the_least():
    sd = counts([100, 100, 100, 1, 5], [50, 90, 100, 0, np.nan], [200, 110, 100, 2, np.nan]).log_sd()
    np.testing.assert_allclose(sd, np.log([4, 11 / 9, 11 / 9, 4, np.nan]) / 3.92)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (counts(100, 60, 300), [60, 100, 300]),
        (counts(2, 0, 9), [0, 2, 9]),
        (counts(3), stats.gamma.ppf([0.025, 0.5, 0.975], 3.5)),
    ],
)
def test_totals_are_drawn_from_their_bounds_or_their_poisson_error(given, expected):
    draws = given.draw(KEY, np.arange(40_001), np.array([5]))[:, 0]
    assert draws[0] == given.cases[0]
    np.testing.assert_allclose(np.quantile(draws[1:], [0.025, 0.5, 0.975]), expected, rtol=0.03, atol=0.05)


def test_replicate_k_takes_draw_k_of_a_series():
    draws = counts(10, 5, 20, series=[11.0, 12.0, 13.0]).draw(KEY, np.arange(4), np.array([5]))
    assert draws[:, 0].tolist() == [10, 11, 12, 13]


@pytest.mark.parametrize("replicates", [2, 10, 100])
def test_summaries_match_numpy_and_hold_the_central_value(replicates):
    members = np.random.default_rng(0).lognormal(size=(500, replicates + 1)).astype(np.float32)
    lower, upper = np.quantile(members[:, 1:].astype(float), [0.025, 0.975], axis=1, method="weibull")
    summary = summarise(members)
    np.testing.assert_allclose(summary.lower, np.minimum(lower, members[:, 0]), rtol=1e-5)
    np.testing.assert_allclose(summary.upper, np.maximum(upper, members[:, 0]), rtol=1e-5)
    np.testing.assert_allclose(summary.sd, members[:, 1:].std(axis=1, ddof=1, dtype=float), rtol=1e-5)
    assert summary.widened == ((members[:, 0] < lower) | (members[:, 0] > upper)).sum()


def test_an_interval_from_100_replicates_holds_a_further_one_95_times_in_100():
    members = np.random.default_rng(0).normal(10, 1, size=(40_000, 101))
    assert summarise(members).widened / len(members) == pytest.approx(0.05, abs=0.004)


def test_sums_over_pixels_and_units_match_numpy():
    rng = np.random.default_rng(0)
    values, weights, index = rng.random((7, 200), np.float32), rng.random(200, np.float32), rng.integers(0, 9, 200)
    expected = np.transpose([np.bincount(index, row * weights.astype(float)) for row in values])
    by_unit, by_pixel, shuffled = np.zeros((9, 7)), np.zeros((7, 9), np.float32), rng.permutation(200)
    add_to_units(values, index, weights, by_unit)
    np.testing.assert_allclose(by_unit, expected, rtol=2e-7)  # short stretches are added in float32
    add_to_pixels(values, shuffled, index[shuffled], weights[shuffled], by_pixel)
    np.testing.assert_allclose(by_pixel.T, expected, rtol=1e-6)


def test_crps_matches_the_closed_form_for_a_normal():
    draws, y = stats.norm.ppf((np.arange(5000) + 0.5) / 5000)[None], 0.7
    expected = y * (2 * stats.norm.cdf(y) - 1) + 2 * stats.norm.pdf(y) - np.pi**-0.5
    assert crps(draws, np.array([y]))[0] == pytest.approx(expected, rel=1e-3)


def test_spatial_folds_are_equal_blocks_that_do_not_overlap():
    lon, lat = np.random.default_rng(0).uniform(0, 5, (2, 500))
    fold = spatial_folds(lon, lat, 5)
    assert np.bincount(fold).tolist() == [100] * 5
    for number in range(5):
        held = fold == number
        boxed = (
            (lon >= lon[held].min()) & (lon <= lon[held].max()) & (lat >= lat[held].min()) & (lat <= lat[held].max())
        )
        assert (fold[boxed] == number).all()
