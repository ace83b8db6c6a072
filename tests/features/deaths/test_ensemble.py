import numpy as np
import pytest
from scipy.optimize import minimize

from malariacube.features.deaths import stacked_ensemble as stacking
from malariacube.features.deaths.anchor_model import Anchor
from malariacube.features.deaths.ensemble_model import log_error
from malariacube.features.deaths.held_out import gain, held_out_deaths
from malariacube.features.deaths.reading import as_training
from support.burden import synthetic_countries


def countries(effect, years=3):
    """Synthetic countries whose log fatality is −6 plus `effect` of the table."""
    rng = np.random.default_rng(6)
    table = synthetic_countries(rng, 40, years)
    table["region"] = np.repeat(rng.choice(["north", "south", "west"], 40), years)
    for name in ("vivax_share", "under5_share"):
        table[name] = np.repeat(rng.uniform(0, 0.8, 40), years)
    noise = np.repeat(rng.normal(0, 0.15, 40), years)
    return as_training(table.assign(deaths=rng.poisson(table["cases"] * np.exp(-6 + effect(table) + noise))))


@pytest.mark.parametrize(
    ("name", "effect"),
    [
        ("region", lambda table: 1.0 * (table["region"] == "south")),
        ("vivax_share", lambda table: -np.log1p(-table["vivax_share"])),
        ("under5_share", lambda table: 2 * table["under5_share"]),
    ],
)
def test_stacking_finds_what_matters_and_its_intervals_hold(name, effect):
    data = countries(effect)
    held_out = held_out_deaths(data, stacked=True)
    assert stacking.fit_by_stacking(data).uses(name)
    assert gain(data.deaths, held_out) > 0.4
    assert np.mean((held_out["ensemble_lower"] <= data.deaths) & (data.deaths <= held_out["ensemble_upper"])) > 0.85


def test_the_weights_are_the_best_that_add_up_to_one():
    errors = np.random.default_rng(0).normal([[0.5], [-0.2], [2], [0]], 1, (4, 60))
    whole = {"type": "eq", "fun": lambda weights: weights.sum() - 1}
    best = minimize(lambda w: np.mean((w @ errors) ** 2), np.full(4, 0.25), bounds=[(0, 1)] * 4, constraints=whole)
    np.testing.assert_allclose(stacking._stack(errors, np.ones(60)), best.x, atol=2e-3)


def test_earlier_deaths_find_a_difference_that_no_covariate_explains():
    data = countries(lambda table: np.repeat(np.random.default_rng(1).normal(size=40), 6), years=6)
    held_out = held_out_deaths(data, stacked=True)
    hidden = data.year >= 2013
    assert list(np.isfinite(held_out["anchored"])) == list(hidden)
    errors = {name: log_error(held_out[name][hidden], data.deaths[hidden]) for name in ("anchored", "ensemble")}
    assert errors["anchored"] < 0.25 * errors["ensemble"]


def test_an_anchor_is_surer_near_its_years_and_with_more_deaths():
    years = np.array([2010, 2011, 2020])
    many, few = (Anchor.of(np.array([2010]), np.array([deaths]), years) for deaths in (1000.0, 1.0))
    assert many.sd[0] < 0.05 < many.sd[1] < many.sd[2]
    assert (few.sd > many.sd).all()
    assert many.departure(np.array([1000.0]), np.array([100.0]))[1] == pytest.approx(np.log(10), rel=0.02)
