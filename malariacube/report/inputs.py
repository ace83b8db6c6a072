"""A picture of the units over each raster, in which a wrong place or projection shows at a glance."""

import math
from collections.abc import Mapping

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize, SymLogNorm
from matplotlib.figure import Figure

from malariacube.geo.grid import Grid

Panel = tuple[np.ndarray, Grid, bool]
"""Values, where they lie, and whether their scale is logarithmic."""


def units_over_rasters(shapes: np.ndarray, panels: Mapping[str, Panel], frame: Grid) -> Figure:
    """A panel for each raster, or one of the units alone. No data is grey."""
    rings = shapely.get_rings(shapely.get_parts(shapely.simplify(shapes, frame.step / 2)))
    lines = [shapely.get_coordinates(ring) for ring in rings]
    count = max(len(panels), 1)
    tall = float(np.clip(frame.height / frame.width, 0.4, 1.8))
    columns = min(count, 4 if tall > 0.8 else 2)
    rows = math.ceil(count / columns)
    width = 4 if tall > 0.8 else 7
    figure = Figure(figsize=(width * columns, (0.75 * width * tall + 0.7) * rows), layout="constrained")
    for position, title in enumerate(panels or ["units"], 1):
        axis = figure.add_subplot(rows, columns, position, facecolor="0.85", aspect="equal")
        axis.add_collection(LineCollection(lines, colors="crimson", linewidths=0.5 if len(lines) < 2000 else 0.1))
        west, south, east, north = _draw(axis, *panels[title]) if panels else frame.bounds
        axis.set(xlim=(west, east), ylim=(south, north))
        axis.set_title(title, fontsize=10, parse_math=False)
    return figure


def _draw(axis: Axes, values: np.ndarray, grid: Grid, logarithmic: bool) -> tuple[float, float, float, float]:
    west, south, east, north = grid.bounds
    known = values[np.isfinite(values)]
    low, high = np.quantile(known, [0.005, 0.995]) if len(known) else (0, 1)
    norm = SymLogNorm(high / 1e3, vmin=0, vmax=high) if logarithmic and high > 0 else Normalize(low, high)
    image = axis.imshow(values, "YlGnBu", norm, extent=(west, east, south, north), interpolation="nearest")
    axis.figure.colorbar(image, ax=axis, shrink=0.6)
    return grid.bounds
