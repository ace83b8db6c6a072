"""Bad input exits with 2, names the culprit and publishes nothing."""

import pandas as pd
import pytest
import rasterio
from affine import Affine

import malariacube
from malariacube.cli import main
from support import cli


def unknown_unit(project):
    project.cases.loc[3, "unit_id"] = "Z9"
    return project.write(), ["cases.csv, row 5", "Z9", "no boundary"]


def duplicate_row(project):
    project.cases = pd.concat([project.cases, project.cases.iloc[[2]]])
    return project.write(), ["cases.csv, rows 4, 22", "duplicate", "A2"]


def negative_count(project):
    project.cases.loc[1, "cases"] = -4
    return project.write(), ["cases.csv, row 3", "A1", "negative"]


def no_crs(project):
    project.settings["units"][1]["path"] = "bare.shp"
    config = project.write()
    project.units.query("level == 1").to_file(project.folder / "bare.shp")
    (project.folder / "bare.prj").unlink()
    return config, ["bare.shp", "CRS"]


def raster_elsewhere(project):
    config = project.write()
    with rasterio.open(project.folder / "rain.tif", "r+") as raster:
        raster.transform = Affine.translation(40, 0) @ raster.transform
    return config, ["rain.tif", "misses the units"]


def nobody_at_risk(project):
    project.rasters["population"][:8, :8] = 0
    return project.write(), ["cases.csv, row 2", "unit A0", "nobody is at risk"]


def misspelt_setting(project):
    project.settings["units"][0]["levle"] = 0
    project.settings["replicats"] = 5
    return project.write(), ["`units.0.levle`", "`level`", "`replicats`", "`replicates`"]


@pytest.mark.parametrize(
    "fault", [unknown_unit, duplicate_row, negative_count, no_crs, raster_elsewhere, misspelt_setting]
)
def test_run_refuses_as_it_reads(project, fault, monkeypatch, capsys):
    config, culprits = fault(project)
    monkeypatch.setattr("sys.argv", ["malariacube", "run", str(config)])
    with pytest.raises(SystemExit, match="^2$"):
        main()
    message = capsys.readouterr().err
    assert [culprit for culprit in culprits if culprit not in message] == []
    assert not list(project.folder.glob("out/[lr]*"))


def test_run_refuses_from_inside_the_flow(project):
    config, culprits = nobody_at_risk(project)
    result = cli("run", config)
    assert result.returncode == 2
    assert [culprit for culprit in culprits if culprit not in result.stderr] == []
    assert "Traceback" not in result.stderr
    assert not list(project.folder.glob("out/[lr]*"))


def test_check_lists_every_problem_at_once_and_leaves_the_store_alone(project):
    for fault in (unknown_unit, negative_count, nobody_at_risk, raster_elsewhere):
        config, _ = fault(project)
    with pytest.raises(malariacube.InputError) as raised:
        malariacube.check(config)
    assert len(raised.value.problems) == 4
    assert not (project.folder / "out").exists()


def test_a_mistyped_resolution_is_refused_with_an_estimate(project):
    with pytest.raises(
        malariacube.InputError, match=r"120,000 × 60,000 pixels .* need about [\d,.]+ GB.*resolution_arcmin"
    ):
        malariacube.check(project.write(), overrides={"grid.resolution_arcmin": 0.001, "cluster.worker_memory": "8GB"})
