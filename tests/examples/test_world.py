"""The real world, on a coarse grid and for two years."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import malariacube
from support import metric, run_inline

EXAMPLE = Path(__file__).resolve().parents[2] / "examples/world"
COARSE = {"grid.resolution_arcmin": 60, "years": [2016, 2017], "replicates": 4, "model.mesh_nodes": 60}


@pytest.fixture(scope="module")
def folder(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("world")
    for name in ("run.toml", "free.csv"):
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
