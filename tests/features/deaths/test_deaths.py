import numpy as np
import pandas as pd
import pytest

from malariacube import InputError, check, load_settings
from malariacube.features.deaths.plan import DeathsPlan
from malariacube.flows.inputs import read_inputs
from malariacube.schemas.errors import Findings
from support import metric, run_inline
from support.burden import AGE_LOGITS, AGES, synthetic_countries, synthetic_sites, write_table

DRUGS = "unit_id care_seeking act_share act_efficacy cq_share cq_efficacy all_cause_mortality"
TOTALS = "unit_id year deaths"


def with_sites(project, sites):
    project.rasters["lights"] = np.tile(np.linspace(-1, 1, 24)[:, None], 48)
    drugs = [("A", 0.5, 0.6, 1, 0.4, 0.5, 0.01), ("B", 0, 1, 1, 0, None, 0.01)]
    project.settings["ages"] = {}
    project.settings["deaths"] = {
        "sites": write_table(project, "sites", sites),
        "conditions": write_table(project, "conditions", drugs, DRUGS),
        "covariates": {"lights": "lights.tif"},
    }


def test_the_site_model_gives_the_fatality_that_made_the_sites_and_is_raked_linearly(project):
    sites = synthetic_sites(np.random.default_rng(1))
    sites.loc[0, ["untreated_incidence", "lights", "latitude", "longitude", "year"]] = [
        np.nan,
        np.nan,
        0.52,
        10.52,
        2020,
    ]
    sites.loc[0, "deaths_all"] = 1
    with_sites(project, sites)
    release = run_inline(project.write())
    cube, untreated = release.cube.sel(year=2020), np.repeat([0.6, 1], 24)
    for age, logit in zip(AGES, AGE_LOGITS, strict=True):
        fatality = cube[f"pf_mortality_{age}"] / cube[f"pf_incidence_{age}"]
        np.testing.assert_allclose(fatality, untreated * np.exp(logit + 0.5 * project.rasters["lights"]), rtol=0.15)
    at_site = 0.6 * float(cube["pf_incidence_under5"].sel(lat=0.52, lon=10.52, method="nearest"))
    assert release.table("fatality_sites")["untreated_incidence"][0] == pytest.approx(at_site, rel=1e-5)

    nearly_all = 0.9 * metric(release, "cases")["value"]["B"]
    project.settings["deaths"]["totals"] = write_table(
        project, "deaths", [("A", 2020, 50), ("B", 2020, nearly_all)], TOTALS
    )
    raked = run_inline(project.write())
    assert metric(raked, "deaths")["value"][["A", "B"]].tolist() == pytest.approx([50, nearly_all], rel=1e-5)
    ratio = (raked.cube["pf_mortality"] / release.cube["pf_mortality"]).sel(lon=slice(10, 11))
    np.testing.assert_allclose(ratio, ratio.mean(), rtol=1e-5)
    assert (raked.cube["pf_mortality_under5"] <= raked.cube["pf_incidence_under5"] * (1 + 1e-5)).all()


def test_the_ensemble_predicts_each_unit_from_its_conditions(project):
    conditions = [("A", 0.5, 0.2, 0.5), ("B", 0.5, 0.8, 0.5), ("B4", None, 0.2, None)]
    project.settings["deaths"] = {
        "training": write_table(project, "training", synthetic_countries(np.random.default_rng(2))),
        "conditions": write_table(project, "conditions", conditions, "unit_id education drug_access health_access"),
    }
    release = run_inline(project.write())
    deaths = metric(release, "deaths")
    fatality = deaths["value"] / metric(release, "cases")["value"]
    np.testing.assert_allclose(fatality[["A", "B0", "B4"]], 0.01 * np.exp(-3 * np.array([0.2, 0.8, 0.2])), rtol=0.15)
    assert fatality["A1"] == pytest.approx(fatality["A7"], rel=1e-5)
    assert 1.1 < deaths["upper"]["A"] / deaths["lower"]["A"] < 3


