"""The one grid: a window on a global lattice whose edges start at 180°W, 90°N."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from affine import Affine

_TOLERANCE = 1e-5  # pixels


@dataclass(frozen=True)
class Grid:
    """`height` × `width` pixels, from global row `top` and column `left`."""

    global_rows: int
    top: int
    left: int
    height: int
    width: int

    @classmethod
    def covering(cls, bounds: tuple[float, float, float, float], resolution_arcmin: float) -> "Grid":
        """The smallest window that holds the bounds (west, south, east, north)."""
        rows = round(10_800 / resolution_arcmin)
        west, south, east, north = bounds
        scale = rows / 180
        top = max(math.floor((90 - north) * scale + _TOLERANCE), 0)
        left = max(math.floor((west + 180) * scale + _TOLERANCE), 0)
        bottom = min(math.ceil((90 - south) * scale - _TOLERANCE), rows)
        right = min(math.ceil((east + 180) * scale - _TOLERANCE), 2 * rows)
        return cls(rows, top, left, max(bottom - top, 1), max(right - left, 1))

    @property
    def step(self) -> float:
        """The side of a pixel, in degrees."""
        return 180 / self.global_rows

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.width

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        west, north = self.left * self.step - 180, 90 - self.top * self.step
        return west, north - self.height * self.step, west + self.width * self.step, north

    @property
    def transform(self) -> Affine:
        west, _, _, north = self.bounds
        return Affine(self.step, 0, west, 0, -self.step, north)

    @property
    def lat(self) -> np.ndarray:
        return self.latitude(np.arange(self.top, self.top + self.height))

    @property
    def lon(self) -> np.ndarray:
        return self.longitude(np.arange(self.left, self.left + self.width))

    def latitude(self, rows: np.ndarray) -> np.ndarray:
        """The centres of global rows."""
        return 90 - (rows + 0.5) * self.step

    def longitude(self, columns: np.ndarray) -> np.ndarray:
        """The centres of global columns."""
        return (columns + 0.5) * self.step - 180

    def tile(self, index: tuple[int, int], side: int) -> "Grid":
        """One square of the window, cut short at its edges."""
        down, across = index[0] * side, index[1] * side
        height, width = min(side, self.height - down), min(side, self.width - across)
        return Grid(self.global_rows, self.top + down, self.left + across, height, width)

    def tiles(self, side: int) -> Iterator[tuple[int, int]]:
        return np.ndindex(math.ceil(self.height / side), math.ceil(self.width / side))  # type: ignore[return-value]

    def inside(self, outer: "Grid") -> tuple[slice, slice]:
        """Where this window lies in an array on `outer`."""
        down, across = self.top - outer.top, self.left - outer.left
        return slice(down, down + self.height), slice(across, across + self.width)
