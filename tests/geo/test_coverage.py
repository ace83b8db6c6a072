import geopandas as gpd
import numpy as np
import pytest
import shapely
from affine import Affine
from exactextract import exact_extract
from exactextract.raster import NumPyRasterSource
from hypothesis import given, settings
from hypothesis import strategies as st

from malariacube.demo.world import divide
from malariacube.geo.coverage import coverage

LATTICE = Affine(1, 0, 0, 0, -1, 6)
SHAPE = 6, 7


def dense(polygons, owners):
    found = coverage(np.array(polygons, object), np.array(owners, int), LATTICE, SHAPE)
    cells = np.ravel_multi_index((found.owner, found.row, found.column), (max(owners) + 1, *SHAPE))
    assert (np.diff(cells) > 0).all() and (found.cover > 0).all()
    return np.bincount(cells, found.cover, (max(owners) + 1) * np.prod(SHAPE)).reshape(-1, *SHAPE)


def by_overlay(polygon):
    rows, columns = np.indices(SHAPE)
    return shapely.area(shapely.intersection(polygon, shapely.box(columns, 5 - rows, columns + 1, 6 - rows)))


def test_covers_are_those_of_exactextract():
    units = divide(np.random.default_rng(0), shapely.Point(3.5, 3).buffer(2.9) - shapely.box(3, 2, 4.5, 3.5), 9)
    raster = NumPyRasterSource(np.zeros(SHAPE), 0, 0, 7, 6)
    theirs = exact_extract(raster, gpd.GeoDataFrame(geometry=units, crs=4326), ["cell_id", "coverage"], output="pandas")
    parts, owners = shapely.get_parts(units, return_index=True)
    for ours, cells, covers in zip(dense(parts, owners), theirs["cell_id"], theirs["coverage"], strict=True):
        np.testing.assert_allclose(ours.ravel(), np.bincount(cells, covers, ours.size), atol=1e-6)


@settings(deadline=None)
@given(st.lists(st.tuples(st.integers(-6, 20), st.integers(-6, 18)), min_size=3, max_size=9))
def test_outlines_may_run_along_lines_and_through_corners_and_leave_the_lattice(points):
    whole = shapely.make_valid(shapely.Polygon(np.array(points) / 2), method="structure", keep_collapsed=False)
    parts = shapely.get_parts(whole)
    parts = parts[shapely.area(parts) > 0]
    if len(parts):
        np.testing.assert_allclose(dense(parts, [0] * len(parts))[0], by_overlay(whole), atol=1e-6)


@pytest.mark.parametrize("turned", [False, True])
def test_a_spike_of_no_width_covers_nothing(turned):
    spiked = shapely.Polygon([(0, 0), (1, 0), (1, 0.5), (5.5, 4.3), (1, 0.5), (1, 1), (0, 1)])
    [covers] = dense([spiked.reverse() if turned else spiked], [0])
    assert covers[5, 0] == pytest.approx(1) and np.count_nonzero(covers) == 1


def test_a_speck_has_a_cell():
    assert np.argwhere(dense([shapely.box(2.5, 2.5, 2.5 + 1e-7, 2.5 + 1e-7)], [0])[0]).tolist() == [[3, 2]]


def test_no_polygons_cover_nothing():
    assert not len(coverage(np.empty(0, object), np.empty(0, int), LATTICE, SHAPE).cover)
