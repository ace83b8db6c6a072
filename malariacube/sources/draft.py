"""Draft a country's settings from public sources, and from whatever the folder already holds. It needs no network."""

from importlib.resources import files
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import geopandas as gpd
import jinja2

from malariacube.readers.draft import writing
from malariacube.readers.draft.joins import Boundaries, unit_blocks
from malariacube.readers.draft.rasters import raster_blocks
from malariacube.readers.draft.settings import Draft
from malariacube.readers.tables.place_words import is_place_heading
from malariacube.sources.countries import Country

_YEARS = [2015, 2023]
"""Those that WorldPop's current series and WHO's estimates are both known to hold."""


def country_draft(folder: Path, country: Country) -> str:
    """The text of `run.toml`."""
    draft = Draft.of(folder)
    tables = _own_tables(draft, country)
    years = _YEARS
    species = list(country.species or ("pf",))
    if "cases" in tables:
        years, species = draft.extent(tables)
    elif not country.species:
        draft.notes.append(f"WHO is not known to estimate cases for {country.name}. Give [cases] a table of your own.")
    units = unit_blocks(draft.units, bool({"cases", "prevalence"} & set(tables)), draft.notes) if draft.units else []
    nation = None if "cases" in tables else _nation(units, draft, country)
    rasters = _own_rasters(draft, years)
    own = {kind: writing.block(f"[{kind}]", block) for kind, block in tables.items()}
    if "[population]" in rasters:
        own["population"] = writing.block("[population]", rasters["[population]"])

    text = (files(__package__) / "country.toml").read_text(encoding="utf-8")
    return jinja2.Template(text, trim_blocks=True, keep_trailing_newline=True).render(
        country=country,
        iso3=country.iso3,
        species=species,
        checks=writing.comments(f"CHECK: {note}" for note in dict.fromkeys(draft.notes)),
        top=writing.block("", {"name": country.name, "store": "out", "species": species, "years": years}).strip(),
        own=own,
        own_units=[writing.block("[[units]]", block) for block in units],
        own_limits={name: writing.block("", {"path": path}) for name, path in rasters.get("[limits]", {}).items()},
        needs_nation="cases" not in tables and nation is None,
        unit=f"?{urlencode({'unit': nation})}" if nation not in (None, country.iso3) else "",
        surveyed=[
            ("prevalence", f"dhs://{country.iso3}/prevalence", "household surveys, by region"),
            ("surveys", f"map://{country.iso3}/surveys", "open surveys of single places"),
        ],
        covariates=writing.block("[covariates]", _covariates(country, species) | rasters["[covariates]"]),
    )


def _own_tables(draft: Draft, country: Country) -> dict[str, dict[str, Any]]:
    boundaries = draft.units
    draft.units = boundaries or _places_named_in_tables(draft)
    tables = draft.table_blocks()
    draft.units = boundaries
    if _drop_note(draft.notes, "No table was found"):
        return {}
    if not boundaries:
        draft.notes.append("The tables' places are matched by name to geoBoundaries' units. `check` drafts `aliases`.")
    if country.species == ("pf",) and _drop_note(draft.notes, "looks like `species`. Under [cases]"):
        tables["cases"].setdefault("constants", {})["species"] = "pf"
        draft.notes.append("The cases name no species, and are taken as P. falciparum.")
    return tables


def _drop_note(notes: list[str], words: str) -> bool:
    """Take back a request for something that the country settles, and say whether there was one."""
    count = len(notes)
    notes[:] = [note for note in notes if words not in note]
    return len(notes) < count


def _places_named_in_tables(draft: Draft) -> list[Boundaries]:
    """Stand-ins for boundaries that are not here yet: each table's finest column of places."""
    levels = []
    for table in draft.tables:
        cells = table.content.cells
        if headings := [name for name in cells if is_place_heading(name)]:
            finest = max(headings, key=lambda name: cells[name].nunique())
            levels.append(Boundaries({"path": table.path}, cells[[finest]].drop_duplicates(), gpd.GeoSeries()))
    return levels


def _nation(units: list[dict[str, Any]], draft: Draft, country: Country) -> str | None:
    """The id of the whole country among the user's own units, if it is one of them."""
    if not units:
        return None
    coarsest = draft.units[0].attributes
    if len(coarsest) == 1 and units[0]["id"] in coarsest and (units[0]["level"] == 0 or units[1:]):
        unit_id = str(coarsest[units[0]["id"]].iloc[0])
        draft.notes.append(f"Unit {unit_id} is taken as all of {country.name}, and gets WHO's national totals.")
        return unit_id
    return country.iso3 if units[0]["level"] == 0 else None


def _own_rasters(draft: Draft, years: list[int]) -> dict[str, dict[str, Any]]:
    blocks = raster_blocks(draft.rasters, years, draft.notes)
    if _drop_note(draft.notes, "No raster is named like a population"):
        del blocks["[population]"]
    return blocks


def _covariates(country: Country, species: list[str]) -> dict[str, Any]:
    return {
        "suitability": {"path": f"worldclim://{country.iso3}/temperature", "suitability": species[0]},
        "rain": f"worldclim://{country.iso3}/rain",
        "travel_time": f"map://{country.iso3}/travel_time",
    }
