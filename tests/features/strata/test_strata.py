"""Strata, trends and rules, against simulated truth and against figures that can be worked out by hand."""

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import pytest
import shapely
from pydantic import ValidationError
from typer.testing import CliRunner

import malariacube
from malariacube.cli import app
from malariacube.features.strata.model import stratum_of, yearly_change
from malariacube.schemas.strata import StrataSettings
from support import metric, run_inline
from support.burden import write_table
from support.project import GRID, Project

PEOPLE = 64_000
RATES = {"A0": 0.02, "A1": 0.15, "A2": 0.3, "A3": 0.55, "A4": 0.25}
FORMULA = "=1+1"
SMC = [
    {"metric": "incidence_under5", "at_least": 0.1},
    {"any": [{"season": "cases", "at_least": 0.6}, {"column": "Zone", "one_of": "sahel"}]},
]


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    """A4 lies on a break, A5 falls by a fifth a year, and A6 is flat but for its last year. Only A2 has a season."""
    project = Project(tmp_path_factory.mktemp("strata"), years=(2016, 2020))
    project.rasters["population"][:] = 1000
    project.units = project.units[project.units["id"].str.startswith("A")]
    project.units["name"] = project.units["id"].replace({"A3": FORMULA})
    project.settings["units"] = [block | {"name": "name"} for block in project.settings["units"]]
    rates = {f"A{n}": np.full(5, RATES.get(f"A{n}", 0.05)) for n in range(9)}
    rates["A5"] = 0.09 * 0.8 ** np.arange(5)
    rates["A6"][-1] *= 3
    sharp = np.array([1, 1, 1, 1, 1, 1, 8, 8, 8, 8, 1, 1]) / 40
    project.cases = pd.DataFrame(
        [
            (unit, 2016 + step, month + 1, "pf", round(PEOPLE * rate * (sharp[month] if unit == "A2" else 1 / 12)))
            for unit, yearly in rates.items()
            for step, rate in enumerate(yearly)
            for month in range(12)
        ],
        columns=["unit_id", "year", "month", "species", "cases"],
    )
    zones = [("A", "forest", None), ("A3", "Sahel", 0.2), ("A0", "Sahel", 0.9), ("A1", None, 0.4)]
    rules = [
        {"name": "SMC", "when": SMC, "unit_cost": 3, "cost_per": "child"},
        {"name": "Spraying", "when": [{"stratum": ["moderate", "high"]}]},
        {"name": "@Nets", "when": [{"column": "net use", "below": 0.5}, {"metric": "api", "at_least": 100}]},
        {"name": "Surveillance", "when": [{"metric": "trend", "below": -0.1}]},
    ]
    project.settings |= {"replicates": 60, "ages": {"shares": [0.2, 0.3, 0.5]}, "months": {"draws": 100}}
    table = write_table(
        project, "zones", [dict(zip(["unit_id", "Zone", "Net use"], row, strict=True)) for row in zones]
    )
    project.settings["strata"] = {"table": table, "rules": rules}
    return run_inline(project.write())


def test_each_unit_has_a_row_for_each_stratum_and_its_probabilities_add_up(release):
    strata = release.table("strata")
    assert list(strata)[:8] == [
        "unit_id",
        "level",
        "species",
        "from_year",
        "to_year",
        "stratum",
        "probability",
        "most_likely",
    ]
    assert strata[["from_year", "to_year"]].drop_duplicates().to_numpy().tolist() == [[2018, 2020]]
    by_unit = strata.groupby("unit_id")
    assert by_unit["probability"].sum().tolist() == pytest.approx([1] * 10)
    assert (by_unit["most_likely"].sum() == 1).all() and (by_unit.size() == 4).all()
    assert malariacube.verify(release.url) == []


