"""A cube too wide for a screen has overviews, which hold the same people and cases."""

import json
import subprocess

import numpy as np
import pytest
import rasterio
import shapely
import xarray as xr

import malariacube
from malariacube.store import overviews
from support import run_inline
from support.infra import programs, require
from support.project import Project


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    """Two shards, whose common edge cuts through cells. The second has no malaria, and a coast."""
    project = Project(tmp_path_factory.mktemp("overviews"), (2016, 2020))
    land = shapely.Polygon([(10.01, 0.7), (11.8, 0.7), (11.99, 0.99), (10.01, 0.99)])
    units = project.units.assign(geometry=project.units.intersection(land))
    project.units = units[~units.is_empty]
    project.cases = project.cases[project.cases["unit_id"].isin(["A0", "A1", "A2"])]
    project.rasters["limits"] = np.ones((24, 1)) * (np.arange(48) < 30)
    project.settings |= {"grid": {"resolution_arcmin": 0.4}, "replicates": 3, "limits": {"pf": "limits.tif"}}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(overviews, "_SHORTEST_SIDE", 10)
        return run_inline(project.write())


@pytest.mark.parametrize("factor", [4, 16])
def test_a_cell_holds_the_people_and_cases_of_its_pixels(release, factor):
    level, cube = xr.open_zarr(f"{release.url}/overviews.zarr/{factor}").load(), release.cube.load()
    assert set(level.data_vars) == {"population", "pf_incidence", "pf_prevalence"}
    rows, columns = (np.abs(cube[axis].values[:, None] - level[axis].values).argmin(axis=1) for axis in ("lat", "lon"))
    people = cube["population"].values.astype(float)

    def by_cell(values):
        sums = np.zeros(level["population"].shape)
        np.add.at(sums, (slice(None), rows[:, None], columns), np.nan_to_num(values))
        return sums

    land = by_cell(np.isfinite(people)) > 0
    assert land.any() and not land.all()
    np.testing.assert_allclose(level["population"], np.where(land, by_cell(people), np.nan), rtol=1e-5)
    for name in ("pf_incidence", "pf_prevalence"):
        expected = np.where(land, by_cell(people * cube[name].values), np.nan)
        np.testing.assert_allclose(level[name] * level["population"], expected, rtol=1e-5)


def test_a_shard_without_malaria_is_published_whole(release):
    assert malariacube.verify(release.url) == []
    east = release.cube.isel(lon=slice(256, None))
    assert (east["pf_prevalence_upper"] == 0).equals(east["population"].notnull())


def gdal(tool, *arguments):
    """In an empty environment, as rasterio may have pointed this one at its own copy of GDAL's data."""
    require("gdalinfo")
    command = [programs.find("gdalinfo").with_name(tool), *arguments]
    result = subprocess.run(command, env={}, capture_output=True, text=True, check=False)
    assert (result.returncode, result.stderr) == (0, "")
    return result.stdout


@pytest.mark.parametrize(
    ("variable", "factors"),
    [("pf_incidence", [4, 16]), ("pf_prevalence", [4, 16]), ("pf_incidence_upper", []), ("population", [])],
)
def test_gdal_places_the_cube_and_finds_the_overviews_of_its_central_rates(release, variable, factors):
    info = json.loads(gdal("gdalinfo", "-json", f'ZARR:"{release.url}/cube.zarr":/{variable}'))
    assert info["stac"].get("proj:epsg") == 4326
    step = 0.4 / 60
    west = float(release.cube["lon"][0]) - step / 2
    north = float(release.cube["lat"][0]) + step / 2
    np.testing.assert_allclose(info["geoTransform"], [west, step, 0, north, 0, -step], atol=1e-9)

    levels = [xr.open_zarr(f"{release.url}/overviews.zarr/{factor}") for factor in factors]
    sizes = [{"size": [level.sizes["lon"], level.sizes["lat"]]} for level in levels]
    assert [band.get("overviews", []) for band in info["bands"]] == [sizes] * 5


def test_gdal_reads_the_same_overview_as_xarray(release, tmp_path):
    gdal("gdal_translate", "-q", "-ovr", "0", f'ZARR:"{release.url}/cube.zarr":/pf_incidence', tmp_path / "coarse.tif")
    with rasterio.open(tmp_path / "coarse.tif") as file:
        np.testing.assert_array_equal(file.read(), xr.open_zarr(f"{release.url}/overviews.zarr/4")["pf_incidence"])


def test_what_is_there_for_gdal_hinders_no_user_of_xarray(release, tmp_path):
    cube = xr.open_zarr(f"{release.url}/cube.zarr")
    assert set(cube.dims) == {"year", "lat", "lon"}
    cube[["pf_incidence"]].to_netcdf(tmp_path / "cube.nc", engine="h5netcdf")
    xr.testing.assert_equal(xr.open_datatree(f"{release.url}/cube.zarr", engine="zarr").to_dataset(), cube)
