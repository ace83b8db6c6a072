"""Each way of saving a raster gives the clean file's values on the grid."""

import gzip
import zipfile

import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import shapely
import xarray as xr
from affine import Affine

from malariacube.geo.grid import Grid
from malariacube.geo.regrid import regrid_counts, regrid_values
from malariacube.readers.rasters.layers import read_layer
from malariacube.readers.rasters.raster import open_raster
from malariacube.schemas.errors import Findings, InputError
from malariacube.schemas.geofiles import RasterFile
from malariacube.schemas.inputs import PopulationFile

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")

GRID = Grid.covering((-50, -3, -48, -2), 2.5)
VALUES = np.random.default_rng(0).integers(1, 500, GRID.shape).astype(float)
VALUES[3, 5] = np.nan
WEST, SOUTH, EAST, NORTH = GRID.bounds
STEP = GRID.step


def tiff(path, values=VALUES, transform=GRID.transform, crs="EPSG:4326", nodata=np.nan, dtype="float32", **about):
    bands = values.reshape(-1, *values.shape[-2:])
    with rasterio.open(path, "w", "GTiff", *bands.shape[:0:-1], len(bands), crs, transform, dtype, nodata) as file:
        file.write(bands.astype(dtype))
        for name, value in about.items():
            setattr(file, name, value)
    return {"path": path}


def array(values=VALUES, lon=GRID.lon):
    return xr.DataArray(values, {"lat": GRID.lat, "lon": lon}, ("lat", "lon"), name="rain")


def netcdf(path, data, engine="h5netcdf", **options):
    data.to_netcdf(path, engine=engine, **options)
    return {"path": path}


def as_zarr(path, version):
    array().to_zarr(path, zarr_format=version)
    return {"path": path}


def as_zip(path):
    with zipfile.ZipFile(path.with_suffix(".zip"), "w") as archive:
        archive.write(tiff(path)["path"], "folder/rain.tif")
    return {"path": path.with_suffix(".zip")}


def as_gzip(path):
    path.with_suffix(".tif.gz").write_bytes(gzip.compress(tiff(path)["path"].read_bytes()))
    return {"path": path.with_suffix(".tif.gz")}


def tiles(path, overlap=0):
    """Four files, the south-eastern first."""
    corners = [(10, 20), (0, 0), (0, 20), (10, 0)]
    for number, (top, left) in enumerate(corners):
        values = VALUES[top : 10 + overlap if top == 0 else None, left : 20 + overlap if left == 0 else None]
        tiff(path.with_name(f"tile_2020_{number}.tif"), values, GRID.transform @ Affine.translation(left, top))
    return sorted(path.parent.glob("tile_*.tif"))


def virtual(path, source, relative=1):
    band = f'<SimpleSource><SourceFilename relativeToVRT="{relative}">{source}</SourceFilename></SimpleSource>'
    place = f"<SRS>EPSG:4326</SRS><GeoTransform>{', '.join(map(str, GRID.transform.to_gdal()))}</GeoTransform>"
    size = f'rasterXSize="{GRID.width}" rasterYSize="{GRID.height}"'
    path.write_text(
        f'<!-- a --><VRTDataset {size}>{place}<VRTRasterBand dataType="Float32">{band}</VRTRasterBand></VRTDataset>'
    )
    return {"path": path}


def timed(path, steps, units, calendar="standard", **others):
    """The values at the last step, and zeros before it."""
    time = xr.Variable("time", steps, {"units": units, "calendar": calendar} | dict.fromkeys(others, "bounds"))
    images = xr.concat([array() * 0] * (len(steps) - 1) + [array()], "time").assign_coords(time=time)
    return netcdf(path, images.to_dataset().assign(others))


def in_two_versions(path):
    final, preliminary = array().where(GRID.lon < -49), array() * (GRID.lon >= -49)
    return netcdf(path, xr.concat([preliminary, final], pd.Index([5, 1], name="expver")))