def test_whos_breaks_sort_the_districts_and_one_on_a_break_is_too_close_to_call(release):
    likeliest = release.table("strata").query("most_likely").set_index("unit_id")
    assert likeliest["stratum"][["A0", "A1", "A2", "A3"]].tolist() == ["very low", "low", "moderate", "high"]
    assert likeliest.index[likeliest["too_close"]].tolist() == ["A4"]
    yearly = metric(release, "incidence").query("year >= 2018").groupby("unit_id")["value"].mean()
    assert likeliest["incidence"].to_dict() == pytest.approx(yearly.to_dict())
    people = release.table("strata_people").set_index("stratum")
    assert people["value"].sum() == pytest.approx(9 * PEOPLE, rel=1e-5)
    assert people.loc["moderate", ["lower", "upper"]].tolist() == pytest.approx([PEOPLE, 2 * PEOPLE], rel=1e-5)


def test_a_steady_fall_is_a_trend_and_one_odd_last_year_is_not(release):
    trend = release.table("trend").set_index("unit_id")
    assert trend["value"]["A5"] == pytest.approx(-0.2, abs=0.01)
    assert trend["upper"]["A5"] < -0.1 and trend["probability_of_rise"]["A5"] == 0
    assert abs(trend["value"]["A6"]) < 0.02
    assert trend["lower"]["A6"] < 0 < trend["upper"]["A6"]


def test_a_trends_interval_holds_the_slope_that_the_years_scatter_about():
    rng = np.random.default_rng(0)
    cases = 1e4 * np.exp(-0.05 * np.arange(7) + rng.normal(0, 0.3, (2000, 7)))
    normals = rng.normal(size=(2000, 201)) * (np.arange(201) > 0)
    changes = yearly_change(np.repeat(cases[..., None], 201, axis=2), np.full((2000, 7, 1), 1e5), normals)
    lower, upper = np.quantile(changes[:, 1:], [0.025, 0.975], axis=1)
    assert 0.92 <= np.mean((lower <= np.expm1(-0.05)) & (np.expm1(-0.05) <= upper)) <= 0.98


def test_a_place_without_cases_has_no_trend_however_its_people_change():
    people = np.geomspace(100, 200, 5)[None, :, None]
    assert not yearly_change(np.zeros((1, 5, 3)), people, np.array([[0, 2, -2]])).any()


def test_rules_give_each_districts_chance_and_what_it_would_take(release):
    rules = release.table("rules").set_index(["rule", "unit_id"])
    qualifying = {name: set(rows.index.get_level_values(1)[rows["qualifies"]]) for name, rows in rules.groupby("rule")}
    assert qualifying["SMC"] == {"A2", "A3"}
    assert qualifying["Surveillance"] == {"A5"}
    assert rules.loc[("SMC", "A2"), ["people", "children", "cost"]].tolist() == pytest.approx(
        [PEOPLE, 12_800, 38_400], rel=1e-5
    )
    assert rules.loc[("SMC", "A1"), "cost"] == 0
    moderate = release.table("strata").query("unit_id == 'A4' and stratum == 'moderate'")["probability"].item()
    assert rules["probability"]["Spraying", "A4"] == moderate
    totals = release.table("rule_totals").set_index(["rule", "metric"])
    assert totals["value"]["SMC", "cost"] == pytest.approx(2 * 38_400, rel=1e-5)
    assert totals.loc[("Spraying", "districts"), ["lower", "upper"]].tolist() == [2, 3]
    assert ("Spraying", "cost") not in totals.index


def test_a_missing_value_leaves_a_rule_open_only_where_it_would_decide(release):
    chances = release.table("rules").query("rule == '@Nets'").set_index("unit_id")["probability"]
    assert chances[["A0", "A1", "A3", "A7"]].tolist() == [0, 1, 1, 0]
    assert chances.index[chances.isna()].tolist() == ["A2", "A4"]
    assert any("`@Nets` cannot be decided for A2" in warning for warning in release.manifest.warnings)


