"""One run with every block, on two regions, species and years."""

import numpy as np
import pandas as pd
import pytest

from malariacube import verify
from malariacube.features.deaths.measure import read_mortality
from malariacube.features.deaths.plan import DeathsPlan
from malariacube.store.folder import Folder
from malariacube.store.model import region_path, stored_regions
from malariacube.store.verify_metrics import pixel_faults, table_faults
from support import metric, run_inline
from support.burden import AGES, write_table
from support.project import Project


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("every"), years=(2019, 2020), species=("pf", "pv"))
    project.cases.loc[project.cases.eval("species == 'pf' and unit_id.str.startswith('B')"), "cases"] *= 7
    project.cases.loc[project.cases.eval("species == 'pv' and unit_id.str.startswith('B')"), "cases"] /= 300
    project.rasters["limits"] = np.ones((24, 48))
    project.rasters["limits"][:2] = 0
    totals = [("A", 2019, 100, 50, 200), ("A", 2020, 30, None, None), ("B", 2019, 9000, None, None)]
    hospitals = [("A", 2020, 20, 0.08), ("B", 2020, 100, 0.08), ("B1", 2020, 100, 0.08)]
    project.settings |= {
        "regions": {"west": {"units": ["A"]}, "east": {"units": ["B"]}},
        "limits": {"pf": "limits.tif"},
        "ages": {
            "table": write_table(project, "ages", [("A", 10, 20, 70), ("A4", 3, 3, 4)], "unit_id under5 5to14 15plus")
        },
        "endemicity": {},
        "deaths": {
            "totals": write_table(project, "deaths", totals, "unit_id year deaths deaths_lower deaths_upper"),
            "age_shares": [0.7, 0.2, 0.1],
        },
        "severe": {
            "curves": write_table(project, "curves", [("a", 1, 4000), ("b", 1, 6000)], "model prevalence severe"),
            "hospitals": write_table(project, "wards", hospitals, "unit_id year severe_admitted fatality_inpatient"),
        },
        "classes": {},
    }
    return project


@pytest.fixture(scope="module")
def release(project):
    return run_inline(project.write())


def value(release, name, year=2020, species="pf"):
    return metric(release, name, year=year, species=species)["value"]


def total(release, rate, people="population", **where):
    cube = release.cube.sel(**where).astype(float)
    return float((cube[rate] * cube[people]).sum())


def test_the_release_is_sound(release):
    assert verify(release.url) == []


def test_deaths_in_the_cube_meet_their_totals(release):
    assert total(release, "pf_mortality", year=2019, lon=slice(10, 11)) == pytest.approx(100, rel=1e-5)
    assert total(release, "pf_mortality", year=2019, lon=slice(11, 12)) == pytest.approx(9000, rel=1e-5)
    assert value(release, "deaths")["A"] == pytest.approx(30, rel=1e-5)
    assert "pv_mortality" not in release.cube


def test_land_without_a_total_takes_its_fatality_in_another_year_and_says_so(release):
    deaths = metric(release, "deaths", year=2020)
    assert deaths["value"]["B"] == pytest.approx(9000, rel=0.05)
    assert ["assumed_fatality" in deaths["flag"][unit] for unit in ("A", "B", "B3")] == [False, True, True]
    assert metric(release, "deaths", year=2019)["flag"][["A", "B"]].tolist() == ["", "implausible_fatality"]


def test_every_assumption_is_listed_with_its_setting(release):
    listed = {line.rsplit("`", 2)[1] for line in release.manifest.assumptions}
    assert listed >= {"ages.shares", "ages.risks", "deaths.fatality", "severe.odds_ratio", "classes.urban_density"}
    assert not listed & {"deaths.age_fatality", "classes.net_efficacy"}
    assert any("outside Africa" in warning for warning in release.manifest.warnings)


@pytest.mark.parametrize("rate", ["pf_incidence", "pv_incidence", "pf_mortality"])
def test_age_bins_add_up(release, rate):
    parts = [total(release, f"{rate}_{age}", f"population_{age}", year=2020) for age in AGES]
    assert sum(parts) == pytest.approx(total(release, rate, year=2020), rel=1e-5)


def test_age_shares_come_from_the_finest_unit_that_has_them(release):
    share = value(release, "population_under5") / value(release, "population")
    assert share[["A0", "A4", "B0"]].tolist() == pytest.approx([0.1, 0.3, 0.16], rel=1e-5)
    assert value(release, "deaths_under5")["A"] == pytest.approx(0.7 * 30, rel=1e-5)
    assert (value(release, "prevalence_15plus") < value(release, "prevalence_5to14")).all()


