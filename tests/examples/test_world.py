"""The real world, on a coarse grid and for two years."""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest

import malariacube
from support import metric, run_inline

EXAMPLE = Path(__file__).resolve().parents[2] / "examples/world"
COARSE = {"grid.resolution_arcmin": 60, "years": [2016, 2017], "replicates": 4, "model.mesh_nodes": 60}


@pytest.fixture(scope="module")
def folder(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("world")
    for name in ("run.toml", "independent.toml", "free.csv", "severe_stand_in.csv"):
        shutil.copyfile(EXAMPLE / name, folder / name)
    command = [sys.executable, EXAMPLE / "prepare.py", folder / "inputs"]
    subprocess.run(command, env=os.environ | {"MALARIACUBE_DATA": str(data)}, check=True)
    return folder


@pytest.fixture(scope="module")
def world(folder):
    return run_inline(folder / "run.toml", COARSE)


def test_every_country_has_whos_total(folder, world):
    assert malariacube.verify(world.url) == []
    estimates = pd.read_csv(folder / "inputs/cases.csv").query("basis == 'total' and year == 2017")
    mapped = metric(world, "cases", level=0, year=2017)["value"].groupby(level=0).sum()
    assert len(mapped) == 108
    assert mapped.to_dict() == pytest.approx(estimates.set_index("unit_id")["cases"].to_dict(), rel=1e-4)


@pytest.mark.parametrize(("latitude", "longitude"), [(23.5, 10.5), (-19.5, -67.5), (32.5, 88.5)])
def test_the_sahara_the_andes_and_tibet_are_free(world, latitude, longitude):
    pixel = world.cube.sel(lat=latitude, lon=longitude, method="nearest")
    assert not pixel["pf_incidence"].any()
    assert not pixel["pv_incidence"].any()


def test_the_burden_lies_where_it_is_reported(world):
    cases = metric(world, "cases", year=2016, species="pf").set_index("name")["value"]
    assert cases["Loreto"].max() > 0.8 * cases["Peru"]
    assert cases["Papua"] + cases["Papua Barat"] > 0.5 * cases["Indonesia"]
    assert cases["Odisha"] > 0.3 * cases["India"]


def test_few_west_africans_are_at_risk_of_vivax(world):
    at_risk, people = (metric(world, name, year=2016, species="pv") for name in ("population_at_risk", "population"))
    assert at_risk["value"]["NGA"] < 0.1 * people["value"]["NGA"]


def test_the_evidence_is_named(world):
    evidence = metric(world, "cases", year=2016, species="pf")["evidence"]
    assert evidence[["IND", "NGA", "AGO"]].tolist() == ["local counts", "surveys nearby", "national total only"]


BY_SURVEYS = ["ETH", "KEN", "MDG", "SSD", "TZA"]
BY_REPORTS = ["ERI", "IND", "YEM"]


@pytest.fixture(scope="module")
def independent(folder, tmp_path_factory):
    """Eight countries of the independent estimate, for three years."""
    few = shutil.copytree(folder, tmp_path_factory.mktemp("few") / "world", ignore=shutil.ignore_patterns("out"))
    countries = [*BY_SURVEYS, *BY_REPORTS]
    for path in few.rglob("*.parquet"):
        shapes = gpd.read_parquet(path)
        shapes[shapes["id"].str[:3].isin(countries)].to_parquet(path)
    for name in ("population", "ages", "prevalence", "reports", "pv_shares", "pf_shares", "conditions", "hospitals"):
        [path] = few.rglob(f"{name}.csv")
        rows = pd.read_csv(path, low_memory=False)
        rows[rows["unit_id"].str[:3].isin(countries)].to_csv(path, index=False)
    settings = tomllib.loads((few / "independent.toml").read_text())
    for limits in settings["limits"].values():
        del limits["free"]
    overrides = COARSE | {
        "years": [2012, 2014],
        "regions": {"africa": {"route": "surveys", "units": BY_SURVEYS}},
        "groups": {"Horn": ["ERI", "ETH"]},
        "limits": settings["limits"],
        "population": {"path": "inputs/population_2020.tif", "totals": "inputs/population.csv"},
        "reports.units": {},
        "care_seeking.draws": 20,
        "series": {"draws": 40, "subnational": [{"unit": "IND"}]},
        "surveys.model": {"mesh_nodes": 60, "knots": 2},
    }
    return run_inline(few / "independent.toml", overrides)


def test_the_independent_estimate_takes_each_country_by_its_route(independent):
    assert malariacube.verify(independent.url) == []
    assert set(independent.table("totals")["unit_id"].str[:3]) == set(BY_REPORTS)
    cases = metric(independent, "cases", year=2013, species="pf", level=0)
    assert cases["evidence"][["IND", "TZA", "SSD"]].tolist() == ["local counts", "surveys nearby", "nothing"]
    assert (cases["lower"] > 0).all()
    confirmed = independent.table("audit").query("unit_id == 'IND' and year == 2013 and status == 'used'")
    assert cases["value"]["IND"] > confirmed.set_index("species")["confirmed"]["pf"] > 400_000
    vivax = metric(independent, "cases", year=2013, species="pv")["value"]
    assert vivax["ETH"] > 0.2 * cases["value"]["ETH"] and vivax["KEN"] == 0


def test_the_independent_estimate_has_deaths_severe_cases_and_classes(independent):
    deaths = metric(independent, "deaths", year=2014, level=0)
    assert (deaths["value"] > 0).all()
    assert ["assumed_fatality" in deaths["flag"][unit] for unit in ("KEN", "IND")] == [True, False]
    assert metric(independent, "severe_cases_pb", year=2014)["value"]["TZA"] > deaths["value"]["TZA"]
    horn = independent.summary.query("name == 'Horn' and year == 2014 and species == 'pf'").set_index("metric")
    assert horn["value"]["class_cases"] > 0
    assert horn["lower"]["population_hypo"] < horn["upper"]["population_hypo"]
