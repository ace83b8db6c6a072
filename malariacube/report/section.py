"""What a stage adds to the report. All text is plain, and is escaped when the page is made."""

import base64
import html
import io
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import pandas as pd

from malariacube.report.language import NUMBER, Language

if TYPE_CHECKING:
    import geopandas as gpd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_ROWS = 1000
_MOST_SHAPES = 50
_ROOM = "\N{NO-BREAK SPACE}"  # laid out after a legend's labels, as their translations may be longer
_SVG_TEXT = re.compile(
    r'(?P<name><g id="name-\d+">.*?</g>)|(?P<start><text[^>]*>)(?P<text>[^<]+)(?=</text>)', re.DOTALL
)
_TICK = re.compile(rf"{NUMBER}[kMG]?")
_CONTROL = re.compile("[\x00-\x1f]")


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
    """A PNG. Its words cannot be translated, so a figure of a release's report is better a `Drawing`."""

    caption: str
    png: bytes

    def address(self, language: Language) -> str:
        return f"data:image/png;base64,{base64.b64encode(self.png).decode()}"

    @classmethod
    def of(cls, caption: str, figure: "Figure", dpi: int = 100) -> "Picture":
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png", dpi=dpi)
        return cls(caption, buffer.getvalue())


@dataclass(frozen=True)
class Drawing:
    """A picture as SVG, whose words can be translated. It is shown as an image, so nothing in it can run."""

    caption: str
    svg: bytes

    def address(self, language: Language) -> str:
        def translated(match: re.Match[str]) -> str:
            if match["name"]:
                return match[0]
            text = html.unescape(match["text"]).rstrip(_ROOM)
            words = language.numbers(text) if _TICK.fullmatch(text) else language.translate(text)
            return match["start"] + html.escape(words, quote=False)

        svg = _SVG_TEXT.sub(translated, self.svg.decode())
        return f"data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}"

    @classmethod
    def of(cls, caption: str, figure: "Figure", dpi: int = 100) -> "Drawing":
        """A text that is drawn with `parse_math=False` is a user's, and is never translated."""
        from matplotlib import rc_context
        from matplotlib.legend import Legend
        from matplotlib.text import Text

        for number, text in enumerate(figure.findobj(Text)):
            if not text.get_parse_math():
                text.set_gid(f"name-{number}")
                text.set_text(_CONTROL.sub(" ", text.get_text()))
        for label in (label for legend in figure.findobj(Legend) for label in legend.get_texts()):
            label.set_text(label.get_text() + _ROOM * len(label.get_text()))
        for axis in figure.axes:
            for shapes in axis.collections:  # thousands of points or outlines are smaller as pixels
                shapes.set_rasterized(len(shapes.get_paths()) + len(shapes.get_offsets()) > _MOST_SHAPES)  # type: ignore[arg-type]
        buffer = io.BytesIO()
        with rc_context({"svg.fonttype": "none", "svg.hashsalt": ""}):
            figure.savefig(buffer, format="svg", dpi=dpi, metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
        return cls(caption, buffer.getvalue())


@dataclass(frozen=True)
class Section:
    """In English. The page translates it, but for the text in its tables' cells: see `marked`."""

    title: str
    paragraphs: Sequence[str] = ()
    pictures: Sequence[Picture | Drawing] = ()
    tables: Sequence[pd.DataFrame] = ()


def marked(table: pd.DataFrame, *, worded: Iterable[str] = (), named: Iterable[str] = ()) -> pd.DataFrame:
    """`worded` are the columns whose cells are to be translated, and `named` those whose heading is a user's text."""
    table.attrs = {"worded": list(worded), "named": list(named)}
    return table
