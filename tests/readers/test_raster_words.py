"""What a raster's name, attributes and histogram say of its values."""

import gzip
import zipfile
from datetime import date

import numpy as np
import pytest
import rasterio
import xarray as xr

from malariacube.flows.inputs import read_inputs
from malariacube.geo.grid import Grid
from malariacube.readers.rasters.layers import read_layer
from malariacube.readers.rasters.raster import Rasters, open_raster
from malariacube.readers.settings import load_settings
from malariacube.schemas.errors import Findings, InputError
from malariacube.schemas.inputs import CovariateFile, PopulationSettings

GRID = Grid.covering((30, -2, 32, -1), 2.5)
RANDOM = np.random.default_rng(0)
UNIFORM = RANDOM.uniform(size=GRID.shape)


def tiff(path, values, names=None):
    bands = np.reshape(values, (-1, *GRID.shape)).astype("float32")
    with rasterio.open(
        path, "w", "GTiff", *GRID.shape[::-1], len(bands), "EPSG:4326", GRID.transform, "float32"
    ) as file:
        file.write(bands)
        file.descriptions = names or [None] * len(bands)
    return path


def netcdf(path, values, name="rain", **attributes):
    array = xr.DataArray(values, {"lat": GRID.lat, "lon": GRID.lon}, ("lat", "lon"), name=name, attrs=attributes)
    array.to_netcdf(path, engine="h5netcdf")
    return path


def read(file, counts=False):
    findings = Findings()
    with open_raster(file, findings, counts=counts) as raster:
        values = raster.read(slice(0, GRID.height), slice(0, GRID.width))
    return values, findings.warnings


@pytest.mark.parametrize(
    ("values", "fills"),
    [
        (290 + 20 * UNIFORM, [0]),
        ((100 * UNIFORM).round(), [250, 254, 255]),
        (290 + 20 * UNIFORM, [-1, 999]),
        ((12_000 * UNIFORM - 2000).round(), [-3000]),
    ],
)
def test_fills_that_lost_their_tag_are_named_and_the_setting_removes_them(tmp_path, values, fills):
    values[: len(fills), :20] = np.reshape(fills, (-1, 1))
    path = tiff(tmp_path / "a.tif", values)
    assert f"`nodata = {fills}`" in read(CovariateFile(path=path))[1][0]
    cleaned, warnings = read(CovariateFile(path=path, nodata=fills))
    assert np.isnan(cleaned).sum() == 20 * len(fills) and warnings == []
    assert read(CovariateFile(path=path, nodata=[]))[1] == []


@pytest.mark.parametrize(
    "values",
    [
        np.maximum(900 * UNIFORM - 400, 0),
        np.where(UNIFORM < 0.9, 0, (3 + 600 * (UNIFORM - 0.9)).round()),
        RANDOM.lognormal(0, 3, GRID.shape),
        UNIFORM > 0.5,
        np.where(UNIFORM < 0.2, 0, (0.6 + 0.3 * UNIFORM).round(2)),
        np.minimum((400 * UNIFORM).round(), 255),
    ],
    ids=["desert", "night lights", "long tail", "mask", "coverage by province", "saturated"],
)
def test_real_spikes_draw_no_warning(tmp_path, values):
    assert read(CovariateFile(path=tiff(tmp_path / "a.tif", values)))[1] == []


@pytest.mark.parametrize(
    "limits",
    [
        {"valid_range": np.int16([100, 800])},
        {"valid_min": np.int16(100), "valid_max": np.int16(800)},
        {"valid_range": np.float32([10, 80])},
    ],
)
def test_netcdfs_valid_range(tmp_path, limits):
    stored = (1000 * UNIFORM).astype("int16")
    values, _ = read(CovariateFile(path=netcdf(tmp_path / "a.nc", stored, scale_factor=0.1, **limits)))
    np.testing.assert_allclose(values, np.where((stored < 100) | (stored > 800), np.nan, stored / 10))


def test_a_few_negative_people_are_nobody(tmp_path):
    people = 500 * UNIFORM
    people[2, 3:7] = -7.5, -0.01, -1, -3
    values, [warning] = read(PopulationSettings(path=tiff(tmp_path / "a.tif", people)), counts=True)
    assert values.sum() == pytest.approx(people.clip(0).sum()) and "4 cells have negative people" in warning


