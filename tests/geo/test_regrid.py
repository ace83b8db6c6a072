import numpy as np
import pytest
from affine import Affine
from hypothesis import given, settings
from hypothesis import strategies as st
from rasterio.crs import CRS
from rasterio.warp import Resampling, reproject

from malariacube.geo import regrid
from malariacube.geo.grid import Grid
from malariacube.geo.regrid import Raster, regrid_counts, regrid_values, to_lonlat

GRID = Grid.covering((44, -21, 48, -17), 5)
CENTRE = 46, -19


def raster_at_centre(crs, degrees, shift=0.0, turn=0.0):
    """Random people over about two degrees."""
    side = max(int(2 / degrees), 1)
    crs = CRS.from_user_input(crs)
    size = degrees * (1 if crs.is_geographic else 100_000)
    x, y = to_lonlat(crs).transform(*CENTRE, direction="INVERSE")
    corner = Affine.translation(shift - side / 2, shift - side / 2)
    transform = Affine.translation(x, y) @ Affine.rotation(turn) @ Affine.scale(size, -size) @ corner
    return Raster.of(np.random.default_rng(0).uniform(0, 100, (side, side)), transform, crs)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    crs=st.sampled_from(["EPSG:4326", "EPSG:32738", "EPSG:3857", "ESRI:54009"]),
    degrees=st.floats(0.02, 0.7),
    shift=st.floats(0, 0.5),
    turn=st.sampled_from([0, 20]),
    coast=st.booleans(),
    cut=st.integers(1, GRID.height - 1),
)
def test_people_are_conserved_whatever_the_cells_and_the_chunks(crs, degrees, shift, turn, coast, cut):
    raster = raster_at_centre(crs, degrees, shift, turn)
    land = np.random.default_rng(1).uniform(-1, 1, GRID.shape).clip(0) if coast else None
    people = regrid_counts(raster, GRID, land)
    assert np.nansum(people) == pytest.approx(raster.read(slice(None), slice(None)).sum(), rel=1e-9)
    parts = [regrid_counts(raster, GRID, land, rows) for rows in (slice(0, cut), slice(cut, GRID.height))]
    np.testing.assert_allclose(np.vstack(parts), people, rtol=1e-6, atol=1e-9)


def test_projected_people_land_where_they_live():
    values = np.zeros((3, 3))
    values[0, 2] = 7
    utm = CRS.from_epsg(32738)
    people = regrid_counts(Raster.of(values, Affine(100, 0, 600_000, 0, -100, 7_900_000), utm), GRID)
    column, row = ~GRID.transform @ to_lonlat(utm).transform(600_250, 7_899_950)
    assert people[int(row), int(column)] == 7


def test_a_coarse_cells_people_go_to_its_land_only():
    grid = Grid.covering((0, 0, 1, 1), 30)
    cell = Raster.of(np.array([[90.0]]), Affine(1, 0, 0, 0, -1, 1))
    assert regrid_counts(cell, grid, np.array([[1, 0.5], [0, 0]])).tolist() == [[60, 30], [0, 0]]
    assert regrid_counts(cell, grid).tolist() == [[22.5, 22.5], [22.5, 22.5]]


@pytest.mark.filterwarnings("ignore:.*(empty slice|All-NaN|Degrees of freedom)")
@pytest.mark.parametrize("summary", ["mean", "sd", "min", "max"])
def test_fine_cells_are_summarised_whatever_the_chunks(summary, monkeypatch):
    values = np.random.default_rng(2).normal(300, 1, (GRID.height * 3, GRID.width * 3))
    values[values > 301], values[:3, :3] = np.nan, np.nan
    raster = Raster.of(values, GRID.transform @ Affine.scale(1 / 3))
    expected = getattr(np, "nan" + summary.replace("sd", "std"))(values.reshape(GRID.height, 3, -1, 3), axis=(1, 3))
    np.testing.assert_allclose(regrid_values(raster, GRID, summary=summary), expected, atol=1e-4)
    monkeypatch.setattr(regrid, "_CELLS_AT_ONCE", 2000)
    np.testing.assert_allclose(regrid_values(raster, GRID, summary=summary), expected, atol=1e-4)


@pytest.mark.parametrize(("crs", "degrees"), [("EPSG:4326", 0.25), ("EPSG:4326", 0.013), ("EPSG:32738", 0.01)])
def test_a_slope_is_kept(crs, degrees):
    like = raster_at_centre(crs, degrees)
    y, x = np.indices(like.shape) + 0.5
    lon, lat = to_lonlat(like.crs).transform(*(like.transform @ (x, y)))
    values = regrid_values(Raster.of(lon + 2 * lat, like.transform, like.crs), GRID)
    inner = np.s_[16:32, 16:32]
    np.testing.assert_allclose(values[inner], (GRID.lon + 2 * GRID.lat[:, None])[inner], atol=0.003)
    assert np.isnan(values[0, 0])


def test_one_cell_makes_a_pixel_present():
    values = np.zeros((10, 10))
    values[9, 9] = 2
    raster = Raster.of(values, Affine(0.1, 0, 0, 0, -0.1, 1))
    assert regrid_values(raster, Grid.covering((0, 0, 1, 1), 30), presence=True).tolist() == [[0, 0], [0, 1]]


@pytest.mark.parametrize("gaps", [0, 0.3])
@pytest.mark.parametrize(("degrees", "shift"), [(0.1, 0), (1 / 6, 0.2), (0.25, 0), (0.37, 0.4), (0.9, 0.1)])
def test_coarser_cells_are_interpolated_as_gdal_does(degrees, shift, gaps):
    raster = raster_at_centre(4326, degrees, shift)
    values = raster.read(slice(None), slice(None))
    values[np.random.default_rng(1).random(values.shape) < gaps] = np.nan
    expected = np.full(GRID.shape, np.nan)
    source = {"src_transform": raster.transform, "src_crs": raster.crs, "src_nodata": np.nan}
    target = {"dst_transform": GRID.transform, "dst_crs": raster.crs, "dst_nodata": np.nan}
    reproject(values, expected, **source, **target, resampling=Resampling.bilinear)
    np.testing.assert_allclose(regrid_values(raster, GRID), expected, rtol=1e-6)
