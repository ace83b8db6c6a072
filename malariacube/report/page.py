"""`report.html`: one file that needs no network, and whose size is budgeted before it is filled.

In a large release, pixels become cells of 2, 4, 8 or more a side, weighted by people, and the last year's incidence and
prevalence stay finest. Lesser rates, such as those by age, lose their bounds, and earlier years keep only the main
estimates. Levels of over 500 units are rounded to three digits, the finest levels keep fewer series, and there are at
most 50,000 units. Outlines are simplified to 400,000 points. Sections have 1,000 rows a table, 3.6 MB of pictures and
1.4 MB of text.
"""

import base64
import hashlib
import re
from collections.abc import Sequence
from dataclasses import asdict
from functools import cache, partial
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from markupsafe import Markup, escape

from malariacube.report.headline import Headline, places_sections
from malariacube.report.record import appendix, caveats
from malariacube.report.scales import EVIDENCE_COLOURS, NOBODY, SEQUENTIAL, ZERO
from malariacube.report.section import Section
from malariacube.report.subset import grid_of
from malariacube.report.viewer.blobs import Blobs
from malariacube.report.viewer.cells import count_cells, shard_batches
from malariacube.report.viewer.changes import pack_changes
from malariacube.report.viewer.pixels import pack_pixels
from malariacube.report.viewer.units import MOST_UNITS, UnitArrays, pack_units
from malariacube.schemas.base import SPECIES_NAMES
from malariacube.schemas.evidence import EVIDENCE
from malariacube.schemas.metrics import Metric
from malariacube.store.headline import number
from malariacube.store.release import Release
from malariacube.store.work import Arrays, TablesOfRelease, Workshop, as_arrays, in_this_process, json_of

LIMIT = 24_000_000
"""The most bytes in a report."""
_FRAME = 70_000  # the scripts, styles, headline and notes
# The sections' greatest shares of the limit.
_PICTURES = 0.15
_TEXT = 0.06
_MOST_ROWS = 1000
_MOST_PARAGRAPHS = 200
_LONGEST = 2000
_SCRIPTS = ("data.js", "view.js", "map.js", "panels.js", "main.js")


def report_html(
    release: Release, sections: Sequence[Section], workshop: Workshop = in_this_process, limit: int = LIMIT
) -> str:
    """`workshop` reads and packs the tables and the shards."""
    manifest = release.manifest
    grid = grid_of(release)
    allowance = _Allowance(limit)
    notices = allowance.html(caveats(manifest))
    closing = allowance.html(appendix(manifest), folded=True)
    headline = Headline.of(release)
    body = allowance.html([*places_sections(release), *sections]) + notices

    room = limit - _FRAME - len((body + closing).encode())
    batches = shard_batches(release)
    counting = [partial(count_cells, shards=batch) for batch in batches]
    of_tables, *counted = workshop([partial(_pack_tables, tables=TablesOfRelease.of(release), room=room), *counting])
    index, texts, table_notes = json_of(of_tables)
    blobs = Blobs(room)
    for text in texts:
        blobs.keep(text)
    cells = np.sum([outcome()["cells"] for outcome in counted], axis=0)
    pixels, pixel_notes = pack_pixels(release, batches, cells, blobs, workshop)
    index |= {
        "bounds": grid.bounds,
        "shape": grid.shape,
        "colours": {"sequential": SEQUENTIAL, "zero": ZERO, "nobody": NOBODY},
        "replicates": manifest.settings["replicates"],
        "pixels": pixels,
    }
    about = Section("About this page", [_reading(release), *pixel_notes, *table_notes, _IN_FULL])
    years = "–".join(map(str, sorted({index["years"][0], index["years"][-1]})))
    return _render(
        title=manifest.name,
        subtitle=f"Modelled malaria burden, {years}",
        body=body + _Allowance(LIMIT).html([about]) + closing,
        report={
            "headline": headline,
            "errors": {heading: map(_prose, items) for heading, items in headline.errors.items()},
            "warnings": len(manifest.warnings),
            "release": release.id,
            "index": index,
            "blobs": blobs.texts,
        },
    )


def _pack_tables(tables: TablesOfRelease, room: int) -> Arrays:
    """The tables' part of the index, the page's first blobs, and notes."""
    release = tables.release
    blobs = Blobs(room)
    table = UnitArrays.of(release)
    changes, change_notes = pack_changes(release, table.units.iloc[:MOST_UNITS], blobs)
    units, unit_notes = pack_units(table, grid_of(release), blobs)
    index = {
        "species": [{"id": one, "name": SPECIES_NAMES[one]} for one in table.species],
        "years": table.years,
        "metrics": [_described(metric) for metric in table.metrics],
        "units": units,
        "changes": changes,
    }
    return as_arrays([index, blobs.texts, unit_notes + change_notes])


