"""Surveys placed on a region's pieces."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from malariacube.geo.grid import Grid
from malariacube.models.maps.pieces import Pieces

KM_PER_DEGREE = 111.2


@dataclass(frozen=True)
class Sites:
    """Standardised surveys of one species."""

    piece: np.ndarray
    """A position among all the region's pieces."""
    year: np.ndarray
    examined: np.ndarray
    prevalence: np.ndarray

    def __len__(self) -> int:
        return len(self.piece)

    def __getitem__(self, rows: np.ndarray) -> "Sites":
        return Sites(**{name: values[rows] for name, values in vars(self).items()})

    def by_year(self, years: Sequence[int]) -> list[tuple[int, np.ndarray]]:
        """The rows whose rasters are those of each of the run's years. Others take the nearest year's."""
        nearest = np.clip(self.year, years[0], years[-1])
        return [(int(year), np.flatnonzero(nearest == year)) for year in np.unique(nearest)]


def on_sphere(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """Points whose straight distances are close to kilometres over the ground."""
    lon, lat = np.radians(lon), np.radians(lat)
    directions = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    return np.degrees(KM_PER_DEGREE) * directions


def nearest_pieces(pieces: Pieces, grid: Grid, lon: np.ndarray, lat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The piece nearest to each point, and the kilometres to the edge of its pixel."""
    east = grid.longitude(pieces.column)
    north = grid.latitude(pieces.row)
    nearest = np.asarray(KDTree(on_sphere(east, north), balanced_tree=False).query(on_sphere(lon, lat))[1])
    across = np.maximum(np.abs((lon - east[nearest] + 180) % 360 - 180) - grid.step / 2, 0) * np.cos(np.radians(lat))
    down = np.maximum(np.abs(lat - north[nearest]) - grid.step / 2, 0)
    return nearest, KM_PER_DEGREE * np.hypot(across, down)
