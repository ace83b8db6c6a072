import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import malariacube
from malariacube.features.surveillance.reports.indicators import fill_indicator

YEARS = np.arange(2000, 2020)


def indicator(**values):
    rows = [(unit, year, value) for unit, yearly in values.items() for year, value in zip(YEARS, yearly, strict=True)]
    return pd.DataFrame(rows, columns=["unit_id", "year", "value"]).assign(indicator="dpt")


def test_gaps_follow_the_curve_and_known_values_stay():
    truth = 60 + 20 * np.sin(np.arange(20) / 5)
    gap = np.isin(YEARS, [2003, 2004, 2012, 2013, 2014])
    draws = fill_indicator(indicator(A=np.where(gap, np.nan, truth)), ["A"], {}, YEARS, 500, 1)[:, 0]
    assert (draws[:, ~gap] == truth[~gap]).all()
    assert draws.mean(axis=0) == pytest.approx(truth, abs=0.5)
    assert (draws[:, gap].std(axis=0) > 0.05).all()


def test_only_a_country_missing_over_nine_tenths_borrows_from_its_region():
    rising, blank = np.linspace(30, 70, 20), np.full(20, np.nan)
    one, two = blank.copy(), blank.copy()
    one[10] = two[9] = two[10] = 55
    rows = indicator(peer=rising, stranger=120 - rising + 50, none=blank, one=one, two=two)
    regions = {"peer": "R", "none": "R", "one": "R", "two": "R", "stranger": "S"}
    none, one, two = fill_indicator(rows, ["none", "one", "two"], regions, YEARS, 500, 1).mean(axis=0)
    assert none == pytest.approx(rising, abs=3)
    assert one[17] - one[2] > 20
    assert abs(two[17] - two[2]) < 5


def simulate(folder, seed):
    """Forty synthetic countries, thirty of them with three surveys."""
    rng = np.random.default_rng(seed)
    truth = indicator(**{f"C{n}": rng.uniform(20, 80) + rng.normal(0.5, 0.5) * np.arange(20) for n in range(40)})
    number = truth["unit_id"].str[1:].astype(int)
    logit = 0.04 * (truth["value"] - 55) + 0.4 * (number % 3) + rng.normal(0, 0.15, 40)[number]
    logit += 0.3 * np.sin((truth["year"] - 2000) / 5)
    truth = truth.assign(seek_any=expit(logit), seek_public=expit(logit - 0.2), region=number % 3)
    surveys = truth[number < 30].groupby("unit_id").sample(3, random_state=0)[["unit_id", "year"]]
    noise = rng.normal(0, 0.1, len(surveys))
    for kind, shift in (("any", 0), ("public", -0.2)):
        for end, reach in (("", 0), ("_lower", -0.2), ("_upper", 0.2)):
            surveys[f"seek_{kind}{end}"] = expit(logit[surveys.index] + shift + noise + reach)
    surveys.to_csv(folder / "surveys.csv", index=False)
    truth[["unit_id", "year", "indicator", "value"]].sample(frac=0.5, random_state=0).to_csv(
        folder / "dpt.csv", index=False
    )
    truth[["unit_id", "region"]].drop_duplicates().to_csv(folder / "regions.csv", index=False)
    text = '[care_seeking]\nsurveys = "surveys.csv"\nindicators = "dpt.csv"\nregions = "regions.csv"\n'
    (folder / "settings.toml").write_text(f"years = [2000, 2019]\n{text}draws = 300\n")
    table = malariacube.care_seeking(folder / "surveys.csv", settings=folder / "settings.toml").table
    return table.merge(truth, on=["unit_id", "year"], suffixes=("", "_true"))


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    """Errors within one simulation go together, so coverage is judged over five."""
    folder = tmp_path_factory.mktemp("care")
    return folder, pd.concat([simulate(folder, seed) for seed in range(5)], ignore_index=True)


def test_the_models_recover_simulated_shares_even_without_a_survey(world):
    _, table = world
    assert len(table) == 5 * 800
    for kind in ("seek_public", "seek_any"):
        error = (table[kind] - table[f"{kind}_true"]).abs().groupby(table["surveys"]).mean()
        assert error[3] < 0.02
        assert error[0] < 0.06  # a country's own effect alone gives about 0.03
        assert table[f"{kind}_true"].between(table[f"{kind}_lower"], table[f"{kind}_upper"]).mean() > 0.9
    width = (table["seek_any_upper"] - table["seek_any_lower"]).groupby(table["surveys"]).mean()
    assert width[3] < width[0] < 0.25


def test_public_never_exceeds_any(world):
    for end in ("", "_lower", "_upper"):
        assert (world[1][f"seek_public{end}"] <= world[1][f"seek_any{end}"]).all()


def test_a_district_takes_its_countrys_modelled_shares(world):
    folder, _ = world
    (folder / "reports.csv").write_text("unit_id,parent_id,year,species,confirmed\nD,C35,2010,pf,100\n")
    made = malariacube.adjust(folder / "reports.csv", settings=folder / "settings.toml")
    lower = made.others["care_seeking"].set_index(["unit_id", "year"])["seek_public_lower"]["C35", 2010]
    assert made.table["cases_upper"].item() == pytest.approx(100 / lower)
    assert made.others["audit"]["seeking_from"].item() == "modelled"
    assert any("No care-seeking survey is of C35" in warning for warning in made.warnings)


def test_faulty_surveys_are_named(tmp_path):
    rows = "A,2010,0.6,0.5,,\nB,2010,0.2,0.5,0.3,0.4\nC,2010,45,0.5,,\n"
    (tmp_path / "in.csv").write_text("unit_id,year,seek_public,seek_any,seek_public_lower,seek_public_upper\n" + rows)
    with pytest.raises(malariacube.InputError) as error:
        malariacube.care_seeking(tmp_path / "in.csv", overrides={"care_seeking.any_covariates": ["dpt"]})
    for message in ("row 2.*more seek public", "row 3.*between two bounds", "row 4.*0 and 1", "dpt is no indicator"):
        error.match(message)
