"""The report's sections on raw reports and time series."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from malariacube.report.section import Drawing, Section, new_figure
from malariacube.schemas.base import SPECIES_NAMES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ACROSS = 4
_PER_PICTURE = 24
_MOST_PANELS = 72
_MOST_LISTED = 30
_LINE = "#1f6f9f"
_POINT = "#222222"


def audit_section(audit: pd.DataFrame) -> Section:
    used = audit[audit["status"] == "used"]
    excluded = audit[audit["status"] == "excluded"]
    states = ", ".join(f"{count:,} {status}" for status, count in audit["status"].value_counts().items())
    top = used[used["level"] == used["level"].min()]
    paragraphs = [
        f"audit.csv has a line for each report and species: {states}. "
        f"At the coarsest level and over all years, {top['confirmed'].sum():,.0f} confirmed and "
        f"{top['unconfirmed'].sum():,.0f} unconfirmed cases are adjusted to {top['cases'].sum():,.0f}.",
        "The first table shows where the inputs came from."
        + f" The second lists exclusions, up to {_MOST_LISTED}." * bool(len(excluded)),
    ]
    inputs = {name.replace("_", " "): used[f"{name}_from"] for name in ("species_share", "positivity", "completeness")}
    origins = pd.DataFrame(inputs | {"care-seeking": used["seeking_from"]}).fillna("not needed")
    origins = origins.melt(var_name="Input", value_name="From").groupby(["Input", "From"]).size()
    listed = excluded[["unit_id", "year", "species", "row", "reason"]].head(_MOST_LISTED)
    tables = [origins.reset_index(name="Reports"), listed.set_axis(["Unit", "Year", "Species", "Row", "Why"], axis=1)]
    return Section("Raw reports", paragraphs, tables=[table for table in tables if len(table)])


def series_section(series: pd.DataFrame, draws: int) -> Section:
    """The series with their bands and the counts that they were fitted to. Of many, the coarsest and the largest."""
    pictures = []
    for species, rows in series.groupby("species"):
        panels = [unit_rows for _, unit_rows in rows.groupby(["level", "unit_id"], sort=False)]
        if len(panels) > _MOST_PANELS:
            panels = sorted(panels, key=lambda rows: (rows["level"].iloc[0], -rows["cases"].sum()))[:_MOST_PANELS]
        caption = (
            f"{SPECIES_NAMES[str(species)]} cases a year: the series and its 95% band, and the counts with bounds."
        )
        for start in range(0, len(panels), _PER_PICTURE):
            pictures.append(Drawing.of(caption, _figure(panels[start : start + _PER_PICTURE]), dpi=80))
    text = f"Each series has {draws:,} draws, and replicate k is raked to draw k. series.csv names each one's model."
    paragraphs = [text]
    if series.groupby(["species", "level"])["unit_id"].nunique().groupby("species").sum().max() > _MOST_PANELS:
        paragraphs.append(f"At most {_MOST_PANELS} series of a species are drawn, and series.csv has them all.")
    return Section("Time series", paragraphs, pictures)


def _figure(panels: list[pd.DataFrame]) -> "Figure":
    down = math.ceil(len(panels) / _ACROSS)
    figure = new_figure(12, 2.2 * down, layout=None)
    margins = {"left": 0.06, "right": 0.99, "top": 1 - 0.13 / down, "bottom": 0.13 / down, "hspace": 0.4, "wspace": 0.3}
    grid = figure.add_gridspec(down, _ACROSS, **margins)  # fixed margins: a fitted layout would cost more than the fits
    for position, rows in enumerate(panels):
        _panel(figure.add_subplot(grid[position]), rows)
    return figure


def _panel(axis: Any, rows: pd.DataFrame) -> None:
    from matplotlib.ticker import EngFormatter, MaxNLocator

    years = rows["year"]
    reported = rows["reported"]
    axis.fill_between(years, rows["cases_lower"], rows["cases_upper"], color=_LINE, alpha=0.2, linewidth=0)
    axis.plot(years, rows["cases"], color=_LINE, marker="_" if len(rows) == 1 else "")
    axis.vlines(years, rows["reported_lower"], rows["reported_upper"], color=_POINT, linewidth=0.7)
    axis.plot(years, reported, "o", color=_POINT, markersize=3, clip_on=False)
    solid = np.nanmax(rows[["cases", "reported", "reported_upper"]].to_numpy(float))
    axis.set_ylim(0, 1.05 * max(min(max(rows["cases_upper"].max(), solid), 3 * solid), 1))
    axis.set_title(str(rows["name"].iloc[0])[:32], fontsize=11, parse_math=False)
    axis.xaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
    axis.ticklabel_format(axis="x", useOffset=False)
    axis.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    axis.yaxis.set_major_formatter(EngFormatter(sep=""))
    axis.spines[["top", "right"]].set_visible(False)
