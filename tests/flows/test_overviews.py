"""A cube too wide for a screen has overviews, which hold the same people and cases."""

import numpy as np
import pytest
import shapely
import xarray as xr

import malariacube
from malariacube.store import overviews
from support import run_inline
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