def test_an_ensemble_without_skill_gives_way_to_a_constant_and_a_units_own_deaths_anchor_it(project):
    rng = np.random.default_rng(2)
    training = synthetic_countries(rng).assign(region="south", drug_access=np.repeat(rng.uniform(size=30), 3))
    mapped = training["unit_id"] == "c0"
    training.loc[mapped, ["unit_id", "cases", "deaths"]] = ["B", 1e5, 1500]
    training.loc[mapped, "year"] += 7
    conditions = [("A", 0.5, 0.2, 0.5), ("B", 0.5, 0.8, 0.5)]
    project.settings["deaths"] = {
        "training": write_table(project, "training", training),
        "conditions": write_table(project, "conditions", conditions, "unit_id education drug_access health_access"),
    }
    release = run_inline(project.write())
    fatality = metric(release, "deaths")["value"] / metric(release, "cases")["value"]
    assert fatality["A"] == pytest.approx(np.exp(np.log(training["deaths"] / training["cases"]).mean()), rel=0.1)
    assert fatality["B"] == pytest.approx(0.015, rel=0.05)
    assert release.table("deaths_ensemble").iloc[0][["model", "weight"]].tolist() == ["constant", 1]
    for words in ("a constant is used in its place", "`deaths.conditions` has no region"):
        assert any(words in warning for warning in release.manifest.warnings)
    assert any("fatality of B follows" in line for line in release.manifest.assumptions)


def test_a_year_without_a_total_takes_the_fatality_of_the_years_with_one(project):
    project.cases = pd.concat([project.cases, project.cases.assign(year=2021, cases=2 * project.cases["cases"])])
    project.settings["years"] = [2020, 2021]
    project.settings["deaths"] = {"totals": write_table(project, "deaths", [("A", 2020, 200)], TOTALS)}

    def deaths_in_2021(overrides):
        rows = run_inline(project.write(), overrides).units.query("year == 2021").set_index(["metric", "unit_id"])
        return rows.loc["deaths"], rows.loc["cases", "value"]

    deaths, cases = deaths_in_2021({})
    assert deaths["value"][["A", "B"]].tolist() == pytest.approx([400, 0.00256 * cases["B"]], rel=0.05)
    assert 1.3 < deaths["upper"]["A"] / deaths["lower"]["A"] < deaths["upper"]["B"] / deaths["lower"]["B"]
    assert deaths_in_2021({"deaths.anchor": False})[0]["value"]["A"] == pytest.approx(0.00256 * cases["A"], rel=1e-4)


def test_totals_of_cases_spare_a_pass_over_the_maps_and_the_error_of_deaths_lasts(project, monkeypatch):
    project.cases = pd.concat([project.cases, project.cases.assign(year=2021)])
    project.cases = project.cases[project.cases["unit_id"].str.startswith("A")]
    project.settings["model"]["levels"] = "weighted"  # such a fit misses the districts' counts, so they are raked to
    rows = [
        (unit, year, deaths, deaths / 2, deaths * 2) for unit, deaths in (("A", 40), ("A0", 2)) for year in (2020, 2021)
    ]
    project.settings["deaths"] = {"totals": write_table(project, "deaths", rows, f"{TOTALS} deaths_lower deaths_upper")}
    project.settings |= {"years": [2020, 2021], "replicates": 40}
    release = run_inline(project.write())
    assert "death_sums" not in release.manifest.cpu_seconds
    assert release.units.query("metric == 'deaths' and unit_id in ('A', 'A0')")["value"].sum() == pytest.approx(
        84, 1e-5
    )

    plans = []
    monkeypatch.setattr(DeathsPlan, "cases_from_totals", lambda deaths_plan: plans.append(deaths_plan))
    summed = run_inline(project.write())
    assert "death_sums" in summed.manifest.cpu_seconds
    figures = [each.units.query("metric == 'deaths'")[["value", "lower", "upper"]] for each in (release, summed)]
    np.testing.assert_allclose(*figures, rtol=1e-3)

    first, second = (np.log(plans[0].total_draws[year][1][0, 1:]) for year in (2020, 2021))
    assert 0.7 < np.corrcoef(first, second)[0, 1] < 0.95


def test_only_the_cells_with_cases_under_no_total_are_summed_from_the_maps(project):
    project.cases = project.cases[project.cases["unit_id"].str.startswith("A")]
    project.settings["deaths"] = {"totals": write_table(project, "deaths", [("A", 2020, 40), ("B", 2020, 7)], TOTALS)}
    release = run_inline(project.write())
    assert "death_sums" in release.manifest.stages
    np.testing.assert_allclose(metric(release, "deaths", level=0)["value"][["A", "B"]], [40, 7], rtol=1e-5)


def test_deaths_without_cases_are_refused_by_name_or_listed(project):
    project.cases.loc[project.cases["unit_id"].str.startswith("B"), "cases"] = 0
    rows = [("A", 2020, 20), ("A0", 2020, 12), ("B", 2020, 4)]
    project.settings["deaths"] = {"totals": write_table(project, "deaths", rows, TOTALS)}
    with pytest.raises(InputError, match=r"row 4 \(unit B\).* has 4 deaths in 2020, but no pf cases"):
        check(project.write())
    release = run_inline(project.write(), {"deaths.unplaced": "list"})
    assert metric(release, "deaths")["value"][["A", "A0", "B"]].tolist() == pytest.approx([20, 12, 0], rel=1e-5)
    assert release.table("death_totals").set_index("unit_id")["deaths_unplaced"].to_dict() == {"A": 0, "A0": 0, "B": 4}
    assert release.manifest.counts["deaths_unplaced"] == 4
    assert any("unit B" in warning and "4 deaths" in warning for warning in release.manifest.warnings)


