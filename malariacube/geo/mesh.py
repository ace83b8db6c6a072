"""The triangular mesh that carries a region's spatial field (Lindgren, Rue and Lindström 2011)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.spatial import Delaunay, KDTree

_OUTER_SPACING = 3
_BUFFER = 0.2  # of the diameter; it keeps the inflated variance at the mesh's edge away from land
_POINTS_AT_ONCE = 250_000


@dataclass(frozen=True)
class Mesh:
    """Nodes on a plane whose unit is a degree of latitude. `origin` is its (lon, lat)."""

    origin: np.ndarray
    nodes: np.ndarray
    triangles: np.ndarray
    diameter: float
    spacing: float

    @classmethod
    def over(cls, lon: np.ndarray, lat: np.ndarray, nodes: int, min_spacing: float) -> "Mesh":
        """About `nodes` nodes: a fine lattice over the points, in a coarse one that pads them."""
        parts = _parts(len(lon))
        angle = np.angle(sum(np.exp(1j * np.radians(lon[part])).sum() for part in parts) / len(lon))
        origin = np.array([np.degrees(angle), lat.mean()])
        corners = np.vstack([_corners(_project(lon[part], lat[part], origin)) for part in parts])
        diameter = max(float(np.hypot(*np.ptp(corners, axis=0))), 4 * min_spacing)
        cell = diameter / 400
        thinned = np.vstack([_one_in_each(_project(lon[part], lat[part], origin), cell) for part in parts])
        land = KDTree(_one_in_each(thinned, cell))
        spacing = max(diameter / np.sqrt(nodes), min_spacing)
        for _ in range(6):
            spacing = max(spacing * np.sqrt(len(_lattice(land, spacing, diameter)) / nodes), min_spacing, 2 * cell)
        spacing = min(spacing, diameter / 2)
        lattice = _lattice(land, spacing, diameter)
        return cls(origin, lattice, Delaunay(lattice).simplices.astype(np.int32), diameter, float(spacing))

    def locate(self, lon: np.ndarray, lat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The three nodes around each point, and their barycentric weights."""
        triangulation = Delaunay(self.nodes)
        nodes = np.empty((len(lon), 3), np.int32)
        weights = np.empty((len(lon), 3), np.float32)
        for part in _parts(len(lon)):
            points = _project(lon[part], lat[part], self.origin)
            triangle = triangulation.find_simplex(points)
            if (triangle < 0).any():
                raise ValueError(f"{(triangle < 0).sum()} points lie outside the mesh")
            affine = triangulation.transform[triangle]
            first_two = np.einsum("nij,nj->ni", affine[:, :2], points - affine[:, 2])
            nodes[part] = triangulation.simplices[triangle]
            weights[part, :2] = first_two
            weights[part, 2] = 1 - (first_two[:, 0] + first_two[:, 1])
        return nodes, weights

    @cached_property
    def elements(self) -> tuple[np.ndarray, sparse.csr_array]:
        """The lumped mass (the diagonal of C) and the stiffness matrix G of linear elements."""
        corners = self.nodes[self.triangles]
        edges = np.roll(corners, 1, axis=1) - np.roll(corners, 2, axis=1)
        area = np.abs(edges[:, 0, 0] * edges[:, 1, 1] - edges[:, 0, 1] * edges[:, 1, 0]) / 2
        real = area > 1e-4 * self.spacing**2
        triangles = self.triangles[real]
        edges = edges[real]
        area = area[real]
        mass = np.bincount(triangles.ravel(), np.repeat(area / 3, 3), len(self.nodes))
        local = np.einsum("tik,tjk->tij", edges, edges) / (4 * area[:, None, None])
        index = np.repeat(triangles, 3, axis=1).ravel(), np.tile(triangles, 3).ravel()
        return mass, sparse.csr_array((local.ravel(), index), shape=(len(mass), len(mass)))

    @cached_property
    def spectrum(self) -> np.ndarray:
        """Eigenvalues of C⁻¹G, which give the determinant of the field's precision at any range."""
        mass, stiffness = self.elements
        return np.maximum(linalg.eigvalsh(stiffness.toarray() / np.sqrt(np.outer(mass, mass))), 0)


def interpolation(weights: np.ndarray, nodes: np.ndarray, size: int) -> sparse.csr_array:
    """Points × `size` nodes, from points × corners of weights and of the nodes that they belong to."""
    starts = np.arange(len(nodes) + 1) * nodes.shape[1]
    return sparse.csr_array((weights.flatten(), nodes.flatten(), starts), (len(nodes), size))


def _parts(points: int) -> list[slice]:
    return [slice(start, start + _POINTS_AT_ONCE) for start in range(0, points, _POINTS_AT_ONCE)]


def _corners(points: np.ndarray) -> np.ndarray:
    return np.array([[axis.min(), axis.max()] for axis in points.T]).T


def _one_in_each(points: np.ndarray, cell: float) -> np.ndarray:
    """The first of the points in each square of that side."""
    square = np.floor(points / cell) @ [1, 10_000]
    enters = np.flatnonzero(np.diff(square, prepend=np.nan))
    return points[enters[np.unique(square[enters], return_index=True)[1]]]


def _project(lon: np.ndarray, lat: np.ndarray, origin: np.ndarray) -> np.ndarray:
    east = (lon - origin[0] + 180) % 360 - 180
    return np.column_stack([east * np.cos(np.radians(origin[1])), lat - origin[1]])


def _lattice(land: KDTree, spacing: float, diameter: float) -> np.ndarray:
    reach = max(_BUFFER * diameter, (_OUTER_SPACING + 1) * spacing)
    rise = spacing * np.sqrt(3) / 2
    low, high = land.mins - reach, land.maxes + reach
    j = np.arange(np.floor(low[1] / rise), np.ceil(high[1] / rise) + 1)[:, None]
    i = np.arange(np.floor(low[0] / spacing), np.ceil(high[0] / spacing) + 1)[None, :] - j // 2
    points = np.stack(np.broadcast_arrays((i + j / 2) * spacing, j * rise), axis=-1)
    distance = land.query(points, distance_upper_bound=reach)[0]
    coarse = (i % _OUTER_SPACING == 0) & (j % _OUTER_SPACING == 0)
    return points[(distance <= 1.25 * spacing) | (coarse & (distance <= reach))]
