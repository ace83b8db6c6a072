"""`report.html`: one file that needs no network, and whose size is budgeted before it is filled.

In a large release, pixels become cells of 2, 4, 8 or more a side, weighted by people, and the last year's incidence and
prevalence stay finest. Lesser rates, such as those by age, lose their bounds, and earlier years keep only the main
estimates. Levels of over 500 units are rounded to three digits, the finest levels keep fewer series, and there are at
most 50,000 units. Outlines are simplified to 400,000 points. Sections have 1,000 rows a table, 3.6 MB of pictures and
1.4 MB of text.
"""

import base64
import hashlib
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
from markupsafe import Markup

from malariacube.report.flags import flag_in_words
from malariacube.report.headline import Headline, people_beyond, places_sections
from malariacube.report.language import Language, language_of
from malariacube.report.prose import Allowance, resource, template, with_code
from malariacube.report.record import appendix, caveats
from malariacube.report.scales import EVIDENCE_COLOURS, NOBODY, SEQUENTIAL, ZERO
from malariacube.report.section import Section
from malariacube.report.subset import grid_of
from malariacube.report.viewer.blobs import Blobs
from malariacube.report.viewer.cells import count_cells, shard_batches
from malariacube.report.viewer.changes import pack_changes
from malariacube.report.viewer.facilities import pack_facilities
from malariacube.report.viewer.pixels import pack_pixels
from malariacube.report.viewer.units import MOST_UNITS, UnitArrays, pack_units
from malariacube.schemas.base import SPECIES_NAMES
from malariacube.schemas.evidence import EVIDENCE
from malariacube.schemas.metrics import Metric
from malariacube.schemas.page import chosen_language
from malariacube.store.release import Release
from malariacube.store.work import Arrays, TablesOfRelease, Workshop, as_arrays, in_this_process, json_of

LIMIT = 24_000_000
"""The most bytes in a report."""
_FRAME = 90_000  # the scripts and their messages, the styles, the headline and the notes
_SCRIPTS = ("data.js", "view.js", "map.js", "panels.js", "share.js", "main.js")


def report_html(
    release: Release,
    sections: Sequence[Section],
    workshop: Workshop = in_this_process,
    limit: int = LIMIT,
    language: str | None = None,
) -> str:
    """`workshop` reads and packs the tables and the shards. The language is by default the release's."""
    manifest = release.manifest
    reader = language_of(chosen_language(manifest.settings, language))
    grid = grid_of(release)
    allowance = Allowance(limit, reader)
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
    facilities, facility_notes = pack_facilities(release, grid, blobs)
    cells = np.sum([outcome()["cells"] for outcome in counted], axis=0)
    pixels, pixel_notes = pack_pixels(release, batches, cells, blobs, workshop)
    index |= _words(index, reader) | {
        "bounds": grid.bounds,
        "shape": grid.shape,
        "colours": {"sequential": SEQUENTIAL, "zero": ZERO, "nobody": NOBODY},
        "replicates": manifest.settings["replicates"],
        "pixels": pixels,
        "facilities": facilities,
    }
    losses = [*pixel_notes, *table_notes, *facility_notes]
    about = Section("About this page", [_reading(release), *people_beyond(release), *losses, _IN_FULL])
    years = "–".join(map(str, sorted({index["years"][0], index["years"][-1]})))
    return _render(
        reader,
        title=manifest.name,
        subtitle=reader.translate(f"Modelled malaria burden, {years}"),
        body=body + Allowance(LIMIT, reader).html([about]) + closing,
        report={
            "headline": headline,
            "footer": reader.translate(f"Made with malariacube. Release {release.id}."),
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
    """A page of sections alone, in the report's style and in English."""
    english = language_of("en")
    body = Allowance(4 * LIMIT, english).html(sections)
    return _render(english, title=title, subtitle=subtitle, body=body, report=None)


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


def _words(index: dict[str, Any], language: Language) -> dict[str, Any]:
    """The parts of the index that a reader is shown."""
    metrics = []
    for metric in index["metrics"]:
        categories = [(code, language.translate(words), colour) for code, words, colour in metric.get("categories", [])]
        labels = {part: language.translate(metric[part]) for part in ("label", "unit")}
        metrics.append(metric | labels | {"categories": categories})
    flags = {flag: flag_in_words(flag, language) for flag in index["units"]["flagNames"]}
    return {"locale": language.tag, "messages": language.script, "metrics": metrics, "flags": flags}


def _reading(release: Release) -> str:
    return (
        "These are estimates from a model, not counts. "
        f"Each 95% interval comes from {release.manifest.settings['replicates']} replicate maps. "
        "Counts can be added across units, but their bounds cannot. "
        "A change has an interval only for the pairs of years that the run compared, and only for units. "
        "`malariacube change` gives one for any years, and for pixels."
    )


def _render(language: Language, **parts: Any) -> str:
    """The page's policy lets only this script run, and lets nothing be fetched."""
    script = "\n".join(resource(f"viewer/{name}") for name in _SCRIPTS)
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    frame = {"style": Markup(resource("page.css")), "script": Markup(script), "digest": digest}
    return template("page.html").render(_=language.translate, language=language, with_code=with_code, **frame, **parts)