PACKED = np.nan_to_num((VALUES - 10) * 2, nan=-999)
PACKING = {"dtype": "int16", "scale_factor": 0.5, "add_offset": 10, "_FillValue": -999}
VARIANTS = {
    "clean": tiff,
    "zipped": as_zip,
    "a chosen band": lambda path: tiff(path, np.stack([VALUES * 0, VALUES])) | {"band": 2},
    "scale and offset": lambda path: tiff(path, PACKED, nodata=-999, dtype="int16", scales=[0.5], offsets=[10]),
    "all in the settings": lambda path: (
        tiff(path, PACKED, crs=None, nodata=None) | {"scale": 0.5, "offset": 10, "nodata": -999, "crs": "EPSG:4326"}
    ),
    "south up": lambda path: tiff(path, VALUES[::-1], Affine(STEP, 0, WEST, 0, STEP, SOUTH)),
    "0 to 360": lambda path: tiff(path, transform=Affine.translation(360, 0) @ GRID.transform),
    "rounded cells": lambda path: tiff(path, transform=Affine(0.041667, 0, WEST + 1e-5, 0, -0.04167, NORTH)),
    "untagged -3.4e38": lambda path: tiff(path, np.nan_to_num(VALUES, nan=-3.4e38), nodata=None),
    "untagged -9999": lambda path: tiff(path, np.nan_to_num(VALUES, nan=-9999), nodata=None, dtype="int16"),
    "another datum": lambda path: tiff(path, crs="EPSG:4674"),
    "NetCDF": lambda path: netcdf(path, array()),
    "classic NetCDF": lambda path: netcdf(path, array(), "scipy"),
    "packed NetCDF": lambda path: netcdf(path, array(), encoding={"rain": PACKING}),
    "turned NetCDF": lambda path: netcdf(path, array(lon=(GRID.lon + 360).astype("float32"))[::-1, ::-1].T),
    "a chosen variable": lambda path: netcdf(path, xr.Dataset({"a": array() * 0, "b": array()})) | {"variable": "b"},
    "a time axis": lambda path: netcdf(
        path, xr.concat([array() * 0, array()], pd.DatetimeIndex(["2019-07-01", "2020-07-01"], name="time"))
    ),
    "gzipped": as_gzip,
    "a list of tiles": lambda path: {"path": tiles(path)},
    "overlapping tiles by a pattern": lambda path: tiles(path, 3) and {"path": path.with_name("tile_{year}_*")},
    "virtual": lambda path: virtual(path, tiff(path.with_name("source.tif"))["path"].name),
    "months since": lambda path: timed(path, [719.5, 720.5], "months since 1960-01-01", "360"),
    "whole months since": lambda path: timed(path, [5, 6], "months since 2019-7-1 00:00"),
    "years since": lambda path: timed(path, [19, 20], "years since 2000"),
    "30 February": lambda path: timed(path, [359, 419], "days since 2019-01-01", "360_day"),
    "no leap years": lambda path: timed(path, [365 * 170 - 1, 365 * 170], "days since 1850-01-01", "noleap"),
    "stamped at the end": lambda path: timed(
        path, [365, 731], "days since 2019-01-01", bounds=(("time", "side"), [[0, 365], [365, 731]])
    ),
    "ERA5's versions": in_two_versions,
    "Zarr 2": lambda path: as_zarr(path, 2),
    "Zarr 3": lambda path: as_zarr(path, 3),
}


def on_grid(options, kind="values", grid=GRID):
    findings = Findings()
    file = (PopulationFile if kind == "people" else RasterFile)(**options)
    [source] = read_layer(kind, file, [2020], grid, findings).sources.values()
    with open_raster(source.file, findings, counts=kind == "people") as raster:
        return (regrid_counts if kind == "people" else regrid_values)(raster, grid), findings


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_variant_gives_the_clean_result(tmp_path, variant):
    options = VARIANTS[variant](tmp_path / "rain")
    for kind in ("values", "people"):
        values, findings = on_grid(options, kind)
        warnings = " ".join(findings.warnings)
        np.testing.assert_allclose(values, VALUES, rtol=1e-6)
        assert ("taken as no data" in warnings) if "untagged" in variant else not warnings


@pytest.mark.parametrize("west", [0, -0.5])
def test_a_globe_from_0_to_360_is_joined_at_greenwich(tmp_path, west):
    values, world = np.random.default_rng(1).uniform(1, 9, (180, 360)), Grid.covering((-180, -90, 180, 90), 60)
    people, _ = on_grid(tiff(tmp_path / "a", values, Affine(1, 0, west, 0, -1, 90)), "people", world)
    expected = (np.roll(values, 180, axis=1) + np.roll(values, 179 if west else 180, axis=1)) / 2
    np.testing.assert_allclose(people, expected, rtol=1e-6)


