"""Limits of transmission from climate (Guerra et al. 2008; Gething et al. 2011), and the units that they must spare."""

import numpy as np
from scipy.ndimage import map_coordinates

from malariacube.geo.tree import Tree

SPOROGONY = {"pf": (111.0, 16.0), "pv": (105.0, 14.5)}
"""The degree-days that each parasite needs inside a mosquito, and the temperature in °C above which they count."""
LAPSE_RATE = 0.0065
"""How much colder the air is for each metre of height, in °C, as in the standard atmosphere."""
_AT_ONCE = 1_000_000  # pieces


def sporogony_days(temperature: np.ndarray, degree_days: float, base: float) -> np.ndarray:
    """The days that the parasite takes to develop at a mean temperature in °C, which are infinite up to `base`."""
    with np.errstate(divide="ignore"):
        return degree_days / np.maximum(temperature - base, 0)


def suitability(temperature: np.ndarray, species: str) -> np.ndarray:
    """The days that a mosquito can expect to live while infectious, at a month's mean temperature in °C.

    This is L · exp(−n / L), with the days of sporogony n and the life expectancy L of Martens (1997).
    """
    life = np.maximum(-4.4 + 1.31 * temperature - 0.03 * temperature**2, 0)
    with np.errstate(divide="ignore"):
        return life * np.exp(-sporogony_days(temperature, *SPOROGONY[species]) / life)


def relief(height: np.ndarray, rows: np.ndarray, columns: np.ndarray, area: np.ndarray, side: float) -> np.ndarray:
    """How far pieces of pixels lie above the land as a raster with cells of `side` pixels would show it.

    Such a raster has each cell's mean, and is interpolated bilinearly. `rows` and `columns` are global.
    """
    corner = np.floor((np.array([[rows.min()], [columns.min()]]) + 0.5) / side)

    def centres(part: slice) -> np.ndarray:
        return (np.array([rows[part], columns[part]]) + 0.5) / side - corner

    parts = [slice(start, start + _AT_ONCE) for start in range(0, len(height), _AT_ONCE)]
    shape = tuple(((np.array([rows.max(), columns.max()]) + 0.5) / side - corner[:, 0]).astype(int) + 1)
    land = np.zeros(shape)
    means = np.zeros(shape)
    for part in parts:
        cell = np.ravel_multi_index(tuple(centres(part).astype(int)), shape)
        land += np.bincount(cell, area[part], land.size).reshape(shape)
        means += np.bincount(cell, area[part] * height[part], land.size).reshape(shape)
    means /= np.maximum(land, 1e-30)
    has_land = 1.0 * (land > 0)
    above = np.empty(len(height))
    for part in parts:
        places = centres(part) - 0.5
        sums, weights = (map_coordinates(by_cell, places, order=1, mode="nearest") for by_cell in (means, has_land))
        above[part] = height[part] - sums / np.maximum(weights, 1e-30)
    return above


def to_spare(tree: Tree, cases: np.ndarray, at_risk: np.ndarray, if_spared: np.ndarray) -> np.ndarray:
    """The units that limits leave with fewer people at risk than cases, and that lifting them would help.

    `at_risk` and `if_spared` are the people on each unit's own land. Finer units are spared first, and a unit
    that holds them only if that is not enough.
    """
    spared = np.zeros(len(tree), bool)
    while True:
        left = tree.total(np.where(tree.within(spared), if_spared, at_risk))
        short = (left < cases) & (left < tree.total(if_spared))
        if not short.any():
            return spared
        spared |= tree.finest(short)
