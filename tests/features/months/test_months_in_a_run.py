"""Monthly case tables in a run: the screen, the error of part-years, and `[months]`."""

import numpy as np
import pandas as pd
import pytest

import malariacube
from malariacube.api.review import Review
from malariacube.features.months.leaps import leap_warnings
from malariacube.flows.inputs import read_inputs
from malariacube.flows.mapping import make_plans
from malariacube.runtime.run import Run
from malariacube.store.folder import Folder
from support import metric, run_inline
from support.months import as_table, monthly_cases
from support.project import Project

IDS = [f"{country}{district}" for country in "AB" for district in range(9)]
CASES = np.round(monthly_cases(units=18, years=3) / 4)
TRUE_2022 = pd.Series(CASES[:, 24:].sum(axis=1), IDS)


def monthly_project(folder, missing_months):
    """2022 ends in October, but for B0's November, which has barely begun. A0 has only January of 2021."""
    project = Project(folder, years=(2020, 2022))
    cases = CASES.copy()
    cases[:, -2:] = np.nan
    cases[9, -2] = 3
    cases[0, 13:24] = np.nan
    cases[1, 5] *= 10
    project.cases = as_table(cases, IDS).drop(columns="parent_id")
    project.settings["cases"]["missing_months"] = missing_months
    project.settings |= {"replicates": 40, "grid": {"resolution_arcmin": 10}}
    return project


def drawn_totals(project, year):
    """Members × the totals that the maps must meet, by unit."""
    settings = malariacube.load_settings(project.write())
    run = Run(Folder(settings.store))
    [plan] = make_plans(run, read_inputs(settings, run.findings)).values()
    units = plan.region.units.table
    totals = plan.totals[year]
    chance = np.random.default_rng(0).random((41, len(totals.counts)))
    draws = totals.errors.draw(totals.counts, chance, 1, year, np.arange(41))
    return pd.DataFrame(draws, columns=units["unit_id"].to_numpy()[totals.counts.unit]), run


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    project = monthly_project(tmp_path_factory.mktemp("months"), "model")
    project.settings["months"] = {"horizon": 3}
    return run_inline(project.write())


def test_the_maps_meet_the_filled_years_and_carry_their_error(release):
    years = pd.read_parquet(f"{release.url}/years.parquet").set_index(["year", "unit_id"])
    for year in 2021, 2022:
        mapped = metric(release, "cases", year=year)
        assert list(mapped["value"][years.loc[year].index]) == pytest.approx(list(years.loc[year, "value"]), rel=1e-5)
    one_month = metric(release, "cases", year=2021).loc["A0"]
    assert one_month["lower"] < CASES[0, 12:24].sum() < one_month["upper"]
    assert one_month["upper"] > 1.2 * one_month["lower"]
    assert list(years["months_reported"][[(2021, "A0"), (2022, "B0"), (2020, "A")]]) == [1, 10, 12]
    country = metric(release, "cases", year=2022).loc["A"]
    width = years.loc[(2022, "A"), "upper"] - years.loc[(2022, "A"), "lower"]
    assert country["upper"] - country["lower"] == pytest.approx(width, rel=0.4)


def test_the_release_has_the_tables_and_the_section(release):
    months = pd.read_parquet(f"{release.url}/months.parquet")
    assert months.query("status == 'forecast'").groupby("unit_id").size()[["A", "A0", "B"]].tolist() == [3] * 3
    assert len(pd.read_csv(f"{release.url}/season.csv")) == 20 * 12
    page = Folder(release.url).read("report.html").decode()
    assert "<h2>Months</h2>" in page and "months that were not reported" in page
    assert any("A1 in June 2020" in warning for warning in release.manifest.warnings)


def test_scaling_keeps_its_totals_and_its_intervals_hold_the_truth(tmp_path):
    project = monthly_project(tmp_path, "scale")
    draws, run = drawn_totals(project, 2022)
    reported = project.cases.query("year == 2022").groupby("unit_id")["cases"].mean()
    assert list(draws.loc[0, IDS]) == pytest.approx(list(12 * reported[IDS]))
    assert TRUE_2022.between(*draws[IDS].quantile([0.025, 0.975]).to_numpy()).mean() > 0.8
    assert draws.sum(axis=1).quantile(0.025) < min(TRUE_2022.sum(), draws.loc[0].sum())
    assert draws.sum(axis=1).quantile(0.975) > max(TRUE_2022.sum(), draws.loc[0].sum())
    assert set(run.tables) >= {"years"} and "months" not in run.tables


@pytest.mark.parametrize("suspect", ["keep", "replace"])
def test_a_slip_leaves_a_total_only_if_the_settings_say_so(tmp_path, suspect):
    project = monthly_project(tmp_path, "unknown")
    project.settings["months"] = {"suspect": suspect}
    total = drawn_totals(project, 2020)[0].loc[0, "A1"]
    slip = 9 * CASES[1, 5]
    assert total - CASES[1, :12].sum() == (slip if suspect == "keep" else pytest.approx(0, abs=0.1 * slip))


def test_a_series_takes_a_filled_year_as_uncertain(tmp_path):
    project = monthly_project(tmp_path, "model")
    project.cases = project.cases.query("unit_id in ['A0', 'B1']").replace({"A0": "A", "B1": "B"})
    project.settings["series"] = {"draws": 100}
    series = drawn_totals(project, 2021)[1].tables["series"].set_index(["unit_id", "year"])
    assert series.loc[("A", 2021), "reported_upper"] > 1.2 * series.loc[("A", 2021), "reported_lower"]


def test_the_block_needs_months(project):
    project.settings["months"] = {}
    with pytest.raises(malariacube.InputError, match="needs a `.cases.` table of months or weeks"):
        run_inline(project.write())


def test_check_warns_of_slips_and_zeros_in_a_table_of_two_years(tmp_path):
    project = Project(tmp_path, years=(2020, 2021))
    cases = project.cases.query("unit_id not in ['A', 'B']").set_index(["unit_id", "year"])
    cases.loc[[("A1", 2020), ("A1", 2021), ("B2", 2020), ("B2", 2021)], "cases"] = [700, 70_000, 2700, 0]
    project.cases = cases.reset_index()
    said = " ".join(Review.of(malariacube.load_settings(project.write())).findings.warnings)
    assert "A1 from 700 in 2020 to 70,000 in 2021." in said and "zero: B2 from 2,700 in 2020 to 0 in 2021." in said


def test_luwero_is_the_one_leap_in_ugandas_last_two_years(data):
    table = pd.read_csv(data / "world/subnational/uganda/districts_2020_2024.csv").query("year >= 2023")
    unit, names = pd.factorize(table["district"])
    [warning] = leap_warnings(table.assign(unit=unit, species="pf", cases=table["malaria_confirmed"]), names)
    assert ": Luwero District from 150,751 in 2023 to 459,649 in 2024." in warning


def test_init_drafts_the_model_for_a_monthly_table(tmp_path):
    config = monthly_project(tmp_path, "model").write()
    config.unlink()
    malariacube.init(tmp_path)
    assert malariacube.load_settings(config).cases.missing_months == "model"
