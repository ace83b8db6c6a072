"""What a stage adds to the report. All text is plain, and is escaped when the page is made."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def new_figure(width: float, height: float, layout: Literal["constrained"] | None = "constrained") -> "Figure":
    """matplotlib takes half a second to import, and many runs draw nothing."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout=layout)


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
