import numpy as np
import pytest
import shapely
from shapely import box

from malariacube.demo.world import divide
from malariacube.geo.grid import Grid
from malariacube.geo.pieces import cut, own_land, polygonal
from malariacube.geo.tree import Tree
from malariacube.schemas.errors import RunError

GRID = Grid.covering((0, 0, 4, 4), 60)


def areas(shapes, levels, finest):
    pieces = cut(own_land(np.array(shapes), np.array(levels)), np.array(finest), GRID)
    return np.bincount(pieces["owner"], pieces["cover"], len(shapes))


def test_pieces_tile_each_pixel_and_keep_each_units_area():
    units = np.array(divide(np.random.default_rng(0), box(0, 0, 4, 4), 25))
    pieces = cut(units, np.ones(len(units), bool), GRID)
    np.testing.assert_allclose(pieces.groupby(["row", "column"])["cover"].sum(), np.ones(16), atol=1e-4)
    np.testing.assert_allclose(pieces.groupby("owner")["cover"].sum(), shapely.area(units), atol=1e-4)


@pytest.mark.parametrize("side", [0.1, 1e-3])
def test_a_town_smaller_than_a_pixel_has_a_piece(side):
    town = box(1.2, 1.2, 1.2 + side, 1.2 + side)
    assert areas([box(0, 0, 4, 4) - town, town], [1, 1], [True, True])[1] == pytest.approx(side**2, rel=1e-4)


def test_a_hole_belongs_to_nobody():
    pieces = cut(np.array([box(0, 0, 4, 4) - box(1, 1, 2.5, 2)]), np.array([True]), GRID)
    assert sorted(pieces["cover"]) == [0.5] + [1] * 14


def test_a_parent_keeps_the_remainder_even_of_a_neighbours_child():
    shapes = [box(0, 0, 2, 4), box(0, 0, 2.5, 1), box(2, 0, 4, 4)]
    assert areas(shapes, [0, 1, 0], [False, True, True]).tolist() == [6, 2.5, 7.5]


def test_a_sliver_between_children_is_no_remainder():
    shapes = [box(0, 0, 4, 4), box(0, 0, 1.5, 4), box(1.5 + 1e-7, 0, 4, 4)]
    assert areas(shapes, [0, 1, 1], [False, True, True])[0] == 0


def test_an_overlay_that_fails_quietly_is_caught(monkeypatch):
    monkeypatch.setattr(shapely, "difference", lambda shape, *others, **options: shape)
    with pytest.raises(RunError, match="could not be overlaid"):
        own_land(np.array([box(0, 0, 4, 4), box(0, 0, 2, 4)]), np.array([0, 1]))


def test_repair_keeps_only_polygons():
    spike = shapely.Polygon([(0, 0), (1, 0), (3, 0), (1, 0), (1, 1), (0, 1)])
    mixed = shapely.GeometryCollection([box(0, 0, 1, 1), shapely.LineString([(2, 2), (3, 3)])])
    assert shapely.equals(polygonal(np.array([spike, mixed])), box(0, 0, 1, 1)).all()


@pytest.mark.parametrize("grown", [0, 0.05])
def test_own_land_is_what_one_overlay_leaves_whether_or_not_children_overlap(grown):
    rng = np.random.default_rng(0)
    parents = [box(0, 0, 2, 4), box(2, 0, 4, 4)]
    children = [*divide(rng, box(0, 0, 2.2, 3), 6)[1:], *divide(rng, box(2.2, 1, 4, 4), 4)]
    children = shapely.buffer(children, grown) if grown else np.array(children)
    shapes = np.array([parents[0], *children[:5], parents[1], *children[5:]])
    tree = Tree(np.array([-1, *[0] * 5, -1, *[6] * 4]))
    level = (tree.parent >= 0).astype(int)
    land = np.concatenate([own_land(shapes, level, tree.holds, units) for units in (slice(3), slice(3, None))])
    expected = shapely.difference(parents, shapely.union_all(children))
    assert shapely.area(shapely.symmetric_difference(land[[0, 6]], expected)).max() < 1e-7
    assert shapely.equals(land[level == 1], children).all()
