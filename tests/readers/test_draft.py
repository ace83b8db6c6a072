import tomllib

import numpy as np
import pytest
from matplotlib.image import imread
from typer.testing import CliRunner

import malariacube
from malariacube.cli import app
from malariacube.demo.world import write_raster
from malariacube.geo.grid import Grid
from support.project import GRID


def drafted(project):
    project.write().unlink()
    return malariacube.init(project.folder)


def test_an_empty_folder_gets_a_valid_template_and_nothing_is_overwritten(tmp_path):
    assert malariacube.load_settings(malariacube.init(tmp_path / "new")).cases.path == str(tmp_path / "new/cases.csv")
    with pytest.raises(malariacube.InputError, match="already exists"):
        malariacube.init(tmp_path / "new")


def test_a_draft_passes_check(project):
    project.cases = project.cases.set_axis(["Zone", "Année", "Espèce", "Cas confirmés"], axis=1)
    people = project.rasters.pop("population")
    project.rasters |= {"pop_2015": people, "pop_2025": people * 2, "pf_limits": np.ones(GRID.shape)}
    path = drafted(project)
    settings = tomllib.loads(path.read_text())
    assert [(own["path"], own["id"]) for own in settings["units"]] == [(f"level_{n}.geojson", "id") for n in (0, 1)]
    assert settings["population"] == {"path": "pop_{year}.tif", "years": [2015, 2025]}
    assert (settings["covariates"], settings["limits"]) == ({"rain": "rain.tif"}, {"pf": "pf_limits.tif"})
    assert settings["years"] == [2020, 2020]
    assert malariacube.check(path) == []


def test_a_draft_says_what_it_could_not_tell(project):
    project.cases = project.cases.drop(columns="species")
    (project.folder / "broken.tif").write_text("no raster")
    path = drafted(project)
    assert "CHECK: broken.tif was left out" in path.read_text()
    assert 'add constants = { species = "pf" }' in path.read_text()
    with pytest.raises(malariacube.InputError, match="no column species"):
        malariacube.check(path)


def test_check_lists_every_problem_and_still_draws(project):
    project.cases.loc[0, "cases"], project.cases.loc[1, "unit_id"] = -1, "Z9"
    config = project.write()
    write_raster(project.folder / "rain.tif", project.rasters["rain"], Grid.covering((20, 5, 22, 6), 2.5))
    error = CliRunner().invoke(app, ["check", str(config)]).exception
    assert all(part in str(error) for part in ("must not be negative", "Z9 has no boundary", "rain.tif: misses"))
    red, green, blue = np.moveaxis(imread(project.folder / "check.png")[..., :3], -1, 0)
    for panel in np.array_split(np.arange(red.shape[1]), 2):
        assert (red - green > 0.3)[:, panel].sum() > 50  # the units' outlines
        assert (blue - red > 0.3)[:, panel].sum() > 1000  # the raster
