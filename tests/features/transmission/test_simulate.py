import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
import tomli_w

import malariacube
from malariacube.features.transmission.read_patches import centre_of
from malariacube.schemas.errors import InputError, RunError
from malariacube.tasks.job import fingerprint
from support import cli, metric, run_inline
from support.scenario import PATCHES, PLACES, inputs_of, path_of, simulate_inline

EXAMPLE = Path(__file__).parents[3] / "examples/elimination/scenario.toml"
HOSTILE = "=<b>$\\x$"
LEVELS = [place | {"incidence": {"pf": 0.05, "pv": 0.02}} for place in PLACES]
ALL_OUT = {"start": 2002, "nets": 1, "spraying": 1, "village_workers": 1, "health_system": 0.9, "primaquine": True}


def written(folder, **values):
    values = {"name": "synthetic", "years": [2000, 2014], "ensemble": 3, "patches": LEVELS} | values
    (folder / "scenario.toml").write_text(tomli_w.dumps(values))
    return folder / "scenario.toml"


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulation")
    return simulate_inline(written(folder, scenarios=[{"name": HOSTILE, "interventions": [ALL_OUT]}]), folder / "out")


def test_states_hold_everyone_of_each_species_at_every_time(results):
    states = results.table("states")
    assert list(states) == ["scenario", "patch", "species", "time", "compartment", "people"]
    people = states.groupby(["scenario", "species", "time", "patch"])["people"].sum().unstack()
    assert len(people) == 2 * 2 * (15 * 12 + 1)
    assert np.abs(people.to_numpy() - [place["population"] for place in PLACES]).max() < 1e-6


def test_every_member_keeps_the_stated_incidence_under_the_baseline(results):
    baseline = results.arrays.sel(scenario="baseline")
    for ending in ("_central", "_lower", "_upper"):
        np.testing.assert_allclose(baseline[f"incidence{ending}"].sel(species="pf"), 0.05, rtol=0.05)
        np.testing.assert_allclose(baseline[f"incidence{ending}"].sel(species="pv"), 0.02, rtol=0.05)


def test_cases_averted_are_against_the_baseline_and_patches_add_up(results):
    cases, averted = results.arrays["cases_central"], results.arrays["cases_averted_central"].sel(scenario=HOSTILE)
    np.testing.assert_allclose(averted, cases.sel(scenario="baseline") - cases.sel(scenario=HOSTILE))
    np.testing.assert_allclose(cases.sel(patch="all"), cases.drop_sel(patch="all").sum("patch"))
    assert not averted.sel(year=[2000, 2001]).any()
    total = results.table("totals").query("patch == 'all' and species == 'pf' and metric == 'cases_averted'").iloc[1]
    assert total["central"] == pytest.approx(float(averted.sel(patch="all", species="pf").sum()))
    assert 0 < total["lower"] < total["value"] < total["upper"]
    assert results.table("results").notna().all(axis=None)


def test_elimination_is_the_first_year_of_the_last_run_below_one_case(results):
    table = results.table("elimination").set_index(["scenario", "patch", "species"]).sort_index()
    cases = results.arrays["cases_central"].sel(scenario=HOSTILE, patch="A", species="pf")
    year = table.loc[(HOSTILE, "A", "pf"), "central"]
    assert cases.sel(year=year - 1) >= 1 > cases.sel(year=slice(year, None)).max()
    assert table.loc["baseline", "value"].isna().all()


def test_the_report_owns_its_assumptions_and_names_stay_text(results):
    page = Path(results.report).read_text()
    assert "rest on the model&#39;s assumptions" in page
    assert HOSTILE not in page
    assert "=&lt;b&gt;" in page
    assert f"'{HOSTILE}" in set(pd.read_csv(f"{results.url}/totals.csv")["scenario"])


