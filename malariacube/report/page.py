"""`report.html`: one file that needs no network."""

import base64
from collections.abc import Sequence
from importlib.resources import files

import jinja2
import pandas as pd

from malariacube.report.maps import interval_maps
from malariacube.report.section import Section
from malariacube.schemas.base import SPECIES_NAMES
from malariacube.store.release import Release


def report_html(release: Release, sections: Sequence[Section]) -> str:
    manifest = release.manifest
    year = manifest.settings["years"][1]
    maps = [
        Section(
            SPECIES_NAMES[one],
            pictures=[interval_maps(release, f"{one}_{rate}", year) for rate in ("incidence", "prevalence")],
        )
        for one in manifest.settings["species"]
    ]
    notes = [
        Section(title, lines)
        for title, lines in (("Warnings", manifest.warnings), ("Assumptions", manifest.assumptions))
        if lines
    ]
    counts = Section("Tallies", tables=[pd.DataFrame(manifest.counts.items(), columns=["what", "count"])])
    return page_html(manifest.name, f"Release {release.id}", [*maps, _totals(release), *sections, *notes, counts])


def page_html(title: str, subtitle: str, sections: Sequence[Section]) -> str:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters |= {"base64": lambda content: base64.b64encode(content).decode(), "cell": _cell}
    template = environment.from_string((files(__package__) / "page.html").read_text(encoding="utf-8"))
    return template.render(title=title, subtitle=subtitle, sections=sections)


def _totals(release: Release) -> Section:
    top = release.boundaries.query("parent_level < 0")[["level", "unit_id"]]
    rows = release.units.query("metric == 'cases'").merge(top).rename(columns={"value": "cases"})
    return Section("Totals", tables=[rows[["name", "species", "year", "cases", "lower", "upper", "flag"]]])


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "" if pd.isna(value) else f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return str(value)
