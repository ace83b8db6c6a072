"""The real examples, prepared by their own scripts."""

import html
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import malariacube
from support import cli, metric, run_inline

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


def test_madagascars_report_says_what_its_narrow_intervals_cover_and_leave_out(data, tmp_path):
    quick = ["replicates=40", "model.mesh_nodes=150"]
    config = prepared("madagascar", data, tmp_path)
    result = cli("run", config, *(word for setting in quick for word in ("--set", setting)))
    assert result.returncode == 0, result.stderr
    value, lower, upper = re.search(r"cases in 2016: (\S+) \(95% interval (\S+) to (\S+)\)", result.stdout).groups()
    assert value == "1,237,811" and lower < value < upper

    release = malariacube.open_release(config.parent / "out")
    district = metric(release, "cases").sort_values("value").iloc[-1]
    assert district["upper"] - district["lower"] == pytest.approx(4 * district["value"] ** 0.5, rel=0.4)

    page = html.unescape(Path(release.report).read_text(encoding="utf-8"))
    top = page.split('id="explorer"')[0]
    assert f"95% interval {lower} to {upper}" in top
    assert re.search(r"5\d\d,\d{3} people.* live in gaps between units", top)
    assert re.search(r"7\d\d,\d{3} people beyond the units' outer border", page)
    included, left_out = re.findall(r"<ul>(.*?)</ul>", page.split('id="intervals-section"')[1])[:2]
    assert "Poisson error" in included and "curve that turns cases into prevalence" in included
    assert "never reported" in left_out and "cases.error" in left_out and "population" in left_out
    assert "cases.error" in page.split('id="assumptions-section"')[1].split("</section>")[0]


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


def test_mozambique_goes_from_its_months_to_a_workbook(data, tmp_path):
    quick = {"grid.resolution_arcmin": 10, "replicates": 20, "model.mesh_nodes": 100, "months.draws": 100}
    release = run_inline(prepared("mozambique", data, tmp_path), quick)
    assert malariacube.verify(release.url) == []

    strata = release.table("strata").query("most_likely").set_index("unit_id")["stratum"]
    assert strata["MZ0601"] == "muito baixo", "Maputo city has almost no malaria"
    assert set(strata.filter(regex="^MZ11..")) & {"moderado", "alto"}, "Zambézia has much"
    qualifying = release.table("rules").query("qualifies").groupby("rule").size()
    assert 100 < qualifying["Quimioprevenção sazonal"] < 159
    sheet = pd.read_excel(malariacube.workbook(release, tmp_path / "distritos.xlsx"), engine="openpyxl")
    assert len(sheet) == 159