@pytest.mark.parametrize("drift", ["transmission", pytest.param("health_system", marks=pytest.mark.slow)])
def test_a_forecast_never_sees_its_years_and_a_new_scenario_reuses_the_fit(tmp_path, drift):
    study = inputs_of(years=[2000, 2004]).study
    truth = path_of(study).count("cases")[:, 0] * study.world.people
    cases = pd.DataFrame(truth, pd.Index(range(2000, 2005), name="year"), pd.Index(list("ABC"), name="patch"))
    cases = cases.stack().rename("cases").reset_index().assign(species="pf")
    cases.to_csv(tmp_path / "cases.csv", index=False)
    values = {"years": [2000, 2006], "patches": PLACES, "cases": "cases.csv", "ensemble": 2}
    config = written(tmp_path, calibration={"draws": 4, "holdout_years": 2, "drift": drift}, **values)
    first = simulate_inline(config, tmp_path / "out")
    fit, skill = first.table("fit"), first.table("skill").set_index("kind")
    assert skill.loc["fit", "log_rmse"] < 0.2
    assert skill.loc["no change", "log_rmse"] == pytest.approx(
        np.sqrt(np.mean(np.log(truth[3:] / truth[2]) ** 2)), 0.01
    )
    assert set(first.table("results")["species"]) == {"pf"}

    cases.assign(cases=cases["cases"] * np.where(cases["year"] > 2002, 0.5, 1)).to_csv(
        tmp_path / "cases.csv", index=False
    )
    again = simulate_inline(config, tmp_path / "other").table("fit")
    forecast = fit["kind"] == "forecast"
    assert list(again["value"][forecast]) == list(fit["value"][forecast])
    assert list(again["value"][~forecast]) != list(fit["value"][~forecast])

    more = {"scenarios": [{"name": "nets", "interventions": [{"nets": 0.9}]}], "calibration.holdout_years": 0}
    later = simulate_inline(config, tmp_path / "other", more)
    assert later.record["stages"]["refine"]["computed"] == 0
    averted = later.arrays["cases_averted"].sel(scenario="nets", patch="all", species="pf")
    assert list(averted > 0) == [False] * 5 + [True] * 2


def test_a_report_shows_backtests_unasked_and_scenarios_share_the_baselines_future(tmp_path):
    rng, years = np.random.default_rng(0), range(2000, 2008)
    rows = [
        (place["name"], year, "pf", round(2000 * np.exp(rng.normal(-0.3 * (year - 2000), 0.1))))
        for place in PLACES
        for year in years
    ]
    pd.DataFrame(rows, columns=["patch", "year", "species", "cases"]).to_csv(tmp_path / "cases.csv", index=False)
    values = {"years": [2000, 2010], "patches": PLACES, "cases": "cases.csv"}
    values |= {"calibration": {"iterations": 3}, "parameters": {"net_efficacy": 0.25}}
    config = written(tmp_path, scenarios=[{"name": "nets", "interventions": [{"nets": 0.3}]}], **values)
    results = simulate_inline(config, tmp_path / "out")
    assert list(results.table("backtests")["origin"]) == [2003, 2004]
    assert "were better than “no change”" in Path(results.report).read_text(encoding="utf-8")
    assert results.record["warnings"][0].startswith("`calibration.iterations` has no effect")

    last = results.arrays.sel(patch="A", species="pf", year=2010)
    assert (last["drift_upper"] > 1.05 * last["drift_lower"]).all()
    for ending in ("_lower", "_central", "_upper"):
        assert last[f"drift{ending}"].sel(scenario="nets") == last[f"drift{ending}"].sel(scenario="baseline")
    share = results.table("totals").query("patch == 'A' and scenario == 'nets' and metric == 'share_averted'").iloc[0]
    assert 0 < share["lower"] < share["value"] < share["upper"] < 1


