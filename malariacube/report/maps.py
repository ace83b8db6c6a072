"""Maps as pictures."""

import math
import textwrap
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import rc_context
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from malariacube.report.layers import layers_of
from malariacube.report.scales import ZERO, class_breaks, class_colours
from malariacube.report.subset import Subset
from malariacube.schemas.base import SPECIES_NAMES
from malariacube.schemas.errors import InputError, Problem
from malariacube.schemas.metrics import Metric, describe

_WIDEST = 2000  # pixels of the cube that a panel shows
_MOST_PANELS = 36
_TITLES = {"lower": "Lower bound", "value": "Estimate", "upper": "Upper bound", "sd": "Standard deviation"}


@dataclass(frozen=True)
class _Panel:
    species: str
    year: int
    statistic: str
    values: np.ndarray
    """A raster, or a value for each unit of the finest level."""


def write_png(subset: Subset, path: Path) -> None:
    """One metric on one scale, in a panel for each species, year and statistic. A count is drawn by unit."""
    subset = replace(
        subset,
        asked_years=subset.asked_years or subset.years[-1:],
        metrics=subset.metrics or ["incidence"],
        statistics=subset.statistics or ["value"],
    )
    if len(subset.metrics) > 1:
        raise InputError(Problem(path.name, "can show only one metric", "Choose one, or put {metric} in the name"))
    if (count := len(subset.species) * len(subset.years) * len(subset.statistics)) > _MOST_PANELS:
        cause = f"would have {count} panels, and {_MOST_PANELS} is the most"
        raise InputError(Problem(path.name, cause, "Choose fewer years, or put {year} in the name"))
    metric = describe(subset.metrics[0])
    mapped = metric.name in {layer.metric for layer in layers_of(subset.release.cube, subset.species)}
    panels = _pixel_panels(subset) if mapped else _unit_panels(subset)
    panels.sort(key=lambda panel: (panel.species, panel.year, list(_TITLES).index(panel.statistic)))
    with rc_context({"text.parse_math": False, "font.size": 9}):
        _figure(subset, metric, panels).savefig(path, format="png", dpi=130, bbox_inches="tight", pad_inches=0.15)


def _stride(subset: Subset) -> int:
    return math.ceil(max(subset.grid.shape) / _WIDEST)


def _pixel_panels(subset: Subset) -> list[_Panel]:
    every = slice(None, None, _stride(subset))
    cube = subset.cube.isel(lat=every, lon=every).compute(scheduler="synchronous")
    return [
        _Panel(layer.species, year, layer.statistic, cube[layer.variable].sel(year=year).to_numpy())
        for layer in subset.layers
        for year in subset.years
    ]


def _finest(subset: Subset) -> Any:
    """The chosen units that hold no other chosen one."""
    units = subset.units
    parents = pd.MultiIndex.from_frame(units[["parent_level", "parent_id"]])
    return units[~pd.MultiIndex.from_frame(units[["level", "unit_id"]]).isin(parents)]


def _unit_panels(subset: Subset) -> list[_Panel]:
    units = _finest(subset)[["level", "unit_id"]]
    return [
        _Panel(species, year, statistic, units.merge(rows, how="left")[statistic].to_numpy())
        for (species, year), rows in subset.table.groupby(["species", "year"])
        for statistic in subset.statistics
    ]


def _figure(subset: Subset, metric: Metric, panels: list[_Panel]) -> Figure:
    breaks = class_breaks(np.concatenate([panel.values.ravel() for panel in panels]), metric)
    colours = ListedColormap(class_colours(breaks)).with_extremes(under=ZERO, bad="white")
    norm = BoundaryNorm(np.arange(len(breaks) + 2) - 0.5, colours.N)
    west, south, east, north = subset.grid.bounds
    stretch = 1 / max(math.cos(math.radians((south + north) / 2)), 0.3)
    tall = (north - south) * stretch / (east - west)
    across = min(len(panels), 3 if len(subset.statistics) == 3 else math.ceil(math.sqrt(1.5 * len(panels) * tall)))
    if tall < 0.5 and len(panels) <= 3:  # side by side, maps as wide as the world's would be too small
        across = 1
    down = math.ceil(len(panels) / across)
    width = min(9 / across, 4.6 / tall)
    figure = Figure(figsize=(max(across * width + 1.3, 5), down * (width * tall + 0.3) + 1.2), layout="constrained")
    axes = figure.subplots(down, across, squeeze=False).ravel()

    units = _finest(subset)
    side = subset.grid.step * _stride(subset)
    units = units.set_geometry(units.simplify(side / 4))
    for axis, panel in zip(axes, panels, strict=False):
        classes = np.where(panel.values > 0, np.searchsorted(breaks, panel.values, side="right"), panel.values - 1)
        if classes.ndim == 2:
            extent = west, west + classes.shape[1] * side, north - classes.shape[0] * side, north
            axis.imshow(classes, cmap=colours, norm=norm, extent=extent, interpolation="nearest")
        else:
            units.plot(ax=axis, color=colours(norm(np.ma.masked_invalid(classes))))
        units.boundary.plot(ax=axis, color="#1c2430", linewidth=0.25 if len(units) < 2000 else 0.05, alpha=0.55)
        axis.set(xlim=(west, east), ylim=(south, north), aspect=stretch, title=_title(panel, panels))
    for axis in axes:
        axis.set_axis_off()

    bar = figure.colorbar(ScalarMappable(norm, colours), ax=axes.tolist(), shrink=0.7, aspect=18, label=metric.unit)
    bar.set_ticks(
        [position + 0.5 for position in range(len(breaks))], labels=[f"{edge * metric.scale:,.10g}" for edge in breaks]
    )
    bar.ax.tick_params(which="minor", length=0)
    swatches = [Patch(fc=ZERO, ec="grey", label="Zero or no people"), Patch(fc="white", ec="grey", label="No data")]
    figure.legend(handles=swatches, loc="outside lower center", ncols=2, frameon=False)
    shared = [words[0] for words in zip(*map(_words, panels), strict=True) if len(set(words)) == 1 and words[0]]
    heading = ", ".join([f"{subset.release.manifest.name}: {metric.label}", *(w for w in shared if w != "Estimate")])
    figure.suptitle(textwrap.fill(heading, int(figure.get_figwidth() * 9)), fontsize=12, fontweight="bold")
    return figure


def _words(panel: _Panel) -> tuple[str, str, str]:
    return SPECIES_NAMES.get(panel.species, ""), str(panel.year), _TITLES[panel.statistic]


def _title(panel: _Panel, panels: list[_Panel]) -> str:
    """What tells the panel from the others."""
    return ", ".join(
        word for position, word in enumerate(_words(panel)) if any(_words(p)[position] != word for p in panels)
    )
