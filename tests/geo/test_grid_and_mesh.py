import numpy as np
import pytest
from scipy.special import kv

from malariacube.geo.grid import Grid
from malariacube.geo.mesh import Mesh
from malariacube.geo.tree import Tree, depth_first
from malariacube.inference.prior import ComplexityPrior, Matern


def test_a_grid_snaps_outwards_to_the_global_lattice():
    grid = Grid.covering((43.21, -25.6, 50.5 + 1e-9, -11.96), 2.5)
    np.testing.assert_allclose(grid.bounds, np.array([1037, -615, 1212, -287]) / 24)
    assert grid.lat[0] == pytest.approx(-287.5 / 24)
    assert (np.diff(grid.lat) < 0).all()


def test_a_tree_sums_and_groups_its_units():
    tree = Tree(np.array([-1, 0, 1, 1, 0, -1]))
    assert tree.total(np.arange(6.0)).tolist() == [10, 6, 2, 3, 4, 5]
    assert tree.group(np.array([1, 5])).tolist() == [-1, 0, 0, 0, -1, 1]
    assert depth_first(np.array([2, -1, -1, 0, 1]), np.array([2, 1])).tolist() == [2, 0, 3, 1, 4]


def square(west=0.0):
    lon, lat = np.mgrid[0:10:0.1, -5:5:0.1].reshape(2, -1)
    return (lon + west + 180) % 360 - 180, lat


def test_the_field_has_the_matern_variance_and_correlation():
    mesh = Mesh.over(*square(), 1000, 0.04)
    assert len(mesh.nodes) == pytest.approx(1000, rel=0.1)
    precision = Matern(mesh, ComplexityPrior(1, 1)).precision(np.log([3.0, 0.7])).matrix
    centre = np.hypot(*mesh.nodes.T).argmin()
    covariance = np.linalg.inv(precision.toarray())[centre]
    scaled = np.hypot(*(mesh.nodes - mesh.nodes[centre]).T) * np.sqrt(8) / 3
    near = (scaled > 0) & (scaled < 4)
    assert covariance[centre] == pytest.approx(0.49, rel=0.1)
    np.testing.assert_allclose(covariance[near] / 0.49, scaled[near] * kv(1, scaled[near]), atol=0.04)


def test_a_mesh_across_the_date_line_is_in_one_piece():
    lon, lat = square(west=175)
    mesh = Mesh.over(lon, lat, 200, 0.04)
    nodes, weights = mesh.locate(lon, lat)
    assert mesh.diameter == pytest.approx(14, abs=0.1)
    np.testing.assert_allclose((mesh.nodes[nodes, 1] * weights).sum(axis=1) + mesh.origin[1], lat, atol=1e-5)