@pytest.mark.parametrize("counts", [[500], [0, 0, 4]])
def test_a_short_past_is_fitted_and_the_report_says_why_it_has_no_backtest(tmp_path, counts):
    rows = [(place["name"], year, "pv", count) for place in PLACES for year, count in enumerate(counts, 2000)]
    pd.DataFrame(rows, columns=["patch", "year", "species", "cases"]).to_csv(tmp_path / "cases.csv", index=False)
    values = {"years": [2000, 2002], "patches": PLACES, "cases": "cases.csv", "ensemble": len(counts) // 2}
    values |= {"interventions": [{"nets": 0.5, "start": 2001}], "calibration": {"draws": 2}}
    results = simulate_inline(written(tmp_path, **values), tmp_path / "out")
    fit = results.table("fit")
    np.testing.assert_allclose(fit["central"], fit["observed"], rtol=0.05, atol=0.3)
    assert results.table("results").notna().all(axis=None)
    assert "A backtest needs at least 5 years" in Path(results.report).read_text(encoding="utf-8")


def test_patches_people_centres_and_cases_come_from_any_level_of_a_release(project):
    release = run_inline(project.write(), {"grid.resolution_arcmin": 10, "replicates": 2})
    for level, count in ((0, 2), (1, 18)):
        inputs = inputs_of(years=[2020, 2022], patches=[], release={"store": release.url, "level": level})
        ids = inputs.patches["patch"]
        assert (len(ids), inputs.species) == (count, ("pf",))
        np.testing.assert_allclose(inputs.study.cases[0, 0], metric(release, "cases")["value"][ids])
        np.testing.assert_allclose(inputs.study.world.people, metric(release, "population")["value"][ids])
    chosen = {"store": release.url, "level": 1, "units": ["B4"]}
    world = inputs_of(years=[2020, 2022], patches=[{"name": "B4", "peak_month": 2}], release=chosen).study.world
    assert (*world.lat, *world.lon, *world.peak_month) == pytest.approx((0.5, 11.5, 2))
    with pytest.raises(InputError, match="no units of level 2"):
        inputs_of(patches=[], release={"store": release.url, "level": 2})


def test_a_centre_holds_across_the_antimeridian():
    halves = shapely.MultiPolygon([shapely.box(178, -1, 180, 1), shapely.box(-180, -1, -178, 1)])
    assert np.abs(centre_of(halves)) == pytest.approx([0, 180])


def test_enso_is_standardised_smoothed_and_scales_the_seasons(tmp_path):
    series = pd.DataFrame({"year": np.repeat(range(2000, 2010), 12), "month": np.tile(range(1, 13), 10)})
    series["value"] = np.where(series["year"] < 2005, -2.0, 3.0)
    series.loc[20, "value"] = 3  # one month's spike, which the median removes
    series.to_csv(tmp_path / "enso.csv", index=False)
    study = inputs_of(enso=str(tmp_path / "enso.csv")).study
    assert (study.world.enso[:4] == 0).all()
    assert (study.world.enso[6:] == 1).all()
    clinical = path_of(study).states[1:, 3, 0].reshape(10, 12)
    swing = np.ptp(clinical, axis=1) / clinical.mean(axis=1)
    assert swing[3] < 0.1 < 1 < swing[8]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"interventions": [{"nets": 1.2}]}, "interventions.0.nets.*less than or equal to 1"),
        ({"interventions": [{"spraying": -0.1}]}, "interventions.0.spraying.*greater than or equal to 0"),
        ({"interventions": [{"nets": float("nan")}]}, "interventions.0.nets"),
        ({"interventions": [{"nets": 0.5, "patches": ["D"]}]}, "unknown patch `D`.*A, B, C"),
        ({"interventions": [{"nets": 0.5, "start": 2050}]}, "covers no year of 2000–2014"),
        ({"interventions": [{"start": 2001}]}, "sets none of"),
        ({"parameters": {"pv": {"relaps": 0.2}}}, "parameters.pv.relaps.*unknown.*`relapse`"),
        ({"parameters": {"net_efficacy": 25}}, "net_efficacy.*less than or equal to 1"),
        ({"parameters": {"life_years": {"value": 50, "range": [60, 70]}}}, "outside its range"),
        ({"patches": [LEVELS[0], LEVELS[0]]}, "name of another patch"),
        ({"patches": [LEVELS[0], PLACES[1]]}, "nothing of the transmission in B"),
        ({"patches": [LEVELS[0], PATCHES[1]]}, "both `incidence` and `mosquitoes`"),
        ({"patches": [LEVELS[0], {"name": "B", "incidence": {}}]}, "patch `B`: has no population, lat, lon"),
        ({"scenarios": [{"name": "baseline", "interventions": [{"nets": 1}]}]}, "name of its own"),
        ({"patches": PLACES, "cases": "cases.csv"}, "(?s)row 3: names the unknown patch `Z`.*row 4: repeats.*for B, C"),
    ],
)
def test_bad_input_is_refused_before_any_service_starts(tmp_path, values, message):
    (tmp_path / "cases.csv").write_text("patch,year,species,cases\nA,2000,pf,5\nZ,2000,pf,5\nA,2000,pf,6\n")
    with pytest.raises(InputError, match=message):
        malariacube.simulate(written(tmp_path, **values), tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("overrides", "error", "message"),
    [
        ({"patches.0.incidence.pf": 50}, InputError, "patch `A`: its pf `incidence` is more than"),
        ({"parameters.pv.treatment_days": 1e-6}, RunError, "could not be solved"),
    ],
)
def test_what_cannot_be_solved_gives_no_table(tmp_path, overrides, error, message):
    with pytest.raises(error, match=message):
        simulate_inline(written(tmp_path), tmp_path / "out", overrides)
    assert not list((tmp_path / "out").glob("*.parquet"))


