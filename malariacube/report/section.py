"""What a stage adds to the report. All text is plain, and is escaped when the page is made."""

import base64
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import pandas as pd

if TYPE_CHECKING:
    import geopandas as gpd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def new_figure(width: float, height: float, layout: Literal["constrained"] | None = "constrained") -> "Figure":
    """matplotlib takes half a second to import, and many runs draw nothing."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout=layout)


def outline_figure(units: "gpd.GeoDataFrame") -> tuple["Figure", "Axes", "gpd.GeoDataFrame"]:
    """A figure that shows the units' outlines, and the units with their outlines as simple as they are drawn."""
    west, south, east, north = units.total_bounds
    stretch = 1 / max(math.cos(math.radians((south + north) / 2)), 0.3)
    figure = new_figure(8, min(max(6 * (north - south) * stretch / (east - west), 2.5), 8))
    axis = figure.subplots()
    shapes = units.set_geometry(units.simplify(max(east - west, north - south) / 2000))
    shapes.boundary.plot(ax=axis, color="#1c2430", linewidth=0.25, aspect=stretch, zorder=3)
    axis.set_axis_off()
    return figure, axis, shapes


@dataclass(frozen=True)
class Picture:
    caption: str
    png: bytes

    @property
    def address(self) -> str:
        return f"data:image/png;base64,{base64.b64encode(self.png).decode()}"

    @classmethod
    def of(cls, caption: str, figure: "Figure", dpi: int = 100) -> "Picture":
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png", dpi=dpi)
        return cls(caption, buffer.getvalue())


@dataclass(frozen=True)
class Drawing:
    """A picture as SVG. It is shown as an image, so nothing in it can run."""

    caption: str
    svg: bytes

    @property
    def address(self) -> str:
        return f"data:image/svg+xml;base64,{base64.b64encode(self.svg).decode()}"


@dataclass(frozen=True)
class Section:
    title: str
    paragraphs: Sequence[str] = ()
    pictures: Sequence[Picture | Drawing] = ()
    tables: Sequence[pd.DataFrame] = ()
