"""People belong to the unit that they live in, whatever the raster's cells and the grid's pixels."""

import geopandas as gpd
import numpy as np
import pyproj
import pytest
import rasterio
import shapely
from affine import Affine
from exactextract import exact_extract

from malariacube.api.review import Review
from malariacube.demo.world import divide, write_raster
from malariacube.geo import people as counting
from malariacube.geo.grid import Grid
from malariacube.readers.settings import load_settings
from malariacube.schemas.errors import InputError
from support.project import GRID
from support.ready import Ready

COUNTRY = shapely.Point(10.5, 0.5).buffer(0.4)
UTM = pyproj.Transformer.from_crs(4326, 32632, always_xy=True).transform(10, 1)
LATTICES = {
    "nested": (Affine(1 / 120, 0, 10, 0, -1 / 120, 1), 4326, 120),
    "straddling": (Affine(0.009, 0, 9.9987, 0, -0.009, 1.0031), 4326, 112),
    "shifted pixels": (Affine(1 / 24, 0, 10.02, 0, -1 / 24, 1.02), 4326, 24),
    "coarse": (Affine(0.11, 0, 9.97, 0, -0.11, 1.04), 4326, 10),
    "blocks of pixels": (Affine(0.25, 0, 10, 0, -0.25, 1), 4326, 4),
    "projected": (Affine(1000, 0, UTM[0], 0, -1000, UTM[1]), 32632, 112),
}


def with_units(project, shapes):
    ids = [f"U{number}" for number in range(len(shapes))]
    project.units = gpd.GeoDataFrame({"id": ids, "level": 1}, geometry=list(shapes), crs=4326)
    project.cases = project.cases[:0]
    project.settings |= {"units": project.settings["units"][1:], "covariates": {}}
    return project


def with_people(project, values, transform, crs=4326, **settings):
    path = project.folder / "people.tif"
    with rasterio.open(path, "w", "GTiff", *values.shape[::-1], 1, crs, transform, "float32", np.nan) as file:
        file.write(values.astype("float32"), 1)
    project.settings["population"] = {"path": path.name} | settings
    return path


def zonal_sums(path, units):
    with rasterio.open(path) as raster:
        return exact_extract(raster, units.to_crs(raster.crs), "sum", output="pandas")["sum"].to_numpy()


@pytest.mark.parametrize("lattice", LATTICES)
def test_area_shares_are_the_zonal_sums_and_land_shares_only_add_to_them(project, monkeypatch, lattice):
    (transform, crs, side), rng = LATTICES[lattice], np.random.default_rng(1)
    values = rng.lognormal(3, 2, (side, side))
    with_units(project, shapely.segmentize(divide(rng, COUNTRY, 30), 0.01))
    path = with_people(project, values, transform, crs, share="area")
    monkeypatch.setattr(counting, "_SHARED_AT_ONCE", 4000)
    by_area = Ready(project.write())
    np.testing.assert_allclose(by_area.people()[2020], zonal_sums(path, project.units), rtol=1e-3)

    by_land = Ready(project.write(), {"population.share": "land"})
    gained = (by_land.people() - by_area.people())[2020].to_numpy()
    inland = project.units.within(COUNTRY.buffer(-1.5 * max(GRID.step, 1 / side))).to_numpy()
    assert gained.min() > -1 and gained.sum() > 0
    assert np.abs(gained[inland]).max(initial=0) < 1
    if side > 24:  # no cell reaches in from beyond the grid
        outside = [ready.run.counts["people_outside_units"] for ready in (by_area, by_land)]
        assert outside[0] - outside[1] == pytest.approx(gained.sum(), rel=1e-3)


@pytest.mark.parametrize("arcmin", [2.5, 10])
def test_a_town_keeps_its_people_through_growth_and_a_fallback(project, arcmin):
    fine = Grid.covering((10, 0, 11, 1), 0.5)
    town, values = shapely.box(10 + 61 / 120, 1 - 63 / 120, 10 + 63 / 120, 1 - 61 / 120), np.ones(fine.shape)
    values[61:63, 61:63] = 20_000
    with_units(project, [town, shapely.box(10, 0, 11, 1) - town])
    write_raster(project.folder / "west.tif", np.where(np.indices(fine.shape)[1] < 30, 1, np.nan), fine)
    for year, factor in ((2019, 0.5), (2021, 1.5)):
        write_raster(project.folder / f"all_{year}.tif", values * factor, fine)
    fallback = {"path": "all_{year}.tif", "years": [2019, 2021]}
    project.settings["population"] = {"path": "west.tif", "fallback": [fallback]}
    people = Ready(project.write(), {"grid.resolution_arcmin": arcmin}).people()[2020]
    assert people["U0"] == pytest.approx(80_000, rel=1e-6)