def test_a_study_can_travel_to_a_worker():
    study = inputs_of(parameters={"life_years": 60}).study
    assert fingerprint(pickle.loads(pickle.dumps(study))) == fingerprint(study)


def test_only_the_species_given_are_reported():
    assert inputs_of(patches=[PLACES[0] | {"incidence": {"pv": 0.1}}]).species == ("pv",)


@pytest.mark.slow
def test_the_example_runs_from_the_command_line_on_real_services(tmp_path):
    finished = cli("simulate", EXAMPLE, "--out", tmp_path, "--set", "ensemble=1", "--set", "cluster.workers=1")
    assert finished.returncode == 0, finished.stderr
    assert "rest on the model's assumptions" in finished.stdout
    assert json.loads((tmp_path / "simulation.json").read_text())["runs"] == 2
    assert pd.read_parquet(tmp_path / "states.parquet")["people"].min() >= -1e-6


@pytest.mark.parametrize("overrides", [{}, {"preset": "published"}, {"parameters.pf.becomes_severe": 0.04}])
def test_the_baseline_has_a_releases_fatality_unless_the_parameters_are_to_decide(tmp_path, overrides):
    care = {"name": "care", "interventions": [{"health_system": 0.9}]}
    patch = {"name": "A", "population": 1e6, "incidence": {"pf": 0.2}}
    (tmp_path / "s.toml").write_text('name = "synthetic"\nyears = [2020, 2021]\nensemble = 3')
    made = simulate_inline(tmp_path / "s.toml", tmp_path / "out", {"patches": [patch], "scenarios": [care]} | overrides)
    first_year = made.arrays.sel(patch="A", species="pf", year=2020)
    baseline, cared_for = (first_year["deaths_central"] / first_year["cases_central"]).to_numpy()
    assert baseline > 0.005 if overrides else baseline == pytest.approx(0.00256)
    assert cared_for < 0.6 * baseline


def test_a_releases_own_deaths_set_the_fatality(project):
    project.settings["deaths"] = {"fatality": 0.001}
    release = run_inline(project.write())
    source = {"store": release.url, "level": 0}
    fatality = inputs_of(patches=[], release=source, years=[project.settings["years"][0], 2025]).fatality
    assert set(fatality["source"]) == {"release"}
    assert list(fatality["fatality"]) == pytest.approx([0.001] * len(fatality), rel=1e-4)
    assert (fatality["spread"] > 1).all()