def test_a_half_pixel_shift_is_resampled_and_said(tmp_path):
    slope = np.tile(WEST + STEP * np.arange(GRID.width + 1), (GRID.height, 1))
    values, findings = on_grid(tiff(tmp_path / "a", slope, GRID.transform @ Affine.translation(-0.5, 0)))
    np.testing.assert_allclose(values, np.tile(GRID.lon, (GRID.height, 1)), atol=1e-5)
    assert "shifted from the grid by 0.5" in findings.notes[0]


def test_density_gives_the_people_of_the_counts(tmp_path):
    cells = (shapely.box(0, lat - STEP / 2, STEP, lat + STEP / 2) for lat in GRID.lat)
    km2 = np.array([pyproj.Geod(ellps="WGS84").geometry_area_perimeter(cell)[0] for cell in cells]) / 1e6
    people, _ = on_grid(tiff(tmp_path / "a", VALUES / km2[:, None]) | {"density": True}, "people")
    np.testing.assert_allclose(people, VALUES, rtol=1e-5)


def test_density_in_a_projection_that_stretches_areas(tmp_path):
    grid = Grid.covering((9, 29, 12, 32), 10)
    to_mercator = pyproj.Transformer.from_crs(4326, 3395, always_xy=True)
    (west, east), (south, north) = to_mercator.transform([10, 11], [30, 31])
    transform = Affine((east - west) / 20, 0, west, 0, (south - north) / 20, north)
    options = tiff(tmp_path / "a", np.ones((20, 20)), transform, "EPSG:3395") | {"density": True}
    km2 = pyproj.Geod(ellps="WGS84").geometry_area_perimeter(shapely.box(10, 30, 11, 31).segmentize(0.01))[0] / 1e6
    assert np.nansum(on_grid(options, "people", grid)[0]) == pytest.approx(km2, rel=1e-4)


def cut_short(path):
    tiff(path)
    path.write_bytes(path.read_bytes()[:2000])
    return {"path": path}


def written(path, content):
    path.write_bytes(content)
    return {"path": path}


def vast(path, side, **layout):
    transform = Affine(2 / side, 0, WEST, 0, -1 / side, NORTH)
    with rasterio.open(path, "w", "GTiff", side, side, 1, "EPSG:4326", transform, "uint8", sparse_ok=True, **layout):
        return {"path": path}


FAULTS = {
    r"negative people \(-4\)": lambda path: tiff(path, np.where(VALUES > 5, -4, VALUES)),
    "has 2 bands": lambda path: tiff(path, np.stack([VALUES, VALUES])),
    "no coordinate reference system": lambda path: tiff(path, crs=None),
    "which is unknown": lambda path: tiff(path) | {"crs": "here"},
    "misses the units": lambda path: tiff(path, transform=Affine.translation(90, 0) @ GRID.transform),
    "variables a, b": lambda path: netcdf(path, xr.Dataset({"a": array(), "b": array()})),
    "not evenly spaced": lambda path: netcdf(path, array(lon=GRID.lon**3)),
    "no date in 2020": lambda path: netcdf(path, xr.concat([array()] * 2, pd.Index([2000, 2010], name="year"))),
    "is damaged": cut_short,
    "cannot be read as a raster": lambda path: written(path, b"not a raster"),
    "is XML": lambda path: written(path, b"<!-- a --><Other/>"),
    "virtual raster of absent.tif": lambda path: virtual(path, "absent.tif"),
    "time axis `time`": lambda path: timed(path, [1, 2], "moons since 2020-01-01"),
    "same place as the tile": lambda path: {"path": [tiff(path.with_name("a"))["path"], tiff(path)["path"]]},
    "not have the cells": lambda path: {
        "path": [tiles(path)[0], tiff(path, transform=GRID.transform @ Affine.translation(0.5, 0))["path"]]
    },
    "cells over the units": lambda path: vast(path, 400_000, tiled=True, blockxsize=4096, blockysize=4096),
    "bytes in one chunk": lambda path: vast(path, 40_000, tiled=True, blockxsize=40_000, blockysize=40_000),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_is_named(tmp_path, message):
    options = FAULTS[message](tmp_path / "people")
    with pytest.raises(InputError, match=f"people: .*{message}"):
        on_grid(options, "people")


def test_a_damaged_gzip_is_named(tmp_path):
    path = as_gzip(tmp_path / "people")["path"]
    with pytest.raises(InputError, match="people.tif.gz: is a damaged archive"):
        on_grid(written(path, path.read_bytes()[:500]))