def test_people_by_class_are_the_mean_of_the_replicates_and_add_up(release):
    [west] = [one for one in stored_regions(release) if one.region.name == "west"]
    [pf], [pv] = (west.ensembles[species].rebuild(west.region.pieces(), [2020]) for species in ("pf", "pv"))
    summary = release.summary.query("year == 2020 and name == 'west'").set_index(["species", "metric"])
    chosen = {
        ("pf", "population_hypo"): ((pf.prevalence > 0) & (pf.prevalence <= 0.1)) @ pf.at_risk,
        ("pf", "population_pfpr_0p01_0p05"): ((pf.prevalence > 0.01) & (pf.prevalence <= 0.05)) @ pf.at_risk,
        ("pv", "population_stable"): (pv.incidence >= 1e-4) @ pv.at_risk,
    }
    for key, members in chosen.items():
        expected = [members[1:].mean(), members[1:].min(), members[1:].max()]
        assert summary.loc[key, ["value", "lower", "upper"]].tolist() == pytest.approx(expected, rel=1e-4)
    assert np.ptp(chosen["pf", "population_pfpr_0p01_0p05"]) > 0
    classes = [f"population_{name}" for name in ("free", "hypo", "meso", "hyper", "holo")]
    assert summary["value"]["pf"][classes].sum() == pytest.approx(summary["value"]["pf", "population"], rel=1e-5)
    np.testing.assert_allclose(sum(value(release, name) for name in classes), value(release, "population"), rtol=1e-5)
    assert "population_free" not in summary.loc["all"].index


def test_the_release_rebuilds_each_replicates_deaths(release):
    [(position, stored)] = [(n, one) for n, one in enumerate(stored_regions(release)) if one.region.name == "west"]
    mortality = read_mortality(Folder(release.url) / region_path(position))
    [rates] = stored.ensembles["pf"].rebuild(stored.region.pieces(), [2019])
    members = mortality.rebuild(rates)[0].astype(float) @ rates.at_risk
    published = metric(release, "deaths", year=2019).loc["A"]
    assert [members[0], members.min(), members.max()] == pytest.approx(
        published[["value", "lower", "upper"]].tolist(), rel=1e-5
    )
    assert 30 < members.min() < 90 and 110 < members.max() < 300


def test_a_pass_over_the_maps_gives_the_same_deaths_as_the_totals_of_cases(project, release, monkeypatch):
    assert "death_sums" not in release.manifest.stages
    monkeypatch.setattr(DeathsPlan, "cases_from_totals", lambda self: None)
    again = run_inline(project.write())
    assert "death_sums" in again.manifest.stages
    columns = ["value", "lower", "upper"]
    np.testing.assert_allclose(metric(again, "deaths")[columns], metric(release, "deaths")[columns], rtol=1e-5)


def test_severe_cases_follow_the_curves_and_are_scaled_to_the_deaths(release):
    modelled = 0.05 * value(release, "prevalence") * value(release, "population")
    np.testing.assert_allclose(value(release, "severe_cases_modelled"), modelled, rtol=1e-4)
    countries = ["A", "B"]
    assert value(release, "deaths_pb")[countries].sum() == pytest.approx(
        value(release, "deaths")[countries].sum(), rel=1e-5
    )
    share = metric(release, "admitted_share_pb").loc["B"]
    assert 0 < share["lower"] < share["upper"] <= 1
    assert release.table("severe_scale").sort_values("odds_ratio")["value"].is_monotonic_decreasing


def test_the_class_estimate_is_the_same_in_its_table_and_the_cube(release):
    table = release.table("class_estimate").query("year == 2020").set_index("unit_id")
    np.testing.assert_allclose(table["cases"], value(release, "class_cases")[table.index], rtol=1e-5)
    assert table["cases"]["A"] == pytest.approx(
        total(release, "pf_class_incidence", year=2020, lon=slice(10, 11)), rel=1e-5
    )
    rates = [0.061, 0.43 * 0.45 + 0.57 * 0.30, 0.16 * 1.09 + 0.27 * 0.64 + 0.57 * 0.12]
    rates.append(0.16 * 1.04 + 0.27 * 0.587 + 0.57 * 0.107)
    people = table.loc["B", ["population_hypo", "population_meso", "population_hyper", "population_holo"]]
    assert table["cases"]["B"] == pytest.approx(people @ rates, rel=1e-5)


def test_verify_finds_deaths_and_bins_that_are_wrong(release):
    maps = {name: values.to_numpy() for name, values in release.cube.data_vars.items() if values.ndim == 3}
    faults = " ".join(pixel_faults(maps | {"pf_mortality": 2 * maps["pf_incidence"]}, 1e-5))
    assert "pf_mortality exceeds the incidence" in faults and "bins of pf_mortality do not add up" in faults
    wide = pd.pivot(release.units, index=["level", "unit_id", "year", "species"], columns="metric", values="value")
    faults = " ".join(table_faults(release, wide.assign(deaths=wide["deaths"] * 1.001), 1e-5))
    assert "a total of deaths is not met" in faults and "bins of deaths do not add up" in faults