@pytest.mark.parametrize("name", ["NDVI_2021_{:02}_01", "chuva.2021{:02}", "{0}_lst_2021-{0:02}-01_v6"])
def test_dates_inside_the_names_of_bands(tmp_path, name):
    path = tiff(tmp_path / "a.tif", [UNIFORM] * 3, [name.format(month) for month in (1, 2, 3)])
    with Rasters(Findings()) as rasters:
        assert rasters.bands(CovariateFile(path=path)).dates == [date(2021, month, 1) for month in (1, 2, 3)]


def test_dated_bands_of_two_quantities_are_not_averaged(tmp_path):
    names = ["20210101_rain", "20210101_heat", "20210701_rain", "20210701_heat"]
    file = CovariateFile(path=tiff(tmp_path / "a.tif", [UNIFORM] * 4, names), annual="mean")
    with pytest.raises(InputError, match="several quantities"):
        read_layer("values", file, [2021], GRID, Findings())


def test_archives_are_told_by_their_contents(tmp_path):
    (tmp_path / "packed.tif").write_bytes(gzip.compress(tiff(tmp_path / "a.tif", UNIFORM).read_bytes()))
    np.testing.assert_allclose(read(CovariateFile(path=tmp_path / "packed.tif"))[0], UNIFORM, rtol=1e-6)
    with zipfile.ZipFile(tmp_path / "download.nc", "w") as archive:
        for factor, name in enumerate(("tp", "d2m"), 1):
            archive.write(netcdf(tmp_path / f"{name}.nc", factor * UNIFORM, name), f"{name}.nc")
    np.testing.assert_allclose(read(CovariateFile(path=tmp_path / "download.nc", variable="d2m"))[0], 2 * UNIFORM)
    with pytest.raises(InputError, match="zip archive of 2 NetCDF files.*`variable`"):
        read(CovariateFile(path=tmp_path / "download.nc"))


def people_in(path, **options):
    findings = Findings()
    layer = read_layer("people", PopulationSettings(path=path, **options), [2021], GRID, findings)
    return read(layer.sources[layer.years[0]].file, counts=True)[0].sum(), findings.warnings


@pytest.mark.parametrize(
    "name", ["pop_u5", "femmes_15_49", "criancas", "menores_de_5", "penduduk_balita", "abc_m_20_2020", "gpw_a000_004bt"]
)
def test_a_raster_named_for_one_age_or_sex_is_doubted(tmp_path, name):
    path = tiff(tmp_path / f"{name}.tif", UNIFORM)
    assert "part of the population, such as children" in people_in(path)[1][0]
    assert people_in(path, everyone=True)[1] == []


@pytest.mark.parametrize(
    "name", ["gpw_v4_population_count_rev11_2000_15_min", "abc_ppp_2020_100m", "GHS_POP_E2020_R2023A_100_V1_0_R9_C22"]
)
def test_usual_names_of_populations_are_not(tmp_path, name):
    assert people_in(tiff(tmp_path / f"{name}.tif", UNIFORM))[1] == []


def test_people_by_sex_and_age_are_added_up(tmp_path):
    for name in ("f_00", "f_05", "f_20", "m_00", "m_05", "m_20", "t_00"):
        tiff(tmp_path / f"abc_{name}.tif", np.ones(GRID.shape))
    assert people_in([tmp_path / "abc_f_*.tif", tmp_path / "abc_m_*.tif"]) == (6 * UNIFORM.size, [])
    assert "part of the population" in people_in(tmp_path / "abc_f_*.tif")[1][0]
    with pytest.raises(InputError, match="covers the same place.*`add_up`"):
        people_in(tmp_path / "abc_*.tif")


@pytest.mark.parametrize(
    ("years", "population", "is_doubted"),
    [
        ([2011, 2020], {"path": "population.tif"}, True),
        ([2018, 2020], {"path": "population.tif"}, False),
        ([2011, 2020], {"path": "pop_{year}.tif", "years": [2011, 2020]}, False),
        ([2001, 2020], {"path": "pop_{year}.tif", "years": [2011, 2020]}, True),
    ],
)
def test_one_raster_for_many_years_is_doubted(project, years, population, is_doubted):
    project.rasters |= dict.fromkeys(("pop_2011", "pop_2020"), project.rasters["population"])
    findings = Findings()
    read_inputs(load_settings(project.write(), {"years": years, "population": population}), findings)
    assert any("the population does not grow" in warning for warning in findings.warnings) == is_doubted