def page_html(title: str, subtitle: str, sections: Sequence[Section]) -> str:
    """A page of sections alone, in the report's style."""
    return _render(title=title, subtitle=subtitle, body=_Allowance(4 * LIMIT).html(sections), report=None)


_IN_FULL = (
    "The release holds every figure in full: `malariacube export` writes them for a GIS or a spreadsheet, and "
    "`malariacube aggregate` gives them for other areas. Boundaries are those of the input files, and imply no "
    "view on any border."
)


def _described(metric: Metric) -> dict[str, Any]:
    described = asdict(metric) | {"interval": metric.has_interval}
    if metric.name == "evidence":
        described["categories"] = [
            (code, words.capitalize(), EVIDENCE_COLOURS[code]) for code, words in enumerate(EVIDENCE)
        ]
    return described


def _reading(release: Release) -> str:
    count = release.manifest.settings["replicates"]
    reach = (count - 1) / (count + 1)  # the chance that a further replicate falls between the least and the greatest
    few = f", which are too few: it is really one of {reach:.0%}" if reach < 0.95 else ""
    return (
        f"These are estimates from a model, not counts. Each 95% interval comes from {count} replicate maps{few}. "
        "Counts can be added across units, but their bounds cannot. "
        "A change has an interval only for the pairs of years that the run compared, and only for units. "
        "`malariacube change` gives one for any years, and for pixels."
    )


def _text(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


@cache
def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    return environment.from_string(_text(name))


def _render(**parts: Any) -> str:
    """The page's policy lets only this script run, and lets nothing be fetched."""
    script = "\n".join(_text(f"viewer/{name}") for name in _SCRIPTS)
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return _template("page.html").render(style=Markup(_text("page.css")), script=Markup(script), digest=digest, **parts)


class _Allowance:
    """Turns sections into HTML until their share of the page is spent, and then says what is missing."""

    def __init__(self, limit: int) -> None:
        self.pictures = _PICTURES * limit
        self.text = _TEXT * limit

    def html(self, sections: Sequence[Section], *, folded: bool = False) -> Markup:
        return Markup("").join(self._section(section, folded) for section in sections)

    def _section(self, section: Section, folded: bool) -> Markup:
        paragraphs = self._afford([_prose(text) for text in section.paragraphs[:_MOST_PARAGRAPHS]])
        pictures = []
        for picture in section.pictures:
            if len(address := picture.address) <= self.pictures:
                self.pictures -= len(address)
                pictures.append((picture.caption, address))
        tables = [
            {
                "columns": list(zip(table.columns, _numeric(table), strict=True)),
                "rows": self._rows(table),
                "of": len(table),
            }
            for table in section.tables
        ]
        missing = {
            "notes": len(section.paragraphs) - len(paragraphs),
            "pictures": len(section.pictures) - len(pictures),
        }
        parts = {"paragraphs": paragraphs, "pictures": pictures, "tables": tables, "missing": missing}
        return Markup(_template("section.html").render(title=section.title, folded=folded, **parts))

    def _rows(self, table: pd.DataFrame) -> list[Markup]:
        starts = ['<td class="number">' if numeric else "<td>" for numeric in _numeric(table)]
        return self._afford(
            [
                Markup("".join(f"{start}{escape(_cell(value))}</td>" for start, value in zip(starts, row, strict=True)))
                for row in table.head(_MOST_ROWS).itertuples(index=False)
            ]
        )

    def _afford(self, items: list[Markup]) -> list[Markup]:
        """No one list takes over half of what is left, so that none crowds out those after it."""
        spent = 0
        for count, item in enumerate(items):
            if spent + (size := len(item.encode()) + 12) > self.text / 2:
                items = items[:count]
                break
            spent += size
        self.text -= spent
        return items


def _prose(text: str) -> Markup:
    """Escaped text, in which a `setting` is set as code."""
    return Markup(re.sub(r"`([\w.\[\] -]+)`", r"<code>\1</code>", str(escape(_cell(text)))))


def _numeric(table: pd.DataFrame) -> list[bool]:
    return [pd.api.types.is_numeric_dtype(dtype) for dtype in table.dtypes]


def _cell(value: object) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    text = number(float(value)) if pd.api.types.is_float(value) else str(value)  # type: ignore[arg-type]
    return text if len(text) <= _LONGEST else text[:_LONGEST] + "…"
