"""How much of each of a region's pieces lies in each of some other polygons."""

import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from malariacube.geo.grid import Grid
from malariacube.geo.pieces import PRECISION, cut, own_land, polygonal, same_outlines
from malariacube.geo.tree import Tree

_PIECE = ["owner", "row", "column"]


class Overlay:
    """Polygons laid over one region's units.

    A polygon takes the share of a piece's land that it covers, so that the sea dilutes nobody. One with the
    outline of a unit is that unit: it takes just the unit's pieces, even where the boundary files have
    neighbours that overlap it or children that stick out of it.
    """

    def __init__(self, polygons: np.ndarray, outlines: np.ndarray, level: np.ndarray, tree: Tree, grid: Grid) -> None:
        self.covered = np.zeros(len(polygons))
        """The share of each polygon's area that is the region's land."""
        twins, units = _twins(polygons, outlines)
        self.covered[twins] = 1
        inside_twins = tree.holds[units].tocoo()
        whole = [(twins[inside_twins.row], inside_twins.col)]
        self._partial = pd.DataFrame({name: np.empty(0, np.int32) for name in [*_PIECE, "polygon", "weight"]})

        others = np.setdiff1d(np.arange(len(polygons)), twins)
        land = _land_near(polygons[others], outlines, level, tree, grid.step)
        polygon, unit = shapely.STRtree(land).query(polygons[others], predicate="intersects")
        polygon = others[polygon]
        shapely.prepare(polygons)
        split = ~shapely.covers(polygons[polygon], land[unit])
        shared = land[unit]
        shared[split] = polygonal(
            shapely.intersection(polygons[polygon[split]], land[unit[split]], grid_size=PRECISION)
        )
        area = shapely.area(shared)
        np.add.at(self.covered, polygon, area / shapely.area(polygons)[polygon])
        whole.append((polygon[~split], unit[~split]))
        if (split := split & (area > 0)).any():
            self._partial = _shares(shared[split], polygon[split], unit[split], land, grid)
        rows, columns = np.concatenate(whole, axis=1)
        self._whole = sparse.csc_array((np.ones(len(rows)), (rows, columns)), shape=(len(polygons), len(outlines)))

    def weights(self, owner: np.ndarray, row: np.ndarray, column: np.ndarray) -> sparse.csc_array:
        """Polygons × pieces."""
        pieces = pd.DataFrame({"owner": owner, "row": row, "column": column, "piece": np.arange(len(owner))})
        split_pieces = pieces.merge(self._partial, on=_PIECE)
        shape = len(self.covered), len(owner)
        return self._whole[:, owner] + sparse.csc_array(
            (split_pieces["weight"], (split_pieces["polygon"], split_pieces["piece"])), shape
        )


def _twins(polygons: np.ndarray, outlines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The polygons that have a unit's outline, and the first such unit of each."""
    polygon, unit = same_outlines(polygons, outlines)
    order = np.lexsort((unit, polygon))
    twins, first = np.unique(polygon[order], return_index=True)
    return twins, unit[order][first]


def _land_near(polygons: np.ndarray, outlines: np.ndarray, level: np.ndarray, tree: Tree, step: float) -> np.ndarray:
    """Each unit's own land, exact in every pixel that the polygons touch. Far units have none."""
    boxes = shapely.box(*(shapely.bounds(polygons) + np.array([-1, -1, 1, 1]) * step).T)
    near = np.unique(shapely.STRtree(outlines).query(boxes)[1])
    land = np.full(len(outlines), shapely.Polygon())
    if len(near):
        land[near] = own_land(outlines[near], level[near], tree.holds[near][:, near])
    return land


def _shares(shared: np.ndarray, polygon: np.ndarray, unit: np.ndarray, land: np.ndarray, grid: Grid) -> pd.DataFrame:
    """A row for each piece of each part that a polygon shares with a unit's own land."""
    parts = cut(shared, np.ones(len(shared), bool), grid)
    parts = parts.assign(polygon=polygon[parts["owner"]], owner=unit[parts["owner"]])
    units = np.unique(unit)
    pieces = cut(land[units], np.ones(len(units), bool), grid)
    both = parts.merge(pieces.assign(owner=units[pieces["owner"]]), on=_PIECE, suffixes=("", "_of_piece"))
    weight = np.minimum(both["cover"].astype(float) / both["cover_of_piece"], 1)
    return both[[*_PIECE, "polygon"]].assign(weight=weight)