def test_the_workbook_has_a_row_for_each_district_explains_each_column_and_keeps_names_as_text(release, tmp_path):
    result = CliRunner().invoke(app, ["workbook", release.url, "--out", str(tmp_path / "plan.xlsx")])
    assert result.exit_code == 0, result.output
    districts, notes = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    headings, *rows = districts.values
    table = pd.DataFrame(rows, columns=headings).set_index("Code")
    assert sorted(table.index) == [f"A{n}" for n in range(9)]
    assert table.loc["A3", ["District", "Stratum", "SMC: qualifies"]].tolist() == [FORMULA, "high", "yes"]
    assert table["Incidence, 2020 (cases per 1,000 people a year)"]["A2"] == pytest.approx(300, rel=0.01)
    assert table["First month of the peak of cases"]["A2"] == "July"
    assert table["@Nets: qualifies"]["A2"] == "unknown"
    assert not [cell for sheet in (districts, notes) for row in sheet for cell in row if cell.data_type == "f"]
    meanings = dict(notes.values)
    assert all(meanings[heading] for heading in headings)


def test_a_score_adds_the_classes_of_several_rates():
    rates = {"incidence": np.array([[0.05, 0.3, 0.3, 0.5]]), "prevalence": np.array([[0.005, 0.005, 0.05, 0.35]])}
    by = ["incidence", "prevalence"]
    assert stratum_of(rates, StrataSettings(by=by)).tolist() == [[0, 1, 2, 3]]
    assert stratum_of(rates, StrataSettings(by=by, score=[3, 6])).tolist() == [[0, 0, 1, 2]]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"incidence": [100, 250, 450]}, "0.1 for 100 per 1,000"),
        ({"prevalence": [1, 10, 35]}, "0.1 for 10%"),
        ({"by": "mortality"}, "no default breaks"),
        ({"trend_years": [2018, 2020]}, "one odd year"),
        ({"rules": [{"name": "a", "when": [{"stratum": "severe"}]}]}, "the strata are very low"),
        ({"rules": [{"name": "a", "when": [{"season": "rain", "at_least": 60}]}]}, "0.6 for 60%"),
        ({"rules": [{"name": "a", "when": [{"metric": "incidence"}]}]}, "needs `at_least`"),
    ],
)
def test_settings_that_would_give_a_wrong_plan_are_refused(settings, words):
    with pytest.raises(ValidationError, match=words):
        StrataSettings(**settings)


def test_check_names_what_a_rule_needs_and_runs_no_condition_as_code(project):
    tests = [{"metric": name, "at_least": 0.1} for name in ("__import__('os')", "incidence_under5", "trend")]
    project.settings["strata"] = {"rules": [{"name": "a", "when": [*tests, {"season": "rain", "at_least": 0.6}]}]}
    with pytest.raises(malariacube.InputError) as raised:
        malariacube.check(project.write())
    for words in ("which is no metric", "Add an `[ages]` block", "needs 5 years", "Add a `[months]` block"):
        assert words in str(raised.value)


def test_of_the_districts_given_about_80_per_cent_for_a_stratum_about_80_per_cent_are_in_it(tmp_path):
    """Each synthetic district is a pixel of a few people, and a quarter of them do not report."""
    rng = np.random.default_rng(3)
    project = Project(tmp_path)
    people = project.rasters["population"] = rng.uniform(30, 300, GRID.shape)
    truth = 0.18 * np.exp(0.5 * project.rasters["rain"] + rng.normal(0, 0.3, GRID.shape))
    lon, lat = (centres.ravel() for centres in np.meshgrid(GRID.lon, GRID.lat))
    half = GRID.step / 2
    ids = [f"D{number}" for number in range(truth.size)]
    project.units = gpd.GeoDataFrame(
        {"id": ids, "level": 1}, geometry=shapely.box(lon - half, lat - half, lon + half, lat + half), crs=4326
    )
    cases = pd.DataFrame({"unit_id": ids, "year": 2020, "species": "pf", "cases": rng.poisson(truth * people).ravel()})
    project.cases = cases[rng.uniform(size=truth.size) > 0.25]
    project.settings |= {"units": project.settings["units"][1:], "replicates": 100, "strata": {}}

    strata = run_inline(project.write()).table("strata")

    names = np.array(StrataSettings().strata)
    true_stratum = pd.Series(names[np.searchsorted([0.1, 0.25, 0.45], truth.ravel())], ids)
    likely = strata[strata["probability"].between(0.7, 0.9)]
    share = (likely["stratum"] == likely["unit_id"].map(true_stratum)).mean()
    assert len(likely) > 200
    assert share == pytest.approx(0.8, abs=0.07)