def test_every_fault_of_the_tables_is_named_at_once(project):
    sites = synthetic_sites(np.random.default_rng(1))
    sites.loc[3, "lights"], sites.loc[4, "age"] = np.nan, "adults"
    with_sites(project, sites)
    write_table(project, "conditions", [("A", 0.5, 0.8, 1, 0.4, 0.5, 0.01), ("B", 0.5, 1.2, 1, 0, 1, 0.01)], DRUGS)
    rows = [("Z", 2020, 1), ("A", 2020, -1), ("B", 2020, 1), ("B", 2020, 2)]
    project.settings["deaths"]["totals"] = write_table(project, "deaths", rows, TOTALS)
    with pytest.raises(InputError) as raised:
        check(project.write())
    for words in (
        "row 2 (unit A): the drug shares add up to 1.2",
        "row 3 (unit B): `act_share` is 1.2",
        "(site s3): lies in no unit",
        "`age` is adults",
        "unit Z has no boundary",
        "(unit A): `deaths` is -1",
        "duplicate rows for unit B",
    ):
        assert words in str(raised.value)


def test_tables_are_read_as_spreadsheets_save_them(project):
    with_sites(project, synthetic_sites(np.random.default_rng(1)))
    header = "Unit ID;Care seeking;ACT share;ACT efficacy;All cause mortality"
    (project.folder / "conditions.csv").write_text(f"{header}\nA;50%;0,8;1;0,01\nB;0,2;1;0,5;0,01\n")
    (project.folder / "deaths.csv").write_text("unit_id,2019,2020\nA,1,2\nB,3,4\n")
    findings = Findings()
    *_, deaths = read_inputs(load_settings(project.write(), {"deaths.totals": "deaths.csv"}), findings).features
    tables = deaths.tables
    assert findings.problems == []
    assert tables.conditions["treatment"].tolist() == pytest.approx([0.4, 0.1])
    assert tables.totals["deaths"].tolist() == [2, 4]


def test_a_unit_without_conditions_is_named(project):
    with_sites(project, synthetic_sites(np.random.default_rng(1)))
    write_table(project, "conditions", [("A", 0.5, 0.6, 1, 0.4, 0.5, 0.01)], DRUGS)
    with pytest.raises(InputError, match="has no `treatment` for units B"):
        check(project.write())


def test_the_young_take_more_of_the_deaths_where_transmission_is_higher(project):
    project.settings |= {"ages": {}, "deaths": {"age_fatality": [[0.01, 2, 1], [0.3, 12, 1]]}}
    release = run_inline(project.write())
    cube = release.cube.isel(year=0).where(lambda cube: cube["pf_incidence"] > 0)
    young, adult = (cube[f"pf_mortality_{age}"] / cube[f"pf_incidence_{age}"] for age in ("under5", "15plus"))
    ratios = (young / adult).to_series().dropna()
    stated = np.interp(cube["pf_prevalence"].to_series()[ratios.index], [0.01, 0.3], [2, 12])
    assert stated.max() > stated.min() + 0.5
    np.testing.assert_allclose(ratios, stated, rtol=0.1)
    assert any("ages of deaths are an input" in line for line in release.manifest.assumptions)


@pytest.mark.parametrize("missing", ["refuse", "median"])
def test_only_untreated_cases_die_and_a_unit_without_conditions_may_take_the_median(project, missing):
    conditions = write_table(project, "conditions", [("A", 0.2), ("A0", 0.5), ("A1", 0.9)], "unit_id treatment")
    project.settings["deaths"] = {"untreated_fatality": 0.01, "conditions": conditions, "missing_conditions": missing}
    if missing == "refuse":
        with pytest.raises(InputError, match="has no `treatment` for units B"):
            run_inline(project.write())
        return
    release = run_inline(project.write())
    deaths, cases = (metric(release, name)["value"].groupby(level=0).sum() for name in ("deaths", "cases"))
    assert (deaths / cases)[["A0", "A1", "A2", "B"]].tolist() == pytest.approx([0.005, 0.001, 0.008, 0.005], rel=1e-4)
    assert any("for units B, so they take the median" in warning for warning in release.manifest.warnings)
