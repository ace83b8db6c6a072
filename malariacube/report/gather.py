"""The GATHER checklist (Stevens et al. 2016), filled from a release's manifest and tables.

Files go by name alone, as elsewhere in the report.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any

import pandas as pd

from malariacube.report.section import Section
from malariacube.schemas.base import SPECIES_NAMES
from malariacube.schemas.manifest import Manifest
from malariacube.schemas.metrics import describe

_SYNTHESISED = {
    "cases": "counts of cases",
    "reports": "raw reports",
    "care_seeking": "care-seeking",
    "surveys": "survey points",
    "prevalence": "prevalence by area",
    "deaths": "deaths and their conditions",
    "severe": "severe malaria",
}
_STEPS = {
    "care_seeking": "care-seeking is modelled",
    "reports": "a source is chosen for each unit and year, and its count is adjusted",
    "series": "time series fill the years",
    "learners": "covariates are learned from the surveys",
}
_ROUTES = {
    "cases": "counts are disaggregated to pixels with covariates and a spatial field",
    "joint": "counts and surveys are fitted together with covariates and a spatial field",
    "surveys": "prevalence is mapped from surveys, and converted to incidence",
}
_DERIVED = {"ages": "age bins", "deaths": "deaths", "severe": "severe cases", "classes": "an estimate by class"}
_RECORDS = {"audit": "each report's fate", "months": "each month's fate"}


@dataclass(frozen=True)
class _Item:
    asks: str
    answer: str = ""
    """What the run knows."""
    setting: str | None = None
    """The field of `[gather]` for what only the authors know."""
    is_open: bool = False
    """Whether it stays open whatever the authors wrote."""
    needs_authors: bool = True


def gather_table(manifest: Manifest, tables: Mapping[str, pd.DataFrame], routes: Mapping[str, str]) -> pd.DataFrame:
    """`item, asks, status, answer`. `tables` are the release's by name, and `routes` has each region's."""
    rows = []
    for number, item in enumerate(_items(manifest, tables, routes), 1):
        written = manifest.settings["gather"][item.setting] if item.setting else ""
        is_awaited = bool(item.setting and item.needs_authors and not written)
        answer = [item.answer, written, f"For the authors: set `gather.{item.setting}`." * is_awaited]
        status = "open" if is_awaited or item.is_open else "answered"
        rows.append((number, item.asks, status, " ".join(filter(None, answer))))
    return pd.DataFrame(rows, columns=["item", "asks", "status", "answer"])


def gather_section(checklist: pd.DataFrame) -> Section:
    text = (
        "Journals ask for this checklist with health estimates (Stevens et al. 2016). "
        f"Of its {len(checklist)} items, {(checklist['status'] == 'open').sum()} are open. It is also gather.csv."
    )
    return Section("GATHER checklist", [text], tables=[checklist])


def _items(manifest: Manifest, tables: Mapping[str, pd.DataFrame], routes: Mapping[str, str]) -> Iterator[_Item]:
    settings = manifest.settings
    synthesised = {words: _files(settings.get(block)) for block, words in _SYNTHESISED.items()}
    others = {block: _files(values) for block, values in settings.items() if block not in _SYNTHESISED}
    records = "".join(f" {name}.csv gives {words}." for name, words in _RECORDS.items() if name in tables)
    scores = ", ".join(f"{name}.csv" for name in tables if name.endswith("validation_scores"))
    software = f"malariacube {manifest.versions['malariacube']}"

    yield _Item("Indicators, people, places and years", _scope(settings, tables["summary"]))
    yield _Item("Funding", setting="funding")
    yield _Item("How the data were found and obtained", setting="data_search")
    yield _Item(
        "What was included and excluded",
        f"The report's warnings and tallies name all that the run left out.{records}",
        "exclusions",
        needs_authors=False,
    )
    yield _Item("The data sources and their characteristics", _listed(synthesised), "sources")
    yield _Item("Inputs that may be biased", setting="biases")
    yield _Item("Other inputs", _listed(others))
    yield _Item("Access to the inputs", "manifest.json has the SHA-256 of each file.", "data_access")
    yield _Item("Overview of the method", _overview(settings, routes))
    yield _Item(
        "The steps and their formulae",
        f"See the method pages of {software}. The preset is `{settings['preset']}`, and manifest.json has every "
        "setting and each fit's coefficients.",
    )
    yield _Item(
        "How the model was chosen",
        "The settings choose it. The software's scorecard sets its defaults beside simpler rivals on hidden data.",
    )
    yield _Item(
        "Evaluation of the model",
        f"Skill on hidden data is in {scores}." if scores else "This run hid no data: add `[validation]`.",
        is_open=not scores,
    )
    yield _Item("How uncertainty was worked out", _uncertainty(settings, tables["uncertainty"]))
    yield _Item("Access to the code", f"Made by {software} with seed {manifest.seed}.", "code")
    yield _Item("The estimates, as files", "units.csv and summary.csv, also as Parquet, and the maps in cube.zarr.")
    yield _Item("A measure of uncertainty", "95% intervals, as `lower` and `upper` in the tables and the cube.")
    yield _Item("The results beside other evidence", setting="interpretation")
    yield _Item(
        "Limitations",
        " ".join([*manifest.assumptions, "See also the report's warnings, and the errors left out under item 13."]),
        "limitations",
        needs_authors=False,
    )


def _scope(settings: Mapping[str, Any], summary: pd.DataFrame) -> str:
    first, last = settings["years"]
    species = " and ".join(SPECIES_NAMES[name] for name in settings["species"])
    metrics = sorted(map(describe, summary["metric"].unique()), key=lambda metric: metric.rank)
    labels = "; ".join(
        metric.label.lower() for metric in metrics if metric.kind != "people" and "," not in metric.label
    )
    ages = "all ages, and under 5, 5–14, and 15 and over" if settings["ages"] else "all ages"
    levels = ", ".join(map(str, sorted({file["level"] for file in settings["units"]})))
    return (
        f"{species}: {labels}. Both sexes together, at {ages}; prevalence at ages 2–10 for P. falciparum and 1–99 for "
        f"P. vivax. Pixels of {settings['grid']['resolution_arcmin']:g}′ and units of level {levels}, "
        + (f"in each year from {first} to {last}." if last > first else f"in {first}.")
    )


def _files(values: Any) -> list[str]:
    """The names of the files anywhere in a block of settings."""
    if isinstance(values, list):
        return [name for inner in values for name in _files(inner)]
    if not isinstance(values, dict):
        return []
    named = [PurePosixPath(values["path"].partition("?")[0]).name] if isinstance(values.get("path"), str) else []
    return named + _files(list(values.values()))


def _listed(files: Mapping[str, list[str]]) -> str:
    return " ".join(
        f"{kind.capitalize()}: {', '.join(dict.fromkeys(names))}." for kind, names in files.items() if names
    )


def _overview(settings: Mapping[str, Any], routes: Mapping[str, str]) -> str:
    sentences = [words for block, words in _STEPS.items() if settings[block]]
    for route, words in _ROUTES.items():
        regions = [region for region in routes if routes[region] == route]
        if regions:
            sentences.append(words if len(regions) == len(routes) else f"in {', '.join(regions)}, {words}")
    sentences.append("the maps are raked to any totals")
    if derived := [words for block, words in _DERIVED.items() if settings[block]]:
        sentences.append(f"from the maps come {', '.join(derived)}")
    return " ".join(f"{sentence[0].upper()}{sentence[1:]}." for sentence in sentences)


def _uncertainty(settings: Mapping[str, Any], errors: pd.DataFrame) -> str:
    included, left_out = (" ".join(errors["error"][errors["included"] == state]) for state in (True, False))
    return (
        f"Intervals are quantiles of {settings['replicates']} replicates, each summed over a place first. "
        f"Included: {included} Left out: {left_out}"
    )
