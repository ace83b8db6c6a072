"""The real examples, prepared by their own scripts."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import malariacube
from support import metric, run_inline

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


def prepared(name, data, tmp_path):
    folder = tmp_path / "examples" / name
    shutil.copytree(EXAMPLES / name, folder, ignore=shutil.ignore_patterns("out", "inputs"))
    subprocess.run(
        [sys.executable, folder / "prepare.py"], env=os.environ | {"MALARIACUBE_DATA": str(data)}, check=True
    )
    return folder / "run.toml"


def scores(release):
    return release.table("validation_scores").set_index("score")


def test_madagascar_is_low_in_the_highlands_and_predicts_held_out_districts(data, tmp_path):
    release = run_inline(prepared("madagascar", data, tmp_path), {"validation.scheme": "index"})
    assert malariacube.verify(release.url) == []
    assert metric(release, "cases")["value"].sum() == pytest.approx(1_237_810.65, rel=1e-5)
    assert (metric(release, "population")["value"] > 10_000).all(), "towns smaller than a pixel have people"

    incidence = release.cube["pf_incidence"].sel(year=2016)
    highlands, east_coast = (
        incidence.sel(lat=slice(-18.5, -20.5), lon=slice(*lon)).median() for lon in ((46.9, 47.7), (48.5, 49.5))
    )
    assert east_coast > 5 * highlands
    assert scores(release)["model"]["log RMSE"] < 0.80
    assert 0.90 <= scores(release)["model"]["coverage 95%"] <= 0.99


def check_brazil(release, year):
    assert malariacube.verify(release.url) == []
    for species in release.manifest.settings["species"]:
        cases = (release.cube[f"{species}_incidence"] * release.cube["population"]).sel(year=year)
        south_east = cases.sel(lat=slice(-4, None), lon=slice(-55, None)).sum()
        people = release.cube["population"].sel(year=year)
        assert (
            south_east / cases.sum() < 0.1 < people.sel(lat=slice(-4, None), lon=slice(-55, None)).sum() / people.sum()
        )


def test_brazil_is_high_in_the_west_and_north_and_predicts_held_out_municipalities(data, tmp_path):
    overrides = {"years": [2015, 2015], "species": ["pv"], "validation.scheme": "index"}
    release = run_inline(
        prepared("brazil", data, tmp_path), overrides | {"grid.resolution_arcmin": 5, "replicates": 50}
    )
    check_brazil(release, 2015)
    found = scores(release)
    assert found["model"]["log RMSE"] < found["baseline"]["log RMSE"] / 2
    assert found["model"]["coverage 95%"] >= 0.90


@pytest.mark.slow
def test_brazil_whole(data, tmp_path):
    release = malariacube.run(prepared("brazil", data, tmp_path))
    check_brazil(release, 2019)
    states = metric(release, "cases", level=1, species="pv")["value"]
    np.testing.assert_allclose(states.sum(), release.table("totals").query("species == 'pv'")["cases"].sum(), rtol=1e-5)
