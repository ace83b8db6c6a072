"""The exact share of each cell of a lattice that polygons cover.

Outlines are cut at the lattice's lines. By Green's theorem, each stretch then adds the area between itself and its
cell's right side to that cell, and its height to every cell further right. So only the cells on an outline take any
arithmetic, and those between them are wholly in or out.
"""

from dataclasses import dataclass

import numpy as np
import shapely
from affine import Affine

_ROUNDING = 1e-10  # of a cell


@dataclass(frozen=True)
class Coverage:
    """A row for each owner in each cell that it covers, sorted by owner, row and column."""

    owner: np.ndarray
    row: np.ndarray
    column: np.ndarray
    cover: np.ndarray


def coverage(polygons: np.ndarray, owners: np.ndarray, lattice: Affine, shape: tuple[int, int]) -> Coverage:
    """The polygons of one owner must not overlap. However small they are, the owner has a cell."""
    edge_owner, start, end = _edges(polygons, owners, lattice)
    edge, start, end = _cut_at_lines(start, end)
    middle = (start + end) / 2
    column, row = np.floor(middle).astype(np.int64)
    height = end[1] - start[1]
    to_right_side = height * (column + 1 - middle[0])
    # What lies beyond the lattice is gathered in a frame of one cell.
    framed = (int(owners.max(initial=0)) + 1, shape[0] + 2, shape[1] + 2)
    keys = np.ravel_multi_index((edge_owner[edge], row + 1, column + 1), framed, mode="clip")
    crossed, position = np.unique(keys, return_inverse=True)
    heights = np.bincount(position, height, len(crossed))
    further_right = np.cumsum(heights)  # which is back at zero after each row, as outlines are closed
    cover = further_right - heights + np.bincount(position, to_right_side, len(crossed))
    owner, row, column = np.unravel_index(crossed, framed)
    in_rows = (row > 0) & (row <= shape[0])
    in_lattice = in_rows & (column > 0) & (column <= shape[1])
    is_kept = in_lattice & ((cover > _ROUNDING) | _is_largest(np.where(in_lattice, cover, -1), owner))
    whole_cells = np.where(in_rows & (further_right > 0.5), np.diff(crossed, append=crossed[-1:]) - 1, 0)

    lengths = is_kept + whole_cells
    first = np.cumsum(lengths) - lengths
    covers = np.ones(lengths.sum(), np.float32)
    covers[first[is_kept]] = cover[is_kept].clip(np.finfo(np.float32).tiny, 1)
    columns = np.repeat((column - is_kept - first).astype(np.int32), lengths)
    columns += np.arange(len(columns), dtype=np.int32)
    return Coverage(owner.astype(np.int32).repeat(lengths), (row - 1).astype(np.int32).repeat(lengths), columns, covers)


def _edges(polygons: np.ndarray, owners: np.ndarray, lattice: Affine) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each edge's owner, and its ends as (column, row) × edges. The land lies to the right of edges that run down."""
    rings, polygon = shapely.get_rings(polygons, return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    in_cells = np.array([(points[:, 0] - lattice.c) / lattice.a, (points[:, 1] - lattice.f) / lattice.e])
    first = np.flatnonzero(ring[:-1] == ring[1:])
    edge_ring = ring[first]
    # GEOS tells a ring's direction by its highest point, which may be the tip of a spike. Its area is a sure guide.
    x, y = in_cells - in_cells[:, np.searchsorted(ring, ring)]
    area = np.bincount(edge_ring, x[first + 1] * y[first] - x[first] * y[first + 1], len(rings))
    is_shell = np.diff(polygon, prepend=-1) > 0
    is_reversed = ((area > 0) != is_shell)[edge_ring]
    return owners[polygon[edge_ring]], in_cells[:, first + is_reversed], in_cells[:, first + ~is_reversed]


def _cut_at_lines(start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Stretches that each lie in one cell: the edge that each is part of, and its ends."""
    edge = np.arange(start.shape[1])
    for axis in (0, 1):
        first_cell = np.floor(start[axis])
        lines = (np.floor(end[axis]) - first_cell).astype(np.int64)
        stretches = np.abs(lines) + 1
        source = np.repeat(np.arange(len(lines)), stretches)
        rank = np.arange(len(source)) - (np.cumsum(stretches) - stretches)[source]
        later = np.flatnonzero(rank)
        cut = source[later]
        line = first_cell[cut] + np.where(lines[cut] > 0, rank[later], 1 - rank[later])
        span = end[:, cut] - start[:, cut]
        crossing = start[:, cut] + span * ((line - start[axis, cut]) / span[axis])
        crossing[axis] = line
        edge = edge[source]
        start = start[:, source]
        end = end[:, source]
        start[:, later] = end[:, later - 1] = crossing
    return edge, start, end


def _is_largest(cover: np.ndarray, owner: np.ndarray) -> np.ndarray:
    """Whether each is the first of its owner's largest."""
    largest = np.full(owner.max(initial=0) + 1, -np.inf)
    np.maximum.at(largest, owner, cover)
    tied = np.flatnonzero(cover == largest[owner])
    chosen = np.zeros(len(cover), bool)
    chosen[tied[np.diff(owner[tied], prepend=-1) > 0]] = True
    return chosen