def test_a_coast_loses_nobody_to_a_rough_outline(project):
    values = np.full((120, 120), np.nan)
    values[:, :64] = 10
    with_people(with_units(project, [shapely.box(10, 0, 10 + 61.5 / 120, 1)]), values, LATTICES["nested"][0])
    assert Ready(project.write()).people()[2020]["U0"] == pytest.approx(120 * 64 * 10)


@pytest.mark.parametrize(("cells", "arcmin"), [(120, 2.5), (24, 2.5), (24, 10), (8, 2.5)])
def test_the_raster_tells_a_land_border_from_a_coast(project, cells, arcmin):
    """One unit has its neighbour's people to the west, and the other a town on its coast that the outline cuts."""
    values = np.full((5 * cells, 3 * cells), 100.0)
    values[:, 2 * cells - 1] = 5000
    values[:, 2 * cells :] = 0
    shore = 11 - 0.6 / cells
    inland, coastal = shapely.box(10.02, 0, 10.5, 3), shapely.box(10.5, 1, shore, 2)
    with_units(project, [inland, coastal, shapely.box(10.5, 0, shore, 1), shapely.box(10.5, 2, shore, 3)])
    with_people(project, values, Affine(1 / cells, 0, 9, 0, -1 / cells, 4))
    people = Ready(project.write(), {"grid.resolution_arcmin": arcmin}).people()[2020]
    assert people["U0"] == pytest.approx(inland.area * 100 * cells**2, rel=1e-4)
    assert people["U1"] == pytest.approx(values[:cells, 3 * cells // 2 :].sum(), rel=1e-4)


def test_the_account_gives_each_covariates_range_and_the_prevalence(project):
    (project.folder / "survey.csv").write_text("unit_id,year,prevalence\nA1,2020,0.2%\nB1,2020,0.6%\n")
    constants = {"species": "pf", "lower_age": 2, "upper_age": 10, "method": "Microscopy"}
    project.settings["prevalence"] = {"path": "survey.csv", "constants": constants}
    project.rasters["rain"] = np.tile(np.arange(48.0) * 10 + 5, (24, 1))
    account = Review.of(load_settings(project.write())).account_text()
    assert "runs from 5 to 475 on the land at risk, with a mean of 240" in account
    assert "2 pf prevalences of 2020 run from 0.2% to 0.6%, with a mean of 0.4%" in account


def test_a_unit_that_gets_many_people_from_beyond_its_outline_is_named(project):
    with_units(project, [shapely.box(10, 0, 10.5, 1), shapely.box(10.5, 0, 10.51, 1)])
    with_people(project, np.ones((120, 120)), LATTICES["nested"][0])
    assert "Units U1 get over 25% of their people" in Ready(project.write(), {"population.share": "land"}).warnings
    assert not Ready(project.write(), {"population.share": "area"}).warnings


def test_a_raster_that_stops_short_is_named(project):
    with_people(project, np.ones((24, 41)), GRID.transform)
    with pytest.raises(
        InputError, match=r"people.tif: stops short of unit B2 \(level 1\), 8[78]% of which lies outside"
    ):
        Ready(project.write())
    assert "stops short of units B2 (8" in Ready(project.write(), {"population.max_gap": 0.9}).warnings
    project.settings["population"]["fallback"] = ["population.tif"]
    assert "stops short" not in Ready(project.write()).warnings


def test_madagascars_districts_have_their_zonal_sums(data, project):
    [path], shapes = (data / "madagascar").glob("FB_HRSL*.tif"), data / "madagascar/shapes/mdg_shapes.shp"
    project.cases, districts = project.cases[:0], gpd.read_file(shapes)
    settings = {"units": [{"path": str(shapes), "level": 2, "id": "ID_2"}], "covariates": {}}
    ready = Ready(project.write(), settings | {"population": {"path": str(path), "share": "area"}})
    np.testing.assert_allclose(ready.people()[2020][districts["ID_2"]], zonal_sums(path, districts), rtol=0.01)
